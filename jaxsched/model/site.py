"""What vehicles share: plugs and meters as arrays, what is used of them, and their prices."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxsched.model.parts import PowerMode
from jaxsched.model.scenario import Scenario
from jaxsched.model.tariff import Demand


class Usage(NamedTuple):
    """What some vehicles take, per step."""

    load_kw: np.ndarray  # [M, T] step averages
    limited_kw: np.ndarray  # [M, T] what counts against the limit: setpoints, or the same
    plugs: np.ndarray  # [C, T]

    def plus(self, other: "Usage", times: float = 1.0) -> "Usage":
        return Usage(*(own + times * more for own, more in zip(self, other, strict=True)))


class Prices(NamedTuple):
    """A price on everything shared. Any such prices give a lower bound."""

    energy: np.ndarray  # [M, T] per grid kWh
    limit: np.ndarray  # [M, T] per kW against the limit, per hour
    windows: np.ndarray  # [D, W] the part of each demand rate that a window carries
    rent: np.ndarray  # [C, T] per plug and step

    def towards(self, other: "Prices", share: float) -> "Prices":
        return Prices(*(a + share * (b - a) for a, b in zip(self, other, strict=True)))


@dataclass(frozen=True, eq=False)
class Site:
    """C chargers, M meters, T steps, D demand charges of at most W windows. C, M, D, W ≥ 1."""

    scenario: Scenario
    meter: np.ndarray  # [C]
    plugs: np.ndarray  # [C] infinite without a count
    efficiency: np.ndarray  # [C]
    min_kw: np.ndarray  # [C]
    cost_per_hour: np.ndarray  # [C]
    buy: np.ndarray  # [M, T]
    sell: np.ndarray  # [M, T]
    base_kw: np.ndarray  # [M, T]
    headroom_kw: np.ndarray  # [M, T]
    demands: tuple[tuple[int, Demand], ...]  # with their meters
    one_plug: bool  # rows form unbroken sessions, one per stay
    replugs: bool = False  # or more than one, which the market discourages

    @classmethod
    def of(cls, scenario: Scenario) -> "Site":
        tariffs, steps = list(scenario.tariffs.values()), scenario.clock.steps
        index = {name: at for at, name in enumerate(scenario.tariffs)}
        chargers = [
            (
                index[c.meter],
                np.inf if c.count is None else c.count,
                c.efficiency,
                c.min_kw,
                c.cost_per_hour,
            )
            for c in scenario.chargers
        ]
        meter, plugs, efficiency, min_kw, hourly = np.transpose(chargers or [(0, np.inf, 1, 0, 0)])
        series = [(t.buy, t.sell, t.base_kw, t.headroom_kw) for t in tariffs]
        buy, sell, base, room = np.stack(series, axis=1) if series else np.zeros((4, 1, steps))
        demands = tuple(
            # The fleet only adds load, so the peak is never below the base load's.
            (at, demand._replace(floor_kw=demand.peak_kw(tariff.base_kw)))
            for at, tariff in enumerate(tariffs)
            for demand in tariff.demands
            if demand.rate > 0
        )
        return cls(
            scenario,
            meter.astype(int),
            plugs,
            efficiency,
            min_kw,
            hourly,
            buy,
            sell,
            base,
            room,
            demands,
            scenario.rules.one_plug_in_per_stay,
        )

    @property
    def steps(self) -> int:
        return self.scenario.clock.steps

    @property
    def step_hours(self) -> float:
        return self.scenario.clock.step_hours

    @property
    def power(self) -> PowerMode:
        return self.scenario.rules.power

    @cached_property
    def solar_kw(self) -> np.ndarray:
        return (-self.base_kw).clip(0)

    @cached_property
    def price_scale(self) -> float:
        """How much the cost of a kWh varies. Step sizes and penalties are multiples of it."""
        slopes = np.where(self.solar_kw > 0, self.sell, self.buy)
        spread = np.concatenate([slopes, self.buy], axis=1).std(axis=1).max()
        rates = sum(demand.rate for _, demand in self.demands) / len(self.buy)
        scale = spread + rates / (self.steps * self.step_hours) + 0.01 * np.abs(self.buy).mean()
        return float(scale) or 0.01

    def scaled(self, share: float) -> "Site":
        """The site as a share of the fleet would meet it: the same prices, less of everything."""
        return replace(
            self,
            plugs=self.plugs * share,
            base_kw=self.base_kw * share,
            headroom_kw=self.headroom_kw * share,
            demands=tuple((m, d._replace(floor_kw=d.floor_kw * share)) for m, d in self.demands),
        )

    def unused(self) -> Usage:
        load_kw, limited_kw = np.zeros((2, *self.buy.shape))
        return Usage(load_kw, limited_kw, np.zeros((len(self.plugs), self.steps)))

    def opening_prices(self) -> Prices:
        """The tariff's own prices, with each demand rate spread evenly over its windows."""
        widest = max((len(demand.end_min) for _, demand in self.demands), default=0)
        windows = np.zeros((len(self.demands) or 1, widest or 1))
        for row, (_, demand) in zip(windows, self.demands, strict=False):
            row[: len(demand.end_min)] = demand.rate / (len(demand.end_min) or 1)
        return Prices(self.buy.copy(), np.zeros_like(self.buy), windows, self.unused().plugs)

    def load_price(self, prices: Prices) -> np.ndarray:
        """[M, T] the price of a grid kWh with the demand windows' share in it."""
        price = prices.energy.astype(float)
        for weights, (meter, demand) in zip(prices.windows, self.demands, strict=False):
            share = weights[: len(demand.end_min), None] * demand.weights / self.step_hours
            price[meter] += np.bincount(demand.steps.ravel(), share.ravel(), self.steps)
        return price

    def bills(self, load_kw: np.ndarray) -> np.ndarray:
        """[M, T] what a load of the fleet adds to the energy bill."""
        solar = np.minimum(load_kw, self.solar_kw)
        return (self.sell * solar + self.buy * (load_kw - solar)) * self.step_hours

    def cost(self, load_kw: np.ndarray) -> float:
        """Energy and demand cost."""
        whole = self.base_kw + load_kw
        peaks = sum(demand.rate * demand.peak_kw(whole[meter]) for meter, demand in self.demands)
        return float(self.bills(load_kw).sum() + peaks)

    def total(self, charger: np.ndarray, step: np.ndarray, amount: np.ndarray) -> np.ndarray:
        """[M, T] an amount per row, summed by meter and step."""
        cell = self.meter[charger] * self.steps + step
        return np.bincount(cell, amount, self.buy.size).astype(float).reshape(self.buy.shape)

    def holders(self, vehicle: np.ndarray, charger: np.ndarray, step: np.ndarray) -> np.ndarray:
        """[C, T] how many different vehicles the rows put on each charger."""
        cells = len(self.plugs) * self.steps
        keys = np.sort(vehicle.astype(np.int64) * cells + charger * self.steps + step)
        once = keys[np.diff(keys, prepend=-1) > 0]
        return np.bincount(once % cells, minlength=cells).reshape(-1, self.steps).astype(float)
