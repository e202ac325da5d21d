"""Numbers and verdicts in a planner's words, for the terminal and the report."""

from collections.abc import Sequence

from jaxsched.io.summary import asap_total
from jaxsched.model.audit import Audit
from jaxsched.model.result import Result
from jaxsched.model.scenario import Scenario

VERDICTS = {
    "optimal": "Optimal plan",
    "feasible": "Feasible plan",
    "infeasible": "No feasible plan exists",
    "no_plan": "No feasible plan found",
}
STOPS = {
    "gap": "the gap was reached",
    "time_limit": "the time limit was reached",
    "iterations": "the iterations were done",
    "interrupt": "interrupted",
}


def money(amount: float) -> str:
    return f"{amount:z,.2f}"


def percent(share: float) -> str:
    return f"{share:z.2%}" if abs(share) < 0.1 else f"{share:.1%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def cost_line(audit: Audit) -> str:
    parts = ", ".join(f"{part} {money(cost)}" for part, cost in audit.cost.items() if cost)
    return money(audit.total) + (f"  ({parts})" if parts else "")


def fleet_line(scenario: Scenario, used: int, diesel: int | None = None) -> str:
    if not scenario.trips:
        return f"{len(scenario.vehicles):,}"
    line = f"{used:,} of {len(scenario.vehicles):,} used for {counted(len(scenario.trips), 'trip')}"
    return line if diesel is None else f"{line}; a diesel fleet would need {diesel:,}"


def run_line(result: Result) -> str:
    stopped = f"; {STOPS[result.stopped_by]}" if result.stopped_by in STOPS else ""
    return f"{result.seconds:.1f} s by {result.solver} on {result.device}{stopped}"


def saving(result: Result) -> tuple[float, float | None] | None:
    """The saving against charging on arrival, in money and as a share of that cost."""
    asap = asap_total(result)
    if asap is None or not result.feasible:
        return None
    return asap - result.cost, (asap - result.cost) / asap if asap > 0 else None


def shortfalls(result: Result) -> Sequence[str]:
    """What stands between the plan and a feasible one."""
    if result.feasible:
        return ()
    return result.shortfalls or [fault.message for fault in result.audit.faults]


def result_lines(result: Result, most_shortfalls: int = 20) -> list[str]:
    """The short summary that follows a solve."""
    facts = {"cost": cost_line(result.audit)}
    if result.feasible and result.lower_bound is None:
        facts["bound"] = "none proved"
    elif result.feasible and result.lower_bound is not None:
        gap = "" if result.gap is None else f"  (proved gap {percent(result.gap)})"
        facts["bound"] = money(result.lower_bound) + gap
    if result.solver != "asap" and (saved := saving(result)):
        share = "" if saved[1] is None else f" ({percent(saved[1])})"
        asap = money(result.cost + saved[0])
        facts["saving"] = f"{money(saved[0])}{share} against {asap} for charging on arrival (asap)"
    elif result.solver != "asap" and result.feasible:
        facts["saving"] = "unknown: no feasible plan by charging on arrival (asap) is at hand"
    facts["vehicles"] = fleet_line(result.scenario, result.vehicles_used, result.diesel_vehicles)
    facts["solved in"] = run_line(result)
    lines = [f"{VERDICTS[result.status]} for {result.scenario.name}", *fact_lines(facts)]
    if not result.feasible:
        lines += ["The least-bad plan falls short:", *listed(shortfalls(result), most_shortfalls)]
    return lines


def fact_lines(facts: dict[str, str]) -> list[str]:
    return [f"  {label:<10} {text}" for label, text in facts.items()]


def listed(items: Sequence[str], most: int) -> list[str]:
    more = [f"  ... and {len(items) - most:,} more"] if len(items) > most else []
    return [f"  - {item}" for item in items[:most]] + more
