"""Checks that span the parts of a scenario: names, series lengths and times."""

from collections.abc import Collection, Iterable, Iterator
from typing import TYPE_CHECKING

from jaxsched.model.clock import TIME_TOLERANCE_MIN
from jaxsched.model.errors import did_you_mean
from jaxsched.model.problems import Place, Problem

if TYPE_CHECKING:
    from jaxsched.model.scenario import Scenario

MAX_VEHICLE_STEPS = 50_000_000
MAX_DEMAND_WINDOWS = 200_000


def inconsistencies(scenario: "Scenario") -> Iterator[Problem]:
    yield from _duplicates(scenario)
    yield from _references(scenario)
    yield from _meters(scenario)
    yield from _times(scenario)
    yield from _chains(scenario)
    size = len(scenario.vehicles) * scenario.clock.steps
    if size > MAX_VEHICLE_STEPS:
        cause = f"vehicles × steps is {size:,}, over the limit of {MAX_VEHICLE_STEPS:,}"
        yield Problem(("vehicles",), cause + "; use longer steps or a shorter horizon")


def _duplicates(scenario: "Scenario") -> Iterator[Problem]:
    for table in ("vehicle_types", "vehicles", "chargers", "meters", "trips"):
        seen: set[str] = set()
        for row, part in enumerate(getattr(scenario, table)):
            if part.name in seen:
                yield Problem((table, row, "name"), f"'{part.name}' is used twice")
            seen.add(part.name)
    if len(scenario.deadhead_between) < len(scenario.deadheads):
        for row, leg in enumerate(scenario.deadheads):
            if scenario.deadhead_between[leg.origin, leg.destination] != leg:
                cause = f"'{leg.origin}' to '{leg.destination}' is given twice, differently"
                yield Problem(("deadheads", row), cause)


def _unknown(
    place: Place, names: Iterable[str | None], known: Collection[str], noun: str
) -> Iterator[Problem]:
    for name in names:
        if name is not None and name not in known:
            yield Problem(place, f"no {noun} is named '{name}'" + did_you_mean(name, known))


def _references(scenario: "Scenario") -> Iterator[Problem]:
    kinds, vehicles = scenario.type_named, scenario.vehicle_named
    meters = {meter.name for meter in scenario.meters}
    for row, vehicle in enumerate(scenario.vehicles):
        yield from _unknown(("vehicles", row, "type"), [vehicle.type], kinds, "vehicle type")
    for row, charger in enumerate(scenario.chargers):
        yield from _unknown(("chargers", row, "meter"), [charger.meter], meters, "meter")
        yield from _unknown(("chargers", row, "types"), charger.types or (), kinds, "vehicle type")
    for row, trip in enumerate(scenario.trips):
        yield from _unknown(("trips", row, "vehicle"), [trip.vehicle], vehicles, "vehicle")
        yield from _unknown(("trips", row, "types"), trip.types or (), kinds, "vehicle type")
        yield from _unknown(("trips", row, "follows"), [trip.follows], scenario.trip_named, "trip")
        if trip.vehicle in vehicles and not trip.fits(vehicles[trip.vehicle].type):
            cause = f"'{trip.vehicle}' is not of a type that the trip allows"
            yield Problem(("trips", row, "vehicle"), cause)


def _meters(scenario: "Scenario") -> Iterator[Problem]:
    clock = scenario.clock
    for row, meter in enumerate(scenario.meters):
        for field in ("energy_price", "export_price", "base_load_kw", "limit_kw"):
            series = getattr(meter, field)
            if isinstance(series, tuple) and len(series) != clock.steps:
                cause = f"has {len(series)} values, but the horizon has {clock.steps} steps"
                yield Problem(("meters", row, field), cause)
        limits = meter.limit_kw if isinstance(meter.limit_kw, tuple) else [meter.limit_kw or 0.0]
        if min(limits, default=0.0) < 0:
            yield Problem(("meters", row, "limit_kw"), "must not be negative")
        for index, charge in enumerate(meter.demand_charges):
            if clock.end_min / charge.window_min > MAX_DEMAND_WINDOWS:
                place = ("meters", row, "demand_charges", index, "window_min")
                yield Problem(place, f"makes more than {MAX_DEMAND_WINDOWS:,} windows")


def _times(scenario: "Scenario") -> Iterator[Problem]:
    clock = scenario.clock
    horizon = f"the horizon ({clock.label(0)} to {clock.label(clock.end_min)})"
    for row, vehicle in enumerate(scenario.vehicles):
        first, last = vehicle.window(clock)
        if last < first - TIME_TOLERANCE_MIN:
            cause = f"'{vehicle.name}' is available at no time in {horizon}"
            yield Problem(("vehicles", row), cause)
    for row, trip in enumerate(scenario.trips):
        departures = trip.departures(clock.step_min)
        last_start = clock.end_min - trip.minutes + TIME_TOLERANCE_MIN
        if not departures:
            cause = "no time between earliest and latest lies whole steps from depart"
            yield Problem(("trips", row), f"'{trip.name}': {cause}")
        elif not any(-TIME_TOLERANCE_MIN <= time <= last_start for time in departures):
            yield Problem(("trips", row, "depart"), f"'{trip.name}' does not fit in {horizon}")


def _chains(scenario: "Scenario") -> Iterator[Problem]:
    follower: dict[str, str] = {}
    for row, trip in enumerate(scenario.trips):
        before = scenario.trip_named.get(trip.follows or "")
        if before is None:
            continue
        place = ("trips", row, "follows")
        if follower.setdefault(before.name, trip.name) != trip.name:
            yield Problem(place, f"'{follower[before.name]}' already follows '{before.name}'")
        if before.destination != trip.origin:
            cause = f"'{before.name}' ends at '{before.destination}', not at '{trip.origin}'"
            yield Problem(place, cause)
        if before.vehicle and trip.vehicle and before.vehicle != trip.vehicle:
            yield Problem(place, f"'{before.name}' is fixed to another vehicle")
    reached = {trip.name for trip in scenario.trips if trip.follows not in scenario.trip_named}
    for name in list(reached):
        while (name := follower.get(name, "")) and name not in reached:
            reached.add(name)
    for row, trip in enumerate(scenario.trips):
        if trip.name not in reached and follower.get(trip.follows or "") == trip.name:
            yield Problem(("trips", row, "follows"), "the trips follow each other in a circle")
