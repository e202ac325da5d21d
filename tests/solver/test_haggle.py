"""The market for plugs that runs in NumPy, and the days that it is made of."""

from dataclasses import replace

import numpy as np
import pytest

import baselines
import jaxsched
from baselines import families
from benchmarks.fuzz import scenarios
from jaxsched.model.itinerary import given_moves
from jaxsched.model.network import Network
from jaxsched.model.rows import to_plan
from jaxsched.model.schedule import short_kwh, within_curves
from jaxsched.search.budget import Budget
from jaxsched.search.days import Days
from jaxsched.search.haggle import haggled, suits
from jaxsched.search.station import Station

WHOLE_CELLS = {"battery_kwh": 63}  # a cell of the grid is one kWh


def network_of(scenario):
    return Network.of(scenario, given_moves(scenario))


def bus(start_kwh, end_kwh):
    return {"soc_start": start_kwh / 63, "soc_end": end_kwh / 63}


def cheapest(scenario, rent=0.0):
    network = network_of(scenario)
    return Days(network).cheapest(np.arange(len(network)), network.site.unused().plugs + rent)


def haggle(network, budget=None):
    return haggled(network, budget or Budget(), np.random.default_rng(0))


@pytest.mark.parametrize(
    ("rent", "kwh"),
    [
        ([0, 0, 0, 0], [0, 20, 0, 10]),
        ([0, 0, 0, 9], [0, 20, 0, 10]),
        ([0, 0, 0, 11], [10, 20, 0, 0]),
    ],
)
def test_a_day_weighs_rent_against_the_price_of_energy(depot, rent, kwh):
    scenario = depot([3, 1, 4, 2], [bus(10, 40)], bus=WHOLE_CELLS)
    assert cheapest(scenario, np.array(rent)).kwh[0] == pytest.approx(kwh)


def test_a_day_buys_nothing_for_the_rounding_of_its_start(depot):
    scenario = depot([1, 2], [bus(10.5, 25)], bus=WHOLE_CELLS)
    assert cheapest(scenario).kwh[0] == pytest.approx([14.5, 0])


def test_wear_puts_charging_off_until_the_battery_is_low(depot):
    """Before the trip, 10 kWh cost 10 and wear 30. After it they cost 20 and wear nothing."""
    trip = {"depart": 60, "energy_kwh": 20}
    worn = WHOLE_CELLS | {"wear": [[0, 0], [30 / 63, 0], [1, 99]]}
    for kind, kwh in (WHOLE_CELLS, [10, 0]), (worn, [0, 10]):
        scenario = depot([1, 9, 2], [bus(30, 20)], trips=[trip], bus=kind)
        assert cheapest(scenario).kwh[0] == pytest.approx(kwh)


@pytest.mark.parametrize(("per_min", "depart"), [(0.1, 120), (1.0, 0)])
def test_a_trip_moves_out_of_the_cheap_hours_if_that_pays(depot, per_min, depart):
    """Each hour of delay lets 20 kWh be bought for 2 less."""
    trip = {"depart": 0, "earliest": 0, "latest": 120, "energy_kwh": 10}
    scenario = depot(
        [1, 1, 3, 3], [bus(10, 40)], trips=[trip | {"shift_cost_per_min": per_min}], bus=WHOLE_CELLS
    )
    assert to_plan(network_of(scenario), cheapest(scenario)).moves[0].depart == depart


def test_a_bus_that_cannot_fill_up_has_no_day(depot):
    assert cheapest(depot([1, 1], [bus(10, 20), bus(10, 51)], bus=WHOLE_CELLS)) is None


def test_every_day_of_a_random_scenario_can_be_driven():
    found = 0
    for seed in range(120):
        network = network_of(scenarios.tiny(seed))
        network = replace(network, site=replace(network.site, one_plug=False))
        rent = np.random.default_rng(seed).random(network.site.unused().plugs.shape)
        if len(network) and (days := Days(network).cheapest(np.arange(len(network)), rent)):
            found += 1
            assert not short_kwh(network, within_curves(network, days).kwh).any(), seed
    assert found > 40


def test_the_only_plug_goes_first_to_the_bus_that_leaves_first(depot):
    trip = {"depart": 60, "energy_kwh": 30, "vehicle": "bus2", "minutes": 120}
    buses = [bus(10, 30), bus(10, 30), bus(10, 0)]
    scenario = depot([1, 50, 90], buses, [{"count": 1}], [trip], WHOLE_CELLS)
    network = network_of(scenario)
    plan = to_plan(network, haggle(network))
    assert [row.vehicle for row in plan.charges if row.start == 0] == ["bus2"]
    assert jaxsched.audit(scenario, plan).feasible


def test_too_few_plugs_or_too_little_time_give_no_schedule(depot):
    network = network_of(depot([1, 2], [bus(10, 30)] * 3, [{"count": 1}], bus=WHOLE_CELLS))
    assert haggle(network) is None
    assert haggle(network.take(np.arange(2))) is not None
    assert haggle(network.take(np.arange(2)), Budget.of(0)) is None


@pytest.mark.parametrize(
    "change",
    [
        {"meter": {"limit_kw": 30}},
        {"one_plug_in_per_stay": True},
        {"chargers": [{"max_kw": 3}]},
        {"chargers": []},
    ],
)
def test_other_fleets_are_left_to_the_market(depot, change):
    assert suits(network_of(depot([1, 2])))
    assert not suits(network_of(depot([1, 2], **change)))


@pytest.mark.parametrize("seed", [10, 11])
def test_vans_come_near_their_optimum_without_a_kernel(monkeypatch, seed):
    monkeypatch.setattr(Station, "floor", lambda _: pytest.fail("a kernel was asked for"))
    scenario = families.vans(10, seed)
    result = jaxsched.solve(scenario, gap=0.1, iterations=5, time_limit=600)
    assert (result.feasible, result.stopped_by) == (True, "gap")
    assert result.cost < 1.02 * baselines.solve("klein-bp", scenario, time_limit=600).lower_bound
