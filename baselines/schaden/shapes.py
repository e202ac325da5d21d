"""The paper's two simplifications of a power curve: its concave hull, and a fit of few pieces."""

from functools import lru_cache

import numpy as np
from scipy.optimize import least_squares

from jaxsched.model.curves import PowerCurve

_SAMPLES = 401
_LEAST_SHARE = 1e-3  # of the highest power, so that a fit never stops a battery


def hull(curve: PowerCurve) -> PowerCurve:
    """The lowest concave curve that is nowhere below this one."""
    power = np.maximum(np.append(curve.start_kw, 0), np.append(0, curve.end_kw))
    kept: list[tuple[float, float]] = []
    for x, y in zip(curve.edges_kwh, power, strict=True):
        while len(kept) > 1:
            (x0, y0), (x1, y1) = kept[-2:]
            if (y1 - y0) * (x - x0) > (y - y0) * (x1 - x0):
                break
            kept.pop()
        kept.append((x, y))
    return _polyline(*np.transpose(kept))


@lru_cache(maxsize=256)
def fit(curve: PowerCurve, pieces: int) -> PowerCurve:
    """A continuous least-squares fit with free breakpoints. A simple curve is its own fit."""
    if len(curve.start_kw) <= pieces:
        return curve
    soc = np.linspace(0, 1, _SAMPLES)
    power = curve.power_kw(soc * curve.battery_kwh)

    def heights(inner: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        knots = np.unique(np.concatenate([[0, 1], inner]))
        hats = np.transpose([np.interp(soc, knots, row) for row in np.eye(len(knots))])
        best = np.linalg.lstsq(hats, power)[0]
        return knots, best, hats @ best - power

    # Drop the breakpoints that matter least, then let the others move.
    inner = curve.edges_kwh[1:-1] / curve.battery_kwh
    while len(inner) >= pieces:
        knots = np.concatenate([[0], inner, [1]])
        values = curve.power_kw(knots * curve.battery_kwh)
        errors = [
            np.square(np.interp(soc, np.delete(knots, at), np.delete(values, at)) - power).sum()
            for at in range(1, len(knots) - 1)
        ]
        inner = np.delete(inner, np.argmin(errors))
    if len(inner):
        inner = least_squares(lambda x: heights(x)[2], inner, bounds=(0, 1), max_nfev=40).x
    knots, best, _ = heights(inner)
    return _polyline(knots * curve.battery_kwh, best.clip(_LEAST_SHARE * curve.top_kw))


def _polyline(level_kwh: np.ndarray, power_kw: np.ndarray) -> PowerCurve:
    return PowerCurve(float(level_kwh[-1]), level_kwh, power_kw[:-1], power_kw[1:])
