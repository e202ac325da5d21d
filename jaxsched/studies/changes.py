"""Changing a scenario's fields by path: `chargers.fast.count: 4`, `trips.km: x1.1`."""

import re
from collections.abc import Iterator, Mapping
from copy import deepcopy
from fnmatch import fnmatchcase
from itertools import cycle
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel

from jaxsched.io.scenario import resolve
from jaxsched.model.errors import InputError, did_you_mean
from jaxsched.model.scenario import Scenario

SHORT_NAMES = {
    "battery_kwh": ("vehicle_types.battery_kwh",),
    "plugs": ("chargers.count",),
    "limit_kw": ("meters.limit_kw",),
    "energy_price": ("meters.energy_price",),
    "tariff": ("meters.tariff",),
    "consumption": (
        "trips.energy_kwh",
        "vehicle_types.kwh_per_km",
        "vehicle_types.kwh_per_km_empty",
    ),
}
FLEET_SIZE = "fleet_size"
_MOST_VEHICLES = 1_000_000
_FACTOR = re.compile(r"[x×]\s*(\d+\.?\d*|\.\d+)")
# Keys of the friendly form alone, and what each takes the place of.
_FRIENDLY = {
    ("vehicles", "count"): (),
    ("meters", "tariff"): ("energy_price", "export_price", "demand_charges"),
}


class PathError(InputError):
    """A path that names nothing. It is the study's mistake, not one cell's."""


class _NotWritten(Exception):
    """The place is not in the document as written: it is a default, or lies in a file."""


def changed(document: Mapping[str, Any], folder: Path, changes: Mapping[str, Any]) -> Scenario:
    """The scenario that a document describes once it is changed.

    A value goes into the document as written where it can, so that what follows from it follows
    (a step length resamples the prices). Factors, and fields of tables in files, wait until the
    document is resolved.
    """
    written = deepcopy(dict(document))
    later: dict[str, Any] = {}
    for path, value in sorted(changes.items(), key=lambda change: change[0] == FLEET_SIZE):
        try:
            if path == FLEET_SIZE and later:
                raise _NotWritten  # a later change may be what frees a dropped vehicle's trips
            _change(written, path, value, resolved=False)
        except _NotWritten:
            later[path] = value
    scenario = resolve(written, folder)
    if not later:
        return scenario
    context = {"clock": scenario.clock}
    plain = scenario.model_dump(mode="json", by_alias=True, exclude_none=True, context=context)
    for path, value in later.items():
        _change(plain, path, value, resolved=True)
    return resolve(plain, folder)


def is_path(name: str) -> bool:
    return name in (*SHORT_NAMES, FLEET_SIZE) or name.partition(".")[0] in Scenario.model_fields


def unknown_path(name: str) -> PathError:
    known = [*SHORT_NAMES, FLEET_SIZE, *Scenario.model_fields]
    for table, field in Scenario.model_fields.items():
        known += [f"{table}.{key}" for key in _fields(_model_in(field.annotation))]
    ending = [path for path in known if path.endswith(f".{name}")]
    hint = f"; did you mean '{ending[0]}'?" if ending else did_you_mean(name, known)
    return PathError(f"'{name}' is not a field of a scenario{hint}")


def _change(document: dict[str, Any], path: str, value: Any, resolved: bool) -> None:
    if not is_path(path):
        raise unknown_path(path)
    if path == FLEET_SIZE:
        return _resize_fleet(document, value, resolved)
    factor = _factor(path, value)
    if factor is not None and not resolved:
        raise _NotWritten
    places = [
        place
        for full in SHORT_NAMES.get(path, (path,))
        for place in _places(document, Scenario, full.split("."), full, resolved)
    ]
    if factor is not None:
        places = [(row, key) for row, key in places if key in row]
    if not places:
        raise PathError(f"'{path}': the scenario has nothing there to change")
    table = SHORT_NAMES.get(path, (path,))[0].partition(".")[0]
    for row, key in places:
        for rival in _FRIENDLY.get((table, key), ()):
            row.pop(rival, None)
        if factor is not None:
            row[key] = _scaled(row[key], factor, path)
        elif value is None:
            row.pop(key, None)
        else:
            row[key] = deepcopy(value)


