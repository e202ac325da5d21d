"""Olsen and Kliewer's family: a town's timetable, one depot and plugs at a few stops."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from baselines.families.common import Count, Seed, Share, assemble
from jaxsched.model.parts import VehicleType
from jaxsched.model.scenario import Scenario

# Their Table 1 and section 6.1, as battery kWh: (charging kW, cost of a bus).
BUSES = {90: (180, 355_000), 300: (300, 405_000), 500: (414, 450_000)}
SOC_MIN, SOC_KNEE, SOC_MAX = 0.2, 0.65, 0.8
# With the power falling as exp(-TAPER × u), 65-80% takes twice as long as 20-65%.
TAPER = 2.918
RADIUS_KM, DETOUR, LONGEST_TRIP_KM = 5.0, 1.3, 16.0
SERVICE_KMH, EMPTY_KMH = 18.0, 27.0
TRIPS_PER_LINE = 50
FIRST_HOUR = 4
DEPARTURES_BY_HOUR = (2, 5, 9, 10, 7, 5, 5, 6, 7, 9, 7, 7, 8, 7, 6, 4, 3, 3, 2, 2)
HORIZON_MIN, STEP_MIN = 28 * 60, 15

Battery = Annotated[Literal[90, 300, 500], BeforeValidator(lambda value: int(str(value)))]


def city(
    trips: Count = 867,
    seed: Seed = 0,
    stops: Annotated[int, Field(ge=3, le=1000)] = 60,
    battery_kwh: Battery = 300,
    charger_share: Share = 0.05,
) -> Scenario:
    """Lines between random stops, with rush hours. No trip is assigned to a bus.

    The depot and the busiest `charger_share` of the stops have unlimited plugs. The town is small
    enough for the smallest battery to run any one trip from the depot and back.
    """
    rng = np.random.default_rng(seed)
    radius = np.append(0.0, RADIUS_KM * np.sqrt(np.sort(rng.random(stops))))
    places = radius * np.exp(2j * np.pi * rng.random(stops + 1))
    km = (np.abs(places[:, None] - places) * DETOUR).round(3)
    names = ["depot"] + [f"stop{index}" for index in range(stops)]
    rows = _timetable(trips, km, rng)
    visits = np.bincount([end for row in rows for end in row[:2]], minlength=stops + 1)
    busiest = np.argsort(-visits, kind="stable")[: min(np.count_nonzero(visits), stops)]
    plugged = [0, *busiest[: math.ceil(charger_share * stops)]]
    served = [0, *np.flatnonzero(visits)]
    starts = np.sort([depart for _, _, depart, _, _ in rows])
    ends = np.sort([depart + minutes for _, _, depart, minutes, _ in rows])
    peak = int((np.arange(1, trips + 1) - np.searchsorted(ends, starts, side="right")).max())
    bus = {"type": "bus", "location": "depot", "soc_start": SOC_MAX}
    plug: dict[str, Any] = {"meter": "meter", "max_kw": BUSES[battery_kwh][0]}
    return assemble(
        f"city-{trips}-s{seed}",
        HORIZON_MIN,
        STEP_MIN,
        rules={"power": "average"},
        vehicle_types=[bus_type(battery_kwh)],
        vehicles=[bus | {"name": f"bus{index}"} for index in range(min(trips, 3 * peak + 10))],
        chargers=[plug | {"name": f"plug-{names[at]}", "location": names[at]} for at in plugged],
        meters=[{"name": "meter"}],
        trips=[
            {"name": f"t{n}", "from": names[a], "to": names[b], "depart": t, "minutes": m, "km": d}
            for n, (a, b, t, m, d) in enumerate(rows)
        ],
        deadheads=[
            {"from": names[a], "to": names[b], "minutes": _empty_min(km[a, b]), "km": km[a, b]}
            for a in served
            for b in served
            if a != b
        ],
    )


def bus_type(battery_kwh: int, name: str = "bus") -> VehicleType:
    """One of the paper's three buses, with an exponential constant-voltage phase."""
    kw, cost = BUSES[battery_kwh]
    taper = [
        (round(SOC_KNEE + u * (SOC_MAX - SOC_KNEE), 6), round(kw * math.exp(-TAPER * u), 3))
        for u in np.linspace(0, 1, 9).tolist()
    ]
    return VehicleType(
        name=name,
        battery_kwh=battery_kwh,
        soc_min=SOC_MIN,
        soc_max=SOC_MAX,
        curve=((0, kw), *taper, (1, 0)),
        kwh_per_km=1.8,
        kwh_per_km_empty=1.5,
        fixed_cost=cost,
        cost_per_km=0.5,
        cost_per_hour=50,
    )


def _empty_min(km: float) -> int:
    return math.ceil(km / EMPTY_KMH * 60)


def _timetable(
    trips: int, km: np.ndarray, rng: np.random.Generator
) -> list[tuple[int, int, int, int, float]]:
    """Rows of (from, to, departure, minutes, km). Lines tend to start near the centre."""
    stops = len(km) - 1
    lines = max(1, min(round(trips / TRIPS_PER_LINE), stops * 2))
    hours = FIRST_HOUR + np.arange(len(DEPARTURES_BY_HOUR) + 1)
    elapsed = np.cumsum((0, *DEPARTURES_BY_HOUR)) / sum(DEPARTURES_BY_HOUR)
    central = 1 / np.arange(1, stops + 1)
    rows = []
    for count in rng.multinomial(trips, rng.dirichlet(np.full(lines, 4.0))).tolist():
        inner = 1 + int(rng.choice(stops, p=central / central.sum()))
        outer = 1 + (inner + int(rng.integers(stops - 1))) % stops
        length = round(min(2 + km[inner, outer] * rng.uniform(1.1, 1.6), LONGEST_TRIP_KM), 2)
        minutes = math.ceil(length / SERVICE_KMH * 60)
        for a, b, runs in ((inner, outer, count - count // 2), (outer, inner, count // 2)):
            times = np.interp((np.arange(runs) + rng.random()) / max(runs, 1), elapsed, hours * 60)
            rows += [(a, b, round(time), minutes, length) for time in times.tolist()]
    return sorted(rows, key=lambda row: row[2])
