import zipfile
from pathlib import Path

import openpyxl
import pytest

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
