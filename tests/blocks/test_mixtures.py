"""Random mixtures of every feature: whatever is planned keeps the rules and respects the bound."""

from itertools import permutations

import numpy as np
import pytest

from jaxsched.model.parts import Deadhead, Meter

PLACES = ["depot", "yard", "a", "b"]


def mixture(town, seed):
    rng = np.random.default_rng(seed)

    def some(chance=0.3, **fields):
        return {name: value for name, value in fields.items() if rng.random() < chance}

    curves = [[(0, 90), (0.6, 90), (1, 0)], [(0, 20), (0.3, 80), (0.7, 80), (0.7, 30), (1, 10)]]
    kinds = [
        town.bus_type(
            name, **some(curve=curves[n], soc_min=0.1, soc_max=0.9, cost_per_hour=20, fixed_cost=0)
        )
        for n, name in enumerate(["bus", "coach"])
    ]
    fleet = []
    for n in range(3):
        usual = some(type="coach", location="yard", soc_start=0.5, soc_end=0.6)
        rare = some(0.15, end_location="a", available_from=100, available_until=1100)
        fleet += town.buses(int(rng.integers(1, 3)), f"group{n}-", **usual, **rare)
    trips = []
    for n in range(rng.integers(3, 10)):
        at, ends = rng.uniform(120, 900), list(map(str, rng.choice(PLACES, 2)))
        tie = some(0.15, vehicle=fleet[n % len(fleet)].name) or some(0.1, types=["bus"])
        window = some(0.2, earliest=at - 70, latest=at + 70, shift_cost_per_min=0.1)
        trips.append(town.trip(f"t{n}", at, rng.uniform(5, 50), *ends, **tie, **window))
        if rng.random() < 0.2:
            trips.append(
                town.trip(
                    f"u{n}", at + 85, 30, ends[1], "a", follows=f"t{n}", **some(latest=at + 150)
                )
            )
    chargers = [
        town.charger(
            place,
            name=f"plug{n}",
            max_kw=rng.choice([30, 120]),
            **some(count=1, min_kw=15, efficiency=0.9, open=[(0, 415), (500, 1300)]),
            **some(0.1, types=["bus"]),
        )
        for n, place in enumerate(["depot", "yard", str(rng.choice(PLACES))])
    ]
    roads = [
        Deadhead(origin=a, destination=b, minutes=rng.integers(0, 30), km=rng.uniform(0, 15))
        for a, b in permutations(PLACES, 2)
        if rng.random() < 0.8
    ]
    rules = some(0.4, power="average", one_plug_in_per_stay=True, min_layover_min=7)
    meters = [Meter(name="meter", **some(limit_kw=50))]
    parts = {"vehicle_types": kinds, "chargers": chargers, "deadheads": roads, "meters": meters}
    return town.scenario(fleet, trips, rules, **parts)


@pytest.mark.parametrize("seed", range(16))
def test_a_mixture(town, seed):
    found = town.solve(mixture(town, seed), iterations=6)
    if found.audit.feasible:
        assert found.lower_bound <= found.cost + 1e-6
        assert not found.proved_infeasible
    elif not found.proved_infeasible:
        assert {fault.kind for fault in found.audit.faults} <= {"trip", "energy"}
    for fault in found.audit.faults:
        assert fault.kind != "trip" or f"'{fault.subject}'" in " ".join(found.notes)
