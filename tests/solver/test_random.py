"""Seeded scenarios that mix every feature, against plans found without the solver's model."""

import pytest

from benchmarks.fuzz import scenarios
from benchmarks.fuzz.trial import Trial

# Each of these once showed a fault.
TROUBLESOME = [39, 51, 65, 68, 76, 77, 79, 112, 160, 70389, 71466, 71725, 71741, 72332, 73339]


@pytest.mark.parametrize("seed", [*range(30), *TROUBLESOME])
def test_no_bound_passes_a_plan_and_few_vehicles_get_their_optimum(seed):
    trial = Trial(scenarios.tiny(seed))
    trial.solve("asap", 600, 5)
    trial.solve("auto", 600, 5)
    trial.causes("auto")
    trial.parts()
    trial.search(tries=2)
    assert trial.findings(optimal=["auto"]) == []
    assert trial.results["auto"].status in ("optimal", "infeasible")


@pytest.mark.parametrize("seed", [*range(4, 14), 3, 52])
def test_a_few_assignable_trips_get_the_best_plan_that_enumeration_finds(seed):
    trial = Trial(scenarios.routed(seed))
    trial.solve("auto", 600, 4)
    trial.search(tries=3)
    assert trial.findings(optimal=["auto"]) == []


def test_a_false_bound_would_be_found():
    trial = Trial(scenarios.tiny(18))
    trial.search()
    trial.bounds["a liar"] = trial.costs["witness"] * 1.01
    assert [finding.kind for finding in trial.findings()] == ["false bound"]
