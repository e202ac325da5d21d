from datetime import datetime, time, timedelta

import openpyxl
import pytest

from jaxsched import InputError
from jaxsched.io.cells import number
from jaxsched.io.dates import stamp
from jaxsched.io.tables import Column, read_table

CLEAN = """\
name,from,to,depart,arrive,km
Süd 1,depot,Gare,2026-01-12T06:30,2026-01-12T07:15,1234.5
007,Gare,depot,2026-01-12T14:00,2026-01-12T14:40,12.125
"""
HEADER, *ROWS = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "Windows code page": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "separate accents": CLEAN.replace("ü", "u\u0308"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\xa0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "declared separator": "sep=;\n" + GERMAN,
    "title": "Trips, winter\n\nname:,timetable\n" + CLEAN,
    "empty rows": "\n".join([HEADER, ",,,,,", ROWS[0], "  ", ROWS[1], ",,,,,"]),
    "case and spaces": "\n".join([HEADER.upper(), *ROWS]).replace(",", " , "),
    "other headings": "\n".join(["Trip ID,Origin,Destination,Departure,Arrival,Distance", *ROWS]),
    "units row": "\n".join([HEADER.replace("km", "distance"), ",,,hh:mm,hh:mm,km", *ROWS]),
    "metres": CLEAN.replace("km", "distance (m)").replace("4.5", "4500").replace("12.1", "121"),
    "totals": CLEAN + "Total,,,,,1246.625\n",
    "extra column": "".join(f"{line},remark\n" for line in CLEAN.splitlines()),
    "code fence": f"```csv\n{CLEAN}```\n",
    "times of day": CLEAN.replace("2026-01-12T", ""),
    "day first": CLEAN.replace("2026-01-12T", "12/01/2026 "),
    "month first": CLEAN.replace("2026-01-12T", "1/12/26 ").replace("14:40", "2:40 PM"),
    "dots": CLEAN.replace("2026-01-12T", "12.01.2026 "),
    "month's name": CLEAN.replace("2026-01-12T", "12 Jan 2026 "),
    "UTC": CLEAN.replace("T06:30", "T05:30Z"),
    "serial day": CLEAN.replace("2026-01-12T06:30", "46034.270833333"),
}


def trips(desk, content):
    return desk.resolve(trips=desk.write("trips.csv", content)).trips


def test_the_clean_table(desk):
    found = [(t.name, t.origin, t.depart, t.minutes, t.km) for t in trips(desk, CLEAN)]
    assert found == [("Süd 1", "depot", 390, 45, 1234.5), ("007", "Gare", 840, 40, 12.125)]


@pytest.mark.parametrize("way", SAVED)
def test_every_way_to_save_it_gives_the_same_trips(desk, way):
    assert trips(desk, SAVED[way]) == trips(desk, CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("depart;minutes;km\n08:00;5;1.234", "row 2: km: '1.234' may be 1234 or 1.234"),
        ('depart,minutes,km\n08:00,5,"1,234"', "row 2: km: '1,234' may be 1234 or 1.234"),
        ("depart,minutes,km\n08:00,5,12,5", "row 2: column 4: '5' has no heading"),
        ('depart,minutes,name\n08:00,5,"a\n09:00,5,b', "row 2: not valid CSV"),
        ("depart,minutes\n03/04/2026 08:00,5", "the day or the month first"),
        ("depart,minutes,km,KM\n08:00,5,1,2", "the columns 'km' and 'KM' both give km"),
        ("depart,minutes,energy (kW)\n08:00,5,1", "must be in kwh, wh, mwh"),
        ("depart,minutes,km\n08:00,5,#DIV/0!", "'#DIV/0!' is not a number"),
        ("08:00,5\n09:00,5", "no row is a header"),
        ("name,depart\né".encode() + b"\xe9,08:00", "line 2: holds a byte that is not utf-8"),
        (b"\x89PNG\r\n\0\0\0\rIHDR and so on", "is not a text file"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(desk, content, message):
    (problem,) = desk.problems(trips=desk.write("trips.csv", content))
    assert message in problem


def test_options_settle_what_is_ambiguous(desk):
    content = "name;Los;minutes;km\nДепо;01/12/2026 08:00;5;1.234".encode("cp1251")
    options = {"encoding": "cp1251", "decimal": ",", "dates": "mdy", "columns": {"depart": "Los"}}
    (trip,) = desk.resolve(trips={"file": desk.write("t.csv", content)} | options).trips
    assert (trip.name, trip.depart, trip.km) == ("Депо", 480, 1234)


def workbook(desk, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(desk.folder / "book.xlsx")
    return "book.xlsx"


def test_a_workbook_serves_each_table_from_its_own_sheet(desk):
    book = workbook(
        desk,
        Notes=[["Read me"]] * 9,
        Fleet=[["name", "soc_start"], [101, 0.8]],
        Trips=[
            ["Winter"],
            [],
            [None, "vehicle", "depart", "arrive", "km"],
            [None, 101, time(6, 30), datetime(2026, 1, 12, 7, 15), 1.234],
            [None, "101", "23:00", timedelta(hours=25, minutes=10), 2],
        ],
    )
    scenario = desk.resolve(horizon={"hours": 30}, vehicles=book, trips=book)
    found = [(t.vehicle, t.depart, t.minutes, t.km) for t in scenario.trips]
    assert found == [("101", 390, 45, 1.234), ("101", 1380, 130, 2)]
    assert "read the sheet 'Fleet'" in desk.notes
    assert desk.resolve(vehicles=book + "#fleet").vehicles == scenario.vehicles
    assert "did you mean 'Fleet'?" in desk.problems(vehicles={"file": book, "sheet": "Flet"})[0]


def test_a_failed_or_uncalculated_formula_is_no_blank(desk):
    rows = [["depart", "minutes", "km"], ["08:00", 5, "#DIV/0!"], ["09:00", 5, "=1+1"]]
    assert desk.problems(trips=workbook(desk, trips=rows)) == [
        "book.xlsx, sheet trips, row 2: km: '#ERROR' is not a number",
        "book.xlsx, sheet trips, row 3: km: '#UNCALCULATED' is not a number",
    ]


def test_a_table_on_its_own(desk):
    path = desk.folder / desk.write("t.csv", "Name;Energy (Wh)\na;1500\n")
    columns = {"name": Column(), "kwh": Column("kwh", ("energy",))}
    assert [row.values for row in read_table(path, columns).rows] == [{"name": "a", "kwh": 1.5}]
    with pytest.raises(InputError, match="row 2: Name: 'a' is not a number"):
        read_table(path, {"name": Column("km")})


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [("57 %", "share", 0.57), ("−1'234.5", "", -1234.5), ("€-3", "money", -3), ("1.5h", "min", 90)],
)
def test_numbers(text, unit, value):
    assert number(text, unit) == value


@pytest.mark.parametrize("text", ["1.2.3", "12,34,5", "1 2", "nan", "1e999", ".", "5%", ""])
def test_what_is_no_number(text):
    with pytest.raises(ValueError, match="number"):
        number(text)


@pytest.mark.parametrize("text", ["6:75", "13 pm", "2026-02-30", "630", "31/31/2026", 390])
def test_what_is_no_time(text):
    with pytest.raises(ValueError, match="is not a time"):
        stamp(text)
