"""Time per sweep of the market, and memory, as the fleet and the number of steps grow.

python -m benchmarks.scaling
"""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from baselines.families import depot
from benchmarks.command import print_table
from jaxsched.model.itinerary import given_moves
from jaxsched.model.network import Network
from jaxsched.search.market import SETTLING
from jaxsched.search.station import Station

SIZES = (100, 5), (300, 5), (1000, 5), (3000, 5), (300, 10), (300, 2), (300, 1)
_BIDS = 6000


def measure(vehicles: int, step_min: int) -> list[str]:
    scenario = depot(vehicles, step_min=step_min)
    network = Network.of(scenario, given_moves(scenario))
    station, site = Station(network, network, "auto"), network.site
    everyone, prices = np.arange(vehicles), site.opening_prices()
    for sweeps in (0.1, max(2, _BIDS // vehicles)):  # the first run compiles
        began = time.monotonic()
        station.trade(everyone, None, site.unused(), SETTLING, prices, sweeps, np.inf, True, 0)
    sweep_s, began = (time.monotonic() - began) / sweeps, time.monotonic()
    station.bound(prices, 270)
    bound_s, peak = time.monotonic() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    per_step = f"{1e9 * sweep_s / vehicles / site.steps:.0f}"
    return [
        f"{vehicles:,}",
        f"{site.steps:,}",
        f"{1e3 * sweep_s:.0f}",
        per_step,
        f"{bound_s:.2f}",
        f"{peak / 2**20:.2f}",
    ]


def main() -> None:
    columns = "Vehicles", "Steps", "ms per sweep", "ns per vehicle-step", "s per bound", "GiB"
    fresh = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool:
        print_table(columns, (pool.submit(measure, *size).result() for size in SIZES))


if __name__ == "__main__":
    main()
