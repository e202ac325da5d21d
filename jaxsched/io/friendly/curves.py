"""Curves as points, named shapes, tables or entries of open-ev-data."""

import inspect
import re
from pathlib import Path
from typing import Any

from jaxsched.io.cells import key_of, share, shown
from jaxsched.io.ev_data import read_vehicle
from jaxsched.io.friendly.context import Context, Record, Where
from jaxsched.io.friendly.records import TABLE_OPTIONS, typed_number
from jaxsched.io.grids import read_grid
from jaxsched.io.notes import assume
from jaxsched.io.tables import Column, table_of
from jaxsched.model.errors import InputError, did_you_mean
from jaxsched.model.shapes import SHAPES

_OTHER_NAMES = {
    "constant": "linear",
    "flat": "linear",
    "cccv": "cc-cv",
    "olsen": "olsen-exponential",
}
_OTHER_NAMES |= {"exponential": "olsen-exponential", "logarithmic": "olsen-logarithmic"}
_OTHER_NAMES |= {"olsen-exp": "olsen-exponential", "olsen-log": "olsen-logarithmic"}
_OTHER_NAMES |= dict.fromkeys(("loebel", "löbel", "lobel", "ocv"), "open-circuit")
_PARAMETERS = dict.fromkeys(("max_kw", "power_kw", "power", "peak_kw"), "kw")
_PARAMETERS |= dict.fromkeys(("knee", "knee_soc", "switch", "taper_from", "cv_from"), "switch_soc")
_SOC = Column("share", ("state_of_charge", "percentage", "percent", "soc_pct", "soc_percent"))
_VALUES = {
    "curve": ("kw", Column("kw", ("power", "power_kw", "max_kw"))),
    "wear": ("cost", Column("money", ("wear", "cumulative_cost"))),
}


def resolve_curves(kinds: list[Record], chargers: list[Record], context: Context) -> None:
    """A shape takes the power and the battery that it does not state from the scenario."""
    for kind in kinds:
        name = kind.values.get("name")
        fitting = [c for c in chargers if name in c.values.get("types", [name])]
        known = {"battery_kwh": kind.values.get("battery_kwh")}
        known["kw"] = max(filter(None, map(_battery_side_kw, fitting)), default=None)
        for field in ("curve", "wear"):
            _resolve(kind, field, known, context)
    for charger in chargers:
        allowed = charger.values.get("types")
        fitting = [k for k in kinds if allowed is None or k.values.get("name") in allowed]
        sizes = {kind.values.get("battery_kwh") for kind in fitting}
        known = {"battery_kwh": sizes.pop() if len(sizes) == 1 else None}
        _resolve(charger, "curve", known | {"kw": _battery_side_kw(charger)}, context)


def _battery_side_kw(charger: Record) -> float | None:
    return charger.values.get("max_kw", 0) * charger.values.get("efficiency", 1) or None


def _resolve(record: Record, field: str, known: dict[str, Any], context: Context) -> None:
    if field not in record.values:
        return
    value, where = record.values.pop(field), record.place_of(field)
    if isinstance(value, Path) or (isinstance(value, str) and re.search(r"\.[A-Za-z]", value)):
        value = {"file": str(value)}
    with context.catching(where):
        if isinstance(value, dict) and str(value.get("file")).lower().endswith(".json"):
            record.values = _open_ev_data(value, record, where, context) | record.values
        elif isinstance(value, dict) and "file" in value:
            record.values[field] = _table(value, field, where, context)
        elif field == "curve" and (shape := _shape_spec(value)) is not None:
            record.values[field] = _shape(shape, known, where, context)
        else:
            record.values[field] = _points(value, "kw" if field == "curve" else "money")


def _open_ev_data(
    value: dict[str, Any], record: Record, where: Where, context: Context
) -> dict[str, Any]:
    spec = context.known_keys(value, ("file", "vehicle", "current"), where)
    if "max_kw" in record.values or where.place[-1:] == ("wear",):
        raise ValueError("open-ev-data gives only the curve of a vehicle type")
    if (current := str(spec.get("current", "dc")).lower()) not in ("dc", "ac"):
        raise ValueError("`current` must be dc or ac")
    wanted = str(spec.get("vehicle", record.values.get("name")))
    record.written = record.written | {"battery_kwh": record.where.at("battery_kwh")}
    if "battery_kwh" not in record.values:
        record.written["battery_kwh"] = where
    return read_vehicle(context.path(spec["file"]), wanted, current)


