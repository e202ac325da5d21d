"""The methods against each other, against jaxsched and against the shared cases."""

import pytest

import baselines
import jaxsched
from baselines import families

SCHADEN = ["schaden-lin", "schaden-lin-cuts", "schaden-glin", "schaden-glin-cuts"]
DEPOT = ["loebel", "whitaker-flow", "whitaker-packing"]
TOLERANCE = 1e-3  # the audit lets each vehicle miss a Wh


def assert_consistent(results, spread):
    assert all(result.feasible for result in results)
    costs = [result.cost for result in results]
    assert max(costs) <= min(costs) * (1 + spread)
    assert max(result.lower_bound or 0 for result in results) <= min(costs) + TOLERANCE


@pytest.mark.parametrize("seed", range(4))
def test_all_exact_methods_agree_on_concave_car_parks(random_yard, seed):
    scenario = random_yard(seed, depot=False)
    results = [baselines.solve(name, scenario, time_limit=900) for name in SCHADEN + DEPOT]
    assert_consistent(results, 5e-3 if seed % 2 else 2e-4)
    assert all(result.lower_bound is not None for result in results)


@pytest.mark.parametrize("seed", range(4))
def test_depot_methods_agree_and_beat_the_thresholds(random_yard, seed):
    scenario = random_yard(seed, depot=True)
    results = [baselines.solve(name, scenario, time_limit=900) for name in DEPOT]
    assert_consistent(results, 5e-3 if seed % 2 else 2e-4)
    rule = baselines.solve("qin", scenario)
    assert {fault.kind for fault in rule.audit.faults} <= {"energy"}
    assert not rule.feasible or rule.cost > results[0].cost


@pytest.mark.parametrize("power", ["constant", "average"])
def test_static_and_separated_models_agree_on_bumpy_curves(power):
    scenario = families.carpark(4, seed=1, step_min=20, kw_per_car=40, power=power)
    lin, lin_cuts, *glin = (baselines.solve(name, scenario, time_limit=900) for name in SCHADEN)
    assert lin.lower_bound == pytest.approx(lin_cuts.lower_bound, rel=1e-6)
    assert_consistent(glin, 3e-4)
    assert_consistent([lin, lin_cuts, *glin], 0.03)
    assert lin.lower_bound < glin[0].lower_bound


@pytest.mark.parametrize(("seed", "depot"), [(0, True), (1, False)])
def test_no_bound_of_jaxsched_exceeds_a_feasible_cost(random_yard, seed, depot):
    scenario = random_yard(seed, depot)
    ours = jaxsched.solve(scenario, time_limit=900, gap=0.01, iterations=30)
    theirs = [
        baselines.solve(name, scenario, time_limit=900) for name in (DEPOT if depot else SCHADEN)
    ]
    assert ours.lower_bound is not None
    assert_consistent([ours, *theirs], spread=1)


def test_a_spent_time_limit_still_returns_a_plan_without_a_false_proof():
    scenario = families.depot(3, step_min=30)
    for name in DEPOT:
        outcome = baselines.solve(name, scenario, time_limit=1e-6)
        assert (outcome.stopped_by, outcome.lower_bound) == ("time_limit", None)
        assert outcome.status != "infeasible"
        assert len(outcome.plan.moves) == len(scenario.trips)


@pytest.mark.parametrize(
    ("name", "case", "best_known"),
    [("schaden-lin-cuts", "carpark-20-10min", 10.137), ("qin", "arlington-blocks", 1105.14)],
)
def test_shared_cases_are_judged_alike(shared, referee, tmp_path, name, case, best_known):
    options = {"rule": "tiered"} if name == "qin" else {}
    outcome = baselines.solve(name, jaxsched.load(shared / f"cases/{case}.json"), **options)
    verdict = referee(jaxsched.save(outcome, tmp_path, report=False))
    assert verdict["feasible"]
    assert verdict["cost"]["total"] == pytest.approx(outcome.cost, rel=1e-6)
    assert (outcome.lower_bound or 0) <= best_known
