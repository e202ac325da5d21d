import math
from threading import Event

import jax
import numpy as np
import pytest

from jaxsched.model.audit import audit
from jaxsched.model.rows import to_plan
from jaxsched.model.schedule import idle, score
from jaxsched.search.genetic import Breeder

PRICES = 0.5, 0.1, 0.1, 0.1, 0.2, 0.2, 0.3, 0.3


@pytest.fixture(scope="module")
def breeder(yard, network_of):
    """Two vans, one plug that is shut in the third hour, and one plug-in each."""
    hour = "2026-01-05T0{}:00:00".format
    opening = {"open": [[hour(0), hour(2)], [hour(3), hour(8)]]}
    return Breeder(network_of(yard(PRICES, 2, True, charger=opening)), jax.devices()[:1])


def evolved(breeder, seed, **more):
    prices = breeder.network.site.opening_prices()
    return breeder.evolve([idle(breeder.network)], prices, seed, math.inf, 600, **more)


def test_it_breeds_the_optimum_from_a_parent_that_never_charges(breeder):
    network, child = breeder.network, evolved(breeder, 0)
    # Hours 3 to 6 cost 8; hours 0 and 1 with 3 and 4 cost 9; hours 1 and 3 are no one session.
    assert score(network, child).cost == pytest.approx(8.0, abs=0.05)
    faults = audit(network.scenario, to_plan(network, child)).faults
    assert all(fault.kind == "energy" and fault.amount < 0.05 for fault in faults)


def test_one_seed_gives_one_child(breeder):
    for own, again in zip(evolved(breeder, 1), evolved(breeder, 1), strict=True):
        np.testing.assert_array_equal(own, again)


def test_a_stop_returns_the_best_parent(breeder):
    stop = Event()
    stop.set()
    assert not evolved(breeder, 0, stop=stop).kwh.any()
