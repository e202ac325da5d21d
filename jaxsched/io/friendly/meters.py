"""A meter's series, demand charges and tariff."""

import math
import re
from datetime import datetime
from pathlib import Path
from typing import Any

from jaxsched.io.cells import is_number, shown
from jaxsched.io.dates import is_stamp, stamp
from jaxsched.io.friendly.context import Context, Record, Where
from jaxsched.io.friendly.records import records_of, typed_number
from jaxsched.io.friendly.vocabulary import SERIES
from jaxsched.io.notes import assume
from jaxsched.io.series.exports import SERIES_OPTIONS, changes_of_day, read_series
from jaxsched.io.series.steps import Segment, on_steps
from jaxsched.io.series.units import unit_in
from jaxsched.io.series.urdb import TARIFF_OPTIONS, read_tariff
from jaxsched.io.series.windows import window
from jaxsched.model.clock import Clock
from jaxsched.model.errors import did_you_mean

_DEFAULT_KEYS = ("default", "otherwise", "else", "other", "base")
_WINDOW_KEYS = ("from", "to", "days", "start", "end", "until")
_VALUE_KEYS = ("value", "price", "kw", "rate", "price_per_kwh", *SERIES)
_LIST_KEYS = ("windows", "daily", "periods")


def resolve_meter(meter: Record, context: Context) -> list[Record]:
    """Turns the series into plain ones, and returns the demand charges, to be checked."""
    values = meter.values
    where = meter.place_of("demand_charges")
    charges = records_of("demand_charges", values.pop("demand_charges", None), where, context)
    for field in SERIES:
        if field in values:
            given = values.pop(field)
            with context.catching(meter.place_of(field)):
                values[field] = _series(given, field, meter.place_of(field), context)
    if "tariff" in values:
        where = meter.place_of("tariff")
        with context.catching(where):
            tariff = _tariff(values.pop("tariff"), where, context)
            charges += [Record(charge, where) for charge in tariff.pop("demand_charges", [])]
            meter.values = tariff | values
    return charges


def _tariff(value: Any, where: Where, context: Context) -> dict[str, Any]:
    spec = value if isinstance(value, dict) else {"file": value}
    spec = context.known_keys(spec, TARIFF_OPTIONS, where)
    if "file" not in spec:
        raise ValueError("needs the `file` of a URDB rate")
    return read_tariff(context.path(spec["file"]), context.clock, spec) if context.timed else {}


def _series(value: Any, field: str, where: Where, context: Context) -> Any:
    if isinstance(value, Path) or (isinstance(value, str) and re.search(r"\.[A-Za-z]", value)):
        value = {"file": str(value)}
    if isinstance(value, list | tuple) and not any(map(_is_timed, value)):
        return [_amount(item, field) for item in value]
    if not isinstance(value, dict | list | tuple):
        return _amount(value, field)
    spec = dict(value) if isinstance(value, dict) else {"windows": value}
    scale, add = typed_number(spec.pop("scale", 1)), _amount(spec.pop("add", 0), field)
    if not context.timed:
        return 0.0
    if "file" in spec:
        steps = _from_file(context.known_keys(spec, SERIES_OPTIONS, where), field, where, context)
    elif "values" in spec:
        steps = _from_values(
            context.known_keys(spec, ("values", "step_min"), where), field, context
        )
    else:
        steps = _from_windows(spec, field, where, context)
    return [float(f"{step * scale + add:.15g}") for step in steps]


def _is_timed(item: Any) -> bool:
    return isinstance(item, dict | list | tuple)


def _amount(value: Any, field: str) -> float:
    priced = isinstance(value, str) and field.endswith("price")
    if priced and (match := re.fullmatch(r"(?i)(.{0,40}\d) ?(\D{0,9}/[km]wh)", value)):
        unit = unit_in(match[2], is_price=True)
        return typed_number(match[1], "money") * (unit.scale if unit else 1)
    return typed_number(value, "money" if field.endswith("price") else "kw")


