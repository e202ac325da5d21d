"""The `bench` command."""

import typer

from baselines.families import command as families


def register(app: typer.Typer) -> None:
    families.register(app)
