import copy
import json
import subprocess
import sys
from pathlib import Path

import pytest

from jaxsched import Scenario
from jaxsched.io.friendly.context import Context
from jaxsched.io.friendly.resolving import resolve_friendly
from jaxsched.io.scenario import load, resolve

FROZEN = Path(__file__).parents[1] / "model" / "format-1.json"
SHORT = """\
horizon: {start: 2026-01-12 04:00, timezone: Europe/Berlin, hours: 24, step_min: 360}
vehicle_type: {battery_kwh: 300, soc_min: 15%, kwh_per_km: 1.2}
vehicles: {name: bus, count: 2, soc_start: 57%}
chargers: {max_kw: 0.15 MW, efficiency: 95%}
meter:
  energy_price: {default: 0.1, 16:00-19:00: 0.3}
  demand_charges: 12
trips:
  - {vehicle: bus-1, depart: 6:30, arrive: 08:00, km: 30}
  - {vehicle: bus-2, depart: 23:30, arrive: 25:10, km: 40}
"""


def test_the_friendly_form_equals_the_plain_one(desk):
    here, loop = {"type": "vehicle", "location": "depot"}, {"from": "depot", "to": "depot"}
    first = {"name": "trip-1", "vehicle": "bus-1", "depart": "2026-01-12T06:30", "minutes": 90}
    second = {"name": "trip-2", "vehicle": "bus-2", "depart": "2026-01-12T23:30", "minutes": 100}
    charger = {"name": "charger", "location": "depot", "meter": "grid"}
    horizon = {"start": "2026-01-12T04:00", "timezone": "Europe/Berlin"}
    meter = {"name": "grid", "energy_price": [0.1, 0.1, 0.2, 0.1]}
    kind = {"name": "vehicle", "battery_kwh": 300}
    plain = {
        "horizon": horizon | {"hours": 24, "step_min": 360},
        "vehicle_types": [kind | {"soc_min": 0.15, "kwh_per_km": 1.2}],
        "vehicles": [{"name": f"bus-{n}", "soc_start": 0.57} | here for n in (1, 2)],
        "chargers": [charger | {"max_kw": 150, "efficiency": 0.95}],
        "meters": [meter | {"demand_charges": [{"price_per_kw": 12}]}],
        "trips": [first | loop | {"km": 30}, second | loop | {"km": 40}],
    }
    assert desk.load(SHORT) == Scenario.from_dict(plain)
    assert desk.notes == ""


def test_the_friendly_reader_leaves_the_plain_form_and_its_document_alone():
    plain = json.loads(FROZEN.read_text())
    before = copy.deepcopy(plain)
    assert resolve_friendly(plain, Context(Path())) == Scenario.from_dict(plain)
    assert plain == before


@pytest.mark.parametrize("table", ["vehicles", "trips", "deadheads", "chargers", "vehicle_types"])
def test_any_table_of_the_plain_form_may_be_a_file(desk, table):
    plain = json.loads(FROZEN.read_text())

    def cell(value):
        if isinstance(value, list) and isinstance(value[0], list):
            between = " - " if isinstance(value[0][0], str) else " "
            return " | ".join(between.join(map(str, pair)) for pair in value)
        return "|".join(value) if isinstance(value, list) else str(value)

    columns = list({key: None for row in plain[table] for key in row})
    rows = [columns] + [[cell(row.get(key, "")) for key in columns] for row in plain[table]]
    name = desk.write("table.csv", "\n".join(map(",".join, rows)))
    assert resolve(plain | {table: name}, desk.folder) == Scenario.from_dict(plain)


def test_the_plain_form_needs_neither_pandas_nor_yaml():
    code = "import sys, jaxsched; jaxsched.load(sys.argv[1]); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code, FROZEN], capture_output=True, check=True)
    assert not {"pandas", "jax", "ruamel.yaml"} & set(run.stdout.decode().split())


def test_a_folder_stands_for_its_scenario(desk):
    assert desk.load(SHORT) == load(desk.folder)


