"""Given blocks: the bound on their charging, and the detours that the tariffs pay for."""

import math

import numpy as np
import pytest

import jaxsched
from benchmarks.fuzz import scenarios
from benchmarks.fuzz.trial import Trial
from jaxsched.model.audit import audit
from jaxsched.model.parts import DemandCharge, Meter, Rules
from jaxsched.search.blocks import first_moves
from jaxsched.search.blocks.detours import rerouted
from jaxsched.search.blocks.dispatch import dispatch
from jaxsched.search.blocks.gaps import Gaps
from jaxsched.search.blocks.problem import Problem
from jaxsched.search.blocks.relaxed import Relaxed
from jaxsched.search.blocks.stopovers import stopovers
from jaxsched.search.budget import Budget


def split_shift(town, meter, km_cost=0.0, vehicle="bus0", **second):
    """A full bus runs 30 kWh at 06:00 and at 16:00, 5 km from its depot, and ends full."""
    kind = town.bus_type(fixed_cost=0, cost_per_km=km_cost)
    trips = [
        town.trip("am", 360, 30, "square", vehicle=vehicle),
        town.trip("pm", 960, 30, "square", vehicle=vehicle, **second),
    ]
    return town.scenario(
        town.buses(1, soc_end=1),
        trips,
        vehicle_types=[kind],
        chargers=[town.charger()],
        meters=[Meter(name="meter", **meter)],
        deadheads=town.roads(("depot", "square", 5)),
    )


def given_bound(scenario):
    problem = Problem(scenario)
    return stopovers(problem, Gaps.given(problem), Budget()).bound


CHEAP_AT_NOON = {"energy_price": [0.1 if 20 <= step < 28 else 0.5 for step in range(48)]}


@pytest.mark.parametrize(
    ("km_cost", "second", "cost", "deadheads"),
    [
        (0.0, {}, 40 * 0.1 + 40 * 0.5, 4),  # the detour takes 10 kWh, and 40 are bought cheaply
        (1.0, {}, 44, 4),  # 24 + 20 km, against 35 + 10 km
        (2.0, {}, 70 * 0.5 + 20, 2),
        (0.0, {"follows": "am"}, 70 * 0.5, 2),
    ],
)
@pytest.mark.parametrize("vehicle", ["bus0", None])
def test_a_detour_is_made_where_the_tariff_pays(town, vehicle, km_cost, second, cost, deadheads):
    found = town.solve(split_shift(town, CHEAP_AT_NOON, km_cost, vehicle, **second))
    assert found.cost == pytest.approx(cost, abs=0.01)
    assert sum(move.trip is None for move in found.plan.moves) == deadheads
    assert found.lower_bound <= found.cost


def test_a_fleet_that_is_short_of_time_still_makes_the_detour(town, monkeypatch):
    monkeypatch.setattr("jaxsched.search.blocks.planner._CHARGING_S", math.inf)
    found = jaxsched.solve(split_shift(town, CHEAP_AT_NOON, vehicle=None), time_limit=60)
    assert found.cost == pytest.approx(24, abs=0.01)


def test_new_ways_come_in_order_and_wait_at_the_charger(town):
    problem = Problem(split_shift(town, CHEAP_AT_NOON))
    depot = problem.roads.index["depot"]
    moves = rerouted(problem, first_moves(problem.scenario, Budget()), np.array([-1, depot, depot]))
    assert [move.depart for move in moves] == [355, 360, 420, 955, 960, 1020]
    assert audit(problem.scenario, dispatch(problem, moves, Budget()).plan).feasible
    assert rerouted(problem, moves, np.array([-1, depot, depot])) is None


@pytest.mark.parametrize(("layover", "cost"), [(530, 24), (531, 35)])
def test_a_detour_leaves_the_layover(town, layover, cost):
    scenario = split_shift(town, CHEAP_AT_NOON, vehicle=None)
    found = town.solve(scenario.replace(rules=Rules(min_layover_min=layover)))
    assert found.cost == pytest.approx(cost, abs=0.01)


@pytest.mark.parametrize(
    ("meter", "second", "bound"),
    [
        (CHEAP_AT_NOON, {"follows": "am"}, 35),
        ({"energy_price": 0.2}, {}, 14),
        # The bus is home at 17:05, so 70 kWh are spread over 14 windows.
        ({"demand_charges": [DemandCharge(price_per_kw=1, window_min=30)]}, {"follows": "am"}, 10),
        ({"limit_kw": 1}, {}, math.inf),
    ],
)
def test_the_bound_by_hand(town, meter, second, bound):
    found = given_bound(split_shift(town, meter, **second))
    assert found == pytest.approx(bound, abs=0.01) and found <= bound


@pytest.mark.parametrize("changes", [{"vehicle": None}, {"earliest": 200}])
def test_there_is_no_bound_unless_the_blocks_and_their_order_are_given(town, changes):
    scenario = split_shift(town, CHEAP_AT_NOON, **changes)
    assert given_bound(scenario) == -math.inf


def test_the_flow_pays_for_the_energy_of_its_deadheads(town):
    relaxed = Relaxed(Problem(split_shift(town, {"energy_price": 0.2}, vehicle=None)))
    pooled = relaxed.charging_bound(Budget())
    assert pooled.bound == pytest.approx(60 * 0.2, abs=0.01)
    assert relaxed.flow_bound(Budget(), pooled.per_kwh) == pytest.approx(10 * 0.2)


def test_a_full_fleet_has_no_room_for_cheap_energy(town):
    night = {"energy_price": [0.1 if step < 8 else 0.5 for step in range(48)]}
    relaxed = Relaxed(Problem(split_shift(town, night, vehicle=None)))
    assert relaxed.charging_bound(Budget()).bound == pytest.approx(60 * 0.5, abs=0.01)


@pytest.mark.parametrize("seed", range(12))
def test_no_plan_of_random_blocks_undercuts_the_bound(seed):
    trial = Trial(scenario := scenarios.FAMILIES["routed-blocks"](seed))
    trial.search(tries=3)
    if math.isfinite(fleet := Relaxed(Problem(scenario)).quick_bound()):
        trial.bounds["stopovers"] = fleet + given_bound(scenario)
    assert trial.findings() == []
