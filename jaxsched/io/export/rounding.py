"""Setpoints in the whole watts and whole seconds that a charger accepts.

Rounding every setpoint up would break a binding grid limit, and rounding down would leave vehicles
short. So setpoints go up wherever the meter has room, and where it has none the spare watts go to
the vehicles that earlier rounding has put furthest behind.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import groupby

from jaxsched.model.audit import SLACK_KWH
from jaxsched.model.clock import Clock
from jaxsched.model.errors import InputError
from jaxsched.model.plan import Charge, Plan
from jaxsched.model.result import Result
from jaxsched.model.tables import charging_columns

_NOISE_W = 1e-3
_NOISE_S = 1e-3
_MOST_BEHIND_WH = SLACK_KWH * 1000 / 2


@dataclass(slots=True)
class Setpoint:
    """One charging row, in seconds since the horizon's start and grid-side watts."""

    vehicle: str
    charger: str
    plug: int
    start_s: int
    end_s: int
    watts: int  # rounded down at first
    step: int
    exact_w: float
    hours: float  # for which the vehicle draws
    steady: bool  # whether the vehicle takes the whole setpoint throughout


def rounded_setpoints(result: Result) -> list[Setpoint]:
    """Every charging row of a plan, by vehicle and time."""
    step_s = result.scenario.clock.step_min * 60
    if abs(step_s - round(step_s)) * result.scenario.clock.steps > _NOISE_S:
        raise InputError(f"chargers count whole seconds, but the plan's step is {step_s:g} s")
    setpoints = _in_whole_seconds(result)
    chargers = result.scenario.charger_named

    def place(setpoint: Setpoint) -> tuple[int, str]:
        return setpoint.step, chargers[setpoint.charger].meter

    behind_wh: dict[str, float] = defaultdict(float)
    for (step, meter), together in groupby(sorted(setpoints, key=place), place):
        _round_up(result, meter, step, list(together), behind_wh)
    return setpoints


def _in_whole_seconds(result: Result) -> list[Setpoint]:
    """Every row's energy, spread over the whole seconds that cover the row."""
    scenario, clock, edges = result.scenario, result.scenario.clock, _stay_edges(result)
    charges = tuple(_widened(clock, row, edges[row.vehicle]) for row in result.plan.charges)
    table = charging_columns(scenario, Plan(result.plan.moves, charges), result.audit)
    names = ("vehicle", "charger", "plug", "start", "end", "setpoint_kw", "grid_kwh")
    setpoints = []
    for row in zip(*(table[name] for name in names), strict=True):
        vehicle, charger, plug, start, end, kw, kwh = row
        (first_s, last_s), hours = _covering(clock, start, end), (end - start) / 60
        if last_s <= first_s:
            continue
        own, step = scenario.charger_named[charger], clock.step_of(start)
        steady = kw * hours <= kwh + 1e-6
        exact_w = 1000 * min(max(kw, own.min_kw if kwh > SLACK_KWH else 0.0), own.max_kw)
        watts = math.floor(exact_w + _NOISE_W)
        setpoints.append(
            Setpoint(vehicle, charger, plug, first_s, last_s, watts, step, exact_w, hours, steady)
        )
    return setpoints


def _covering(clock: Clock, start_min: float, end_min: float) -> tuple[int, int]:
    """The whole seconds around a row, within its step."""
    step, step_s = clock.step_of(start_min), round(clock.step_min * 60)
    first_s, last_s = math.floor(start_min * 60 + _NOISE_S), math.ceil(end_min * 60 - _NOISE_S)
    return max(first_s, step * step_s), min(last_s, (step + 1) * step_s)


def _widened(clock: Clock, row: Charge, stay_edges: set[float]) -> Charge:
    """The time for which the vehicle will draw: whole seconds, but only while it is there."""
    first_s, last_s = _covering(clock, row.start, row.end)
    start = row.start if round(float(row.start), 3) in stay_edges else first_s / 60
    end = row.end if round(float(row.end), 3) in stay_edges else last_s / 60
    return row._replace(start=start, end=end)


def _stay_edges(result: Result) -> dict[str, set[float]]:
    """The minutes at which each vehicle comes or goes."""
    clock = result.scenario.clock
    edges = {each.name: {*each.window(clock)} for each in result.scenario.vehicles}
    for move in result.plan.moves:
        edges[move.vehicle] |= {move.depart, move.arrive}
    return {name: {round(float(minute), 3) for minute in own} for name, own in edges.items()}


def _round_up(
    result: Result, meter: str, step: int, setpoints: list[Setpoint], behind_wh: dict[str, float]
) -> None:
    """Add a watt to as many of one meter's setpoints in one step as its limit allows."""
    scenario = result.scenario
    headroom_w = 1000 * float(scenario.tariffs[meter].headroom_kw[step])
    average = scenario.rules.power == "average"

    def share(setpoint: Setpoint) -> float:
        return setpoint.hours / scenario.clock.step_hours if average else 1.0

    def counted_w(setpoint: Setpoint) -> float:
        """Rounding down saves the meter nothing while the curve, not the setpoint, binds."""
        return setpoint.watts if setpoint.steady or not average else setpoint.exact_w

    if average:
        spare_w = headroom_w - 1000 * float(result.audit.fleet_kw[meter][step])
        spare_w += sum(share(each) * (each.exact_w - counted_w(each)) for each in setpoints)
    else:
        spare_w = headroom_w - sum(each.watts for each in setpoints)
    for each in setpoints:
        behind_wh[each.vehicle] += (each.exact_w - each.watts) * each.hours
    for each in sorted(setpoints, key=lambda each: -behind_wh[each.vehicle]):
        late = behind_wh[each.vehicle] > _MOST_BEHIND_WH
        wanted = each.exact_w - each.watts > _NOISE_W or (late and each.watts > 0)
        fits = each.watts + 1 <= scenario.charger_named[each.charger].max_kw * 1000 + _NOISE_W
        needed_w = share(each) * (each.watts + 1 - counted_w(each))
        # A limit that ends in part of a watt may be rounded up rather than leave a vehicle short.
        if wanted and fits and spare_w > (_NOISE_W if late else needed_w - _NOISE_W):
            each.watts, spare_w = each.watts + 1, spare_w - needed_w
            behind_wh[each.vehicle] -= each.hours
