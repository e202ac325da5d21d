"""How long a charge takes: by the true curve, in linear time or in constant time (section 5)."""

import math
from bisect import bisect_right
from typing import Literal, Protocol

import numpy as np

from jaxsched.model.curves import PowerCurve

ChargingTime = Literal["nonlinear", "linear", "constant"]
# A curve that falls to 0 kW never gets there, so full is this share of the battery before it.
UNREACHED_SHARE = 0.01


class Timing(Protocol):
    full_kwh: float

    def minutes(self, level_kwh: float) -> float:
        """The time for a complete charge."""

    def reach(self, level_kwh: float, minutes: float) -> float:
        """The level after charging for that long."""


class Nonlinear:
    """The true curve. `PowerCurve` has it for arrays; the greedy search asks number by number."""

    def __init__(self, curve: PowerCurve, floor_kwh: float, ceiling_kwh: float) -> None:
        corners = np.stack([curve.edges_kwh[:-1], curve.edges_kwh[1:]])
        dead = corners[np.stack([curve.start_kw, curve.end_kw]) <= 0]
        spare = UNREACHED_SHARE * curve.battery_kwh
        self.full_kwh = max(0.0, min([ceiling_kwh, *(dead[dead > floor_kwh] - spare).tolist()]))
        lowest = max([0.0, *(dead[dead <= floor_kwh] + spare).tolist()])
        inner = curve.edges_kwh[(curve.edges_kwh > lowest) & (curve.edges_kwh < self.full_kwh)]
        edges = np.array([lowest, *inner])
        widths = np.diff(edges, append=max(self.full_kwh, lowest + spare))
        rates = curve.power_kw(edges) / 60  # kWh per minute
        slopes = (curve.power_kw(edges + widths / 2) / 60 - rates) / (widths / 2)
        times = curve.hours_to_gain(lowest, edges - lowest, "average") * 60
        self._edges, self._times, self._rates = edges.tolist(), times.tolist(), rates.tolist()
        self._slopes = np.where(np.abs(slopes) < 1e-12, 0.0, slopes).tolist()

    def minutes(self, level_kwh: float) -> float:
        if level_kwh >= self.full_kwh:
            return 0.0
        if level_kwh < self._edges[0]:
            return math.inf
        return self._time(self.full_kwh) - self._time(level_kwh)

    def reach(self, level_kwh: float, minutes: float) -> float:
        if not self._edges[0] <= level_kwh < self.full_kwh:
            return level_kwh
        time = self._time(level_kwh) + minutes
        if time >= self._time(self.full_kwh):
            return self.full_kwh
        piece = max(bisect_right(self._times, time) - 1, 0)
        spent, slope = time - self._times[piece], self._slopes[piece]
        spent = math.expm1(slope * spent) / slope if slope else spent
        return self._edges[piece] + self._rates[piece] * spent

    def _time(self, level_kwh: float) -> float:
        piece = bisect_right(self._edges, level_kwh) - 1
        plain, slope = (level_kwh - self._edges[piece]) / self._rates[piece], self._slopes[piece]
        return self._times[piece] + (math.log1p(slope * plain) / slope if slope else plain)


class Linear:
    """The first phase's power all the way, which the battery cannot take."""

    def __init__(self, kw: float, full_kwh: float) -> None:
        self.kwh_per_min, self.full_kwh = kw / 60, full_kwh

    def minutes(self, level_kwh: float) -> float:
        return max(self.full_kwh - level_kwh, 0.0) / self.kwh_per_min

    def reach(self, level_kwh: float, minutes: float) -> float:
        return max(level_kwh, min(level_kwh + self.kwh_per_min * minutes, self.full_kwh))


class Constant:
    """Every charge takes as long as one from the lowest level allowed, or does not happen."""

    def __init__(self, minutes: float, full_kwh: float) -> None:
        self.always, self.full_kwh = minutes, full_kwh

    def minutes(self, level_kwh: float) -> float:
        return self.always

    def reach(self, level_kwh: float, minutes: float) -> float:
        return max(level_kwh, self.full_kwh) if minutes >= self.always else level_kwh
