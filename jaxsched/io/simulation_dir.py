"""The directory that `jaxsched simulate` writes."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsched.io import atomic
from jaxsched.model.errors import InputError
from jaxsched.model.uncertainty import Uncertainty
from jaxsched.model.version import VERSION

if TYPE_CHECKING:
    from jaxsched.control.simulation import Simulation

FORMAT = 1
GENERATOR = "jaxsched simulate"
RUNS, DAYS, RISK = "runs.csv", "days.csv", "risk.csv"
REPORT, SUMMARY, PLAN = "report.html", "simulation.json", "plan"
_FILES = (RUNS, DAYS, RISK, REPORT, SUMMARY)


def check_destination(folder: Path | str) -> None:
    """Raise `InputError` if a simulation cannot be written here without harming other files."""
    folder = Path(folder)
    atomic.check_writable(folder, _FILES)
    ours = _our_files(folder)
    if foreign := [name for name in _FILES if name not in ours and os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder}: holds {', '.join(foreign)}, which a simulation would overwrite and which "
            "is not part of one; choose another folder"
        )


def summary_of(simulation: "Simulation") -> dict[str, Any]:
    runs, cost = simulation.runs_table(), simulation.cost
    parts = {name[5:]: runs[name].mean() for name in runs if name.startswith("cost_")}
    low, middle, high = np.quantile(cost, [0.05, 0.5, 0.95]).tolist()
    return {
        "format": FORMAT,
        "generator": GENERATOR,
        "version": VERSION,
        "scenario": simulation.scenario.name,
        "controller": simulation.controller,
        "runs": len(runs),
        "days": simulation.outcomes.peak_kw.shape[1],
        "seed": simulation.seed,
        "step_min": float(simulation.day.step_min),
        "cost": {"mean": cost.mean(), "p5": low, "median": middle, "p95": high},
        "mean_cost_parts": parts,
        "share_of_days_below_min": simulation.risk,
        "mean_kwh_short_at_end": runs["kwh_short_at_end"].mean(),
        "shortfall_price": float(simulation.day.shortfall_price),
        "uncertainty": (simulation.scenario.uncertainty or Uncertainty()).model_dump(),
        "seconds": round(simulation.seconds, 3),
        "notes": list(simulation.notes),
    }


def write_simulation_dir(simulation: "Simulation", folder: Path | str, report: str | None) -> None:
    """Write the tables and the report, in place of any earlier simulation."""
    check_destination(folder)
    tables = {RUNS: simulation.runs_table(), RISK: simulation.vehicles_table()}
    summary = summary_of(simulation)
    if summary["days"] > 1:
        tables[DAYS] = simulation.days_table()
    files = {
        name: table.to_csv(index=False, float_format="%.6f", lineterminator="\n")
        for name, table in tables.items()
    }
    if report is not None:
        files[REPORT] = report
    files[SUMMARY] = json.dumps(summary | {"files": sorted([*files, SUMMARY])}, indent=2) + "\n"
    atomic.write_files(folder, files, remove=_our_files(Path(folder)) - files.keys())


def _our_files(folder: Path) -> set[str]:
    killed = atomic.set_aside(folder, SUMMARY) if folder.is_dir() else []
    for path in (folder / SUMMARY, *killed):
        try:
            summary = json.loads(path.read_bytes())
            if (summary["generator"], summary["format"]) == (GENERATOR, FORMAT):
                return set(summary["files"]) & set(_FILES)
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            continue
    return set()
