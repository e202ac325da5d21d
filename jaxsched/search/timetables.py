"""A few vehicles can be given their trips in few ways, so every way is searched or ruled out."""

import math
from collections.abc import Callable
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from jaxsched.exact.lagrangian import admissible, site_term
from jaxsched.exact.relaxation import relax
from jaxsched.exact.replies import Replies
from jaxsched.model.itinerary import orders_of
from jaxsched.model.network import Network
from jaxsched.model.plan import Move
from jaxsched.model.scenario import Scenario
from jaxsched.search.board import FEW_VEHICLES, Board
from jaxsched.search.budget import Budget
from jaxsched.search.incumbent import Incumbent

MOST_ORDERS, ORDER_CELLS = 24, 270
_MOST_VEHICLES, _MOST_FREE_TRIPS, _MOST_SHARINGS = 6, 8, 7000
_MOST_TIMETABLES, _MOST_DAY_STEPS = 2000, 30_000
_TRIES_PER_ITERATION = 10


class Timetables(NamedTuple):
    days: Network  # a row for every day that a vehicle can drive
    rows: np.ndarray  # [timetables, V] of `days`; together they run every trip once
    complete: bool  # no feasible plan drives otherwise


def timetables(scenario: Scenario) -> Timetables | None:
    """Every assignment and order of the trips, with direct deadheads. None if they are many."""
    vehicles, free = scenario.vehicles, [trip for trip in scenario.trips if trip.vehicle is None]
    if not 0 < len(vehicles) <= _MOST_VEHICLES or len(free) > _MOST_FREE_TRIPS:
        return None
    takers = [[v.name for v in vehicles if trip.fits(v.type)] for trip in free]
    if math.prod(map(len, takers)) > _MOST_SHARINGS or (free and scenario.rules.min_layover_min):
        return None
    days: list[tuple[int, list[Move]]] = []
    known: dict[tuple[str, ...], range] = {}
    rows: list[tuple[int, ...]] = []
    complete = not scenario.deadheads
    for owners in product(*takers):
        owner, options = dict(zip((trip.name for trip in free), owners, strict=True)), []
        for v, vehicle in enumerate(vehicles):
            key = vehicle.name, *(name for name in owner if owner[name] == vehicle.name)
            if key not in known:
                own = [t for t in scenario.trips if owner.get(t.name, t.vehicle) == vehicle.name]
                orders = orders_of(scenario, vehicle, own, MOST_ORDERS)
                known[key] = range(len(days), len(days) + len(orders.found))
                days += [(v, moves) for moves in orders.found]
                complete &= orders.complete
            options.append(known[key])
        rows += islice(product(*options), _MOST_TIMETABLES + 1)
        if len(rows) > _MOST_TIMETABLES or len(days) * scenario.clock.steps > _MOST_DAY_STEPS:
            return None
    if not rows:
        return None
    used, index = np.unique(rows, return_inverse=True)
    network = Network.of_days(scenario, [days[day] for day in used])
    return Timetables(network, index.reshape(len(rows), -1), complete)


def search_timetables(
    incumbent: Incumbent, ways: Timetables, budget: Budget, search: Callable[[Board], None]
) -> bool:
    """Search them by rising bound, until none left can be cheaper. Says if a device was used."""
    days, rows, replies = ways.days, ways.rows, Replies(ways.days, ORDER_CELLS)
    bounds, untried = np.full(len(rows), -np.inf), np.ones(len(rows), bool)
    gap = min(budget.gap, 1e-6) if rows.shape[1] <= FEW_VEHICLES else budget.gap
    prices, used_device, cut_short = days.site.opening_prices(), False, np.zeros(len(rows), bool)
    while True:
        prices = admissible(days, prices)
        bounds = np.maximum(bounds, replies.at(prices)[rows].sum(axis=1) + site_term(days, prices))
        if ways.complete and np.isfinite(bounds.min()):
            incumbent.prove(bounds.min(), "lagrangian")
        cost = math.inf if incumbent.cost is None else incumbent.cost - gap * abs(incumbent.cost)
        first, tries = untried.all(), (~untried).sum() / _TRIES_PER_ITERATION
        hopeful = (untried & (bounds < cost)) | first
        hopeful = np.flatnonzero(hopeful if hopeful.any() else cut_short & (bounds < cost))
        if not first and (not len(hopeful) or budget.spent or tries >= (budget.iterations or 1e9)):
            break
        at = hopeful[bounds[hopeful].round(6).argmin()]
        network, untried[at], cut_short[at] = days.take(rows[at]), False, False
        relaxed = relax(network, network.site.unused(), budget.share(0.2).seconds_left)
        prices, bounds[at] = relaxed.prices or prices, max(bounds[at], relaxed.bound)
        if first or bounds[at] < cost:
            share = budget.share(0.4 if len(hopeful) > 1 else 1.0)
            allowed_s = share.seconds_left
            search(board := Board(network, incumbent, share, proves=False))
            bounds[at] = max(bounds[at], board.bound)
            cut_short[at] = len(hopeful) > 1 and share.seconds_left < 0.2 * allowed_s
            used_device |= bool(board.compiled)
    incumbent.proved_infeasible |= bool(ways.complete and bounds.min() == math.inf)
    return used_device
