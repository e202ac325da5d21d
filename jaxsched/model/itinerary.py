"""The moves of vehicles whose trips are given: their order, and when each may leave."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from jaxsched.model.clock import TIME_TOLERANCE_MIN
from jaxsched.model.parts import Trip, Vehicle
from jaxsched.model.plan import Move
from jaxsched.model.scenario import Scenario

_SLACK = TIME_TOLERANCE_MIN / 2
_SEARCH_NODES = 20_000


class Orders(NamedTuple):
    """Ways for one vehicle to drive all its trips. `complete` if there are no others."""

    found: list[list[Move]]
    complete: bool


def given_moves(scenario: Scenario) -> list[Move]:
    """The trips fixed to vehicles, near their stated times, with direct deadheads between.

    A vehicle that cannot drive all its trips drives those that it can reach in time.
    """
    moves: list[Move] = []
    for vehicle, trips in _trips_by_vehicle(scenario):
        found = orders_of(scenario, vehicle, trips, 1).found
        moves += (
            found[0] if found else _timed(scenario, vehicle, _reachable(scenario, vehicle, trips))
        )
    return moves


def trip_orders(scenario: Scenario, at_most: int) -> list[Orders]:
    """Per vehicle, the orders in which its movable trips can be driven, the stated one first."""
    return [orders_of(scenario, *pair, at_most) for pair in _trips_by_vehicle(scenario)]


def _trips_by_vehicle(scenario: Scenario) -> list[tuple[Vehicle, list[Trip]]]:
    own: dict[str | None, list[Trip]] = defaultdict(list)
    for trip in sorted(scenario.trips, key=lambda trip: (trip.depart, trip.minutes)):
        own[trip.vehicle].append(trip)
    return [(vehicle, own[vehicle.name]) for vehicle in scenario.vehicles]


def _transfer_min(scenario: Scenario, origin: str, destination: str) -> float:
    leg = scenario.deadhead_between.get((origin, destination))
    return 0.0 if origin == destination else leg.minutes if leg else math.inf


def _arrival(scenario: Scenario, place: str, free: float, last: Trip | None, trip: Trip) -> float:
    """When `trip` ends at the earliest if it is driven next."""
    if trip.follows not in (None, last and last.name):
        return math.inf
    ready = free + _transfer_min(scenario, place, trip.origin) - _SLACK
    times = trip.departures(scenario.clock.step_min)
    return next((time for time in times if time >= ready), math.inf) + trip.minutes


def orders_of(scenario: Scenario, vehicle: Vehicle, trips: list[Trip], at_most: int) -> Orders:
    """The orders in which a vehicle can drive these trips, the stated one first."""
    trips = sorted(trips, key=lambda trip: (trip.depart, trip.minutes))
    first, until = vehicle.window(scenario.clock)
    latest = {trip.name: trip.departures(scenario.clock.step_min)[-1] for trip in trips}
    stack: list[tuple[list[Trip], list[Trip], float]] = [([], trips, max(first, 0.0))]

    def search() -> Iterator[list[Trip]]:
        for _ in range(_SEARCH_NODES + len(trips)):
            if not stack:
                return
            done, left, free = stack.pop()
            last = done[-1] if done else None
            place = last.destination if last else vehicle.location
            if not left and free + _transfer_min(scenario, place, vehicle.home) <= until + _SLACK:
                yield done
            # A trip can go next only if it ends before every other must leave.
            soonest = [*sorted(latest[trip.name] for trip in left)[:2], math.inf]
            for index in reversed(range(len(left))):
                trip = left[index]
                others = soonest[latest[trip.name] == soonest[0]] + _SLACK
                if min(trip.depart, trip.earliest or -math.inf) > others:
                    continue
                end = _arrival(scenario, place, free, last, trip)
                if end <= min(others, until + _SLACK):
                    stack.append(([*done, trip], left[:index] + left[index + 1 :], end))

    found = [_timed(scenario, vehicle, order) for order in islice(search(), at_most)]
    return Orders(found, complete=not stack)


def _reachable(scenario: Scenario, vehicle: Vehicle, trips: list[Trip]) -> list[Trip]:
    free, until = vehicle.window(scenario.clock)
    kept: list[Trip] = []
    for trip in trips:
        place = kept[-1].destination if kept else vehicle.location
        end = _arrival(scenario, place, max(free, 0.0), kept[-1] if kept else None, trip)
        if end <= until + _SLACK:
            kept.append(trip)
            free = end
    return kept


def _timed(scenario: Scenario, vehicle: Vehicle, trips: Sequence[Trip]) -> list[Move]:
    """Moves for trips in a drivable order, each as near its stated time as the others allow."""
    free, until = vehicle.window(scenario.clock)
    free, place, allowed = max(free, 0.0), vehicle.home, []
    for trip in reversed(trips):
        back = _transfer_min(scenario, trip.destination, place)
        until -= trip.minutes + (back if math.isfinite(back) else 0.0)
        times = trip.departures(scenario.clock.step_min)
        allowed.append([time for time in times if time <= until + _SLACK] or times[:1])
        until, place = allowed[-1][-1], trip.origin
    moves: list[Move] = []
    place = vehicle.location
    for trip, times in zip(trips, reversed(allowed), strict=True):
        transfer = _transfer_min(scenario, place, trip.origin)
        times = [time for time in times if time >= free + transfer - _SLACK] or times[-1:]
        depart = min((abs(time - trip.depart), time) for time in times)[1]
        if place != trip.origin:
            leave = free if moves else depart - transfer
            moves.append(Move(vehicle.name, None, place, trip.origin, leave, leave + transfer))
        free, place = depart + trip.minutes, trip.destination
        moves.append(Move(vehicle.name, trip.name, trip.origin, place, depart, free))
    back = _transfer_min(scenario, place, vehicle.home)
    if place != vehicle.home and math.isfinite(back):
        moves.append(Move(vehicle.name, None, place, vehicle.home, free, free + back))
    return moves
