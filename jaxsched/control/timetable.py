"""From a plan's moves to the stays at which vehicles can charge."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxsched.control.day import NEVER, NO_PLUG, Timetable
from jaxsched.model.clock import TIME_TOLERANCE_MIN, Clock
from jaxsched.model.parts import Charger, Vehicle
from jaxsched.model.plan import Move, Plan
from jaxsched.model.scenario import Scenario


class Stay(NamedTuple):
    """A stay where a charger fits, with the driving done before it."""

    arrive: float
    depart: float
    chargers: tuple[int, ...]  # by plug kind
    kwh: float
    hours: float


def plug_kinds(scenario: Scenario) -> dict[str, list[int]]:
    """The indices of the chargers at each place, slowest first."""
    places = defaultdict(list)
    for index, charger in sorted(enumerate(scenario.chargers), key=lambda item: _speed(item[1])):
        places[charger.location].append(index)
    return dict(places)


def moves_by_vehicle(moves: Sequence[Move]) -> dict[str, list[Move]]:
    found = defaultdict(list)
    for move in sorted(moves, key=lambda move: (move.depart, move.arrive)):
        found[move.vehicle].append(move)
    return found


def move_kwh(scenario: Scenario, move: Move) -> float:
    kind = scenario.type_named[scenario.vehicle_named[move.vehicle].type]
    if move.trip:
        return kind.trip_kwh(scenario.trip_named[move.trip])
    return kind.deadhead_kwh(scenario.deadhead_between[move.origin, move.destination].km)


def stays_of(scenario: Scenario, moves: Sequence[Move]) -> list[list[Stay]]:
    """Each vehicle's stays. The last is never reached, and holds the whole day's driving."""
    places, driven = plug_kinds(scenario), moves_by_vehicle(moves)
    return [
        list(_stays(scenario, vehicle, driven[vehicle.name], places))
        for vehicle in scenario.vehicles
    ]


def lay_out_timetable(
    scenario: Scenario, plan: Plan, clock: Clock, arrival_min: float
) -> Timetable:
    kinds = max(map(len, plug_kinds(scenario).values()), default=1)
    starts = np.arange(clock.steps) * clock.step_min
    driven = moves_by_vehicle(plan.moves)
    rows = defaultdict(list)
    for row in plan.charges:
        rows[row.vehicle].append(row[2:])
    every: list[Stay] = []
    stay = np.zeros((clock.steps + 1, len(scenario.vehicles)), int)
    progress = np.zeros((2, clock.steps, len(scenario.vehicles)))
    for at, stays in enumerate(stays_of(scenario, plan.moves)):
        name = scenario.vehicles[at].name
        stay[:-1, at] = len(every) + _stay_of_step(stays, starts, clock.step_min, rows[name])
        every += stays
        stay[-1, at] = len(every) - 1
        if moves := driven[name]:
            amounts = [(move_kwh(scenario, m), (m.arrive - m.depart) / 60) for m in moves]
            times = np.maximum.accumulate(np.ravel([(m.depart, m.arrive) for m in moves]))
            totals = np.repeat(np.cumsum([(0.0, 0.0), *amounts], axis=0), 2, axis=0)[1:-1]
            progress[:, :, at] = [np.interp(starts, times, total) for total in totals.T]
    arrive, depart, kwh, hours = np.array([(s.arrive, s.depart, s.kwh, s.hours) for s in every]).T
    chargers = np.array([(*s.chargers, *[NO_PLUG] * (kinds - len(s.chargers))) for s in every])
    now = stay[:-1]
    return Timetable(
        stay=now,
        arrive=arrive[now],
        depart=depart[now],
        charger=chargers[now].transpose(0, 2, 1),
        stay_kwh=kwh[stay],
        stay_h=hours[stay],
        driven_kwh=np.minimum(progress[0], kwh[now]),
        driven_h=np.minimum(progress[1], hours[now]),
        sigma_min=np.where(arrive > TIME_TOLERANCE_MIN, arrival_min, 0.0),
    )


def _speed(charger: Charger) -> float:
    return charger.max_kw * charger.efficiency


def _stays(
    scenario: Scenario, vehicle: Vehicle, moves: list[Move], places: dict[str, list[int]]
) -> Iterator[Stay]:
    arrive, until = vehicle.window(scenario.clock)
    place, kwh, hours = vehicle.location, 0.0, 0.0
    for move in (*moves, None):
        depart = until if move is None else move.depart
        chargers = tuple(
            index if charger.fits(vehicle.type) and charger.count != 0 else NO_PLUG
            for index in places.get(place, ())
            for charger in [scenario.chargers[index]]
        )
        if depart > max(arrive, 0.0) + TIME_TOLERANCE_MIN and max(chargers, default=-1) >= 0:
            yield Stay(arrive, depart, chargers, kwh, hours)
        if move is not None:
            place, arrive = move.destination, move.arrive
            kwh, hours = kwh + move_kwh(scenario, move), hours + (arrive - move.depart) / 60
    yield Stay(NEVER, NEVER, (), kwh, hours)


def _stay_of_step(
    stays: list[Stay], starts: np.ndarray, step_min: float, rows: Sequence[tuple[float, ...]]
) -> np.ndarray:
    """Where several stays touch one step, it goes to the one in which the plan charges most."""
    arrive, depart = np.array([stay[:2] for stay in stays]).T
    slack = TIME_TOLERANCE_MIN
    chosen = np.searchsorted(depart, starts + slack, side="right")
    following = np.minimum(chosen + 1, len(stays) - 1)
    start, end, kwh = np.reshape(rows, (-1, 3)).T
    owner = np.searchsorted(depart, start + slack, side="right")
    for step in np.flatnonzero(arrive[following] < starts + step_min - slack):
        left, right = starts[step], starts[step] + step_min
        share = (np.minimum(end, right) - np.maximum(start, left)).clip(0) / (end - start + 1e-9)
        minutes = np.minimum(depart, right) - np.maximum(arrive, left)
        planned = np.bincount(owner, kwh * share, len(stays))
        chosen[step] = np.argmax(np.where(minutes > slack, planned + 1e-6 * minutes, -1.0))
    return chosen
