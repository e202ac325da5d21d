"""What can be shown of accelerators without one: lowering, sharding, and compiling once."""

import logging
import math
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

from jaxsched.api import rollout
from jaxsched.kernels.runtime import bucket
from jaxsched.model.schedule import idle
from jaxsched.search import bidders, genetic
from jaxsched.search.market import SETTLING

HOUR = "2026-01-05T0{}:00:00".format
MOVABLE = {
    "depart": HOUR(1),
    "earliest": HOUR(0),
    "latest": HOUR(2),
    "minutes": 30,
    "energy_kwh": 1,
}


class Lowered(Exception):
    pass


def lowers_for_cuda(monkeypatch, module, name, run):
    """Stop `run` at its call of a kernel, and lower that call for CUDA in its place."""
    kernel = getattr(module, name)

    def lower(*args, **kwargs):
        traced = jax.jit(lambda: kernel(*args, **kwargs)).trace()
        raise Lowered(traced.lower(lowering_platforms=("cuda",)).as_text())

    monkeypatch.setattr(module, name, lower)
    with pytest.raises(Lowered) as caught:
        run()
    text = str(caught.value)
    return "stablehlo.while" in text and "callback" not in text and "xla_cpu" not in text


def trade(network):
    market, site = bidders.Bidders(network, jax.devices()[:1]), network.site
    terms = SETTLING.terms(0.5, site, market.floor, 1, 1)
    return market.bid(2, terms, site.opening_prices(), site.unused(), 0)


@pytest.mark.parametrize("one_plug", [False, True])
@pytest.mark.parametrize("trip", [None, MOVABLE], ids=["fixed", "movable"])
def test_kernels_lower_for_cuda(monkeypatch, yard, network_of, one_plug, trip):
    wear = {"wear": [[0, 0], [0.5, 1], [1, 3]]} if trip else {}
    scenario = yard(one_plug=one_plug, trip=trip, kind=wear, meter={"limit_kw": 8})
    network, prices = network_of(scenario), network_of(scenario).site.opening_prices()
    breeder, drive = genetic.Breeder(network, jax.devices()[:1]), rollout.Rollout(scenario)
    assert lowers_for_cuda(monkeypatch, bidders, "auction", lambda: trade(network))
    assert lowers_for_cuda(monkeypatch, rollout, "rollout", lambda: drive(np.ones((4, 1, 4))))
    if one_plug == bool(trip):
        breed = lambda: breeder.evolve([idle(network)], prices, 0, math.inf, 1)  # noqa: E731
        assert lowers_for_cuda(monkeypatch, genetic, "evolve", breed)


def test_fleets_of_one_bucket_share_a_compilation(yard, network_of, caplog):
    with jax.log_compiles(), caplog.at_level(logging.WARNING):
        for vans in 10, 12, 15:
            trade(network_of(yard([0.1 * vans] * 11, vans)))
    # Not JAX's "Compiling" line: that marks a lowering, and a trace that is new takes two.
    assert caplog.text.count("XLA compilation of jit(auction)") == 1


def test_buckets_waste_at_most_a_quarter():
    assert all(size <= bucket(size) <= 1.25 * size for size in range(32, 5000))
    assert len({bucket(size) for size in range(1025, 2049)}) == 4


SHARDED = """
import math, jax, numpy as np, jaxsched
from baselines import families
from jaxsched.kernels import runtime
from jaxsched.model.itinerary import given_moves
from jaxsched.model.network import Network
from jaxsched.model.schedule import idle
from jaxsched.search.bidders import Bidders
from jaxsched.search.genetic import Breeder
from jaxsched.search.market import SETTLING

split, shard_map = [], jax.shard_map
jax.shard_map = lambda f, **how: split.append(how["mesh"].size) or shard_map(f, **how)
scenario = families.carpark(20, step_min=15)
network = Network.of(scenario, given_moves(scenario))
site, devices = network.site, runtime.pick_devices("cpu")

rollout = jaxsched.Rollout(scenario)
power = np.random.default_rng(0).uniform(0, 10, (3, *rollout.shape))
truth = [jaxsched.audit(scenario, rollout.plan(wish)).total for wish in power]
np.testing.assert_allclose(rollout(power, traces=False).cost, truth, rtol=1e-3)

energies = []
for own in devices[:1], devices:
    market = Bidders(network, own)
    terms = SETTLING.terms(0.0, site, market.floor, 10, 1)
    market.bid(10, terms, site.opening_prices(), site.unused(), 0)
    energies.append(market.schedule().kwh.sum(axis=1))
np.testing.assert_allclose(*energies, atol=0.1)

breeder = Breeder(network, devices)
child = breeder.evolve([idle(network)], site.opening_prices(), 0, math.inf, 100)
assert child.kwh.sum() > 0.8 * energies[0].sum()
print(split)
"""


def test_batches_shard_over_devices(request):
    forced = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "JAX_PLATFORMS": "cpu"}
    done = subprocess.run(
        [sys.executable, "-c", SHARDED],
        env=os.environ | forced,
        cwd=request.config.rootpath,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.stdout.strip() == "[2, 2, 2]", done.stderr
