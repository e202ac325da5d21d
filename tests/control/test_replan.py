import numpy as np
import pytest

from jaxsched.api.replanning import replan, replugged, rest_of
from jaxsched.api.saving import save
from jaxsched.control.replanning import changed_kwh
from jaxsched.io.present import read_present
from jaxsched.model.errors import InputError
from jaxsched.model.present import Present
from jaxsched.model.result import Result


@pytest.fixture
def last(yard, yard_plan):
    return Result(yard(), yard_plan)


def repaired(last, present):
    result = replan(last, present, time_limit=0)
    assert replugged(rest_of(last, present), result.plan) == []
    return result


def energy(result, name):
    return sum(row.battery_kwh for row in result.plan.charges if row.vehicle == name)


@pytest.mark.parametrize("minute", [150, 600, 1000])
def test_a_day_that_goes_to_plan_changes_nothing(last, minute):
    present = Present(minute, peak_kw={"grid": (15,)})
    result = repaired(last, present)
    assert result.feasible
    assert changed_kwh(rest_of(last, present), result.plan) == pytest.approx(0, abs=1e-4)
    assert result.audit.cost["demand"] == pytest.approx(15)


def test_an_emptier_bus_gets_the_difference_under_the_same_peak(last):
    present = Present(600, soc={"a": 0.53})  # half-way through its trip, where 0.6 was planned
    result = repaired(last, present)
    assert result.feasible
    assert [energy(result, name) for name in "abc"] == pytest.approx([27, 20, 20])
    assert result.audit.cost["demand"] == pytest.approx(15)
    assert changed_kwh(rest_of(last, present), result.plan) == pytest.approx(7)


def test_a_delay_moves_the_arrival(last):
    result = repaired(last, Present(900, delay_min={"c": 45}))
    (move,) = result.plan.moves
    assert (move.depart, move.arrive) == (900, 1005)
    assert result.scenario.trip_named["c1"].energy_kwh == pytest.approx(40 * 105 / 240)
    assert result.feasible


def test_a_dead_charger_is_left_alone(last):
    result = repaired(last, Present(990, plugs={"slow": 0}))  # a is on it
    assert result.feasible
    assert {row.charger for row in result.plan.charges} == {"fast"}
    assert [energy(result, name) for name in "abc"] == pytest.approx([15, 20, 20])


def test_the_one_plug_in_of_a_stay_is_carried_over(last):
    result = repaired(last, Present(990, plugged={"a": "fast"}))
    rows = [row for row in result.plan.charges if row.vehicle == "a"]
    assert result.feasible and rows[0].start == 990 and {row.charger for row in rows} == {"fast"}
    finished = repaired(last, Present(990, plugged={"a": None}, done={"a": True}))
    assert finished.status == "no_plan" and "ends 15.000 kWh short" in finished.shortfalls[0]


def test_a_higher_peak_so_far_is_used(yard, yard_plan):
    late = Present(1320, soc={"c": 0.2}, plugged={"c": "fast"}, peak_kw={"grid": (80,)})
    result = repaired(Result(yard(), yard_plan), late)
    assert result.feasible and result.audit.cost["demand"] == pytest.approx(80)


@pytest.mark.parametrize("power", ["average", "constant"])
@pytest.mark.parametrize("min_kw", [0, 8])
def test_a_chain_of_replans_passes_the_audit(yard, yard_plan, power, min_kw):
    rng = np.random.default_rng(min_kw)
    scenario = yard(
        rules={"power": power, "one_plug_in_per_stay": True},
        chargers=[charger.replace(min_kw=min_kw) for charger in yard().chargers],
        meter={"limit_kw": 45},
    )
    result = Result(scenario, yard_plan)
    for minute in (95, 500, 745, 930):
        vehicles = rest_of(result, Present(minute)).scenario.vehicles
        soc = {vehicle.name: vehicle.soc_start - rng.uniform(0, 0.05) for vehicle in vehicles}
        result = repaired(result, Present(minute, soc=soc))
        assert result.shortfalls == ()


def test_the_referee_accepts_a_replan(last, referee, tmp_path):
    present = Present(615, soc={"a": 0.4}, delay_min={"b": 7}, plugs={"slow": 0})
    result = repaired(last, present)
    verdict = referee(save(result, tmp_path, report=False))
    assert verdict["feasible"]
    assert verdict["cost"]["total"] == pytest.approx(result.cost)


def test_a_state_table_is_read(yard, tmp_path):
    path = tmp_path / "now.csv"
    path.write_text(
        "time,vehicle,soc,charger,delay_min,plugs,peak_kw\n"
        "10:15,a,53%,,12,,\n,c,0.8,fast,,,\n,,,slow,,0,\n,,,,,,22.5\n"
    )
    assert read_present(path, yard()) == Present(
        615,
        soc={"a": 0.53, "c": 0.8},
        plugged={"a": None, "c": "fast"},
        delay_min={"a": 12},
        plugs={"slow": 0},
        peak_kw={"grid": (22.5,)},
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("time,vehicle,soc\n10:00,a,0.5\n10:00,d,0.5", "3.*no vehicle is named 'd'"),
        ("time,vehicle,soc\n10:00,a,53", "did you mean 53%"),
        ("time,vehicle,soc\n10:00,a,0.5\n11:00,b,0.5", "the time is given twice"),
        ("time,vehicle,soc\n10:00,,0.5", "soc needs a vehicle"),
        ("vehicle,soc\na,0.5", "has no time"),
        ("time,vehicle\n2026-01-14T10:00,a", "outside the horizon"),
        ("time,charger,plugs\n10:00,slow,-1", "whole number"),
        ("time,vehicle,charger\n10:00,a,slow", "give its delay_min"),
        ("time,peak_kw\n10:00,5|6", "give one peak, or one for each"),
    ],
)
def test_a_bad_table_is_named(last, tmp_path, table, message):
    (tmp_path / "now.csv").write_text(table)
    with pytest.raises(InputError, match=message):
        replan(last, tmp_path / "now.csv")


def test_a_fleet_repaired_in_groups_keeps_the_shared_limit(yard, yard_plan, monkeypatch):
    monkeypatch.setattr("jaxsched.control.replanning._GROUP_CELLS", 8)
    present = Present(960, soc={"a": 0.25, "b": 0.25, "c": 0.25})
    result = repaired(Result(yard(meter={"limit_kw": 25}), yard_plan), present)
    assert result.feasible
    assert [energy(result, name) for name in "abc"] == pytest.approx([35, 35, 35])
