"""The same trips with other deadheads between them, by way of chosen places."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from jaxsched.model.plan import Move
from jaxsched.model.scenario import Scenario
from jaxsched.search.blocks.problem import Problem
from jaxsched.search.blocks.roads import Paths, Roads


def rerouted(problem: Problem, moves: Sequence[Move], places: np.ndarray) -> list[Move] | None:
    """`places` holds a place to wait at, or -1, for each of the `Gaps`.

    A way that already stops there is kept, and so is one for which the new way has no time.
    Each vehicle's moves are in order. None if nothing changes, or if a trip is left out.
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
            stretch, via = day[before : after + 1], next(wanted)
            rest = _layover_min(scenario, day[before], day[after])
            new = _way(problem.roads, choices[car.type], stretch, via, rest)
            found += stretch[1:-1] if new is None else new
            found += [day[after]] if day[after].trip else []
            changed |= new is not None
    return found if changed else None


def _layover_min(scenario: Scenario, before: Move, after: Move) -> float:
    if not before.trip or not after.trip:
        return 0.0
    fixed = all(scenario.trip_named[name].vehicle for name in (before.trip, after.trip))
    return 0.0 if fixed else scenario.rules.min_layover_min


def _way(
    roads: Roads, choices: list[Paths], stretch: list[Move], via: int, rest_min: float
) -> list[Move] | None:
    """The shortest deadheads in time between the ends of a stretch, unless it has them already."""
    before, after = stretch[0], stretch[-1]
    stops = [roads.index[move.destination] for move in stretch[:-1]]
    if via in stops:
        return None
    origin, goal = stops[0], roads.index[after.origin]
    if via < 0:
        via = goal if before.trip else origin
    for paths in reversed(choices):
        spare = after.depart - before.arrive - paths.minutes[origin, via] - paths.minutes[via, goal]
        if spare >= rest_min:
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
