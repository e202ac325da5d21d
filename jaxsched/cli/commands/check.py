"""`jaxsched check`: audit anyone's plan against a scenario."""

import json
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from jaxsched.cli.terminal import EXIT_NO_PLAN, say
from jaxsched.model.errors import InputError

_MOST_FAULTS = 50


def register(app: typer.Typer) -> None:
    app.command("check")(check)


def check(
    scenario: Annotated[Path, Argument(help="The scenario, as YAML or JSON.")],
    plan_dir: Annotated[Path, Argument(help="A folder with charging.csv and moves.csv.")],
    as_json: Annotated[
        bool, Option("--json", help="Print the cost and every fault as JSON.")
    ] = False,
) -> None:
    """Check a plan against a scenario's rules, and price it.

    Exit status: 0 feasible, 3 not feasible, 2 unreadable.
    """
    from jaxsched.io.plan_dir import read_plan
    from jaxsched.io.scenario import load
    from jaxsched.model.audit import audit
    from jaxsched.report import wording

    problem = load(scenario)
    found = audit(problem, read_plan(plan_dir, problem))
    faults = [fault.message for fault in found.faults]
    if as_json:
        verdict = {
            "format": 1,
            "feasible": found.feasible,
            "cost": {"total": found.total, **found.cost},
            "vehicles_used": found.vehicles_used,
            "faults": faults,
        }
        say(json.dumps(verdict, indent=2))
    else:
        broken = f"is not feasible: {wording.counted(len(faults), 'fault')}"
        facts = {
            "cost": wording.cost_line(found),
            "vehicles": wording.fleet_line(problem, found.vehicles_used),
        }
        say(f"The plan {'is feasible' if found.feasible else broken}")
        say("\n".join(wording.listed(faults, _MOST_FAULTS) + wording.fact_lines(facts)))
    for claim in _false_claims(plan_dir, found.total, found.feasible):
        say(f"note: {claim}", error=True)
    if not found.feasible:
        raise typer.Exit(EXIT_NO_PLAN)


def _false_claims(plan_dir: Path, cost: float, feasible: bool) -> list[str]:
    """Where summary.json disagrees with the audit. The verdict never depends on it."""
    from jaxsched.io.plan_dir import read_summary

    try:
        summary = read_summary(plan_dir)
    except InputError as error:
        return [str(error)]
    slack, claims = 1e-3 + 1e-6 * abs(cost), []
    told, bound = summary.get("cost"), summary.get("lower_bound")
    told = told.get("total") if isinstance(told, dict) else None
    if isinstance(told, int | float) and not abs(told - cost) <= slack:
        claims.append(f"summary.json gives a cost of {told:,.4f}, but the plan costs {cost:,.4f}")
    if feasible and isinstance(bound, int | float) and bound > cost + slack:
        claims.append(f"summary.json gives a lower bound of {bound:,.4f}, above this plan's cost")
    return claims
