"""A price or load file at any resolution, as a value for each step of the horizon."""

import calendar
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta, tzinfo
from itertools import groupby, pairwise
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from jaxsched.io.cells import number, shown
from jaxsched.io.dates import Stamp, stamp, table_stamp, zone_named
from jaxsched.io.grids import FILE_OPTIONS, Cell, Grid, Line, read_grid
from jaxsched.io.notes import assume
from jaxsched.io.series.layout import MISSING, Layout, layout_of
from jaxsched.io.series.steps import Segment, on_steps
from jaxsched.io.series.units import Unit, unit_in
from jaxsched.io.series.windows import DAY, local_days, wall_minutes, window
from jaxsched.model.clock import Clock
from jaxsched.model.errors import InputError

_TIME_OPTIONS = ("timezone", "stamps", "date", "step_min", "start")
SERIES_OPTIONS = (*FILE_OPTIONS, "column", "where", "unit", *_TIME_OPTIONS, "fill")
# Numbers of bare values that make a year, with their minutes each.
_YEARS = {days * 1440 // step: step for days in (365, 366) for step in (60, 30, 15, 10, 5, 1)}
_STEADY_ROWS = 6  # this many equal intervals in a row are a resolution, not gaps
_DEAREST_KWH = 5.0  # a typical price above this is probably per MWh or in cents


class _Reading(NamedTuple):
    line: Line
    start: Stamp
    end: Stamp | None
    value: float  # NaN where it is missing


def read_series(
    path: Path, field: str, clock: Clock, options: Mapping[str, Any] | None = None
) -> list[float]:
    """`field` is the meter's field that the file fills. The docs list the `options`."""
    grid = read_grid(path, options, field)
    try:
        return _steps(grid, field, clock)
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(f"{grid.label}: {error}") from None


def _steps(grid: Grid, field: str, clock: Clock) -> list[float]:
    options, layout = grid.options, layout_of(grid, field)
    if "date" in options:
        moved = datetime.combine(_dated(options["date"]).date(), clock.moment(0).timetz())
        clock = replace(clock, start=moved.astimezone(UTC))
    values = _values(grid, layout)
    if layout.starts is None:
        segments = _bare(grid, layout, values, clock)
    else:
        readings = _readings(grid, layout, values, clock)
        daily = isinstance(readings[0].start, timedelta)
        segments = _daily(readings, clock) if daily else _timed(grid, layout, readings, clock)
    segments = [part for part in segments if not math.isnan(part.value) and part.end > part.start]
    unit = _unit(grid, layout, field, segments)
    segments = [
        Segment(start, end, value * unit.scale * (60 / (end - start) if unit.per_row else 1))
        for start, end, value in segments
    ]
    lowest, fill = field == "limit_kw", options.get("fill")
    return on_steps(segments, clock, lowest=lowest, fill=fill, label=grid.label)


def _dated(value: Any) -> datetime:
    if not isinstance(read := stamp(value), datetime):
        raise ValueError(f"{shown(value)} is not a date such as 2026-01-12")
    return read


def _unit(grid: Grid, layout: Layout, field: str, segments: Sequence[Segment]) -> Unit:
    is_price, stated = field.endswith("price"), grid.options.get("unit")
    unit = unit_in(layout.heading if stated is None else str(stated), is_price)
    if unit is None and stated is not None:
        choices = "EUR/MWh, $/kWh or ct/kWh" if is_price else "kW, MW, W or kWh"
        raise ValueError(f"`unit` must be like {choices}, not {shown(stated)}")
    if unit is None and is_price and segments:
        typical = median(abs(part.value) for part in segments)
        if typical > _DEAREST_KWH:
            cause = f"names no unit, so its prices of around {typical:g} were read as per kWh"
            assume(f"{grid.label}: {cause}; set `unit` beside `file` if it is EUR/MWh or ct/kWh")
    return unit or Unit(1.0)


def _values(grid: Grid, layout: Layout) -> list[float]:
    decimal = grid.decimal(layout.values, (c for line in layout.lines[:500] for c in line.cells))
    values, problems = [], []
    for line, cell in zip(layout.lines, layout.values, strict=True):
        try:
            missing = str(cell).lower() in MISSING
            mark = grid.point_is_decimal(cell, decimal)
            values.append(math.nan if missing else number(cell, "money", mark))
        except ValueError as error:
            problems.append(f"{grid.at(line)}: {error}")
    if problems:
        raise InputError(*problems)
    return values


def _bare(grid: Grid, layout: Layout, values: list[float], clock: Clock) -> list[Segment]:
    options, count = grid.options, len(values)
    holes = [a.number + 1 for a, b in pairwise(layout.lines) if b.number > a.number + 1]
    if holes and count not in (24, clock.steps, *_YEARS):
        # It may be a missing value, which would shift all those after it.
        raise ValueError(f"row {holes[0]} is blank; delete it, or write nan for a missing value")
    start = clock.minutes(_dated(options["start"])) if "start" in options else 0.0
    if "step_min" in options:
        step = number(options["step_min"], "min")
        if not 0 < step <= 10**6:
            raise ValueError("`step_min` must be above 0, and at most 1,000,000")
    elif count in _YEARS and count != clock.steps:
        step = _YEARS[count]
    elif count == clock.steps and not layout.hourly:
        step = clock.step_min
    elif count == 24 or layout.hourly:
        step = 60
    else:
        cause = f"has {count:,} values and no times, but the horizon has {clock.steps:,} steps"
        raise ValueError(f"{cause}; set `step_min`, and `start` if need be, beside `file`")
    if "start" not in options and _YEARS.get(count) == step and count != clock.steps:
        return _year(values, step, clock)
    if (
        "start" not in options
        and (count, step) == (24, 60)
        and (layout.hourly or clock.steps != 24)
    ):
        assume(f"{grid.label}: its 24 values were read as the hours of each day from midnight")
        hours = [timedelta(hours=hour) for hour in range(24)]
        rows = zip(layout.lines, hours, values, strict=True)
        return _daily([_Reading(line, hour, None, value) for line, hour, value in rows], clock)
    return [Segment(start + i * step, start + (i + 1) * step, v) for i, v in enumerate(values)]


def _year(values: list[float], step: float, clock: Clock) -> list[Segment]:
    """A typical year in local standard time. Without a leap day, 29 February repeats the 28th."""
    local = clock.moment(0)
    standard = local.replace(tzinfo=None) - (local.dst() or timedelta())
    per_day = round(1440 / step)
    model_year = 2024 if len(values) == 366 * per_day else 2023
    segments = []
    for day in (standard.date() + offset * DAY for offset in range(int(clock.end_min // 1440) + 2)):
        last = calendar.monthrange(model_year, day.month)[1]
        row = (date(model_year, day.month, min(day.day, last)).timetuple().tm_yday - 1) * per_day
        midnight = (datetime(day.year, day.month, day.day) - standard).total_seconds() / 60
        segments += [
            Segment(midnight + i * step, midnight + (i + 1) * step, values[row + i])
            for i in range(per_day)
        ]
    return segments


def _readings(grid: Grid, layout: Layout, values: list[float], clock: Clock) -> list[_Reading]:
    starts: list[Cell] = layout.starts or []
    near = (clock.moment(0).date(), clock.moment(clock.end_min).date())
    day_first = grid.day_first(starts, near)
    readings, problems = [], []
    for row, line in enumerate(layout.lines):
        try:
            start = table_stamp(starts[row], day_first)
            end = (
                table_stamp(layout.ends[row], day_first)
                if layout.ends and layout.ends[row]
                else None
            )
            readings.append(_Reading(line, start, end, values[row]))
            if {type(start), type(start if end is None else end)} != {type(readings[0].start)}:
                raise ValueError("mixes times that have a date with times of day")
        except ValueError as error:
            problems.append(f"{grid.at(line)}: {error}")
    if problems:
        raise InputError(*problems)
    return readings


def _daily(readings: list[_Reading], clock: Clock) -> list[Segment]:
    """Times of day repeat daily. Without an end, a value holds until the next one starts."""
    if all(row.end is not None for row in readings):
        spans = ((window((row.start, row.end), clock), row.value) for row in readings)
        return [Segment(start, end, value) for days, value in spans for start, end in days]
    return changes_of_day([(row.start, row.value) for row in readings], clock)


def changes_of_day(changes: list[tuple[Any, float]], clock: Clock) -> list[Segment]:
    """Values that each hold from a time of day until the next, around the clock."""
    if twice := [time for time, count in Counter(t for t, _ in changes).items() if count > 1]:
        raise ValueError(f"the time of day {twice[0]} is given twice")
    changes = sorted(changes)
    repeats = changes[-1][0] - changes[0][0] <= DAY
    days = local_days(clock) if repeats else [clock.moment(0).date()]
    closing = changes[0][0] + DAY if repeats else 2 * changes[-1][0] - changes[-2][0]
    return [
        Segment(wall_minutes(clock, day, start), wall_minutes(clock, day, end), value)
        for day in days
        for (start, value), (end, _) in pairwise([*changes, (closing, 0.0)])
    ]


def _timed(grid: Grid, layout: Layout, readings: list[_Reading], clock: Clock) -> list[Segment]:
    named = grid.options.get("timezone", layout.zone)
    zone = clock.zone if named is None else zone_named(named)
    stamps = grid.options.get("stamps", "end" if layout.stamps_end else "start")
    if stamps not in ("start", "end"):
        raise ValueError(f"`stamps` must be start or end, not {shown(stamps)}")
    rows = _by_start(grid, readings, zone, clock)
    starts = sorted(rows)
    if "step_min" in grid.options:
        lengths = [number(grid.options["step_min"], "min")] * len(starts)
    else:
        lengths = _lengths([round(b - a, 4) for a, b in pairwise(starts)], clock)
    if stamps == "end":
        lengths = lengths[:1] + lengths[:-1]
        return [Segment(t - n, t, rows[t].value) for t, n in zip(starts, lengths, strict=True)]
    segments = []
    for start, after, length in zip(starts, [*starts[1:], math.inf], lengths, strict=True):
        end = rows[start].end
        stated = clock.minutes(_placed(end, zone)) if isinstance(end, datetime) else start
        if isinstance(end, datetime) and (end.second == 59 or end.minute % 5 == 4):
            stated = math.floor(stated + 1e-6) + 1  # 00:00 to 00:59, or to 00:59:59
        closes = min(stated if stated > start else start + length, after)
        segments.append(Segment(start, closes, rows[start].value))
    return segments


def _placed(moment: datetime, zone: tzinfo, fold: int = 0) -> datetime:
    return moment if moment.tzinfo else moment.replace(tzinfo=zone, fold=fold)


def _by_start(
    grid: Grid, readings: list[_Reading], zone: tzinfo, clock: Clock
) -> dict[float, _Reading]:
    """The hour that autumn repeats is summer time at first sight, and winter time at the second."""
    dated = [(row.start, row) for row in readings if isinstance(row.start, datetime)]
    if _placed(dated[0][0], zone) > _placed(dated[-1][0], zone):
        dated.reverse()
    rows: dict[float, _Reading] = {}
    for moment, row in dated:
        early = late = clock.minutes(_placed(moment, zone))
        if moment.tzinfo is None:
            late = clock.minutes(_placed(moment, zone, fold=1))
        if late < early:  # in the hour that spring skips
            if math.isnan(row.value):
                continue
            cause = f"{moment:%Y-%m-%d %H:%M} does not exist in {zone}, where the clocks go forward"
            fix = "set `timezone` beside `file` to the file's own, such as UTC or +01:00"
            raise InputError(f"{grid.at(row.line)}: {cause}; {fix}")
        start = late if early in rows else early
        twin = rows.setdefault(start, row)
        if math.isnan(twin.value):
            rows[start] = row
        elif abs(twin.value - row.value) > 0 and -1440 < start < clock.end_min:
            cause = f"{clock.label(start)} already has another value in row {twin.line.number}"
            raise InputError(f"{grid.at(row.line)}: {cause}; `where` beside `file` selects rows")
    return rows


def _lengths(intervals: list[float], clock: Clock) -> list[float]:
    """How long each row holds: until the next one, unless that is much later than usual."""
    counts = Counter(intervals)
    usual = min(counts, key=lambda length: (-counts[length], length), default=clock.step_min)
    lengths: list[float] = []
    for length, run in groupby(intervals):
        count = len(list(run))
        if count >= _STEADY_ROWS:
            usual = length
        lengths += [length if length <= 1.5 * usual else usual] * count
    return [*lengths, usual]
