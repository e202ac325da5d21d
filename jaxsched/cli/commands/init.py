"""`jaxsched init`: write a scenario to start from."""

import os
import shlex
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from jaxsched.cli.terminal import say
from jaxsched.model.errors import InputError

_DEFAULT_NAME = "scenario.yaml"


def register(app: typer.Typer) -> None:
    app.command("init")(init)


def init(
    path: Annotated[
        Path, Argument(help="The .yaml file to write, or a folder for scenario.yaml.")
    ] = Path(_DEFAULT_NAME),
    schema: Annotated[
        bool, Option("--schema", help="Print the JSON Schema for editors, and write nothing.")
    ] = False,
) -> None:
    """Write a commented scenario that solves as it is."""
    from importlib.resources import files

    from jaxsched.io.atomic import write_file

    if schema:
        from jaxsched.io.schema import schema_text

        typer.echo(schema_text(), nl=False)
        return
    if os.path.isdir(path) or not (path.suffix or os.path.lexists(path)):
        path /= _DEFAULT_NAME
    if os.path.lexists(path):
        raise InputError(f"{path}: already exists; give another name, or remove it first")
    if path.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"{path}: the starter is YAML, so its name must end in .yaml")
    command = f"jaxsched solve {shlex.quote(str(path))} --out plan"
    write_file(path, files("jaxsched.io").joinpath("starter.yaml").read_text("utf-8"))
    say(f"Wrote {path}. Edit it, then run: {command}")