@pytest.mark.parametrize(
    ("vehicles", "used", "names"),
    [
        ([{"name": "e", "count": 10}], [], ["e-01", "e-02"]),
        ([{"name": "e", "count": 10}], ["e-1", "e2"], ["e-1", "e2"]),
        ([{"count": 2}], ["north", "south"], ["north", "south"]),
        ([{"count": 1}, {"count": 1}], [], ["bus-1", "bus-2"]),
        ([{"name": "e", "count": 1}, {"name": "f"}], ["e"], ["e", "f"]),
    ],
)
def test_counted_vehicles_are_numbered_as_the_trips_spell_them(desk, vehicles, used, names):
    trips = [{"vehicle": name, "depart": "08:00", "minutes": 5, "km": 1} for name in used]
    scenario = desk.resolve(vehicles=[v | {"soc_start": 1} for v in vehicles], trips=trips)
    assert [vehicle.name for vehicle in scenario.vehicles][:2] == names


def test_a_spreadsheet_of_buses_may_give_their_batteries(desk):
    buses = "Bus,Battery (kWh),SoC (%)\n007,300,80\n1.10,420,55\nNA,420,90\n"
    chargers = [{"max_kw": 50, "types": "bus"}]
    scenario = desk.resolve(vehicles=desk.write("buses.csv", buses), chargers=chargers)
    found = [
        (v.name, scenario.type_named[v.type].battery_kwh, v.soc_start) for v in scenario.vehicles
    ]
    assert found == [("007", 300, 0.8), ("1.10", 420, 0.55), ("NA", 420, 0.9)]
    assert [kind.kwh_per_km for kind in scenario.vehicle_types] == [1, 1]
    assert all(scenario.chargers[0].fits(vehicle.type) for vehicle in scenario.vehicles)
    untyped = desk.resolve(vehicles="buses.csv", vehicle_types=None)
    assert [kind.battery_kwh for kind in untyped.vehicle_types] == [300, 420]


def test_fields_beside_a_file_fill_its_blanks(desk):
    file = desk.write("v.csv", "name,soc_start\na,\nb,0.2\n")
    scenario = desk.resolve(vehicles={"file": file, "soc_start": "90%"})
    assert [vehicle.soc_start for vehicle in scenario.vehicles] == [0.9, 0.2]


def test_times_of_day_follow_an_overnight_horizon(desk):
    scenario = desk.resolve(
        horizon={"start": "2026-01-12 18:00", "end": "08:00"},
        vehicles=[{"soc_start": 1, "available_from": "19:00", "available_until": "6:30 am"}],
        trips=[
            {"depart": "23:30", "arrive": "00:15", "latest": "00:30", "km": 1},
            {"depart": "00:30", "minutes": "1:30", "earliest": "23:30", "km": 1},
        ],
    )
    late, early = scenario.trips
    assert scenario.clock.steps == 14
    assert scenario.vehicles[0].window(scenario.clock) == (60, 750)
    assert (late.depart, late.minutes, late.latest) == (330, 45, 390)
    assert (early.depart, early.minutes, early.earliest) == (390, 90, 330)


@pytest.mark.parametrize(
    ("start", "stay", "window"),
    [
        ("2026-01-12 05:00", ("04:00", "12:00"), (-60, 420)),
        ("2026-01-12 05:00", ("20:00", "05:00"), (900, 1440)),
        ("2026-01-12 05:00", ("05:00", "05:00"), (0, 1440)),
        ("2026-01-12 00:00", ("20:00", "06:00"), (1200, 1440)),
    ],
)
def test_a_stay_is_never_turned_inside_out(desk, start, stay, window):
    vehicle = {"soc_start": 1, "available_from": stay[0], "available_until": stay[1]}
    scenario = desk.resolve(horizon={"start": start}, vehicles=[vehicle])
    assert scenario.vehicles[0].window(scenario.clock) == window


def test_times_of_day_keep_to_the_wall_clock_when_it_changes(desk):
    trips = [{"depart": "01:30", "arrive": "03:30", "km": 1}]
    price = {"default": 0, "06:00-07:00": 1}
    scenario = desk.resolve(horizon={"start": "2026-03-29"}, trips=trips, energy_price=price)
    assert scenario.trips[0].minutes == 60
    assert scenario.meters[0].energy_price.index(1) == 5


