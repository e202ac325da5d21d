"""The process of one cell: `python -m baselines.bench.child FOLDER CPU...`, its job on stdin.

The clock starts once the scenario is in memory. Importing a method and compiling it count.
"""

import json
import os
import pickle
import re
import sys
import time
from pathlib import Path
from threading import Timer
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from baselines.bench.measure import Job
    from jaxsched.model.result import Result
    from jaxsched.model.scenario import Scenario


def main(folder: Path, cpus: list[int]) -> None:
    if cpus:  # before any library starts a thread
        os.sched_setaffinity(0, cpus)
    from baselines.bench.measure import HISTORY_FILE, HISTORY_FORMAT, ROW_FILE
    from baselines.features import Refusal
    from jaxsched.io.atomic import write_file
    from jaxsched.model.scenario import Scenario

    job, text = pickle.load(sys.stdin.buffer)
    scenario = Scenario.model_validate(json.loads(text))
    started, cpu_started = time.monotonic(), time.process_time()

    def spent() -> dict[str, float | None]:
        seconds, cpu_seconds = time.monotonic() - started, time.process_time() - cpu_started
        return {"seconds": seconds, "cpu_seconds": cpu_seconds, "memory_mb": _peak_mb()}

    def overrun() -> None:
        message = f"was still running after {job.hard_limit:g} s"
        write_file(
            folder / ROW_FILE, json.dumps({"status": "overran", "message": message} | spent())
        )
        os._exit(0)

    watchdog = Timer(job.hard_limit, overrun)
    watchdog.daemon = True
    watchdog.start()
    try:
        result = _solve(job, scenario, started)
    except Refusal as refusal:
        row = {"status": "refused", "message": "; ".join(refusal.problems)}
        write_file(folder / ROW_FILE, json.dumps(row))
        return
    finally:
        watchdog.cancel()
    elapsed, used = time.monotonic() - started, spent()
    # A result counts its seconds from the start of its search, after the imports.
    late = max(0.0, elapsed - result.seconds)
    points = [(point.seconds + late, point.cost, point.lower_bound) for point in result.history]

    from jaxsched.api.saving import save

    save(result, folder / "plan", report=False)
    write_file(folder / HISTORY_FILE, json.dumps({"format": HISTORY_FORMAT, "points": points}))
    write_file(folder / ROW_FILE, json.dumps(_columns(result) | used))


def _solve(job: "Job", scenario: "Scenario", started: float) -> "Result":
    import baselines

    def limits() -> dict[str, Any]:
        left = max(job.time_limit - (time.monotonic() - started), 1e-3)
        return {"time_limit": left, "gap": job.gap, "seed": job.seed}

    if job.method in baselines.METHODS:
        baselines.METHODS[job.method].function()
        return baselines.solve(job.method, scenario, **limits(), **job.options)
    from jaxsched import solve

    return solve(scenario, solver=job.method, device="cpu", **limits())


def _columns(result: "Result") -> dict[str, Any]:
    return {
        "status": result.status,
        "cost": result.cost if result.feasible else None,
        "lower_bound": result.lower_bound,
        "gap": result.gap,
        "vehicles_used": result.vehicles_used if result.feasible else None,
        "shortfall_kwh": getattr(result, "figures", {}).get("shortfall_kwh"),
    }


def _peak_mb() -> float | None:
    """On Linux, `getrusage` would report the parent's peak if that was higher."""
    status = Path("/proc/self/status")
    if status.exists() and (found := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
        return int(found[1]) / 1024
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return None


if __name__ == "__main__":
    main(Path(sys.argv[1]), [int(cpu) for cpu in sys.argv[2:]])
