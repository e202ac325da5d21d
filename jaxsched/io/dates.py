"""Dates and times of day as people and spreadsheets spell them."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from jaxsched.io.cells import is_number, number, shown
from jaxsched.io.notes import assume
from jaxsched.model.errors import did_you_mean

# A date and time, or a time of day as the span since midnight (which may pass 24:00).
Stamp = datetime | timedelta

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OFFSETS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
_OFFSETS |= {"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CDT": -5}
_OFFSETS |= {"MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_CLOCK = re.compile(r"(?i)(\d{1,4})(?::([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?)? ?(?:([ap])\.?m\.?)?")
_ZONE = re.compile(
    rf"(?<=[\dMm]) ?(?:\(?({'|'.join(_OFFSETS)})\)?|(?:UTC|GMT)?([-+])(\d\d):?(\d\d)?)$"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]([01]\d|2[0-3]):\d\d(:\d\d)?(Z|[-+]\d\d:\d\d)?")
_DATES = (
    re.compile(r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)"),
    re.compile(r"(?P<d>\d\d?)\.(?P<m>\d\d?)\.(?P<y>\d{4}|\d\d)"),
    _EITHER := re.compile(r"(?P<d>\d\d?)[-/](?P<m>\d\d?)[-/](?P<y>\d{4}|\d\d)"),
    re.compile(r"(?P<d>\d\d?)\.?[- ](?P<m>[A-Za-z]{3,9})\.?[- ](?P<y>\d{4}|\d\d)"),
    re.compile(r"(?P<m>[A-Za-z]{3,9})\.? (?P<d>\d\d?),? (?P<y>\d{4})"),
)
_SPREADSHEET_EPOCH = datetime(1899, 12, 30)


def stamp(value: Any, day_first: bool | None = None) -> Stamp:
    """`day_first` decides 01/02/2026; None refuses it."""
    try:
        read = _read(value, day_first)
    except _AmbiguousError:
        cause = "may give the day or the month first; write year-month-day"
        option = "or for a table set `dates` beside `file` to dmy or mdy"
        raise ValueError(f"{shown(value)} {cause}, {option}") from None
    except (ValueError, OverflowError):
        read = None
    if read is None or (isinstance(read, datetime) and not 1900 <= read.year <= 9000):
        raise ValueError(f"{shown(value)} is not a time such as 06:30 or 2026-01-12T06:30")
    return read


def table_stamp(cell: Any, day_first: bool | None = None) -> Stamp:
    """In a table a number may be a time too: a spreadsheet's serial day, or Unix time."""
    if not (isinstance(cell, str) and ":" in cell) and is_number(cell):
        serial = number(cell, "money")
        if 30_000 < serial < 80_000:
            return _SPREADSHEET_EPOCH + timedelta(seconds=round(serial * 86_400))
        for per_second in (1, 1000):
            if 9e8 < serial / per_second < 4e9:
                return datetime.fromtimestamp(serial / per_second, UTC)
    return stamp(cell, day_first)


def is_stamp(cell: Any) -> bool:
    try:
        stamp(cell, True)
    except ValueError:
        try:
            stamp(cell, False)
        except ValueError:
            return False
    return True


def day_comes_first(
    cells: Iterable[Any], near: tuple[date, date] | None, label: str
) -> bool | None:
    """The order of day and month that a file's dates prove, or that alone fits the days `near`."""
    found = {m[0]: m for cell in cells if (m := _EITHER.match(str(cell).strip()))}
    pairs = [(int(match["d"]), int(match["m"])) for match in found.values()]
    if all(a == b for a, b in pairs) or any(a > 12 for a, _ in pairs):
        return True
    if any(b > 12 for _, b in pairs):
        return False
    if near is None:
        return None
    spans = {}
    for day_first in (True, False):
        try:
            days = [_day(match, day_first) for match in found.values()]
        except ValueError:
            return None
        if any(near[0] <= day.date() <= near[1] for day in days):
            spans[day_first] = max(days) - min(days)
    if not spans or (len(spans) == 2 and spans[True] == spans[False]):
        return None
    day_first = min(spans, key=spans.__getitem__)
    order = "day/month" if day_first else "month/day"
    assume(f"{label}: dates such as {next(iter(found))} were read as {order}, to fit the horizon")
    return day_first


def zone_named(name: Any) -> tzinfo:
    """An IANA time zone, or a fixed offset such as +01:00."""
    if match := re.fullmatch(r"(?:UTC)?([-+])([01]?\d):?([0-5]\d)?", str(name)):
        return _offset(*match.groups())
    try:
        return ZoneInfo(str(name))
    except (KeyError, ValueError, OSError):
        hint = did_you_mean(str(name)[:60], available_timezones())
        raise ValueError(f"{shown(name)} is not a time zone such as Europe/Berlin{hint}") from None


class _AmbiguousError(Exception):
    pass


def _read(value: Any, day_first: bool | None) -> Stamp | None:
    if isinstance(value, datetime | timedelta):
        return value
    if isinstance(value, date | time):
        value = value.isoformat()
    return _parse(value, day_first) if isinstance(value, str) and len(value) <= 60 else None


@lru_cache(maxsize=4096)
def _parse(value: str, day_first: bool | None) -> Stamp | None:
    if _ISO.fullmatch(value):
        return datetime.fromisoformat(value)
    words = " ".join(unicodedata.normalize("NFKC", value).split())
    if (clock := _clock(words)) is not None:
        return clock
    zone = None
    if ":" in words and (match := _ZONE.search(words, len(words) - 11)):
        words = words[: match.start()]
        zone = _offset("+", _OFFSETS[match[1]], 0) if match[1] else _offset(*match.groups()[1:])
    for spelling in _DATES:
        if match := spelling.match(words):
            rest = words[match.end() :].lstrip("T, ")
            clock = _clock(rest) if rest else timedelta()
            if clock is not None and clock < timedelta(days=2):
                return (_day(match, day_first) + clock).replace(tzinfo=zone)
    return datetime.fromisoformat(value) if "T" in value else None


@lru_cache(maxsize=4096)
def _clock(words: str) -> timedelta | None:
    match = _CLOCK.fullmatch(words)
    if not match or not (match[2] or match[4]):
        return None
    hours = int(match[1])
    if match[4]:
        if not 1 <= hours <= 12:
            return None
        hours = hours % 12 + 12 * (match[4].lower() == "p")
    return timedelta(hours=hours, minutes=int(match[2] or 0), seconds=float(match[3] or 0))


def _day(match: re.Match[str], day_first: bool | None) -> datetime:
    year, day = int(match["y"]), int(match["d"])
    month = int(match["m"]) if match["m"].isdigit() else _MONTHS.index(match["m"][:3].lower()) + 1
    if match.re is _EITHER:
        if day_first is None and day != month and max(day, month) <= 12:
            raise _AmbiguousError
        if day_first is False or (day_first is None and month > 12):
            day, month = month, day
    return datetime(year + 2000 * (year < 100), month, day)


def _offset(sign: str, hours: Any, minutes: Any) -> tzinfo:
    return timezone(int(sign + "1") * timedelta(hours=int(hours), minutes=int(minutes or 0)))
