"""How a study and the market scale over Ray workers, and a projection to larger clusters.

python -m benchmarks.cluster --shared DIR      # one worker against two, on this machine
python -m benchmarks.cluster --only market --address auto --workers 1 8 --vehicles 10000
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from baselines import families
from jaxsched.cluster.pool import PACKAGE, ray_workers
from jaxsched.cluster.session import ray_session
from jaxsched.io.scenario import load
from jaxsched.model.itinerary import given_moves
from jaxsched.model.network import Network
from jaxsched.model.scenario import Scenario
from jaxsched.search.budget import Budget
from jaxsched.search.market import Report, sharded_market
from jaxsched.search.station import Station
from jaxsched.studies.cells import Cell, Row
from jaxsched.studies.runner import run_cells
from jaxsched.studies.solves import Task, solve_cell

PARTS = ("study", "market", "solve")
FLEETS, SEEDS = (300, 150, 120, 100), 6
SWEEPS = 60  # timed; in a sweep every vehicle bids once
MANY_EXCHANGES = 4  # per sweep, which the market makes among many shards
LINK_BYTES_PER_S = 10e9 / 8  # assumed for the driver's network link in the projection
DEPOT_30_BOUND = 510.92


class Rounds(NamedTuple):
    """One measurement of the sharded market. An exchange is one trip to every worker and back."""

    workers: int
    vehicles: int
    sweep_s: float
    exchanges: float  # per sweep
    exchange_bytes: float  # per worker, there and back
    bid_s: float  # a worker's time for one vehicle's bid
    driver_s: float  # the driver's processor time per worker and exchange
    setup_bytes: float  # per worker, once

    @property
    def waiting_s(self) -> float:
        """What is left of an exchange: latency, and waiting for the slowest worker."""
        rest = self.sweep_s - self.vehicles * self.bid_s / self.workers
        return max(0.0, rest / self.exchanges - self.workers * self.driver_s)

    def projected_s(self, vehicles: int, workers: int, speed: float) -> float:
        """The seconds of a sweep, if a worker bids `speed` times as fast as those measured."""
        each = self.driver_s + self.exchange_bytes / LINK_BYTES_PER_S
        exchanges = max(self.exchanges, MANY_EXCHANGES) if workers > 2 else self.exchanges
        talking = exchanges * (self.waiting_s + workers * each)
        return vehicles * self.bid_s / (speed * workers) + talking


class TimedStation(Station):
    seconds, bids, calls = 0.0, 0, 0

    def bid(self, shard: int, shards: int, rounds: int, *rest: Any, **more: Any) -> Report:
        began = time.perf_counter()
        report = super().bid(shard, shards, rounds, *rest, **more)
        self.seconds += time.perf_counter() - began
        self.bids += rounds * self.floor().batch
        self.calls += 1
        return report

    def meter(self) -> tuple[float, int, int]:
        return self.seconds, self.bids, self.calls


def hold_to_a_core(claims: Path | None) -> None:
    """Take the first core that no other worker has claimed, with all of this process's threads."""
    if claims is None or len(cores := sorted(os.sched_getaffinity(0))) == 1:
        return
    for core in cores:
        with suppress(FileExistsError):
            (claims / f"core-{core}").touch(exist_ok=False)
            for thread in os.listdir("/proc/self/task"):
                with suppress(ProcessLookupError):
                    os.sched_setaffinity(int(thread), {core})
            return


def held_cell(task: Task, folder: Path, claims: Path) -> Row:
    hold_to_a_core(claims)
    return solve_cell(task, folder)


def held_station(network: Network, claims: Path | None) -> TimedStation:
    hold_to_a_core(claims)
    return TimedStation(network, network, "auto")


def study(counts: Sequence[int]) -> None:
    """Each cell does counted work, so that a slower worker cannot just stop sooner."""
    cells = []
    for vehicles in FLEETS:
        for seed in range(SEEDS):
            depot = families.depot(vehicles, seed, slow_per_30=20, fast_per_30=10, step_min=30)
            plain = json.dumps(depot.to_dict()).encode()
            options = {"solver": "market", "iterations": 1, "gap": 0.05, "time_limit": 3600}
            task = Task(zlib.compress(plain), options)
            cells.append(Cell({"fleet": vehicles, "seed": seed}, task, "key"))

    def run(cells: Sequence[Cell], count: int) -> tuple[float, list[Row]]:
        with tempfile.TemporaryDirectory() as folder:
            work, began = partial(held_cell, claims=Path(folder)), time.perf_counter()
            rows = run_cells(work, cells, Path(folder, "out"), workers=count, device="cpu")
            return time.perf_counter() - began, rows

    run(cells[::SEEDS], max(counts))  # fills the compilation cache, for neither side to pay it
    runs = {count: run(cells, count) for count in counts}
    first = runs[counts[0]][0]
    table(
        f"A study of {len(cells)} cells of {min(FLEETS)}–{max(FLEETS)} buses, "
        "at 30-minute steps (target: 1.7 ×)",
        ["Workers", "Seconds", "Cells per minute", "Speed-up", "Feasible"],
        (
            [count, f"{s:.1f}", f"{60 * len(rows) / s:.1f}", f"{first / s:.2f} ×", feasible(rows)]
            for count, (s, rows) in runs.items()
        ),
    )


