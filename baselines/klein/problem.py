"""A scenario in Klein and Schiffer's terms: periods, tours and piecewise linear functions."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from baselines.features import Refusal, used
from jaxsched.model.clock import TIME_TOLERANCE_MIN
from jaxsched.model.parts import Trip, Vehicle
from jaxsched.model.plan import Charge, Move, Plan
from jaxsched.model.scenario import Scenario

TINY_KWH = 1e-7
_UNMODELLED = (
    "unassigned trips",
    "trips that follow others",
    "trips off the step grid",
    "trips between different places",
    "deadheads",
    "one plug-in per stay",
    "end locations",
    "minimum charging power",
    "plug costs",
    "grid limits",
    "demand charges",
    "on-site generation",
)


class Tour(NamedTuple):
    trip: Trip
    periods: int
    kwh: float
    departures: dict[int, float]  # the shift cost, by period


@dataclass(frozen=True, eq=False)
class Station:
    """One charger as one van sees it. Its power is constant between two `edges_kwh`."""

    index: int  # among the scenario's chargers
    prices: np.ndarray  # [periods], per kWh in the battery
    open: np.ndarray  # [periods]
    edges_kwh: np.ndarray  # [pieces + 1]
    kwh_per_period: np.ndarray  # [pieces]

    def after(self, level_kwh: np.ndarray | float, periods: float = 1.0) -> np.ndarray:
        """The level after charging at full power. The outer pieces go on for ever."""
        margin = 1e3 * np.array([-self.kwh_per_period[0], self.kwh_per_period[-1]])
        times = np.append(0.0, np.cumsum(np.diff(self.edges_kwh) / self.kwh_per_period))
        levels = np.insert(self.edges_kwh[[0, -1]] + margin, 1, self.edges_kwh)
        times = np.insert(np.array([-1e3, times[-1] + 1e3]), 1, times)
        return np.interp(np.interp(level_kwh, levels, times) + periods, times, levels)


@dataclass(frozen=True, eq=False)
class Van:
    name: str
    first: int  # the periods from `first` to before `last` are its own
    last: int
    start_kwh: float
    floor_kwh: float
    ceiling_kwh: float
    end_kwh: float
    wear_kwh: np.ndarray
    wear_cost: np.ndarray
    tours: tuple[Tour, ...]
    stations: tuple[Station, ...]
    fixed_cost: float  # what no schedule can change: the vehicle and its driving

    def wear(self, level_kwh: np.ndarray | float) -> np.ndarray:
        return np.interp(level_kwh, self.wear_kwh, self.wear_cost)

    def dearest(self) -> float:
        """No schedule that charges only what it needs costs more."""
        kwh = sum(tour.kwh for tour in self.tours) + max(self.end_kwh, self.floor_kwh)
        price = max((float(station.prices.max()) for station in self.stations), default=0.0)
        wear = float((np.diff(self.wear_cost) / np.diff(self.wear_kwh)).max(initial=0.0))
        shifts = sum(max(tour.departures.values(), default=0.0) for tour in self.tours)
        return self.fixed_cost + kwh * (price + wear) + shifts


class Schedule(NamedTuple):
    """One van's day: a column of the master problem."""

    cost: float
    departures: tuple[int, ...]  # the period of each tour
    charges: tuple[tuple[int, int, float], ...]  # period, charger, kWh; each holds a plug


@dataclass(frozen=True, eq=False)
class Problem:
    scenario: Scenario
    vans: tuple[Van, ...]
    plugs: np.ndarray  # [chargers]

    @classmethod
    def of(cls, scenario: Scenario) -> "Problem":
        """Raises `Refusal` for whatever would make the model's bound or plan wrong."""
        found = used(scenario, *_UNMODELLED)
        for feature, where in _other_features(scenario):
            found.setdefault(feature, where)
        if found:
            raise Refusal(found)
        trips: dict[str | None, list[Trip]] = {vehicle.name: [] for vehicle in scenario.vehicles}
        for trip in scenario.trips:
            trips[trip.vehicle].append(trip)
        vans = tuple(_van(scenario, vehicle, trips[vehicle.name]) for vehicle in scenario.vehicles)
        counts = [len(vans) if c.count is None else c.count for c in scenario.chargers]
        return cls(scenario, vans, np.array(counts, float))

    def plan(self, schedules: Iterable[Schedule]) -> Plan:
        step, moves, charges = self.scenario.clock.step_min, [], []
        for van, schedule in zip(self.vans, schedules, strict=True):
            for tour, period in zip(van.tours, schedule.departures, strict=True):
                trip, start = tour.trip, period * step
                ends = trip.origin, trip.destination
                moves.append(Move(van.name, trip.name, *ends, start, start + trip.minutes))
            for period, charger, kwh in schedule.charges:
                if kwh > TINY_KWH:
                    name = self.scenario.chargers[charger].name
                    charges.append(Charge(van.name, name, period * step, (period + 1) * step, kwh))
        return Plan(tuple(moves), tuple(charges))


