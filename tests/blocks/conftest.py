import pytest

from jaxsched.model.parts import (
    Charger,
    Deadhead,
    Horizon,
    Meter,
    Rules,
    Trip,
    Vehicle,
    VehicleType,
)
from jaxsched.model.scenario import Scenario
from jaxsched.search.blocks import plan_blocks
from jaxsched.search.budget import Budget
from jaxsched.search.incumbent import Incumbent


class Town:
    """Builds small scenarios. A bus holds 100 kWh; a deadhead's km are its minutes and its kWh."""

    def bus_type(self, name="bus", **fields):
        usual = {"battery_kwh": 100, "kwh_per_km": 1, "fixed_cost": 1000, "cost_per_km": 1}
        return VehicleType(name=name, **usual | fields)

    def buses(self, count, name="bus", **fields):
        usual = {"type": "bus", "location": "depot", "soc_start": 1}
        return [Vehicle(name=f"{name}{n}", **usual | fields) for n in range(count)]

    def trip(self, name, depart, kwh=10, origin="depot", destination=None, minutes=60, **fields):
        ends = {"origin": origin, "destination": destination or origin}
        return Trip(name=name, depart=depart, minutes=minutes, energy_kwh=kwh, **ends, **fields)

    def charger(self, location="depot", **fields):
        usual = {"name": f"plug-{location}", "meter": "meter", "max_kw": 60}
        return Charger(location=location, **usual | fields)

    def roads(self, *legs):
        pairs = [(a, b, km) for one, two, km in legs for a, b in ((one, two), (two, one))]
        return [Deadhead(origin=a, destination=b, minutes=km, km=km) for a, b, km in pairs]

    def scenario(self, vehicles, trips, rules=None, **parts):
        usual = {"vehicle_types": [self.bus_type()], "meters": [Meter(name="meter")]}
        horizon = Horizon(start="2026-01-12T00:00", hours=24, step_min=30)
        rules = Rules(**rules or {})
        return Scenario(
            horizon=horizon, rules=rules, vehicles=vehicles, trips=trips, **usual | parts
        )

    def solve(self, scenario, iterations=12, seed=0, start=None):
        found = Incumbent(scenario)
        plan_blocks(found, Budget(gap=1e-6, iterations=iterations), seed, start)
        return found

    def plan(self, *arguments, **parts):
        """Solve a scenario that has a plan."""
        found = self.solve(self.scenario(*arguments, **parts))
        assert found.audit.faults == []
        assert found.lower_bound <= found.cost + 1e-6
        assert not found.notes and not found.proved_infeasible
        return found

    def runner(self, found):
        return {move.trip: move.vehicle for move in found.plan.moves if move.trip}


@pytest.fixture
def town():
    return Town()
