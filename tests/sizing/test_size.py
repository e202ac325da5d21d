import csv
import json
from dataclasses import replace
from threading import Event

import pytest
from typer.testing import CliRunner

from jaxsched import InputError, Plan, Result
from jaxsched.api import solving
from jaxsched.cli import build_app
from jaxsched.io.plan_dir import read_result
from jaxsched.studies.sizing import size


@pytest.fixture
def on_arrival(monkeypatch):
    """Sizing with the weakest solver: quick, and it misses plans that exist."""
    solve = solving.solve

    def weak(scenario, **options):
        return solve(scenario, solver="asap")

    monkeypatch.setattr(solving, "solve", weak)


def run(scenario, folder, *flags):
    (folder / "in.json").write_text(json.dumps(scenario.to_dict()))
    words = ["size", folder / "in.json", "--out", folder / "out", "--time-limit", 600, *flags]
    return CliRunner().invoke(build_app(), list(map(str, words)))


def test_the_command_sizes_a_hand_worked_yard(yard, tmp_path):
    done = run(yard(), tmp_path, "--cost", "slow=10", "--cost", "fast=35", "--iterations", 100)
    assert done.exit_code == 0, done.output
    assert "Cheapest chargers: 0 × slow, 1 × fast (35.00)" in done.output
    assert "Proved" in done.output
    with (tmp_path / "out" / "sizing.csv").open() as file:
        rows = {(int(r["plugs slow"]), int(r["plugs fast"])): r for r in csv.DictReader(file)}
    assert rows[3, 0]["verdict"] == "infeasible"
    # One fast plug takes two vans in the cheap hours, and two plugs take all four.
    assert float(rows[0, 1]["operating_cost"]) == pytest.approx(120, abs=0.2)
    assert float(rows[0, 2]["operating_cost"]) == pytest.approx(40, abs=0.2)
    result = read_result(tmp_path / "out" / "plan")
    assert result.feasible
    assert [charger.count for charger in result.scenario.chargers] == [0, 1]
    assert "Operating cost against size" in (tmp_path / "out" / "sizing.html").read_text()


@pytest.mark.usefixtures("on_arrival")
class TestWithChargingOnArrival:
    def test_prices_decide_the_mix(self, yard):
        found = size(yard(), costs={"slow": 10, "fast": 45}, time_limit=600)
        assert found.chosen.amounts == {"slow": 4, "fast": 0}
        assert found.proved

    def test_a_charger_without_a_price_keeps_its_count(self, yard):
        found = size(yard(fast=0), costs={"slow": 10}, time_limit=600)
        assert found.chosen.amounts == {"slow": 4}
        assert found.result.scenario.charger_named["fast"].count == 0

    def test_too_few_chargers_are_increased(self, yard):
        found = size(yard(1, 0), costs={"slow": 10, "fast": 35}, time_limit=600)
        assert found.chosen.amounts == {"slow": 0, "fast": 1}
        assert found.options[0].amounts == {"slow": 1, "fast": 0}
        assert found.options[0].verdict == "infeasible"

    def test_years_of_operation_can_pay_for_more_chargers(self, yard):
        found = size(yard(), costs={"slow": 1e5, "fast": 1e4}, years=1, time_limit=600)
        assert found.smallest.amounts == {"slow": 0, "fast": 1}
        assert found.chosen.amounts == {"slow": 0, "fast": 2}
        assert found.chosen.total == pytest.approx(2e4 + 40 * 4 * 365, rel=1e-4)

    def test_the_smallest_connection_carries_the_base_load_too(self, yard):
        found = size(yard(fast=0), grid=True, time_limit=600)
        assert found.chosen.amounts == {"site": 87}
        assert found.proved
        assert found.result.feasible
        costs = [option.result.cost for option in found.options if option.result]
        assert costs == sorted(costs, reverse=True)

    def test_a_miss_is_not_called_a_proof(self, yard):
        # Shared within a step, one plug could fill all four; but a van holds it for a whole step.
        scenario = yard(0, 4)
        trips = [trip.replace(energy_kwh=10, depart=60) for trip in scenario.trips]
        found = size(scenario.replace(trips=trips), costs={"fast": 1}, time_limit=600)
        assert found.chosen.amounts == {"fast": 4}
        verdicts = {option.amounts["fast"]: option.verdict for option in found.options}
        assert (verdicts[0], verdicts[3]) == ("infeasible", "no_plan")
        assert (found.proved, found.lower_bound, found.finished) == (False, 1, True)

    def test_a_failure_for_lack_of_time_is_tried_again(self, yard, monkeypatch):
        solve, seen = solving.solve, []

        def slow(scenario, time_limit, **options):
            """Plans for up to six plugs take 1,100 s, and for more, 900 s."""
            count = scenario.charger_named["fast"].count
            seen.append(count)
            if count <= 6 and time_limit < 1100:
                return Result(scenario, Plan(), stopped_by="time_limit")
            return replace(solve(scenario), seconds=900)

        monkeypatch.setattr(solving, "solve", slow)
        scenario = yard(0, 9)
        vans = [scenario.vehicles[0].replace(name=f"v{n}", soc_end=1) for n in range(9)]
        found = size(scenario.replace(vehicles=vans, trips=[]), costs={"fast": 1}, time_limit=1e4)
        assert seen[:3] == [9, 5, 7]
        assert (found.chosen.amounts, found.proved) == ({"fast": 2}, True)

    def test_a_stop_keeps_the_best_so_far(self, yard):
        stop = Event()
        found = size(yard(), on_attempt=lambda option: stop.set(), stop=stop, time_limit=600)
        assert (found.solves, found.finished, found.result.feasible) == (1, False, True)

    def test_a_day_that_no_size_runs_exits_with_3(self, yard, tmp_path):
        scenario = yard()
        trips = [trip.replace(energy_kwh=101) for trip in scenario.trips]
        done = run(scenario.replace(trips=trips), tmp_path)
        assert done.exit_code == 3
        assert "No plan exists" in done.output
        assert not read_result(tmp_path / "out" / "plan").feasible

    def test_only_an_earlier_sizing_is_replaced(self, yard, tmp_path):
        assert [run(yard(), tmp_path).exit_code for _ in range(2)] == [0, 0]
        (tmp_path / "out" / "sizing.json").unlink()
        assert "choose another folder" in run(yard(), tmp_path).output


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"costs": {"slwo": 1}}, "did you mean 'slow'"),
        ({"costs": {"slow": float("nan")}}, "must be a positive number"),
        ({"costs": {"slow": 1}, "grid": True}, "give one of them"),
        ({"grid": True, "meter": "sight"}, "did you mean 'site'"),
        ({"grid": True, "step_kw": 0}, "--step-kw must be"),
        ({"years": 5}, "--years needs"),
        ({"time_limit": 0}, "--time-limit must be"),
    ],
)
def test_bad_options_are_refused(yard, options, message):
    with pytest.raises(InputError, match=message):
        size(yard(), **options)


def test_a_price_needs_a_name(yard, tmp_path):
    done = run(yard(), tmp_path, "--cost", "100")
    assert (done.exit_code, "NAME=PRICE" in done.output) == (2, True)
