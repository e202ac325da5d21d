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
from jaxsched.model.errors import InputError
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
    """Widen each row to whole seconds, within its step, and spread its energy over that time."""
    scenario, clock = result.scenario, result.scenario.clock
    table = charging_columns(scenario, result.plan, result.audit)
    absent_beyond = _stay_edges(result)
    names = ("vehicle", "charger", "plug", "start", "end", "setpoint_kw", "grid_kwh")
    setpoints = []
    for row in zip(*(table[name] for name in names), strict=True):
        vehicle, charger, plug, start, end, kw, kwh = row
        step, edges = clock.step_of(start), absent_beyond[vehicle]
        first_s = max(math.floor(start * 60 + _NOISE_S), round(step * clock.step_min * 60))
        last_s = min(math.ceil(end * 60 - _NOISE_S), round((step + 1) * clock.step_min * 60))
        draws_from = start if round(start, 3) in edges else first_s / 60
        draws_until = end if round(end, 3) in edges else last_s / 60
        if last_s <= first_s or draws_until <= draws_from:
            continue
        own, hours = scenario.charger_named[charger], (draws_until - draws_from) / 60
        steady = kw * (end - start) / 60 <= kwh + 1e-6
        kw = min(max(kw * min(1.0, (end - start) / 60 / hours), min(kw, own.min_kw)), own.max_kw)
        watts = math.floor(kw * 1000 + _NOISE_W)
        setpoints.append(
            Setpoint(vehicle, charger, plug, first_s, last_s, watts, step, kw * 1000, hours, steady)
        )
    return setpoints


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
