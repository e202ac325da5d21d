"""Wall-clock times and daily windows as minutes of the horizon."""

import re
from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from typing import Any

from jaxsched.io.cells import shown
from jaxsched.io.dates import is_stamp, stamp
from jaxsched.model.clock import Clock
from jaxsched.model.errors import did_you_mean

Span = tuple[float, float]
DAY = timedelta(days=1)
_WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_GROUPS = {"weekday": range(5), "weekend": range(5, 7), "daily": range(7), "all": range(7)}
_BETWEEN = re.compile(r"\s*(?:–|—|\.\.|\bto\b|-|/)\s*")
_DAYS = re.compile(r"(?s)([A-Za-z][A-Za-z ,–-]*)?(.*)")


def local_days(clock: Clock) -> list[date]:
    """Every date that the horizon touches, and the day before, whose windows may reach into it."""
    first, last = clock.moment(0).date() - DAY, clock.moment(clock.end_min).date()
    return [first + offset * DAY for offset in range((last - first).days + 1)]


def wall_minutes(clock: Clock, day: date, since_midnight: timedelta) -> float:
    return clock.minutes(datetime.combine(day, time()) + since_midnight)


def minutes_of(value: Any, clock: Clock) -> float:
    """A time of day is its first occurrence in the horizon; 25:10 is on the second day."""
    read = stamp(value)
    if isinstance(read, datetime):
        return clock.minutes(read)
    day = clock.moment(0).date()
    today, tomorrow = (wall_minutes(clock, day + shift * DAY, read) for shift in (0, 1))
    return tomorrow if today < 0 and tomorrow <= clock.end_min else today


def minutes_near(value: Any, clock: Clock, anchor: float, after: bool) -> float:
    """A time of day is on the date of `anchor`, or over midnight if that is within 12 hours."""
    read = stamp(value)
    if isinstance(read, datetime) or read >= DAY:
        return minutes_of(read, clock)
    day, sign = clock.moment(anchor).date(), 1 if after else -1
    same, other = (wall_minutes(clock, day + shift * DAY, read) for shift in (0, sign))
    return other if (same - anchor) * sign < -1e-6 and abs(other - anchor) <= 720 else same


def stay(arrival: Any, departure: Any, clock: Clock) -> Span:
    """Times of day are put on the dates that make the departure follow the arrival."""
    first, last = minutes_of(arrival, clock), minutes_of(departure, clock)
    arrives, leaves = stamp(arrival), stamp(departure)
    if arrives == leaves and isinstance(leaves, timedelta):
        return first, wall_minutes(clock, clock.moment(first).date() + DAY, leaves % DAY)
    if last >= first or isinstance(leaves, datetime):
        return first, last
    day = clock.moment(first).date()
    if isinstance(arrives, timedelta) and arrives < leaves:  # It arrived before the horizon.
        return wall_minutes(clock, clock.moment(0).date(), arrives), last
    later = (wall_minutes(clock, day + shift * DAY, leaves) for shift in (0, 1))
    return first, next((time for time in later if time >= first), last)


def window(value: Any, clock: Clock) -> list[Span]:
    """`22:00-06:00`, `Mon-Fri 16:00-21:00`, `[from, to]` or `{from, to, days}`, on each day."""
    first, last, days = _parts(value)
    start, end = stamp(first), stamp(last)
    if isinstance(start, datetime) and isinstance(end, datetime) and days is None:
        if clock.minutes(end) < clock.minutes(start):
            raise ValueError("the span ends before it starts")
        return [(clock.minutes(start), clock.minutes(end))]
    if isinstance(start, datetime) or isinstance(end, datetime):
        raise ValueError("give two times of day, or two dates with times and no `days`")
    end += DAY if end <= start else timedelta()
    weekdays = _weekdays("daily" if days is None else days)
    spans = (
        (wall_minutes(clock, day, start), wall_minutes(clock, day, end))
        for day in local_days(clock)
        if day.weekday() in weekdays
    )
    return clipped(spans, clock)


def windows(value: Any, clock: Clock) -> list[Span]:
    """One window or a list of them."""
    if isinstance(value, str) and re.search(r"\d\s*[|;,]", value):
        value = re.split(r"(?<=\d)\s*[|;,]\s*", value)
    one_pair = isinstance(value, list | tuple) and len(value) == 2 and all(map(is_stamp, value))
    items = value if isinstance(value, list | tuple) and not one_pair else [value]
    spans = [span for item in items for span in window(item, clock)]
    dated = all(isinstance(stamp(_parts(item)[0]), datetime) for item in items)
    return spans if dated else merged(spans)


def clipped(spans: Iterable[Span], clock: Clock) -> list[Span]:
    inside = ((max(start, 0.0), min(end, clock.end_min)) for start, end in spans)
    return [(start, end) for start, end in inside if start < end]


def merged(spans: Iterable[Span]) -> list[Span]:
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(end, joined[-1][1]))
        else:
            joined.append((start, end))
    return joined


def split_range(words: str) -> tuple[str, str] | None:
    """The two times in a text such as `06:00-09:00`."""
    for mark in _BETWEEN.finditer(words[:120]):
        first, last = words[: mark.start()], words[mark.end() :]
        if is_stamp(first) and is_stamp(last):
            return first, last
    return None


def _parts(value: Any) -> tuple[Any, Any, Any]:
    if isinstance(value, list | tuple) and len(value) == 2:
        return value[0], value[1], None
    if isinstance(value, dict) and value:
        known = ("from", "to", "days", "start", "end", "until")
        for key in value:
            if key not in known:
                raise ValueError(f"unknown key '{key}'" + did_you_mean(str(key), known))
        start = value.get("from", value.get("start", "00:00"))
        return (
            start,
            value.get("to", value.get("end", value.get("until", "24:00"))),
            value.get("days"),
        )
    if isinstance(value, str) and (match := _DAYS.fullmatch(value.strip())):
        if match[1] and not match[2]:
            return "00:00", "24:00", match[1]
        if hours := re.fullmatch(r"(\d\d?) ?[-–] ?(\d\d?)", match[2]):
            return f"{hours[1]}:00", f"{hours[2]}:00", match[1]
        if times := split_range(match[2]):
            return *times, match[1]
    raise ValueError(f"{shown(value)} is not a window such as 16:00-21:00")


def _weekdays(days: Any) -> set[int]:
    words = ",".join(map(str, days)) if isinstance(days, list) else str(days)
    chosen: set[int] = set()
    for item in re.split(r"[\s,|;]+", re.sub(r"\s*[-–]\s*", "-", words.lower().strip(" ,"))):
        if group := _GROUPS.get(item.removesuffix("s")):
            chosen.update(group)
            continue
        first, *rest = (_weekday(word) for word in item.split("-", 1))
        length = (rest[0] - first) % 7 if rest else 0
        chosen.update((first + offset) % 7 for offset in range(length + 1))
    return chosen


def _weekday(word: str) -> int:
    for index, name in enumerate(_WEEK):
        if len(word) >= 2 and name.startswith(word):
            return index
    hint = did_you_mean(word, (*_WEEK, "weekdays", "weekends", "default"))
    raise ValueError(f"{shown(word)} is not a day such as Mon, Mon-Fri or weekends{hint}")
