"""`jaxsched simulate`: a controller through many random days."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from jaxsched.cli.terminal import say
from jaxsched.model.errors import InputError

if TYPE_CHECKING:
    from jaxsched.control.interface import Controller


class Choice(StrEnum):
    open_loop = "open-loop"
    threshold = "threshold"
    tracking = "tracking"
    mpc = "mpc"
    mpc_arrivals = "mpc-arrivals"
    policy = "policy"


def register(app: typer.Typer) -> None:
    app.command("simulate")(simulate)


def simulate(
    scenario: Annotated[Path, Argument(help="The scenario, as YAML or JSON.")],
    out: Annotated[Path, Option("--out", "-o", metavar="DIR", help="The directory to write.")],
    runs: Annotated[int, Option(metavar="N", help="How many random days, or chains.")] = 100,
    controller: Annotated[Choice, Option(help="Who decides each step.")] = Choice.policy,
    days: Annotated[int, Option(metavar="N", help="Days in a row in each run.")] = 1,
    seed: Annotated[int, Option(metavar="N", min=0, max=2**32 - 1, help="Picks the days.")] = 0,
    plan: Annotated[
        Path | None, Option(metavar="DIR", help="The day plan, in place of solving for one.")
    ] = None,
    reserve: Annotated[
        float | None, Option(metavar="SOC", help="What the day plan keeps; 0.05 is 5%.")
    ] = None,
    risk: Annotated[
        float | None, Option(metavar="P", help="Size the reserve to fail on this share of days.")
    ] = None,
    time_limit: Annotated[
        float, Option(metavar="S", min=0.01, help="Seconds for each solve of the day plan.")
    ] = 30.0,
    step_min: Annotated[
        float | None, Option(metavar="MIN", help="The control step; it divides the scenario's.")
    ] = None,
    weights: Annotated[
        Path | None, Option(metavar="NPZ", help="For policy: weights of your own training.")
    ] = None,
    device: Annotated[str, Option(metavar="NAME", help="auto, cpu, gpu or gpu:1.")] = "auto",
    no_report: Annotated[bool, Option("--no-report", help="Leave out report.html.")] = False,
    quiet: Annotated[bool, Option("--quiet", "-q", help="Print only what goes wrong.")] = False,
) -> None:
    """Run a controller through random days, and write runs.csv and a report.

    The noise is the scenario's `uncertainty`. One seed gives every controller the same days.
    """
    from dataclasses import replace

    from jaxsched.api import saving, simulating
    from jaxsched.io import plan_dir, simulation_dir
    from jaxsched.io.scenario import load
    from jaxsched.model.result import Result
    from jaxsched.report.simulation import simulation_lines
    from jaxsched.report.wording import fact_lines

    problem = load(scenario)
    simulation_dir.check_destination(out)
    if plan is None:
        plan_dir.check_destination(out / simulation_dir.PLAN, report=False)
    with _progress(runs, quiet) as on_progress:
        done = simulating.simulate(
            problem,
            _controller(controller, weights),
            runs=runs,
            days=days,
            seed=seed,
            plan=None if plan is None else plan_dir.read_plan(plan, problem),
            reserve=reserve,
            risk=risk,
            time_limit=time_limit,
            step_min=step_min,
            device=device,
            on_progress=on_progress,
        )
    done = replace(done, controller=controller.value)
    simulating.save_simulation(done, out, report=not no_report)
    if plan is None and done.plan.charges:
        saving.save(Result(problem, done.plan, seed=seed), out / simulation_dir.PLAN, report=False)
    for note in done.notes:
        say(f"note: {note}", error=True)
    if not quiet:
        written = str(out) if no_report else f"{out}  (open {out / simulation_dir.REPORT})"
        say("\n".join(simulation_lines(done) + fact_lines({"written to": written})))


def _controller(choice: Choice, weights: Path | None) -> "str | Controller":
    from jaxsched.control.policy import Policy
    from jaxsched.io.weights import read_policy

    if weights is not None and choice != Choice.policy:
        raise InputError(f"--weights is for --controller policy, not {choice}")
    return choice.value if weights is None else Policy(read_policy(weights))


@contextmanager
def _progress(runs: int, quiet: bool) -> Iterator[Callable[[int], None]]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=quiet or not console.is_terminal) as bar:
        task = bar.add_task("Planning the day", total=None)
        yield lambda done: bar.update(task, description="Simulating", total=runs, completed=done)
