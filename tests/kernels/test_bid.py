from itertools import product

import jax
import numpy as np
import pytest

from jaxsched.kernels.bid import BARRED, Offer, best_replies
from jaxsched.kernels.fleet import pack
from jaxsched.kernels.runtime import kernel, single

replies = kernel(best_replies, static=["layout"])
STEPS, OFFERS = 6, 16


def bids(network, price_per_kwh, rent, replug=BARRED, function=replies):
    """One vehicle's replies to several offers, given per step."""
    fleet, tables, layout = pack(network)
    fleet = jax.tree.map(lambda x: np.repeat(x[:1], len(rent), axis=0), fleet)
    cell = fleet.cell_kwh
    price, rent = (x[:, fleet.step[0], None] for x in (price_per_kwh * cell[:, None], rent))
    offers = single(Offer(price, rent, 1e-6 * cell, 100 * cell, replug + 0 * cell))
    bid = function(fleet, tables, offers, layout=layout)
    return bid, np.asarray(bid.cells) * cell[:, None]


def plug_ins(held):
    return (np.diff(np.asarray(held, int), prepend=0) > 0).sum()


def cheapest(price, rent, replug):
    """20 kWh at 10 kW: the two cheapest of the steps held, over all ways to hold the plug."""
    ways = [np.array(held) for held in product([False, True], repeat=STEPS) if sum(held) >= 2]
    return min(
        10 * np.sort(price[held])[:2].sum() + rent[held].sum() + replug * (plug_ins(held) - 1)
        for held in ways
    )


@pytest.mark.parametrize(
    ("one_plug", "replug", "nested"),
    [(False, 0.0, False), (True, BARRED, False), (True, 0.2, False), (True, 0.2, True)],
)
def test_a_bid_is_as_cheap_as_brute_force(yard, network_of, one_plug, replug, nested):
    price, rent = np.random.default_rng(0).uniform(0.05, 0.5, (2, OFFERS, STEPS))
    function = jax.jit(replies, static_argnames="layout") if nested else replies
    network = network_of(yard([0.1] * STEPS, one_plug=one_plug))
    bid, kwh = bids(network, price, rent, replug, function)
    for own, plug, terms in zip(kwh, bid.plug, zip(price, rent, strict=True), strict=True):
        held = np.asarray(plug[:STEPS]) >= 0
        paid = own[:STEPS] @ terms[0] + held @ terms[1] + replug * (plug_ins(held) - 1)
        assert own.sum() == pytest.approx(20, abs=1e-2)
        assert paid == pytest.approx(cheapest(*terms, replug), abs=1e-2)


def test_a_departure_moves_when_that_pays(yard, network_of):
    hour = "2026-01-05T0{}:00:00".format
    trip = {"depart": hour(1), "earliest": hour(1), "latest": hour(3), "minutes": 60}
    network = network_of(
        yard([0.1] * STEPS, trip=trip | {"energy_kwh": 0, "shift_cost_per_min": 0.01})
    )
    # Hours 1 and 2 are cheap. Two hours' delay costs 1.2, and an hour at the dear price 2 or 0.2.
    price = np.array([[0.3, 0.1, 0.1, 0.3, 0.3, 0.3], [0.12, 0.1, 0.1, 0.12, 0.12, 0.12]])
    bid, _ = bids(network, price, np.zeros_like(price))
    leaves = np.asarray(bid.visit)[:, : network.size[0]] & network.leaves[0]
    assert [network.until[0, own][0] for own in leaves] == [180, 60]
