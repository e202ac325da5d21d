"""Values that each hold for a span of time, brought onto the horizon's steps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxsched.io.cells import is_number, key_of, number, shown
from jaxsched.io.notes import assume
from jaxsched.model.clock import TIME_TOLERANCE_MIN, Clock
from jaxsched.model.errors import did_you_mean

_FILLS = dict.fromkeys(("previous", "hold", "last", "forward", "ffill"), "previous")
_FILLS |= dict.fromkeys(("linear", "interpolate"), "linear")
_FILL_HINT = "set `fill` beside `file` to previous, linear or a number"


class Segment(NamedTuple):
    start: float  # minutes of the horizon
    end: float
    value: float


def on_steps(
    segments: Sequence[Segment],
    clock: Clock,
    *,
    lowest: bool = False,
    fill: Any = None,
    label: str = "",
    hint: str = _FILL_HINT,
) -> list[float]:
    """Each step's time-weighted mean, or its lowest value. A later segment covers an earlier one.

    A time that no segment covers raises `ValueError`, unless there is a `fill` rule.
    """
    rule = _rule(fill)
    inside = [part for part in segments if part.end > 0 and part.start < clock.end_min]
    bounds = np.array([part[:2] for part in inside]).reshape(-1, 2).clip(0, clock.end_min).round(6)
    grid = (np.arange(clock.steps + 1) * clock.step_min).round(6)
    edges = np.union1d(grid, bounds)
    values = np.full(len(edges) - 1, np.nan)
    for (first, last), part in zip(np.searchsorted(edges, bounds), inside, strict=True):
        values[first:last] = part.value
    widths, missing = np.diff(edges), np.isnan(values)
    if (gaps := missing & (widths > TIME_TOLERANCE_MIN)).any():
        outside = not inside and not isinstance(rule, float)
        if rule is None or outside:
            raise ValueError(_gap(segments, clock, edges, gaps, hint, outside))
        way = f"{rule:g}" if isinstance(rule, float) else f"the rule '{rule}'"
        first_gap = clock.label(edges[gaps.argmax()])
        assume(f"{label}: {widths[gaps].sum():g} min from {first_gap} on were filled with {way}")
    if missing.any():
        middles = (edges[:-1] + widths / 2)[missing]
        values[missing] = rule if isinstance(rule, float) else _filled(segments, middles, rule)
    starts = np.searchsorted(edges, grid[:-1])
    least, most = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    means = np.add.reduceat(values * widths, starts) / np.diff(grid)
    return np.where(lowest | (least == most), least, means).tolist()


def _rule(fill: Any) -> str | float | None:
    if fill is None:
        return None
    if is_number(fill) or key_of(fill) == "zero":
        return number(fill, "money") if is_number(fill) else 0.0
    if key_of(fill) not in _FILLS:
        hint = did_you_mean(str(fill), _FILLS)
        raise ValueError(f"`fill` must be previous, linear or a number, not {shown(fill)}{hint}")
    return _FILLS[key_of(fill)]


def _filled(segments: Sequence[Segment], times: np.ndarray, rule: str | None) -> np.ndarray:
    starts, ends, values = np.array(sorted(segments)).T
    if rule == "linear":
        return np.interp(times, (starts + ends) / 2, values)
    return values[(np.searchsorted(starts, times) - 1).clip(0)]


def _gap(
    segments: Sequence[Segment],
    clock: Clock,
    edges: np.ndarray,
    gaps: np.ndarray,
    hint: str,
    outside: bool,
) -> str:
    horizon = f"{clock.label(0)} to {clock.label(clock.end_min)}"
    if not segments:
        return f"has no values for the horizon ({horizon})"
    begins, ends = min(part.start for part in segments), max(part.end for part in segments)
    if ends <= 0 or begins >= clock.end_min:
        covered = f"{clock.label(begins)} to {clock.label(ends)}"
        other = "to use another day's values, set `date` beside `file`"
        return f"covers {covered}, but the horizon is {horizon}; {other}"
    first = int(gaps.argmax())
    last = first + int(np.append(gaps[first:], False).argmin())
    span = f"has no value from {clock.label(edges[first])} to {clock.label(edges[last])}"
    if edges[first] >= ends - TIME_TOLERANCE_MIN:
        span += ", the end of the horizon"
    return span if outside else f"{span}; {hint}"
