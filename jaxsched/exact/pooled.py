"""A bound on the cost of charging, whoever drives what: the whole fleet as one battery."""

import math
from threading import Event
from typing import NamedTuple

import numpy as np

from jaxsched.exact.highs import Program
from jaxsched.exact.supply import add_supply, minutes_until
from jaxsched.model.scenario import Scenario


class Pooled(NamedTuple):
    bound: float  # infinite if no plan can buy the energy, and minus infinity if time ran out
    fleet_kw: dict[str, np.ndarray]  # the load on each meter that attains it, if one does
    per_kwh: float = 0.0  # the bound still holds with this added for each further deadhead kWh


def pooled_bound(scenario: Scenario, deadhead_kwh: float, seconds: float, stop: Event) -> Pooled:
    """The least that energy, demand, wear and plugs cost, given the least energy for deadheads."""
    clock, program = scenario.clock, Program()
    least, most, parked_hours = _needs(scenario)
    kept = program.variables(clock.steps, least, most)
    # Deadheads take energy at any time, and a vehicle could make room by driving about.
    roams = scenario.deadheads and any(kind.deadhead_kwh(1.0) for kind in scenario.vehicle_types)
    burnt = program.variables(clock.steps, 0, math.inf if roams else 0.0)
    program.add(program.constraints(1, lower=deadhead_kwh), burnt)
    before = np.append(-1, kept[:-1])
    balance = program.require((kept, 1.0), (before, -1.0), (burnt, 1.0), lower=0, upper=0)
    parked = program.constraints(clock.steps, upper=parked_hours)
    supply = add_supply(program, scenario)
    for name, power in supply.charger_kw.items():
        program.add(balance, power, -clock.step_hours)
        program.add(parked, power, clock.step_hours / supply.top_kw[name])
    found = program.solve(seconds, stop)
    if found.values is None or found.duals is None:
        return Pooled(found.bound, {})
    fleet_kw = {name: found.values[at].sum(axis=0) for name, at in supply.meter_kw.items()}
    return Pooled(found.bound, fleet_kw, max(0.0, -float(found.duals[balance].max())))


def _needs(scenario: Scenario) -> tuple[np.ndarray, ...]:
    """The least and most kWh kept for trips by the end of each step, and the hours parked."""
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
    present = [car.window(clock) for car in scenario.vehicles]
    parked_hours = np.diff(minutes_until(present, edges) - minutes_until(driving, edges)) / 60
    slack = 1e-3 * len(scenario.vehicles)  # the audit's tolerance
    return least - slack, most + slack, parked_hours.clip(0) + slack / 60
