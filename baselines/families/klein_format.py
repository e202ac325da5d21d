"""Klein and Schiffer's instance files: JSON in minutes and kWh."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from baselines.families.common import assemble, reading, stepped_curve
from jaxsched.model.errors import InputError
from jaxsched.model.scenario import Scenario


def read_klein(path: Path) -> Scenario:
    with reading(path, "an instance of Klein and Schiffer") as text:
        return _scenario(path.stem, json.loads(text))


def _scenario(name: str, data: dict[str, Any]) -> Scenario:
    periods, battery = data["periods"], data["param"]["battery"]
    step, size = periods[0]["end"] - periods[0]["begin"], battery["capacity"]
    for index, period in enumerate(periods):
        if (period["begin"], period["end"]) != (index * step, (index + 1) * step):
            raise InputError(f"periods[{index}]: periods must be equal and start at minute 0")
    levels, wear = _corners(battery["wearDensityFunction"])
    kind = {
        "name": "van",
        "battery_kwh": size,
        "soc_min": battery["minimum"] / size,
        "soc_max": battery["maximum"] / size,
        "wear": list(zip(_socs(levels, size).tolist(), wear.tolist(), strict=True)),
    }
    chargers = []
    for charger in data["chargers"]:
        minutes, levels = _corners(charger["chargingFunction"])
        place = {"name": f"c{charger['id']}", "location": "depot", "meter": "meter"}
        curve = stepped_curve(minutes, _socs(levels, size), size)
        chargers.append(place | curve | {"count": charger["capacity"]})
    vehicles, trips = [], []
    for schedule in data["tourPlans"]["schedules"]:
        number = schedule["vehicleID"]
        van = {"name": f"van{number}", "type": "van", "location": "depot"}
        vehicles.append(van | {"soc_start": battery["initial"] / size})
        for index, tour in enumerate(schedule["tours"]):
            if tour.get("cost"):
                raise InputError(f"tour {tour['id']}: a cost per tour cannot be converted")
            # Their latest departure is the end of the last period in which the tour may leave,
            # and the period of the departure is blocked too.
            trips.append(
                {
                    "name": f"t{number}-{index}",
                    "vehicle": van["name"],
                    "from": "depot",
                    "to": "depot",
                    "depart": tour["earliest_departure_time"],
                    "earliest": tour["earliest_departure_time"],
                    "latest": tour["latest_departure_time"] - step,
                    "minutes": tour["duration_time"] + step,
                    "energy_kwh": tour["consumption"],
                }
            )
    return assemble(
        name,
        len(periods) * step,
        step,
        rules={"power": "average"},
        vehicle_types=[kind],
        vehicles=vehicles,
        chargers=chargers,
        meters=[{"name": "meter", "energy_price": [period["energyPrice"] for period in periods]}],
        trips=trips,
    )


def _corners(function: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last segment of a function are sentinels."""
    segments = function["segments"][1:-1]
    points = [(segments[0]["lowerBound"], segments[0]["imageLowerBound"])]
    points += [(segment["upperBound"], segment["imageUpperBound"]) for segment in segments]
    x, y = np.array(points, float).T
    if not (np.diff(x) > 0).all():
        raise InputError("the segments of a function must be in rising order")
    return x, y


def _socs(levels: np.ndarray, size: float) -> np.ndarray:
    """Shares of the battery; the files overshoot a full one by rounding errors."""
    return np.where(np.isclose(levels, size, rtol=1e-9), 1.0, levels / size)
