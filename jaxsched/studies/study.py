"""Running a study, from its file to results.csv and report.html."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from jaxsched.io.atomic import write_file
from jaxsched.studies.cells import REPORT, Row
from jaxsched.studies.comparison import comparison
from jaxsched.studies.runner import is_distributed, run_cells
from jaxsched.studies.solves import Study, read_study, solve_cell


def run_study(
    study: Study | Path | str,
    out: Path | str,
    *,
    workers: int | None = None,
    address: str | None = None,
    device: str = "auto",
    on_row: Callable[[Row, bool], None] | None = None,
) -> list[Row]:
    """Solve the cells that `out` does not hold yet, and return the rows of results.csv."""
    study = study if isinstance(study, Study) else read_study(Path(study))
    if is_distributed(workers, address):
        work = partial(solve_cell)  # a worker sees only the device of its seat
    else:
        if device != "auto":
            from jaxsched.kernels.runtime import pick_device

            pick_device(device)  # one error now, rather than one in every row
        work = partial(solve_cell, device=device)
    rows = run_cells(
        work, study.cells, out, workers=workers, address=address, device=device, on_row=on_row
    )
    write_comparison(study, rows, Path(out))
    return rows


def write_comparison(study: Study, rows: Sequence[Row], out: Path) -> None:
    write_file(out / REPORT, comparison(study.name, list(study.cells[0].labels), rows))
