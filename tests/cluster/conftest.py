"""Ray runs only in child processes here, in a network of their own where the kernel allows it."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from jaxsched.cluster import loopback

HERE = Path(__file__).parent
PATIENCE_S = 600
_LOOPBACK_ONLY = """
import fcntl, socket, struct, sys
fcntl.ioctl(socket.socket(), 0x8914, struct.pack("16sH14x", b"lo", 0x41))  # ip link set lo up
print("up", flush=True)
sys.stdin.read()
"""
DEPOT = """\
name: Two vans
horizon: {start: 2026-03-10 00:00, hours: 6, step_min: 30}
vehicle_types:
  - {name: van, battery_kwh: 100, kwh_per_km: 1}
vehicles:
  - {name: van, count: 2, soc_start: 20%, soc_end: 50%}
chargers:
  - {name: wall, max_kw: 20, count: 2}
meters:
  - energy_price: {default: 0.3, 02:00-06:00: 0.1}
"""


@pytest.fixture
def depot(tmp_path):
    """Two vans need 30 kWh each. That costs 6 from 02:00 on, and 18 on arrival."""
    (tmp_path / "depot.yaml").write_text(DEPOT)
    return tmp_path / "depot.yaml"


@pytest.fixture
def write_study(depot):
    def write(text, name="study.yaml"):
        (depot.parent / name).write_text(f"scenario: depot.yaml\n{text}")
        return depot.parent / name

    return write


class Island:
    """Starts commands where only loopback exists."""

    def __init__(self, prefix, settings=None):
        self.prefix = prefix
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("RAY_")}
        self.environment = inherited | (settings or {})

    def start(self, *words, under=(), **options):
        command = [*self.prefix, *under, sys.executable, *map(str, words)]
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT} | options
        return subprocess.Popen(command, env=self.environment, text=True, **options)

    def run(self, *words, status=0, **options):
        process = self.start(*words, **options)
        return self.finish(process, status)

    @staticmethod
    def finish(process, status=0):
        try:
            output = process.communicate(timeout=PATIENCE_S)[0]
        finally:
            Island.kill(process)
        assert process.returncode == status, output
        return output

    @staticmethod
    def kill(process):
        if process.poll() is None:
            with suppress(psutil.Error):
                root = psutil.Process(process.pid)
                loopback.end([root, *root.children(recursive=True)])

    @staticmethod
    def wait_for(condition, process):
        deadline = time.monotonic() + PATIENCE_S
        while not (found := condition()):
            assert process.poll() is None, process.communicate()[0]
            assert time.monotonic() < deadline
            time.sleep(0.05)
        return found


@pytest.fixture(scope="session")
def island():
    if sys.platform != "linux":
        pytest.skip("these tests watch processes in ways that need Linux")
    as_user = os.getuid() != 0
    command = ["unshare", "-rn" if as_user else "-n", sys.executable, "-c", _LOOPBACK_ONLY]
    try:
        holder = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    except OSError:
        yield Island([])
        return
    with holder:
        enter = ["nsenter", f"-t{holder.pid}", "-n", *["-U", "--preserve-credentials"] * as_user]
        yield Island(enter if holder.stdout.readline() else [])


class Cluster(Island):
    """A head with one CPU and a dashboard, to which tests add nodes."""

    def __init__(self, island):
        quick = {"period_ms": "500", "initial_delay_ms": "1000"}  # to miss a dead node sooner
        settings = {f"RAY_health_check_{name}": value for name, value in quick.items()}
        self.head = Island(island.prefix, settings).start(
            HERE / "head.py", stdin=subprocess.PIPE, stderr=None
        )
        self.address, self.dashboard, settings = self._reply()
        super().__init__(island.prefix, settings)

    def add_node(self, cpus=1, gpus=0):
        print("add", cpus, gpus, file=self.head.stdin, flush=True)
        return self._reply()[0]

    def remove_node(self, node):
        print("remove", node, file=self.head.stdin, flush=True)
        self._reply()

    def workers(self, node=None):
        """The processes of our actors, on one node or on all."""
        found = []
        for process in psutil.Process(node or self.head.pid).children(recursive=True):
            with suppress(psutil.Error):
                if "".join(process.cmdline()[:1]).startswith("ray::Host"):
                    found.append(process)
        return found

    def _reply(self):
        for line in self.head.stdout:
            if line.startswith("["):
                return json.loads(line)
        raise AssertionError("the head has ended")


@pytest.fixture(scope="module")
def cluster(island):
    made = Cluster(island)
    yield made
    island.finish(made.head)
