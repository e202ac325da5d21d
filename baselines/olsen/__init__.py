"""Olsen and Kliewer (2020): greedy bus scheduling under three models of charging time."""

from baselines.olsen.charging import ChargingTime
from baselines.olsen.construct import construct
from baselines.olsen.network import Network
from baselines.olsen.replay import replay
from baselines.outcome import Outcome
from jaxsched.model.scenario import Scenario
from jaxsched.search.budget import Budget
from jaxsched.search.incumbent import Incumbent

__all__ = ["solve", "solve_partial"]


def solve(scenario: Scenario, budget: Budget, *, charging: ChargingTime = "nonlinear") -> Outcome:
    """ConstructVS: a bus that cannot run its next trip first charges until it is full."""
    return _solve(Network(scenario, charging, partial=False), budget)


def solve_partial(
    scenario: Scenario, budget: Budget, *, charging: ChargingTime = "nonlinear"
) -> Outcome:
    """ConstructVS with AddPC: a bus may charge in part, and in any earlier gap of its rotation."""
    return _solve(Network(scenario, charging, partial=True), budget)


def _solve(network: Network, budget: Budget) -> Outcome:
    incumbent = Incumbent(network.scenario)
    rotations, incumbent.notes = construct(network, budget)
    plan, figures = replay(network, rotations)
    incumbent.offer(plan, "olsen")
    return Outcome.of(incumbent, budget, 0, **figures)
