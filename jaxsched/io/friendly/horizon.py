"""The horizon, with its defaults and other ways to give its length."""

from datetime import datetime, timedelta
from typing import Any

from pydantic import ValidationError

from jaxsched.io.cells import shown
from jaxsched.io.dates import stamp, zone_named
from jaxsched.io.friendly.context import Context, Where
from jaxsched.io.friendly.records import typed_number
from jaxsched.io.series.windows import DAY
from jaxsched.model.clock import in_utc
from jaxsched.model.parts import Horizon
from jaxsched.model.problems import problems_of

HORIZON_KEYS = ("start", "date", "timezone", "hours", "days", "end", "step_min", "step")
_WHERE = Where(("horizon",))


def plain_horizon(value: Any, context: Context) -> dict[str, Any]:
    """Sets the context's clock, unless the horizon is wrong."""
    if not isinstance(value, dict):
        example = "as in `horizon: {start: 2026-01-12 04:00, timezone: Europe/Berlin}`"
        context.report(_WHERE, f"{'is missing' if value is None else 'needs keys'}, {example}")
        return {}
    given = context.known_keys(value, HORIZON_KEYS, _WHERE)
    plain: dict[str, Any] = {"timezone": given.get("timezone", "UTC"), "hours": 24, "step_min": 15}
    with context.catching(_WHERE.at("timezone")):
        zone_named(plain["timezone"])
    with context.catching(_WHERE.at("start")):
        plain["start"] = _start(given)
    for keys in (("hours", "days", "end"), ("step_min", "step")):
        for extra in [key for key in keys if key in given][1:]:
            context.report(_WHERE.at(extra), f"give only one of {', '.join(keys)}")
    for key, field, unit, scale in (
        ("hours", "hours", "h", 1),
        ("days", "hours", "", 24),
        ("step_min", "step_min", "min", 1),
        ("step", "step_min", "min", 1),
    ):
        if key in given:
            with context.catching(_WHERE.at(key)):
                plain[field] = typed_number(given[key], unit) * scale
    try:
        horizon = Horizon.model_validate(plain)
        if "end" in given:
            with context.catching(_WHERE.at("end")):
                plain["hours"] = _hours_until(given["end"], horizon)
            horizon = Horizon.model_validate(plain)
    except ValidationError as error:
        for problem in problems_of(error, Horizon):
            context.report(_WHERE.at(*problem.place), problem.cause)
        return plain
    context.clock = horizon.clock()
    context.timed = not any(context.is_reported(_WHERE.at(key)) for key in value)
    return plain


def _start(given: dict[str, Any]) -> datetime:
    if "start" not in given and "date" not in given:
        raise ValueError("is missing")
    start = stamp(given.get("start", "00:00"))
    if "date" in given:
        day = stamp(given["date"])
        if isinstance(start, timedelta) and isinstance(day, datetime):
            return day + start
        raise ValueError("beside a `date` such as 2026-01-12, give a time of day such as 04:00")
    if isinstance(start, timedelta):
        raise ValueError(f"{shown(given['start'])} needs a date, as in 2026-01-12 04:00")
    return start


def _hours_until(value: Any, horizon: Horizon) -> float:
    clock, end = horizon.clock(), stamp(value)
    if isinstance(end, timedelta):
        start = clock.moment(0).replace(tzinfo=None)
        end = datetime(start.year, start.month, start.day) + end
        end += DAY if end <= start else timedelta()
    if (hours := (in_utc(end, clock.zone) - clock.start).total_seconds() / 3600) <= 0:
        raise ValueError("must be after the start")
    return hours