def _other_features(scenario: Scenario) -> Iterator[tuple[str, str]]:
    clock = scenario.clock

    def off_grid(times: Iterable[float]) -> bool:
        inside = (time for time in times if 0 < time < clock.end_min)
        return any(abs(math.remainder(t, clock.step_min)) > TIME_TOLERANCE_MIN for t in inside)

    for name, tariff in scenario.tariffs.items():
        if tariff.buy.min() < 0:
            yield "negative prices", f"meter '{name}'"
    for vehicle in scenario.vehicles:
        if off_grid(vehicle.window(clock)):
            yield "availability off the step grid", f"vehicle '{vehicle.name}'"
    for trip in scenario.trips:
        if trip.minutes < clock.step_min / 2:
            yield "trips shorter than a step", f"trip '{trip.name}'"
        if trip.vehicle and trip.origin != scenario.vehicle_named[trip.vehicle].location:
            yield "trips that start away from the depot", f"trip '{trip.name}'"
    for charger in scenario.chargers:
        if off_grid(time for span in charger.open or () for time in span):
            yield "opening hours off the step grid", f"charger '{charger.name}'"
        for kind in filter(charger.fits, sorted({v.type for v in scenario.vehicles})):
            curve, where = scenario.power_curve(kind, charger.name), f"'{kind}' on '{charger.name}'"
            if not np.allclose(curve.start_kw, curve.end_kw, rtol=1e-9, atol=0):
                yield "charge curves with sloped pieces", where
            elif curve.start_kw.min() <= 0:
                yield "charge curves that fall to 0 kW", where
            elif scenario.rules.power == "constant" and np.ptp(curve.start_kw) > 1e-9:
                yield "constant power on a stepped curve", where


def _van(scenario: Scenario, vehicle: Vehicle, trips: Sequence[Trip]) -> Van:
    clock, kind = scenario.clock, scenario.type_named[vehicle.type]
    step, size = clock.step_min, kind.battery_kwh
    first, last = (max(0, round(time / step)) for time in vehicle.window(clock))
    tours = []
    for trip in trips:
        periods = round(trip.minutes / step)
        departures = {
            round(time / step): trip.shift_cost_per_min * abs(time - trip.depart)
            for time in trip.departures(step)
            if first <= round(time / step) <= last - periods
        }
        tours.append(Tour(trip, periods, kind.trip_kwh(trip), departures))
    starts, stations = np.arange(clock.steps) * step, []
    for index, charger in enumerate(scenario.chargers):
        if charger.location == vehicle.location and charger.fits(kind.name) and charger.count != 0:
            spans = np.reshape([(0, np.inf)] if charger.open is None else charger.open, (-1, 2))
            middle = starts + step / 2
            is_open = ((spans[:, :1] < middle) & (middle < spans[:, 1:])).sum(axis=0) > 0
            curve = scenario.power_curve(kind.name, charger.name)
            prices = scenario.tariffs[charger.meter].buy / charger.efficiency
            rates = curve.start_kw * clock.step_hours
            stations.append(Station(index, prices, is_open, curve.edges_kwh, rates))
    socs, costs = np.transpose(kind.wear or ((0.0, 0.0), (1.0, 0.0)))
    driving = sum(kind.driving_cost(trip.km, trip.minutes) for trip in trips)
    return Van(
        vehicle.name,
        first,
        last,
        start_kwh=vehicle.soc_start * size,
        floor_kwh=kind.soc_min * size,
        ceiling_kwh=kind.soc_max * size,
        end_kwh=vehicle.soc_end * size,
        wear_kwh=socs * size,
        wear_cost=costs,
        tours=tuple(tours),
        stations=tuple(stations),
        fixed_cost=driving + kind.fixed_cost * bool(trips),
    )
