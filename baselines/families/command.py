"""The `generate` and `convert` commands."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxsched.model.errors import InputError

if TYPE_CHECKING:
    from jaxsched.model.scenario import Scenario

Out = Annotated[Path, typer.Option(help="The scenario file to write (JSON).")]


def register(app: typer.Typer) -> None:
    app.command()(generate)
    app.command()(convert)


def generate(
    family: Annotated[str, typer.Argument(help="carpark, city, depot, terminus or vans.")],
    out: Out,
    seed: Annotated[int, typer.Option(help="One seed gives one instance.")] = 0,
    option: Annotated[
        list[str] | None,
        typer.Option("--option", "-o", metavar="KEY=VALUE", help="A parameter of the family."),
    ] = None,
) -> None:
    """Write a random instance of one paper's family."""
    from baselines import families

    if malformed := [text for text in option or () if "=" not in text]:
        raise InputError(*(f"--option takes KEY=VALUE, not '{text}'" for text in malformed))
    pairs = (text.split("=", 1) for text in option or ())
    parameters = {key.replace("-", "_"): value for key, value in pairs}
    _write(families.generate(family, {"seed": seed, **parameters}), out)


def convert(
    form: Annotated[str, typer.Argument(metavar="FORMAT", help="klein or wen.")],
    instance: Annotated[Path, typer.Argument(help="An instance file in that format.")],
    out: Out,
) -> None:
    """Write a published instance as a scenario."""
    from baselines import families

    if out.resolve() == instance.resolve():
        raise InputError(f"{out}: --out must not be the instance itself")
    _write(families.read(form, instance), out)


def _write(scenario: "Scenario", out: Path) -> None:
    from jaxsched.io.atomic import write_file

    write_file(out, json.dumps(scenario.to_dict()) + "\n")
    sizes = f"{len(scenario.vehicles)} vehicles, {len(scenario.trips)} trips"
    typer.echo(f"{out}: {sizes}, {scenario.clock.steps} steps")
