"""The block kernels: by hand, forwards against backwards, and lowered for a GPU."""

import jax
import numpy as np
import pytest

from jaxsched.kernels import block_labels, block_pricing
from jaxsched.search.blocks.engine import Engine, taken
from jaxsched.search.blocks.pairing import sweep
from jaxsched.search.blocks.pricing import Pricer
from jaxsched.search.blocks.problem import Problem
from jaxsched.search.blocks.repair import Workshop
from jaxsched.search.budget import Budget

BUS = np.array([0])


@pytest.fixture
def problem(town):
    trips = [town.trip(f"t{n}", 60 + 100 * n, 45, "a") for n in range(4)]
    roads = town.roads(("depot", "a", 5), ("a", "plug", 4), ("plug", "depot", 9))
    return Problem(
        town.scenario(town.buses(2), trips, chargers=[town.charger("plug")], deadheads=roads)
    )


def test_a_block_by_hand(problem):
    # A detour costs 8 km and gains 32 - 8 kWh. Two trips need none and three need two. Four trips
    # take 180 kWh, and 4 more to reach the plug; a bus that comes by the plug has 96 + 3 × 24.
    engine = Engine(problem, problem.net)
    found = engine.forwards(1e6, np.zeros(3, int), [(0, 1), (0, 1, 2), (0, 1, 2, 3)])
    assert found.value[:2] == pytest.approx([1010, 1026])
    assert found.short_kwh == pytest.approx([0, 0, 16])


def test_every_cut_of_a_block_gives_its_value(problem):
    engine = Engine(problem, problem.net, count=8)
    found = engine.forwards(50.0, BUS, [(0, 1, 2, 3)])
    tails, at = engine.backwards(50.0, BUS, found.nodes, found.length), np.arange(5)
    ends = at * 0, found.nodes[at, 0], found.nodes[at + 1, 0]
    joined = engine.join(50.0, *ends, taken(found.labels, at, 0), taken(tails, at + 1, 0))
    assert joined == pytest.approx(np.repeat(found.value, 5))


@pytest.mark.parametrize("exchange", [False, True])
def test_re_pairing_removes_a_shortfall(problem, exchange):
    engine, blocks, rng = Engine(problem, problem.net), [(0, 1, 2, 3), ()], np.random.default_rng(0)
    sweep(engine, blocks, np.arange(2), [100, 200, 300], 1e4, 0.0, rng, Budget(), exchange)
    assert sorted(blocks[0] + blocks[1]) == [0, 1, 2, 3]
    assert not engine.forwards(1e4, np.arange(2), blocks).short_kwh.any()


def test_a_child_runs_every_job_of_its_parents_once(problem):
    shop = Workshop(Engine(problem, problem.net), np.random.default_rng(0), Budget())
    for _ in range(4):
        child = shop.crossed([(0, 1), (2, 3)], [(1, 3), (0, 2)])
        assert sorted(child[0] + child[1]) == [0, 1, 2, 3]


def test_pricing_finds_the_block_that_gains_most(problem):
    pricer = Pricer(Engine(problem, problem.net), np.arange(4), BUS, [], np.random.default_rng(0))
    best = next(pricer.blocks(np.array([400.0, 400, 400, 1]), np.zeros(1), np.ones(4, bool)))
    assert best == (0, (0, 1, 2), pytest.approx(1026))


def test_the_kernels_lower_for_cuda(problem):
    engine, nodes = Engine(problem, problem.network(np.full((2, 48), 0.5))), np.arange(4)
    labels = engine.starts(nodes * 0)
    step = 1.0, nodes * 0, nodes, nodes, labels
    graph = Pricer(engine, nodes, BUS, [], np.random.default_rng(0)).graph
    calls = {
        block_labels.extend: step,
        block_labels.precede: step,
        block_labels.join: (*step, labels),
        block_pricing.best_paths: (graph, np.zeros((4, 1)), nodes, 4),
    }
    with jax.enable_x64(True):
        for kernel, arguments in calls.items():
            jitted = block_labels.compiled(kernel, "gpu")
            assert jax.export.export(jitted, platforms=["cuda"])(
                engine.net, *arguments
            ).platforms == ("cuda",)