@pytest.mark.parametrize(
    "price",
    [
        {"default": 0.1, "07:00-22:00": 0.3},
        {"22:00-07:00": 0.1, "7am to 10pm": "$0.30"},
        {"22-7": "100 EUR/MWh", "7-22": "30 ct/kWh"},
        {"07:00": 0.3, "22:00": 0.1},
        [{"from": "07:00", "to": "22:00", "price": 0.3}, {"price": 0.1}],
        [{"from": "00:00", "value": 0.1}, {"from": "07:00", "value": 0.3}, ["22:00", 0.1]],
        [["00:00", "24:00", 0.1], ["07:00", "22:00", 0.3]],
        {"default": 0.1, "windows": [{"from": "07:00", "to": "22:00", "value": 0.3}]},
        {"default": 0.1, "Mon-Fri 07:00-22:00": 0.3, "weekends": 9},
        {"default": 0, "07:00-22:00": 100, "scale": 0.002, "add": 0.1},
        {"values": [0.1] * 14 + [0.3] * 30 + [0.1] * 4, "step_min": 30},
        "from,to,price\n07:00,22:00,0.3\n22:00,07:00,0.1\n",
        "time,price\n07:00,0.3\n22:00,0.1\n",
    ],
)
def test_every_spelling_of_a_daily_price(desk, price):
    price = desk.write("price.csv", price) if isinstance(price, str) else price
    expected = (0.1,) * 7 + (0.3,) * 15 + (0.1,) * 2
    assert desk.resolve(energy_price=price).meters[0].energy_price == expected


def test_a_step_takes_the_mean_price_but_the_lowest_limit(desk):
    series = {"default": 100, "00:45-02:00": 20}
    meter = desk.resolve(energy_price=series, limit_kw=series).meters[0]
    assert (meter.energy_price[0], meter.limit_kw[0]) == (80, 20)


@pytest.mark.parametrize(
    "window",
    ["22:00-06:00", ["22:00", "06:00"], [["22:00", "30:00"]], ["22:00-24:00", {"to": "06:00"}]],
)
def test_windows_repeat_every_day(desk, window):
    scenario = desk.resolve(
        horizon={"days": 2},
        chargers=[{"max_kw": 1, "open": window}],
        demand_charges=[{"price_per_kw": 1, "during": window}],
    )
    assert scenario.chargers[0].open == ((0, 360), (1320, 1800), (2760, 2880))
    assert scenario.meters[0].demand_charges[0].during == scenario.chargers[0].open


@pytest.mark.parametrize(
    ("curve", "points"),
    [
        ("linear", ((0, 100), (1, 100))),
        ("CC-CV", ((0, 100), (0.8, 100), (1, 10))),
        (
            {"shape": "cc_cv", "kw": 90, "switch_soc": "50%", "end_kw": 0},
            ((0, 90), (0.5, 90), (1, 0)),
        ),
        ({"first-order": {"rate_per_hour": 2}}, ((0, 600), (1, 0))),
        ([["0%", "90 kW"], ["100%", 30]], ((0, 90), (1, 30))),
        ({"0%": 90, "1": 30}, ((0, 90), (1, 30))),
        ("curve.csv", ((0, 90), (1, 30))),
    ],
)
def test_curves(desk, curve, points):
    desk.write("curve.csv", "SoC;Power (W)\n0;90000\n100;30000\n")
    scenario = desk.resolve(vehicle_types={"bus": {"battery_kwh": 300, "curve": curve}})
    assert scenario.vehicle_types[0].curve == points


def test_yaml_keeps_names_as_written_and_merges_anchors(desk):
    scenario = desk.load(
        "horizon: {date: 2026-01-12}\nx-usual: &usual {soc_start: 0.5, battery_kwh: 9}\n"
        "vehicles: [{<<: *usual, name: 1.10}, {<<: *usual, name: no, soc_start: 1}, "
        "{<<: *usual, name: 007}]"
    )
    assert [(v.name, v.soc_start) for v in scenario.vehicles] == [
        ("1.10", 0.5),
        ("no", 1),
        ("007", 0.5),
    ]


def test_deadheads_both_ways(desk):
    leg = {"from": "depot", "to": "b", "minutes": 5, "miles": 10, "both_ways": True}
    legs = desk.resolve(deadheads=[leg]).deadhead_between
    assert legs["depot", "b"].km == legs["b", "depot"].km == 16.09344


def test_what_is_valid_but_suspect_is_noted(desk):
    desk.resolve(
        energy_price=None,
        vehicles=[{"soc_start": 1, "location": "depot"}],
        chargers=[{"max_kw": 1, "location": "deopt"}],
        trips=[{"from": "depot", "to": "Depot", "depart": "08:00", "minutes": 5}],
    )
    for note in ("energy is free", "no vehicle comes to 'deopt'", "two locations", "no energy"):
        assert note in desk.notes
