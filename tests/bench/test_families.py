import json
from itertools import pairwise

import numpy as np
import pytest
from typer import Typer
from typer.testing import CliRunner

import baselines
from baselines import families
from baselines.bench.command import register
from baselines.families.city import BUSES, bus_type
from jaxsched.io.scenario import load
from jaxsched.model.audit import audit
from jaxsched.model.curves import PowerCurve
from jaxsched.model.errors import InputError
from jaxsched.model.itinerary import given_moves
from jaxsched.model.scenario import Scenario
from jaxsched.search.asap import charge_on_arrival

# One depot, one station and two trips; a battery of 50 and two minutes per unit.
WEN = """1 1 2 0 0
0 1440 0 0   0 1440 0 0   100 130 30 20   200 240 40 25
0 4 5 6   4 0 7 8   9 3 0 10   11 2 12 0
50 2"""


def function(*points):
    keys = "lowerBound", "imageLowerBound", "upperBound", "imageUpperBound"
    real = [dict(zip(keys, (*a, *b), strict=True)) for a, b in pairwise(points)]
    return {"segments": [{"lowerBound": "-Infinity"}, *real, {"upperBound": "Infinity"}]}


def klein_instance():
    battery = {"capacity": 40, "initial": 0, "minimum": 0, "maximum": 40}
    tour = {"id": 0, "duration_time": 30, "consumption": 25, "cost": 0}
    tour |= {"earliest_departure_time": 60, "latest_departure_time": 120}
    return {
        "periods": [
            {"begin": 30 * i, "end": 30 * i + 30, "energyPrice": price}
            for i, price in enumerate([3, 2, 1, 9, 9, 9])
        ],
        "chargers": [
            {"id": 0, "capacity": 1, "chargingFunction": function((0, 0), (30, 20), (90, 40))}
        ],
        "param": {"battery": battery | {"wearDensityFunction": function((0, 0), (40, 4))}},
        "tourPlans": {"schedules": [{"vehicleID": 0, "tours": [tour]}]},
    }


def small(family, seed):
    size = {"trips": 40} if family == "city" else {"vehicles": 4}
    return families.generate(family, size | {"seed": seed})


@pytest.mark.parametrize("family", families.FAMILIES)
def test_a_seed_gives_one_instance_that_survives_the_plain_form(family):
    first = small(family, 1)
    assert first == small(family, 1)
    assert first.replace(name="x") != small(family, 2).replace(name="x")
    assert Scenario.from_dict(json.loads(json.dumps(first.to_dict()))) == first


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", ["depot", "terminus", "carpark"])
def test_every_vehicle_manages_with_a_plug_and_the_grid_to_itself(family, seed):
    roomy = {
        "depot": {"slow_per_30": 0, "fast_per_30": 30},
        "terminus": {"kw_per_bus": 300},
        "carpark": {"kw_per_car": 350},
    }[family]
    scenario = families.generate(family, {"vehicles": 6, "seed": seed} | roomy)
    assert audit(scenario, charge_on_arrival(scenario, given_moves(scenario))).faults == []


@pytest.mark.parametrize("seed", range(3))
def test_vans_are_feasible_even_without_windows(seed):
    scenario = families.vans(5, seed, days=1, window=0)
    assert baselines.solve("klein-bp", scenario, gap=np.inf).feasible


@pytest.mark.parametrize("battery", BUSES)
def test_cities_are_feasible_for_every_battery(battery):
    scenario = families.city(150, battery, battery_kwh=battery)
    assert len(scenario.trips) == 150
    assert baselines.solve("olsen", scenario).feasible


def test_wider_windows_contain_narrower_ones():
    narrow, wide = (families.vans(6, 3, window=window).trips for window in (2, 6))
    assert all(
        b.earliest <= a.earliest <= a.latest <= b.latest for a, b in zip(narrow, wide, strict=True)
    )
    assert max(trip.latest - trip.earliest for trip in wide) == 6 * 30


def test_the_flexible_share_frees_trips_and_changes_nothing_else():
    fixed, flexible = (families.depot(8, flexible_share=share) for share in (0, 0.25))
    freed = {a.vehicle for a, b in zip(fixed.trips, flexible.trips, strict=True) if not b.vehicle}
    assert freed == {"bus0", "bus1"}
    assert [trip.depart for trip in fixed.trips] == [trip.depart for trip in flexible.trips]
    assert [charger.count for charger in fixed.chargers] == [3, 2]


