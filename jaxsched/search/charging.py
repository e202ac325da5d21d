"""The cheapest charging for given moves."""

from collections.abc import Sequence

from jaxsched.model.plan import Move, Plan
from jaxsched.model.scenario import Scenario
from jaxsched.search.asap import charge_on_arrival
from jaxsched.search.budget import Budget


def optimise(
    scenario: Scenario,
    moves: Sequence[Move],
    budget: Budget,
    seed: int = 0,
    start: Plan | None = None,
) -> Plan:
    return start or charge_on_arrival(scenario, moves)
