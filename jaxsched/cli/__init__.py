"""The `jaxsched` command. Each module in `commands/` adds itself with `register(app)`."""

import atexit
import gc
import os
import pkgutil
import sys
import time
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from jaxsched.cli import commands
from jaxsched.cli.terminal import EXIT_BAD_INPUT, EXIT_INTERRUPTED, notes_as_text, say
from jaxsched.model.errors import InputError
from jaxsched.model.version import VERSION

_FIRST = ("init", "import", "solve", "check", "export")  # in the order of a first use
_LONGEST_START_S = 1.0


class _Commands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        names = sorted(self.commands)
        return sorted(names, key=lambda name: (*_FIRST, name).index(name))

    def invoke(self, ctx: Any) -> Any:
        """Run a command, with bad input reported as lines of text instead of a traceback."""
        try:
            with warnings.catch_warnings():
                warnings.showwarning = notes_as_text(warnings.showwarning)
                return super().invoke(ctx)
        except InputError as error:
            problems = error.problems
        except OSError as error:
            if error.filename is None:
                raise
            problems = (f"{error.filename}: {error.strerror}",)
        except KeyboardInterrupt:
            say("Interrupted.", error=True)
            raise typer.Exit(EXIT_INTERRUPTED) from None
        for problem in problems:
            say(f"error: {problem}", error=True)
        raise typer.Exit(EXIT_BAD_INPUT)


def build_app() -> typer.Typer:
    app = typer.Typer(
        cls=_Commands,
        name="jaxsched",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_options)
    for module in pkgutil.iter_modules(commands.__path__):
        if not module.name.startswith("_"):
            import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. Commands find its start, on `time.monotonic()`, in `ctx.obj`."""
    # The processor time used so far is what Python's own start-up took.
    started = time.monotonic() - min(time.process_time(), _LONGEST_START_S)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # collecting JAX's objects at exit only spends the time limit
    try:
        build_app()(args=arguments, prog_name="jaxsched", obj=started)
    except SystemExit as end:
        workers = sys.modules.get("jaxsched.search.workers")
        if arguments is None and workers and workers.threads_busy():
            # Everything is written, and a compilation that nobody needs would delay the exit.
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(int(end.code or 0))
        raise


def _print_version(wanted: bool) -> None:
    if wanted:
        say(f"jaxsched {VERSION}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Plan the trips and the charging of an electric fleet, with a proved optimality gap.

    Exit status: 0 done, 2 bad input, 3 no feasible plan.
    """
