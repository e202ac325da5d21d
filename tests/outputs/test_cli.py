import json
import os
import signal
import subprocess
import sys
import threading
import warnings

import pytest

from jaxsched.api import solving
from jaxsched.cli.progress import progress_text
from jaxsched.io.notes import Assumption
from jaxsched.io.plan_dir import read_result
from jaxsched.model.result import Progress, Result
from jaxsched.model.version import VERSION
from tests.outputs.cases import PLAN, contents, plain


@pytest.fixture
def solver(monkeypatch):
    """Stands in for the solver: records its options, runs `during`, and returns the known plan."""

    def solve(scenario, **options):
        solve.options = options
        solve.during(options)
        facts = {"asap_cost": {"energy": 10.0}, "diesel_vehicles": 1}
        return Result(scenario, PLAN, lower_bound=7.9, **facts)

    solve.options, solve.during = None, lambda options: None
    monkeypatch.setattr(solving, "solve", solve)
    return solve


def imports_of(*words):
    command = [sys.executable, "-X", "importtime", "-m", "jaxsched", *map(str, words)]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    return done.stdout, {line.split("|")[-1].strip() for line in done.stderr.splitlines()}


def test_help_and_check_load_nothing_heavy(plan_dir):
    text, loaded = imports_of("--help")
    assert all(command in text for command in ("solve", "check", "export"))
    assert "typer" in loaded
    assert not loaded & {"jax", "numpy", "pandas", "pydantic", "ray", "scipy"}
    _, loaded = imports_of("check", plan_dir / "scenario.json", plan_dir)
    assert not loaded & {"jax", "pandas", "plotly", "ray"}


def test_version(run):
    assert run("--version").output == f"jaxsched {VERSION}\n"


def test_solve_then_check(run, scenario_file, tmp_path):
    solved = run("solve", scenario_file, "--out", tmp_path / "out", "--solver", "asap")
    assert (solved.exit_code, solved.stderr) == (0, "")
    assert "\x1b" not in solved.stdout
    assert (tmp_path / "out" / "report.html").is_file()
    checked = run("check", scenario_file, tmp_path / "out", "--json")
    assert checked.exit_code == 0
    assert json.loads(checked.stdout)["cost"]["total"] == read_result(tmp_path / "out").cost


def test_no_feasible_plan_is_written_and_explained(run, scenario_file, tmp_path):
    scenario_file.write_text(json.dumps(plain(chargers={"max_kw": 10})))
    solved = run("solve", scenario_file, "-o", tmp_path / "out", "--solver", "asap", "--quiet")
    result = read_result(tmp_path / "out")
    assert solved.exit_code == 3
    assert result.status in ("infeasible", "no_plan")
    assert result.shortfalls[0] in solved.stderr
    assert run("check", scenario_file, tmp_path / "out").exit_code == 3


def test_options_reach_the_solver_and_the_summary_is_short(run, solver, scenario_file, plan_dir):
    wanted = {"gap": 0.02, "seed": 3, "solver": "lns", "workers": 2, "address": "auto"}
    wanted |= {"device": "cpu", "iterations": 7}
    words = [word for name, value in wanted.items() for word in (f"--{name}", value)]
    solved = run("solve", scenario_file, "--out", plan_dir, "--start-from", plan_dir, *words)
    assert wanted.items() < solver.options.items()
    assert solver.options["start_from"] == PLAN
    assert solver.options["on_progress"] is None
    assert 0 < solver.options["time_limit"] < 60
    for fact in ("8.00", "7.90", "gap 1.25%", "2.00 (20.0%) against 10.00", "would need 1"):
        assert fact in solved.stdout
    assert len(solved.stdout.splitlines()) < 10


def test_quiet_and_no_report(run, solver, scenario_file, tmp_path):
    solved = run("solve", scenario_file, "--out", tmp_path / "out", "--quiet", "--no-report")
    assert (solved.exit_code, solved.output) == (0, "")
    assert not (tmp_path / "out" / "report.html").exists()


@pytest.mark.parametrize(
    "words",
    [
        ["--time-limit", "-1"],
        ["--time-limit", "nan"],
        ["--gap", "5"],
        ["--seed", "-1"],
        ["--workers", "0"],
        ["--solver", "magic"],
        ["--start-from", "nowhere"],
        ["--out", "depot.json"],
        ["--out", "depot.json/below"],
        ["--out", "x" * 300],
        ["--out", "theirs"],
    ],
)
def test_bad_options_are_refused_before_solving(run, solver, scenario_file, monkeypatch, words):
    monkeypatch.chdir(folder := scenario_file.parent)
    (folder / "theirs").mkdir()
    (folder / "theirs" / "moves.csv").write_text("mine")
    before = contents(folder)
    solved = run("solve", scenario_file, "--out", "out", *words)
    assert (solved.exit_code, solver.options) == (2, None)
    assert words[0] in solved.stderr or words[1] in solved.stderr
    assert contents(folder) == before


@pytest.mark.parametrize("text", [None, "", "{", "[]", '{"horizon": 3}'])
def test_a_bad_scenario_is_named(run, tmp_path, text):
    if text is not None:
        (tmp_path / "bad.json").write_text(text)
    solved = run("solve", tmp_path / "bad.json", "--out", tmp_path / "out")
    assert solved.exit_code == 2
    assert "bad.json" in solved.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_search_and_keeps_the_plan(run, solver, scenario_file, tmp_path, number):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread hears signals")
    before = signal.getsignal(number)
    solver.during = lambda options: signal.raise_signal(number)
    assert run("solve", scenario_file, "--out", tmp_path / "out").exit_code == 0
    assert solver.options["stop"].is_set()
    assert read_result(tmp_path / "out").plan == PLAN
    assert signal.getsignal(number) == before


def test_assumptions_are_plain_notes(run, solver, scenario_file, tmp_path):
    solver.during = lambda options: warnings.warn("tier 1 \x1b[2J only", Assumption, stacklevel=1)
    solved = run("solve", scenario_file, "--out", tmp_path / "out", "--no-report")
    assert solved.stderr == "note: tier 1 \\x1b[2J only\n"


def test_the_progress_line():
    assert "no feasible plan yet" in progress_text(None, 1, 60, False)
    line = progress_text(Progress(3, 1000.0, 990.0, "market"), 4.2, 60, True)
    assert line.split(" | ") == [
        "4 s of 60",
        "cost 1,000.00",
        "bound 990.00",
        "gap 1.00%",
        "stopping...",
    ]


def test_check_judges_the_tables_and_notes_a_false_summary(run, scenario_file, plan_dir):
    (plan_dir / "summary.json").write_text('{"cost": {"total": 5}, "lower_bound": 9}')
    checked = run("check", scenario_file, plan_dir)
    assert checked.exit_code == 0
    assert "cost of 5.0000" in checked.stderr
    assert "bound of 9.0000" in checked.stderr
    path = plan_dir / "charging.csv"
    path.write_text(path.read_text().replace(",20.000000000", ",15"))
    checked = run("check", scenario_file, plan_dir)
    assert checked.exit_code == 3
    assert "b at 2026-01-12 04:00: ends 5.000 kWh short" in checked.stdout
    (plan_dir / "moves.csv").unlink()
    checked = run("check", scenario_file, plan_dir)
    assert checked.exit_code == 2
    assert "moves.csv" in checked.stderr
