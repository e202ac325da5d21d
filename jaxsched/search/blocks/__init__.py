"""Deciding who drives what, together with the charging. See docs/blocks.md."""

from jaxsched.model.plan import Move, Plan
from jaxsched.model.scenario import Scenario
from jaxsched.search.blocks.improve import first_blocks
from jaxsched.search.blocks.itinerary import moves_of
from jaxsched.search.blocks.planner import Planner, workshop
from jaxsched.search.blocks.problem import Problem
from jaxsched.search.blocks.relaxed import Relaxed
from jaxsched.search.budget import Budget
from jaxsched.search.incumbent import Incumbent

__all__ = ["first_moves", "plan_blocks"]


def plan_blocks(incumbent: Incumbent, budget: Budget, seed: int, start: Plan | None = None) -> None:
    """Assign the trips, route the deadheads and charge the fleet, into `incumbent`."""
    scenario = incumbent.scenario
    if scenario.vehicles:
        Planner(incumbent, budget, seed).run(start)
    elif scenario.trips:
        names = ", ".join(f"'{trip.name}'" for trip in scenario.trips)
        incumbent.notes.append(f"trips {names} can't be run: the fleet has no vehicle")
        incumbent.proved_infeasible = True


def first_moves(scenario: Scenario, budget: Budget) -> list[Move]:
    """Quick blocks that the batteries can run, without the trips that no vehicle can take."""
    if not scenario.vehicles:
        return []
    problem = Problem(scenario)
    shop = workshop(problem, budget, seed=0)
    return moves_of(shop.engine, first_blocks(shop, Relaxed(problem).chains)[0])
