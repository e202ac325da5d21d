"""Exact pricing: one van's cheapest schedule at given plug rents, by label setting.

The network has a node for each period and set of finished tours. Labels are cost profiles, so
how much to charge stays open until a tour or the end of the horizon decides it. Profiles are
stored less the cumulative wear of their level, which makes wear cancel on every charging arc.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

import numpy as np

from baselines.features import Refusal
from baselines.klein.problem import TINY_KWH, Schedule, Station, Van
from baselines.klein.profile import LEVEL_SLACK_KWH, Profile, Segment, overlaps, through, value

MOST_NODES = 100_000
MARGIN_KWH = 1e-3  # profiles reach this far beyond the levels that matter
_TIE = 1e-9

Node = tuple[int, int]  # the period that is about to start, and the finished tours as bits


@dataclass(frozen=True)
class Rules:
    """Branching decisions on one van's use of chargers."""

    banned: frozenset[tuple[int, int]] = frozenset()  # period, charger
    forced: Mapping[int, int] = field(default_factory=dict)  # charger by period

    def allow(self, held: frozenset[tuple[int, int]]) -> bool:
        return self.banned.isdisjoint(held) and held.issuperset(self.forced.items())


class _Plug(NamedTuple):
    station: Station
    prices: list[float]
    forward: list[tuple[float, float, float]]  # the level after a full period, from that before
    backward: list[tuple[float, float, float]]


class _Step(NamedTuple):
    """The arc by which a level was reached."""

    cost: float
    node: Node
    level_kwh: float  # at `node`
    plug: _Plug | None = None
    tour: int | None = None


