"""Without a feasible plan: the proof, the least bad plan, and what is said to bind."""

import json

import pytest
from typer.testing import CliRunner

import jaxsched
from jaxsched.cli import build_app
from jaxsched.model.audit import audit
from jaxsched.model.itinerary import given_moves
from jaxsched.model.plan import Plan
from jaxsched.search.diagnosis import shortfalls

TAPER = {"curve": [[0.3, 20], [0.3, 5], [0.4, 5], [0.4, 0]]}
CASES = {
    "time": ("ends 10.000 kWh short; time binds: even alone", {"prices": [1]}),
    "no charger": (
        "ends 30.000 kWh short; time binds: it stands at no open charger",
        {"prices": [1, 1], "chargers": [{"location": "elsewhere"}]},
    ),
    "plugs": (
        "ends 10.000 kWh short; plugs bind: all of 'plug0'",
        {"prices": [1, 1, 1], "buses": [{}, {}], "chargers": [{"count": 1}]},
    ),
    "plugs, though its trip could move": (
        "kWh short; plugs bind",
        {
            "prices": [1, 1],
            "buses": [{"soc_end": 0.35}, {"soc_end": 0.4, "available_until": 60}],
            "chargers": [{"count": 1, "open": [[0, 60]]}],
            "trips": [{"depart": 0, "latest": 60}],
        },
    ),
    "limit": (
        "ends 6.000 kWh short; the grid limit binds: meter 'grid'",
        {"prices": [1, 1], "meter": {"limit_kw": 12}},
    ),
    "a limit under min_kw": (
        "ends 30.000 kWh short; the grid limit binds",
        {"prices": [1, 1, 1], "meter": {"limit_kw": 12}, "chargers": [{"min_kw": 15}]},
    ),
    "battery": (
        "20.000 kWh short; the battery binds: it would have to hold 120.0 kWh",
        {
            "prices": [1] * 6,
            "buses": [{"soc_end": 0}],
            "trips": [{"depart": 300, "energy_kwh": 120}],
        },
    ),
    "a curve at 0 kW": ("its charge curve is at 0 kW at 40.0", {"prices": [1] * 6, "bus": TAPER}),
    "a curve under min_kw": (
        "less than the charger's min_kw at 30.0",
        {"prices": [1] * 6, "bus": TAPER, "chargers": [{"min_kw": 10}]},
    ),
    "trips that overlap": (
        "time binds: bus0 is on trip 'trip0' until 2026-03-02 01:00",
        {"prices": [1] * 4, "trips": [{"depart": 0}, {"depart": 30}]},
    ),
    "a trip from elsewhere": (
        "bus0 is at 'depot', and no deadhead leads to 'town'",
        {"prices": [1] * 4, "trips": [{"depart": 0, "from": "town"}]},
    ),
    "a trip after hours": (
        "time binds: bus0 must be ready at 2026-03-02 02:00",
        {"prices": [1] * 4, "buses": [{"available_until": 120}], "trips": [{"depart": 90}]},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_it_is_proved_and_explained(depot, name):
    text, parts = CASES[name]
    result = jaxsched.solve(depot(**parts), iterations=5)
    assert (result.status, result.lower_bound, result.gap) == ("infeasible", None, None)
    (line,) = result.shortfalls
    assert text in line


@pytest.mark.parametrize(
    ("kwh", "cause"), [(30, "the order of its trips binds"), (90, "time binds")]
)
def test_the_order_of_trips_is_blamed_only_where_another_would_do(depot, kwh, cause):
    # Leaving last, at 03:00, the first trip finds 20 kWh and two hours at 20 kW.
    trips = [{"depart": 0, "latest": 180, "energy_kwh": kwh}, {"depart": 60}]
    scenario = depot([1] * 4, buses=[{"soc_end": 0}], trips=trips)
    plan = Plan(tuple(given_moves(scenario)))
    (line,) = shortfalls(scenario, plan, audit(scenario, plan))
    assert cause in line


def test_the_command_exits_with_3_and_writes_the_least_bad_plan(depot, tmp_path):
    path, out = tmp_path / "short.json", tmp_path / "out"
    path.write_text(json.dumps(depot([1]).to_dict()))
    run = CliRunner().invoke(build_app(), ["solve", str(path), "--out", str(out)])
    assert run.exit_code == 3
    assert "bus0 at 2026-03-02 01:00: ends 10.000 kWh short" in run.output
    assert json.loads((out / "summary.json").read_text())["status"] == "infeasible"
    assert ",20.000000000," in (out / "charging.csv").read_text()
