"""Deciding who drives what, together with the charging. See docs/blocks.md."""

from jaxsched.model.plan import Move, Plan
from jaxsched.model.scenario import Scenario
from jaxsched.search.blocks.planner import Planner
from jaxsched.search.budget import Budget
from jaxsched.search.incumbent import Incumbent


def plan_blocks(incumbent: Incumbent, budget: Budget, seed: int, start: Plan | None = None) -> None:
    """Assign the trips, route the deadheads and charge the fleet, into `incumbent`."""
    Planner(incumbent, budget, seed).run(start)


def first_moves(scenario: Scenario, budget: Budget) -> list[Move]:
    """Quick blocks that the batteries can run, without the trips that no vehicle can take."""
    from jaxsched.search.blocks.improve import first_blocks
    from jaxsched.search.blocks.itinerary import moves_of

    planner = Planner(Incumbent(scenario), budget, 0)
    return moves_of(planner.shop.engine, first_blocks(planner.shop, planner.relaxed.chains)[0])
