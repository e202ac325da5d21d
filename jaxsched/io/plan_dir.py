"""The plan directory: its files, who owns them, and reading them back."""

import json
import math
import os
from pathlib import Path
from typing import Any

from jaxsched.io import atomic
from jaxsched.io.plan_csv import read_charges, read_moves, read_text, table_text
from jaxsched.io.summary import FORMAT, GENERATOR, result_of, summary_of
from jaxsched.model.errors import InputError
from jaxsched.model.plan import Plan
from jaxsched.model.result import Result
from jaxsched.model.scenario import Scenario
from jaxsched.model.tables import Columns, moves_columns

CHARGING, MOVES = "charging.csv", "moves.csv"
SCENARIO, SUMMARY, REPORT = "scenario.json", "summary.json", "report.html"


def check_destination(folder: Path | str, report: bool = True) -> None:
    """Raise `InputError` if a plan cannot be written here without harming other files."""
    folder = Path(folder)
    names = [CHARGING, MOVES, SCENARIO, SUMMARY, *[REPORT] * report]
    atomic.check_writable(folder, names)
    ours = _our_files(folder)
    if foreign := [name for name in names if name not in ours and os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder}: holds {', '.join(foreign)}, which a plan would overwrite and which is not "
            "part of a plan by this jaxsched; choose another folder"
        )


def write_plan_dir(
    result: Result, folder: Path | str, charging: Columns, report: str | None
) -> None:
    """Write a result, its charging table and its report, in place of any earlier plan."""
    folder, scenario = Path(folder), result.scenario
    check_destination(folder, report is not None)
    files = {
        CHARGING: table_text(charging, scenario.clock),
        MOVES: table_text(moves_columns(scenario, result.plan), scenario.clock),
        SCENARIO: _scenario_text(scenario.to_dict()),
    }
    if report is not None:
        files[REPORT] = report
    summary = _plain(summary_of(result, [*files, SUMMARY]))
    files[SUMMARY] = json.dumps(summary, indent=2) + "\n"
    atomic.write_files(folder, files, remove=_our_files(folder) & {REPORT} - files.keys())


def read_plan(folder: Path | str, scenario: Scenario) -> Plan:
    """Anyone's plan, on the scenario's clock. Only the required columns are read."""
    folder, clock = _existing(folder), scenario.clock
    charges = read_charges(folder / CHARGING, clock)
    if not scenario.trips and not (folder / MOVES).exists():
        return Plan((), charges)
    return Plan(read_moves(folder / MOVES, clock), charges)


def read_result(folder: Path | str) -> Result:
    """A plan directory with its own scenario. The cost and status come from a new audit."""
    folder = _existing(folder)
    plain = _read_json(folder / SCENARIO)
    try:
        scenario = Scenario.from_dict(plain)
    except InputError as error:
        raise InputError(*(f"{folder / SCENARIO}: {each}" for each in error.problems)) from None
    summary, plan = read_summary(folder), read_plan(folder, scenario)
    if strangers := _strangers(scenario, plan):
        raise InputError(*(f"{folder}: {SCENARIO} has no {each}" for each in strangers[:20]))
    return result_of(summary, scenario, plan, folder / SUMMARY)


def read_summary(folder: Path | str) -> dict[str, Any]:
    """summary.json as it stands, or an empty mapping where there is none."""
    path = Path(folder) / SUMMARY
    return _read_json(path) if path.exists() else {}


def _strangers(scenario: Scenario, plan: Plan) -> list[str]:
    """The names in a plan that the scenario does not know."""
    vehicles = {row.vehicle for row in plan.moves} | {row.vehicle for row in plan.charges}
    unknown = {
        "vehicle": vehicles - scenario.vehicle_named.keys(),
        "charger": {row.charger for row in plan.charges} - scenario.charger_named.keys(),
        "trip": {move.trip for move in plan.moves if move.trip} - scenario.trip_named.keys(),
    }
    return [f"{kind} '{name}'" for kind, names in unknown.items() for name in sorted(names)]


def _existing(folder: Path | str) -> Path:
    if not os.path.isdir(folder):
        cause = "is a file, not a" if os.path.exists(folder) else "there is no such"
        raise InputError(f"{folder}: {cause} plan directory")
    return Path(folder)


def _read_json(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not JSON: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: must hold a JSON object")
    return content


def _our_files(folder: Path) -> set[str]:
    """The files that an earlier plan's summary lists, also after a write that was killed."""
    for path in [folder / SUMMARY] if (folder / SUMMARY).exists() else _killed_writes(folder):
        try:
            summary = _read_json(path)
        except InputError:
            continue
        files = summary.get("files")
        ours = summary.get("generator") == GENERATOR and summary.get("format") == FORMAT
        if ours and isinstance(files, list):
            return set(map(str, files))
    return set()


def _killed_writes(folder: Path) -> list[Path]:
    return atomic.set_aside(folder, SUMMARY) if folder.is_dir() else []


def _scenario_text(plain: dict[str, Any]) -> str:
    """One line per vehicle or trip: easy to read and compare, and far faster than `indent`."""
    encode = json.JSONEncoder(ensure_ascii=False).encode

    def entry(key: str, value: Any) -> str:
        if isinstance(value, list) and value:
            return f' "{key}": [\n  ' + ",\n  ".join(map(encode, value)) + "\n ]"
        return f' "{key}": {encode(value)}'

    return "{\n" + ",\n".join(entry(*item) for item in plain.items()) + "\n}\n"


def _plain(value: Any) -> Any:
    """Strict JSON: Python's numbers for NumPy's, and null for infinities."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
