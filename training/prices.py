"""Training the price model on the prices at which the market closes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsched.control.montecarlo import on_device
from jaxsched.control.policy import random_arrays
from jaxsched.control.price_model import (
    Outline,
    outline,
    price_shapes,
    rent_unit,
    shares_and_rents,
)
from jaxsched.io.weights import read_arrays, write_arrays
from jaxsched.model.itinerary import given_moves
from jaxsched.model.network import Network
from jaxsched.model.scenario import Scenario
from jaxsched.model.schedule import Schedule
from jaxsched.model.site import Prices, Site
from jaxsched.search.board import Board
from jaxsched.search.budget import Budget
from jaxsched.search.incumbent import Incumbent
from jaxsched.search.lane import Lane
from jaxsched.search.market import SETTLING
from jaxsched.search.station import Station
from jaxsched.search.workers import Threads
from training.config import Config
from training.depots import random_depot
from training.loop import Task

LABEL_SWEEPS = 100  # as in the solver's first run of the market


@contextmanager
def market_lane(scenario: Scenario, seed: int = 0) -> Iterator[Lane]:
    """The solver's market on its own, for a scenario whose trips all have vehicles."""
    network = Network.of(scenario, given_moves(scenario))
    board = Board(network, Incumbent(scenario), Budget(iterations=1), proves=False)
    with Threads(1) as workers:
        workers.host(partial(Station, network, network, "auto"))
        yield Lane(board, workers, 0, seed)


def run_market(lane: Lane, opening: Prices, sweeps: float) -> tuple[Schedule, Prices]:
    """The bids after `sweeps`, and the prices averaged over the last fifth of them."""
    bids, _, mean = lane.trade(lane.everyone, None, SETTLING, opening, sweeps, 1.0)
    return bids, mean


def prices_task(config: Config, out: Path, log: Callable[[str], None]) -> Task:
    examples = [_example(config, at, out, log) for at in range(config.depots + config.held_out)]
    weights = random_arrays(jax.random.key(config.seed), price_shapes(config.width))
    return Task(weights, on_device(jax.tree.map(lambda *x: np.stack(x), *examples)), price_error)


def price_error(weights: dict[str, Any], example: Any, key: jax.Array) -> jax.Array:
    """The Hellinger distances of the windows' shares and of the rents."""
    inputs, shares, rents = example
    guesses = shares_and_rents(weights, inputs, jnp)
    share, rent = (
        (jnp.sqrt(guess + 1e-9) - jnp.sqrt(truth + 1e-9)) ** 2
        for guess, truth in zip(guesses, (shares, rents), strict=True)
    )
    return share.sum() + rent.mean()


def _example(config: Config, index: int, out: Path, log: Callable[[str], None]) -> Any:
    """Inputs and labels, padded to two demand charges with a window in every step."""
    scenario = random_depot(config.seed, index, config.vehicles, config.step_min)
    site = Site.of(scenario)
    path = out / "labels" / f"{config.fingerprint('seed', 'vehicles', 'step_min')}-{index}.npz"
    if not path.exists():
        with market_lane(scenario) as lane:
            closing = run_market(lane, site.opening_prices(), LABEL_SWEEPS)[1]
        write_arrays(path, "closing prices", closing._asdict())
        log(f"ran the market on depot {index}")
    closing = Prices(**read_arrays(path, "closing prices"))
    inputs = outline(site, given_moves(scenario))
    shares = closing.windows.clip(0) / closing.windows.sum(axis=1, keepdims=True)
    pad = (0, 2 - len(shares)), (0, max(site.steps, 96) - shares.shape[1])
    inputs = Outline(
        np.pad(inputs.windows, (*pad, (0, 0))), np.pad(inputs.billed, pad), inputs.plugs
    )
    return inputs, np.pad(shares, pad), closing.rent.clip(0) / rent_unit(site)
