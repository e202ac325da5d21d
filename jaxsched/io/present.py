"""The state table of `jaxsched replan`: one row for each vehicle, charger or meter with news."""

from collections import defaultdict
from collections.abc import Collection
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from jaxsched.io.cells import flag, number
from jaxsched.io.dates import Stamp, stamp
from jaxsched.io.notes import assume
from jaxsched.io.tables import Column, Row, read_table
from jaxsched.model.clock import Clock
from jaxsched.model.errors import InputError, did_you_mean
from jaxsched.model.present import Present
from jaxsched.model.scenario import Scenario

COLUMNS = {
    "time": Column("time", ("now",)),
    "vehicle": Column(aliases=("bus",)),
    "soc": Column("share", ("state_of_charge",)),
    "charger": Column(aliases=("plugged", "plugged_in")),
    "done": Column(),
    "delay_min": Column("min", ("delay",)),
    "plugs": Column("", ("working_plugs",)),
    "meter": Column(),
    "peak_kw": Column(aliases=("peak_so_far_kw", "peak")),
}
_OWNERS = {"soc": "vehicle", "done": "vehicle", "delay_min": "vehicle"}
_OWNERS |= {"plugs": "charger", "peak_kw": "meter"}


def read_present(path: str | Path, scenario: Scenario, now: str | None = None) -> Present:
    """`now` is the time, for a table without one. Raises `InputError` with every bad row."""
    table = read_table(path, COLUMNS)
    if table.ignored:
        assume(f"{table.label}: ignored the columns {', '.join(table.ignored)}")
    facts: dict[str, dict[str, Any]] = defaultdict(dict)
    problems = []
    for row in table.rows:
        try:
            for field, name, value in _facts(row, scenario, "charger" in table.headings):
                if facts[field].setdefault(name, value) != value:
                    raise ValueError(f"{name} is given twice, differently")
        except ValueError as error:
            problems.append(f"{row.at}: {error}")
    minute = facts.pop("minute", {}).get("the time")
    try:
        minute = minute if now is None else _minute(stamp(now), scenario.clock)
    except ValueError as error:
        problems.append(f"the present: {error}")
    if problems or minute is None:
        raise InputError(*problems or [f"{table.label}: has no time; add that column, or --now"])
    return Present(minute, **facts)


def _facts(row: Row, scenario: Scenario, plugs_known: bool) -> list[tuple[str, str, Any]]:
    """The fields of `Present` that a row sets, each with its key and value."""
    values = dict(row.values)
    if "peak_kw" in values and len(scenario.meters) == 1:
        values.setdefault("meter", scenario.meters[0].name)
    _check_name(values, "vehicle", scenario.vehicle_named)
    _check_name(values, "charger", scenario.charger_named)
    _check_name(values, "meter", scenario.tariffs)
    found = []
    for field, owner in _OWNERS.items():
        if field in values and owner not in values:
            raise ValueError(f"{field} needs a {owner} in the same row")
        if field in values:
            found.append((field, values[owner], _value(field, values[field])))
    if "time" in values:
        found.append(("minute", "the time", _minute(values["time"], scenario.clock)))
    if "vehicle" in values and plugs_known:
        found.append(("plugged", values["vehicle"], values.get("charger")))
    elif "charger" in values and "plugs" not in values:
        raise ValueError("a charger needs the vehicle that is on it, or its working plugs")
    return found


def _check_name(values: dict[str, Any], noun: str, known: Collection[str]) -> None:
    if noun in values and values[noun] not in known:
        raise ValueError(f"no {noun} is named '{values[noun]}'" + did_you_mean(values[noun], known))


def _value(field: str, value: Any) -> Any:
    if field == "soc" and not 0 <= value <= 1:
        hint = f"; did you mean {value:g}%?" if 1 < value <= 100 else ""
        raise ValueError(f"soc must lie between 0 and 1, not {value:g}{hint}")
    if field == "plugs" and (value < 0 or value != int(value)):
        raise ValueError(f"plugs must be a whole number from 0, not {value:g}")
    if field == "peak_kw":
        return tuple(number(part.strip(), "kw") for part in value.split("|"))
    return flag(value) if field == "done" else int(value) if field == "plugs" else value


def _minute(moment: Stamp, clock: Clock) -> float:
    """A time of day means its first occurrence in the horizon."""
    if isinstance(moment, datetime):
        minute = clock.minutes(moment)
    else:
        midnight = datetime.combine(clock.moment(0).date(), datetime.min.time())
        minute = clock.minutes(midnight + moment)
        minute = minute if minute >= 0 else clock.minutes(midnight + moment + timedelta(days=1))
    if not 0 <= minute < clock.end_min:
        span = f"{clock.label(0)} to {clock.label(clock.end_min)}"
        raise ValueError(f"{clock.label(minute)} is outside the horizon ({span})")
    return minute
