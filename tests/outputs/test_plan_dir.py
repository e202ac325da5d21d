import dataclasses
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from jaxsched.api.saving import save
from jaxsched.io import atomic
from jaxsched.io.plan_dir import read_plan, read_result
from jaxsched.model.errors import InputError
from jaxsched.model.plan import Move, Plan
from jaxsched.model.result import Progress, Result
from tests.outputs.cases import HOSTILE, PLAN, TRIP, A, B, contents, depot, renamed, rows, varied

FROZEN = Path(__file__).parent / "frozen_v1"
LATER = Result(depot(), Plan((TRIP,), (A, B._replace(start=180, end=240))))


def test_the_files_follow_the_contract(plan_dir):
    assert (plan_dir / "charging.csv").read_text().splitlines()[:2] == [
        "vehicle,charger,start,end,battery_kwh,grid_kwh,setpoint_kw,soc_start,soc_end,plug",
        "a,dc,2026-01-12T00:00:00+01:00,2026-01-12T01:00:00+01:00,"
        "40.000000000,40.000000000,40.000000,0.200000,0.600000,1",
    ]
    assert list(rows(plan_dir / "moves.csv")[0]) == [
        "vehicle",
        "trip",
        "from",
        "to",
        "depart",
        "arrive",
    ]
    summary = json.loads((plan_dir / "summary.json").read_text())
    assert (summary["format"], summary["status"], summary["cost"]["total"]) == (1, "feasible", 8)
    assert summary["lower_bound"] is summary["gap"] is None
    assert {"vehicles_used", "seconds", "solver", "seed", "device", "version"} < summary.keys()


def test_a_result_comes_back_as_it_was_saved(tmp_path):
    history = (Progress(0.5, None, np.float32(7.5), "lp"), Progress(1.0, 8.0, 7.5, "market"))
    facts = {"seconds": 1.5, "asap_cost": {"energy": 9.0}, "diesel_vehicles": np.int64(1)}
    result = Result(depot(), PLAN, 7.5, "market", 4, stopped_by="gap", history=history, **facts)
    assert read_result(save(result, tmp_path / "new" / "deep")) == result


@pytest.mark.parametrize("name", [HOSTILE, "007", "NA", " a;b\t", "\r"])
def test_names_come_back_exactly(tmp_path, name):
    result = renamed(name)
    again = read_result(save(result, tmp_path, report=False))
    assert (again.scenario, again.plan, again.feasible) == (result.scenario, result.plan, True)


def test_moves_that_share_their_times_keep_their_order(tmp_path):
    ends = [("yard", "z"), ("z", "m"), ("m", "yard")]
    scenario = depot(deadheads=[{"from": a, "to": b, "minutes": 0, "km": 0} for a, b in ends])
    plan = Plan((TRIP, *(Move("b", None, a, b, 200, 200) for a, b in ends)), (A, B))
    assert read_result(save(Result(scenario, plan), tmp_path, report=False)).feasible


@pytest.mark.parametrize("seed", [0, 1])
def test_an_independent_judge_accepts_what_is_written(tmp_path, referee, seed):
    assert referee(save(varied(seed), tmp_path, report=False))["faults"] == []


def test_a_directory_of_format_1_always_opens(run, tmp_path):
    result = read_result(FROZEN)
    assert (result.plan, result.status, result.cost) == (PLAN, "feasible", 8)
    assert (result.lower_bound, result.asap_cost) == (7.5, {"energy": 9})
    assert run("check", FROZEN / "scenario.json", FROZEN).exit_code == 0
    assert read_result(save(LATER, shutil.copytree(FROZEN, tmp_path / "copy"))).cost == 12


def test_a_newer_format_is_neither_read_nor_replaced(plan_dir):
    path = plan_dir / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 2}))
    with pytest.raises(InputError, match="reads format 1, not 2"):
        read_result(plan_dir)
    with pytest.raises(InputError, match="choose another folder"):
        save(LATER, plan_dir)


