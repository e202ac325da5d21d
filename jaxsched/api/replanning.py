"""`replan`: from the last plan and the present to a plan for the rest of the day."""

import time
from dataclasses import replace
from pathlib import Path

from jaxsched.control.remainder import Remainder, remainder
from jaxsched.control.replanning import repair
from jaxsched.io.present import read_present
from jaxsched.model.audit import audit
from jaxsched.model.errors import InputError
from jaxsched.model.plan import Plan
from jaxsched.model.present import Present
from jaxsched.model.result import Result
from jaxsched.model.scenario import Scenario


def replan(last: Result, present: Present | Path | str, *, time_limit: float = 10.0) -> Result:
    """A plan from now on that changes little. `present` may be the path of a state table.

    The result's scenario is what is left of the day, so it can be replanned in turn. Only if the
    repair leaves someone short does the full solver get `time_limit` seconds.
    """
    return replan_rest(rest_of(last, present), time_limit)


def rest_of(last: Result, present: Present | Path | str) -> Remainder:
    if not isinstance(present, Present):
        present = read_present(present, last.scenario)
    checked_plan(last.scenario, last.plan)
    return remainder(last.scenario, last.plan, present)


def replan_rest(rest: Remainder, time_limit: float) -> Result:
    if not time_limit >= 0:
        raise InputError(f"the time limit must be 0 seconds or more, not {time_limit:g}")
    started = time.monotonic()
    result = Result(rest.scenario, repair(rest), solver="replan")
    if not result.feasible and time_limit > 0:
        from jaxsched.api.solving import solve

        found = solve(rest.scenario, time_limit=time_limit, gap=0.01, start_from=result.plan)
        if found.audit.rank[:-1] < result.audit.rank[:-1]:
            result = found
        else:
            result = replace(result, proved_infeasible=found.proved_infeasible)
    return replace(
        result,
        seconds=time.monotonic() - started,
        shortfalls=tuple(fault.message for fault in result.audit.faults),
    )


def replugged(rest: Remainder, plan: Plan) -> list[str]:
    """Who must plug in a second time in the present stay, which only the full solver may ask."""
    if not rest.scenario.rules.one_plug_in_per_stay:
        return []
    leaves = {move.vehicle: move.depart for move in sorted(plan.moves, key=lambda m: -m.depart)}
    first = {row.vehicle: row for row in sorted(plan.charges, key=lambda row: -row.start)}
    return sorted(
        name
        for name, row in first.items()
        if (name in rest.done or name in rest.plugged)
        and row.start < leaves.get(name, row.end)
        and (row.charger != rest.plugged.get(name) or row.start > rest.minute + 1e-3)
    )


def checked_plan(scenario: Scenario, plan: Plan) -> tuple[str, ...]:
    """Refuse a plan that is not one of this scenario. Returns notes on what else it breaks."""
    faults = audit(scenario, plan).faults
    if misfits := [fault.message for fault in faults if fault.kind == "rule"]:
        raise InputError(*(f"the plan does not fit the scenario: {text}" for text in misfits[:10]))
    return tuple(f"the plan is not feasible: {fault.message}" for fault in faults[:5])
