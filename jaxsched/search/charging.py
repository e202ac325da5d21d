"""The cheapest charging for given moves."""

import os
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

import numpy as np

from jaxsched.exact.replies import Replies
from jaxsched.model.itinerary import given_moves, trip_orders
from jaxsched.model.network import Network
from jaxsched.model.plan import Move, Plan
from jaxsched.model.rows import from_plan, to_plan
from jaxsched.model.scenario import Scenario
from jaxsched.model.schedule import Standing
from jaxsched.search.asap import asap
from jaxsched.search.board import Board
from jaxsched.search.budget import Budget
from jaxsched.search.incumbent import Incumbent
from jaxsched.search.plugs import settled
from jaxsched.search.portfolio import MEMBERS, Portfolio
from jaxsched.search.station import Station
from jaxsched.search.timetables import (
    MOST_ORDERS,
    ORDER_CELLS,
    Timetables,
    search_timetables,
    timetables,
)
from jaxsched.search.workers import Threads, Workers

_MOST_THREADS = 4  # more would wait for the interpreter


@dataclass(frozen=True)
class Settings:
    members: Collection[str] = MEMBERS["auto"]
    seed: int = 0
    device: str = "auto"
    workers: Workers | None = None  # threads of this process without them


def optimise(
    scenario: Scenario,
    moves: Sequence[Move],
    budget: Budget,
    seed: int = 0,
    start: Plan | None = None,
) -> Plan:
    """Movable trips and deadheads may shift. Without a feasible plan, the least bad one."""
    incumbent, network = Incumbent(scenario), Network.of(scenario, moves)
    _search(Board(network, incumbent, budget, proves=False), network, Settings(seed=seed), start)
    return incumbent.plan


def plan_charging(
    incumbent: Incumbent, budget: Budget, settings: Settings, start: Plan | None = None
) -> bool:
    """Plan a scenario whose trips all have vehicles. Says whether a device was used."""
    scenario = incumbent.scenario
    orders = trip_orders(scenario, MOST_ORDERS)
    days = [(v, moves) for v, own in enumerate(orders) for moves in own.found]
    proves = all(own.complete for own in orders)
    if not all(own.found for own in orders):
        incumbent.proved_infeasible = any(own.complete and not own.found for own in orders)
        network = variants = Network.of(scenario, given_moves(scenario))
        proves = False
    else:
        network = variants = Network.of_days(scenario, days)
        if len(variants) > len(orders) and (ways := timetables(scenario)):
            return _plan_timetables(incumbent, ways, budget, settings, start)
        if len(variants) > len(orders):
            network = variants.take(_cheapest_orders(variants))
    board = Board(network, incumbent, budget, proves)
    _search(board, variants, settings, start)
    return bool(board.compiled)


def plan_few(incumbent: Incumbent, budget: Budget, settings: Settings) -> None:
    """Try every assignment of a few trips. Only a feasible plan and what is proved are kept."""
    if ways := timetables(incumbent.scenario):
        own = Incumbent(incumbent.scenario)
        _plan_timetables(own, ways, budget, settings, None)
        incumbent.proved_infeasible |= own.proved_infeasible
        if own.audit.feasible:
            incumbent.offer(own.plan, "exact")
        if own.lower_bound is not None:
            incumbent.prove(own.lower_bound, "exact")


def _plan_timetables(
    incumbent: Incumbent, ways: Timetables, budget: Budget, settings: Settings, start: Plan | None
) -> bool:
    def search(board: Board) -> None:
        _search(board, board.network, settings, start)

    stated = ways.days.take(ways.rows[0])
    found = incumbent.offer(to_plan(stated, asap(stated)), "asap")
    used_device = search_timetables(incumbent, ways, budget, search)
    incumbent.asap_cost = found.cost if found.feasible else None
    return used_device


def _cheapest_orders(variants: Network) -> np.ndarray:
    """For each vehicle, the order of its trips that costs least at the opening prices."""
    cost = Replies(variants, ORDER_CELLS).at(variants.site.opening_prices())
    order = np.lexsort((np.arange(len(cost)), cost.round(6), variants.vehicle))
    return order[np.diff(variants.vehicle[order], prepend=-1) > 0]


def _search(board: Board, variants: Network, settings: Settings, start: Plan | None) -> None:
    network, incumbent = board.network, board.incumbent
    board.best = Standing.of(network, asap(network))
    found = incumbent.offer(to_plan(network, board.best.schedule), "asap")
    incumbent.asap_cost = found.cost if found.feasible else None
    board.publish()
    known = None
    if start is not None:
        incumbent.offer(start, "start")
        known = settled(network, from_plan(network, start))
        board.consider(Standing.of(network, known), "start")
    if not len(network):
        board.prove(board.best.score.cost, "exact")
        return
    with ExitStack() as stack:
        workers = settings.workers or stack.enter_context(Threads(_threads()))
        stop = workers.mirror(board.budget.stop)
        workers.host(partial(Station, network, variants, settings.device, stop))
        one_order = len(variants) == len(network)
        Portfolio(board, workers, settings.members, settings.seed, one_order).run(known)


def _threads() -> int:
    """The cores that this process may use. A cluster's worker is told in `JAXSCHED_THREADS`."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    told = os.environ.get("JAXSCHED_THREADS", "")
    return max(1, int(told) if told.isdigit() else min(cores or 1, _MOST_THREADS))
