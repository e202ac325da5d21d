"""Runs the cells that are not finished yet, in this process or on reused Ray workers."""

import sys
import tempfile
import time
import traceback
from collections import Counter, deque
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from jaxsched.cluster import WorkerLost, inside_job
from jaxsched.cluster.seats import check_request
from jaxsched.model.errors import InputError
from jaxsched.studies.cells import FAILED, Cell, CellStore, Row

# Given a cell's task and an empty folder for its files, returns the cell's columns.
Work = Callable[[Any, Path], Mapping[str, Any]]
_TABLE_EVERY_S = 2.0


class Outcome(NamedTuple):
    row: Row
    files: dict[str, bytes]  # they travel in the reply, so workers need no shared disk


def run_cells(
    work: Work,
    cells: Sequence[Cell],
    out: Path | str,
    *,
    workers: int | None = None,
    address: str | None = None,
    device: str = "auto",
    on_row: Callable[[Row, bool], None] | None = None,
) -> list[Row]:
    """Return a row per cell, in order, and write them to `out`/results.csv.

    Each cell is stored as it ends, so a second call does only what is missing, changed or
    failed. If `work` raises, the row has the status `error` and a `message`. `on_row` hears of
    every row, and of whether it is new. `work` and the tasks must pickle.
    """
    distributed = is_distributed(workers, address)
    if distributed:
        check_request(workers, device)
    if twice := [name for name, count in Counter(cell.name for cell in cells).items() if count > 1]:
        raise InputError(f"two cells have the same labels: {twice[0]}")
    store = CellStore(Path(out))
    rows = {cell.name: row for cell in cells if (row := store.finished(cell)) is not None}
    if on_row:
        for row in rows.values():
            on_row(row, False)

    def table() -> list[Row]:
        return [rows[cell.name] for cell in cells if cell.name in rows]

    missing = [cell for cell in cells if cell.name not in rows]
    if distributed and missing:
        outcomes = _on_ray(work, missing, workers, address, device)
    else:
        outcomes = ((cell, _Bench(work).run(cell.task)) for cell in missing)
    written = 0.0
    try:
        with closing(outcomes):
            for cell, outcome in outcomes:
                rows[cell.name] = store.keep(cell, *outcome)
                if time.monotonic() > written + _TABLE_EVERY_S:
                    store.write_table(table())
                    written = time.monotonic()
                if on_row:
                    on_row(rows[cell.name], True)
    finally:
        if rows:
            store.write_table(table())
    return table()


def is_distributed(workers: int | None, address: str | None) -> bool:
    return workers is not None or address is not None or inside_job()


class _Bench:
    """What a worker holds. Its process outlives the cells, and so do its compiled kernels."""

    def __init__(self, work: Work) -> None:
        self._work = work

    def run(self, task: Any) -> Outcome:
        with tempfile.TemporaryDirectory(prefix="jaxsched-cell-") as scratch:
            folder = Path(scratch)
            try:
                row = dict(self._work(task, folder))
            except (Exception, SystemExit) as error:
                return _failure(error)
            paths = sorted(path for path in folder.rglob("*") if path.is_file())
            return Outcome(row, {p.relative_to(folder).as_posix(): p.read_bytes() for p in paths})


def _failure(error: BaseException) -> Outcome:
    expected = isinstance(error, InputError | WorkerLost)
    message = str(error) if expected else f"{type(error).__name__}: {error}"
    trace = "".join(traceback.format_exception(error))
    row = {"status": FAILED, "message": "; ".join(message.splitlines())}
    return Outcome(row, {"error.txt": trace.encode(errors="replace")})


def _on_ray(
    work: Work, cells: Sequence[Cell], workers: int | None, address: str | None, device: str
) -> Generator[tuple[Cell, Outcome], None, None]:
    from jaxsched.cluster.pool import ray_workers

    workers = workers and min(workers, len(cells))
    with ray_workers(workers, address, device, most=len(cells), packages=_code_of(work)) as pool:
        pool.host(partial(_Bench, work))
        waiting = deque(cells)
        running: dict[Future[Outcome], tuple[int, Cell]] = {}

        def feed(worker: int) -> None:
            # A worker without CPUs of its own would slow the others' timed solves.
            if waiting and not (pool.crowded(worker) and running):
                cell = waiting.popleft()
                running[pool.submit(worker, "run", cell.task)] = worker, cell

        for worker in range(pool.count):
            feed(worker)
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, cell = running.pop(future)
                feed(worker)
                error = future.exception()
                yield cell, future.result() if error is None else _failure(error)


def _code_of(work: Work) -> list[Path]:
    """The package that defines `work`, which other nodes may not have."""
    while isinstance(work, partial):
        work = work.func
    top = getattr(work, "__module__", "jaxsched").partition(".")[0]
    file = getattr(sys.modules.get(top), "__file__", None) or ""
    return [Path(file).parent] if top != "jaxsched" and file.endswith("__init__.py") else []
