"""Writing a result as a plan directory."""

from pathlib import Path

from jaxsched.io.plan_dir import write_plan_dir
from jaxsched.model.result import Result
from jaxsched.model.tables import charging_columns
from jaxsched.report.plan import plan_report


def save(result: Result, folder: Path | str, report: bool = True) -> Path:
    """Write the plan directory, whole or not at all, and return its path.

    An earlier plan there is replaced. Any other file stays, and one that is in the way raises
    `InputError`.
    """
    charging = charging_columns(result.scenario, result.plan, result.audit)
    write_plan_dir(result, folder, charging, plan_report(result, charging) if report else None)
    return Path(folder)
