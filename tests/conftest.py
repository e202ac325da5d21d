import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def pytest_configure(config):
    """Each run starts from an empty compilation cache, which its workers and commands inherit."""
    if not hasattr(config, "workerinput"):
        folder = tempfile.TemporaryDirectory(prefix="jaxsched-cache-", ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["JAXSCHED_CACHE"] = folder.name
        os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)


@pytest.fixture(scope="session")
def shared():
    """The folder of benchmark cases and public data, which is not part of the project."""
    folder = Path(os.environ.get("JAXSCHED_SHARED", ROOT.parent / "shared"))
    if not (folder / "cases").is_dir():
        pytest.skip("the shared cases and data are absent")
    return folder


@pytest.fixture(scope="session")
def referee(shared):
    """Runs the independent referee on a plan directory and returns its verdict."""

    def judge(plan_dir):
        command = [sys.executable, shared / "referee.py", plan_dir / "scenario.json", plan_dir]
        return json.loads(subprocess.run(command, capture_output=True, check=False).stdout)

    return judge
