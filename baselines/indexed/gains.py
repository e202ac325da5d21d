"""Piecewise-linear stand-ins for the gain per step as a function of the level."""

from typing import NamedTuple

import numpy as np

from baselines.features import Refusal
from baselines.indexed.timeline import Pairing
from jaxsched.model.curves import PowerCurve
from jaxsched.model.parts import PowerMode

_CLOSE_KWH = 1e-5  # levels nearer than this are one breakpoint; also the width given to a jump
_STRAIGHT_KWH = 1e-9


class Lines(NamedTuple):
    """gain ≤ slope × level + intercept, for every line."""

    slope: np.ndarray
    intercept: np.ndarray

    def at(self, level_kwh: np.ndarray) -> np.ndarray:
        """[levels, lines]"""
        return level_kwh[:, None] * self.slope + self.intercept


class Table(NamedTuple):
    """Chords of a gain function. The function is at most `excess_kwh` above each."""

    level_kwh: np.ndarray
    gain_kwh: np.ndarray
    excess_kwh: np.ndarray  # [chords]

    @classmethod
    def through(
        cls, curve: PowerCurve, hours: float, mode: PowerMode, level_kwh: np.ndarray
    ) -> "Table":
        """Chords between levels, on each of which the function must be concave or convex.

        A concave function is never more above a chord than twice its height at the middle.
        """
        gain = curve.gain_kwh(level_kwh, hours, mode)
        height = curve.gain_kwh(_middles(level_kwh), hours, mode) - _middles(gain)
        return cls(level_kwh, gain, np.where(height > _STRAIGHT_KWH, 2 * height, 0.0))

    def chords(self) -> Lines:
        slope = np.diff(self.gain_kwh) / np.diff(self.level_kwh)
        return Lines(slope, self.gain_kwh[:-1] - slope * self.level_kwh[:-1])

    def raised_kwh(self) -> np.ndarray:
        """Gains at the levels, whose chords are nowhere below the function."""
        padded = np.pad(self.excess_kwh, 1)
        return self.gain_kwh + np.maximum(padded[:-1], padded[1:])


def tabulate(curve: PowerCurve, hours: float, mode: PowerMode, tolerance_kwh: float) -> Table:
    """The gain over the whole battery: exact for constant power, else within the tolerance."""
    levels = _kinks(curve, hours) if mode == "constant" else turning_levels(curve, hours)
    while mode == "average":
        middles, gain = _middles(levels), curve.gain_kwh(levels, hours, mode)
        bent = 2 * np.abs(curve.gain_kwh(middles, hours, mode) - _middles(gain)) > tolerance_kwh
        if not (bent := bent & (np.diff(levels) > 2 * _CLOSE_KWH)).any():
            break
        levels = np.union1d(levels, middles[bent])
    return Table.through(curve, hours, mode, corners(levels, curve.gain_kwh(levels, hours, mode)))


def turning_levels(curve: PowerCurve, hours: float) -> np.ndarray:
    """The levels at which a step at full power starts or ends on a breakpoint of the curve.

    Between two of them the gain is concave, convex or straight (Löbel's equation 7).
    """
    edges = curve.edges_kwh
    return _distinct(np.concatenate([edges, level_before(curve, hours, edges[1:])]), curve)


def level_before(curve: PowerCurve, hours: float, target_kwh: np.ndarray) -> np.ndarray:
    """The lowest levels from which following the curve reaches the targets."""
    low, high = np.zeros_like(target_kwh), target_kwh
    for _ in range(40):
        middle = (low + high) / 2
        reached = middle + curve.gain_kwh(middle, hours, "average") >= target_kwh - 1e-12
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return high


def slopes(curve: PowerCurve) -> np.ndarray:
    """kW per kWh of each piece."""
    return (curve.end_kw - curve.start_kw) / np.diff(curve.edges_kwh)


