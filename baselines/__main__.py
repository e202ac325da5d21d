"""The command line of the baselines."""

import json
import sys
import time
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

import baselines
from jaxsched.model.errors import InputError

STARTED = time.monotonic()
BAD_INPUT, NO_PLAN = 2, 3
FIGURES_FORMAT = 1

app = typer.Typer(
    help="The methods of five papers, run on jaxsched scenarios.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
)


@app.command()
def solve(
    name: Annotated[str, typer.Argument(help="A method; `methods` lists them.")],
    scenario: Annotated[Path, typer.Argument(help="A scenario in JSON or YAML.")],
    out: Annotated[Path, typer.Option(help="The plan directory to write.")],
    time_limit: Annotated[float, typer.Option(help="Seconds for the whole command.")] = 60.0,
    gap: Annotated[float, typer.Option(help="Stop at this relative gap.")] = 1e-4,
    seed: Annotated[int, typer.Option(help="For methods that draw random numbers.")] = 0,
    option: Annotated[
        list[str] | None,
        typer.Option("--option", "-o", metavar="KEY=VALUE", help="An option of the method."),
    ] = None,
    report: Annotated[bool, typer.Option(help="Write report.html.")] = True,
) -> None:
    """Plan with one method and write a plan directory."""
    from baselines.registry import checked_options
    from jaxsched import load, save

    if malformed := [text for text in option or () if "=" not in text]:
        raise InputError(*(f"--option takes KEY=VALUE, not '{text}'" for text in malformed))
    pairs = (text.split("=", 1) for text in option or ())
    options = checked_options(name, {"seed": seed} | {k.replace("-", "_"): v for k, v in pairs})
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: is a file, not a directory")
    loaded = load(scenario)
    left = min(time_limit, max(time_limit - (time.monotonic() - STARTED), time_limit / 10))
    outcome = baselines.solve(name, loaded, time_limit=left, gap=gap, **options)
    save(outcome, out, report=report)
    record = {"format": FIGURES_FORMAT, "method": name, "options": options}
    text = json.dumps(record | {"figures": dict(outcome.figures)}, indent=2)
    (out / "method.json").write_text(text + "\n", encoding="utf-8")

    bound = "none" if outcome.lower_bound is None else f"{outcome.lower_bound:.4f}"
    typer.echo(f"{name}: {outcome.status}, cost {outcome.cost:.4f}, lower bound {bound}")
    for key, value in outcome.figures.items():
        typer.echo(f"  {key}: {value:.6g}")
    for line in outcome.shortfalls:
        typer.echo(line, err=True)
    raise typer.Exit(0 if outcome.feasible else NO_PLAN)


@app.command()
def methods() -> None:
    """List the methods, with their options and defaults."""
    for name, method in baselines.METHODS.items():
        options = ", ".join(f"{key}={p.default}" for key, p in method.options().items())
        typer.echo(f"{name:<19}{method.summary}" + (f" [{options}]" if options else ""))


def main() -> None:
    for module in ("baselines.bench.command", "baselines.reproduce.command"):
        try:
            import_module(module).register(app)
        except ModuleNotFoundError as error:  # TEMPORARY until both have landed
            if not module.startswith(error.name or "?"):
                raise
    try:
        app(prog_name="python -m baselines")
    except InputError as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(BAD_INPUT)


if __name__ == "__main__":
    main()
