"""One cell: a fresh process on its own cores, so that times and memory are its alone."""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from jaxsched.cluster.seats import Seat, usable_cores
from jaxsched.model.errors import InputError

ROW_FILE, HISTORY_FILE = "row.json", "history.json"
HISTORY_FORMAT = 1
_LOAD_AND_SAVE_S = 600.0  # the child ends itself in time; this is for one that hangs altogether
_ROOT = Path(__file__).resolve().parents[2]


class Job(NamedTuple):
    method: str
    options: dict[str, Any]
    seed: int
    time_limit: float
    gap: float

    @property
    def hard_limit(self) -> float:
        """Solvers look at the clock only now and then. Beyond this they are ended."""
        return self.time_limit * 1.25 + 5


class Task(NamedTuple):
    job: Job
    scenario: str  # as JSON, with times in minutes
    cores: int
    compilation_cache: bool
    run: str  # cells of one run keep off each other's cores


def measure(task: Task, folder: Path) -> dict[str, Any]:
    """Run one job, leave its plan and history in `folder`, and return its row."""
    if task.cores > usable_cores():
        raise InputError(f"`cores` is {task.cores}, but only {usable_cores()} are available")
    path = os.pathsep.join(filter(None, [str(_ROOT), os.environ.get("PYTHONPATH")]))
    environment = os.environ | Seat(task.cores).environment | {"PYTHONPATH": path}
    if not task.compilation_cache:
        environment |= {"JAXSCHED_CACHE": "", "JAX_ENABLE_COMPILATION_CACHE": "false"}
    with _claimed(task.cores, task.run) as cpus:
        ended = subprocess.run(
            [sys.executable, "-m", "baselines.bench.child", folder, *map(str, cpus)],
            input=pickle.dumps((task.job, task.scenario)),
            env=environment,
            capture_output=True,
            timeout=task.job.hard_limit + _LOAD_AND_SAVE_S,
            check=False,
        )
    if ended.returncode:
        last = ended.stderr.decode(errors="replace").strip().splitlines()[-1:]
        cause = "".join(last) or "it was killed, perhaps for lack of memory"
        raise ChildProcessError(f"{task.job.method} ended with status {ended.returncode}: {cause}")
    row = json.loads((folder / ROW_FILE).read_bytes())
    (folder / ROW_FILE).unlink()
    return row | {"time_limit": task.job.time_limit, "cores": task.cores}


@contextmanager
def _claimed(count: int, run: str) -> Iterator[list[int]]:
    """CPUs that no other cell of this run holds. None where processes cannot be pinned."""
    if not hasattr(os, "sched_setaffinity"):
        yield []
        return
    import fcntl

    locks = Path(tempfile.gettempdir(), f"jaxsched-bench-{os.getuid()}-{run}")
    locks.mkdir(mode=0o700, exist_ok=True)
    while True:
        with ExitStack() as held:
            cpus = []
            for cpu in sorted(os.sched_getaffinity(0)):
                try:
                    lock = held.enter_context((locks / str(cpu)).open("w"))
                    fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    continue
                cpus.append(cpu)
                if len(cpus) == count:
                    yield cpus
                    return
        time.sleep(0.2)
