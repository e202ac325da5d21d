"""The E-VSP of section 3, and the two ways of getting from one trip to the next."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from baselines.features import Refusal, used
from baselines.olsen.charging import ChargingTime, Constant, Linear, Nonlinear, Timing
from jaxsched.model.parts import Trip
from jaxsched.model.scenario import Scenario

TINY = 1e-6
_UNMODELLED = (
    "trips fixed to vehicles",
    "movable trips",
    "trips limited to vehicle types",
    "several vehicle types",
    "a minimum layover",
    "availability windows",
    "end locations",
    "a required final charge",
    "limited plugs",
    "minimum charging power",
    "opening hours",
    "plug costs",
    "battery wear",
    "grid limits",
    "demand charges",
)


class Leg(NamedTuple):
    minutes: float
    kwh: float
    cost: float


STAY, NO_ROAD = Leg(0.0, 0.0, 0.0), Leg(math.inf, math.inf, math.inf)


class Station(NamedTuple):
    charger: str
    place: str
    true: Nonlinear
    assumed: Timing


class Job(NamedTuple):
    """A service trip, in parts where it stops on the way; or with no parts, the way home."""

    parts: tuple[Trip, ...]
    origin: str
    destination: str
    depart: float
    arrive: float


class Stand(NamedTuple):
    """Where and when a bus is free, and with what charge."""

    place: str
    minute: float
    level_kwh: float


class Link(NamedTuple):
    """A bus's way to a job and through it."""

    job: Job
    station: Station | None  # where it charges first
    charge_min: float
    charge_kwh: float
    cost: float  # of the deadheads
    after: Stand


class Network:
    def __init__(self, scenario: Scenario, charging: ChargingTime, partial: bool) -> None:
        if found := used(scenario, *_UNMODELLED) | dict(_other_features(scenario)):
            raise Refusal(found)
        self.scenario, self.partial = scenario, partial
        self.kind = kind = scenario.type_named[scenario.vehicles[0].type]
        self.floor_kwh = kind.soc_min * kind.battery_kwh
        self.legs = {
            ends: Leg(
                leg.minutes, kind.deadhead_kwh(leg.km), kind.driving_cost(leg.km, leg.minutes)
            )
            for ends, leg in scenario.deadhead_between.items()
        }
        # Of several chargers in one place, the quickest is written last and so kept.
        stations = sorted(self._stations(charging), key=lambda s: -s.true.minutes(self.floor_kwh))
        self.station_at = {station.place: station for station in stations}
        self._nearest: dict[str, Station | None] = {}

    def leg(self, origin: str, destination: str) -> Leg:
        return STAY if origin == destination else self.legs.get((origin, destination), NO_ROAD)

    def nearest(self, place: str) -> Station | None:
        if place not in self._nearest:
            stations = self.station_at.values()
            best = min(stations, key=lambda s: self.leg(place, s.place)[::-1], default=None)
            self._nearest[place] = best
        return self._nearest[place]

    def jobs(self) -> list[Job]:
        """The service trips by ascending departure."""
        follower = {trip.follows: trip for trip in self.scenario.trips}
        jobs = []
        for first in self.scenario.trips:
            parts = [] if first.follows else [first]
            while parts and parts[-1].name in follower:
                parts.append(follower[parts[-1].name])
            if parts:
                arrive = parts[-1].depart + parts[-1].minutes
                ends = first.origin, parts[-1].destination
                jobs.append(Job(tuple(parts), *ends, first.depart, arrive))
        return sorted(jobs, key=lambda job: (job.depart, job.arrive))

    def link(self, stand: Stand, job: Job, charge: bool) -> Link | None:
        """Go to a job directly, or by way of the nearest station. None if time or charge fail."""
        place, minute, level = stand
        station, minutes, kwh, cost = None, 0.0, 0.0, 0.0
        if charge:
            if (station := self.nearest(place)) is None:
                return None
            there, onward = self.leg(place, station.place), self.leg(station.place, job.origin)
            spare = job.depart - minute - there.minutes - onward.minutes
            level -= there.kwh
            if spare <= 0 or level < self.floor_kwh - TINY:
                return None
            minutes = station.assumed.minutes(level)
            if minutes > spare and not self.partial:
                return None
            minutes = min(minutes, spare)
            if (kwh := station.assumed.reach(level, minutes + TINY**2) - level) <= TINY:
                return None
            cost = there.cost
        elif minute + (onward := self.leg(place, job.origin)).minutes > job.depart + TINY:
            return None
        level = self._run(job, level + kwh - onward.kwh)
        if level < self.floor_kwh - TINY:
            return None
        after = Stand(job.destination, job.arrive, level)
        return Link(job, station, minutes, kwh, cost + onward.cost, after)

    def way_home(self, stand: Stand, depot: str) -> Link | None:
        """Straight to the depot if the charge allows, else by way of the nearest station."""
        end = self.scenario.clock.end_min
        home = Job((), depot, depot, end, end)
        return self.link(stand, home, False) or self.link(stand, home, True)

    def _run(self, job: Job, level: float) -> float:
        """The level after a job, which charges wherever it waits at a station (line 19)."""
        free = job.depart
        for part in job.parts:
            if level < self.floor_kwh - TINY or part.depart < free - TINY:
                return -math.inf
            if part.depart > free + TINY and (station := self.station_at.get(part.origin)):
                # The timetable, not the model of charging time, says how long such a stop is.
                timing = station.true if isinstance(station.assumed, Constant) else station.assumed
                level = timing.reach(level, part.depart - free)
            level, free = level - self.kind.trip_kwh(part), part.depart + part.minutes
        return level

    def _stations(self, charging: ChargingTime) -> Iterator[Station]:
        ceiling = self.kind.soc_max * self.kind.battery_kwh
        for charger in self.scenario.chargers:
            if not charger.fits(self.kind.name):
                continue
            curve = self.scenario.power_curve(self.kind.name, charger.name)
            if curve.top_kw > 0:
                true = Nonlinear(curve, self.floor_kwh, ceiling)
                timings: dict[str, Timing] = {
                    "nonlinear": true,
                    "linear": Linear(curve.top_kw, true.full_kwh),
                    "constant": Constant(true.minutes(self.floor_kwh), true.full_kwh),
                }
                yield Station(charger.name, charger.location, true, timings[charging])


def _other_features(scenario: Scenario) -> Iterator[tuple[str, str]]:
    if not scenario.vehicles:
        yield "an empty fleet", "vehicles"
    for name, tariff in scenario.tariffs.items():
        if np.ptp(tariff.buy):
            yield "prices that change over time", f"meter '{name}'"
    if scenario.rules.power == "constant":
        for kind in sorted({vehicle.type for vehicle in scenario.vehicles}):
            for charger in scenario.chargers:
                curve = scenario.power_curve(kind, charger.name)
                if charger.fits(kind) and np.ptp([curve.start_kw, curve.end_kw]) > TINY:
                    yield "constant power on a charge curve", f"'{kind}' on '{charger.name}'"