def piece_lines(pairing: Pairing, hours: float, mode: PowerMode) -> Lines:
    """For each piece of a concave curve, the gain if that piece held at every level.

    These are Whitaker's constant-current and constant-voltage lines. They are exact for constant
    power. For average power they are too high where a step crosses from one piece to the next.
    """
    curve, used = pairing.curve, _pieces_in_range(pairing)
    rise = slopes(curve)[used]
    at_empty = curve.start_kw[used] - rise * curve.edges_kwh[:-1][used]
    return _discretised(rise, at_empty, hours, mode)


def require_concave(pairing: Pairing) -> None:
    curve, used = pairing.curve, _pieces_in_range(pairing)
    jumps = np.abs(curve.start_kw[used][1:] - curve.end_kw[used][:-1]) > 1e-7
    if jumps.any() or (np.diff(slopes(curve)[used]) > 1e-7).any():
        raise Refusal({"non-concave curves": pairing.label})


def corners(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Those x at which the polyline bends, and its ends."""
    kept = [0]
    for at in range(1, len(x) - 1):
        last = kept[-1]
        chord = y[last] + (y[at + 1] - y[last]) * (x[at] - x[last]) / (x[at + 1] - x[last])
        if abs(y[at] - chord) > _STRAIGHT_KWH:
            kept.append(at)
    return x[[*kept, len(x) - 1]]


def _pieces_in_range(pairing: Pairing) -> np.ndarray:
    edges = pairing.curve.edges_kwh
    first = min(int(np.searchsorted(edges, pairing.low_kwh + 1e-9, "right")), len(edges) - 1) - 1
    return np.arange(first, max(first + 1, int(np.searchsorted(edges, pairing.high_kwh - 1e-9))))


def _discretised(rise: np.ndarray, at_empty: np.ndarray, hours: float, mode: PowerMode) -> Lines:
    """The gain where the power is `at_empty + rise × level`: that power times some hours."""
    if mode == "constant":
        effective = hours / (1 - np.minimum(rise, 0) * hours)
    else:
        flat = np.abs(rise) < 1e-12
        growth = np.expm1(np.minimum(rise * hours, 30))
        effective = np.where(flat, hours, growth / np.where(flat, 1, rise))
    return Lines(rise * effective, at_empty * effective)


def _kinks(curve: PowerCurve, hours: float) -> np.ndarray:
    """Every level at which the gain at constant power may bend or jump.

    A setpoint is held down by a piece at either end of the step, by a breakpoint on the way, or by
    having to stop at one. Each cause is a line, so the function bends where two of them cross.
    """
    edges, rise = curve.edges_kwh, slopes(curve)
    pieces = _discretised(rise, curve.start_kw - rise * edges[:-1], hours, "constant")
    held = np.union1d(curve.start_kw, curve.end_kw) * hours
    slope = np.concatenate([pieces.slope, np.zeros_like(held), np.full_like(edges, -1)])
    intercept = np.concatenate([pieces.intercept, held, edges])
    one, other = np.nonzero(slope[:, None] - slope > 1e-12)
    level = (intercept[other] - intercept[one]) / (slope[one] - slope[other])
    on_graph = (
        np.abs(slope[one] * level + intercept[one] - curve.gain_kwh(level, hours, "constant"))
        < 1e-7
    )
    jumps = edges[1:-1][curve.start_kw[1:] > curve.end_kw[:-1] + 1e-9]
    return np.union1d(_distinct(np.append(edges, level[on_graph]), curve), jumps - _CLOSE_KWH)


def _distinct(levels: np.ndarray, curve: PowerCurve) -> np.ndarray:
    """Sorted levels within the battery, with the curve's own breakpoints kept exactly."""
    edges, levels = curve.edges_kwh, np.unique(levels.clip(0, curve.battery_kwh))
    levels = levels[np.diff(levels, prepend=-np.inf) > _CLOSE_KWH]
    return np.union1d(edges, levels[np.abs(levels[:, None] - edges).min(axis=1) > 2 * _CLOSE_KWH])


def _middles(values: np.ndarray) -> np.ndarray:
    return (values[:-1] + values[1:]) / 2
