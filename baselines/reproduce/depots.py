"""The depots behind Whitaker's findings."""

from typing import Any

from baselines import families
from baselines.outcome import Outcome
from baselines.reproduce import Setting
from jaxsched.model.result import relative_gap
from jaxsched.model.scenario import Scenario


def depot(setting: Setting, buses: int, **more: Any) -> Scenario:
    """`buses` is the paper's number. The quick size has four, at 20-minute steps."""
    buses, step_min = (buses, 10) if setting.full else (4, 20)
    return families.depot(buses, setting.seed, step_min=step_min, **more)


def limits(setting: Setting) -> dict[str, Any]:
    return {"time_limit": 1800, "gap": 0.01} if setting.full else {"time_limit": 20, "gap": 0.01}


def described(scenario: Scenario) -> str:
    plugs = " and ".join(f"{charger.count} {charger.name}" for charger in scenario.chargers)
    return f"{len(scenario.vehicles)} buses, {plugs} plugs, {scenario.clock.step_min:g}-min steps"


def cost(outcome: Outcome) -> float | None:
    return outcome.cost if outcome.feasible else None


def gap_percent(outcome: Outcome) -> float | None:
    """How far HiGHS was from proving the optimum of the method's own model."""
    gap = relative_gap(outcome.figures.get("model_cost"), outcome.figures.get("model_bound"))
    return None if gap is None else 100 * gap


def saving_percent(before: Outcome, after: Outcome) -> float | None:
    return 100 * (1 - after.cost / before.cost) if before.feasible and after.feasible else None


def percent(value: float | None) -> str:
    return "an unknown share" if value is None else f"{value:.1f}%"
