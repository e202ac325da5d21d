"""The same trips with other deadheads between them, by way of chosen places."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from jaxsched.model.plan import Move
from jaxsched.search.blocks.problem import Problem
from jaxsched.search.blocks.roads import Paths, Roads


def rerouted(problem: Problem, moves: Sequence[Move], places: np.ndarray) -> list[Move] | None:
    """`places` holds a place to wait at, or -1, for each of the `Gaps`.

    A way that already stops there is kept, and so is one for which the new way has no time.
    None if nothing changes, or if the moves leave out a trip.
    """
    scenario = problem.scenario
    if sum(move.trip is not None for move in moves) < len(scenario.trips):
        return None
    own: dict[str, list[Move]] = defaultdict(list)
    for move in sorted(moves, key=lambda move: (move.depart, move.arrive)):
        own[move.vehicle].append(move)
    choices = {kind.name: problem.roads.choices(kind) for kind in scenario.vehicle_types}
    wanted, found, changed = iter(places.tolist()), [], False
    for car in scenario.vehicles:
        start, end = car.window(scenario.clock)
        day = [
            Move(car.name, None, car.location, car.location, start, start),
            *own[car.name],
            Move(car.name, None, car.home, car.home, end, end),
        ]
        trips = [at for at, move in enumerate(day) if move.trip]
        for before, after in pairwise([0, *trips, len(day) - 1]):
            old = day[before + 1 : after]
            new = _way(problem.roads, day[before], day[after], next(wanted), old, choices[car.type])
            found += old if new is None else new
            changed |= new is not None
        found += [day[at] for at in trips]
    return found if changed else None


def _way(
    roads: Roads, before: Move, after: Move, via: int, old: list[Move], choices: list[Paths]
) -> list[Move] | None:
    """The shortest deadheads that get from one move to the next in time, if they are new."""
    origin, goal = roads.index[before.destination], roads.index[after.origin]
    stops = [origin, *(roads.index[move.destination] for move in old)]
    if via in stops:
        return None
    if via < 0:
        via = goal if before.trip else origin
    for paths in reversed(choices):
        spare = after.depart - before.arrive - paths.minutes[origin, via] - paths.minutes[via, goal]
        if spare >= 0:
            there, onward = paths.places(origin, via), paths.places(via, goal)
            if stops == [origin, *there, *onward]:
                return None
            way, now = [], before.arrive
            for leg, pair in enumerate(pairwise([origin, *there, *onward])):
                depart = now + float(spare) * (leg == len(there))
                now = depart + float(roads.minutes[pair])
                ends = roads.names[pair[0]], roads.names[pair[1]]
                way.append(Move(before.vehicle, None, *ends, depart, now))
            return way
    return None
