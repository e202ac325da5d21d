"""Small scenarios and plans whose every number can be checked by hand."""

import copy
import csv
import json
import random

from jaxsched.model.itinerary import given_moves
from jaxsched.model.plan import Charge, Move, Plan
from jaxsched.model.result import Result
from jaxsched.model.scenario import Scenario
from jaxsched.search.asap import charge_on_arrival

DAY = "2026-01-12T"
_DEPOT = {
    "format": 1,
    "name": "two buses",
    "horizon": {"start": DAY + "00:00", "timezone": "Europe/Berlin", "hours": 4, "step_min": 60},
    "vehicle_types": [{"name": "bus", "battery_kwh": 100, "soc_min": 0.1, "kwh_per_km": 1}],
    "vehicles": [
        {"name": "a", "type": "bus", "location": "yard", "soc_start": 0.2, "soc_end": 0.3},
        {"name": "b", "type": "bus", "location": "yard", "soc_start": 0.5, "soc_end": 0.7},
    ],
    "chargers": [{"name": "dc", "location": "yard", "meter": "site", "max_kw": 50, "count": 1}],
    "meters": [{"name": "site", "energy_price": [0.1, 0.2, 0.3, 0.4]}],
    "trips": [
        {
            "name": "t",
            "from": "yard",
            "to": "yard",
            "depart": DAY + "01:00",
            "minutes": 90,
            "km": 30,
            "vehicle": "a",
        }
    ],
}
TRIP = Move("a", "t", "yard", "yard", 60, 150)
A, B = Charge("a", "dc", 0, 60, 40), Charge("b", "dc", 60, 120, 20)
PLAN = Plan((TRIP,), (A, B))  # 40 kWh at 0.1 and 20 kWh at 0.2: it costs 8
HOSTILE = '=HYPERLINK("x"),\r\n</script><img src=x onerror="document.title=1"> & {{7*7}} 公交 '


def plain(**changes):
    """The depot's plain form. A mapping changes a table's first row; a list replaces the table."""
    found = copy.deepcopy(_DEPOT)
    for key, change in changes.items():
        if isinstance(change, dict) and key in found:
            (found[key][0] if isinstance(found[key], list) else found[key]).update(change)
        else:
            found[key] = change
    return found


def depot(**changes):
    return Scenario.from_dict(plain(**changes))


def renamed(name):
    """The depot and its plan, with one name for the scenario, a bus, a trip and all else."""
    text = json.dumps(plain())
    for old in ("two buses", "a", "t", "dc", "yard", "site", "bus"):
        text = text.replace(f'"{old}"', json.dumps(name))
    charges = A._replace(vehicle=name, charger=name), B._replace(charger=name)
    plan = Plan((Move(name, name, name, name, 60, 150),), charges)
    return Result(Scenario.from_dict(json.loads(text)), plan)


def varied(seed, vehicles=5):
    """A seeded depot that uses most of the format, charged on arrival against a binding limit."""
    rng = random.Random(seed)
    kind = {
        "soc_max": 0.95,
        "curve": [[0, 30], [0.3, 60], [0.6, 60], [0.6, 40], [1, 8]],
        "wear": [[0, 0], [0.5, 1], [1, 4]],
        "fixed_cost": 7,
        "cost_per_km": 0.2,
        "cost_per_hour": 3,
    }
    fleet = [
        {"name": f"v{at}", "type": "bus", "location": "yard", "soc_end": 0.8}
        | {"soc_start": rng.uniform(0.4, 0.6)}
        for at in range(vehicles)
    ]
    trips = [
        {"name": f"t{at}", "from": "yard", "to": "yard", "vehicle": f"v{at}"}
        | {"depart": f"{DAY}0{rng.randint(1, 3)}:{rng.randint(0, 59):02}:{rng.randint(0, 59):02}"}
        | {"minutes": rng.uniform(5, 90), "km": rng.uniform(5, 25)}
        for at in range(vehicles)
    ]
    meter = {
        "energy_price": [rng.uniform(-0.05, 0.4) for _ in range(48)],
        "export_price": 0.03,
        "base_load_kw": [rng.uniform(-15, 15) for _ in range(48)],
        "limit_kw": 14 * vehicles,
        "demand_charges": [
            {"price_per_kw": 9, "window_min": 40, "billing_days": 30, "rolling": seed % 3 == 0},
            {"price_per_kw": 1, "during": [[DAY + "02:00", DAY + "05:00"]], "peak_so_far_kw": 20},
        ],
    }
    scenario = depot(
        horizon={"hours": 12, "step_min": 15},
        rules={"power": ("constant", "average")[seed % 2], "one_plug_in_per_stay": seed % 4 == 3},
        vehicle_types=kind,
        vehicles=fleet,
        trips=trips,
        chargers={"count": vehicles * 3 // 5, "efficiency": 0.93, "cost_per_hour": 0.1},
        meters=meter,
    )
    return Result(scenario, charge_on_arrival(scenario, given_moves(scenario)))


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    """Everything under a folder, to show that nothing changed."""
    return {
        str(path.relative_to(folder)): path.is_file() and path.read_bytes()
        for path in folder.rglob("*")
    }
