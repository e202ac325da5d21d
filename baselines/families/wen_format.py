"""Wen et al.'s multi-depot E-VSP files: numbers separated by white space."""

import math
from pathlib import Path

import numpy as np

from baselines.families.common import assemble, reading
from jaxsched.model.errors import InputError
from jaxsched.model.scenario import Scenario

VEHICLE_COST = 10_000
TRIPS_PER_VEHICLE = 4  # sizes each depot's fleet, which the format leaves open
STEP_MIN = 60  # prices and plugs play no part, so steps only cut the rows of a plan
_HEADER, _FOOTER = 5, 2


def read_wen(path: Path) -> Scenario:
    with reading(path, "an instance of Wen et al.") as text:
        return _scenario(path.stem, np.array(text.split(), float))


def _scenario(name: str, numbers: np.ndarray) -> Scenario:
    depots, stations, trips = (int(count) for count in numbers[:3])
    places, size = depots + stations, depots + stations + trips
    expected = _HEADER + 4 * size + size * size + _FOOTER
    if len(numbers) != expected:
        counts = f"{depots} depots, {stations} stations and {trips} trips"
        raise InputError(f"{counts} need {expected:,} numbers, but there are {len(numbers):,}")
    start, end, minutes, energy = numbers[_HEADER : _HEADER + 4 * size].reshape(size, 4).T
    distance = numbers[_HEADER + 4 * size : -_FOOTER].reshape(size, size)
    battery, minutes_per_unit = numbers[-_FOOTER:].tolist()

    fixed = [f"depot{i}" for i in range(depots)] + [f"station{i}" for i in range(stations)]
    starts, ends = (fixed + [f"{side}{i}" for i in range(trips)] for side in ("from", "to"))
    # Entry (i, j) leads from the end of i to the start of j. Two trips need it only if in time.
    useful = ~np.eye(size, dtype=bool)
    useful[places:, places:] &= (end[:, None] + distance <= start + 1e-9)[places:, places:]
    legs = zip(*np.nonzero(useful), distance[useful].tolist(), strict=True)
    bus = {"name": "bus", "battery_kwh": battery, "kwh_per_km": 1, "cost_per_km": 1}
    return assemble(
        name,
        float(end[:depots].max()),
        STEP_MIN,
        rules={"power": "average"},
        vehicle_types=[bus | {"fixed_cost": VEHICLE_COST}],
        vehicles=[
            {"name": f"bus{depot}-{i}", "type": "bus", "location": fixed[depot], "soc_start": 1}
            for depot in range(depots)
            for i in range(min(trips, max(math.ceil(trips / TRIPS_PER_VEHICLE), 10)))
        ],
        chargers=[
            {"name": place, "location": place, "meter": "meter", "max_kw": 60 / minutes_per_unit}
            for place in fixed[depots:]
        ],
        meters=[{"name": "meter"}],
        trips=[
            {
                "name": f"t{row - places}",
                "from": starts[row],
                "to": ends[row],
                "depart": float(start[row]),
                "minutes": float(minutes[row]),
                "energy_kwh": float(energy[row]),
            }
            for row in range(places, size)
        ],
        deadheads=[{"from": ends[i], "to": starts[j], "minutes": d, "km": d} for i, j, d in legs],
    )
