import pytest

import jaxsched


@pytest.fixture(scope="session")
def depot():
    """Makes a depot with a price per hour: buses of 100 kWh, and chargers of 20 kW on one meter."""

    def make(prices, buses=({},), chargers=({},), trips=(), bus=None, meter=None, **rules):
        standing = {"type": "bus", "location": "depot", "soc_start": 0.2, "soc_end": 0.5}
        plug = {"location": "depot", "meter": "grid", "max_kw": 20}
        loop = {"from": "depot", "to": "depot", "minutes": 60, "vehicle": "bus0"}
        tables = ("vehicles", "bus", standing, buses), ("chargers", "plug", plug, chargers)
        plain = {
            key: [{"name": f"{noun}{index}"} | usual | own for index, own in enumerate(rows)]
            for key, noun, usual, rows in (*tables, ("trips", "trip", loop, trips))
        }
        return jaxsched.Scenario(
            horizon={"start": "2026-03-02T00:00", "hours": len(prices), "step_min": 60},
            rules=rules,
            vehicle_types=[{"name": "bus", "battery_kwh": 100, **(bus or {})}],
            meters=[{"name": "grid", "energy_price": prices, **(meter or {})}],
            **plain,
        )

    return make
