"""Meters and chargers in a relaxation: the least that power at the chargers can cost."""

from typing import NamedTuple

import numpy as np

from jaxsched.exact.highs import Program
from jaxsched.model.parts import Charger, VehicleType
from jaxsched.model.scenario import Scenario


class Supply(NamedTuple):
    """Variables of a program, by step."""

    meter_kw: dict[str, np.ndarray]  # [sources, steps], which add up to the fleet's load
    charger_kw: dict[str, np.ndarray]  # battery-side, of the chargers that can give anything
    top_kw: dict[str, float]  # the most that one plug of each gives a battery


def add_supply(program: Program, scenario: Scenario) -> Supply:
    """The objective gains no more than any plan pays for energy, demand, wear and plugs."""
    clock = scenario.clock
    bought, sources = {}, {}
    for name, tariff in scenario.tariffs.items():
        # Solar is a cheaper source even where it is not, which only lowers the bound.
        solar = program.variables(
            clock.steps, 0, (-tariff.base_kw).clip(0), tariff.sell * clock.step_hours
        )
        grid = program.variables(clock.steps, cost=tariff.buy * clock.step_hours)
        sources[name] = np.array([solar, grid])
        bought[name] = program.require((solar, 1.0), (grid, 1.0), lower=0, upper=0)
        program.require((solar, 1.0), (grid, 1.0), upper=tariff.headroom_kw)
        for demand in tariff.demands:
            peak = program.variables(1, demand.floor_kw, cost=demand.rate)
            windows = program.constraints(
                len(demand.steps), lower=demand.averages_kw(tariff.base_kw)
            )
            program.add(windows, peak)
            for source in (solar, grid):
                program.add(windows[:, None], source[demand.steps], -demand.weights)
    supply = Supply(sources, {}, {})
    for charger in scenario.chargers:
        kinds = [kind for kind in scenario.vehicle_types if charger.fits(kind.name)]
        tops = [scenario.power_curve(kind.name, charger.name).top_kw for kind in kinds]
        if (top_kw := max(tops, default=0.0)) > 0:
            plugs = len(scenario.vehicles) if charger.count is None else charger.count
            rate = charger.cost_per_hour / top_kw + min(map(_least_wear, kinds))
            upper = plugs * top_kw * _open_share(scenario, charger)
            power = program.variables(clock.steps, 0, upper, rate * clock.step_hours)
            program.add(bought[charger.meter], power, -1 / charger.efficiency)
            supply.charger_kw[charger.name], supply.top_kw[charger.name] = power, top_kw
    return supply


def minutes_until(spans: list[tuple[float, float]], edges: np.ndarray) -> np.ndarray:
    """The minutes of all spans together that lie before each edge."""
    total = np.zeros(len(edges))
    for sign, times in zip((1, -1), np.sort(np.reshape(spans, (-1, 2)).T), strict=True):
        before = np.searchsorted(times, edges)
        total += sign * (before * edges - np.append(0.0, times.cumsum())[before])
    return total


def _open_share(scenario: Scenario, charger: Charger) -> np.ndarray:
    clock = scenario.clock
    spans = [(0.0, clock.end_min)] if charger.open is None else list(charger.open)
    opened = np.diff(minutes_until(spans, np.arange(clock.steps + 1) * clock.step_min))
    return (opened / clock.step_min).clip(0, 1)


def _least_wear(kind: VehicleType) -> float:
    if not kind.wear:
        return 0.0
    socs, costs = np.transpose(kind.wear)
    knots = np.unique(np.append(socs, [0.0, kind.soc_max]).clip(0, kind.soc_max))
    slopes = np.diff(np.interp(knots, socs, costs)) / np.diff(knots)
    return float(min(slopes, default=0.0)) / kind.battery_kwh
