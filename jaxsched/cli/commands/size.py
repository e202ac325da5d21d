"""`jaxsched size`: the cheapest chargers, or the smallest grid connection, that run the day."""

import time
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from jaxsched.cli.commands.solve import writing_seconds
from jaxsched.cli.terminal import EXIT_NO_PLAN, say, stop_on_signal
from jaxsched.model.errors import InputError

_SHOWN_SHORTFALLS = 10


def register(app: typer.Typer) -> None:
    app.command("size")(size)


def size(
    ctx: typer.Context,
    scenario: Annotated[Path, Argument(help="The scenario, as YAML or JSON.")],
    out: Annotated[Path, Option("--out", "-o", metavar="DIR", help="The folder to write.")],
    cost: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=PRICE",
            help="One plug's price; repeat for each charger to size. [default: all, by their kW]",
        ),
    ] = None,
    years: Annotated[
        float | None, Option(metavar="Y", help="Choose by price plus Y years of operating cost.")
    ] = None,
    grid: Annotated[bool, Option("--grid", help="Size the grid connection instead.")] = False,
    meter: Annotated[
        str | None, Option(metavar="NAME", help="With --grid: the meter, if there are several.")
    ] = None,
    step_kw: Annotated[
        float | None, Option(metavar="KW", help="With --grid: the resolution. [default: 1 or 5]")
    ] = None,
    time_limit: Annotated[
        float, Option(metavar="S", help="Seconds of wall time for the whole command.")
    ] = 150.0,
    seed: Annotated[int, Option(metavar="N", help="The seed of the random searches.")] = 0,
    iterations: Annotated[
        int | None, Option(metavar="N", help="Search N rounds in each solve, whatever the clock.")
    ] = None,
) -> None:
    """Find the cheapest chargers, or the smallest grid connection, that still run the day.

    Shows the operating cost there and at larger sizes, and writes the chosen size's plan. Ctrl-C
    keeps the best so far. If no size runs, the exit status is 3.
    """
    started = ctx.obj or time.monotonic()
    costs = _costs(cost or [])

    from jaxsched.io.scenario import load
    from jaxsched.report.wording import listed
    from jaxsched.studies import sizing
    from jaxsched.studies.sizing import saving, summary

    def report(tried: sizing.Option) -> None:
        verdict = summary.VERDICTS[tried.verdict]
        elapsed = time.monotonic() - started
        say(f"{elapsed:4.0f} s  {summary.size_text(tried, grid)}: {verdict}", error=True)

    problem = load(scenario)
    saving.check_folder(out)
    left_s = started + time_limit - time.monotonic() - writing_seconds(problem)
    with stop_on_signal() as stop:
        found = sizing.size(
            problem,
            costs=costs,
            grid=grid,
            meter=meter,
            step_kw=step_kw,
            years=years,
            time_limit=max(left_s, time_limit / 2) if time_limit > 0 else time_limit,
            seed=seed,
            iterations=iterations,
            on_attempt=report,
            stop=stop,
        )
        saving.save_sizing(found, out)
    shortfalls = [] if found.chosen else listed(found.result.shortfalls, _SHOWN_SHORTFALLS)
    for line in (*summary.table_lines(found), "", *summary.findings(found), *shortfalls):
        say(line)
    say(f"Written to {out}  (open {out / saving.PAGE})")
    if found.chosen is None:
        raise typer.Exit(EXIT_NO_PLAN)


def _costs(texts: list[str]) -> dict[str, float]:
    costs: dict[str, float] = {}
    for text in texts:
        name, _, price = (part.strip() for part in text.rpartition("="))
        if name in costs:
            raise InputError(f"--cost gives '{name}' twice")
        try:
            costs[name] = float(price if name else "")
        except ValueError:
            raise InputError(f"--cost '{text}' is not NAME=PRICE, such as fast=90000") from None
    return costs
