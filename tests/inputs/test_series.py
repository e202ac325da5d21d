from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

BERLIN = ZoneInfo("Europe/Berlin")
HOUR = timedelta(hours=1)


def series(desk, content, field="energy_price", horizon=None, **options):
    spec = {"file": desk.write("series.csv", content)} | options
    return getattr(desk.resolve(horizon=horizon or {}, **{field: spec}).meters[0], field)


def problem(desk, content, **options):
    return desk.problems(energy_price={"file": desk.write("series.csv", content)} | options)[0]


def hourly(skip=(), hours=24):
    rows = (f"2026-01-12 {hour:02}:00,{hour / 100}\n" for hour in range(hours) if hour not in skip)
    return "time,price\n" + "".join(rows)


# Each layout writes the hour from `a` to `b` with a price of `n` per MWh.
LAYOUTS = {
    "ENTSO-E old": (
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|NL"',
        lambda a, b, n: f'"{a:%d.%m.%Y %H:%M} - {a + HOUR:%d.%m.%Y %H:%M}","{n}.00","EUR"',
    ),
    "ENTSO-E new": (
        '"MTU (CET/CEST)","Area","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"',
        lambda a, b, n: f'"{a:%d/%m/%Y %T (%Z)} - {b:%d/%m/%Y %T (%Z)}","BZN|NL","{n}",""',
    ),
    "SMARD": (
        "\ufeffDatum von;Datum bis;Deutschland/Luxemburg [€/MWh];Belgien [€/MWh]",
        lambda a, b, n: f"{a:%d.%m.%Y %H:%M};{b:%d.%m.%Y %H:%M};{n},00;-1,50",
    ),
    "Octopus": ("", lambda a, b, n: f"{a.astimezone(UTC):%FT%TZ},{a:%H:%M},C,London,{n / 10}"),
    "Octopus API": (
        "value_exc_vat,value_inc_vat,valid_from,valid_to",
        lambda a, b, n: f"-1,{n / 10},{a.astimezone(UTC):%FT%TZ},{b.astimezone(UTC):%FT%TZ}",
    ),
    "offsets": ("", lambda a, b, n: f"{a.isoformat()},{n / 1000}"),
    "Unix time": ("timestamp,ct/kWh", lambda a, b, n: f"{a.timestamp():.0f},{n / 10}"),
    "date and time": ("Date,Time (CET),EUR/MWh", lambda a, b, n: f"{a:%F},{a:%H:%M},{n}"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("day", ["2026-03-29", "2026-10-25", "2026-05-06"])
@pytest.mark.parametrize("newest_first", [False, True])
def test_every_layout_through_both_clock_changes_and_in_another_zone(
    desk, layout, day, newest_first
):
    start = datetime.fromisoformat(day).replace(tzinfo=BERLIN).astimezone(UTC)
    times = [(start + n * HOUR).astimezone(BERLIN) for n in range(31)]
    header, row = LAYOUTS[layout]
    rows = [row(times[n], times[n + 1], n) for n in range(30)]
    content = "\n".join([header, *(rows[::-1] if newest_first else rows)])
    prices = series(desk, content, horizon={"start": start.isoformat(), "timezone": "Asia/Tokyo"})
    assert prices == pytest.approx([n / 1000 for n in range(24)])


def test_the_hour_that_spring_skips_may_be_a_blank_row_but_not_a_value(desk):
    rows = "2026-03-29 01:00,1\n2026-03-29 02:00,{}\n2026-03-29 03:00,3\n"
    horizon = {"start": "2026-03-29 01:00", "hours": 2}
    assert series(desk, rows.format(""), horizon=horizon) == (1, 3)
    assert "row 2: 2026-03-29 02:00 does not exist" in problem(desk, rows.format(2))
    assert series(desk, rows.format(2), horizon=horizon, timezone="+01:00") == (1, 2)


def test_coarse_rows_repeat_and_fine_rows_average(desk):
    assert series(desk, hourly(), horizon={"step_min": 30})[:4] == (0, 0, 0.01, 0.01)
    assert series(desk, hourly(), horizon={"step_min": 90})[0] == pytest.approx(0.01 / 3)


def test_the_resolution_may_change_within_a_file(desk):
    quarters = (f"2026-01-12 {m // 60}:{m % 60:02},1\n" for m in range(720, 1440, 15))
    assert series(desk, hourly(hours=12) + "".join(quarters))[10:14] == (0.1, 0.11, 1, 1)


def test_a_gap_or_an_early_end_names_the_time(desk):
    assert "no value from 2026-01-12 05:00 to 2026-01-12 07:00" in problem(desk, hourly({5, 6}))
    assert "from 2026-01-12 20:00 to 2026-01-13 00:00, the end" in problem(desk, hourly(hours=20))
    elsewhen = hourly().replace("2026", "2025")
    assert "covers 2025-01-12 00:00 to 2025-01-13 00:00" in problem(desk, elsewhen, fill="previous")
    assert series(desk, elsewhen, date="2025-01-12") == series(desk, hourly())


@pytest.mark.parametrize(
    ("fill", "filled"), [("previous", (0.04, 0.04)), ("linear", (0.05, 0.06)), (0.5, (0.5, 0.5))]
)
def test_fill_rules(desk, fill, filled):
    assert series(desk, hourly({5, 6}), fill=fill)[5:7] == pytest.approx(filled)
    assert "120 min from 2026-01-12 05:00 on were filled" in desk.notes


@pytest.mark.parametrize(("heading", "kw"), [("load", 3), ("MW", 3000), ("Energy (kWh)", 6)])
def test_units_of_load(desk, heading, kw):
    content = f"time,{heading}\n2026-01-12 00:00,3\n2026-01-12 00:30,3\n"
    assert series(desk, content, "base_load_kw", {"hours": 1}) == (kw,)


def test_times_that_end_their_row(desk):
    content = "Interval end,kW\n2026-01-12 01:00,1\n2026-01-12 02:00,2\n"
    assert series(desk, content, "base_load_kw", {"hours": 2}) == (1, 2)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,hour,price", "2026-01-12,{h},{h}"),
        ("date,Hour Ending,price", "2026-01-12,{next},{h}"),
        ("start,end,price", "2026-01-12 {h}:00,2026-01-12 {h}:59,{h}"),
        ("", "{h},{h}"),
    ],
)
def test_other_ways_to_number_the_hours(desk, header, row):
    rows = [row.format(h=hour, next=hour + 1) for hour in range(24)]
    assert series(desk, "\n".join([header, *rows]).strip()) == tuple(range(24))


