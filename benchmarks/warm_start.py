"""What the learned opening prices save the market. `python -m benchmarks.warm_start`."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from baselines import families
from benchmarks.control import print_head, print_row
from jaxsched.control.price_model import predict_prices
from jaxsched.io.scenario import load
from jaxsched.io.weights import read_price_model
from jaxsched.model.itinerary import given_moves
from jaxsched.model.scenario import Scenario
from jaxsched.model.site import Prices
from jaxsched.search.lane import Lane
from training.prices import LABEL_SWEEPS, market_lane, run_market

SWEEPS = (3, 6, 12, 25, 50, 100)
CLOSE_ENOUGH = 0.005


def held_out(shared: Path | None) -> Iterator[Scenario]:
    """Families that training never drew from."""
    yield families.depot(seed=1)
    yield families.depot(seed=2, slow_per_30=6, fast_per_30=3).replace(name="depot-30-s2-tight")
    yield families.vans(days=1)
    if shared:
        yield load(shared / "cases" / "arlington-blocks.json")


def costs(lane: Lane, opening: Prices, seeds: int) -> list[float]:
    """For each length of the run, the median cost of its polished bids; infinite if infeasible."""

    def cost(sweeps: int, seed: int) -> float:
        lane.rng = np.random.default_rng(seed)
        score = lane.polished(run_market(lane, opening, sweeps)[0], "market").score
        return score.cost if score.feasible else np.inf

    return [float(np.median([cost(sweeps, seed) for seed in range(seeds)])) for sweeps in SWEEPS]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, help="the folder that holds cases/")
    parser.add_argument("--seeds", type=int, default=3, help="runs of the market for each figure")
    options, weights = parser.parse_args(), read_price_model()
    lengths = (f"{sweeps} sweeps" for sweeps in SWEEPS)
    print_head("Scenario", "Opening prices", *lengths, f"Sweeps to within {CLOSE_ENOUGH:.1%}")
    for scenario in held_out(options.shared):
        with market_lane(scenario) as lane:
            site = lane.network.site
            openings = {
                "the tariff's": site.opening_prices(),
                "predicted": predict_prices(weights, site, given_moves(scenario)),
                "true closing": run_market(lane, site.opening_prices(), LABEL_SWEEPS)[1],
            }
            found = {name: costs(lane, each, options.seeds) for name, each in openings.items()}
        good = min(map(min, found.values())) * (1 + CLOSE_ENOUGH)
        for name, row in found.items():
            needed = next((n for n, cost in zip(SWEEPS, row, strict=True) if cost <= good), "more")
            cells = (f"{cost:,.2f}" if cost < np.inf else "infeasible" for cost in row)
            print_row([scenario.name, name, *cells, needed])


if __name__ == "__main__":
    main()