@pytest.mark.parametrize(("battery", "minutes"), [(90, 40.5), (300, 81), (500, 97.5)])
def test_city_buses_charge_in_the_times_of_the_papers_table_1(battery, minutes):
    curve = PowerCurve.lowest(battery, [bus_type(battery).curve])
    hours = curve.hours_to_gain(0.2 * battery, 0.6 * battery, "average")
    assert hours * 60 == pytest.approx(minutes, rel=0.01)


def test_car_parks_take_measured_curves_from_the_users_file(tmp_path):
    points = [{"percentage": 0, "power": 60}, {"percentage": 100, "power": 20}]
    car = {"brand": "A", "model": "B", "usable_battery_size": 50}
    guessed = {"charging_curve": points, "is_default_charging_curve": True}
    data = [car | {"dc_charger": dc} for dc in ({"charging_curve": points}, guessed, None)]
    (path := tmp_path / "ev-data.json").write_text(json.dumps({"data": data}))
    [kind] = families.carpark(3, curves=path).vehicle_types
    assert (kind.battery_kwh, kind.curve) == (50, ((0, 60), (1, 20)))


def test_a_klein_file_solves_to_the_cost_worked_by_hand(tmp_path):
    (path := tmp_path / "one.json").write_text(json.dumps(klein_instance()))
    scenario = families.read("klein", path)
    assert (scenario.trips[0].departures(30), scenario.trips[0].minutes) == ([60, 90], 60)
    # The last period, at price 1, takes 10 kWh to 25 kWh: 15 min at 40 kW, then 15 at 20 kW.
    assert baselines.solve("klein-bp", scenario).cost == pytest.approx(10 * 2 + 15 * 1 + 2.5)


def test_a_wen_file_keeps_only_the_deadheads_that_are_in_time(tmp_path):
    (path := tmp_path / "two.txt").write_text(WEN)
    scenario = families.read("wen", path)
    assert scenario.deadhead_between["to0", "from1"].minutes == 10
    assert ("to1", "from0") not in scenario.deadhead_between
    assert (scenario.chargers[0].max_kw, scenario.trips[1].energy_kwh) == (30, 25)


@pytest.mark.parametrize(
    ("form", "text", "cause"),
    [
        ("wen", WEN[:-2], "need 39 numbers, but there are 38"),
        ("wen", "1 1 two", "is not an instance of Wen"),
        ("wen", "", "is not an instance of Wen"),
        ("wen", WEN.replace("50 2", "-5 2"), "battery_kwh"),
        ("klein", "{}", "the key 'periods' is missing"),
        ("klein", "[1, 2", "is not an instance of Klein"),
    ],
)
def test_a_damaged_file_is_named_with_its_cause(tmp_path, form, text, cause):
    (path := tmp_path / "bad").write_text(text)
    with pytest.raises(InputError, match=f"bad: .*{cause}"):
        families.read(form, path)


@pytest.mark.parametrize(
    ("family", "parameters", "cause"),
    [
        ("depo", {}, "did you mean 'depot'"),
        ("depot", {"vehicle": 3}, "did you mean 'vehicles'"),
        ("depot", {"flexible_share": "2"}, "flexible_share must be less than or equal to 1"),
        ("city", {"battery_kwh": "100"}, "90, 300 or 500"),
    ],
)
def test_bad_parameters_are_named(family, parameters, cause):
    with pytest.raises(InputError, match=cause):
        families.generate(family, parameters)


def test_the_commands_write_scenarios_that_load(tmp_path):
    register(app := Typer())
    (source := tmp_path / "two.txt").write_text(WEN)
    out = tmp_path / "out.json"
    for words, expected in (
        (["generate", "vans", "-o", "vehicles=2", "--seed", "5"], families.vans(2, 5)),
        (["convert", "wen", str(source)], families.read("wen", source)),
    ):
        assert CliRunner().invoke(app, [*words, "--out", str(out)]).exit_code == 0
        assert load(out) == expected


@pytest.mark.parametrize(
    ("form", "pattern", "case"),
    [("klein", "exp1-MIP-0-*", "vans-3"), ("wen", "D2_S4_C100_01*", "wen-100")],
)
def test_the_readers_agree_with_an_independent_conversion(shared, form, pattern, case):
    def rounded(scenario):
        text = json.dumps(scenario.to_dict() | {"name": ""})
        return json.loads(text, parse_float=lambda number: round(float(number), 6))

    ours = families.read(form, next((shared / "data" / form).glob(pattern)))
    assert rounded(ours) == rounded(load(shared / "cases" / f"{case}.json"))
