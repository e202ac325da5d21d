"""A bound on the cost of charging, whoever drives what: the whole fleet as one battery."""

import math
from threading import Event
from typing import NamedTuple

import numpy as np

from jaxsched.exact.highs import Program
from jaxsched.model.parts import Charger, VehicleType
from jaxsched.model.scenario import Scenario


class Pooled(NamedTuple):
    bound: float  # infinite if no plan can buy the energy, and minus infinity if time ran out
    fleet_kw: dict[str, np.ndarray]  # the load on each meter that attains it, if one does


def pooled_bound(scenario: Scenario, deadhead_kwh: float, seconds: float, stop: Event) -> Pooled:
    """The least that energy, demand, wear and plugs cost, given the least energy for deadheads."""
    clock, program = scenario.clock, Program()
    least, most, parked_hours = _needs(scenario)
    least[-1] += deadhead_kwh
    gained = program.variables(clock.steps, least.clip(0), most)  # by the end of each step
    balance = program.require((gained, 1.0), (np.append(-1, gained[:-1]), -1.0), lower=0, upper=0)
    parked = program.constraints(clock.steps, upper=parked_hours)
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
    for charger in scenario.chargers:
        kinds = [kind for kind in scenario.vehicle_types if charger.fits(kind.name)]
        tops = [scenario.power_curve(kind.name, charger.name).top_kw for kind in kinds]
        top_kw = max(tops, default=0.0) / charger.efficiency
        if top_kw > 0:
            plugs = len(scenario.vehicles) if charger.count is None else charger.count
            rate = charger.cost_per_hour / top_kw + charger.efficiency * min(
                map(_least_wear, kinds)
            )
            upper = plugs * top_kw * _open_share(scenario, charger)
            power = program.variables(clock.steps, 0, upper, rate * clock.step_hours)
            program.add(bought[charger.meter], power, -1.0)
            program.add(balance, power, -charger.efficiency * clock.step_hours)
            program.add(parked, power, clock.step_hours / top_kw)
    found = program.solve(seconds, stop)
    if found.values is None:
        return Pooled(found.bound, {})
    return Pooled(found.bound, {name: found.values[at].sum(axis=0) for name, at in sources.items()})


def _needs(scenario: Scenario) -> tuple[np.ndarray, ...]:
    """The least and most kWh gained by the end of each step, and the hours spent parked."""
    clock = scenario.clock
    edges = np.arange(clock.steps + 1) * clock.step_min
    least, most = np.zeros((2, clock.steps + 1))
    driving = []
    for trip in scenario.trips:
        owner = scenario.vehicle_named.get(trip.vehicle or "")
        kinds = [scenario.type_named[owner.type]] if owner else scenario.vehicle_types
        kwh = [kind.trip_kwh(trip) for kind in kinds if trip.fits(kind.name)] or [0.0]
        times = trip.departures(clock.step_min)
        # Its energy is on board when it leaves, and makes room no sooner than it ends.
        least[clock.step_of(times[-1])] += min(kwh)
        most[clock.step_of(times[0] + trip.minutes - 0.01)] += max(kwh)
        if times[-1] < times[0] + trip.minutes:
            driving.append((times[-1], times[0] + trip.minutes))
    least, most = least.cumsum()[:-1], most.cumsum()[:-1]
    for car in scenario.vehicles:
        kind = scenario.type_named[car.type]
        lowest = min(kind.soc_min, car.soc_start)
        least += (lowest - car.soc_start) * kind.battery_kwh
        least[-1] += max(car.soc_end - lowest, 0.0) * kind.battery_kwh
        most += max(kind.soc_max - car.soc_start, 0.0) * kind.battery_kwh
    if scenario.deadheads and any(kind.deadhead_kwh(1.0) for kind in scenario.vehicle_types):
        most += math.inf  # a vehicle could make room by driving about
    present = [car.window(clock) for car in scenario.vehicles]
    parked_hours = np.diff(_minutes_until(present, edges) - _minutes_until(driving, edges)) / 60
    slack = 1e-3 * len(scenario.vehicles)  # the audit's tolerance
    return least - slack, most + slack, parked_hours.clip(0) + slack / 60


def _minutes_until(spans: list[tuple[float, float]], edges: np.ndarray) -> np.ndarray:
    """The minutes of all spans together that lie before each edge."""
    total = np.zeros(len(edges))
    for sign, times in zip((1, -1), np.sort(np.reshape(spans, (-1, 2)).T), strict=True):
        before = np.searchsorted(times, edges)
        total += sign * (before * edges - np.append(0.0, times.cumsum())[before])
    return total


def _open_share(scenario: Scenario, charger: Charger) -> np.ndarray:
    clock = scenario.clock
    spans = [(0.0, clock.end_min)] if charger.open is None else list(charger.open)
    opened = np.diff(_minutes_until(spans, np.arange(clock.steps + 1) * clock.step_min))
    return (opened / clock.step_min).clip(0, 1)


def _least_wear(kind: VehicleType) -> float:
    if not kind.wear:
        return 0.0
    socs, costs = np.transpose(kind.wear)
    knots = np.unique(np.append(socs, [0.0, kind.soc_max]).clip(0, kind.soc_max))
    slopes = np.diff(np.interp(knots, socs, costs)) / np.diff(knots)
    return float(min(slopes, default=0.0)) / kind.battery_kwh
