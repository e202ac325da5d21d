"""Import and solve public GTFS feeds with the default options: `python -m benchmarks.gtfs`."""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple


class Feed(NamedTuple):
    name: str
    date: str
    trips: int  # as counted by an independent script
    has_blocks: bool = True
    solved: bool = True


FEEDS = (
    Feed("redding-2025", "2025-05-22", 202),
    Feed("island-transit-2009", "2008-10-27", 306),
    Feed("extra-samtrans-2017-nested", "2017-11-14", 811, has_blocks=False),
    Feed("arlington-2016", "2016-11-25", 1199),
    Feed("sherbrooke-2014", "2014-08-18", 1575),
    Feed("extra-big-blue-bus-2020", "2020-02-19", 1811, has_blocks=False),
    Feed("hart-tampa-2018", "2018-07-02", 3163),
    Feed("mexico-city-2018", "2018-01-17", 30800, has_blocks=False, solved=False),
)
COLUMNS = ("Feed", "Blocks", "Trips", "Import s", "Status", "Buses", "Cost", "Gap", "Solve s")


def jaxsched(*arguments: object) -> float:
    """Run one command and return its wall time."""
    started = time.monotonic()
    command = [sys.executable, "-m", "jaxsched", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode not in (0, 3):
        raise SystemExit(f"{' '.join(command)} failed:\n{done.stderr}")
    return time.monotonic() - started


def measure(feed: Feed, reblock: bool, shared: Path, out: Path, seconds: float) -> list[str]:
    source = shared / "data" / "gtfs" / feed.name / f"{feed.name}.zip"
    flags = ["--reblock"] * reblock
    import_s = jaxsched("import", "gtfs", source, "--date", feed.date, "--out", out, *flags)
    with (out / "trips.csv").open(encoding="utf-8-sig", newline="") as file:
        trips = sum(1 for _ in csv.DictReader(file))
    counted = f"{trips:,}" + f" (not {feed.trips:,})" * (trips != feed.trips)
    row = [feed.name, "new" if reblock else "kept", counted, f"{import_s:.1f}"]
    if not feed.solved:
        return [*row, "not solved", "", "", "", ""]
    plan = out / "plan"
    solve_s = jaxsched("solve", out / "scenario.yaml", "--out", plan, "--time-limit", seconds)
    summary = json.loads((plan / "summary.json").read_text(encoding="utf-8"))
    gap = "" if summary["gap"] is None else f"{summary['gap']:.2%}"
    cost = f"{summary['cost']['total']:,.2f}"
    return [*row, summary["status"], str(summary["vehicles_used"]), cost, gap, f"{solve_s:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, required=True, help="holds data/gtfs")
    parser.add_argument("--time-limit", type=float, default=120.0, help="seconds for each solve")
    parser.add_argument("--blocks", choices=["kept", "new", "both"], default="both")
    parser.add_argument("--only", default="", help="only feeds with this in their name")
    parser.add_argument("--out", type=Path, help="keep the scenarios and plans here")
    options = parser.parse_args()
    print("| " + " | ".join(COLUMNS) + " |\n" + "|---" * len(COLUMNS) + "|", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        for feed in (feed for feed in FEEDS if options.only in feed.name):
            for blocks in ("kept", "new") if feed.has_blocks else ("new",):
                if options.blocks in (blocks, "both"):
                    out = Path(options.out or scratch, f"{feed.name}-{blocks}")
                    row = measure(feed, blocks == "new", options.shared, out, options.time_limit)
                    print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
