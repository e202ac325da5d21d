"""summary.json: what a plan costs, what is proved about it, and how it was made."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from jaxsched.model.errors import InputError
from jaxsched.model.plan import Plan
from jaxsched.model.problems import problems_of
from jaxsched.model.result import Progress, Result
from jaxsched.model.scenario import Scenario
from jaxsched.model.version import VERSION

FORMAT = 1
GENERATOR = "jaxsched"
MAX_FAULTS = 100


def summary_of(result: Result, files: Iterable[str] = ()) -> dict[str, Any]:
    """The summary as plain data. `files` are those that the next write may replace."""
    asap = result.asap_cost
    return {
        "format": FORMAT,
        "generator": GENERATOR,
        "version": VERSION,
        "scenario": result.scenario.name,
        "status": result.status,
        "cost": {"total": result.cost, **result.audit.cost},
        "lower_bound": result.lower_bound if result.feasible else None,
        "gap": result.gap,
        "vehicles_used": result.vehicles_used,
        "diesel_vehicles": result.diesel_vehicles,
        "asap_cost": None if asap is None else {"total": asap_total(result), **asap},
        "seconds": round(result.seconds, 3),
        "solver": result.solver,
        "seed": result.seed,
        "device": result.device,
        "stopped_by": result.stopped_by,
        "shortfalls": list(result.shortfalls),
        "faults": [fault.message for fault in result.audit.faults[:MAX_FAULTS]],
        "files": sorted(files),
        "history": [point._asdict() for point in result.history],
    }


def asap_total(result: Result) -> float | None:
    """What charging on arrival costs, where that is feasible."""
    if result.asap_cost is None:
        return None
    return sum(cost for part, cost in result.asap_cost.items() if part != "total")


class _Point(BaseModel):
    model_config = ConfigDict(defer_build=True, allow_inf_nan=False)

    seconds: float
    cost: float | None = None
    lower_bound: float | None = None
    source: str = ""


class _Stored(BaseModel):
    """The facts that an audit cannot recompute. Other programs' summaries may lack any."""

    model_config = ConfigDict(defer_build=True, allow_inf_nan=False)

    status: str = ""
    lower_bound: float | None = None
    solver: str = "unknown"
    seed: int = 0
    device: str = "unknown"
    seconds: float = 0.0
    stopped_by: str = "finished"
    shortfalls: tuple[str, ...] = ()
    asap_cost: dict[str, float] | None = None
    diesel_vehicles: int | None = None
    history: tuple[_Point, ...] = ()


def result_of(summary: dict[str, Any], scenario: Scenario, plan: Plan, path: Path) -> Result:
    """The Result that a summary describes. Its cost and status come from a new audit."""
    if summary.get("format", FORMAT) != FORMAT:
        found = summary["format"]
        raise InputError(f"{path}: this jaxsched reads format {FORMAT}, not {found!r}; upgrade it")
    try:
        stored = _Stored.model_validate({k: v for k, v in summary.items() if v is not None})
    except ValidationError as error:
        raise InputError(*(f"{path}: {each}" for each in problems_of(error, _Stored))) from None
    if stored.asap_cost:
        stored.asap_cost.pop("total", None)
    return Result(
        scenario,
        plan,
        proved_infeasible=stored.status == "infeasible",
        history=tuple(Progress(**point.model_dump()) for point in stored.history),
        **stored.model_dump(exclude={"status", "history"}),
    )
