"""The vehicle scheduling targets: the whole command on each case, checked by an outside judge.

python -m benchmarks.blocks --shared DIR [--only NAME ...] [--seed N]
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from baselines import families

WEN_BUS_COST = 10_000


class Case(NamedTuple):
    name: str
    seconds: int
    buses: int | None = None  # at most
    driving: float | None = None  # the published deadhead cost
    above: float = 0.0  # the share by which it may be exceeded
    cost: float | None = None  # at most


def cases(shared: Path) -> list[Case]:
    found = []
    with (shared / "data/wen/published.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            proved = bool(row["optimum"])
            cost = float(row["optimum"] or row["diving_ub"])
            buses = int(row["optimum_vehicles"] or row["diving_vehicles"])
            limits = (30, 0.03) if proved else (120, 0.05)
            found.append(
                Case(row["instance"], limits[0], buses, cost - WEN_BUS_COST * buses, limits[1])
            )
    return [
        *found,
        Case("city-867", 30, 68),
        Case("city-2633", 60, 128),
        Case("city-10710", 180, 352),
        Case("depot-32-flexible", 60, cost=569),
        Case("depot-32-fixed", 60),
    ]


def measure(case: Case, shared: Path, folder: Path, seed: int) -> list[str]:
    scenario, out = shared / "cases" / f"{case.name}.json", folder / case.name
    if case.driving is not None:
        plain = families.read("wen", shared / "data/wen" / f"{case.name}.txt").to_dict()
        scenario = folder / f"{case.name}.json"
        scenario.write_text(json.dumps(plain), encoding="utf-8")
    command = ["solve", scenario, "--out", out, "--time-limit", case.seconds, "--seed", seed]
    cold = os.environ | {"JAXSCHED_CACHE": ""}  # compilation counts
    started = time.monotonic()
    run = subprocess.Popen(
        [sys.executable, "-m", "jaxsched", *map(str, command)], env=cold, stdout=subprocess.DEVNULL
    )
    _, status, usage = os.wait4(run.pid, 0)
    run.returncode = os.waitstatus_to_exitcode(status)
    seconds = time.monotonic() - started
    if run.returncode:
        return [case.name, str(case.seconds), f"{seconds:.1f}", *[""] * 6, f"exit {run.returncode}"]
    judge = [sys.executable, str(shared / "referee.py"), str(scenario), str(out)]
    verdict = json.loads(subprocess.run(judge, capture_output=True, check=False).stdout)
    gap = json.loads((out / "summary.json").read_text(encoding="utf-8"))["gap"]
    cost, buses = verdict["cost"], verdict["vehicles_used"]
    excess = None if case.driving is None else cost["driving"] / case.driving - 1
    met = buses <= (case.buses or buses) and cost["total"] <= (case.cost or cost["total"])
    met &= excess is None or excess <= case.above or buses < (case.buses or 0)
    return [
        case.name,
        str(case.seconds),
        f"{seconds:.1f}",
        f"{usage.ru_maxrss / 2**20:.2f}",
        f"{buses} ({case.buses or '-'})",
        f"{cost['total']:,.2f}",
        "" if excess is None else f"{excess:+z.2%}",
        "" if gap is None else f"{gap:.3%}",
        "yes" if verdict["feasible"] else "NO",
        "yes" if met else "NO",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, required=True, help="the folder of cases and data")
    parser.add_argument("--only", nargs="*", help="parts of the names of the cases to run")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    columns = "Case|Limit (s)|Took (s)|GiB|Buses (target)|Cost|Deadheads over published|Proved gap"
    print(f"|{columns}|Accepted|Target met|\n" + "|---" * 10 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for case in cases(options.shared):
            if not options.only or any(part in case.name for part in options.only):
                row = measure(case, options.shared, Path(folder), options.seed)
                print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
