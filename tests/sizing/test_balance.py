import math
import random
from threading import Event

import pytest

import jaxsched
from jaxsched.model.itinerary import given_moves
from jaxsched.model.parts import Deadhead
from jaxsched.search.asap import charge_on_arrival
from jaxsched.studies.sizing.axes import Chargers, Connection
from jaxsched.studies.sizing.balance import Balance


def least(axes, point, axis=0):
    return Balance(axes).least(point, axis, math.inf, Event())


def unassigned(scenario):
    return scenario.replace(trips=[trip.replace(vehicle=None) for trip in scenario.trips])


@pytest.mark.parametrize("pooled", [False, True])
def test_the_balance_of_a_hand_worked_yard(yard, pooled):
    scenario = unassigned(yard()) if pooled else yard()
    chargers = Chargers.of(scenario, None)
    assert least(chargers, (0, 0)) == 4
    assert least(chargers, (0, 1)) == 0
    assert least(chargers, (3, 0), axis=1) == 1
    assert least(Connection.of(scenario, None, 1), (0,)) == 87


def test_slow_plugs_cannot_make_up_for_a_short_stay(yard):
    scenario = yard()
    early = scenario.replace(trips=[scenario.trips[0].replace(depart=120), *scenario.trips[1:]])
    assert least(Chargers.of(early, None), (0, 0)) == math.inf


def test_a_charger_counts_where_deadheads_reach_it_in_time(yard):
    scenario = yard()
    away = scenario.replace(chargers=[c.replace(location="hub") for c in scenario.chargers])
    assert least(Chargers.of(away, None), (0, 0), axis=1) == math.inf
    roads = [
        Deadhead(origin=a, destination=b, minutes=minutes, km=0)
        for a, b, minutes in [("yard", "gate", 0), ("gate", "hub", 60), ("hub", "yard", 120)]
    ]
    assert least(Chargers.of(away.replace(deadheads=roads), None), (0, 0), axis=1) == 2


@pytest.mark.parametrize("seed", range(20))
def test_the_balance_never_rules_out_a_size_that_has_a_plan(yard, seed):
    pick = random.Random(seed)
    scenario = yard(
        pick.randint(0, 3),
        pick.randint(1, 2),
        horizon={"start": "2026-01-12T00:00", "hours": 6, "step_min": 30},
        rules={"power": pick.choice(["constant", "average"])},
        vehicle_types=[{"name": "van", "battery_kwh": 100, "curve": [[0.5, 90], [1, 20]]}],
        meters=[{"name": "site", "base_load_kw": pick.choice([-20, 10]), "limit_kw": 130}],
    )
    trips = [
        trip.replace(name=f"{trip.name}{n}", depart=depart, minutes=9, energy_kwh=8)
        for trip in scenario.trips
        for n, depart in enumerate(pick.sample(range(40, 340, 13), 6))
    ]
    scenario = scenario.replace(
        trips=trips,
        vehicles=[vehicle.replace(soc_start=0.5, soc_end=1) for vehicle in scenario.vehicles],
        chargers=[charger.replace(efficiency=0.9) for charger in scenario.chargers],
    )
    plan = charge_on_arrival(scenario, given_moves(scenario))
    # Ask of each van exactly what this plan gives it, so that the balance has little slack.
    gains = {v.name: sum(c[-1] for c in plan.charges if c[0] == v.name) for v in scenario.vehicles}
    ends = [v.replace(soc_end=min(1, (2 + gains[v.name]) / 100)) for v in scenario.vehicles]
    scenario = scenario.replace(vehicles=ends)
    for variant in (scenario, unassigned(scenario)):
        for axes in (Chargers.of(variant, None), Connection.of(variant, None, 1)):
            needed = axes.needed_by(plan)
            assert jaxsched.audit(axes.scenario_at(needed), plan).feasible
            assert all(least(axes, needed, axis) <= n for axis, n in enumerate(needed))