def _from_file(spec: dict[str, Any], field: str, where: Where, context: Context) -> list[float]:
    path = context.path(spec.get("file"))
    if path.suffix.lower() != ".json" or not field.endswith("price"):
        return read_series(path, field, context.clock, spec)
    tariff = read_tariff(path, context.clock)
    if tariff["demand_charges"]:
        cause = "takes only the prices of this rate; `tariff` takes its demand charges too"
        assume(context.describe(where, cause))
    return tariff.get(field, [0.0] * context.clock.steps)


def _from_values(spec: dict[str, Any], field: str, context: Context) -> list[float]:
    clock, values = context.clock, spec.get("values")
    step = typed_number(spec.get("step_min", clock.step_min), "min")
    if not isinstance(values, list) or not 0 < step <= 10**6:
        raise ValueError("`values` must be a list, and `step_min` above 0")
    segments = [Segment(i * step, (i + 1) * step, _amount(v, field)) for i, v in enumerate(values)]
    return on_steps(segments, clock, lowest=field == "limit_kw", hint="add values")


def _from_windows(spec: dict[str, Any], field: str, where: Where, context: Context) -> list[float]:
    """The default lies under the times of change, and those under the windows in their order."""
    clock = context.clock
    entries: list[tuple[Where, Any]] = []
    for key, item in spec.items():
        if key in _LIST_KEYS and isinstance(item, list | tuple):
            at = where.at(key) if len(spec) > 1 else where
            entries += [(at.at(row), entry) for row, entry in enumerate(item)]
        elif key in _LIST_KEYS and isinstance(item, dict):
            entries += [(where.at(key, inner), [inner, v]) for inner, v in item.items()]
        else:
            entries.append((where.at(key), [key, item]))
    default = 0.0 if field in ("base_load_kw", "export_price") else None
    changes, segments = [], []
    for at, entry in entries:
        with context.catching(at):
            when, written = _entry(entry)
            spans = [] if when in _DEFAULT_KEYS or is_stamp(when) else window(when, clock)
            amount = _amount(written, field)
            if when in _DEFAULT_KEYS:
                default = amount
            elif is_stamp(when):
                changes.append((stamp(when), amount))
            segments += [Segment(start, end, amount) for start, end in spans]
    if any(context.is_reported(at) for at, _ in entries):
        return [0.0] * clock.steps
    under = [] if default is None else [Segment(0, clock.end_min, default)]
    hint = "add a window, or a `default`"
    if not (segments := under + _changes(changes, clock) + segments):
        raise ValueError(f"has no value in the horizon; {hint}")
    return on_steps(segments, clock, lowest=field == "limit_kw", hint=hint)


def _entry(entry: Any) -> tuple[Any, Any]:
    """When, and what value, from `[when, value]`, `[from, to, value]` or a mapping."""
    if isinstance(entry, list | tuple) and len(entry) in (2, 3):
        return (entry[0] if len(entry) == 2 else entry[:2]), entry[-1]
    if isinstance(entry, dict):
        amounts = [key for key in entry if key in _VALUE_KEYS]
        when = {key: item for key, item in entry.items() if key not in amounts}
        if len(amounts) == 1:
            if len(when) == 1 and next(iter(when)) in ("from", "start", "time", "during", "window"):
                return next(iter(when.values())), entry[amounts[0]]
            return when or "default", entry[amounts[0]]
        if len(entry) == 1:
            return next(iter(entry.items()))
        for key in entry:
            if key not in (*_WINDOW_KEYS, *_VALUE_KEYS):
                raise ValueError(f"unknown key '{key}'" + did_you_mean(str(key), _VALUE_KEYS))
    if is_number(entry):
        return "default", entry
    raise ValueError(f"{shown(entry)} is not like {{from: 16:00, to: 21:00, value: 0.3}}")


def _changes(changes: list[tuple[Any, float]], clock: Clock) -> list[Segment]:
    dated = sorted((clock.minutes(t), value) for t, value in changes if isinstance(t, datetime))
    if dated and len(dated) < len(changes):
        raise ValueError("mixes times that have a date with times of day")
    if changes and not dated:
        return changes_of_day(changes, clock)
    return [Segment(start, max(start, math.ceil(clock.end_min)), value) for start, value in dated]
