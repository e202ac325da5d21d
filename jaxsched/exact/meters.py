"""Meters in a linear program: the bill, the peaks and the limit, beside a load that is fixed."""

import numpy as np

from jaxsched.exact.batteries import Batteries
from jaxsched.model.site import Prices, Usage


class Meters:
    """The objective gains the whole site's energy and demand cost, with the `others` in it."""

    def __init__(
        self, batteries: Batteries, others: Usage, near_kw: np.ndarray | None = None
    ) -> None:
        """Where exports pay more than imports cost, the bill is concave: `near_kw`, a load of
        these rows, picks one of its two lines, and without it a binary does."""
        program, network, rows = batteries.program, batteries.network, batteries.rows
        self.site = site = network.site
        charger, step = network.charger[rows], network.step[rows[:2]]
        cell, per_kwh = (site.meter[charger], step), 1 / site.efficiency[charger]
        most_kw = site.total(charger, step, batteries.most_kwh * per_kwh / site.step_hours)
        drawn = most_kw > 0

        solar_kw = (site.solar_kw - others.load_kw).clip(0)
        slope, sunny = site.buy.copy(), drawn & (solar_kw > 0)
        program.offset += site.bills(others.load_kw).sum()
        concave = sunny & (site.buy < site.sell)
        if near_kw is not None:
            exporting = concave & (near_kw < solar_kw)
            slope[exporting] = site.sell[exporting]
            extra = ((site.sell - site.buy) * solar_kw)[concave & ~exporting]
            program.offset += extra.sum() * site.step_hours
            sunny, concave = sunny & ~concave, concave & False
        grid, solar, self._balance = np.full((3, *drawn.shape), -1)
        grid[drawn] = program.variables(drawn.sum(), cost=slope[drawn] * site.step_hours)
        solar_cost = site.sell[sunny] * site.step_hours
        solar[sunny] = program.variables(sunny.sum(), 0, solar_kw[sunny], solar_cost)
        imports = program.variables(concave.sum(), upper=1, integer=True)
        program.require((solar[concave], 1), (imports, -solar_kw[concave]), lower=0)
        program.require((grid[concave], 1), (imports, -most_kw[concave]), upper=0)
        self._balance[drawn] = program.require(
            (grid[drawn], 1), (solar[drawn], 1), lower=0, upper=0
        )
        program.add(self._balance[cell], batteries.kwh, -per_kwh / site.step_hours)
        self.load_kw = grid, solar

        self._windows = []
        for meter, demand in site.demands:
            peak = program.variables(1, demand.floor_kw, cost=demand.rate)
            fixed_kw = demand.averages_kw(site.base_kw[meter] + others.load_kw[meter])
            windows = program.constraints(len(fixed_kw), lower=fixed_kw)
            program.add(windows, peak)
            for part in self.load_kw:
                program.add(windows[:, None], part[meter, demand.steps], -demand.weights)
            self._windows.append(windows)

        limited, self._limit = drawn & np.isfinite(site.headroom_kw), np.full(drawn.shape, -1)
        room_kw = (site.headroom_kw - others.limited_kw).clip(0)
        self._limit[limited] = program.constraints(limited.sum(), upper=room_kw[limited])
        constant = site.power == "constant"
        per_kw = per_kwh / (batteries.hours if constant else site.step_hours)
        # A row that is cut short to reach `min_kw` still counts with that setpoint.
        floored = constant & limited[cell] & (site.min_kw[charger] > 0)
        self.setpoint_kw = np.full(len(step), -1)
        self.setpoint_kw[floored] = own = program.variables(floored.sum())
        program.require((own, 1), (batteries.kwh[floored], -per_kw[floored]), lower=0)
        program.add(self._limit[cell], self.setpoint_kw)
        program.add(self._limit[cell], batteries.kwh, per_kw * ~floored)

    def prices(self, duals: np.ndarray) -> Prices:
        """What the LP's duals say that the meters are worth. Rents are left at zero."""
        site, duals = self.site, np.append(duals, 0.0)
        opening = site.opening_prices()
        windows = np.zeros_like(opening.windows)
        for weights, rows in zip(windows, self._windows, strict=False):
            weights[: len(rows)] = duals[rows].clip(0)
        limit = (-duals[self._limit] / site.step_hours).clip(0)
        peaks = site.load_price(Prices(0 * site.buy, limit, windows, opening.rent))
        cheap, dear = np.minimum(site.buy, site.sell), np.maximum(site.buy, site.sell)
        sunny = (duals[self._balance] / site.step_hours - peaks).clip(cheap, dear)
        return Prices(np.where(site.solar_kw > 0, sunny, site.buy), limit, windows, opening.rent)
