import io
import json
import os
import random
import zipfile
from contextlib import suppress
from pathlib import Path

import openpyxl
import pytest

from jaxsched import InputError
from jaxsched.io import documents, files, workbooks

ROOT = Path(__file__).parents[2]
WRONG = """\
horizon: {start: 2026-01-12, step_min: 60}
vehicle_types:
  - {name: bus, batery_kwh: 300}
vehicles:
  - {name: a, type: bus, soc_start: 80}
  - {name: b, type: buss, soc_start: 1}
chargers: [{max_kw: true}]
energy_price: {07:00-22:00: 0.3}
trips: trips.csv
rules: {power: avrage}
"""


def test_every_problem_is_reported_once_with_its_file_and_line(desk):
    rows = "vehicle,depart,arrive,km\na,08:00,07:00,5\nb,8h,09:00,x\n\nbb,08:00,09:00,-1\n"
    desk.write("trips.csv", rows)
    expected = [
        "scenario.yaml, line 3: vehicle_types[0].batery_kwh: unknown key; did you mean 'batt",
        "scenario.yaml, line 5: vehicles[0].soc_start: 80 is above 1; did you mean 80%?",
        "scenario.yaml, line 6: vehicles[1].type: no vehicle type is named 'buss'",
        "scenario.yaml, line 7: chargers[0].max_kw: True is not a number",
        "scenario.yaml, line 8: energy_price: has no value from 2026-01-12 00:00 to",
        "scenario.yaml, line 10: rules.power: must be 'constant' or 'average'",
        "trips.csv, row 2: arrive: 2026-01-12 07:00 is before depart",
        "trips.csv, row 3: depart: '8h' is not a time",
        "trips.csv, row 3: km: 'x' is not a number",
        "trips.csv, row 5: km: must be greater than or equal to 0",
        "trips.csv, row 5: vehicle: no vehicle is named 'bb'; did you mean 'b'?",
    ]
    problems = desk.problems(WRONG)
    assert [e for e in expected if not any(p.startswith(e) for p in problems)] == []
    assert len(problems) == len(expected), problems


def test_a_misspelt_name_gets_a_hint_even_if_its_row_is_wrong_too(desk):
    problems = desk.problems(
        vehicle_types=[{"name": "bus", "battery_kwh": -1}],
        vehicles={"type": "buss", "soc_start": 1},
    )
    assert problems[1] == "vehicles.type: no vehicle type is named 'buss'; did you mean 'bus'?"


def test_inline_csv_is_reported_by_the_line_of_the_yaml(desk):
    text = (ROOT / "configs" / "depot.yaml").read_text().replace("bus-09,", "bus-99,")
    line = text[: text.index("bus-99")].count("\n") + 1
    (problem,) = desk.problems(text)
    assert problem.startswith(f"scenario.yaml, line {line}: vehicle: no vehicle is named 'bus-99'")


def test_a_wrong_horizon_hides_no_other_problem_and_causes_none(desk):
    problems = desk.problems(
        horizon={"timezone": "Europe/Berln"},
        chargers=[{"max_kw": -5}],
        trips=[{"depart": "2026-01-12T08:00", "minutes": 5}],
    )
    assert len(problems) == 2
    assert "did you mean 'Europe/Berlin'?" in problems[0]
    assert "max_kw" in problems[1]


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"vehicles": "busses.csv"}, "busses.csv: no such file; did you mean 'buses.csv'?"),
        ({"vehicles": "buses.csv"}, "buses.csv: soc_start: the table has no such column"),
        (
            {"vehicles": "typo.csv"},
            "typo.csv: soc_strat: unknown column; did you mean 'soc_start'?",
        ),
        ({"vehicles": None, "vehicels": []}, "vehicels: unknown key; did you mean 'vehicles'?"),
        ({"vehicles": None}, "vehicles: is missing"),
        ({"vehicles": {"count": 2.5, "soc_start": 1}}, "must be a whole number"),
        ({"vehicles": {"count": 10**9, "soc_start": 1}}, "over the limits of 100,000 vehicles"),
        ({"format": 2}, "reads format 1, not 2"),
        ({"energy_price": [1, 2, 3]}, "has 3 values, but the horizon has 24 steps"),
        ({"energy_price": "0,12"}, "decimal point"),
        ({"energy_price": {"defualt": 1}}, "did you mean 'default'?"),
        ({"chargers": {"max_kw": "5 kWh"}}, "is not a number in kw, w, mw"),
        ({"chargers": {"max_kw": 5, "curve": "cc-vc"}}, "did you mean 'cc-cv'?"),
        ({"chargers": {"max_kw": 5, "curve": "open-circuit"}}, "needs volts and resistance_ohm"),
        ({"horizon": {"start": "01/02/2026"}}, "the day or the month first"),
        ({"horizon": {"hours": 24, "days": 1}}, "give only one of"),
    ],
)
def test_one_mistake_gives_one_message(desk, sections, message):
    desk.write("buses.csv", "name,type\nbus-1,bus\nb,bus\n")
    desk.write("typo.csv", "name,soc_strat\nbus-1,1\nb,1\n")
    trips = [{"vehicle": "bus-1", "from": "depot", "to": "depot", "depart": "08:00", "minutes": 5}]
    if "count" in str(sections):
        trips = []
    (problem,) = desk.problems(trips=trips, **sections)
    assert message in problem


