"""Schaden's family (section 5.1): parked cars that share one grid connection."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from baselines.families.common import Amount, Count, Seed, Step, assemble, reading
from jaxsched.model.errors import InputError
from jaxsched.model.parts import PowerMode, VehicleType
from jaxsched.model.scenario import Scenario

SOC_ARRIVAL, SOC_DEPARTURE = 0.2, 0.9
PLUG_KW = 350
# Invented cars as (battery kWh, SoC in %, kW): plateaus, slow rises, tapers and staircases.
CARS: dict[str, tuple[float, tuple[int, ...], tuple[int, ...]]] = {
    "micro": (22, (0, 30, 45, 80, 100), (21, 24, 19, 16, 4)),
    "city": (33, (0, 70, 100), (44, 49, 9)),
    "compact": (42, (0, 82, 100), (42, 51, 5)),
    "stepped": (66, (0, 45, 48, 60, 63, 74, 77, 90, 100), (68, 78, 64, 65, 48, 49, 28, 27, 7)),
    "sport": (80, (0, 35, 55, 80, 100), (170, 200, 120, 52, 14)),
    "saloon": (84, (0, 42, 66, 86, 100), (100, 120, 92, 60, 22)),
    "estate": (90, (0, 28, 55, 78, 100), (96, 108, 74, 58, 13)),
    "large": (96, (0, 68, 76, 84, 100), (132, 150, 118, 100, 44)),
}


def carpark(
    vehicles: Count = 20,
    seed: Seed = 0,
    step_min: Step = 10,
    kw_per_car: Amount = 25,
    power: PowerMode = "constant",
    curves: Path | None = None,
) -> Scenario:
    """Cars caught part-way through stays of about six hours, under random prices.

    `curves` is open-ev-data's `ev-data.json`; eight of its measured curves then replace ours.
    """
    kinds = car_types(curves, seed)
    rng = np.random.default_rng([seed, 0])
    cars: list[dict[str, Any]] = []
    for index in range(vehicles):
        kind = kinds[rng.integers(len(kinds))]
        stay, gone = max(rng.normal(360, 90), 60), rng.random()
        left = max(1, math.ceil(stay * (1 - gone) / step_min)) * step_min
        # No car starts so low that it could miss its target with the grid to itself.
        reachable = _slowest_kw(kind) * left / 60 / kind.battery_kwh
        soc = max(SOC_ARRIVAL + gone * (SOC_DEPARTURE - SOC_ARRIVAL), SOC_DEPARTURE - reachable)
        car = {"name": f"car{index}", "type": kind.name, "location": "park"}
        levels = {"soc_start": math.ceil(soc * 1e4) / 1e4, "soc_end": SOC_DEPARTURE}
        cars.append(car | levels | {"available_until": left})
    minutes = max(car["available_until"] for car in cars)
    prices = np.random.default_rng([seed, 1]).uniform(0.019, 0.035, minutes // step_min).round(6)
    plug = {"name": "dc", "location": "park", "meter": "meter", "max_kw": PLUG_KW}
    meter = {"name": "meter", "limit_kw": kw_per_car * vehicles, "energy_price": prices.tolist()}
    return assemble(
        f"carpark-{vehicles}-{step_min}min-s{seed}",
        minutes,
        step_min,
        rules={"power": power},
        vehicle_types=kinds,
        vehicles=cars,
        chargers=[plug | {"count": vehicles}],
        meters=[meter],
    )


def car_types(curves: Path | None = None, seed: int = 0) -> list[VehicleType]:
    """Our own eight cars, or eight drawn from an open-ev-data file."""
    if curves is None:
        return [_car(name, *fields) for name, fields in CARS.items()]
    with reading(Path(curves), "an open-ev-data file") as text:
        measured = [
            model
            for model in json.loads(text)["data"]
            if (dc := model.get("dc_charger"))
            and dc.get("charging_curve")
            and not dc.get("is_default_charging_curve")
        ]
        if not measured:
            raise InputError("holds no model with a measured DC curve")
        kinds = []
        for index in np.random.default_rng([seed, 2]).permutation(len(measured))[: len(CARS)]:
            model = measured[index]
            points = sorted(model["dc_charger"]["charging_curve"], key=lambda p: p["percentage"])
            percents, kws = zip(*((p["percentage"], p["power"]) for p in points), strict=True)
            name = f"{model['brand']} {model['model']} ({index})"
            kinds.append(_car(name, model["usable_battery_size"], percents, kws))
        return kinds


def _car(name: str, kwh: float, percents: tuple[float, ...], kws: tuple[float, ...]) -> VehicleType:
    curve = tuple((percent / 100, kw) for percent, kw in zip(percents, kws, strict=True))
    return VehicleType(name=name, battery_kwh=kwh, curve=curve)


def _slowest_kw(kind: VehicleType) -> float:
    socs, kws = np.transpose(kind.curve or ())
    ends = np.interp([SOC_ARRIVAL, SOC_DEPARTURE], socs, kws)
    return min(PLUG_KW, *ends, *kws[(socs >= SOC_ARRIVAL) & (socs <= SOC_DEPARTURE)])
