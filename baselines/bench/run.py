"""A whole benchmark: run the missing cells, then write the CSV, the table and the plots."""

import json
from pathlib import Path

from baselines.bench import report
from baselines.bench.compare import Contest, Point, Run, contests
from baselines.bench.config import Config, cells_of, read_config
from baselines.bench.measure import HISTORY_FILE, HISTORY_FORMAT, measure
from baselines.registry import METHODS
from jaxsched.cluster.seats import usable_cores
from jaxsched.io.atomic import check_writable, write_files
from jaxsched.model.errors import InputError
from jaxsched.studies.cells import REPORT, CellStore, fingerprint
from jaxsched.studies.progress import progress_bar
from jaxsched.studies.runner import is_distributed, run_cells

MARKDOWN = "table.md"


def bench(
    path: Path, out: Path, workers: int | None = None, address: str | None = None
) -> list[Contest]:
    config = read_config(path)
    if config.cores > usable_cores() and not is_distributed(workers, address):
        raise InputError(f"{path}: cores: {config.cores} asked for, {usable_cores()} available")
    cells, best_known = cells_of(config, path, run=fingerprint(str(out.resolve()))[:12])
    check_writable(out, [MARKDOWN])
    with progress_bar(len(cells)) as on_row:
        rows = run_cells(
            measure, cells, out, workers=workers, address=address, device="cpu", on_row=on_row
        )
    runs = []
    for cell, row in zip(cells, rows, strict=True):
        name = cell.task.job.method
        history = _history(out / row["folder"] / HISTORY_FILE)
        runs.append(Run(row, history, None if name in METHODS else name))
    found = contests(runs, best_known)
    CellStore(out).write_table([run.row | c.columns(run) for c in found for run in c.runs])
    conditions = _conditions(config)
    pages = {
        MARKDOWN: report.markdown(found, conditions),
        REPORT: report.html(config.name, found, conditions),
    }
    write_files(out, pages)
    return found


def _history(path: Path) -> list[Point]:
    """Empty for a cell that was refused, failed or overran."""
    if not path.is_file():
        return []
    try:
        record = json.loads(path.read_bytes())
        if record["format"] == HISTORY_FORMAT:
            return [Point(*point) for point in record["points"]]
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{path}: is no history of format {HISTORY_FORMAT}; delete it to run again")


def _conditions(config: Config) -> str:
    limits = sorted({instance.time_limit or config.time_limit for instance in config.instances})
    cache = "with" if config.compilation_cache else "without"
    return (
        f"Each run had {config.cores} core(s), {' or '.join(f'{s:g}' for s in limits)} s and a "
        f"target gap of {config.gap:.2%}, {cache} JAX's compilation cache. "
        f"Figures are medians of {len(set(config.seeds))} seed(s)."
    )
