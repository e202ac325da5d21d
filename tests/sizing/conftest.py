import pytest

from jaxsched import Scenario


@pytest.fixture
def yard():
    """Four empty 100 kWh vans, each to be filled in the five hours before a trip.

    That is 400 kWh, so 80 kW: four slow plugs of 20 kW, or one fast plug of 100 kW.
    """

    def build(slow=4, fast=1, **changes):
        names = ["a", "b", "c", "d"]
        trip = {"from": "yard", "to": "yard", "depart": "2026-01-12T05:00", "minutes": 60}
        plug = {"location": "yard", "meter": "site"}
        plain = {
            "horizon": {"start": "2026-01-12T00:00", "hours": 6, "step_min": 60},
            "vehicle_types": [{"name": "van", "battery_kwh": 100}],
            "vehicles": [
                {"name": name, "type": "van", "location": "yard", "soc_start": 0} for name in names
            ],
            "trips": [trip | {"name": n, "vehicle": n, "energy_kwh": 100} for n in names],
            "chargers": [
                plug | {"name": "slow", "max_kw": 20, "count": slow},
                plug | {"name": "fast", "max_kw": 100, "count": fast},
            ],
            "meters": [
                {"name": "site", "base_load_kw": 7, "energy_price": [0.1, 0.1, 0.5, 0.5, 0.5, 0.5]}
            ],
        }
        return Scenario.from_dict(plain | changes)

    return build
