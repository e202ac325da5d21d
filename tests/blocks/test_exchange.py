from jaxsched import Move, Scenario
from jaxsched.search.blocks.exchange import exchanged
from jaxsched.search.budget import Budget


def test_the_bus_that_stands_through_the_cheap_hours_takes_the_long_trip():
    """Only the hours 1 to 3 are cheap, and `late` is away for them on a trip of its own."""
    trips = [("own", 0, 240, 10, "late"), ("long", 300, 60, 80, None), ("short", 300, 60, 5, None)]
    scenario = Scenario.from_dict(
        {
            "horizon": {"start": "2026-01-12T00:00", "hours": 8, "step_min": 60},
            "vehicle_types": [{"name": "bus", "battery_kwh": 100}],
            "vehicles": [
                {"name": name, "type": "bus", "location": "hub", "soc_start": 0.2}
                for name in ("early", "late")
            ],
            "meters": [{"name": "grid", "energy_price": [9, 1, 1, 9, 9, 9, 9, 9]}],
            "chargers": [{"name": "plug", "location": "hub", "meter": "grid", "max_kw": 100}],
            "trips": [
                {"name": name, "from": "hub", "to": "hub", "minutes": minutes, "energy_kwh": kwh}
                | {"depart": f"2026-01-12T{depart // 60:02}:00", "vehicle": vehicle}
                for name, depart, minutes, kwh, vehicle in trips
            ],
        }
    )
    drivers = {"own": "late", "long": "late", "short": "early"}
    moves = [Move(drivers[t[0]], t[0], "hub", "hub", t[1], t[1] + t[2]) for t in trips]
    found = exchanged(scenario, moves, Budget(iterations=1), seed=0)
    assert {move.trip: move.vehicle for move in found} == {
        "own": "late",
        "long": "early",
        "short": "late",
    }