def test_a_new_plan_replaces_ours_and_nothing_else(plan_dir):
    (plan_dir / "notes").mkdir()
    (plan_dir / "notes" / "mine.txt").write_text("keep")
    save(LATER, plan_dir)
    assert (plan_dir / "report.html").exists()
    save(dataclasses.replace(LATER, seed=9), plan_dir, report=False)
    assert read_result(plan_dir).seed == 9
    left = contents(plan_dir)
    assert left.pop("notes/mine.txt") == b"keep"
    assert sorted(left) == ["charging.csv", "moves.csv", "notes", "scenario.json", "summary.json"]


@pytest.mark.parametrize("name", ["charging.csv", "scenario.json", "summary.json", "report.html"])
def test_another_file_of_our_name_is_refused(tmp_path, name):
    (tmp_path / name).write_text('{"mine": true}')
    with pytest.raises(InputError, match=name):
        save(LATER, tmp_path)
    assert contents(tmp_path) == {name: b'{"mine": true}'}


def failing_at(call, function, error):
    calls = iter(range(1000))

    def wrapped(*arguments):
        if next(calls) == call:
            raise error
        return function(*arguments)

    return wrapped


@pytest.mark.parametrize(("name", "call"), [("fsync", 2), *(("replace", at) for at in range(8))])
def test_a_failed_write_leaves_the_earlier_plan(plan_dir, monkeypatch, name, call):
    before = contents(plan_dir.parent)
    monkeypatch.setattr(os, name, failing_at(call, getattr(os, name), OSError(28, "disk full")))
    with pytest.raises(InputError, match="disk full"):
        save(LATER, plan_dir, report=False)
    assert contents(plan_dir.parent) == before


def test_an_interrupted_first_write_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing_at(1, os.fsync, KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        save(LATER, tmp_path / "a" / "b", report=False)
    assert contents(tmp_path) == {}


def test_a_killed_write_has_no_summary_and_can_be_written_again(plan_dir, tmp_path, monkeypatch):
    replace, moments = os.replace, []

    def watched(source, target):
        moments.append(shutil.copytree(plan_dir, tmp_path / f"moment{len(moments)}"))
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", watched)
        save(LATER, plan_dir, report=False)
    assert [(folder / "summary.json").exists() for folder in moments] == [True] + [False] * 7
    assert all(read_result(save(LATER, folder, report=False)).cost == 12 for folder in moments)


def test_a_link_to_a_folder_stays_a_link(tmp_path):
    (tmp_path / "real").mkdir()
    (tmp_path / "link").symlink_to("real")
    atomic.write_file(tmp_path / "link" / "a.txt", "é\r\n")
    assert (tmp_path / "link").is_symlink()
    assert contents(tmp_path / "real") == {"a.txt": "é\r\n".encode()}


def test_a_plan_with_only_the_required_columns_in_any_order(tmp_path):
    (tmp_path / "charging.csv").write_text(
        "\ufeffBattery_kWh, end,start,charger,vehicle\r\n\r\n"
        "40,2026-01-12T01:00,2026-01-11T23:00Z,dc,a\r\n,,,,\r\n",
        encoding="utf-8",
    )
    assert read_plan(tmp_path, depot(trips=[])) == Plan((), (A,))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"battery_kwh", b"kwh", "the column 'battery_kwh' is missing"),
        (b"grid_kwh", b"start", "the column 'start' appears twice"),
        (b",20.000000000", b",nan", "row 3, column 'battery_kwh': 'nan' is not a number"),
        (b"2026-01-12T00:00:00+01:00", b"noon", "row 2, column 'start': 'noon' is not a time"),
        (b"b,dc", b",dc", "row 3, column 'vehicle': is empty"),
        (b"b,dc", b"dc", "row 3: has 9 cells, not 10"),
        (b"b,dc", b"\xff,dc", "is not UTF-8"),
    ],
)
def test_an_unreadable_table_names_the_row_and_the_cause(plan_dir, old, new, message):
    path = plan_dir / "charging.csv"
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(InputError, match=f"charging.csv.*{message}"):
        read_result(plan_dir)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("summary.json", "[]", "must hold a JSON object"),
        ("summary.json", '{"seconds": "long"}', "seconds"),
        ("scenario.json", "{", "is not JSON"),
        ("scenario.json", "{}", "horizon"),
    ],
)
def test_damaged_json_is_bad_input(plan_dir, name, text, message):
    (plan_dir / name).write_text(text)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_result(plan_dir)
