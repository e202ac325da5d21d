"""The cheapest charging for given moves."""

import math
import os
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from jaxsched.exact.lagrangian import admissible, site_term
from jaxsched.exact.relaxation import relax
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
from jaxsched.search.workers import Threads, Workers

_MOST_ORDERS, _ORDER_CELLS = 24, 270
_FEW_VEHICLES, _MOST_COMBINATIONS = 6, 600  # within these, all trip orders are searched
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
    orders = trip_orders(scenario, _MOST_ORDERS)
    days = [(v, moves) for v, own in enumerate(orders) for moves in own.found]
    proves = all(own.complete for own in orders)
    if not all(own.found for own in orders):
        incumbent.proved_infeasible = any(own.complete and not own.found for own in orders)
        network = variants = Network.of(scenario, given_moves(scenario))
        proves = False
    else:
        network = variants = Network.of_days(scenario, days)
        counts = [len(own.found) for own in orders]
        if len(orders) <= _FEW_VEHICLES and 1 < math.prod(counts) <= _MOST_COMBINATIONS:
            return _every_order(incumbent, variants, proves, budget, settings, start)
        if len(variants) > len(orders):
            network = variants.take(_cheapest_orders(variants))
    board = Board(network, incumbent, budget, proves)
    _search(board, variants, settings, start)
    return board.used_device


def _every_order(
    incumbent: Incumbent,
    variants: Network,
    proves: bool,
    budget: Budget,
    settings: Settings,
    start: Plan | None,
) -> bool:
    """Search the fleet's orders of trips by rising bound, until none left can be cheaper."""
    own = [np.flatnonzero(variants.vehicle == v) for v in np.unique(variants.vehicle)]
    fleets, replies = np.array(list(product(*own))), Replies(variants, _ORDER_CELLS)
    bounds, untried = np.full(len(fleets), -np.inf), np.ones(len(fleets), bool)
    prices, used_device = variants.site.opening_prices(), False
    stated = variants.take(fleets[0])
    found = incumbent.offer(to_plan(stated, asap(stated)), "asap")
    while True:
        prices = admissible(variants, prices)
        priced = replies.at(prices)[fleets].sum(axis=1) + site_term(variants, prices)
        bounds = np.maximum(bounds, priced)
        if proves and np.isfinite(bounds.min()):
            incumbent.prove(bounds.min(), "lagrangian")
        cost = math.inf if incumbent.cost is None else incumbent.cost - 1e-6 * abs(incumbent.cost)
        hopeful = np.flatnonzero(untried & ((bounds < cost) | untried.all()))
        if not len(hopeful) or (budget.spent and not untried.all()):
            break
        index = hopeful[bounds[hopeful].round(6).argmin()]
        network, first, untried[index] = variants.take(fleets[index]), untried.all(), False
        relaxed = relax(network, network.site.unused(), budget.share(0.2).seconds_left)
        prices, bounds[index] = relaxed.prices or prices, max(bounds[index], relaxed.bound)
        if first or bounds[index] < cost:
            share = budget.share(0.4 if len(hopeful) > 1 else 1.0)
            board = Board(network, incumbent, share, proves=False)
            _search(board, network, settings, start if first else None)
            bounds[index] = max(bounds[index], board.bound)
            used_device |= board.used_device
    incumbent.proved_infeasible |= bool(proves and bounds.min() == math.inf)
    incumbent.asap_cost = found.cost if found.feasible else None
    return used_device


def _cheapest_orders(variants: Network) -> np.ndarray:
    """For each vehicle, the order of its trips that costs least at the opening prices."""
    cost = Replies(variants, _ORDER_CELLS).at(variants.site.opening_prices())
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
