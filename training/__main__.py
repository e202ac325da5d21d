"""`python -m training CONFIG --out DIR`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from jaxsched.cli.terminal import EXIT_BAD_INPUT, say
from jaxsched.model.errors import InputError

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)


@app.command()
def main(
    config: Annotated[Path, Argument(help="The settings, as YAML or JSON.")],
    out: Annotated[
        Path, Option("--out", "-o", metavar="DIR", help="For weights, curves and checkpoints.")
    ] = Path("out/training"),
) -> None:
    """Train a model. Run it again with the same settings to go on after an interruption."""
    from training.config import read_config

    try:
        settings = read_config(config)
        from training.run import train

        say(f"weights written to {train(settings, out, say)}")
    except InputError as error:
        for problem in error.problems:
            say(f"error: {problem}", error=True)
        raise typer.Exit(EXIT_BAD_INPUT) from None


if __name__ == "__main__":
    app(prog_name="python -m training")
