"""How long the command takes to start, and a plan directory to write.

python -m benchmarks.writing --shared DIR
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jaxsched

CASES = ("depot-30", "depot-300", "depot-1000")


def seconds(work: Callable[[], object], runs: int = 3) -> str:
    """The best of some runs, as a table cell."""
    taken = []
    for _ in range(runs):
        start = time.perf_counter()
        work()
        taken.append(time.perf_counter() - start)
    return f"{min(taken):.2f}"


def command(*words: object) -> None:
    subprocess.run([sys.executable, "-m", "jaxsched", *map(str, words)], capture_output=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, required=True)
    cases = parser.parse_args().shared / "cases"
    print(f"`jaxsched --help`: {seconds(partial(command, '--help'))} s\n")
    print(
        "| Case | Charging rows | Write (s) | Without the report (s) | Report (MB) | `check` (s) |"
    )
    print("|---|---|---|---|---|---|")
    for name in CASES:
        result = jaxsched.solve(jaxsched.load(cases / f"{name}.json"), solver="asap")
        with tempfile.TemporaryDirectory() as folder:
            bare = seconds(partial(jaxsched.save, result, folder, report=False))
            whole = seconds(partial(jaxsched.save, result, folder))
            size = Path(folder, "report.html").stat().st_size / 1e6
            check = seconds(partial(command, "check", cases / f"{name}.json", folder), runs=1)
        print(
            f"| {name} | {len(result.plan.charges):,} | {whole} | {bare} | {size:.1f} | {check} |"
        )


if __name__ == "__main__":
    main()
