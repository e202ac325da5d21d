"""Where given moves leave room to charge, as arrays.

A *slot* is one vehicle in one step of one stay. An *offer* is one charger in one slot. A *node*
holds a level: a vehicle has one before each of its slots, and one for the end of its day.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxsched.model.clock import TIME_TOLERANCE_MIN as SLACK_MIN
from jaxsched.model.curves import PowerCurve
from jaxsched.model.parts import Charger, Vehicle
from jaxsched.model.plan import Charge, Move, Plan
from jaxsched.model.scenario import Scenario

_NOTHING_KWH = 1e-9
_SLOT = np.dtype([("vehicle", int), ("stay", int), ("step", int), ("node", int)])
_OFFER = np.dtype([("slot", int), ("charger", int), ("start", float), ("end", float)])
_NODE = np.dtype(
    [("vehicle", int), ("idle_kwh", float), ("floor_kwh", float), ("ceiling_kwh", float)]
)


class Pairing(NamedTuple):
    """One vehicle type on one charger, and the levels at which the two can meet."""

    curve: PowerCurve
    low_kwh: float
    high_kwh: float
    label: str

    @classmethod
    def of(cls, scenario: Scenario, type_name: str, charger: Charger) -> "Pairing":
        kind = scenario.type_named[type_name]
        starts = [vehicle.soc_start for vehicle in scenario.vehicles if vehicle.type == type_name]
        low, high = min([kind.soc_min, *starts]), max([kind.soc_max, *starts])
        curve = scenario.power_curve(type_name, charger.name)
        label = f"vehicle type '{type_name}' on charger '{charger.name}'"
        return cls(curve, low * kind.battery_kwh, high * kind.battery_kwh, label)


class Schedule(NamedTuple):
    """Charging decisions, one per offer."""

    timeline: "Timeline"
    plugged: np.ndarray
    gain_kwh: np.ndarray

    def plan(self) -> Plan:
        """Rows of 0 kWh are kept only where they hold one plug-in together."""
        line, scenario = self.timeline, self.timeline.scenario
        kept = self.plugged & (self.gain_kwh > _NOTHING_KWH)
        if scenario.rules.one_plug_in_per_stay:
            first, last = np.full(line.stays, len(kept)), np.full(line.stays, -1)
            np.minimum.at(first, line.stay[kept], np.flatnonzero(kept))
            np.maximum.at(last, line.stay[kept], np.flatnonzero(kept))
            index = np.arange(len(kept))
            kept = self.plugged & (first[line.stay] <= index) & (index <= last[line.stay])
        columns = line.vehicle, line.charger, line.start, line.end, self.gain_kwh.clip(0)
        charges = (
            Charge(scenario.vehicles[vehicle].name, scenario.chargers[charger].name, *numbers)
            for vehicle, charger, *numbers in zip(*(x[kept].tolist() for x in columns), strict=True)
        )
        return Plan(line.moves, tuple(charges))

    def levels_kwh(self) -> np.ndarray:
        """The level at every node."""
        line = self.timeline
        gained = np.bincount(line.node + 1, self.gain_kwh, len(line.nodes)).cumsum()
        return line.nodes["idle_kwh"] + gained - gained[line.first_node]

    def shortfalls_kwh(self) -> np.ndarray:
        """By vehicle, the most that it is ever below a level that it must have."""
        nodes, worst = self.timeline.nodes, np.zeros(len(self.timeline.scenario.vehicles))
        np.maximum.at(worst, nodes["vehicle"], nodes["floor_kwh"] - self.levels_kwh())
        return worst


class Timeline:
    """Arrays named `slots` and `nodes` are per slot and per node; all others are per offer."""

    def __init__(self, scenario: Scenario, moves: Sequence[Move]) -> None:
        self.scenario, self.moves = scenario, tuple(moves)
        self.stays = 0
        self.driving_cost = 0.0  # of the moves, with shifts and vehicles
        self._split = False  # some charger opens twice within one slot
        self._slots: list[tuple[int, int, int, int]] = []
        self._offers: list[tuple[int, int, float, float]] = []
        self._nodes: list[tuple[int, float, float, float]] = []
        driven = defaultdict(list)
        for move in sorted(moves, key=lambda move: (move.depart, move.arrive)):
            driven[move.vehicle].append(move)
        for index, vehicle in enumerate(scenario.vehicles):
            self._walk(index, vehicle, driven[vehicle.name])
        self.slots, self.nodes = np.array(self._slots, _SLOT), np.array(self._nodes, _NODE)
        offers = np.array(self._offers, _OFFER)
        self.slot, self.charger, self.start, self.end = (offers[key] for key in _OFFER.names or ())
        self.vehicle, self.stay, self.step, self.node = (
            self.slots[key][self.slot] for key in _SLOT.names or ()
        )
        self.hours = np.round((self.end - self.start) / 60, 12)
        self.first_node = np.searchsorted(self.nodes["vehicle"], self.nodes["vehicle"])

    def __len__(self) -> int:
        return len(self.slot)

    def _walk(self, index: int, vehicle: Vehicle, moves: list[Move]) -> None:
        scenario, kind = self.scenario, self.scenario.type_named[vehicle.type]
        free, ready = vehicle.window(scenario.clock)
        place, idle = vehicle.location, vehicle.soc_start * kind.battery_kwh
        floor, ceiling = -math.inf, idle  # for the next node
        for move in [*moves, None]:
            for step, offers in self._stay(vehicle, place, free, move.depart if move else ready):
                self._offers += [(len(self._slots), *offer) for offer in offers]
                self._slots.append((index, self.stays, step, len(self._nodes)))
                self._nodes.append((index, idle, floor, ceiling))
                floor, ceiling = -math.inf, max(idle, kind.soc_max * kind.battery_kwh)
            self.stays += 1
            if move is None:
                break
            if move.trip:
                trip = scenario.trip_named[move.trip]
                km, kwh = trip.km, kind.trip_kwh(trip)
                self.driving_cost += trip.shift_cost_per_min * abs(move.depart - trip.depart)
            else:
                km = scenario.deadhead_between[move.origin, move.destination].km
                kwh = kind.deadhead_kwh(km)
            self.driving_cost += kind.driving_cost(km, move.arrive - move.depart)
            idle, ceiling, floor = idle - kwh, ceiling - kwh, kind.soc_min * kind.battery_kwh
            place, free = move.destination, move.arrive
        self._nodes.append((index, idle, max(floor, vehicle.soc_end * kind.battery_kwh), ceiling))
        self.driving_cost += kind.fixed_cost if moves else 0.0

    def _stay(
        self, vehicle: Vehicle, place: str, since: float, until: float
    ) -> Iterator[tuple[int, list[tuple[int, float, float]]]]:
        """The steps of a stay in which some charger is open, with each one's longest opening."""
        clock = self.scenario.clock
        chargers = [
            (index, _openings(charger))
            for index, charger in enumerate(self.scenario.chargers)
            if charger.location == place and charger.fits(vehicle.type) and charger.count != 0
        ]
        for step in range(clock.step_of(since), clock.step_of(until) + 1) if chargers else ():
            start, end = max(since, step * clock.step_min), min(until, (step + 1) * clock.step_min)
            offers = []
            for index, openings in chargers:
                spans = [(max(start, opens), min(end, closes)) for opens, closes in openings]
                if spans := [span for span in spans if span[1] - span[0] > SLACK_MIN]:
                    self._split |= len(spans) > 1
                    offers.append((index, *max(spans, key=lambda span: span[1] - span[0])))
            if offers:
                yield step, offers

    @cached_property
    def pairings(self) -> list[tuple[Pairing, np.ndarray]]:
        """Each pairing that occurs, with its offers."""
        scenario, found = self.scenario, []
        kinds = np.array([vehicle.type for vehicle in scenario.vehicles], str)
        for name in scenario.type_named:
            of_kind = (kinds == name)[self.vehicle]
            for index in np.unique(self.charger[of_kind]):
                pairing = Pairing.of(scenario, name, scenario.chargers[index])
                found.append((pairing, np.flatnonzero(of_kind & (self.charger == index))))
        return found

    def alike(self) -> Iterator[tuple[Pairing, float, np.ndarray]]:
        """Groups of offers with one gain function: their pairing, their hours, and themselves."""
        for pairing, offers in self.pairings:
            for hours in np.unique(self.hours[offers]):
                yield pairing, float(hours), offers[self.hours[offers] == hours]

    @cached_property
    def _pairing(self) -> np.ndarray:
        index = np.zeros(len(self), int)
        for number, (_, offers) in enumerate(self.pairings):
            index[offers] = number
        return index

    def true_gain_kwh(self, offers: np.ndarray, level_kwh: np.ndarray) -> np.ndarray:
        """The most that offers give on the true curves. The last axis of the levels is offers."""
        gain = np.zeros_like(level_kwh)
        for number in np.unique(self._pairing[offers]):
            own = self._pairing[offers] == number
            gain[..., own] = self.pairings[number][0].curve.gain_kwh(
                level_kwh[..., own], self.hours[offers[own]], self.scenario.rules.power
            )
        return gain

    @cached_property
    def top_kwh(self) -> np.ndarray:
        """The gain at the curve's highest power."""
        top_kw = np.array([pairing.curve.top_kw for pairing, _ in self.pairings])
        return top_kw[self._pairing] * self.hours

    @cached_property
    def previous(self) -> np.ndarray:
        """The offer that this one continues without unplugging, or -1."""
        order = np.lexsort((self.slot, self.charger))
        before, after = order[:-1], order[1:]
        joined = (self.stay[before] == self.stay[after]) & (
            self.charger[before] == self.charger[after]
        )
        joined &= np.abs(self.end[before] - self.start[after]) <= SLACK_MIN
        previous = np.full(len(self), -1)
        previous[after[joined]] = before[joined]
        return previous

    @cached_property
    def complete(self) -> bool:
        """Whether every plan of the scenario is matched, at no more cost, by some schedule.

        Deadheads could be timed or routed otherwise, a short row pays for less plug time, and
        two stays within one step need only one plug.
        """
        scenario = self.scenario
        held = np.stack([self.vehicle, self.step, self.charger])
        return not (
            scenario.deadheads
            or self._split
            or any(charger.cost_per_hour for charger in scenario.chargers)
            or np.unique(held, axis=1).shape[1] < len(self)
        )


def _openings(charger: Charger) -> Sequence[tuple[float, float]]:
    return [(-math.inf, math.inf)] if charger.open is None else charger.open
