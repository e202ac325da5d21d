import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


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
