import numpy as np
import pytest

from jaxsched import Scenario


def _yard(
    prices=(3, 1, 2, 4),
    vehicles=({"soc_start": 0.2, "soc_end": 0.5},),
    kind=None,
    chargers=({},),
    meter=None,
    trips=(),
    step_min=60,
    **rest,
):
    """100 kWh batteries and 20 kW chargers in one yard, with a price per step."""
    plug = {"location": "yard", "meter": "grid", "max_kw": 20}
    loop = {"from": "yard", "to": "yard", "minutes": step_min}
    hours = len(prices) * step_min / 60
    return Scenario.model_validate(
        {
            "horizon": {"start": "2026-03-02T00:00", "hours": hours, "step_min": step_min},
            "vehicle_types": [{"name": "bus", "battery_kwh": 100} | (kind or {})],
            "vehicles": [
                {"name": f"v{i}", "type": "bus", "location": "yard"} | vehicle
                for i, vehicle in enumerate(vehicles)
            ],
            "chargers": [plug | {"name": f"c{i}"} | own for i, own in enumerate(chargers)],
            "meters": [{"name": "grid", "energy_price": list(prices)} | (meter or {})],
            "trips": [loop | {"name": f"t{i}"} | trip for i, trip in enumerate(trips)],
        }
        | rest
    )


def _random_yard(seed, depot):
    """A concave curve and a grid limit; a depot adds trips, scarce plugs and a demand charge."""
    rng = np.random.default_rng(seed)
    curve = [[0, rng.uniform(25, 40)], [rng.uniform(0.3, 0.6), 40], [1, rng.uniform(0, 10)]]
    vehicles = [
        {"soc_start": rng.uniform(0.3, 0.5), "soc_end": rng.uniform(0.55, 0.75)} for _ in range(3)
    ]
    meter = {"limit_kw": 75, "base_load_kw": rng.uniform(-8, 10, 10).tolist(), "export_price": 0.05}
    rules = {"power": ("constant", "average")[seed % 2], "one_plug_in_per_stay": seed % 4 < 2}
    chargers, trips = [{"max_kw": 45, "efficiency": 0.9}], []
    if depot:
        meter["demand_charges"] = [{"price_per_kw": 0.1, "window_min": 60, "rolling": True}]
        chargers = [chargers[0] | {"count": 1}, {"max_kw": 15, "count": 1}]
        trips = [
            {"vehicle": f"v{i}", "depart": 30 * int(rng.integers(1, 6)), "energy_kwh": 15}
            for i in range(3)
        ]
    prices = rng.uniform(0.1, 0.4, 10).tolist()
    return _yard(prices, vehicles, {"curve": curve}, chargers, meter, trips, 30, rules=rules)


@pytest.fixture(scope="session")
def yard():
    return _yard


@pytest.fixture(scope="session")
def random_yard():
    return _random_yard
