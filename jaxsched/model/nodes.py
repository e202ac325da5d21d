"""One vehicle's day as nodes: a piece of a step in which it can charge, then perhaps a move."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsched.model.clock import TIME_TOLERANCE_MIN, Clock
from jaxsched.model.parts import Vehicle
from jaxsched.model.plan import Move
from jaxsched.model.scenario import Scenario

_SLACK = TIME_TOLERANCE_MIN / 2
_DEADHEAD_TIMES = 6  # departures tried between the first and the last


class Node(NamedTuple):
    stay: int
    start: float
    end: float
    leaves: bool  # at `end`, on the move that closes the stay, or for good
    skippable: bool  # the next node may be taken in its place
    then: int


def departure_times(
    scenario: Scenario, vehicle: Vehicle, moves: Sequence[Move], can_charge: Sequence[bool]
) -> list[list[float]]:
    """When each move may leave, given the others. Stay i lies before move i."""
    clock = scenario.clock
    first, until = vehicle.window(clock)
    minutes = [move.arrive - move.depart for move in moves]
    times = [
        scenario.trip_named[move.trip].departures(clock.step_min) if move.trip else [move.depart]
        for move in moves
    ]
    if all(len(own) == 1 for own in times) and all(move.trip for move in moves):
        return times
    soonest, latest = [[max(first, 0.0)]], [[until]]
    for move, own, length in zip(moves, times, minutes, strict=True):
        soonest.append([time + length for time in (own if move.trip else soonest[-1])])
    for move, own, length in zip(moves[::-1], times[::-1], minutes[::-1], strict=True):
        latest.insert(0, own if move.trip else [time - length for time in latest[0]])
    for index, move in enumerate(moves):
        if move.trip:
            continue
        early, late = soonest[index], latest[index]
        if not can_charge[index]:
            chained = index > 0 and not moves[index - 1].trip
            times[index] = [t + minutes[index - 1] for t in times[index - 1]] if chained else early
        elif not can_charge[index + 1] and (index + 1 == len(moves) or moves[index + 1].trip):
            times[index] = late
        else:
            between = np.linspace(early[0], late[-1], _DEADHEAD_TIMES + 2)[1:-1] / clock.step_min
            grid = (between.round() * clock.step_min).tolist()
            times[index] = sorted({move.depart, *early, *late, *grid})
    return _drivable(times, minutes, max(first, 0.0), until) or [[move.depart] for move in moves]


def _drivable(
    times: list[list[float]], minutes: list[float], free: float, until: float
) -> list[list[float]] | None:
    for index, length in enumerate(minutes):
        times[index] = [time for time in times[index] if time >= free - _SLACK]
        free = min(times[index], default=math.inf) + length
    for index in reversed(range(len(times))):
        times[index] = [time for time in times[index] if time + minutes[index] <= until + _SLACK]
        until = max(times[index], default=-math.inf)
    return times if all(times) else None


def day_nodes(
    clock: Clock,
    window: tuple[float, float],
    departures: Sequence[Sequence[float]],
    minutes: Sequence[float],
    can_charge: Sequence[bool],
) -> list[Node]:
    """Nodes in an order in which every path runs forward. With fixed times they form a chain."""
    nodes: list[Node] = []
    arrivals = {max(window[0], 0.0): [-1]}  # the nodes that lead to each arrival time
    for stay, times in enumerate([*departures, [window[1]]]):
        first = len(nodes)
        if can_charge[stay]:
            _charging_stay(nodes, clock, stay, arrivals, times)
        else:
            nodes += [Node(stay, time, time, True, time != times[-1], -1) for time in times]
            for arrival, sources in arrivals.items():
                _link(
                    nodes,
                    sources,
                    first + min(bisect_left(times, arrival - _SLACK), len(times) - 1),
                )
        arrivals = {}
        for index in range(first, len(nodes)):
            if nodes[index].leaves:
                length = minutes[stay] if stay < len(minutes) else 0.0
                arrivals.setdefault(nodes[index].end + length, []).append(index)
    for sources in arrivals.values():
        _link(nodes, sources, len(nodes))
    return nodes


def _link(nodes: list[Node], sources: list[int], target: int) -> None:
    for source in sources:
        if source >= 0:
            nodes[source] = Node(*nodes[source][:-1], target)


def _charging_stay(
    nodes: list[Node],
    clock: Clock,
    stay: int,
    arrivals: dict[float, list[int]],
    times: Sequence[float],
) -> None:
    """From each arrival and each step's start: leave within the step, or stay to its end."""
    waiting = dict(arrivals)
    while waiting:
        now = min(waiting)
        sources = waiting.pop(now)
        _link(nodes, sources, len(nodes))
        step = clock.step_of(now) + 1
        # Nothing can branch before the first departure, so these steps are a plain chain.
        while not waiting and (end := step * clock.step_min) < times[0] - _SLACK:
            nodes.append(Node(stay, now, end, False, False, len(nodes) + 1))
            now, step = end, step + 1
        end = step * clock.step_min
        # Leaving at a step's very start is the previous step's choice, unless one has just come.
        since = now - _SLACK if now in arrivals else now + _SLACK
        soon = [time for time in times if since <= time <= end + _SLACK]
        stays_on = times[-1] > end + _SLACK
        soon = soon if soon or stays_on else list(times[-1:])
        for time in soon:
            nodes.append(Node(stay, min(now, time), time, True, stays_on or time != soon[-1], -1))
        if stays_on:
            waiting.setdefault(end, []).append(len(nodes))
            nodes.append(Node(stay, now, end, False, False, -1))