def _table(value: dict[str, Any], field: str, where: Where, context: Context) -> list[list[float]]:
    spec = context.known_keys(value, TABLE_OPTIONS, where)
    name, column = _VALUES[field]
    table = table_of(
        read_grid(context.path(spec.get("file")), spec, field), {"soc": _SOC, name: column}
    )
    problems = table.problems() or [
        f"{row.at}: needs both soc and {name}" for row in table.rows if len(row.values) < 2
    ]
    if problems or not table.rows:
        raise InputError(*problems or [f"{table.label}: has no rows"])
    points = [[row.values["soc"], row.values[name]] for row in table.rows]
    if 2 < max(soc for soc, _ in points) <= 100:
        assume(f"{table.label}: SoC was read as per cent")
        return [[round(soc / 100, 12), amount] for soc, amount in points]
    return points


def _points(value: Any, unit: str) -> list[list[float]]:
    if isinstance(value, str):  # a table's cell: `0% 150 | 80% 150 | 100% 20`
        parts = [part for part in re.split(r"[\s|;:,\[\]]+", value) if part]
        value = [parts[start : start + 2] for start in range(0, len(parts), 2)]
    pairs = list(value.items()) if isinstance(value, dict) else value
    if isinstance(pairs, list | tuple):
        pairs = [_pair(point) for point in pairs]
        if all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in pairs):
            return [[share(soc), typed_number(amount, unit)] for soc, amount in pairs]
    raise ValueError(f"{shown(value)} is not a list of points such as [[0, 150], [80%, 150]]")


def _pair(point: Any) -> Any:
    if isinstance(point, dict) and len(point) == 2 and "soc" in point:
        return point["soc"], next(amount for key, amount in point.items() if key != "soc")
    return point


def _shape_spec(value: Any) -> dict[str, Any] | None:
    """`cc-cv`, `{shape: cc-cv, kw: 150}` and `{cc-cv: {kw: 150}}` in the second form."""
    if isinstance(value, str) and value[:1].isalpha():
        return {"shape": value}
    if not isinstance(value, dict) or not any(str(key)[:1].isalpha() for key in value):
        return None
    for key in ("shape", "name", "type", "kind"):
        if key in value:
            return {"shape": value[key]} | {k: v for k, v in value.items() if k != key}
    (name, inner), *others = value.items()
    if others or not isinstance(inner, dict | None):
        raise ValueError(f"needs a `shape`, one of {', '.join(SHAPES)}")
    return {"shape": name} | (inner or {})


def _shape(spec: dict[str, Any], known: dict[str, Any], where: Where, context: Context) -> Any:
    written = spec.pop("shape")
    name = key_of(written).replace("_", "-")
    name = _OTHER_NAMES.get(name, name)
    if name not in SHAPES:
        hint = did_you_mean(name, SHAPES) or f"; the shapes are {', '.join(SHAPES)}"
        raise ValueError(f"no shape is named {shown(written)}{hint}")
    parameters = inspect.signature(SHAPES[name]).parameters
    given = context.known_keys(
        {_PARAMETERS.get(k, k): v for k, v in spec.items()}, parameters, where
    )
    arguments = {key: known[key] for key in parameters if known.get(key) is not None}
    arguments |= {key: _argument(key, value) for key, value in given.items()}
    needed = [key for key, p in parameters.items() if p.default is p.empty and key not in arguments]
    if needed:
        raise ValueError(f"the shape {name} needs {' and '.join(needed)}")
    return [list(point) for point in SHAPES[name](**arguments)]


def _argument(key: str, value: Any) -> Any:
    if key == "volts":
        return _points(value, "")
    unit = {"minutes": "min", "kw": "kw", "kwh": "kwh"}.get(key.rpartition("_")[2], "")
    return share(value) if key.endswith("soc") else typed_number(value, unit)
