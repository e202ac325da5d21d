"""Random depots to learn from. All of one size have arrays of one shape, so they batch."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxsched.model.scenario import Scenario

DAY_MIN = 1440


def random_depot(seed: int, index: int, vehicles: int, step_min: int = 5) -> Scenario:
    """Two depots in three are hubs with short trips, and the third a yard with long blocks."""
    rng = np.random.default_rng([seed, index, 0x7E9])
    yard = index % 3 == 2
    battery = rng.uniform(480, 700) if yard else rng.uniform(320, 480)
    top_kw, knee = (150, 0.8) if yard else (rng.uniform(250, 400), rng.uniform(0.6, 0.8))
    soc = rng.uniform(0.8, 0.88) if yard else rng.uniform(0.62, 0.78)
    plugs = {
        "slow": (rng.uniform(0.15, 0.25), 90) if yard else (rng.uniform(0.25, 0.45), 50),
        "fast": (rng.uniform(0.2, 0.3), 150) if yard else (rng.uniform(0.13, 0.22), top_kw),
    }
    trips = []
    for bus in range(vehicles):
        timetable = _blocks(rng, 0.6 * battery) if yard else _shuttles(rng)
        trips += [
            {"name": f"t{bus}-{at}", "vehicle": f"bus{bus}", "from": "depot", "to": "depot"}
            | {"depart": depart // step_min * step_min, "minutes": minutes, "energy_kwh": kwh}
            for at, (depart, minutes, kwh) in enumerate(timetable)
        ]
    bus_type = {
        "name": "bus",
        "battery_kwh": battery,
        "soc_min": rng.uniform(0.08, 0.18) if yard else rng.uniform(0.15, 0.28),
        "soc_max": 0.95,
        "curve": [(0, top_kw), (knee, top_kw), (1, rng.uniform(0, 20))],
    }
    parked = {"type": "bus", "location": "depot", "soc_start": soc, "soc_end": soc}
    return Scenario.model_validate(
        {
            "name": f"training-{seed}-{index}",
            "horizon": {"start": "2026-01-12T00:00", "hours": 24, "step_min": step_min},
            "rules": {"power": "constant" if yard else "average", "one_plug_in_per_stay": True},
            "vehicle_types": [bus_type],
            "vehicles": [parked | {"name": f"bus{bus}"} for bus in range(vehicles)],
            "chargers": [
                {"name": name, "location": "depot", "meter": "meter", "max_kw": kw}
                | {"count": math.ceil(share * vehicles)}
                for name, (share, kw) in plugs.items()
            ],
            "meters": [_meter(rng, vehicles, step_min, yard)],
            "trips": trips,
            "uncertainty": {"scale": rng.uniform(0.7, 1.3)},
        }
    )


def _shuttles(rng: np.random.Generator) -> Iterator[tuple[int, int, float]]:
    first, minutes, layover, last = 5 * rng.integers((56, 8, 4, 264), (84, 32, 11, 278))
    kw = rng.uniform(26, 38)
    for depart in range(first, last - minutes + 1, minutes + layover):
        yield depart, int(minutes), kw * minutes / 60


def _blocks(rng: np.random.Generator, most_kwh: float) -> Iterator[tuple[int, int, float]]:
    """The yard's day starts at about four in the morning, so that its night comes last."""
    depart, kw = 5 * int(rng.integers(8, 44)), rng.uniform(20, 32)
    for _ in range(rng.integers(1, 4)):
        minutes = min(5 * int(rng.integers(40, 120)), 1150 - depart, int(most_kwh / kw * 12) * 5)
        if minutes < 90:
            return
        yield depart, minutes, kw * minutes / 60
        most_kwh -= 0.7 * kw * minutes / 60
        depart += minutes + 5 * int(rng.integers(12, 60))


def _meter(rng: np.random.Generator, vehicles: int, step_min: int, yard: bool) -> dict[str, Any]:
    hours = np.arange(0, DAY_MIN, step_min) / 60
    shift = 4 * yard
    morning, evening = rng.integers(6, 8) - shift, rng.integers(16, 19) - shift
    peaks = [(morning, morning + rng.integers(2, 4)), (evening, evening + rng.integers(3, 6))]
    on_peak = np.any([(first <= hours) & (hours < last) for first, last in peaks], axis=0)
    price = rng.uniform(0.02, 0.06) * np.where(on_peak, rng.uniform(1.4, 3), 1)
    if yard or rng.random() < 0.25:  # a day-ahead market
        price *= np.exp(np.convolve(rng.normal(0, 0.25, 26), np.ones(3), "valid"))[
            hours.astype(int)
        ]
    building = 2 + rng.uniform(1, 4) * np.exp(-(((hours + shift - 12.5) / 4) ** 2))
    billed = {"rolling": not yard, "billing_days": 30}
    on_peak_rate = rng.uniform(5, 18) * (rng.random() < (0.3 if yard else 0.85))
    return {
        "name": "meter",
        "energy_price": price.tolist(),
        "base_load_kw": (vehicles * building * rng.normal(1, 0.1, len(hours))).tolist(),
        "demand_charges": [
            billed | {"price_per_kw": rng.uniform(8, 18) if yard else rng.uniform(3, 10)},
            billed | {"price_per_kw": on_peak_rate, "during": (60 * np.array(peaks)).tolist()},
        ],
    }
