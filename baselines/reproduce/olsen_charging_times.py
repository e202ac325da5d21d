"""Olsen's Tables 3 and 4: constant charging times cost buses, and linear ones strand them."""

from collections.abc import Iterator
from typing import NamedTuple

import baselines
from baselines.families.city import BUSES, bus_type, city
from baselines.reproduce import Finding, Setting
from jaxsched.io.scenario import load
from jaxsched.model.scenario import Scenario

STOPS = {867: 207, 2633: 67, 10710: 140}  # by the number of trips
# By trips and battery: the extra buses of constant over realistic charging times (Table 3), and
# the % of rotations planned in linear time that survive, with complete and partial charges (Table
# 4). Their smallest timetable is named t876. Some bus counts are worked back from the costs.
THEIRS: dict[tuple[int, int], tuple[float | None, float, float]] = {
    (867, 90): (11.4, 53.23, 66.74),
    (867, 300): (2.1, 61.73, 72.37),
    (867, 500): (1.7, 75.69, 93.76),
    (2633, 90): (8.0, 12.04, 28.76),
    (2633, 300): (8.9, 33.46, 47.16),
    (2633, 500): (None, 57.18, 67.13),
    (10710, 90): (22.2, 22.93, 31.94),
    (10710, 300): (None, 33.46, 47.65),
    (10710, 500): (12.2, 49.75, 63.81),
}
COLUMNS = (
    "Timetable",
    "Battery kWh",
    "Trips left out",
    "Buses, true curve",
    "Extra with constant time",
    "(paper)",
    "Linear time: % drivable",
    "(paper)",
    "With partial charges: % drivable",
    "(paper)",
)


class _Row(NamedTuple):
    timetable: str
    battery_kwh: int
    left_out: int
    buses: int
    extra: int
    their_extra: float | None
    drivable: float
    their_drivable: float
    drivable_partial: float
    their_drivable_partial: float


def run(setting: Setting) -> Finding:
    rows = [
        _row(_with_buses(timetable, battery), trips, battery)
        for trips, timetable in _timetables(setting)
        for battery in BUSES
    ]
    dearer, cheaper = sum(row.extra > 0 for row in rows), sum(row.extra < 0 for row in rows)
    stranding = sum(row.drivable < 100 for row in rows)
    eased = sum(row.drivable_partial > row.drivable for row in rows)
    ours = (
        f"Of {len(rows)} pairs of timetable and battery, constant times need more buses in "
        f"{dearer} and fewer in {cheaper}; linear times strand buses in {stranding}; partial "
        f"charges leave more rotations drivable in {eased}. Each row is one run with plugs at the "
        "busiest stops, where the paper averages 20 random placements. ConstructVS charges only a "
        "nearly empty bus, so a true complete charge takes almost the constant time."
    )
    if any(row.left_out for row in rows):
        ours += " A trip is left out if no bus with that battery can run it and get home."
    return Finding(
        "Olsen and Kliewer: constant and linear charging times",
        "Constant charging times need more buses for every timetable and battery (Table 3). "
        "Linear ones always strand some buses, and fewer with partial charges (Table 4).",
        ours,
        dearer == stranding == eased == len(rows),
        COLUMNS,
        rows,
    )


def _timetables(setting: Setting) -> Iterator[tuple[int, Scenario]]:
    """The German timetables where they are at hand, or generated ones of the same sizes."""
    for trips, stops in list(STOPS.items())[: None if setting.full else 2]:
        path = setting.shared / "cases" / f"city-{trips}.json" if setting.shared else None
        yield trips, load(path) if path and path.is_file() else city(trips, setting.seed, stops)


def _with_buses(scenario: Scenario, battery_kwh: int) -> Scenario:
    """The same timetable with one of the paper's buses, and more of them than it can need."""
    bus, (kw, _) = scenario.vehicles[0], BUSES[battery_kwh]
    return scenario.replace(
        vehicle_types=[bus_type(battery_kwh, bus.type)],
        vehicles=[bus.replace(name=f"bus{index}") for index in range(len(scenario.trips))],
        chargers=[charger.replace(max_kw=kw) for charger in scenario.chargers],
    )


def _row(scenario: Scenario, trips: int, battery_kwh: int) -> _Row:
    true, constant, linear, partial = (
        baselines.solve(method, scenario, time_limit=3600, charging=charging)
        for method, charging in (
            ("olsen", "nonlinear"),
            ("olsen", "constant"),
            ("olsen", "linear"),
            ("olsen-partial", "linear"),
        )
    )
    drivable = [
        100 - 100 * o.figures["stranded_buses"] / o.vehicles_used for o in (linear, partial)
    ]
    their_extra, their_complete, their_partial = THEIRS[trips, battery_kwh]
    return _Row(
        scenario.name,
        battery_kwh,
        sum(fault.kind == "trip" for fault in true.audit.faults),
        true.vehicles_used,
        constant.vehicles_used - true.vehicles_used,
        their_extra,
        drivable[0],
        their_complete,
        drivable[1],
        their_partial,
    )
