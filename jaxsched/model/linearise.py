"""The gain per row as a piecewise-linear function of the level, on a stated side of the truth.

Plans are made on `below`, so that a real battery can follow them. Bounds are proved on `above`
or on its `hull`. Löbel's Proposition 12 bounds a chord's error through the gain's curvature; here
the error is measured, which also serves curves with steps and takes fewer chords.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from jaxsched.model.curves import PowerCurve
from jaxsched.model.parts import PowerMode

_SAMPLE_ERROR_KWH = 2e-6
_NARROWEST_KWH = 2e-4  # a jump of the gain becomes a ramp this wide, inside the audit's tolerance


@dataclass(frozen=True, eq=False)
class Polyline:
    """A piecewise-linear function, level beyond its ends."""

    x: np.ndarray
    y: np.ndarray

    def __call__(self, at: ArrayLike) -> np.ndarray:
        return np.interp(np.asarray(at, float), self.x, self.y)

    @cached_property
    def slopes(self) -> np.ndarray:
        return np.diff(self.y) / np.diff(self.x)

    @cached_property
    def intercepts(self) -> np.ndarray:
        return self.y[:-1] - self.slopes * self.x[:-1]

    def piece(self, at: ArrayLike) -> np.ndarray:
        return np.searchsorted(self.x[1:-1], np.asarray(at, float), side="right")

    def between(self, low: float, high: float) -> "Polyline":
        inner = self.x[(self.x > low + 1e-9) & (self.x < high - 1e-9)]
        x = np.concatenate([[low], inner, [max(high, low + 1e-9)]])
        return Polyline(x, self(x))

    def hull(self) -> "Polyline":
        """The least concave function that is nowhere below this one."""
        kept: list[tuple[float, float]] = []
        for x, y in zip(self.x.tolist(), self.y.tolist(), strict=True):
            while len(kept) > 1:
                (ax, ay), (bx, by) = kept[-2:]
                if (by - ay) * (x - ax) > (y - ay) * (bx - ax):
                    break
                kept.pop()
            kept.append((x, y))
        return Polyline(*np.array(kept).T)

    def concave_runs(self, tolerance: float = 0.0) -> list["Polyline"]:
        """Concave functions that cover this one from above, each by at most `tolerance`."""
        runs, left = [], [self]
        while left:
            part = left.pop()
            cover = part.hull()
            excess = cover(part.x) - part.y
            if excess[at := int(excess.argmax())] <= tolerance + 1e-10:
                runs.append(cover)
            else:
                left += [
                    Polyline(part.x[own], part.y[own]) for own in (slice(at, None), slice(at + 1))
                ]
        return runs


@lru_cache(maxsize=8192)
def below(curve: PowerCurve, hours: float, mode: PowerMode, error_kwh: float = 1e-3) -> Polyline:
    """The gain in `hours`, never overestimated, and underestimated by at most `error_kwh`."""
    line = _fitted(_sampled(curve, hours, mode), error_kwh, -1.0)
    return Polyline(line.x, line.y.clip(0))


@lru_cache(maxsize=8192)
def above(curve: PowerCurve, hours: float, mode: PowerMode, error_kwh: float = 1e-3) -> Polyline:
    """The gain in `hours`, never underestimated, and overestimated by at most `error_kwh`."""
    return _fitted(_sampled(curve, hours, mode), error_kwh, 1.0)


@lru_cache(maxsize=8192)
def hull(curve: PowerCurve, hours: float, mode: PowerMode, error_kwh: float = 1e-3) -> Polyline:
    """The least concave overestimate of the gain (Schaden's convex hull)."""
    return above(curve, hours, mode, error_kwh).hull()


@lru_cache(maxsize=1024)
def _sampled(curve: PowerCurve, hours: float, mode: PowerMode) -> Polyline:
    """The true gain, sampled ever closer wherever it bends, so that no kink lies unseen."""
    even = np.linspace(0, curve.battery_kwh, 129)
    edges = curve.edges_kwh[1:-1] - 1e-9  # a jump ends just before its edge, whatever the rounding
    x = np.unique(np.concatenate([even, edges, (edges - _NARROWEST_KWH).clip(0)]).round(9))
    xs, ys = [x], [curve.gain_kwh(x + 3e-9, hours, mode)]
    left, right, shares = x[:-1], x[1:], np.linspace(0, 1, 9)
    for _ in range(math.ceil(math.log(max(even[1] / _NARROWEST_KWH, 8), 8)) + 1):
        probes = left[:, None] + (right - left)[:, None] * shares
        gains = curve.gain_kwh(probes + 3e-9, hours, mode)
        chords = gains[:, :1] + (gains[:, -1:] - gains[:, :1]) * shares
        bent = np.abs(gains - chords).max(axis=1) > _SAMPLE_ERROR_KWH
        bent &= right - left > 1.5 * _NARROWEST_KWH
        if not bent.any():
            break
        xs.append(probes[bent, 1:-1].ravel())
        ys.append(gains[bent, 1:-1].ravel())
        left, right = probes[bent, :-1].ravel(), probes[bent, 1:].ravel()
    x, first = np.unique(np.concatenate(xs), return_index=True)
    return Polyline(x, np.concatenate(ys)[first])


def _fitted(truth: Polyline, error_kwh: float, side: float) -> Polyline:
    """Chords within half the error, with knots moved to one side by what their chords miss."""
    knots = np.array([0, len(truth.x) - 1])
    while True:
        missed = truth.y - np.interp(truth.x, truth.x[knots], truth.y[knots])
        chord = np.searchsorted(knots[1:-1], np.arange(len(missed)), side="right")
        worst = np.maximum.reduceat(np.abs(missed), knots[:-1])
        split = (np.abs(missed) == worst[chord]) & (worst[chord] > error_kwh / 2)
        if not split.any():
            break
        _, once = np.unique(chord[split], return_index=True)
        knots = np.union1d(knots, np.flatnonzero(split)[once])
    wrong = np.maximum.reduceat((side * missed).clip(0), knots[:-1])
    wrong[wrong < 1e-10] = 0.0
    shift = np.maximum(np.append(wrong, 0.0), np.append(0.0, wrong))
    return Polyline(truth.x[knots], truth.y[knots] + side * shift)
