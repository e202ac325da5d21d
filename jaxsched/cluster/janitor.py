"""Clears up after a private Ray whose driver was killed: Ray's agents would linger for a minute."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from jaxsched.cluster.loopback import end, processes_of


@contextmanager
def janitor(home: Path) -> Iterator[None]:
    """Keep a process waiting on a pipe, which closes only if this one dies meanwhile."""
    wards = []
    for process in processes_of(home):
        with suppress(psutil.Error):
            wards.append(f"{process.pid}@{process.create_time()}")
    command = [sys.executable, "-m", __name__, *wards]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
    ) as waiting:
        assert waiting.stdin
        waiting.stdin.write(bytes(home))  # not an argument, or it would pass for one of Ray's
        waiting.stdin.flush()
        try:
            yield
        finally:
            waiting.kill()


def _main(wards: list[str]) -> None:
    processes = []
    for ward in wards:
        pid, _, born = ward.partition("@")
        with suppress(psutil.Error):
            process = psutil.Process(int(pid))
            if abs(process.create_time() - float(born)) < 1:
                processes.append(process)
    home = sys.stdin.buffer.read()
    end(processes)
    shutil.rmtree(os.fsdecode(home), ignore_errors=True)


if __name__ == "__main__":
    _main(sys.argv[1:])
