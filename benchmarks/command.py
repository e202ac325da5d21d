"""Measure one whole `jaxsched solve` command, and have the referee judge its plan."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from jaxsched import Scenario


class Run(NamedTuple):
    cost: float | None  # None without a feasible plan
    bound: float | None
    gap: float | None
    vehicles: int
    seconds: float
    peak_gib: float
    accepted: bool | None  # None without a referee


def run(
    scenario: Scenario | Path,
    time_limit: float,
    shared: Path | None,
    flags: Sequence[str] = (),
    cache: Path | None = None,
) -> Run:
    """The compilation cache is empty unless one is given."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if isinstance(scenario, Scenario):
            (folder / "in.json").write_text(json.dumps(scenario.to_dict()), encoding="utf-8")
            scenario = folder / "in.json"
        out = folder / "plan"
        command = [sys.executable, "-m", "jaxsched", "solve", str(scenario), "--out", str(out)]
        command += ["--time-limit", str(time_limit), "--quiet", *flags]
        environment = os.environ | {"JAXSCHED_CACHE": str(cache or folder / "cache")}
        began = time.monotonic()
        process = subprocess.Popen(command, env=environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.monotonic() - began, os.waitstatus_to_exitcode(status)
        if process.returncode not in (0, 3):
            raise SystemExit(f"{scenario}: jaxsched ended with status {process.returncode}")
        summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
        accepted = None
        if shared is not None:
            plain = scenario if scenario.suffix == ".json" else out / "scenario.json"
            judge = [sys.executable, str(shared / "referee.py"), str(plain), str(out)]
            accepted = subprocess.run(judge, capture_output=True, check=False).returncode == 0
    cost = summary["cost"]["total"] if process.returncode == 0 else None
    facts = summary["lower_bound"], summary["gap"], summary["vehicles_used"]
    return Run(cost, *facts, seconds, usage.ru_maxrss / 2**20, accepted)


def percent(share: float | None) -> str:
    return "–" if share is None else f"{share:z.2%}"


def number(value: float | None) -> str:
    return "–" if value is None else f"{value:,.{3 if abs(value) < 1000 else 2}f}"


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Markdown, each row as soon as it is measured."""
    print(f"| {' | '.join(columns)} |\n|{'---|' * len(columns)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