def test_the_list_of_problems_is_cut_short(desk):
    problems = desk.problems(trips="depart,minutes\n" + "soon,5\n" * 150)
    assert (len(problems), problems[-1]) == (101, "and 50 more problems")


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 30))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("s.yaml", "", "is empty"),
        ("s.yaml", "- 1", "must hold keys and values"),
        ("s.yaml", "a: 1\nb: [\n", "line 3: not valid YAML"),
        ("s.yaml", "a: 1\na: 2", "line 2: the key 'a' is given twice"),
        ("s.yaml", "a: !!python/name:os.getcwd", "is not supported"),
        ("s.yaml", "a: &a [*a]", "no anchor &a is complete"),
        ("s.yaml", BOMB, "aliases repeat more than"),
        ("s.yaml", "a: " + "[" * 200, "nests deeper"),
        ("s.yaml", "#" * 5_000_001, "limit of 5 MB for YAML"),
        ("s.json", "[" * 100_000, "nests deeper"),
        ("s.json", "[" * 100 + "]" * 100, "nests deeper"),
        ("s.json", '{"a": 1,\n"a": 2}', "given twice"),
        ("s.json", '{"a": 1,\n}', "line 2: not valid JSON"),
        ("s.yaml", "name: Депо".encode("cp1251"), "line 1: is not UTF-8"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_documents_that_are_refused(desk, monkeypatch, name, content, message):
    monkeypatch.setattr(documents, "MAX_ALIASED_VALUES", 10_000)
    (problem,) = desk.problems(content, name)
    assert problem.startswith(name)
    assert message in problem


def test_a_huge_file_is_refused_unread(desk):
    with (desk.folder / "huge.csv").open("wb") as file:
        file.truncate(files.MAX_FILE_BYTES + 1)
    assert desk.problems(trips="huge.csv") == ["huge.csv: is larger than the limit of 100 MB"]


def test_workbooks_that_would_fill_the_memory_are_refused(desk, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "name", 1
    book.save(desk.folder / "sparse.xlsx")
    assert "limit of 20,000,000 cells" in desk.problems(trips="sparse.xlsx")[0]
    monkeypatch.setattr(workbooks, "MAX_UNPACKED_BYTES", 10**6)
    with zipfile.ZipFile(desk.folder / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(10**6 + 1))
    assert "unpacks to more than" in desk.problems(trips="packed.xlsx")[0]


ODD = [None, True, -1, 0, 1e300, 10**400, 0.5, "", "x", "80%", "25:10", "9999:00", "0001-01-01"]
ODD += [
    [],
    {},
    [[]],
    [None],
    [1, 2],
    {"file": 3},
    {"x": {}},
    "a.csv",
    "\0.csv",
    "a\nb",
    float("nan"),
]
PIECES = [
    b",",
    b";",
    b'"',
    b"\n",
    b"\0",
    b"\xff",
    b"-",
    b":",
    b"9999",
    b"e99",
    b"[",
    b"{",
    b"*a",
    b"%",
]


def mutated(value, rng):
    """A copy with one value somewhere replaced by an odd one, or one key dropped."""
    if not isinstance(value, dict | list) or not value or rng.random() < 0.12:
        return rng.choice(ODD)
    key = rng.choice(list(value)) if isinstance(value, dict) else rng.randrange(len(value))
    changed = value.copy()
    changed[key] = mutated(value[key], rng)
    if rng.random() < 0.05:
        del changed[key]
    return changed


def damaged(data, rng):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        data = data[:at] + rng.choice([*PIECES, b""]) + data[at + rng.choice([0, 1, 1, 6]) :]
    return data


def refusals(attempt, times):
    """Any error but an InputError fails the test."""
    accepted = 0
    for seed in range(times):
        with suppress(InputError):
            attempt(random.Random(seed))
            accepted += 1
    return times - accepted


RATE = {
    "energyratestructure": [[{"rate": 0.1, "adj": 0.01}]],
    "energyweekdayschedule": [[0] * 24],
    "flatdemandstructure": [[{"rate": 5}]],
    "flatdemandmonths": [0],
    "startdate": 0,
    "enddate": 1,
    "demandwindow": 30,
}
CAR = {"brand": "A", "usable_battery_size": 50, "ac_charger": {"max_power": 11}}
CAR["dc_charger"] = {"charging_curve": [{"percentage": 0, "power": 50}]}
PRICES = "time;price\n" + "".join(f"12.01.2026 {hour:02}:00;1,{hour}\n" for hour in range(24))
FRIENDLY = {
    "horizon": {"start": "2026-01-12", "end": "24:00", "step_min": 60},
    "vehicle_types": [
        {"name": "a", "battery_kwh": 99, "curve": {"shape": "cc-cv", "rate_per_hour": 1}},
        {"name": "b", "curve": {"file": "car.json", "vehicle": "A"}, "wear": {"0%": 0, "1": 2}},
    ],
    "vehicles": [{"type": "a", "count": 2, "soc_start": "5%", "arrive": "01:00", "soc_min": 0}],
    "sessions": [{"type": "b", "arrive": "08:00", "depart": "09:00", "kwh": 4, "battery": 40}],
    "chargers": {"max_kw": 9, "types": ["a"], "open": [{"from": "01:00", "days": ["mon"]}]},
    "energy_price": {
        "file": "p.csv",
        "column": 2,
        "fill": 0,
        "unit": "c/kWh",
        "date": "2026-01-12",
    },
    "base_load_kw": [{"from": "01:00", "to": "02:00", "kw": 3}, ["05:00", 2]],
    "limit_kw": {"values": [9, 9], "step_min": 720},
    "tariff": {"file": "rate.json", "tier": 1, "billing_days": 30},
    "trips": {"file": "depart,arrive\n08:00,09:00", "km": 1, "columns": {"depart": "depart"}},
    "deadheads": [{"from": "depot", "to": "b", "minutes": 1, "km": 1, "both_ways": True}],
    "uncertainty": {"reserve": "5%"},
}
ROUNDS = int(os.environ.get("JAXSCHED_FUZZ_ROUNDS", 150))


@pytest.mark.parametrize("target", ["friendly", "plain", "rate.json", "car.json"])
def test_odd_values_raise_only_input_errors(desk, target):
    plain = json.loads((ROOT / "tests" / "model" / "format-1.json").read_text())
    desk.write("p.csv", PRICES)

    def attempt(rng):
        parts = {"friendly": FRIENDLY, "plain": plain, "rate.json": RATE, "car.json": [CAR]}
        if rng:
            parts[target] = mutated(parts[target], rng)
        for name in ("rate.json", "car.json"):
            desk.write(name, json.dumps(parts[name]))
        desk.load(json.dumps(parts["plain" if target == "plain" else "friendly"]), "s.json")

    attempt(None)
    assert 0 < refusals(attempt, ROUNDS // (1 if "." not in target else 5)) < ROUNDS


@pytest.mark.parametrize("section", ["yaml", "trips", "energy_price", "sessions", "xlsx"])
def test_damaged_files_raise_only_input_errors(desk, section):
    book, packed = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["depart", "minutes"])
    book.save(packed)
    data = {
        "yaml": (ROOT / "configs" / "depot.yaml").read_bytes()[:1000],
        "trips": b"name,depart,arrive,km\na,2026-01-12 08:00,09:00,1.5\nb,12/01/2026 8:00,25:00,2",
        "energy_price": PRICES.encode(),
        "sessions": b"arrival,departure,energy (Wh),soc\n2026-01-12 08:00+01:00,17:00,9000,20%",
        "xlsx": packed.getvalue(),
    }[section]

    def attempt(rng):
        if section == "yaml":
            return desk.load(damaged(data, rng))
        name = desk.write("table.csv", damaged(data, rng))
        return desk.resolve(**{"trips" if section == "xlsx" else section: name})

    assert refusals(attempt, ROUNDS // 3) > 0
