"""Refusals, options, and the command line as a user runs it."""

import json
import pickle
import sys

import pytest

import baselines
from baselines.__main__ import main
from baselines.features import Refusal
from baselines.reproduce import Finding
from jaxsched import InputError

TRIP = {"depart": 60, "energy_kwh": 1}
TWO = [{"soc_start": 0.5}] * 2
STEPPED = {"curve": [[0, 20], [0.5, 20], [0.5, 5], [1, 5]]}


@pytest.mark.parametrize(
    ("name", "changes", "feature", "user"),
    [
        ("schaden-lin", {"trips": [TRIP]}, "trips", "trip 't0'"),
        ("schaden-glin", {"vehicles": TWO, "chargers": [{"count": 1}]}, "limited plugs", "'c0'"),
        ("schaden-glin-cuts", {"chargers": [{}, {}]}, "a choice of chargers", "vehicle 'v0'"),
        (
            "schaden-lin-cuts",
            {"meter": {"demand_charges": [{"price_per_kw": 1}]}},
            "demand charges",
            "meter 'grid'",
        ),
        ("loebel", {"kind": STEPPED}, "non-concave curves", "'bus' on charger 'c0'"),
        ("loebel", {"kind": {"wear": [[0, 0], [1, 5]]}}, "battery wear", "vehicle type 'bus'"),
        ("whitaker-flow", {"trips": [TRIP]}, "unassigned trips", "trip 't0'"),
        ("whitaker-flow", {"chargers": [{"min_kw": 5}]}, "minimum charging power", "'c0'"),
        ("whitaker-packing", {"kind": STEPPED}, "non-concave curves", "'bus'"),
        ("qin", {"trips": [TRIP | {"vehicle": "v0", "latest": 120}]}, "movable trips", "'t0'"),
    ],
)
def test_a_refusal_names_method_feature_and_place(yard, name, changes, feature, user):
    with pytest.raises(Refusal) as caught:
        baselines.solve(name, yard(**changes))
    assert f"{name} cannot model {feature} (" in str(caught.value)
    assert user in caught.value.features[feature]
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("lobel", {}, "did you mean 'loebel'"),
        ("qin", {"treshold": 0.5}, "did you mean 'threshold'"),
        ("qin", {"threshold": "70"}, "threshold must be less than or equal to 1"),
        ("qin", {"low": 0.8}, "low ≤ medium ≤ high"),
        ("qin", {"time_limit": 0}, "above 0 seconds"),
        ("whitaker-flow", {"rate": "slow"}, "'variable' or 'fixed'"),
        ("whitaker-flow", {"plug_prices": '{"c9": 1}'}, "no charger 'c9'"),
    ],
)
def test_bad_options(yard, name, options, message):
    with pytest.raises(InputError, match=message):
        baselines.solve(name, yard(), **options)


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["baselines", *map(str, arguments)])
        with pytest.raises(SystemExit) as caught:
            main()
        return caught.value.code, "".join(capsys.readouterr())

    return run


@pytest.mark.parametrize(
    ("name", "option", "code", "status"),
    [
        ("schaden-glin", "pieces=5", 0, "optimal"),
        ("schaden-lin", "repair=false", 3, "no_plan"),
        ("loebel", "width=0.1", 2, None),
        ("qin", "single", 2, None),
    ],
)
def test_solve_exits_as_jaxsched_does(yard, command, tmp_path, name, option, code, status):
    path, out = tmp_path / "yard.json", tmp_path / "plan"
    scenario = yard(vehicles=[{"soc_start": 0.45, "soc_end": 0.6}], kind=STEPPED)
    path.write_text(json.dumps(scenario.to_dict()))
    arguments = "solve", name, path, "--out", out, "-o", option, "--no-report", "--time-limit", 900
    exit_code, text = command(*arguments)
    assert exit_code == code, text
    assert out.exists() == (status is not None)
    if status:
        summary = json.loads((out / "summary.json").read_text())
        assert (summary["status"], summary["solver"]) == (status, name)
        figures = json.loads((out / "method.json").read_text())["figures"]
        assert (figures["shortfall_kwh"] > 0) == (code == 3)


def test_every_method_is_listed_and_can_be_loaded(command):
    code, text = command("methods")
    assert code == 0
    assert [line.split()[0] for line in text.splitlines()] == list(baselines.METHODS)


def test_reproduce_states_a_disagreement(command, tmp_path):
    code, text = command("reproduce", "loebel-bound", "--out", tmp_path / "findings.md")
    assert code == 0
    assert "holds for the smooth profile and fails for the kinked" in text
    assert "**Verdict:** disagrees" in (tmp_path / "findings.md").read_text()
    assert command("reproduce", "lobel-bound")[0] == 2


def test_a_finding_without_figures_decides_nothing():
    text = Finding("Title", "a", "b", None, ("x", "y"), [(1234.567, None)]).markdown()
    assert "undecided" in text
    assert "| 1,234.57 | – |" in text
