"""What every solver promises: an audited plan, one plan for one seed, and a way to stop."""

from threading import Event

import numpy as np
import pytest

import jaxsched
from jaxsched.api.solving import SOLVERS
from jaxsched.exact.polish import steadied
from jaxsched.model.audit import audit
from jaxsched.model.itinerary import given_moves
from jaxsched.model.network import Network
from jaxsched.model.schedule import idle

PRICES = [5, 1, 4, 2, 6, 3, 8, 7]
# Eight buses need an hour each and share two plugs, so the four cheapest hours are full.
OPTIMUM = 2 * 20 * (1 + 2 + 3 + 4)


@pytest.fixture
def crowded(depot):
    return depot(PRICES, [{"soc_end": 0.4}] * 8, [{"count": 2}])


def hourly_kwh(result):
    rows = result.plan.charges
    hours = [int(row.start // 60) for row in rows]
    return np.bincount(hours, [row.battery_kwh for row in rows], result.scenario.clock.steps)


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_is_held_to_the_audit_and_repeats_itself(crowded, solver):
    first, second = (
        jaxsched.solve(crowded, solver=solver, iterations=6, seed=3, time_limit=600)
        for _ in range(2)
    )
    found = audit(crowded, first.plan)
    assert found.feasible
    assert first.plan == second.plan
    assert first.asap_cost["energy"] == pytest.approx(2 * 20 * sum(PRICES[:4]))
    if solver != "asap":
        assert first.lower_bound <= OPTIMUM + 1e-6
        assert OPTIMUM - 1e-2 <= found.total < first.asap_cost["energy"]


def test_ties_go_to_earlier_charging(depot):
    result = jaxsched.solve(depot([1, 2, 1, 2, 1], [{"soc_end": 0.4}]), iterations=5)
    assert hourly_kwh(result) == pytest.approx([20, 0, 0, 0, 0], abs=1e-3)


def test_ties_go_to_steady_setpoints(depot):
    """The peak fixes the fleet's load, and two buses could share it out in any way."""
    meter = {"demand_charges": [{"price_per_kw": 1, "window_min": 60}]}
    result = jaxsched.solve(depot([1] * 6, [{}, {}], meter=meter), iterations=5)
    assert hourly_kwh(result) == pytest.approx([10] * 6, abs=1e-3)
    for name in ("bus0", "bus1"):
        starts = [row.start for row in result.plan.charges if row.vehicle == name]
        assert np.diff(starts) == pytest.approx(60)
    network = Network.of(result.scenario, given_moves(result.scenario))
    sawtooth = np.array([[9.0, 1] * 3, [1, 9] * 3])
    start = idle(network)._replace(plug=np.zeros((2, 6), int), kwh=sawtooth)
    assert steadied(network, start, network.site.unused(), 60).kwh == pytest.approx(5, abs=1e-3)


def test_a_stop_signal_returns_the_best_plan_so_far(crowded):
    stop = Event()
    result = jaxsched.solve(crowded, stop=stop, on_progress=lambda _: stop.set(), time_limit=600)
    assert result.stopped_by == "interrupt"
    assert result.feasible


def stopped_at_once(scenario, start):
    stop = Event()
    stop.set()
    return jaxsched.solve(scenario, start_from=start, stop=stop)


def test_a_start_is_never_lost(crowded):
    best = jaxsched.solve(crowded, iterations=5)
    assert stopped_at_once(crowded, best).cost == pytest.approx(OPTIMUM)


def test_a_start_carries_over_to_a_changed_scenario(depot, crowded):
    best = jaxsched.solve(crowded, iterations=5)
    one_bus_less = depot(PRICES, [{"soc_end": 0.4}] * 7, [{"count": 2}])
    kept = stopped_at_once(one_bus_less, best)
    assert kept.feasible
    assert kept.cost <= OPTIMUM - 20 + 1e-6


@pytest.mark.parametrize(
    ("change", "cost"),
    [
        ({"chargers": [{"count": 1}]}, 20 * sum(PRICES)),
        ({"chargers": [{"count": 2, "name": "renamed"}]}, OPTIMUM),
        ({"chargers": [{"count": 2}], "meter": {"limit_kw": 20}}, 20 * sum(PRICES)),
        ({"prices": PRICES[:4], "chargers": [{"count": 2}]}, 2 * 20 * sum(PRICES[:4])),
    ],
)
def test_a_start_that_breaks_the_new_rules_does_no_harm(depot, crowded, change, cost):
    changed = depot(**{"prices": PRICES, "buses": [{"soc_end": 0.4}] * 8} | change)
    start = jaxsched.solve(crowded, iterations=5)
    result = jaxsched.solve(changed, start_from=start, iterations=5)
    assert result.feasible
    assert result.cost == pytest.approx(cost)


def test_progress_only_ever_improves(crowded):
    seen = []
    result = jaxsched.solve(crowded, on_progress=seen.append, iterations=5)
    assert (np.diff([step.cost for step in seen]) <= 1e-3).all()
    assert (np.diff([step.lower_bound or 0 for step in seen]) >= 0).all()
    assert (seen[-1].cost, result.stopped_by) == (result.cost, "gap")
