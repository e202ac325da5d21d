"""The rollout and the bid, each timed beside vectorised NumPy: `python -m benchmarks.kernels`.

Rates are per CPU second of the process, or per wall-clock second on an accelerator, after
compilation. The run fails if a kernel and its NumPy twin disagree.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np

from baselines import families
from benchmarks import numpy_kernels
from jaxsched.api.rollout import Rollout
from jaxsched.kernels.bid import BARRED, Offer, best_replies
from jaxsched.kernels.course import pack_course
from jaxsched.kernels.fleet import pack
from jaxsched.kernels.runtime import kernel, single
from jaxsched.model.itinerary import given_moves
from jaxsched.model.network import Network
from jaxsched.model.schedule import idle

Row = tuple[str, float, float]  # what is counted, and the rates of JAX and NumPy


def rates(count: int, seconds: float, *runs: Callable[[], Any]) -> list[float]:
    """Items per second of each run. They take turns, so that a busy machine slows all alike."""
    clock = time.process_time if jax.default_backend() == "cpu" else time.perf_counter
    spent, calls = np.zeros(len(runs)), np.zeros(len(runs))
    while spent.min() < seconds:
        own, began = int(spent.argmin()), clock()
        while clock() - began < seconds / 5:
            jax.block_until_ready(runs[own]())
            calls[own] += 1
        spent[own] += clock() - began
    return (count * calls / spent).tolist()


def rollouts(network: Network, candidates: int, seconds: float) -> Iterator[Row]:
    rollout, rng = Rollout(network.scenario), np.random.default_rng(0)
    power = rng.uniform(0, 300, (candidates, *rollout.shape)).astype(np.float32)
    charger = rng.integers(-1, len(network.scenario.chargers), power.shape, np.int8)
    course, _ = pack_course(network, idle(network).visit, 0.01)
    theirs = partial(
        numpy_kernels.rollout, course, numpy_kernels.gain_tables(course), power, charger
    )
    ours = partial(rollout, *jax.device_put((power, charger)), traces=False)
    found = ours()
    totals = found.cost, found.shortfall_kwh, found.plug_overuse, found.replugs
    for own, other in zip(totals, theirs(), strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-4, atol=0.05)
    rate, plain = rates(power.size, seconds, ours, theirs)
    yield f"rollout of {candidates} plans, vehicle-steps/s", rate, plain


def bids(network: Network, seconds: float) -> Iterator[Row]:
    (fleet, tables, layout), site = pack(network), network.site
    fleet = jax.tree.map(lambda x: x[: len(network)], fleet)
    noise = np.random.default_rng(0).uniform(1, 1.5, fleet.charger.shape)
    cell = np.asarray(fleet.cell_kwh)
    price = (site.buy[0, fleet.step] * cell[:, None])[..., None] * noise
    offers = single(
        Offer._make((price, price / 100, cell * site.price_scale / 100, cell, BARRED + cell))
    )
    replies = kernel(best_replies, static=["layout"])
    ours = partial(replies, *jax.device_put((fleet, tables, offers)), layout=layout)
    theirs = partial(numpy_kernels.bids, fleet, tables, offers, layout)
    paid = [(np.asarray(cells) * price[..., 0]).sum() for cells in (ours().cells, theirs())]
    np.testing.assert_allclose(paid[0], paid[1], rtol=1e-3)
    rate, plain = rates(len(network), seconds, ours, theirs)
    yield "bids/s", rate, plain


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--vehicles", type=int, nargs="+", default=[30, 300])
    parser.add_argument("--candidates", type=int, default=256)
    parser.add_argument("--seconds", type=float, default=1.0, help="for each figure")
    parser.add_argument("--shared", help="not needed: the depots are generated")
    options = parser.parse_args()
    print(
        f"| Buses | Kernel | JAX ({jax.default_backend()}) | NumPy | Ratio |\n|---|---|---|---|---|"
    )
    for vehicles in options.vehicles:
        scenario = families.depot(vehicles)
        network = Network.of(scenario, given_moves(scenario))
        found = (
            *rollouts(network, options.candidates, options.seconds),
            *bids(network, options.seconds),
        )
        for name, rate, plain in found:
            print(f"| {vehicles} | {name} | {rate:,.0f} | {plain:,.0f} | {rate / plain:.1f} |")


if __name__ == "__main__":
    main()
