import json
import zipfile
from collections import defaultdict
from datetime import datetime
from importlib.resources import files

import jsonschema
import numpy as np
import openpyxl
import pytest

from jaxsched.api.saving import save
from jaxsched.io.export import workbook
from jaxsched.io.export.blocks import reblocked_trips
from jaxsched.io.export.ocpp import charging_profiles
from jaxsched.model.audit import audit
from jaxsched.model.errors import InputError
from jaxsched.model.plan import Charge, Move, Plan
from jaxsched.model.result import Result
from tests.outputs.cases import PLAN, TRIP, A, depot, renamed, rows, varied

SCHEMAS = {
    "1.6": "v16/schemas/SetChargingProfile.json",
    "2.0.1": "v201/schemas/SetChargingProfileRequest.json",
}


def schedule_of(request):
    payload = request["payload"]
    if "csChargingProfiles" in payload:
        return payload["csChargingProfiles"]["chargingSchedule"]
    return payload["chargingProfile"]["chargingSchedule"][0]


def watts_by_second(profiles, clock):
    """What each plug allows in each second, read from the payloads as a charger would."""
    plugs = defaultdict(lambda: np.full(round(clock.end_min * 60), np.nan))
    for request in profiles["requests"]:
        schedule, watts = schedule_of(request), plugs[request["charger"], request["plug"]]
        start = round(clock.minutes(schedule["startSchedule"]) * 60)
        for period in schedule["chargingSchedulePeriod"]:
            watts[start + period["startPeriod"] : start + schedule["duration"]] = period["limit"]
    return plugs


@pytest.mark.parametrize("version", SCHEMAS)
def test_requests_are_valid_against_the_official_schemas(run, tmp_path, version):
    schema = json.loads(files("ocpp").joinpath(SCHEMAS[version]).read_text(encoding="utf-8-sig"))
    plan, out = save(varied(0), tmp_path / "plan", report=False), tmp_path / "profiles.json"
    assert run("export", plan, "--to", f"ocpp{version}", "--out", out).exit_code == 0
    requests = json.loads(out.read_text())["requests"]
    assert [request["plug"] for request in requests] == [1, 2, 3]
    for request in requests:
        jsonschema.validate(request["payload"], schema)


def test_a_profile_by_hand():
    (request,) = charging_profiles(Result(depot(), PLAN), "1.6")["requests"]
    assert [session["vehicle"] for session in request["sessions"]] == ["a", "b"]
    assert schedule_of(request) == {
        "startSchedule": "2026-01-11T23:00:00Z",
        "duration": 14400,
        "chargingRateUnit": "W",
        "chargingSchedulePeriod": [
            {"startPeriod": 0, "limit": 40000},
            {"startPeriod": 3600, "limit": 20000},
            {"startPeriod": 7200, "limit": 0},
        ],
    }


@pytest.mark.parametrize("seed", range(6))
def test_driving_on_the_profiles_breaks_no_limit_and_leaves_nobody_short(seed):
    result = varied(seed)
    scenario, clock = result.scenario, result.scenario.clock
    plugs = watts_by_second(charging_profiles(result, "2.0.1"), clock)
    curve, table = scenario.power_curve("bus", "dc"), result.charging_table()
    ahead, charges = dict.fromkeys(scenario.vehicle_named, 0.0), []
    for row in table.itertuples():
        start, end = (clock.minutes(at.to_pydatetime()) for at in (row.start, row.end))
        kw = plugs["dc", row.plug][int((start + end) * 30)] / 1000 * 0.93
        trip = next(move for move in result.plan.moves if move.vehicle == row.vehicle)
        if abs(start - trip.arrive) > 1e-4:
            start = np.floor(start * 60 + 1e-3) / 60
        end = np.ceil(end * 60 - 1e-3) / 60
        held = 100 * row.soc_start + ahead[row.vehicle]
        kwh = float(curve.capped_gain_kwh(held, (end - start) / 60, kw))
        ahead[row.vehicle] += kwh - row.battery_kwh
        charges.append(Charge(row.vehicle, "dc", start, end, kwh))
    assert all(-1e-3 < kwh < 0.02 for kwh in ahead.values()), ahead
    faults = audit(scenario, Plan(result.plan.moves, tuple(charges))).faults
    assert not [fault for fault in faults if fault.kind in ("energy", "limit", "plugs")]
    assert max(watts.max() for watts in plugs.values()) <= 50_000
    if scenario.rules.power == "constant":
        headroom_w = 1000 * scenario.tariffs["site"].headroom_kw.repeat(900)
        assert (sum(plugs.values()) <= np.ceil(headroom_w)).all()


def test_thirty_vehicles_share_a_binding_limit_for_ten_hours():
    # Each needs 3,333.3 W throughout: 3,334 W would break the limit, 3,333 W leave 3 Wh short.
    names = [f"v{at}" for at in range(30)]
    fleet = [{"name": name, "type": "bus", "location": "yard", "soc_start": 0} for name in names]
    scenario = depot(
        horizon={"hours": 10, "step_min": 15},
        vehicles=fleet,
        trips=[],
        chargers={"count": 30},
        meters={"energy_price": 0, "limit_kw": 100},
    )
    charges = [
        Charge(name, "dc", at, at + 15, 25 / 30) for name in names for at in range(0, 600, 15)
    ]
    result = Result(scenario, Plan((), tuple(charges)))
    watts = np.array([*watts_by_second(charging_profiles(result, "1.6"), scenario.clock).values()])
    assert watts.sum(axis=0).max() == 100_000
    assert watts.sum(axis=1) / 3.6e6 == pytest.approx([100 / 3] * 30, abs=5e-4)


