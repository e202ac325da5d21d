"""Swapping the tails of blocks at the market's prices, where charging is most of the cost."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from jaxsched.exact.lagrangian import admissible
from jaxsched.exact.replies import Replies
from jaxsched.model.network import Network
from jaxsched.model.plan import Move
from jaxsched.model.scenario import Scenario
from jaxsched.model.site import Prices
from jaxsched.search.budget import Budget
from jaxsched.search.market import PRICING, SETTLING
from jaxsched.search.station import Station

_ROUNDS, _CANDIDATES, _PAIRS, _CELLS = 14, 300, 2000, 140
_SWEEPS = 60
_MOVED_SHARE = 0.25  # of the fleet may swap before the prices are found anew

Swap = tuple[int, list[Move], int, list[Move]]  # two vehicles, each with its new moves


def exchanged(scenario: Scenario, moves: Sequence[Move], budget: Budget, seed: int) -> list[Move]:
    """Moves at the same times, dealt to the vehicles so that they are cheaper to charge."""
    rng, network = np.random.default_rng(seed), Network.of(scenario, moves)
    days, prices = list(network.moves), network.site.opening_prices()
    for turn in range(_ROUNDS):
        swaps = list(_swaps(scenario, days, rng))
        if budget.spent or not swaps:
            break
        station = Station(network, network, "auto", budget.stop)
        for course in (PRICING,) if turn else (SETTLING, PRICING):
            terms = course, prices, _SWEEPS, budget.seconds_left, True, int(rng.integers(2**31))
            found = station.trade(np.arange(len(days)), None, network.site.unused(), *terms)[2]
            prices = prices.towards(found, 0.6 if turn else 1.0)
        tried = [swaps[index] for index in rng.permutation(len(swaps))[:_CANDIDATES]]
        for a, first, b, second in _best(scenario, days, tried, prices):
            days[a], days[b] = first, second
        network = Network.of_days(scenario, list(enumerate(days)))
    return [move for own in days for move in own]


def _best(
    scenario: Scenario, days: list[list[Move]], swaps: list[Swap], prices: Prices
) -> list[Swap]:
    """The swaps that save most, no two of them on one vehicle."""
    rows = [*enumerate(days), *(day for swap in swaps for day in (swap[:2], swap[2:]))]
    network = Network.of_days(scenario, rows)
    cost = Replies(network, _CELLS).at(admissible(network, prices)).clip(None, 1e18)
    old = cost[network.vehicle[len(days) :]]
    saved = (old - cost[len(days) :]).reshape(-1, 2).sum(axis=1)
    chosen: list[Swap] = []
    moved: set[int] = set()
    for index in np.argsort(-saved, kind="stable"):
        if saved[index] <= 1e-9 or len(moved) > _MOVED_SHARE * len(days):
            break
        if moved.isdisjoint(pair := swaps[index][::2]):
            chosen.append(swaps[index])
            moved.update(pair)
    return chosen


def _swaps(scenario: Scenario, days: list[list[Move]], rng: np.random.Generator) -> Iterator[Swap]:
    """Two like vehicles that stand at one place together can each drive the other's rest."""
    vehicles, layover = scenario.vehicles, scenario.rules.min_layover_min
    kinds = [(own.type, own.home, own.window(scenario.clock)) for own in vehicles]
    cuts = [list(_cuts(scenario, v, own)) for v, own in enumerate(days)]
    pairs = [(a, b) for a, b in combinations(range(len(days)), 2) if kinds[a] == kinds[b]]
    for a, b in (pairs[index] for index in rng.permutation(len(pairs))[:_PAIRS]):
        for i, place, since, until in cuts[a]:
            for j, other, arrived, leaves in cuts[b]:
                meet = place == other and max(since, arrived) + layover <= min(until, leaves)
                if meet and i + j > 0 and (days[a][i:] or days[b][j:]):
                    first = [move._replace(vehicle=vehicles[a].name) for move in days[b][j:]]
                    second = [move._replace(vehicle=vehicles[b].name) for move in days[a][i:]]
                    yield a, days[a][:i] + first, b, days[b][:j] + second


def _cuts(scenario: Scenario, v: int, moves: list[Move]) -> Iterator[tuple[int, str, float, float]]:
    """The stays after which another vehicle may drive on: index, place, start and end."""
    vehicle, trips = scenario.vehicles[v], scenario.trip_named
    for index in reversed(range(len(moves) + 1)):
        trip = trips.get(moves[index].trip or "") if index < len(moves) else None
        if trip and trip.vehicle:
            return
        if not (trip and trip.follows):
            place = moves[index - 1].destination if index else vehicle.location
            since = moves[index - 1].arrive if index else -np.inf
            yield index, place, since, moves[index].depart if index < len(moves) else np.inf
