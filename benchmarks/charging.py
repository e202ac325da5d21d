"""The charging solver on the reference cases, or with `--seeds` on generated ones like them.

python -m benchmarks.charging --shared DIR [--only depot-30 ...] [--seeds 1 2 3] [--goal]
"""

import argparse
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from baselines.families import carpark, depot, read, vans
from benchmarks.command import number, percent, print_table, run
from jaxsched import Scenario


class Case(NamedTuple):
    name: str
    seconds: float
    reference: float | None  # a published bound or optimum
    gap: float | None  # the proved gap to reach
    family: Callable[..., Scenario] | None = None
    flags: tuple[str, ...] = ()
    klein: str = ""  # the start of a file name in Klein and Schiffer's format
    warm: bool = False


_tight = partial(depot, slow_per_30=6, fast_per_30=3)
CASES = (
    Case("arlington-blocks", 20, 1104.05, 0.01),
    Case("depot-30", 20, 510.92, 0.01, partial(depot, 30)),
    Case("carpark-20-10min", 15, 10.094, 0.01, partial(carpark, 20, kw_per_car=40)),
    Case("carpark-100-5min", 15, 50.138, 0.01, partial(carpark, 100, step_min=5, kw_per_car=10)),
    Case("carpark-100-1min", 30, 48.615, 0.01, partial(carpark, 100, step_min=1)),
    Case("depot-300", 40, 5056.95, 0.01, partial(depot, 300)),
    Case("depot-1000", 60, 16799.80, 0.015, partial(depot, 1000)),
    Case("depot-300-tight", 60, 5056.95, 0.015, partial(_tight, 300)),
    Case("depot-30-tight", 60, 511.06, 0.03, partial(_tight, 30)),
    Case("depot-30-extreme", 60, 517.73, 0.05, partial(depot, 30, slow_per_30=5, fast_per_30=2)),
    Case("vans-3", 15, 421.0707144, None),
    Case("vans-3, instance 1", 15, 358.061213, None, klein="exp1-MIP-1-"),
    Case("vans-3, instance 2", 15, 325.860064, None, klein="exp1-MIP-2-"),
    Case("vans-3, instance 4", 15, 329.460200, None, klein="exp1-MIP-4-"),
    Case("vans-68", 60, None, 0.01, partial(vans, 68)),
    Case("vans-12, 5 days", 60, None, 0.01, klein="exp1-number_of_days-"),
    Case("depot-30, 10 s", 10, 510.92, None, partial(depot, 30)),
    Case("depot-30, 4 s, warm cache", 4, 510.92, None, partial(depot, 30), warm=True),
    *(
        Case(f"depot-30, {solver} alone", 30, 510.92, None, flags=("--solver", solver))
        for solver in ("market", "lns", "genetic")
    ),
)


def _scenario(case: Case, shared: Path) -> Scenario | Path:
    if case.klein:
        return read("klein", next((shared / "data" / "klein").glob(case.klein + "*")))
    return shared / "cases" / f"{case.name.partition(',')[0]}.json"


def _rows(options: argparse.Namespace) -> Iterator[list[str]]:
    for case in CASES:
        if options.only and case.name not in options.only:
            continue
        flags = case.flags + (("--gap", str(case.gap)) if options.goal and case.gap else ())
        for seed in (options.seeds or [None]) if case.family or not options.seeds else ():
            generated = case.family and seed is not None
            scenario = (
                case.family(seed=seed)
                if case.family and generated
                else _scenario(case, options.shared)
            )
            with tempfile.TemporaryDirectory() as cache:
                if case.warm:
                    run(scenario, 10, None, flags, Path(cache))
                found = run(scenario, case.seconds, options.shared, flags, Path(cache))
            known = found.cost is not None and case.reference and not generated
            above = (
                found.cost / case.reference - 1 if known and found.cost and case.reference else None
            )
            yield [
                f"{case.name}, seed {seed}" if generated else case.name,
                f"{case.seconds:g}",
                f"{found.seconds:.1f}",
                number(found.cost),
                percent(above),
                number(found.bound),
                percent(found.gap),
                f"{found.peak_gib:.1f}",
                "yes" if found.accepted else "NO",
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, required=True, help="cases/, data/ and referee.py")
    parser.add_argument("--only", nargs="+", help="names of cases")
    parser.add_argument("--seeds", nargs="+", type=int, help="generate the cases from these seeds")
    parser.add_argument("--goal", action="store_true", help="stop at each case's target gap")
    columns = "Case", "Limit s", "Took s", "Cost", "Above reference", "Bound", "Proved gap", "GiB"
    print_table((*columns, "Accepted"), _rows(parser.parse_args()))


if __name__ == "__main__":
    main()