class Pricer:
    def __init__(self, van: Van) -> None:
        self.van = van
        self.wear = through(van.wear_kwh.tolist(), van.wear_cost.tolist(), 0.0)
        self.plugs = [_plug(station) for station in van.stations]
        self.goal_kwh = max(van.end_kwh, van.floor_kwh if van.tours else 0.0)
        self.source: Node = van.first, 0
        self.sink: Node = van.last, (1 << len(van.tours)) - 1
        self.tours_from = self._network()
        self.ranges = self._ranges()

    def cheapest(self, rents: np.ndarray, rules: Rules) -> tuple[float, Schedule] | None:
        """The least cost plus rents [periods, chargers], and its schedule, if there is one."""
        if self.source not in self.ranges:
            return None
        van, rent = self.van, rents.tolist()
        labels = {node: Profile(*levels) for node, levels in self.ranges.items()}
        self._settle([(-1.0, van.start_kwh, 0.0, 0.0)], labels[self.source])
        for node, profile in labels.items():
            period, done = node
            if node == self.sink or not (segments := profile.segments()):
                continue
            if (stay := labels.get((period + 1, done))) is not None:
                plugs = self._usable(period, rules)
                if period not in rules.forced or plugs:
                    held = rent[period][rules.forced[period]] if period in rules.forced else 0.0
                    for start, end, intercept, slope in segments:
                        stay.offer(start, end, intercept + held, slope)
                for plug in plugs:
                    price, due = plug.prices[period], rent[period][plug.station.index]
                    self._charge(segments, plug, price, due, stay)
            for tour, after in self.tours_from[node]:
                if after in labels and self._free(period, after[0], rules):
                    self._drive(profile, segments, tour, period, labels[after])
        least = labels[self.sink].at(self.goal_kwh) + value(self.wear, self.goal_kwh)
        if least == inf:
            return None
        return least + van.fixed_cost, self._schedule(labels, rent, rules)

    def _network(self) -> dict[Node, list[tuple[int, Node]]]:
        """Each node from which all tours can still leave, with its tour arcs, in order of time."""
        van = self.van
        latest = [max(tour.departures, default=-1) for tour in van.tours]
        reached: dict[int, set[int]] = {period: set() for period in range(van.first, van.last + 1)}
        reached[van.first].add(0)
        arcs: dict[Node, list[tuple[int, Node]]] = {}
        for period, states in reached.items():
            for done in sorted(states):
                waiting = [tour for tour in range(len(latest)) if not done >> tour & 1]
                if any(latest[tour] < period for tour in waiting):
                    continue
                arcs[period, done] = [
                    (tour, (period + van.tours[tour].periods, done | 1 << tour))
                    for tour in waiting
                    if period in van.tours[tour].departures
                ]
                for _, (arrival, finished) in arcs[period, done]:
                    reached[arrival].add(finished)
                reached.get(period + 1, set()).add(done)
                if len(arcs) > MOST_NODES:
                    raise Refusal({"tours that may run in so many orders": f"vehicle '{van.name}'"})
        return arcs

    def _ranges(self) -> dict[Node, tuple[float, float]]:
        """The levels worth a label: enough to finish, and no more than is still to be used."""
        van, needs = self.van, {self.sink: self.goal_kwh}
        top = max(van.ceiling_kwh, van.start_kwh) + LEVEL_SLACK_KWH
        ranges = {}
        for node, arcs in reversed(self.tours_from.items()):
            period, done = node
            options = [needs.get(node, inf), stay := needs.get((period + 1, done), inf)]
            if stay <= van.ceiling_kwh + LEVEL_SLACK_KWH:
                options += [value(plug.backward, stay) for plug in self._usable(period, Rules())]
            for tour, after in arcs:
                options.append(max(needs.get(after, inf), van.floor_kwh) + van.tours[tour].kwh)
            if (need := max(min(options), -1.0)) <= top:
                left = sum(t.kwh for bit, t in enumerate(van.tours) if not done >> bit & 1)
                needs[node] = need
                ranges[node] = need - MARGIN_KWH, self.goal_kwh + left + MARGIN_KWH
            else:
                needs.pop(node, None)
        return dict(reversed(ranges.items()))

    def _usable(self, period: int, rules: Rules) -> list[_Plug]:
        return [
            plug
            for plug in self.plugs
            if plug.station.open[period]
            and (period, plug.station.index) not in rules.banned
            and rules.forced.get(period, plug.station.index) == plug.station.index
        ]

    @staticmethod
    def _free(departure: int, arrival: int, rules: Rules) -> bool:
        return not any(departure <= period < arrival for period in rules.forced)

    def _settle(self, segments: list[Segment], target: Profile) -> None:
        """Offer true costs to a profile, which holds them less the wear."""
        for start, end, intercept, slope, offset, tilt in overlaps(segments, self.wear):
            target.offer(start, end, intercept - offset, slope - tilt)

    def _charge(
        self, segments: list[Segment], plug: _Plug, price: float, rent: float, target: Profile
    ) -> None:
        """Extend by one period of charging. Only two kinds of decision can be undominated.

        Where earlier energy was dearer than this period's, charge for the whole period. Where a
        run of cheaper energy ends, start from that corner and leave the amount open.
        """
        ceiling, dearer = self.van.ceiling_kwh, []
        for index, segment in enumerate(segments):
            _, end, intercept, slope = segment
            if slope > price:
                dearer.append(segment)
                continue
            cost = intercept + slope * end
            if index + 1 < len(segments):
                next_start, _, next_intercept, next_slope = segments[index + 1]
                joined = next_start - end < _TIE and next_intercept + next_slope * end < cost + _TIE
                if joined and next_slope <= price:
                    continue
            reach = min(value(plug.forward, end), ceiling)
            target.offer(end, reach, cost + rent - price * end, price)
        for start, end, intercept, slope, offset, tilt in overlaps(dearer, plug.forward):
            saved = (slope - price) / tilt
            reach = min(offset + tilt * end, ceiling)
            target.offer(
                offset + tilt * start, reach, intercept + rent - saved * offset, saved + price
            )

    def _drive(
        self, profile: Profile, segments: list[Segment], tour: int, period: int, target: Profile
    ) -> None:
        kwh, floor = self.van.tours[tour].kwh, self.van.floor_kwh
        shift = self.van.tours[tour].departures[period]
        lowest = profile.at(floor + kwh) + value(self.wear, floor + kwh) + shift
        arrivals = [(-1.0, floor, lowest, 0.0)] if lowest < inf else []
        for start, end, intercept, slope, offset, tilt in overlaps(segments, self.wear):
            if end - kwh > floor:
                rate = slope + tilt
                base = intercept + offset + rate * kwh + shift
                arrivals.append((max(start - kwh, floor), end - kwh, base, rate))
        self._settle(arrivals, target)

    def _schedule(
        self, labels: dict[Node, Profile], rent: list[list[float]], rules: Rules
    ) -> Schedule:
        """Walk back from the sink to the levels aimed at, then forward to what they cost."""
        van, node, level, path = self.van, self.sink, self.goal_kwh, []
        while node != self.source:
            step = self._last_step(labels, node, level, rent, rules)
            path.append((step, level))
            node, level = step.node, step.level_kwh
        level, cost, departures, charges = van.start_kwh, van.fixed_cost, {}, []
        for step, aim in reversed(path):
            period = step.node[0]
            if step.tour is not None:
                departures[step.tour] = period
                level -= van.tours[step.tour].kwh
                cost += van.tours[step.tour].departures[period]
            elif step.plug and (aim - level > TINY_KWH or period in rules.forced):
                kwh = max(aim - level, 0.0)
                worn = value(self.wear, level + kwh) - value(self.wear, level)
                level, cost = level + kwh, cost + kwh * step.plug.prices[period] + worn
                charges.append((period, step.plug.station.index, kwh))
        return Schedule(cost, tuple(p for _, p in sorted(departures.items())), tuple(charges))

    def _last_step(
        self,
        labels: dict[Node, Profile],
        node: Node,
        level: float,
        rent: list[list[float]],
        rules: Rules,
    ) -> _Step:
        van, (period, done), steps = self.van, node, []
        if (profile := labels.get(before := (period - 1, done))) is not None:
            if period - 1 not in rules.forced:  # among equals, leave the plug to others
                steps.append(_Step(profile.at(level) - _TIE, before, level))
            for plug in self._usable(period - 1, rules):
                price, due = plug.prices[period - 1], rent[period - 1][plug.station.index]
                fits = level <= van.ceiling_kwh + LEVEL_SLACK_KWH
                lowest = value(plug.backward, level) if fits else level
                corners = [end for end, _, _ in profile.pieces if lowest < end < level]
                cost, start = min(
                    (profile.at(start) + price * (level - start), start)
                    for start in (lowest, *corners, level)
                )
                steps.append(_Step(cost + due, before, start, plug))
        for index, tour in enumerate(van.tours):
            before = period - tour.periods, done ^ 1 << index
            if (
                done >> index & 1
                and before[0] in tour.departures
                and before in labels
                and self._free(before[0], period, rules)
            ):
                start = max(level, van.floor_kwh) + tour.kwh
                worn = value(self.wear, start) - value(self.wear, level)
                cost = labels[before].at(start) + worn + tour.departures[before[0]]
                steps.append(_Step(cost, before, start, tour=index))
        return min(steps, key=lambda step: step.cost)


def _plug(station: Station) -> _Plug:
    before = np.union1d(station.edges_kwh, station.after(station.edges_kwh, -1.0))
    x, y = before.tolist(), station.after(before).tolist()
    return _Plug(station, station.prices.tolist(), through(x, y, 1.0), through(y, x, 1.0))
