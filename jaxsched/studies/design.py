"""The study file: which scenarios, changes, solvers and seeds make up its cells."""

import json
import math
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from jaxsched.io.documents import line_numbers, read_document
from jaxsched.model.errors import InputError
from jaxsched.model.problems import Problem, problems_of
from jaxsched.studies.changes import is_path, unknown_path

FORMAT = 1
MOST_CELLS = 100_000
_TAKEN = ("solver", "seed", "status", "cost", "gap", "seconds", "message", "folder", "case")

Solver = Literal["auto", "market", "genetic", "lns", "exact", "asap"]
Seed = Annotated[int, Field(ge=0, lt=2**32)]
_OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list) else [value])


class Design(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    format: int = FORMAT
    name: str | None = Field(None, coerce_numbers_to_str=True)
    scenario: Annotated[list[str], _OneOrMore, Field(min_length=1)]
    set: dict[str, Any] = {}
    grid: dict[str, Any] = {}
    cases: list[dict[str, Any]] = []
    solvers: Annotated[list[Solver], _OneOrMore, Field(min_length=1)] = ["auto"]
    seeds: Annotated[list[Seed], _OneOrMore, Field(min_length=1)] = [0]
    time_limit: Annotated[float, Field(gt=0)] = 60.0
    gap: Annotated[float, Field(ge=0, le=1)] = 1e-3
    iterations: Annotated[int, Field(ge=1)] | None = None
    reports: bool = False


class Level(NamedTuple):
    """One value of an axis: what the table calls it, and the fields that it changes."""

    labels: dict[str, Any]
    changes: dict[str, Any]


class Variant(NamedTuple):
    scenario: Path
    labels: dict[str, Any]
    changes: dict[str, Any]


def read_design(path: Path) -> Design:
    document = read_document(path)
    if document.get("format", FORMAT) != FORMAT:
        cause = f"this jaxsched reads format {FORMAT}, not {document['format']!r}; upgrade it"
        raise InputError(f"{path}: {cause}")
    if "horizon" in document and "scenario" not in document:
        raise InputError(f"{path}: is a scenario, not a study; a study names it under `scenario`")
    try:
        design = Design.model_validate(document)
        problems = list(_problems(design))
    except ValidationError as error:
        problems = problems_of(error, Design)
    if problems:
        lines = line_numbers(path)
        places = [f", line {lines[p.place]}" if p.place in lines else "" for p in problems]
        raise InputError(*(f"{path}{at}: {p}" for at, p in zip(places, problems, strict=True)))
    return design


def variants(design: Design, folder: Path) -> Iterator[Variant]:
    """Every scenario, with every case, at every point of the grid."""
    axes = [_cases(design), *(_levels(name, values) for name, values in design.grid.items())]
    for scenario, *levels in product(design.scenario, *axes):
        labels = {"scenario": scenario} if len(design.scenario) > 1 else {}
        changes = dict(design.set)
        for level in levels:
            labels |= level.labels
            changes |= level.changes
        yield Variant(folder / str(scenario), labels, _located(changes, folder))


def _cases(design: Design) -> list[Level]:
    levels = []
    for case in design.cases:
        changes = {path: value for path, value in case.items() if path != "name"}
        told = ", ".join(f"{path}={_label(value)}" for path, value in changes.items())
        levels.append(Level({"case": str(case.get("name", told or "base"))}, changes))
    return levels or [Level({}, {})]


def _levels(name: str, values: Any) -> list[Level]:
    if isinstance(values, list):
        return [Level({name: _label(value)}, {name: value}) for value in values]
    return [
        Level({name: label}, value or {} if _is_bundle(name, value) else {name: value})
        for label, value in values.items()
    ]


def _is_bundle(axis: str, value: Any) -> bool:
    """Whether a named level is a set of changes, rather than a value for the axis's own field."""
    return not is_path(axis) or (isinstance(value, dict) and all(map(is_path, value)))


def _label(value: Any) -> Any:
    if value is None:
        return "none"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list) else value


def _located(value: Any, folder: Path) -> Any:
    """Files that a study names lie beside the study, wherever its scenario is."""
    if isinstance(value, dict):
        return {key: _located(item, folder) for key, item in value.items()}
    if isinstance(value, list):
        return [_located(item, folder) for item in value]
    named = isinstance(value, str) and "." in value and len(value) < 250 and "\n" not in value
    return str((folder / value).resolve()) if named and (folder / value).is_file() else value


def _problems(design: Design) -> Iterator[Problem]:
    bundles: list[tuple[tuple[str | int, ...], Any]] = [(("set",), design.set)]
    bundles += [(("cases", at), case) for at, case in enumerate(design.cases)]
    counts = [len(design.scenario), len(design.cases) or 1, len(design.solvers), len(design.seeds)]
    for name, values in design.grid.items():
        place = ("grid", name)
        if name in (*_TAKEN, "scenario", "solvers", "seeds"):
            hint = "scenarios, solvers and seeds are listed beside `grid`, not in it"
            yield Problem(place, f"this name is a column of the results; {hint}")
        elif not values or not isinstance(values, list | dict):
            yield Problem(place, "must be a list of values, or names with a value each")
        elif isinstance(values, list) and not is_path(name):
            yield Problem(place, str(unknown_path(name)))
        else:
            counts.append(len(values))
            if isinstance(values, list):
                yield from _repeats(place, [_label(value) for value in values])
            else:
                bundles += [
                    ((*place, k), v or {}) for k, v in values.items() if _is_bundle(name, v)
                ]
    for place_of_bundle, bundle in bundles:
        if not isinstance(bundle, dict):
            yield Problem(place_of_bundle, str(unknown_path(str(place_of_bundle[1]))))
            continue
        for path in bundle:
            if not is_path(path):
                yield Problem((*place_of_bundle, path), str(unknown_path(path)))
    yield from _repeats(("cases",), [level.labels.get("case") for level in _cases(design)])
    for key in ("scenario", "solvers", "seeds"):
        yield from _repeats((key,), getattr(design, key))
    if (count := math.prod(counts)) > MOST_CELLS:
        yield Problem((), f"{count:,} cells are more than the limit of {MOST_CELLS:,}")


def _repeats(place: tuple[str, ...], values: list[Any]) -> Iterator[Problem]:
    seen = set()
    for value in values:
        if value in seen:
            yield Problem(place, f"{value!r} is given twice")
        seen.add(value)
