"""A lower bound that knows about batteries, from any prices for the jobs.

Every plan costs at least the sum of the prices plus, for each vehicle, the least that a block can
cost beyond the prices of its jobs. That least is found exactly, in a world that favours the
vehicle: every path is as short and as quick as any, every charger is as fast as the fastest and
never taken, and a vehicle that charges at two places may also charge all the way between them.
"""

import math

import numpy as np

from jaxsched.model.clock import TIME_TOLERANCE_MIN
from jaxsched.search.blocks.problem import Problem
from jaxsched.search.blocks.roads import mix
from jaxsched.search.budget import Budget

_SLACK_KWH = 2e-3
_MOST_LABELS = 32
_MOST_LINKS = 1e8


def applies(problem: Problem) -> bool:
    """Whether every block is a path forwards in time through single trips, and not too many."""
    timed = all(
        len(j.trips) == 1 and j.complete and j.trips[0].minutes > 0.01 for j in problem.jobs
    )
    stations = len({charger.location for charger in problem.scenario.chargers})
    return timed and (len(problem.timings) * max(stations, 4)) ** 2 <= _MOST_LINKS


def priced_bounds(problem: Problem, prices: np.ndarray, budget: Budget) -> np.ndarray:
    """Bounds on vehicles, driving and shifts for plans with 0, 1, 2, ... blocks.

    They are minus infinity if time ran out.
    """
    least = np.zeros(len(problem.leaders))
    for kind in np.unique(problem.kind):
        groups = np.flatnonzero(problem.kind[problem.leaders] == kind)
        least[groups] = _Paths(problem, kind).least(problem.leaders[groups], prices, budget)
    if np.isneginf(least).any():
        return np.full(len(problem.kind) + 1, -math.inf)
    return prices.sum() + np.append(0.0, np.sort(least[problem.group]).cumsum())


class _Paths:
    def __init__(self, problem: Problem, row: int) -> None:
        scenario, roads = problem.scenario, problem.roads
        self.problem, self.row, self.kind = problem, row, scenario.vehicle_types[row]
        kind = self.kind
        self.minutes, self.cost = roads.least_minutes, roads.least_cost(kind)
        self.kwh = mix(self.minutes, roads.least_km, 0.0, kind.deadhead_kwh(1.0))
        chargers = [c for c in scenario.chargers if c.fits(kind.name) and c.count != 0]
        self.plugs = np.unique([roads.index[charger.location] for charger in chargers]).astype(int)
        tops = (scenario.power_curve(kind.name, charger.name).top_kw for charger in chargers)
        self.rate = max(tops, default=0.0) / 60
        self.floor = kind.soc_min * kind.battery_kwh - _SLACK_KWH
        self.top = kind.soc_max * kind.battery_kwh + _SLACK_KWH

    def least(self, leaders: np.ndarray, prices: np.ndarray, budget: Budget) -> np.ndarray:
        """For each vehicle, the least of cost less prices over its blocks."""
        problem, net, count = self.problem, self.problem.net, len(self.problem.timings)
        shape = len(leaders), len(net.depart), _MOST_LABELS
        value, level, every = np.full(shape, np.inf), np.zeros(shape), np.arange(len(leaders))
        value[every, problem.terminal[leaders], 0] = problem.fixed_cost[leaders]
        level[every, problem.terminal[leaders], 0] = problem.start_kwh[leaders]
        for node in np.argsort(net.depart[:count], kind="stable").tolist():
            if budget.spent:
                return np.full(len(leaders), -math.inf)
            job = problem.jobs[problem.job_of[node]]
            trip, owner = job.trips[0], problem.owner[node]
            own = self.kind.driving_cost(trip.km, trip.minutes) + job.shift_cost(
                problem.timings[node]
            )
            earlier = np.flatnonzero(net.arrive <= net.depart[node] + TIME_TOLERANCE_MIN)
            links = self._links(earlier, node)
            for at, vehicle in enumerate(leaders if trip.fits(self.kind.name) else ()):
                if owner in (-1, vehicle):
                    cost, kwh = self._arrivals(links, value[at], level[at])
                    kwh -= self.kind.trip_kwh(trip)
                    cost, kwh = _front(cost[kwh >= self.floor], kwh[kwh >= self.floor])
                    value[at, node, : len(cost)] = cost + own - prices[problem.job_of[node]]
                    level[at, node, : len(cost)] = kwh
        least = []
        for at, vehicle in enumerate(leaders):
            links = self._links(np.arange(count), problem.terminal[vehicle])
            cost, kwh = self._arrivals(links, value[at], level[at])
            enough = kwh >= max(self.floor, problem.end_kwh[vehicle] - _SLACK_KWH)
            least.append(cost[enough].min(initial=np.inf))
        return np.array(least)

    def _links(self, sources: np.ndarray, target: int) -> tuple[np.ndarray, ...]:
        """Each way's source, cost, kWh to its first stop, net gain and most kWh on arrival."""
        net, plugs = self.problem.net, self.plugs
        here, goal = self.problem.destination_place[sources], self.problem.origin_place[target]
        gap = net.depart[target] - net.arrive[sources] + TIME_TOLERANCE_MIN
        sources, here, gap = (x[gap >= self.minutes[here, goal]] for x in (sources, here, gap))

        def via(measure: np.ndarray) -> np.ndarray:  # [sources, first stop, last stop]
            onward = measure[np.ix_(plugs, plugs)] + measure[plugs, goal]
            return measure[here[:, None], plugs, None] + onward

        spare = gap[:, None, None] - via(self.minutes)
        at, first, last = np.nonzero(spare >= 0)
        cost, before = via(self.cost)[at, first, last], self.kwh[here[at], plugs[first]]
        gained = self.rate * spare[at, first, last] - via(self.kwh)[at, first, last]
        # A way is of no use if the same with only one of its stops is as near to both ends.
        after = self.kwh[plugs[last], goal]
        nearer = (before < self.kwh[here[at], plugs[last]]) & (after < self.kwh[plugs[first], goal])
        kept = (first == last) | nearer
        direct = sources, self.cost[here, goal], 0.0 * gap, -self.kwh[here, goal], gap * 0 + np.inf
        detours = sources[at], cost, before, gained, self.top - after
        return tuple(np.append(a, b[kept]) for a, b in zip(direct, detours, strict=True))

    def _arrivals(
        self, links: tuple[np.ndarray, ...], value: np.ndarray, level: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        source, cost, before, gained, most = links
        counts = np.isfinite(value).sum(axis=1)[source]
        way = np.repeat(np.arange(len(source)), counts)
        label = source[way], np.arange(len(way)) - np.repeat(counts.cumsum() - counts, counts)
        kwh = level[label]
        able = (before[way] == 0) | (kwh - before[way] >= self.floor)
        return (value[label] + cost[way])[able], np.minimum(kwh + gained[way], most[way])[able]


def _front(cost: np.ndarray, kwh: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The labels that no other beats. If they are many, neighbours merge into the best of both."""
    if not len(cost):
        return cost, kwh
    kept = cost <= cost[np.argmax(kwh - 1e-12 * cost)]
    order = np.argsort(cost[kept])
    cost, kwh = cost[kept][order], np.maximum.accumulate(kwh[kept][order])
    rises = np.diff(kwh, prepend=-np.inf) > 0
    cost, kwh = cost[rises], kwh[rises]
    if len(cost) <= _MOST_LABELS:
        return cost, kwh
    starts = np.append(
        0, 1 + np.sort(np.argsort(-np.diff(cost) * np.diff(kwh))[: _MOST_LABELS - 1])
    )
    return cost[starts], np.maximum.reduceat(kwh, starts)
