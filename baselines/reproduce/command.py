"""`python -m baselines reproduce`."""

from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from baselines.reproduce import FINDINGS, Setting
from jaxsched.cli.terminal import say
from jaxsched.model.errors import InputError, did_you_mean


def register(app: typer.Typer) -> None:
    app.command()(reproduce)


def reproduce(
    names: Annotated[
        list[str] | None, typer.Argument(help=f"Any of {', '.join(FINDINGS)}; all by default.")
    ] = None,
    full: Annotated[bool, typer.Option("--full", help="Larger sizes; takes hours.")] = False,
    seed: Annotated[int, typer.Option(min=0, help="The first seed of the instances.")] = 0,
    shared: Annotated[
        Path | None,
        typer.Option(exists=True, file_okay=False, help="A folder with cases/ and data/."),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Also write the Markdown to this file.")] = None,
) -> None:
    """Compute the papers' findings again, and print ours beside theirs."""
    from jaxsched.io import atomic

    for name in names or ():
        if name not in FINDINGS:
            hint = did_you_mean(name, FINDINGS) or f"; choose from {', '.join(FINDINGS)}"
            raise InputError(f"there is no finding '{name}'{hint}")
    if out:
        atomic.check_writable(out.parent, [out.name])
    sections = []
    for name in names or FINDINGS:
        module = import_module(f"baselines.reproduce.{name.replace('-', '_')}")
        sections.append(module.run(Setting(full, seed, shared)).markdown())
        say(sections[-1])
        if out:
            atomic.write_file(out, "\n".join(sections))
