"""The command line of the baselines."""

import json
import sys
import time
import warnings
from pathlib import Path
from typing import Annotated

import typer

import baselines
from baselines.bench import command as bench
from baselines.reproduce import command as reproduce
from jaxsched.cli.terminal import EXIT_BAD_INPUT, EXIT_NO_PLAN, notes_as_text, say
from jaxsched.model.errors import InputError

STARTED = time.monotonic()
FIGURES_FILE, FIGURES_FORMAT = "method.json", 1
_SAVING_SHARE = 0.03  # of the time limit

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
    from jaxsched.io import atomic, plan_dir

    if malformed := [text for text in option or () if "=" not in text]:
        raise InputError(*(f"--option takes KEY=VALUE, not '{text}'" for text in malformed))
    pairs = (text.split("=", 1) for text in option or ())
    options = checked_options(name, {"seed": seed} | {k.replace("-", "_"): v for k, v in pairs})
    plan_dir.check_destination(out, report)
    atomic.check_writable(out, [FIGURES_FILE])
    loaded = load(scenario)
    left = time_limit * (1 - _SAVING_SHARE) - (time.monotonic() - STARTED)
    left = max(left, time_limit / 10) if time_limit > 0 else time_limit
    outcome = baselines.solve(name, loaded, time_limit=left, gap=gap, **options)
    save(outcome, out, report=report)
    record = {"format": FIGURES_FORMAT, "method": name, "options": options}
    text = json.dumps(record | {"figures": dict(outcome.figures)}, indent=2)
    atomic.write_file(out / FIGURES_FILE, text + "\n")

    bound = "none" if outcome.lower_bound is None else f"{outcome.lower_bound:.4f}"
    say(f"{name}: {outcome.status}, cost {outcome.cost:.4f}, lower bound {bound}")
    for key, value in outcome.figures.items():
        say(f"  {key}: {value:.6g}")
    for line in outcome.shortfalls:
        say(line, error=True)
    raise typer.Exit(0 if outcome.feasible else EXIT_NO_PLAN)


@app.command()
def methods() -> None:
    """List the methods, with their options and defaults."""
    for name, method in baselines.METHODS.items():
        options = ", ".join(f"{key}={p.default}" for key, p in method.options().items())
        say(f"{name:<19}{method.summary}" + (f" [{options}]" if options else ""))


def main() -> None:
    bench.register(app)
    reproduce.register(app)
    warnings.showwarning = notes_as_text(warnings.showwarning)
    try:
        app(prog_name="python -m baselines")
    except InputError as error:
        say(f"error: {error}", error=True)
        sys.exit(EXIT_BAD_INPUT)


if __name__ == "__main__":
    main()
