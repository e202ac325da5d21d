import json

import pytest


def cars(desk, table, **sections):
    scenario = desk.resolve(vehicles=None, sessions=desk.write("s.csv", table), **sections)
    return [
        (v.available_from, v.available_until, round(v.soc_start, 6), round(v.soc_end, 6))
        for v in scenario.vehicles
    ]


def test_energy_or_soc(desk):
    table = (
        "arrival,departure,energy (kWh),soc_start,soc_end\n08:00,17:00,30,,\n08:00,17:00,270,,\n"
        "08:00,17:00,30,50%,\n08:00,17:00,30,,90%\n08:00,17:00,,10%,15%\n"
    )
    socs = [(0.2, 0.3), (0.1, 1), (0.5, 0.6), (0.8, 0.9), (0.1, 0.15)]
    assert cars(desk, table) == [(480, 1020, *pair) for pair in socs]


def test_only_the_horizon_s_share_of_a_log_counts(desk):
    table = (
        "arrival,departure,SOC arrival,SOC departure\n2026-01-10 08:00,2026-01-10 09:00,1,60\n"
        "2026-01-11 22:00,2026-01-12 02:00,20,60\n2026-01-12 23:00,03:00,20,60\n"
    )
    assert cars(desk, table) == [(0, 120, 0.4, 0.6), (1380, 1440, 0.2, 0.3)]
    for note in ("2 of 3 are in the horizon", "per cent", "their share of the energy"):
        assert note in desk.notes


def test_a_session_may_give_its_battery(desk):
    table = "arrival,departure,Energy (Wh),battery_kwh\n08:00,09:00,10000,40\n"
    assert cars(desk, table, vehicle_types=None) == [(480, 540, 0.2, 0.45)]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("08:00,09:00,301", "row 2: 301 kWh do not fit the battery of 300 kWh"),
        ("08:00,09:00,", "row 2: needs energy_kwh"),
        ("2026-01-12 08:00,2026-01-12 07:00,1", "row 2: depart: 2026-01-12 07:00 is before"),
        ("2025-01-12 08:00,2025-01-12 09:00,1", "they run from 2025-01-12 08:00"),
    ],
)
def test_sessions_that_are_refused(desk, row, message):
    (problem,) = desk.problems(sessions=desk.write("s.csv", f"arrival,departure,kwh\n{row}"))
    assert message in problem


def test_a_real_workbook_equals_its_csv(desk, shared):
    folder = shared / "data" / "sessions" / "desl-epfl-l3"
    book, text = (
        desk.resolve(
            horizon={"start": "2023-04-22"}, vehicles=None, sessions=folder / name
        ).vehicles
        for name in ("Session_data.xlsx", "Session_data.csv")
    )
    assert book == text
    assert (book[0].name, book[0].soc_start, book[0].available_from) == ("897", 0.45, 586)


def entry(variant, kw):
    points = [{"percentage": 0, "power": kw}, {"percentage": 57, "power": 20}]
    return {
        "brand": "Volta",
        "model": "Uno",
        "variant": variant,
        "usable_battery_size": 50,
        "ac_charger": {"max_power": 11},
        "dc_charger": kw and {"charging_curve": points},
        "energy_consumption": {"average_consumption": 16},
    }


def test_open_ev_data(desk):
    desk.write("ev.json", json.dumps({"data": [entry("Sport", 90), entry("City", None)]}))

    def types(vehicle):
        return {"curve": {"file": "ev.json", "vehicle": vehicle}}

    (sport,) = desk.resolve(vehicle_types=types("uno sport")).vehicle_types
    assert (sport.battery_kwh, sport.kwh_per_km, sport.curve) == (50, 0.16, ((0, 90), (0.57, 20)))
    assert desk.resolve(vehicle_types=types("City")).vehicle_types[0].curve == ((0, 11),)
    assert "no DC charging" in desk.notes
    assert "fits 2 vehicles" in desk.problems(vehicle_types=types("Volta Uno"))[0]
    (problem,) = desk.problems(vehicle_types=types("Volt Uno"))
    assert "did you mean 'Volta Uno'" in problem
