"""Charge curves: the power that a battery takes, and the exact energy that it gains."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations, pairwise

import numpy as np
from numpy.typing import ArrayLike

from jaxsched.model.parts import Charger, PowerMode, VehicleType

CurvePoints = Sequence[tuple[float, float]]
_FLAT = 1e-9  # kW per kWh below which a piece counts as level
_BISECTIONS = 44


@dataclass(frozen=True, eq=False)
class PowerCurve:
    """Battery-side kW as linear pieces over the stored kWh. Every method takes arrays."""

    battery_kwh: float
    edges_kwh: np.ndarray  # [pieces + 1]
    start_kw: np.ndarray  # [pieces]
    end_kw: np.ndarray  # [pieces]

    @staticmethod
    @lru_cache(maxsize=4096)
    def of(kind: VehicleType, charger: Charger) -> "PowerCurve":
        cap = ((0.0, charger.max_kw * charger.efficiency),)
        curves = [curve for curve in (cap, kind.curve, charger.curve) if curve]
        return PowerCurve.lowest(kind.battery_kwh, curves)

    @staticmethod
    def lowest(battery_kwh: float, curves: Sequence[CurvePoints]) -> "PowerCurve":
        """The lower envelope of curves given as `(soc, kW)` points."""
        pieces: list[tuple[float, float, float]] = []  # SoC at the end, kW at the start and end
        knots = sorted({0.0, 1.0} | {soc for curve in curves for soc, _ in curve})
        for left, right in pairwise(knots):
            lines = [_line(curve, left, right) for curve in curves]
            crossings = {
                (a[0] - b[0]) / (a[0] - b[0] - a[1] + b[1])
                for a, b in combinations(lines, 2)
                if (a[0] - b[0]) * (a[1] - b[1]) < -1e-12
            }
            for shares in pairwise(sorted({0.0, 1.0} | crossings)):
                start, end = (min(p * (1 - u) + q * u for p, q in lines) for u in shares)
                if pieces and pieces[-1][1:] == (start, start) and start == end:
                    pieces.pop()
                pieces.append((left * (1 - shares[1]) + right * shares[1], start, end))
        ends, start_kw, end_kw = np.array(pieces).T
        edges = np.append(0.0, ends) * battery_kwh
        wide = np.diff(edges) > 0
        return PowerCurve(battery_kwh, edges[np.append(True, wide)], start_kw[wide], end_kw[wide])

    @property
    def top_kw(self) -> float:
        return float(max(self.start_kw.max(), self.end_kw.max()))

    def power_kw(self, level_kwh: ArrayLike) -> np.ndarray:
        """The most power at a level; at a step of the curve, the power just above it."""
        level = np.clip(np.asarray(level_kwh, float), 0, self.battery_kwh)
        piece = np.searchsorted(self.edges_kwh[1:-1], level, side="right")
        share = (level - self.edges_kwh[piece]) / np.diff(self.edges_kwh)[piece]
        return self.start_kw[piece] * (1 - share) + self.end_kw[piece] * share

    def gain_kwh(self, level_kwh: ArrayLike, hours: ArrayLike, mode: PowerMode) -> np.ndarray:
        """The most energy gained in `hours`: Schaden's E^max-ex (average) or E^max-lb."""
        level, time = self._states(level_kwh, hours)
        reach = self._follow(level, time) if mode == "average" else self._hold(level, time)
        return reach - level

    def capped_gain_kwh(
        self, level_kwh: ArrayLike, hours: ArrayLike, setpoint_kw: ArrayLike
    ) -> np.ndarray:
        """The energy gained when the power is the lower of the curve and a setpoint."""
        level, time = self._states(level_kwh, hours)
        return self._follow(level, time, np.asarray(setpoint_kw, float)) - level

    def setpoint_kw(self, level_kwh: ArrayLike, hours: ArrayLike, kwh: ArrayLike) -> np.ndarray:
        """The lowest battery-side setpoint that delivers `kwh` in `hours` (Schaden eq. 4)."""
        level, time, wanted = np.broadcast_arrays(*self._states(level_kwh, hours), np.asarray(kwh))
        setpoint = np.array(wanted / np.maximum(time, 1e-12))
        bent = wanted > self._hold(level, time) - level + 1e-9
        level, time, wanted, low = level[bent], time[bent], wanted[bent], setpoint[bent]
        high = np.full_like(low, self.top_kw)
        wanted = np.minimum(wanted, self._follow(level, time) - level) - 1e-9
        for _ in range(_BISECTIONS if bent.any() else 0):
            middle = (low + high) / 2
            enough = self._follow(level, time, middle) - level >= wanted
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        setpoint[bent] = high
        return setpoint

    def hours_to_gain(self, level_kwh: ArrayLike, kwh: ArrayLike, mode: PowerMode) -> np.ndarray:
        """The shortest row that gains `kwh`; infinite where the curve reaches 0 kW first."""
        level, wanted = self._states(level_kwh, kwh)
        target = level + wanted
        total, lowest = np.zeros_like(level), np.full_like(level, np.inf)
        for left, right, start, slope in self._pieces():
            enter, leave = level.clip(left, right), target.clip(left, right)
            first, last = (start + slope * (x - left) for x in (enter, leave))
            total += _hours(leave - enter, first, slope)
            lowest = np.where(leave > enter, np.minimum(lowest, np.minimum(first, last)), lowest)
        with np.errstate(divide="ignore"):
            hours = total if mode == "average" else wanted / lowest.clip(0)
        return np.where(target > self.battery_kwh + 1e-9, np.inf, hours)

    def _states(self, level_kwh: ArrayLike, other: ArrayLike) -> tuple[np.ndarray, ...]:
        level = np.clip(np.asarray(level_kwh, float), 0, self.battery_kwh)
        return tuple(np.broadcast_arrays(level, np.asarray(other, float)))

    def _pieces(self) -> Iterator[tuple[float, float, float, float]]:
        slopes = (self.end_kw - self.start_kw) / np.diff(self.edges_kwh)
        slopes[np.abs(slopes) < _FLAT] = 0.0
        return zip(self.edges_kwh[:-1], self.edges_kwh[1:], self.start_kw, slopes, strict=True)

    def _follow(
        self, level: np.ndarray, hours: np.ndarray, cap_kw: np.ndarray | None = None
    ) -> np.ndarray:
        """Solve d level / dt = min(power(level), cap), one linear piece after another."""
        for left, right, start, slope in self._pieces():
            if cap_kw is None or slope == 0:
                base = start if cap_kw is None else np.minimum(start, cap_kw)
                stretches = [(right, base, slope)]
            else:
                cross = np.clip(left + (cap_kw - start) / slope, left, right)
                held, free = (cap_kw, 0.0), (start, slope)
                one, two = (held, free) if slope < 0 else (free, held)
                stretches = [(cross, *one), (right, *two)]
            for end, base, rise in stretches:
                power = np.maximum(base + rise * (level - left), 0.0)
                distance = np.where(level >= left, np.maximum(end - level, 0.0), 0.0)
                needed = _hours(distance, power, rise)
                spent = np.minimum(hours, needed)
                moved = power * (np.expm1(np.minimum(rise * spent, 500)) / rise if rise else spent)
                level = np.where((distance > 0) & (needed <= hours), end, level + moved)
                hours = hours - spent
        return level

    def _hold(self, level: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """The highest level that one setpoint reaches without ever exceeding the curve."""
        reach = np.full_like(level, self.battery_kwh)
        for left, right, start, slope in self._pieces():
            # Either the row ends before this piece, or its setpoint is at most the piece's lowest
            # power on the way: at the entry if it rises, at the exit if it falls.
            enter = np.maximum(level, left)
            spare = (start + slope * (enter - left)) * hours - (enter - level)
            stop = enter + np.maximum(spare, 0.0) / (1 - min(slope, 0.0) * hours)
            if slope < 0:
                through = level + (start + slope * (right - left)) * hours
                stop = np.maximum(stop, np.where(stop > right, through, stop))
            reach = np.where(level < right, np.minimum(reach, stop), reach)
        return reach


def _line(curve: CurvePoints, left: float, right: float) -> tuple[float, float]:
    """A curve's kW at both ends of a SoC range that holds none of its points inside."""
    for (a, p), (b, q) in pairwise(curve):
        if a <= left and right <= b:
            return p + (q - p) * (left - a) / (b - a), p + (q - p) * (right - a) / (b - a)
    flat = curve[0][1] if right <= curve[0][0] else curve[-1][1]
    return flat, flat


def _hours(distance_kwh: np.ndarray, power_kw: np.ndarray, slope: float) -> np.ndarray:
    """Hours to cover a distance along a linear piece, starting at `power_kw`."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        hours = distance_kwh / power_kw
        if slope:
            hours = np.log1p(np.maximum(slope * hours, -1.0)) / slope
    return np.where(distance_kwh > 0, np.where(power_kw > 0, hours, np.inf), 0.0)
