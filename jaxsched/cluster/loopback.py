"""The settings that keep a Ray instance on this machine, and the clearing up after it.

Left alone, Ray finds its own address by a socket toward a public DNS server, listens on every
interface, posts a usage report and asks cloud metadata services where it runs.
"""

import os
import secrets
import shutil
import site
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # else a `uv run` ancestor uploads the working folder
}
ON_LOOPBACK = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}  # on Linux too: the node is 127.0.0.1
_DEFAULTS = {
    "RAY_worker_niceness": "0",  # the workers are the solve; Ray would make them yield to all else
    # A busy machine starts processes slowly, and Ray would give them up.
    "RAY_agent_register_timeout_ms": "180000",
    "RAY_worker_register_timeout_seconds": "180",
    "RAY_DASHBOARD_STARTUP_TIMEOUT_S": "180",
    "RAY_DASHBOARD_SUBPROCESS_MODULE_WAIT_READY_TIMEOUT": "180",
}
_LONGEST_FOLDER = 36  # Ray's sockets lie some 70 bytes deeper, and their paths end at 107


def private_settings() -> dict[str, str]:
    """The variables for the driver and every other process of one private instance."""
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    defaults = {name: os.environ.get(name, value) for name, value in _DEFAULTS.items()}
    return defaults | QUIET | ON_LOOPBACK | token


def home_settings(home: Path) -> dict[str, str]:
    """The variables for Ray's child processes alone: a new home, but the user's own caches."""
    return {
        "HOME": str(home),
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),
    }


@contextmanager
def private_home() -> Iterator[Path]:
    """A folder that is home and scratch space to one instance, and is removed afterwards."""
    too_long = len(os.fsencode(tempfile.gettempdir())) + len("/jaxsched12345678") > _LONGEST_FOLDER
    parent = "/tmp" if too_long and os.name == "posix" else None
    home = Path(tempfile.mkdtemp(prefix="jaxsched", dir=parent))
    try:
        # With a cluster configuration to read, Ray does not ask the metadata services.
        (home / "ray_bootstrap_config.yaml").write_text("{}\n")
        yield home
    finally:
        shutil.rmtree(home, ignore_errors=True)


@contextmanager
def environment(changes: Mapping[str, str]) -> Iterator[None]:
    """Set variables, and put back what they were."""
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def processes_of(home: Path) -> list[psutil.Process]:
    """Our own children that serve the instance in `home`, with all that they started."""
    found = []
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if any(str(home) in word for word in child.cmdline()):
                found += [child, *child.children(recursive=True)]
    return found


def end(processes: list[psutil.Process]) -> None:
    """Kill processes and wait for them. psutil makes sure that no id has been reused."""
    for process in processes:
        with suppress(psutil.Error):
            process.kill()
    for _ in range(100):
        _, left = psutil.wait_procs(processes, timeout=0.05)
        processes = [process for process in left if _runs(process)]
        if not processes:
            return


def _runs(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
