"""`solve`: from a Scenario to a Result."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from threading import Event

from jaxsched.cluster import inside_job
from jaxsched.io.checkpoint import checkpointing
from jaxsched.model.errors import InputError, did_you_mean
from jaxsched.model.itinerary import given_moves
from jaxsched.model.plan import Plan
from jaxsched.model.result import Progress, Result
from jaxsched.model.scenario import Scenario
from jaxsched.search.asap import charge_on_arrival
from jaxsched.search.budget import Budget
from jaxsched.search.charging import Settings, plan_charging, plan_few
from jaxsched.search.diagnosis import shortfalls
from jaxsched.search.incumbent import Incumbent
from jaxsched.search.portfolio import MEMBERS

SOLVERS = (*MEMBERS, "asap")
_MOST_WORKERS = 16  # taken from a cluster when no number is given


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
    checkpoint: Path | str | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    stop: Event | None = None,
) -> Result:
    """Plan a scenario, and prove how close to the optimum the plan is.

    The search ends at the proved `gap`, after `time_limit` seconds or `iterations` steps, or
    when `stop` is set. With `iterations`, one seed gives one plan. `workers` or `address` run it
    on Ray. Without a feasible plan, the result holds the least bad one and its `shortfalls`.
    """
    _check(scenario, time_limit, gap, seed, solver, iterations)
    incumbent = Incumbent(scenario, on_progress)
    budget = Budget(incumbent.started + time_limit, gap, iterations, stop or Event())
    start = start_from.plan if isinstance(start_from, Result) else start_from
    routed = bool(scenario.deadheads) or any(trip.vehicle is None for trip in scenario.trips)
    with ExitStack() as stack:
        stack.enter_context(checkpointing(incumbent, checkpoint))
        start = incumbent.plan if incumbent.history else start
        pool, platform = None, None
        if solver != "asap" and (workers is not None or address is not None or inside_job()):
            from jaxsched.cluster.pool import outliving_workers, ray_workers

            pool = stack.enter_context(ray_workers(workers, address, device, most=_MOST_WORKERS))
            stack.enter_context(outliving_workers())
            device, platform = "auto", pool.device
        elif device not in ("auto", "cpu"):
            platform = _platform(device)
        if routed and solver != "asap":
            plan_few(incumbent, budget.share(0.5), Settings(seed=seed, device=device))
        if solver == "asap":
            _charge_on_arrival(incumbent, budget, routed)
        elif routed and pool:
            from jaxsched.search.islands import plan_blocks_on

            plan_blocks_on(pool, incumbent, budget, seed, start)
        elif routed:
            from jaxsched.search.blocks import plan_blocks

            plan_blocks(incumbent, budget, seed, start)
            platform = platform or _platform(device)
        elif plan_charging(incumbent, budget, Settings(MEMBERS[solver], seed, device, pool), start):
            platform = platform or _platform(device)
    return _result(incumbent, budget, solver, seed, platform or "cpu")


def _check(
    scenario: Scenario,
    time_limit: float,
    gap: float,
    seed: int,
    solver: str,
    iterations: int | None,
) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError("solve takes a Scenario: read a file with jaxsched.load(path) first")
    rules = {
        f"there is no solver '{solver}'" + did_you_mean(solver, SOLVERS): solver in SOLVERS,
        f"the time limit must be more than 0 seconds, not {time_limit}": time_limit > 0,
        f"the gap must be a share from 0 to 1, not {gap}": 0 <= gap <= 1,
        f"the seed must not be negative, not {seed}": seed >= 0,
        f"iterations must be at least 1, not {iterations}": iterations is None or iterations >= 1,
    }
    if broken := [rule for rule, holds in rules.items() if not holds]:
        raise InputError(*broken)


def _platform(device: str) -> str:
    from jaxsched.kernels.runtime import pick_device

    return str(pick_device(device).platform)


def _charge_on_arrival(incumbent: Incumbent, budget: Budget, routed: bool) -> None:
    scenario = incumbent.scenario
    if routed:
        from jaxsched.search.blocks import first_moves

        moves = first_moves(scenario, budget)
    else:
        moves = given_moves(scenario)
    found = incumbent.offer(charge_on_arrival(scenario, moves), "asap")
    incumbent.asap_cost = found.cost if found.feasible else None


def _result(incumbent: Incumbent, budget: Budget, solver: str, seed: int, device: str) -> Result:
    scenario, found, bound = incumbent.scenario, incumbent.audit, incumbent.lower_bound
    # A plan may use the audit's tolerances, which a bound does not know of.
    if bound is not None and found.feasible and 0 < bound - found.total <= 1e-3 + 1e-5 * abs(bound):
        bound = found.total
    reasons = {
        "interrupt": budget.stop.is_set(),
        "gap": incumbent.within(budget.gap),
        "iterations": budget.iterations is not None and not budget.spent,
        "time_limit": budget.seconds_left < 0.2 * (budget.deadline - incumbent.started),
    }
    lines = (
        () if found.feasible else (*incumbent.notes, *shortfalls(scenario, incumbent.plan, found))
    )
    result = Result(
        scenario,
        incumbent.plan,
        bound if found.feasible or not incumbent.proved_infeasible else None,
        solver,
        seed,
        device,
        seconds=time.monotonic() - incumbent.started,
        proved_infeasible=incumbent.proved_infeasible and not found.feasible,
        stopped_by=next(filter(reasons.get, reasons), "finished"),
        shortfalls=lines,
        asap_cost=incumbent.asap_cost,
        diesel_vehicles=incumbent.diesel_vehicles,
        history=tuple(incumbent.history),
    )
    vars(result)["audit"] = found  # what the cached property would work out again
    return result
