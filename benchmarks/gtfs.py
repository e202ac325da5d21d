"""Import and solve public GTFS feeds with the default options: `python -m benchmarks.gtfs`."""

import argparse
import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.command import number, percent, print_table, run


class Feed(NamedTuple):
    name: str
    date: str
    trips: int  # as counted by an independent script
    has_blocks: bool = True


FEEDS = (
    Feed("redding-2025", "2025-05-22", 202),
    Feed("island-transit-2009", "2008-10-27", 306),
    Feed("extra-samtrans-2017-nested", "2017-11-14", 811, has_blocks=False),
    Feed("arlington-2016", "2016-11-25", 1199),
    Feed("sherbrooke-2014", "2014-08-18", 1575),
    Feed("extra-big-blue-bus-2020", "2020-02-19", 1811, has_blocks=False),
    Feed("hart-tampa-2018", "2018-07-02", 3163),
    Feed("mexico-city-2018", "2018-01-17", 30800, has_blocks=False),
)
COLUMNS = (
    *("Feed", "Blocks", "Trips", "Import s", "Solve s", "GiB"),
    *("Buses", "Cost", "Proved gap", "Accepted"),
)


def measure(feed: Feed, blocks: str, shared: Path, seconds: float) -> list[object]:
    source = shared / "data" / "gtfs" / feed.name / f"{feed.name}.zip"
    command = [sys.executable, "-m", "jaxsched", "import", "gtfs", str(source), "--date", feed.date]
    command += ["--reblock"] * (blocks == "new")
    with tempfile.TemporaryDirectory() as out:
        started = time.monotonic()
        subprocess.run([*command, "--out", out], stdout=subprocess.DEVNULL, check=True)
        import_s = time.monotonic() - started
        with Path(out, "trips.csv").open(encoding="utf-8-sig", newline="") as file:
            trips = sum(1 for _ in csv.DictReader(file))
        found = run(Path(out, "scenario.yaml"), seconds, shared)
    counted = f"{trips:,}" + f" (not {feed.trips:,})" * (trips != feed.trips)
    return [
        *(feed.name, blocks, counted, f"{import_s:.1f}", f"{found.seconds:.0f}"),
        *(f"{found.peak_gib:.1f}", f"{found.vehicles:,}", number(found.cost), percent(found.gap)),
        "yes" if found.accepted else "NO",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, required=True, help="holds data/gtfs, referee.py")
    parser.add_argument("--time-limit", type=float, default=120.0, help="seconds for each solve")
    parser.add_argument("--blocks", choices=["kept", "new", "both"], default="both")
    parser.add_argument("--only", default="", help="only feeds with this in their name")
    options = parser.parse_args()
    rows = (
        measure(feed, blocks, options.shared, options.time_limit)
        for feed in FEEDS
        for blocks in (("kept", "new") if feed.has_blocks else ("new",))
        if options.only in feed.name and options.blocks in (blocks, "both")
    )
    print_table(COLUMNS, rows)


if __name__ == "__main__":
    main()
