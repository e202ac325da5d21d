import csv
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from jaxsched.cli import build_app
from jaxsched.io.plan_dir import read_result
from jaxsched.io.scenario import load
from jaxsched.studies.parcel import read_parcel, write_parcel
from jaxsched.studies.solves import read_study

CONFIGS = Path(__file__).parents[2] / "configs"


def study(file, *options, status=0):
    out = file.parent / "out"
    run = CliRunner().invoke(build_app(), ["study", str(file), "--out", str(out), *options])
    assert run.exit_code == status, (run.output, run.exception)
    if status:
        assert not out.exists()
        return run.output
    with (out / "results.csv").open(newline="") as table:
        return list(csv.DictReader(table)), run.output


def test_a_grid_gives_hand_worked_costs(write_study):
    file = write_study(
        "solvers: asap\ngrid:\n  fleet_size: [1, 2]\n  energy_price: {flat: 0.2, doubled: x2}\n"
    )
    rows, _ = study(file)
    costs = {(row["fleet_size"], row["energy_price"]): float(row["cost"]) for row in rows}
    expected = {("1", "flat"): 6, ("1", "doubled"): 18, ("2", "flat"): 12, ("2", "doubled"): 36}
    assert costs == pytest.approx(expected, rel=1e-3)
    assert [float(rows[-1][name]) for name in ("grid_kwh", "peak_kw")] == pytest.approx(
        [60, 40], rel=1e-3
    )
    assert read_result(file.parent / "out" / rows[0]["folder"]).feasible
    assert "Cost against fleet_size" in (file.parent / "out" / "report.html").read_text()


def test_infeasible_and_invalid_cases_are_rows(write_study):
    cases = "[{}, {name: weak, chargers.max_kw: 1}, {battery_kwh: -5}]"
    rows, output = study(write_study(f"solvers: asap\nseeds: [1, 2]\ncases: {cases}\n"))
    assert [row["case"] for row in rows[::2]] == ["base", "weak", "battery_kwh=-5"]
    assert [row["seed"] for row in rows] == ["1", "2"] * 3
    base, weak, invalid = rows[::2]
    assert base["status"] in ("feasible", "optimal")
    assert weak["status"] in ("infeasible", "no_plan")
    assert (weak["cost"], float(weak["short_kwh"])) == ("", pytest.approx(48, abs=0.1))
    assert invalid["status"] == "error"
    assert "battery_kwh" in invalid["message"]
    assert "cells failed:" in output


def test_a_changed_input_file_reruns_only_its_cells(depot, tmp_path):
    """The study lies in another folder than its scenario, and its files lie beside it."""
    (tmp_path / "elsewhere").mkdir()
    trips = tmp_path / "elsewhere" / "trips.csv"
    name = load(depot).vehicles[0].name
    trips.write_text(f"vehicle,depart,arrive,km\n{name},00:00,00:30,10\n")
    file = tmp_path / "elsewhere" / "study.yaml"
    file.write_text(
        "scenario: ../depot.yaml\nsolvers: asap\nset: {energy_price: 1}\n"
        "grid: {work: {idle: , busy: {trips: trips.csv}}}\n"
    )
    assert [float(row["cost"]) for row in study(file)[0]] == pytest.approx([60, 70], abs=0.1)
    assert "0 run now, 2 kept" in study(file)[1]
    trips.write_text(trips.read_text().replace(",10", ",15"))
    rows, output = study(file)
    assert "1 run now, 1 kept" in output
    assert float(rows[1]["cost"]) == pytest.approx(75, abs=0.1)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("grid: {plug: [1]}", "line 2: grid.plug: 'plug' is not a field"),
        ("grid: {plugs: 3}", "must be a list"),
        ("grid: {plugs: []}", "must be a list"),
        ("grid: {plugs: [1, 1]}", "given twice"),
        ("grid: {seed: [1, 2]}", "listed beside `grid`"),
        ("grid: {chargers.fast.count: [1]}", "nothing there is called 'fast'"),
        ("grid: {season: {cold: 3}}", "'season' is not a field"),
        ("cases: [{consumptoin: x2}]", "did you mean 'consumption'"),
        ("seed: 3", "did you mean 'seeds'"),
        ("solvers: [best]", "'auto'"),
        ("time_limit: 0", "greater than 0"),
        ("format: 2", "reads format 1, not 2"),
        ("set: {battery_kwh: -1}", "none of its cells"),
        (f"grid: {{plugs: {list(range(400))}, limit_kw: {list(range(400))}}}", "160,000 cells"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_study_is_refused_before_any_work(write_study, text, words):
    assert words in study(write_study(text), status=2)


def test_a_scenario_is_not_a_study(depot):
    assert "is a scenario, not a study" in study(depot, status=2)


def test_no_workers_is_refused(write_study):
    assert "1 or more" in study(write_study(""), "--workers", "0", status=2)


def test_the_example_resolves_and_survives_packing(tmp_path):
    example = read_study(CONFIGS / "study.yaml")
    assert len({cell.key for cell in example.cells}) == 12
    assert not any(cell.task.refusal for cell in example.cells)
    write_parcel(example, tmp_path / "parcel")
    assert read_parcel(tmp_path / "parcel") == example


def test_ray_is_not_imported_without_workers(write_study, tmp_path):
    code = (
        "import sys; from jaxsched.studies.study import run_study; "
        "print(run_study(*sys.argv[1:])[0]['status'], 'ray' in sys.modules)"
    )
    command = [sys.executable, "-c", code, write_study("time_limit: 300"), tmp_path / "out"]
    words = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert words in (["optimal", "False"], ["feasible", "False"])
