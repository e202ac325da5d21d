import json

import pandas as pd
import pytest
from typer.testing import CliRunner

from jaxsched.api.saving import save
from jaxsched.cli import build_app
from jaxsched.io.plan_dir import read_result
from jaxsched.model.result import Result


@pytest.fixture
def plan(yard, yard_plan, tmp_path):
    return save(Result(yard(), yard_plan), tmp_path / "plan", report=False)


def jaxsched(*words):
    return CliRunner().invoke(build_app(), list(map(str, words)))


def simulate(plan, out, *more):
    options = "--plan", plan, "--step-min", 60, "--controller", "open-loop"
    return jaxsched("simulate", plan / "scenario.json", "--out", out, *options, *more)


def test_simulate_writes_its_tables_and_replaces_them(plan, tmp_path):
    out = tmp_path / "out"
    assert simulate(plan, out, "--runs", 12, "--days", 2).exit_code == 0
    runs, days = pd.read_csv(out / "runs.csv"), pd.read_csv(out / "days.csv")
    assert list(runs.columns[:4]) == ["run", "cost", "kwh_below_min", "kwh_short_at_end"]
    assert (len(runs), len(days)) == (12, 24)
    assert runs.filter(like="cost_").sum(axis=1).tolist() == pytest.approx(runs.cost.tolist())
    summary = json.loads((out / "simulation.json").read_text())
    assert summary["cost"]["mean"] == pytest.approx(runs.cost.mean())
    assert pd.read_csv(out / "risk.csv").vehicle.tolist() == ["a", "b", "c"]
    assert "Risk per vehicle" in (out / "report.html").read_text()

    assert simulate(plan, out, "--runs", 3, "--no-report").exit_code == 0
    assert {path.name for path in out.iterdir()} == {"runs.csv", "risk.csv", "simulation.json"}


def test_simulate_spares_other_files(plan, tmp_path):
    (tmp_path / "runs.csv").write_text("mine")
    done = simulate(plan, tmp_path)
    assert done.exit_code == 2 and "would overwrite" in done.output
    assert (tmp_path / "runs.csv").read_text() == "mine"


def test_replan_writes_a_plan_directory(plan, tmp_path):
    (tmp_path / "now.csv").write_text("vehicle,soc\na,53%\n")
    words = "replan", plan, tmp_path / "now.csv", "--out", tmp_path / "new", "--time-limit", 0
    done = jaxsched(*words, "--now", "10:00")
    assert done.exit_code == 0 and "7.0 kWh of the 60.0" in done.output
    assert read_result(tmp_path / "new").feasible

    (tmp_path / "now.csv").write_text("vehicle,soc\na,15%\n")
    done = jaxsched(*words, "--now", "10:00")
    assert done.exit_code == 3 and "15.000 kWh below its minimum" in done.output
