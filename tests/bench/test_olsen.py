import numpy as np
import pytest

import baselines
from baselines import families
from baselines.families.city import bus_type
from baselines.families.common import assemble
from baselines.features import Refusal
from baselines.olsen.charging import Nonlinear
from jaxsched.api.saving import save
from jaxsched.io.scenario import load
from jaxsched.model.curves import PowerCurve


def loops(*trips, buses=3):
    """Trips of (departure, minutes, kWh) from a depot. The battery takes a kWh a minute up to 60
    kWh, and half of that up to 100: 140 minutes from empty."""
    curve = [(0, 60), (0.6, 60), (0.6, 30), (1, 30)]
    return assemble(
        "loops",
        900,
        15,
        rules={"power": "average"},
        vehicle_types=[{"name": "bus", "battery_kwh": 100, "curve": curve, "fixed_cost": 1000}],
        vehicles=[
            {"name": f"b{i}", "type": "bus", "location": "d", "soc_start": 1} for i in range(buses)
        ],
        chargers=[{"name": "c", "location": "d", "meter": "m", "max_kw": 60}],
        meters=[{"name": "m"}],
        trips=[
            {"name": f"t{i}", "from": "d", "to": "d", "depart": at, "minutes": m, "energy_kwh": e}
            for i, (at, m, e) in enumerate(trips)
        ],
    )


@pytest.mark.parametrize(("charging", "buses"), [("nonlinear", 1), ("constant", 2)])
def test_a_constant_charging_time_costs_a_bus(charging, buses):
    # From 40 kWh, a complete charge takes 20 + 80 minutes, and there are 110.
    outcome = baselines.solve("olsen", loops((0, 60, 60), (170, 60, 90)), charging=charging)
    assert (outcome.feasible, outcome.vehicles_used) == (True, buses)


def test_a_linear_charging_time_strands_a_bus_and_says_by_how_much():
    # The 60 minutes that were planned bring 40 kWh up to 80, not to 100.
    scenario = loops((0, 60, 60), (120, 60, 90))
    outcome = baselines.solve("olsen", scenario, charging="linear")
    assert outcome.status == "no_plan"
    assert outcome.figures["shortfall_kwh"] == pytest.approx(10)
    assert outcome.figures["mean_gained_kwh"] == pytest.approx(40)
    assert "10.000 kWh below its minimum" in outcome.shortfalls[0]
    assert baselines.solve("olsen", scenario).vehicles_used == 2


def test_addpc_goes_back_to_the_gap_with_the_greatest_intake():
    # The last trip lacks 15 kWh and has no gap before it. The gaps of 16 and 20 minutes both do.
    scenario = loops((0, 60, 60), (76, 60, 10), (156, 60, 10), (216, 60, 35))
    assert baselines.solve("olsen", scenario).vehicles_used == 2
    outcome = baselines.solve("olsen-partial", scenario)
    assert (outcome.feasible, outcome.vehicles_used) == (True, 1)
    assert (outcome.plan.charges[0].start, outcome.plan.charges[-1].end) == (136, 156)


def test_addpc_inserts_several_charges_where_one_is_too_little():
    scenario = loops((0, 60, 60), (76, 60, 10), (156, 60, 10), (216, 60, 52))
    outcome = baselines.solve("olsen-partial", scenario)
    assert (outcome.feasible, outcome.vehicles_used) == (True, 1)
    assert outcome.figures["charging_stops"] == 2


def test_a_bus_charges_at_an_intermediate_stop():
    scenario = loops((0, 60, 70), (80, 60, 50), buses=1)
    first, second = scenario.trips
    outcome = baselines.solve(
        "olsen", scenario.replace(trips=[first, second.replace(follows="t0")])
    )
    assert outcome.feasible
    assert sum(row.battery_kwh for row in outcome.plan.charges) == pytest.approx(20)


def test_trips_that_cannot_be_run_are_named_and_the_rest_is_planned():
    outcome = baselines.solve("olsen", loops((0, 60, 101), (0, 60, 5), (1, 60, 5), buses=1))
    assert [move.trip for move in outcome.plan.moves] == ["t1"]
    assert outcome.shortfalls[:2] == (
        "trip 't0' is left out: no bus can run it and get home",
        "trip 't2' is left out: every bus is in use",
    )


@pytest.mark.parametrize("points", [bus_type(300).curve, [(0, 50), (0.4, 200), (1, 0)]])
def test_the_scalar_curve_is_the_audits_curve(points):
    curve = PowerCurve.lowest(300, [points])
    scalar, rng = Nonlinear(curve, 0, 300), np.random.default_rng(0)
    assert scalar.full_kwh == 297
    for level, minutes in rng.uniform(0, (290, 60), (50, 2)):
        reach = min(level + curve.gain_kwh(level, minutes / 60, "average"), 297)
        assert scalar.reach(level, minutes) == pytest.approx(reach)
        hours = curve.hours_to_gain(level, 297 - level, "average")
        assert scalar.minutes(level) == pytest.approx(hours * 60)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", ["olsen", "olsen-partial"])
def test_only_linear_times_break_a_rule_and_only_the_battery(method, seed):
    scenario = families.city(200, seed, battery_kwh=90)
    for charging in ("nonlinear", "constant"):
        assert baselines.solve(method, scenario, charging=charging).audit.faults == []
    linear = baselines.solve(method, scenario, charging="linear")
    assert {fault.kind for fault in linear.audit.faults} == {"energy"}
    assert linear.figures["shortfall_kwh"] == pytest.approx(linear.audit.rank[1], abs=0.01)


def test_several_depots_come_close_to_the_published_optimum(shared, referee, tmp_path):
    outcome = baselines.solve("olsen-partial", load(shared / "cases" / "wen-100.json"))
    assert 211_741.03 <= outcome.cost <= 211_741.03 * 1.1
    assert referee(save(outcome, tmp_path, report=False))["feasible"]


def test_what_the_model_lacks_is_refused_by_name():
    with pytest.raises(Refusal) as refused:
        baselines.solve("olsen", families.vans(4))
    assert {"limited plugs", "movable trips", "battery wear"} <= set(refused.value.features)
