import pytest

from jaxsched.model.itinerary import given_moves
from jaxsched.model.network import Network
from jaxsched.model.scenario import Scenario


def _yard(prices=(0.3, 0.1, 0.2, 0.4), vans=1, one_plug=False, trip=None, **changes):
    """Vans of 40 kWh that must go from 10 to 30 kWh, in steps of an hour, on one 10 kW plug."""
    parts = {
        "kind": {"name": "van", "battery_kwh": 40},
        "charger": {"name": "post", "location": "yard", "meter": "grid", "max_kw": 10, "count": 1},
        "meter": {"name": "grid", "energy_price": list(prices)},
    }
    kind, charger, meter = (own | changes.get(name, {}) for name, own in parts.items())
    van = {"type": "van", "location": "yard", "soc_start": 0.25, "soc_end": 0.75}
    loop = {"name": "loop", "from": "yard", "to": "yard", "vehicle": "van-0"}
    return Scenario.from_dict(
        {
            "format": 1,
            "name": "yard",
            "horizon": {"start": "2026-01-05T00:00:00", "hours": len(prices), "step_min": 60},
            "rules": {"one_plug_in_per_stay": one_plug},
            "vehicle_types": [kind],
            "vehicles": [van | {"name": f"van-{index}"} for index in range(vans)],
            "chargers": [charger],
            "meters": [meter],
            "trips": [loop | trip] if trip else [],
        }
    )


@pytest.fixture(scope="session")
def yard():
    return _yard


@pytest.fixture(scope="session")
def network_of():
    return lambda scenario: Network.of(scenario, given_moves(scenario))
