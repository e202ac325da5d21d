"""What each member adds to `auto`: the mean cost over seeds, with one member left out at a time.

    python -m benchmarks.ablation --shared DIR [--seconds 8] [--seeds 5]

Kernels are compiled before the clock starts, so that all variants search for equally long.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.command import print_table
from jaxsched import Scenario, load
from jaxsched.search.budget import Budget
from jaxsched.search.charging import Settings, plan_charging
from jaxsched.search.incumbent import Incumbent
from jaxsched.search.portfolio import MEMBERS

ALL = MEMBERS["auto"]
VARIANTS = {"auto": ALL} | {f"without {out}": tuple(m for m in ALL if m != out) for out in ALL}


def cost(scenario: Scenario, members: tuple[str, ...], seed: int, seconds: float) -> float:
    incumbent = Incumbent(scenario)
    plan_charging(incumbent, Budget.of(seconds, gap=0.0), Settings(members, seed))
    return np.inf if incumbent.cost is None else incumbent.cost


def _rows(options: argparse.Namespace) -> Iterator[list[str]]:
    for name in options.cases:
        scenario = load(options.shared / "cases" / f"{name}.json")
        cost(scenario, ("genetic",), 0, 8.0)
        costs = np.array(
            [
                [cost(scenario, members, seed, options.seconds) for seed in range(options.seeds)]
                for members in VARIANTS.values()
            ]
        )
        yield [name, *(f"{own.mean():,.2f} ± {own.std(ddof=1):.2f}" for own in costs)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, required=True, help="the folder with cases/")
    parser.add_argument("--cases", nargs="+", default=["depot-30-extreme", "vans-68"])
    parser.add_argument("--seconds", type=float, default=8.0)
    parser.add_argument("--seeds", type=int, default=5)
    print_table(("Case", *VARIANTS), _rows(parser.parse_args()))


if __name__ == "__main__":
    main()
