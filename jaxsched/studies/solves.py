"""A study's cells: a resolved scenario and the options of one solve."""

import json
import zlib
from collections.abc import Mapping
from functools import cache
from hashlib import sha256
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from jaxsched.io.scenario import read_document
from jaxsched.io.summary import asap_total
from jaxsched.model.errors import InputError
from jaxsched.model.result import Result
from jaxsched.model.scenario import Scenario
from jaxsched.studies.cells import Cell, Row, fingerprint
from jaxsched.studies.changes import PathError, changed
from jaxsched.studies.design import read_design, variants

_MOST_SHORTFALLS = 3


class Task(NamedTuple):
    scenario: bytes  # the plain form, deflated: a study holds thousands, and workers read no files
    options: Mapping[str, Any]  # of `solve`
    report: bool = False
    refusal: str | None = None  # why there is no scenario


class Study(NamedTuple):
    name: str
    cells: list[Cell]


def read_study(path: Path) -> Study:
    """Resolve every cell. A cell with a bad value is kept, and will be a row that says so."""
    design = read_design(path)
    document = cache(read_document)
    limits = {"time_limit": design.time_limit, "gap": design.gap, "iterations": design.iterations}
    cells = []
    first_error = None
    for variant in variants(design, path.parent):
        written = document(variant.scenario)
        try:
            scenario = changed(written, variant.scenario.parent, variant.changes)
            plain, refusal = json.dumps(scenario.to_dict()).encode(), None
        except PathError as error:
            raise InputError(f"{path}: {error}") from None
        except InputError as error:
            first_error = first_error or [f"{variant.scenario}: {each}" for each in error.problems]
            plain, refusal = b"", str(error)
        packed, digest = zlib.compress(plain, 1), sha256(plain).hexdigest()
        for solver, seed in product(design.solvers, design.seeds):
            chosen = {"solver": solver, "seed": seed}
            task = Task(packed, limits | chosen, design.reports, refusal)
            cells.append(Cell(variant.labels | chosen, task, fingerprint(digest, *task[1:])))
    if first_error and all(cell.task.refusal for cell in cells):
        raise InputError(f"{path}: none of its cells has a usable scenario", *first_error)
    return Study(design.name or path.stem, cells)


def solve_cell(task: Task, folder: Path, device: str = "auto") -> Row:
    """Solve one cell, write its plan directory, and return its columns."""
    from jaxsched.api.saving import save
    from jaxsched.api.solving import solve

    if task.refusal:
        raise InputError(task.refusal)
    scenario = Scenario.from_dict(json.loads(zlib.decompress(task.scenario)))
    result = solve(scenario, device=device, **task.options)
    if result.stopped_by == "interrupt":
        raise KeyboardInterrupt  # a search cut short is no finished cell
    save(result, folder, report=task.report)
    return _columns(result)


def _columns(result: Result) -> Row:
    """The figures of a plan that cannot be driven are left blank, so that no mean holds them."""
    scenario, found = result.scenario, result.audit
    loads = [(kw, scenario.tariffs[meter].base_kw) for meter, kw in found.fleet_kw.items()]
    figures = {
        "cost": result.cost,
        "lower_bound": result.lower_bound,
        "gap": result.gap,
        **{f"cost_{part}": cost for part, cost in found.cost.items()},
        "asap_cost": asap_total(result),
        "vehicles_used": result.vehicles_used,
        "grid_kwh": sum(float(fleet.sum()) for fleet, _ in loads) * scenario.clock.step_min / 60,
        "peak_kw": max((float((fleet + base).max()) for fleet, base in loads), default=0.0),
    }
    reasons = result.shortfalls or [fault.message for fault in found.faults]
    return {
        "status": result.status,
        **(figures if result.feasible else dict.fromkeys(figures)),
        "vehicles": len(scenario.vehicles),
        "short_kwh": found.rank[1],
        "seconds": round(result.seconds, 3),
        "stopped_by": result.stopped_by,
        "device": result.device,
        "message": "" if result.feasible else "; ".join(reasons[:_MOST_SHORTFALLS]),
    }
