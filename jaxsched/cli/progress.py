"""The live line of a solve: time, cost, bound and gap."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Event

from jaxsched.model.result import Progress, relative_gap
from jaxsched.report.wording import money, percent


def progress_text(latest: Progress | None, elapsed_s: float, limit_s: float, stopping: bool) -> str:
    parts = [f"{elapsed_s:.0f} s" + (f" of {limit_s:g}" if math.isfinite(limit_s) else "")]
    if latest is None or latest.cost is None:
        parts.append("no feasible plan yet")
    else:
        parts.append(f"cost {money(latest.cost)}")
    if latest is not None and latest.lower_bound is not None:
        parts.append(f"bound {money(latest.lower_bound)}")
        if (gap := relative_gap(latest.cost, latest.lower_bound)) is not None:
            parts.append(f"gap {percent(gap)}")
    parts.append("stopping..." if stopping else "Ctrl-C: stop, save")
    return " | ".join(parts)


@contextmanager
def live_progress(
    started: float, limit_s: float, stop: Event, quiet: bool = False
) -> Iterator[Callable[[Progress], None] | None]:
    """Yields the `on_progress` of a solve, or None when no terminal is watching."""
    if quiet or not (sys.stdout.isatty() and sys.stderr.isatty()):
        yield None
        return
    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    spinner = Spinner("dots")
    latest: Progress | None = None

    def hear(progress: Progress) -> None:
        nonlocal latest
        latest = progress

    def draw() -> Spinner:
        line = progress_text(latest, time.monotonic() - started, limit_s, stop.is_set())
        spinner.update(text=Text(line))
        return spinner

    console = Console(stderr=True)
    with Live(get_renderable=draw, console=console, refresh_per_second=4, transient=True):
        yield hear
