"""Writing a result as a plan directory."""

from pathlib import Path

from jaxsched.io.plan_dir import write_plan_dir
from jaxsched.model.result import Result


def save(result: Result, folder: Path | str, report: bool = True) -> Path:
    """Write the plan directory, whole or not at all, and return its path."""
    write_plan_dir(result, folder)
    return Path(folder)
