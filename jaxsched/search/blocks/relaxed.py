"""The scenario without batteries: the fewest vehicles, a lower bound, and blocks to start from."""

import math
from functools import cached_property
from itertools import pairwise

import numpy as np

from jaxsched.exact.flows import Events, Timelines
from jaxsched.exact.pooled import Pooled, pooled_bound
from jaxsched.kernels.block_links import FREE, LATE_MIN
from jaxsched.model.clock import TIME_TOLERANCE_MIN
from jaxsched.model.parts import VehicleType
from jaxsched.search.blocks.problem import Block, Problem
from jaxsched.search.budget import Budget

_MOST_ARCS = 150_000  # for the flow with costs
_POOLED_S = 0.3  # even past the deadline: the LP is small, and most bounds need it


class Relaxed:
    """Every plan, with its charging struck out, is a flow here that costs no more.

    So a movable job arrives at its earliest and leaves at its latest, a deadhead takes the least
    time and the least money of any path, and a job goes to whichever type runs it cheapest.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, net = problem, problem.net
        self.jobs = np.flatnonzero(np.diff(problem.first_node))
        self.nodes = problem.first_node[self.jobs]
        self.rest = (net.ends[self.nodes] == FREE) * net.layover_min
        jobs = [problem.jobs[job] for job in self.jobs]
        ready = np.array([job.earliest_arrival for job in jobs]) + self.rest - TIME_TOLERANCE_MIN
        leave = np.array([job.latest_departure for job in jobs])
        self.arrivals = Events(problem.destination_place[self.nodes], ready)
        self.departures = Events(problem.origin_place[self.nodes], leave)
        self.owners = np.unique(problem.job_owner[problem.job_owner >= 0])
        self.kinds = [problem.scenario.vehicle_types[row] for row in np.unique(problem.kind)]

    @cached_property
    def _on_time(self) -> Timelines:
        net, problem = self.problem.net, self.problem
        # Of two trips that take no time and leave together, neither is put after the other.
        ready = np.maximum(net.arrive[self.nodes] - LATE_MIN, net.depart[self.nodes] + 1e-9)
        arrivals = self.arrivals._replace(minute=ready + self.rest)
        departures = self.departures._replace(minute=net.depart[self.nodes])
        return Timelines.of(arrivals, departures, problem.roads.least_minutes)

    @cached_property
    def chains(self) -> list[Block]:
        """The fewest blocks that run the jobs at their own times, on any vehicle."""
        onward, chains = dict(self._on_time.most_pairs()), []
        for first in sorted(set(range(len(self.nodes))) - set(onward.values())):
            chain = [first]
            while chain[-1] in onward:
                chain.append(onward[chain[-1]])
            chains.append(tuple(self.nodes[chain].tolist()))
        return chains

    @cached_property
    def fewest(self) -> int:
        """No plan moves fewer vehicles."""
        lines = Timelines.of(self.arrivals, self.departures, self.problem.roads.least_minutes)
        # Where no trip can move the flow is that of the chains, which takes seconds in a big city.
        same = all(
            np.array_equal(own, other)
            for own, other in ((lines.tail, self._on_time.tail), (lines.head, self._on_time.head))
        )
        blocks = len(self.chains) if same else len(self.jobs) - len(lines.most_pairs())
        return max(blocks, len(self.owners), min(len(self.jobs), 1))

    @cached_property
    def trips_cost(self) -> float:
        """The least that driving and shifting the trips themselves can cost."""
        total = 0.0
        for index, job in enumerate(self.problem.jobs):
            owner = self.problem.job_owner[index]
            kinds = [self._kind(owner)] if owner >= 0 else self.kinds
            costs = (
                sum(kind.driving_cost(trip.km, trip.minutes) for trip in job.trips)
                for kind in kinds
                if job.fits(kind.name)
            )
            total += min(costs, default=math.inf)
        return total

    def quick_bound(self) -> float:
        """A bound on vehicles, driving and shifts from the number of vehicles alone."""
        if self.fewest > len(self.problem.kind) or len(self.jobs) < len(self.problem.jobs):
            return math.inf
        others = np.sort(np.delete(self.problem.fixed_cost, self.owners))
        fleet = self.problem.fixed_cost[self.owners].sum()
        fleet += others[: self.fewest - len(self.owners)].sum()
        return float(fleet) + self.trips_cost + self._given_deadheads[0]

    def flow_bound(self, budget: Budget, per_kwh: float = 0.0) -> float:
        """The same with the deadheads of the cheapest flow; minus infinity if out of reach.

        Their energy costs `per_kwh`, beyond the kWh that `charging_bound` has paid for.
        """
        problem, net, count = self.problem, self.problem.net, len(self.jobs)
        terminal, sizes = problem.terminal[problem.leaders], np.bincount(problem.group)
        starts = Events(
            problem.destination_place[terminal], net.arrive[terminal] - TIME_TOLERANCE_MIN
        )
        ends = Events(problem.origin_place[terminal], net.depart[terminal] + net.layover_min)
        lines = Timelines.of(
            Events(*map(np.append, self.arrivals, starts)),
            Events(*map(np.append, self.departures, ends)),
            problem.roads.least_minutes,
        )
        if len(lines.tail) > _MOST_ARCS:
            return -math.inf
        least = np.append(np.ones(count), np.isin(problem.leaders, self.owners))
        most = np.append(np.ones(count), sizes)
        price = np.zeros(2 * len(most))
        price[count : len(most)] = problem.fixed_cost[problem.leaders]
        cost = np.min([problem.roads.least_cost(kind, per_kwh) for kind in self.kinds], axis=0)
        ranges = np.tile(least, 2), np.tile(most, 2)
        found = lines.cheapest(cost, *ranges, price, budget.seconds_left, budget.stop)
        return found + self.trips_cost - per_kwh * self._given_deadheads[1]

    def charging_bound(self, budget: Budget) -> Pooled:
        """A bound on all other costs."""
        scenario = self.problem.scenario
        seconds = max(budget.seconds_left, _POOLED_S)
        return pooled_bound(scenario, self._given_deadheads[1], seconds, budget.stop)

    @cached_property
    def _given_deadheads(self) -> tuple[float, float]:
        """The least money and kWh for deadheads where the scenario gives every block in order."""
        problem, roads = self.problem, self.problem.roads
        if (problem.job_owner < 0).any():
            return 0.0, 0.0
        least_cost = {kind.name: roads.least_cost(kind) for kind in self.kinds}
        money = kwh = 0.0
        for vehicle in self.owners:
            own = np.flatnonzero(problem.job_owner[self.jobs] == vehicle)
            own = own[np.argsort(self.departures.minute[own], kind="stable")]
            if (self.arrivals.minute[own[1:]] <= self.departures.minute[own[:-1]]).any():
                continue  # two of its jobs could trade places
            kind, terminal = self._kind(vehicle), problem.terminal[vehicle]
            for source, target in pairwise([terminal, *self.nodes[own], terminal]):
                pair = problem.destination_place[source], problem.origin_place[target]
                money += least_cost[kind.name][pair]
                kwh += kind.deadhead_kwh(np.nan_to_num(roads.least_km[pair], posinf=0.0))
        return float(money), float(kwh)

    def _kind(self, vehicle: int) -> VehicleType:
        return self.problem.scenario.vehicle_types[self.problem.kind[vehicle]]
