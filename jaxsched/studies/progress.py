"""A progress bar for `run_cells`, or a line per cell where the output is a log."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from jaxsched.studies.cells import Row


@contextmanager
def progress_bar(total: int, quiet: bool = False) -> Iterator[Callable[[Row, bool], None]]:
    """Yields the `on_row` callback, which draws on standard error."""
    console = Console(stderr=True, quiet=quiet, markup=False, highlight=False, soft_wrap=True)
    columns = BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(), "{task.description}"
    statuses: Counter[str] = Counter()
    with Progress(*columns, console=console, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=total)

        def on_row(row: Row, new: bool) -> None:
            status = str(row.get("status", "done"))
            statuses[status] += 1
            tally = ", ".join(f"{count} {name}" for name, count in statuses.items())
            bar.update(task, advance=1, description=tally)
            if new and not console.is_terminal:
                console.print(f"[{statuses.total()}/{total}] {row['folder']}: {status}")

        yield on_row