def test_a_price_without_a_unit_is_noted_if_it_is_high(desk):
    assert series(desk, "80\n" * 24)[0] == 80
    assert "set `unit`" in desk.notes
    assert series(desk, "80\n" * 24, unit="EUR/MWh", add=0.1)[0] == 0.18


@pytest.mark.parametrize(
    ("start", "hours"),
    [
        ("2026-01-02", (24, 25)),
        ("2026-07-01", (181 * 24 - 1, 181 * 24)),  # summer time is an hour ahead of the file
        ("2026-12-31 23:00", (8759, 0)),
        ("2028-03-01", (59 * 24, 59 * 24 + 1)),  # after a leap day
    ],
)
def test_8760_bare_values_are_a_year_in_standard_time(desk, start, hours):
    content = "\n".join(map(str, range(8760)))
    assert series(desk, content, "base_load_kw", {"start": start})[:2] == hours


@pytest.mark.parametrize(
    "content",
    [
        "1.5\n2\n3\n",
        "load\n1,5\n2\n3\n",
        "step,kW\n0,1.5\n1,2\n2,3",
        "limit_kw,base_load_kw\n9,1.5\n9,2\n9,3",
    ],
)
def test_a_bare_value_for_each_step(desk, content):
    assert series(desk, content, "base_load_kw", {"hours": 3}) == (1.5, 2, 3)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("1\n2\n3\n", {}, "has 3 values and no times"),
        ("1\n\n3\n4\n", {"step_min": 600}, "row 2 is blank"),
        ("nan\n1\n3\n4\n", {"step_min": 600}, "no value from 2026-01-12 00:00"),
        ("time,a,b\n2026-01-12,1,2\n", {}, "one of 'a', 'b'"),
        ("time,north\n2026-01-12,1\n", {"column": "nroth"}, "did you mean 'north'?"),
        ("time,kW\n2026-01-12,1\n", {}, "is a power"),
        (hourly() + "2026-01-12 03:00,9", {}, "row 26: 2026-01-12 03:00 already has another value"),
        (hourly().replace("0.03", "0,03"), {}, "row 5: has more cells"),
        (hourly().replace("0.03", "high"), {}, "row 5: 'high' is not a number"),
        (hourly(), {"fill": "previus"}, "did you mean 'previous'?"),
    ],
)
def test_series_that_are_refused(desk, content, options, message):
    assert message in problem(desk, content, **options)


def test_rows_can_be_selected(desk):
    content = "time,area,price\n2026-01-12,A,1\n2026-01-12,B,2\n"
    assert series(desk, content, horizon={"hours": 1}, where={"area": "B"}) == (2,)


@pytest.mark.parametrize(
    ("file", "start", "prices"),
    [
        ("entsoe-old-de-2024/spring-dst", "2024-03-31 01:00", (66.71, 64.98)),
        ("entsoe-new-fi-2025/autumn-dst", "2025-10-26 02:00", (2.6625, 2.0175)),
        ("smard-2024/spring-dst", "2024-03-31 01:00", (66.71, 64.98)),
        ("smard-2024/autumn-dst", "2024-10-27 02:00", (82.23, 80.43)),
        ("octopus-agile/autumn-dst-2020", "2020-10-24 02:00", (71.8725, 53.55)),
    ],
)
def test_real_exports(desk, shared, file, start, prices):
    path = shared / "data" / "prices" / f"{file}.csv"
    meter = desk.resolve(horizon={"start": start, "hours": 2}, energy_price=str(path)).meters[0]
    assert [1000 * price for price in meter.energy_price] == pytest.approx(prices)
