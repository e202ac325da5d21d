"""jaxsched's proofs against the plans and proofs of methods that share no search with it."""

import pytest

import baselines
import jaxsched
from baselines import families


@pytest.mark.parametrize("seed", range(2))
def test_the_optimum_of_branch_and_price_lies_between_our_bound_and_our_plan(seed):
    scenario = families.vans(3, seed, days=1, charger_types=1)
    exact = baselines.solve("klein-bp", scenario, gap=0)
    ours = jaxsched.solve(scenario, iterations=20, gap=0.05)
    assert exact.status == "optimal"
    assert not ours.proved_infeasible
    assert ours.lower_bound is None or ours.lower_bound <= exact.cost + 1e-4
    assert not ours.feasible or ours.cost >= exact.lower_bound - 1e-2


def test_our_bound_on_a_city_is_below_the_greedy_plan():
    scenario = families.city(40)
    greedy = baselines.solve("olsen-partial", scenario)
    ours = jaxsched.solve(scenario, iterations=2)
    assert greedy.feasible
    assert 0 < ours.lower_bound <= greedy.cost + 1e-4
