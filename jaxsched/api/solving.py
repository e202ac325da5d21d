"""`solve`: from a Scenario to a Result."""

import math
import time
from collections.abc import Callable
from threading import Event

from jaxsched.model.errors import InputError, did_you_mean
from jaxsched.model.itinerary import given_moves
from jaxsched.model.plan import Plan
from jaxsched.model.result import Progress, Result
from jaxsched.model.scenario import Scenario
from jaxsched.search.asap import charge_on_arrival
from jaxsched.search.budget import Budget
from jaxsched.search.incumbent import Incumbent

SOLVERS = ("auto", "market", "genetic", "lns", "exact", "asap")


def solve(
    scenario: Scenario,
    *,
    time_limit: float = 60.0,
    gap: float = 1e-3,
    seed: int = 0,
    solver: str = "auto",
    start_from: Plan | Result | None = None,
    workers: int | None = None,
    address: str | None = None,
    device: str = "auto",
    iterations: int | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    stop: Event | None = None,
) -> Result:
    if solver not in SOLVERS:
        raise InputError(f"there is no solver '{solver}'" + did_you_mean(solver, SOLVERS))
    if math.isnan(time_limit):
        raise InputError("the time limit must be a number")
    incumbent = Incumbent(scenario, on_progress)
    budget = Budget(time.monotonic() + time_limit, gap, iterations, stop or Event())
    if scenario.deadheads or any(trip.vehicle is None for trip in scenario.trips):
        from jaxsched.search.blocks import plan_blocks

        plan_blocks(incumbent, budget, seed)
    else:
        found = incumbent.offer(charge_on_arrival(scenario, given_moves(scenario)), "asap")
        incumbent.asap_cost = found.cost if found.feasible else None
    return Result(
        scenario,
        incumbent.plan,
        incumbent.lower_bound,
        solver,
        seed,
        seconds=time.monotonic() - incumbent.started,
        proved_infeasible=incumbent.proved_infeasible,
        shortfalls=(*incumbent.notes, *(fault.message for fault in incumbent.audit.faults)),
        asap_cost=incumbent.asap_cost,
        diesel_vehicles=incumbent.diesel_vehicles,
        history=tuple(incumbent.history),
    )
