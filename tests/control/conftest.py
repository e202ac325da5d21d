import jax
import numpy as np
import pytest

from jaxsched.model.itinerary import given_moves
from jaxsched.model.plan import Charge, Plan
from jaxsched.model.scenario import Scenario


@pytest.fixture(autouse=True)
def quick_compilation():
    """These days are tiny, so compiling them well would take most of the time."""
    before = jax.config.values["jax_disable_most_optimizations"]
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)


def _yard(**changes):
    """Three buses, a slow and a fast plug, and a day in steps of an hour.

    Every variation has the same shapes, so that each controller compiles once.
    """
    loop = {"from": "yard", "to": "yard", "minutes": 240, "energy_kwh": 40}
    bus = {"type": "bus", "location": "yard", "soc_start": 0.6, "soc_end": 0.6}
    plug = {"location": "yard", "meter": "grid", "count": 1}
    meter = {
        "name": "grid",
        "energy_price": [0.1] * 8 + [0.3] * 8 + [0.1] * 8,
        "base_load_kw": 5,
        "demand_charges": [{"price_per_kw": 30, "window_min": 60, "billing_days": 30}],
    }
    plain = {
        "horizon": {"start": "2026-01-12T00:00", "hours": 24, "step_min": 60},
        "rules": {"power": "average", "one_plug_in_per_stay": True},
        "vehicle_types": [
            {"name": "bus", "battery_kwh": 100, "soc_min": 0.1, "soc_max": 0.95}
            | {"curve": [[0, 60], [0.7, 60], [1, 5]]}
        ],
        "vehicles": [bus | {"name": name} for name in "abc"],
        "chargers": [plug | {"name": "slow", "max_kw": 20}, plug | {"name": "fast", "max_kw": 60}],
        "meters": [meter | changes.pop("meter", {})],
        "trips": [
            loop | {"name": f"{name}1", "vehicle": name, "depart": 60 * hour}
            for name, hour in zip("abc", (8, 10, 12), strict=True)
        ],
    }
    return Scenario.model_validate(plain | changes)


@pytest.fixture(scope="session")
def yard():
    return _yard


@pytest.fixture(scope="session")
def yard_plan():
    """Each bus takes 20 kWh before its trip and 20 after, 10 an hour on the slow plug.

    That costs 120 kWh × 0.1 for energy and 15 kW × 30 / 30 for demand: 27 in all.
    """
    starts = {"a": (0, 16), "b": (2, 18), "c": (4, 20)}
    charges = [
        Charge(name, "slow", 60.0 * hour, 60.0 * hour + 60, 10.0)
        for name, firsts in starts.items()
        for hour in np.ravel([(first, first + 1) for first in firsts]).tolist()
    ]
    return Plan(tuple(given_moves(_yard())), tuple(charges))
