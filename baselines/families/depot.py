"""Buses that return to one hub between their trips: Whitaker's family, and one for Löbel."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from baselines.families.common import Amount, Count, Seed, Share, Step, assemble
from jaxsched.model.scenario import Scenario

DAY_MIN, LAST_ARRIVAL_MIN = 1440, 1380
# Rocky Mountain Power's Schedule 8 in winter, as Whitaker uses it.
ON_PEAK_MIN = ((360, 540), (1080, 1320))
ON_PEAK_PRICE, OFF_PEAK_PRICE = 0.051577, 0.026216
FACILITIES_PER_KW, ON_PEAK_PER_KW = 4.81, 13.92
SHIFT_MIN, SHIFT_COST_PER_MIN = 60, 0.06


def depot(
    vehicles: Count = 30,
    seed: Seed = 0,
    slow_per_30: Amount = 10,
    fast_per_30: Amount = 5,
    flexible_share: Share = 0.0,
    step_min: Step = 5,
    demand_charges: bool = True,
) -> Scenario:
    """A day at a bus hub with slow and fast plugs, a building load and demand charges.

    The trips of the first `flexible_share` of the buses may go to any bus and move by an hour.
    """
    rng = np.random.default_rng([seed, 0])
    trips = []
    for bus in range(vehicles):
        for trip in _shuttle(bus, rng, step_min):
            if bus < round(flexible_share * vehicles):
                window = {
                    "earliest": trip["depart"] - SHIFT_MIN,
                    "latest": trip["depart"] + SHIFT_MIN,
                }
                trip |= window | {"vehicle": None, "shift_cost_per_min": SHIFT_COST_PER_MIN}
            trips.append(trip)
    hours = np.arange(0, DAY_MIN, step_min) / 60
    noise = np.random.default_rng([seed, 1]).normal(1, 0.13, len(hours)).clip(0.5, 1.5)
    building_kw = (60 + 85 * np.exp(-(((hours - 12.5) / 4) ** 2))) * noise * vehicles / 30
    billed = {"rolling": True, "billing_days": 30}
    demands = [
        billed | {"price_per_kw": FACILITIES_PER_KW},
        billed | {"price_per_kw": ON_PEAK_PER_KW, "during": ON_PEAK_MIN},
    ]
    plugs = {"slow": (slow_per_30, 50), "fast": (fast_per_30, 300)}
    return assemble(
        f"depot-{vehicles}-s{seed}",
        DAY_MIN,
        step_min,
        rules={"power": "average", "one_plug_in_per_stay": True},
        vehicle_types=[_bus([(0, 300), (0.65, 300), (1, 0)])],
        vehicles=_fleet(vehicles),
        chargers=[
            _plug(name, kw) | {"count": math.ceil(per_30 * vehicles / 30 - 1e-9)}
            for name, (per_30, kw) in plugs.items()
            if per_30
        ],
        meters=[
            {
                "name": "meter",
                "energy_price": _prices(step_min).tolist(),
                "base_load_kw": building_kw.round(2).tolist(),
                "demand_charges": demands if demand_charges else [],
            }
        ],
        trips=trips,
    )


def terminus(
    vehicles: Count = 30,
    seed: Seed = 0,
    step_min: Step = 5,
    kw_per_bus: Amount = 50,
    knee_soc: Annotated[float, Field(ge=0.5, le=0.9)] = 0.6,
    pieces: Annotated[int, Field(ge=1, le=200)] = 8,
) -> Scenario:
    """Buses with a concave CC-CV profile, a plug each, hourly prices and one grid limit.

    Beyond `knee_soc` the power follows a parabola of `pieces` chords down to 0 kW when full.
    The grid always allows one bus its full power.
    """
    rng = np.random.default_rng([seed, 0])
    shares = np.linspace(0, 1, pieces + 1).tolist()
    curve = [(0.0, 300.0)] + [(1 - (1 - knee_soc) * (1 - u), 300 * (1 - u * u)) for u in shares]
    hourly = np.random.default_rng([seed, 1]).uniform(0.8, 1.2, 24)
    prices = _prices(step_min) * hourly[np.arange(0, DAY_MIN, step_min) // 60]
    meter = {"name": "meter", "energy_price": prices.round(6).tolist()}
    return assemble(
        f"terminus-{vehicles}-s{seed}",
        DAY_MIN,
        step_min,
        rules={"power": "average"},
        vehicle_types=[_bus(curve)],
        vehicles=_fleet(vehicles),
        chargers=[_plug("fast", 300)],
        meters=[meter | {"limit_kw": max(kw_per_bus * vehicles, 300)}],
        trips=[trip for bus in range(vehicles) for trip in _shuttle(bus, rng, step_min)],
    )


def _shuttle(bus: int, rng: np.random.Generator, step_min: int) -> list[dict[str, Any]]:
    """One route, driven again and again from the early morning. Times lie on the step grid."""
    drawn = rng.uniform((297.5, 42.5, 17.5), (387.5, 152.5, 47.5))
    first, minutes, layover = (max(1, round(value / step_min)) * step_min for value in drawn)
    kwh = round(rng.uniform(28, 36) * minutes / 60, 3)
    route = {"from": "hub", "to": "hub", "minutes": minutes, "energy_kwh": kwh}
    departures = range(first, LAST_ARRIVAL_MIN - minutes + 1, minutes + layover)
    return [
        route | {"name": f"t{bus}-{index}", "vehicle": f"bus{bus}", "depart": depart}
        for index, depart in enumerate(departures)
    ]


def _prices(step_min: int) -> np.ndarray:
    starts = np.arange(0, DAY_MIN, step_min)
    on_peak = np.any([(a <= starts) & (starts < b) for a, b in ON_PEAK_MIN], axis=0)
    return np.where(on_peak, ON_PEAK_PRICE, OFF_PEAK_PRICE)


def _bus(curve: list[tuple[float, float]]) -> dict[str, Any]:
    return {"name": "bus", "battery_kwh": 388, "soc_min": 0.25, "soc_max": 0.95, "curve": curve}


def _fleet(vehicles: int) -> list[dict[str, Any]]:
    bus = {"type": "bus", "location": "hub", "soc_start": 0.7, "soc_end": 0.7}
    return [bus | {"name": f"bus{index}"} for index in range(vehicles)]


def _plug(name: str, max_kw: float) -> dict[str, Any]:
    return {"name": name, "location": "hub", "meter": "meter", "max_kw": max_kw}
