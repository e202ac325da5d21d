import jax
import numpy as np
import pytest

import jaxsched
from baselines import families

TRIP = {"depart": "2026-01-05T01:30:00", "minutes": 15, "energy_kwh": 8}


def test_a_day_worked_by_hand(yard):
    rollout = jaxsched.Rollout(yard(vans=2, trip=TRIP, meter={"limit_kw": 12}))
    found = rollout([[4, 50, 0, 0], [10, -5, 10, 0]])
    # The first van charges for half an hour before its trip and a quarter after it.
    np.testing.assert_allclose(found.delivered_kwh, [[4, 7.5, 0, 0], [10, 0, 10, 0]], atol=1e-4)
    np.testing.assert_allclose(found.level_kwh, [[14, 13.5, 13.5, 13.5], [20, 20, 30, 30]], 1e-5)
    np.testing.assert_allclose(found.load_kw, [[14, 7.5, 10, 0]], atol=1e-4)
    np.testing.assert_allclose(found.shortfall_kwh, [16.5, 0], atol=1e-4)
    assert found.cost == pytest.approx(14 * 0.3 + 7.5 * 0.1 + 10 * 0.2)
    assert found.plug_overuse == 1
    assert found.limit_overuse_kw == pytest.approx((14 - 12) + (10 + 10 - 12))


def test_it_works_under_jit_grad_and_vmap(yard):
    rollout = jaxsched.Rollout(yard())
    power = np.array([[[5.0, 20.0, 5.0, 1.0]], [[1.0, 1.0, 1.0, 1.0]]], np.float32)
    slopes = jax.jit(jax.vmap(jax.grad(lambda kw: rollout(kw).cost)))(power)
    np.testing.assert_allclose(slopes[:, 0], [[0.3, 0, 0.2, 0.4], [0.3, 0.1, 0.2, 0.4]], atol=1e-6)


def test_min_kw_plug_time_and_second_plug_ins(yard):
    scenario = yard(one_plug=True, charger={"min_kw": 3, "cost_per_hour": 1, "efficiency": 0.8})
    found = jaxsched.Rollout(scenario)([[[5, 0, 2, 5]]] * 2, [[[0, -1, 0, 0]], [[0, 0, 0, 0]]])
    np.testing.assert_allclose(found.delivered_kwh[:, 0], [[4, 0, 0, 4]] * 2, atol=1e-5)
    np.testing.assert_allclose(found.cost, [3.5 + 3, 3.5 + 4], rtol=1e-6)
    assert found.replugs.tolist() == [1, 0]


@pytest.mark.parametrize(
    "scenario", [lambda: families.depot(4), lambda: families.vans(3), lambda: families.carpark(5)]
)
def test_it_agrees_with_the_audit(scenario):
    scenario = scenario()
    rollout, rng = jaxsched.Rollout(scenario, tolerance_kwh=1e-3), np.random.default_rng(0)
    power = rng.uniform(-20, 60, (3, *rollout.shape)) * rng.random((3, 1, 1))
    found = rollout(power)
    for index, wish in enumerate(power):
        plan = rollout.plan(wish)
        truth = jaxsched.audit(scenario, plan)
        assert not [fault for fault in truth.faults if fault.kind == "curve"]
        assert found.cost[index] == pytest.approx(truth.total, rel=1e-3)
        assert found.shortfall_kwh[index].sum() == pytest.approx(truth.rank[1], abs=0.05)
        np.testing.assert_allclose(found.load_kw[index], list(truth.fleet_kw.values()), atol=0.3)


def test_wishes_give_back_a_plan(yard):
    scenario = yard(vans=2)
    rollout = jaxsched.Rollout(scenario)
    power = [[10, 0, 3, 0], [0, 7, 0, 0]]
    wished, charger = rollout.wishes(rollout.plan(power))
    np.testing.assert_allclose(wished, power)
    assert charger.tolist() == [[0, -1, 0, -1], [-1, 0, -1, -1]]


def test_chunks_and_padding_keep_candidates_apart(yard):
    power = np.random.default_rng(0).uniform(0, 7, (3, 100, 1, 4))
    found = jaxsched.Rollout(yard())(power, traces=False)
    np.testing.assert_allclose(found.cost, power[:, :, 0] @ [0.3, 0.1, 0.2, 0.4], rtol=1e-5)
    assert found.level_kwh is None


@pytest.mark.parametrize(
    ("power", "charger", "cause"),
    [
        (np.zeros((1, 5)), None, "1 vehicles, 4 steps"),
        ([["a"] * 4], None, "numbers"),
        (np.zeros((1, 4)), np.zeros((1, 4)), "whole numbers"),
        (np.zeros((1, 4)), [[0, 1, 0, 0]], "between -1 and 0"),
        (np.zeros((1, 4)), [0, 0, 0], "does not fit"),
    ],
)
def test_bad_wishes_are_named(yard, power, charger, cause):
    with pytest.raises(jaxsched.InputError, match=cause):
        jaxsched.Rollout(yard())(power, charger)


def test_trips_without_a_vehicle_need_a_plan(yard):
    with pytest.raises(jaxsched.InputError, match="trip 'loop' has no vehicle"):
        jaxsched.Rollout(yard(trip=TRIP | {"vehicle": None}))
