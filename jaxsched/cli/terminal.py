"""What all commands share: exit codes, printing, and stopping on Ctrl-C."""

import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import typer

EXIT_BAD_INPUT, EXIT_NO_PLAN, EXIT_INTERRUPTED = 2, 3, 130
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_ECHO_S = 1.0  # wrappers such as `timeout` and `uv run` deliver one Ctrl-C twice


def say(text: str = "", error: bool = False) -> None:
    """Print text as it is. A control character in a user's name cannot steer the terminal."""
    typer.echo(_CONTROL.sub(lambda mark: repr(mark[0])[1:-1], text), err=error)


def notes_as_text(fallback: Callable[..., None]) -> Callable[..., None]:
    """A `warnings.showwarning` that prints the readers' assumptions as plain notes."""

    def show(message: Warning | str, category: type[Warning], *rest: Any, **more: Any) -> None:
        notes = sys.modules.get("jaxsched.io.notes")  # loaded by whatever made an assumption
        if notes and issubclass(category, notes.Assumption):
            say(f"note: {message}", error=True)
        else:
            fallback(message, category, *rest, **more)

    return show


@contextmanager
def stop_on_signal() -> Iterator[threading.Event]:
    """An event that Ctrl-C or SIGTERM sets. A second Ctrl-C raises `KeyboardInterrupt`."""
    stop, heard = threading.Event(), list[float]()

    def handle(number: int, frame: object) -> None:
        heard.append(time.monotonic())
        if len(heard) == 1:
            stop.set()
        elif number == signal.SIGINT and heard[-1] - heard[0] > _ECHO_S:
            raise KeyboardInterrupt

    in_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main else ()
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