def feasible(rows: Sequence[Row]) -> str:
    return f"{sum(row.get('cost') is not None for row in rows)} of {len(rows)}"


def measure_rounds(network: Network, count: int, device: str, held: bool) -> Rounds:
    with ray_workers(count, None, device) as pool, tempfile.TemporaryDirectory() as claims:
        pool.host(partial(held_station, network, Path(claims) if held else None))

        def run(sweeps: int) -> np.ndarray:
            prices, rng = network.site.opening_prices(), np.random.default_rng(0)
            sharded_market(pool, network, prices, sweeps, Budget(iterations=1), rng)
            meters = [pool.submit(k, "meter").result() for k in range(count)]
            clocks = time.perf_counter(), time.process_time(), pool.bytes_moved
            return np.array([*np.sum(meters, axis=0), *clocks])

        for k in range(count):
            pool.submit(k, "meter").result()
        setup_bytes = pool.bytes_moved / count
        warm = run(1)  # compiles
        busy_s, bids, calls, wall_s, driver_s, moved = run(SWEEPS) - warm
    sweeps = bids / len(network)
    per_call = moved / calls, busy_s / bids, driver_s / calls
    return Rounds(
        count, len(network), wall_s / sweeps, calls / count / sweeps, *per_call, setup_bytes
    )


def market(scenario: Scenario, counts: Sequence[int], device: str, held: bool) -> None:
    network = Network.of(scenario, given_moves(scenario))
    runs = [measure_rounds(network, count, device, held) for count in counts]
    table(
        f"The market on {len(network):,} buses; in a sweep each bids once (target: 1.5 ×)",
        [
            *("Workers", "Sweeps per second", "Speed-up", "Exchanges per sweep"),
            *("kB per exchange and worker", "µs per bid", "Driver's ms per exchange and worker"),
            *("Waiting ms per exchange", "MB per worker at the start"),
        ],
        (
            [
                *(r.workers, f"{1 / r.sweep_s:.2f}", f"{runs[0].sweep_s / r.sweep_s:.2f} ×"),
                *(f"{r.exchanges:.1f}", f"{r.exchange_bytes / 1e3:.0f}", f"{r.bid_s * 1e6:.0f}"),
                *(f"{r.driver_s * 1e3:.2f}", f"{r.waiting_s * 1e3:.2f}"),
                f"{r.setup_bytes / 1e6:.1f}",
            ]
            for r in runs
        ),
    )
    speeds = (1, 10, 100)
    table(
        "Projection, not measured: seconds per sweep, by an assumed speed of one worker",
        ["Vehicles", "Workers", *(f"{speed} × those measured" for speed in speeds)],
        (
            [f"{fleet:,}", count, *(f"{runs[-1].projected_s(fleet, count, s):.3f}" for s in speeds)]
            for fleet in (10_000, 100_000)
            for count in (1, 8, 64)
        ),
    )


def solve(scenario: Scenario, known_bound: float | None) -> None:
    """The whole command, with the start and the end of its own Ray."""
    with tempfile.TemporaryDirectory() as folder:
        file, out = Path(folder, "scenario.json"), Path(folder, "plan")
        file.write_text(json.dumps(scenario.to_dict()))
        command = [sys.executable, "-m", "jaxsched", "solve", str(file), "--out", str(out), "-q"]
        began = time.perf_counter()
        subprocess.run([*command, "--workers", "2", "--time-limit", "60"], check=True)
        seconds = time.perf_counter() - began
        summary = json.loads((out / "summary.json").read_text())
    cost, bound = summary["cost"]["total"], known_bound or summary["lower_bound"]
    table(
        "`--workers 2` on 30 buses at a limit of 60 s (target: 0.5%)",
        ["Cost", "Bound", "Above it", "Seconds"],
        [[f"{cost:.2f}", f"{bound:.2f}", f"{cost / bound - 1:.2%}", f"{seconds:.1f}"]],
    )


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [columns, ["---"] * len(columns), *rows]
    text = "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
    print(f"{title}\n\n{text}\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--shared", type=Path, help="has cases/; without it depots are generated")
    parser.add_argument("--only", choices=PARTS, nargs="+", default=PARTS)
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--vehicles", type=int, default=1000, help="in the market")
    parser.add_argument("--address", help="of a cluster on which to measure the market")
    parser.add_argument("--device", default="auto")
    options = parser.parse_args()
    parts = ["market"] if options.address else options.only

    def depot(vehicles: int) -> Scenario:
        case = options.shared and options.shared / "cases" / f"depot-{vehicles}.json"
        return load(case) if case and case.is_file() else families.depot(vehicles)

    if {"study", "market"} & set(parts):
        # In a session that is open already, each worker has one CPU however many there are.
        with ray_session(options.address, cpus=max(options.workers), packages=[PACKAGE]) as session:
            if "market" in parts:
                market(depot(options.vehicles), options.workers, options.device, session.private)
            if "study" in parts:
                study(options.workers)
    if "solve" in parts:
        solve(depot(30), DEPOT_30_BOUND if options.shared else None)


if __name__ == "__main__":
    main()
