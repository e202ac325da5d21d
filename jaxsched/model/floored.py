"""What is left of a charge curve on a charger that cannot run under `min_kw`."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from jaxsched.model.curves import PowerCurve
from jaxsched.model.parts import PowerMode

_BISECTIONS = 30


@dataclass(frozen=True, eq=False)
class FlooredCurve(PowerCurve):
    """The pieces are at 0 kW wherever `whole` falls under `least_kw`."""

    whole: PowerCurve
    least_kw: float

    def gain_kwh(self, level_kwh: ArrayLike, hours: ArrayLike, mode: PowerMode) -> np.ndarray:
        """The most that a row gains such that it, and any shorter one, keeps to `least_kw`.

        Only a row's average counts, so one that follows the curve can coast into a slow piece
        for as long as it is ahead of `least_kw`.
        """
        if mode == "constant":
            return super().gain_kwh(level_kwh, hours, mode)
        level, time = self._states(level_kwh, hours)
        gain = np.array(self.whole.gain_kwh(level, time, mode))
        for left, right in self._slow_pieces():
            gain[(level >= left) & (level < right)] = 0.0
            own = (level < left) & (level + gain > left)
            own[own] = ~self._ahead(level[own], np.minimum(gain[own], right - level[own]))
            start = level[own]
            low, high = left - start, np.minimum(gain[own], right - start)
            for _ in range(_BISECTIONS if own.any() else 0):
                middle = (low + high) / 2
                ahead = self._ahead(start, middle)
                low, high = np.where(ahead, middle, low), np.where(ahead, high, middle)
            gain[own] = low
        return gain

    def _slow_pieces(self) -> list[tuple[float, float]]:
        return [(left, right) for left, right, start, _ in self._pieces() if start == 0]

    def _ahead(self, level: np.ndarray, kwh: np.ndarray) -> np.ndarray:
        return self.whole.hours_to_gain(level, kwh, "average") * self.least_kw <= kwh + 1e-9


@lru_cache(maxsize=4096)
def floored(curve: PowerCurve, least_kw: float) -> PowerCurve:
    if least_kw <= min(curve.start_kw.min(), curve.end_kw.min()) + 1e-9:
        return curve
    pieces = []
    edges = curve.edges_kwh
    for a, b, p, q in zip(edges[:-1], edges[1:], curve.start_kw, curve.end_kw, strict=True):
        parts = [(b, p, q)]
        if (p - least_kw) * (q - least_kw) < 0:
            parts = [(a + (b - a) * (least_kw - p) / (q - p), p, least_kw), (b, least_kw, q)]
        pieces += [(end, *(kw if min(kw) >= least_kw - 1e-9 else (0, 0))) for end, *kw in parts]
    table = np.array(pieces, float)
    ends, start_kw, end_kw = table[np.diff(table[:, 0], prepend=0.0) > 1e-9].T
    return FlooredCurve(curve.battery_kwh, np.append(0.0, ends), start_kw, end_kw, curve, least_kw)


def loses_nothing(curve: PowerCurve, mode: PowerMode) -> bool:
    """No row that the rules allow gains more than `curve` says, so a bound may rest on it.

    The exception is a row that starts in a slow piece and makes up for it in a later one.
    """
    if mode == "constant" or not isinstance(curve, FlooredCurve):
        return True
    return bool((np.diff((curve.start_kw > 0).astype(int)) <= 0).all())
