"""Validates records as the plain form, and reports each problem where its value was written."""

from typing import Any

from pydantic import BaseModel, ValidationError

from jaxsched.io.friendly.context import Context, Record, Where
from jaxsched.io.friendly.fleet import Tables
from jaxsched.io.friendly.vocabulary import MODELS
from jaxsched.model.consistency import inconsistencies
from jaxsched.model.errors import did_you_mean
from jaxsched.model.parts import Horizon
from jaxsched.model.problems import Problem, ScenarioError, problems_of
from jaxsched.model.scenario import Scenario

_REFERENCES = {"type": "vehicle_types", "types": "vehicle_types", "meter": "meters"}
_REFERENCES |= {"vehicle": "vehicles", "follows": "trips"}
_NOUNS = {"type": "vehicle type", "meter": "meter", "vehicle": "vehicle"}


def checked_part(table: str, record: Record, context: Context) -> BaseModel | None:
    try:
        return MODELS[table].model_validate(record.values, context={"clock": context.clock})
    except ValidationError as error:
        for problem in problems_of(error, MODELS[table]):
            _report(record, problem, context)
    return None


def checked_scenario(head: dict[str, Any], tables: Tables, context: Context) -> Scenario:
    """Raises `InputError` with every problem. One bad row does not hide those of the others."""
    valid: Tables = {table: [] for table in tables}
    parts: dict[str, Any] = {table: [] for table in tables}
    names = {
        t: {r.values["name"] for r in rows if "name" in r.values} for t, rows in tables.items()
    }
    for table, records in tables.items():
        for record in records:
            _check_names(record, names, context)
            if (part := checked_part(table, record, context)) is not None:
                valid[table].append(record)
                parts[table].append(part)
    if not context.timed:
        start = context.clock.start
        head = head | {"horizon": Horizon(start=start, hours=24, step_min=60)}
    try:
        scenario = Scenario.from_dict(head | parts)
    except ScenarioError as error:
        found = list(error.found)
        if not any(problem.place[:1] and problem.place[0] in tables for problem in found):
            horizon = Horizon.model_validate(head["horizon"])
            found += inconsistencies(Scenario.model_construct(horizon=horizon, **parts))
        for problem in found:
            _report_across(problem, valid, names, context)
        context.raise_problems()
        raise
    context.raise_problems()
    return scenario


def _report(record: Record, problem: Problem, context: Context) -> None:
    where, cause = record.where, problem.cause
    if problem.place:
        where = record.place_of(*problem.place)
        in_row = record.where.at(problem.place[0])
        if context.is_reported(in_row) or context.is_reported(record.place_of(problem.place[0])):
            return
        if cause == "is missing" and where.row not in ("", record.where.row):
            cause = "the table has no such column"
    context.report(where, cause)


def _check_names(record: Record, names: dict[str, set[str]], context: Context) -> None:
    """Unlike the model's own check, this one knows the names of the faulty rows too."""
    for field, noun in _NOUNS.items():
        name, table = record.values.get(field), _REFERENCES[field]
        if name is None or name in names[table]:
            continue
        if table not in context.unread:
            hint = "" if context.is_full else did_you_mean(name, names[table])
            context.report(record.place_of(field), f"no {noun} is named '{name}'{hint}")
        if field == "vehicle":
            del record.values[field]  # The model would seek a hint for each of many trips.


def _report_across(
    problem: Problem, valid: Tables, names: dict[str, set[str]], context: Context
) -> None:
    """Leaves out what only follows from a row, a table or a horizon that could not be read."""
    if len(problem.place) < 2 or problem.place[0] not in valid:
        context.report(Where(problem.place), problem.cause)
        return
    table, row, *inner = problem.place
    record = valid[str(table)][int(row)]
    target = _REFERENCES.get(str(inner[0])) if inner else None
    if target and problem.cause.startswith("no "):
        named = record.values[str(inner[0])]
        named = named if isinstance(named, list) else [named]
        if target in context.unread or set(named) <= names[target]:
            return
    elif not context.timed and inner != ["name"]:
        return
    _report(record, Problem(tuple(inner), problem.cause), context)