def _factor(path: str, value: Any) -> float | None:
    if isinstance(value, str) and (match := _FACTOR.fullmatch(value)):
        return float(match[1])
    if path == "consumption":
        raise PathError(f"'consumption' takes a factor such as x1.1, not {value!r}")
    return None


def _scaled(value: Any, factor: float, path: str) -> Any:
    if isinstance(value, list):
        if all(isinstance(point, list) and len(point) == 2 for point in value):
            return [[soc, _scaled(amount, factor, path)] for soc, amount in value]
        return [_scaled(item, factor, path) for item in value]
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise PathError(f"'{path}' is not a number, so it cannot take a factor")
    return round(value * factor) if isinstance(value, int) else value * factor


def _places(
    node: Any, model: type[BaseModel] | None, keys: list[str], path: str, resolved: bool
) -> Iterator[tuple[dict[str, Any], str]]:
    """Every mapping and key that the rest of a path names."""
    if not isinstance(node, dict):
        raise PathError(f"'{path}' leads inside a plain value") if resolved else _NotWritten
    key, *rest = keys
    fields = _fields(model)
    if model and key not in fields and (path.partition(".")[0], key) not in _FRIENDLY:
        raise PathError(f"'{path}': there is no field '{key}'{did_you_mean(key, fields)}")
    if not rest:
        yield node, key
        return
    annotation = fields.get(key)
    inner = _model_in(annotation)
    if not (inner and getattr(annotation, "__origin__", None) is tuple):
        if key not in node and not inner and not resolved:
            raise _NotWritten
        yield from _places(node.setdefault(key, {}), inner, rest, path, resolved)
        return
    rows = node.get(key)
    if not resolved and (key == "trips" or not rows or not isinstance(rows, list)):
        raise _NotWritten  # a trip's fields have other spellings, such as `arrive`
    rows, rest = _chosen(rows or [], rest, inner, path, resolved)
    for row in rows:
        yield from _places(row, inner, rest, path, resolved)


def _chosen(
    rows: list[Any], keys: list[str], model: type[BaseModel], path: str, resolved: bool
) -> tuple[list[Any], list[str]]:
    """The rows that a path picks by name, pattern or number, and the keys that are left."""
    if not all(isinstance(row, dict) for row in rows):
        raise _NotWritten
    for length in range(len(keys) - 1, 0, -1):  # a name may hold dots
        word = ".".join(keys[:length])
        named = [row for row in rows if str(row.get("name")) == word]
        if named := named or [row for row in rows if fnmatchcase(str(row.get("name", "")), word)]:
            return named, keys[length:]
    if len(keys) == 1 or keys[0] in _fields(model):
        return rows, keys
    if not resolved:
        raise _NotWritten
    if keys[0].isdecimal() and int(keys[0]) < len(rows):
        return [rows[int(keys[0])]], keys[1:]
    hint = did_you_mean(keys[0], [*(str(row.get("name", "")) for row in rows), *_fields(model)])
    raise PathError(f"'{path}': nothing there is called '{keys[0]}'{hint}")


def _resize_fleet(document: dict[str, Any], size: Any, resolved: bool) -> None:
    """Keep the first vehicles, or add copies of them in turn."""
    rows = document.get("vehicles")
    factor = _factor(FLEET_SIZE, size)
    if factor is None and (type(size) is not int or not 1 <= size <= _MOST_VEHICLES):
        raise PathError(f"'{FLEET_SIZE}' takes a number of vehicles, not {size!r}")
    if not resolved:
        counted = isinstance(rows, list) and len(rows) == 1 and isinstance(rows[0], dict)
        if factor is not None or not (rows and counted and "count" in rows[0]):
            raise _NotWritten
        rows[0]["count"] = size
        return
    assert isinstance(rows, list)
    size = size if factor is None else min(round(len(rows) * factor), _MOST_VEHICLES)
    added = zip(range(len(rows), size), cycle(rows))
    copies = [row | {"name": f"{row['name']} #{at // len(rows) + 1}"} for at, row in added]
    document["vehicles"] = rows[:size] + copies


def _fields(model: type[BaseModel] | None) -> dict[str, Any]:
    fields = model.model_fields if model else {}
    return {field.serialization_alias or name: field.annotation for name, field in fields.items()}


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