def test_a_long_schedule_is_cut_without_changing_it():
    result = varied(2)
    whole, cut = (charging_profiles(result, "2.0.1", most) for most in (1024, 4))
    assert max(len(schedule_of(each)["chargingSchedulePeriod"]) for each in cut["requests"]) == 4
    profiles = [(each["plug"], each["payload"]["chargingProfile"]) for each in cut["requests"]]
    assert len({(plug, profile["stackLevel"]) for plug, profile in profiles}) == len(profiles)
    assert len({profile["id"] for _, profile in profiles}) == len(profiles)
    before, after = (watts_by_second(each, result.scenario.clock) for each in (whole, cut))
    assert all(np.array_equal(before[plug], after[plug]) for plug in before)


def test_a_plan_that_is_not_feasible_reaches_no_charger_unasked(run, tmp_path):
    plan = save(Result(depot(), Plan((TRIP,), (A,))), tmp_path / "plan", report=False)
    words = ["export", plan, "--to", "ocpp1.6", "--out", tmp_path / "out"]
    refused = run(*words)
    assert (refused.exit_code, (tmp_path / "out").exists()) == (3, False)
    assert "20.000 kWh short" in refused.stderr
    assert run(*words, "--allow-infeasible").exit_code == 0
    assert (tmp_path / "out" / "ocpp1.6.json").is_file()


def test_a_file_is_replaced_only_by_force(run, plan_dir, tmp_path):
    (out := tmp_path / "mine.json").write_text("mine")
    words = ["export", plan_dir, "--to", "ocpp1.6", "--out", out]
    assert (run(*words).exit_code, out.read_text()) == (2, "mine")
    assert run(*words, "--force").exit_code == 0
    assert json.loads(out.read_text())["ocpp"] == "1.6"


def test_a_plan_for_other_vehicles_is_bad_input(run, plan_dir, tmp_path):
    path = plan_dir / "charging.csv"
    path.write_text(path.read_text().replace("b,dc", "c,dc"))
    refused = run("export", plan_dir, "--to", "excel", "--out", tmp_path)
    assert refused.exit_code == 2
    assert "has no vehicle 'c'" in refused.stderr


def book_of(result, tmp_path):
    (tmp_path / "plan.xlsx").write_bytes(workbook.workbook_bytes(result))
    return openpyxl.load_workbook(tmp_path / "plan.xlsx")


def test_the_workbook_holds_the_plan(run, plan_dir, tmp_path):
    assert run("export", plan_dir, "--to", "excel", "--out", tmp_path).exit_code == 0
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert book.sheetnames == ["Summary", "Vehicles", "Sessions", "Charging", "Moves", "Load"]
    assert dict(book["Summary"].values)["cost: total"] == 8
    hours = datetime(2026, 1, 12, 1), datetime(2026, 1, 12, 2)
    assert list(book["Charging"].values)[2] == ("b", "dc", *hours, 20, 20, 20, 0.5, 0.7, 1)


@pytest.mark.parametrize("name", ["=1+1", "{=1+1}", "@x", "https://x.invalid", "007", "<r>&</r>"])
def test_names_are_text_in_the_workbook(tmp_path, name):
    book = book_of(renamed(name), tmp_path)
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]
    assert book["Moves"]["A2"].value == book["Summary"]["B2"].value == name


def test_a_long_table_continues_and_a_clock_change_shows(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "SHEET_ROWS", 3)
    book = book_of(Result(depot(horizon={"start": "2026-10-25T01:00"}, trips=[]), Plan()), tmp_path)
    offsets = [row[-2] for name in ("Load", "Load 2") for row in list(book[name].values)[1:]]
    assert offsets == ["UTC+0200", "UTC+0200", "UTC+0100", "UTC+0100"]


def feed_with(trips, tmp_path):
    with zipfile.ZipFile(tmp_path / "feed.zip", "w") as archive:
        for name in ("agency", "routes", "stops", "stop_times", "calendar"):
            archive.writestr(f"{name}.txt", "")
        archive.writestr("trips.txt", trips)
    return tmp_path / "feed.zip"


def test_trips_get_their_blocks_and_keep_all_else(run, plan_dir, tmp_path):
    feed = feed_with('\ufeffroute_id,trip_id,trip_headsign\n007,t,"Zoo, Süd"\n007,x,\n', tmp_path)
    assert run("export", plan_dir, "--to", "gtfs", "--out", tmp_path).exit_code == 2
    assert run("export", plan_dir, "--to", "gtfs", "--feed", feed, "-o", tmp_path).exit_code == 0
    assert rows(tmp_path / "trips.txt") == [
        {"route_id": "007", "trip_id": "t", "trip_headsign": "Zoo, Süd", "block_id": "a"},
        {"route_id": "007", "trip_id": "x", "trip_headsign": "", "block_id": ""},
    ]


def test_blocks_stay_apart_from_other_trips_and_frequencies_are_named(tmp_path):
    feed = feed_with("trip_id,block_id\nt,9\n-u,9\nk,5\nsunday,a\nf,9\ng,9\n", tmp_path)
    runs = {"t": "a", "%2Du": "a", "k": "block 5", "pull-out": "a"}
    runs |= {"f@06:00:00": "a", "f@25:00:00": "b", "g@07:00:00": "b"}
    plan = Plan(tuple(Move(bus, trip, "x", "x", 0, 1) for trip, bus in runs.items()))
    found = reblocked_trips(plan, feed)
    assert found.text.split()[1:] == ["t,a-2", "-u,a-2", "k,5", "sunday,a", "f,", "g,b"]
    assert [note.split(": ")[-1] for note in found.notes] == ["pull-out", "f"]
    with pytest.raises(InputError, match="none of the plan's trips"):
        reblocked_trips(Plan(plan.moves[3:4]), feed)
