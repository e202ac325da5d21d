"""A private Ray, as `--workers N` starts it."""

import ipaddress
import json
import re
import shutil
import signal
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from jaxsched.cluster.seats import usable_cores
from jaxsched.io.plan_dir import read_result


def running(pid):
    with suppress(psutil.Error):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE


def test_workers_keep_order_outlive_deaths_and_leave_nothing(island):
    output = island.run(Path(__file__).with_name("private_pool.py"), status=-signal.SIGKILL)
    saw = json.loads(next(line for line in output.splitlines() if line.startswith("{")))
    orphans, home = saw.pop("orphans"), Path(saw.pop("orphans' home"))
    deadline = time.monotonic() + 120
    while any(map(running, orphans)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not home.exists()
    assert orphans
    assert not any(map(running, orphans)), "Ray outlived a driver that was killed"
    assert saw == {
        "home is the caller's": True,
        "in order": [[0], [1], [0, 2], [0, 2, 3]],
        "platform": "cpu",
        "threads": max(1, usable_cores() // 2),
        "raised": "ZeroDivisionError",
        "after a kill": [[9], [1, 9]],
        "stopped": [True, True],
        "restarts": 1,
        "always dying": True,
        "bad factory": "ZeroDivisionError",
        "left": [[], False, False],
        "environment": [],
    }


def test_a_solve_on_two_workers_contacts_nothing_but_loopback(island, depot, tmp_path):
    trace = tmp_path / "trace"
    calls = "trace=connect,bind,sendto,execve"
    strace = ["strace", "-f", "--seccomp-bpf", "-qq", "-s200", "-e", calls, "-o", str(trace)]
    if not shutil.which("strace") or subprocess.run([*strace, "true"], check=False).returncode:
        pytest.skip("strace is absent, or may not trace here")
    solve = "-m", "jaxsched", "solve", depot, "--out", tmp_path / "plan", "--no-report"
    island.run(*solve, "--workers", 2, "--time-limit", 500, "--iterations", 200, under=strace)
    assert read_result(tmp_path / "plan").cost == pytest.approx(6, rel=5e-3)
    text = trace.read_text(errors="replace")
    assert "default_worker.py" in text, "no Ray worker was started"
    found = re.findall(r'inet_addr\("(.*?)"\)|AF_INET6, "(.*?)"', text)
    hosts = {ipaddress.ip_address((v4 or v6).removeprefix("::ffff:")) for v4, v6 in found}
    assert hosts
    assert all(host.is_loopback for host in hosts), hosts
    assert "htons(53)" not in text, "a name was looked up"
