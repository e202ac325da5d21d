"""A meter's bill as arrays over the steps of the horizon."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxsched.model.clock import TIME_TOLERANCE_MIN, Clock
from jaxsched.model.parts import DemandCharge, Meter


class Demand(NamedTuple):
    """One demand charge: window w averages the kW of `steps[w]` with `weights[w]`."""

    rate: float  # money per kW of peak, for this horizon
    floor_kw: float
    steps: np.ndarray  # [windows, width]
    weights: np.ndarray  # [windows, width]
    end_min: np.ndarray  # [windows]

    @classmethod
    def of(cls, charge: DemandCharge, clock: Clock) -> "Demand":
        slack, window, step = TIME_TOLERANCE_MIN, charge.window_min, clock.step_min
        stride = step if charge.rolling else window
        ends = stride * np.arange(1, int((clock.end_min + slack) / stride) + 1)
        ends = ends[ends >= window - slack]
        if charge.during is not None:
            spans = np.reshape(charge.during, (-1, 2)) + slack
            ends = ends[((spans[:, :1] < ends) & (ends <= spans[:, 1:])).any(axis=0)]
        first = np.floor((ends - window) / step + 1e-9).astype(int).clip(0)
        width = int((np.ceil(ends / step - 1e-9) - first).max(initial=1))
        steps = first[:, None] + np.arange(width)
        closes = np.minimum((steps + 1) * step, np.minimum(ends[:, None], clock.end_min))
        overlap = closes - np.maximum(steps * step, ends[:, None] - window)
        share = clock.end_min / 1440 / charge.billing_days if charge.billing_days else 1.0
        return cls(
            charge.price_per_kw * share,
            charge.peak_so_far_kw,
            np.minimum(steps, clock.steps - 1),
            overlap.clip(0) / window,
            ends,
        )

    def averages_kw(self, load_kw: np.ndarray) -> np.ndarray:
        """Each window's average of a load whose last axis is the steps."""
        return (load_kw[..., self.steps] * self.weights).sum(axis=-1)

    def peak_kw(self, load_kw: np.ndarray) -> float:
        return float(self.averages_kw(load_kw).max(initial=self.floor_kw))


@dataclass(frozen=True, eq=False)
class Tariff:
    step_hours: float
    buy: np.ndarray
    sell: np.ndarray
    base_kw: np.ndarray
    headroom_kw: np.ndarray  # what the fleet may draw; infinite without a limit
    demands: tuple[Demand, ...]

    @classmethod
    def of(cls, meter: Meter, clock: Clock) -> "Tariff":
        def series(value: float | tuple[float, ...]) -> np.ndarray:
            return np.full(clock.steps, value, dtype=float)

        base = series(meter.base_load_kw)
        limit = series(np.inf if meter.limit_kw is None else meter.limit_kw)
        return cls(
            clock.step_hours,
            series(meter.energy_price),
            series(meter.export_price),
            base,
            (limit - base).clip(0),
            tuple(Demand.of(charge, clock) for charge in meter.demand_charges),
        )

    def energy_costs(self, fleet_kw: np.ndarray) -> np.ndarray:
        """What the fleet's load adds to the bill in each step. It uses up exports first."""
        solar_kw = np.minimum(fleet_kw, (-self.base_kw).clip(0))
        return (self.sell * solar_kw + self.buy * (fleet_kw - solar_kw)) * self.step_hours

    def demand_cost(self, fleet_kw: np.ndarray) -> float:
        load_kw = self.base_kw + fleet_kw
        return sum((demand.rate * demand.peak_kw(load_kw) for demand in self.demands), 0.0)
