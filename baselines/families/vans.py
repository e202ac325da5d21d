"""Klein and Schiffer's family: vans with movable tours, battery wear and few plugs."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from baselines.families.common import Count, Seed, assemble, stepped_curve
from jaxsched.model.scenario import Scenario

BATTERY_KWH, TOUR_KWH, FULL_CHARGE_MIN = 80.0, 44.0, 150.0
PERIOD_MIN, PERIODS_PER_DAY = 30, 48
TOURS_PER_DAY, TOUR_PERIODS = 3, 11
# Any concave function that fills the battery in five periods gives a tour's energy in three.
CHARGE_PERIODS = 3


def vans(
    vehicles: Count = 12,
    seed: Seed = 0,
    days: Annotated[int, Field(ge=1, le=31)] = 2,
    window: Annotated[int, Field(ge=0, le=24)] = 4,
    charger_types: Annotated[int, Field(ge=1, le=20)] = 2,
    plugs: Count | None = None,
) -> Scenario:
    """Vans that start empty and drive three tours a day, each movable by `window` periods.

    `plugs` (half the vans if not given) are spread over the charger types. With that many, a
    feasible plan exists at any `window`. For one seed, a wider window contains a narrower one.
    """
    prices, curves, tours = (np.random.default_rng([seed, stream]) for stream in range(3))
    plugs = math.ceil(vehicles / 2) if plugs is None else plugs
    socs = _corners(curves, 4)
    wear = np.cumsum(np.diff(socs) * BATTERY_KWH * np.sort(curves.uniform(0.15, 0.7, 4)))
    kind = {"name": "van", "battery_kwh": BATTERY_KWH}
    points = list(zip(socs.tolist(), [0.0, *wear.tolist()], strict=True))
    counts = [len(part) for part in np.array_split(range(plugs), charger_types) if len(part)]
    periods = days * PERIODS_PER_DAY
    return assemble(
        f"vans-{vehicles}-{days}d-s{seed}",
        periods * PERIOD_MIN,
        PERIOD_MIN,
        rules={"power": "average"},
        vehicle_types=[kind | {"wear": points}],
        vehicles=[
            {"name": f"van{van}", "type": "van", "location": "depot", "soc_start": 0}
            for van in range(vehicles)
        ],
        chargers=[_charger(index, count, curves) for index, count in enumerate(counts)],
        meters=[
            {"name": "meter", "energy_price": prices.uniform(0.5, 1, periods).round(2).tolist()}
        ],
        trips=_tours(vehicles, days, window, tours),
    )


def _corners(rng: np.random.Generator, pieces: int) -> np.ndarray:
    """Rising shares from 0 to 1, none too close to the next."""
    edges = np.append(0.0, np.cumsum(rng.uniform(1, 3, pieces)))
    return edges / edges[-1]


def _charger(index: int, count: int, rng: np.random.Generator) -> dict[str, Any]:
    socs = _corners(rng, 3)
    minutes = np.append(0.0, np.cumsum(np.diff(socs) * np.sort(rng.uniform(1, 3, 3))))
    curve = stepped_curve(minutes / minutes[-1] * FULL_CHARGE_MIN, socs, BATTERY_KWH)
    return {"name": f"c{index}", "location": "depot", "meter": "meter", "count": count} | curve


def _tours(vehicles: int, days: int, window: int, rng: np.random.Generator) -> list[dict[str, Any]]:
    """Windows around a hidden plan in which two vans take turns on each plug."""
    cycle, last = TOUR_PERIODS + CHARGE_PERIODS, days * PERIODS_PER_DAY - TOUR_PERIODS
    spare = PERIODS_PER_DAY - TOURS_PER_DAY * cycle - CHARGE_PERIODS
    day, turn = np.divmod(np.arange(days * TOURS_PER_DAY), TOURS_PER_DAY)
    trips = []
    for van in range(vehicles):
        if van % 2 == 0:
            delays = np.sort(rng.integers(spare + 1, size=(days, TOURS_PER_DAY))).ravel()
        planted = day * PERIODS_PER_DAY + turn * cycle + delays + CHARGE_PERIODS * (1 + van % 2)
        first = planted - (rng.random(len(planted)) * (window + 1)).astype(int)
        for index, (usual, early) in enumerate(zip(planted.tolist(), first.tolist(), strict=True)):
            trips.append(
                {
                    "name": f"t{van}-{index}",
                    "vehicle": f"van{van}",
                    "from": "depot",
                    "to": "depot",
                    "depart": usual * PERIOD_MIN,
                    "earliest": max(early, 0) * PERIOD_MIN,
                    "latest": min(early + window, last) * PERIOD_MIN,
                    "minutes": TOUR_PERIODS * PERIOD_MIN,
                    "energy_kwh": TOUR_KWH,
                }
            )
    # The hidden plan must not be the timetable, or a solver would only have to keep it.
    return [trip | {"depart": trip["earliest"]} for trip in trips]
