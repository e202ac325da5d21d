import csv
import json
from pathlib import Path

import pytest
from typer import Typer
from typer.testing import CliRunner

from baselines import families
from baselines.bench import measure, report
from baselines.bench.command import register
from baselines.bench.compare import Point, Run, contests
from baselines.bench.config import read_config
from baselines.bench.run import bench
from jaxsched.model.errors import InputError

CONFIGS = Path(__file__).parents[2] / "configs"
VANS = {"name": "two", "family": "vans", "parameters": {"vehicles": 2, "days": 1}}


def run(method, *history, seed=0, status="feasible"):
    points = [Point(*point) for point in history]
    last = points[-1] if points else Point(60, None, None)
    row = {"instance": "x", "method": method, "seed": seed, "status": status, "time_limit": 60}
    return Run(row | last._asdict(), points, method if method == "auto" else None)


def written(tmp_path, **config):
    (path := tmp_path / "bench.json").write_text(json.dumps(config))
    return path


def test_times_are_measured_against_the_best_plan_of_anyone():
    ours = run("auto", (1, 110, None), (2, 100.9, None), (3, 100.5, 99))
    rival = run("mip", (5, None, 90), (30, 120, 95), (50, 100, 100))
    [contest] = contests([ours, rival], {})
    columns = [contest.columns(each) for each in (ours, rival)]
    assert [(c["first_plan_s"], c["within_1pct_s"]) for c in columns] == [(1, 2), (30, 50)]
    assert contest.verdict() == (
        "x: auto is first within 1%, after 2.0 s, 25.0 times sooner than mip; "
        "mip ends 0.50% cheaper than auto."
    )
    assert contest.contradictions() == []


def test_a_published_cost_raises_the_bar():
    [contest] = contests([run("auto", (1, 100, None)), run("mip", (2, 100, None))], {"x": 90})
    assert "neither auto nor a baseline comes within 1%" in contest.verdict()


def test_a_baseline_that_wins_is_said_to_win():
    [contest] = contests([run("auto", status="no_plan"), run("mip", (4, 7, None))], {})
    assert "mip is first within 1%, after 4.0 s, while auto has no plan" in contest.verdict()


def test_a_refusal_is_no_defeat():
    [contest] = contests([run("auto", (1, 5, None)), run("mip", status="refused")], {})
    assert contest.verdict() is None


def test_seeds_without_a_plan_count_in_the_median():
    runs = [run("auto", (1, 5, None)), *(run("auto", seed=s, status="no_plan") for s in (1, 2))]
    assert "| x | auto | feasible, no_plan | – | – | – |" in report.markdown(contests(runs, {}), "")


def test_proofs_that_a_plan_refutes_are_reported():
    runs = [run("auto", (1, 101, 100.5)), run("mip", (1, 100, 99)), run("lp", status="infeasible")]
    first, second = contests(runs, {})[0].contradictions()
    assert "auto (seed 0) proves a bound of 100.5000, but mip has a plan for 100.0000" in first
    assert "lp (seed 0) proves that there is no plan" in second


def test_a_benchmark_runs_reports_and_resumes(tmp_path, monkeypatch):
    register(app := Typer())
    path = written(tmp_path, methods=["klein-bp", "olsen", "asap"], instances=[VANS])
    out = tmp_path / "out"
    done = CliRunner().invoke(app, ["bench", str(path), "--out", str(out)])
    assert done.exit_code == 0, done.output
    assert "olsen cannot model" in done.output
    table = (out / "results.csv").read_text()
    exact, refused, ours = csv.DictReader(table.splitlines())
    assert (exact["status"], refused["status"], ours["method"]) == ("optimal", "refused", "asap")
    assert 0 < float(exact["first_plan_s"]) <= float(exact["within_1pct_s"])
    assert float(exact["within_1pct_s"]) <= float(exact["seconds"])
    assert float(exact["memory_mb"]) > 10
    summary = json.loads((out / exact["folder"] / "plan" / "summary.json").read_text())
    assert summary["cost"]["total"] == pytest.approx(float(exact["best_known"]))
    assert "Time to the first plan" in (out / "report.html").read_text(encoding="utf-8")

    monkeypatch.setattr(measure.subprocess, "run", lambda *_, **__: 1 / 0)
    bench(path, out)
    assert (out / "results.csv").read_text() == table
    changed = written(tmp_path, methods=["klein-bp"], instances=[VANS | {"time_limit": 61}])
    failed = CliRunner().invoke(app, ["bench", str(changed), "--out", str(out)])
    assert failed.exit_code == 1
    assert "ZeroDivisionError" in failed.output


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"format": 2}, "reads format 1, not 2"),
        ({"timelimit": 5}, "did you mean 'time_limit'"),
        ({"cores": 10**6}, "cores: 1000000 asked for"),
        ({"methods": ["klein-pb"]}, "did you mean 'klein-bp'"),
        ({"methods": ["auto", "auto"]}, "'auto' is listed twice"),
        ({"methods": []}, r"instances\[0\]: has no `methods`"),
        ({"methods": [{"name": "olsen", "options": {"charging": "x"}}]}, "option charging must"),
        ({"instances": [VANS, VANS]}, r"instances\[1\]: 'two' is used twice"),
        ({"instances": [{"name": "x"}]}, "give either `family` or `file`"),
        ({"instances": [{"file": "absent.txt", "format": "wen"}]}, "absent.txt: No such file"),
    ],
)
def test_a_bad_config_is_refused_before_anything_runs(tmp_path, change, cause):
    path = written(tmp_path, **{"methods": ["auto"], "instances": [VANS]} | change)
    with pytest.raises(InputError, match=f"bench.json: .*{cause}"):
        bench(path, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["bench-quick", "bench-largest", "bench-papers"])
def test_the_shipped_configs_name_real_methods_and_every_family(name):
    config = read_config(CONFIGS / f"{name}.yaml")
    assert {instance.family for instance in config.instances} == set(families.FAMILIES)
    for instance in config.instances:
        assert families.checked_parameters(instance.family, instance.parameters)
        assert all(entrant.checked_options() == {} for entrant in instance.methods)
