"""`jaxsched solve`: plan a scenario and write the plan directory."""

import time
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from jaxsched.cli.terminal import EXIT_NO_PLAN, say, stop_on_signal
from jaxsched.model.errors import InputError

if TYPE_CHECKING:
    from jaxsched.model.scenario import Scenario

_LEAST_SOLVE_S = 0.01


class Solver(StrEnum):
    auto = "auto"
    market = "market"
    genetic = "genetic"
    lns = "lns"
    exact = "exact"
    asap = "asap"


def register(app: typer.Typer) -> None:
    app.command("solve")(solve)


def solve(
    ctx: typer.Context,
    scenario: Annotated[Path, Argument(help="The scenario, as YAML or JSON.")],
    out: Annotated[Path, Option("--out", "-o", metavar="DIR", help="The plan directory to write.")],
    time_limit: Annotated[
        float, Option(metavar="S", help="Seconds of wall time for the whole command.")
    ] = 60.0,
    gap: Annotated[
        float, Option(metavar="G", help="Stop at this proved gap; 0.001 is 0.1%.")
    ] = 1e-3,
    seed: Annotated[int, Option(metavar="N", help="The seed of the random searches.")] = 0,
    start_from: Annotated[
        Path | None, Option(metavar="DIR", help="An earlier plan to start from.")
    ] = None,
    solver: Annotated[Solver, Option(help="asap is charging on arrival.")] = Solver.auto,
    workers: Annotated[int | None, Option(metavar="N", help="Ray workers to search on.")] = None,
    address: Annotated[str | None, Option(metavar="RAY", help="A Ray cluster's address.")] = None,
    device: Annotated[str, Option(metavar="NAME", help="auto, cpu, gpu or gpu:1.")] = "auto",
    iterations: Annotated[
        int | None, Option(metavar="N", help="Search N rounds, so that one seed gives one plan.")
    ] = None,
    checkpoint: Annotated[
        Path | None,
        Option(metavar="FILE", help="Keep the search's state here, and resume from it."),
    ] = None,
    no_report: Annotated[bool, Option("--no-report", help="Leave out report.html.")] = False,
    quiet: Annotated[bool, Option("--quiet", "-q", help="Print only what goes wrong.")] = False,
) -> None:
    """Plan a scenario and write the plan directory.

    Ctrl-C stops the search and writes the best plan so far. Without a feasible plan, the least-bad
    one is written and the exit status is 3.
    """
    started = ctx.obj or time.monotonic()
    _check_numbers(time_limit, gap, seed, workers, iterations)

    from jaxsched.api.saving import save
    from jaxsched.cli.progress import live_progress
    from jaxsched.io.plan_dir import check_destination, read_plan
    from jaxsched.io.scenario import load
    from jaxsched.report.wording import fact_lines, result_lines

    problem = load(scenario)
    check_destination(out, report=not no_report)
    start = None if start_from is None else read_plan(start_from, problem)
    with stop_on_signal() as stop:
        with live_progress(started, time_limit, stop, quiet) as on_progress:
            from jaxsched.api import solving

            left_s = started + time_limit - time.monotonic()
            result = solving.solve(
                problem,
                time_limit=max(left_s - writing_seconds(problem), left_s / 2, _LEAST_SOLVE_S),
                gap=gap,
                seed=seed,
                solver=solver.value,
                start_from=start,
                workers=workers,
                address=address,
                device=device,
                iterations=iterations,
                checkpoint=checkpoint,
                on_progress=on_progress,
                stop=stop,
            )
        save(result, out, report=not no_report)
    if not quiet or not result.feasible:
        written = str(out) if no_report else f"{out}  (open {out / 'report.html'})"
        for line in result_lines(result) + fact_lines({"written to": written}):
            say(line, error=quiet)
    if not result.feasible:
        raise typer.Exit(EXIT_NO_PLAN)


def writing_seconds(scenario: "Scenario") -> float:
    """The time to keep back for the last audit, the files and the exit."""
    fleet = len(scenario.vehicles)
    plugs = sum(fleet if each.count is None else each.count for each in scenario.chargers)
    most_rows = min(fleet, plugs) * scenario.clock.steps
    return 0.3 + 1e-5 * most_rows + 5e-5 * len(scenario.trips) + 5e-6 * len(scenario.deadheads)


def _check_numbers(
    time_limit: float, gap: float, seed: int, workers: int | None, iterations: int | None
) -> None:
    rules = {
        f"--time-limit must be more than 0 seconds, not {time_limit:g}": time_limit > 0,
        f"--gap must be a share from 0 to 1 (0.01 is 1%), not {gap:g}": 0 <= gap <= 1,
        f"--seed must be from 0 to {2**32 - 1}, not {seed}": 0 <= seed < 2**32,
        f"--workers must be at least 1, not {workers}": workers is None or workers >= 1,
        f"--iterations must be at least 1, not {iterations}": iterations is None or iterations >= 1,
    }
    if broken := [rule for rule, holds in rules.items() if not holds]:
        raise InputError(*broken)
