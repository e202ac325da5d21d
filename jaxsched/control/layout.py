"""Laying a scenario and its day plan out as a `Day`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxsched.control.day import NEVER, Chargers, Day, Fleet, Meters, Noise
from jaxsched.control.reference import with_reference
from jaxsched.control.timetable import lay_out_timetable
from jaxsched.model.clock import TIME_TOLERANCE_MIN, Clock
from jaxsched.model.curves import PowerCurve
from jaxsched.model.errors import InputError
from jaxsched.model.parts import Charger, Meter
from jaxsched.model.plan import Plan
from jaxsched.model.scenario import Scenario
from jaxsched.model.uncertainty import Uncertainty

CURVE_CELLS = 500
LONGEST_STEP_MIN = 5.0
MAX_VEHICLE_STEPS = 10_000_000


def lay_out(
    scenario: Scenario, plan: Plan, step_min: float | None = None, book: bool = True
) -> Day:
    """The arrays of a day. By default the scenario's steps are split until they last 5 minutes.

    Without `book`, the bookings are the planned plugs as they stand.
    """
    if not scenario.vehicles:
        raise InputError("the scenario has no vehicles")
    scenario = _with_a_charger(scenario)
    noise = scenario.uncertainty or Uncertainty()
    clock = control_clock(scenario, step_min)
    unplanned: Any = None
    day = Day(
        step_min=np.float64(clock.step_min),
        constant_power=np.bool_(scenario.rules.power == "constant"),
        one_plug_in=np.bool_(scenario.rules.one_plug_in_per_stay),
        shortfall_price=np.float64(shortfall_price(scenario)),
        fleet=_fleet(scenario, plan),
        timetable=lay_out_timetable(scenario, plan, clock, noise.scale * noise.arrival_min),
        chargers=_chargers(scenario, clock),
        meters=_meters(scenario, clock),
        noise=_noise(scenario, noise),
        plan=unplanned,
    )
    return with_reference(day, scenario, plan, clock, book)


def control_clock(scenario: Scenario, step_min: float | None) -> Clock:
    clock = scenario.clock
    if step_min is None:
        parts = math.ceil(clock.step_min / LONGEST_STEP_MIN - 1e-9)
    else:
        parts = round(clock.step_min / step_min) if step_min >= 0.01 else 0
        if abs(parts * step_min - clock.step_min) > TIME_TOLERANCE_MIN or parts < 1:
            raise InputError(
                f"a step of {step_min:g} min does not divide the scenario's {clock.step_min:g} min"
            )
    if (size := clock.steps * parts * len(scenario.vehicles)) > MAX_VEHICLE_STEPS:
        raise InputError(
            f"vehicles × steps is {size:,}, over the limit of {MAX_VEHICLE_STEPS:,} for "
            "simulating and replanning; use longer steps or a shorter horizon"
        )
    return replace(clock, step_min=clock.step_min / parts, steps=clock.steps * parts)


def shortfall_price(scenario: Scenario) -> float:
    """The price of a kWh that is missing at the end: twice the dearest way of charging it."""
    if scenario.uncertainty and scenario.uncertainty.shortfall_price is not None:
        return scenario.uncertainty.shortfall_price
    hours, dearest = scenario.horizon.hours, 0.0
    for charger in scenario.chargers:
        tariff = scenario.tariffs[charger.meter]
        energy = max(np.abs(tariff.buy).max(), np.abs(tariff.sell).max())
        demand = sum(charge.rate for charge in tariff.demands) / hours
        plug = charger.cost_per_hour / charger.max_kw
        dearest = max(dearest, (energy + demand + plug) / charger.efficiency)
    slopes = (
        np.diff(np.transpose(kind.wear)) / [[1.0], [kind.battery_kwh]]
        for kind in scenario.vehicle_types
        if kind.wear
    )
    wear = max(((cost / soc).max(initial=0.0) for soc, cost in slopes), default=0.0)
    return float(2 * (dearest + wear)) or 1.0


def _with_a_charger(scenario: Scenario) -> Scenario:
    """No axis may be empty, so a scenario without chargers gets one without plugs."""
    if scenario.chargers:
        return scenario
    meters = scenario.meters or (Meter(name="meter"),)
    idle = Charger(name="none", location="nowhere", meter=meters[0].name, max_kw=1, count=0)
    return scenario.replace(meters=meters, chargers=(idle,))


def _fleet(scenario: Scenario, plan: Plan) -> Fleet:
    vehicles, moving = scenario.vehicles, {move.vehicle for move in plan.moves}
    index = {kind.name: at for at, kind in enumerate(scenario.vehicle_types)}
    kinds = [scenario.type_named[vehicle.type] for vehicle in vehicles]
    battery = np.array([kind.battery_kwh for kind in kinds])
    knots = max(1, *(len(kind.wear or ()) for kind in kinds))
    points = [kind.wear or ((0.0, 0.0),) for kind in kinds]
    soc, cost = np.transpose([[*wear, *[wear[-1]] * (knots - len(wear))] for wear in points])
    timed = [v.available_from is not None or v.available_until is not None for v in vehicles]
    return Fleet(
        battery_kwh=battery,
        start_kwh=battery * [vehicle.soc_start for vehicle in vehicles],
        floor_kwh=battery * [kind.soc_min for kind in kinds],
        top_kwh=battery * [kind.soc_max for kind in kinds],
        end_kwh=battery * [vehicle.soc_end for vehicle in vehicles],
        visitor=np.array(timed) & [vehicle.name not in moving for vehicle in vehicles],
        kind=np.array([index[vehicle.type] for vehicle in vehicles]),
        wear_kwh=soc * battery,
        wear_price=np.diff(cost, axis=0) / np.diff(soc * battery, axis=0).clip(1e-9),
    )


def _chargers(scenario: Scenario, clock: Clock) -> Chargers:
    chargers, meters = scenario.chargers, list(scenario.tariffs)
    rows: dict[tuple[object, ...], tuple[int, PowerCurve]] = {}
    curve = np.zeros((len(scenario.vehicle_types), len(chargers)), int)
    for at, on in np.ndindex(curve.shape):
        kind, charger = scenario.vehicle_types[at], chargers[on]
        key = at, charger.max_kw * charger.efficiency, charger.curve
        curve[at, on] = rows.setdefault(key, (len(rows), PowerCurve.of(kind, charger)))[0]
    power = []
    for _, shape in rows.values():
        levels = np.linspace(0, shape.battery_kwh, CURVE_CELLS + 1)
        gain = shape.gain_kwh(levels, clock.step_hours, scenario.rules.power)
        power.append(np.stack([shape.power_kw(levels), gain / clock.step_hours], axis=-1))
    opens, closes = np.transpose([_open_minutes(charger, clock) for charger in chargers], (1, 2, 0))
    most = len(scenario.vehicles)
    return Chargers(
        count=np.array([most if c.count is None else min(c.count, most) for c in chargers]),
        efficiency=np.array([charger.efficiency for charger in chargers]),
        min_kw=np.array([charger.min_kw for charger in chargers]),
        cost_per_hour=np.array([charger.cost_per_hour for charger in chargers]),
        meter=np.array([meters.index(charger.meter) for charger in chargers]),
        opens=opens,
        closes=closes,
        curve=curve,
        top_kw=np.array([shape.top_kw for _, shape in rows.values()]),
        power_kw=np.array(power),
    )


def _open_minutes(charger: Charger, clock: Clock) -> np.ndarray:
    """The longest open stretch of each step, as its first and last minute."""
    starts = np.arange(clock.steps) * clock.step_min
    spans = [(0.0, clock.end_min)] if charger.open is None else [(0.0, 0.0), *charger.open]
    inside = np.clip(np.array(spans)[..., None], starts, starts + clock.step_min)
    longest = (inside[:, 1] - inside[:, 0]).argmax(axis=0)
    return inside[longest, :, np.arange(clock.steps)].T


def _meters(scenario: Scenario, clock: Clock) -> Meters:
    parts, step, slack = clock.steps // scenario.clock.steps, clock.step_min, TIME_TOLERANCE_MIN
    series = [(t.buy, t.sell, t.base_kw, t.headroom_kw) for t in scenario.tariffs.values()]
    buy, sell, base, headroom = np.repeat(np.transpose(series, (1, 2, 0)), parts, axis=1)
    demands = [
        (at, charge.window_min, demand)
        for at, meter in enumerate(scenario.meters)
        for charge, demand in zip(
            meter.demand_charges, scenario.tariffs[meter.name].demands, strict=True
        )
    ]
    longest = max((min(window, clock.end_min) for _, window, _ in demands), default=0.0)
    width = math.ceil(longest / step) + 1
    weights = np.zeros((clock.steps, len(demands), 2, width))
    covered = np.zeros((clock.steps, len(demands)), bool)
    for index, (_, window, demand) in enumerate(demands):
        ends = demand.end_min[:, None]
        last = np.minimum((ends - slack) // step, clock.steps - 1).astype(int)
        steps = last + np.arange(1 - width, 1)
        overlap = np.minimum((steps + 1) * step, ends) - np.maximum(steps * step, ends - window)
        overlap = np.where(overlap > slack, overlap, 0.0)
        covered[steps[overlap > 0], index] = True
        # Of the windows that end in one step, the highest is the first or the last.
        ending, first, count = np.unique(last, return_index=True, return_counts=True)
        weights[ending, index, 0] = overlap[first] / window
        weights[ending, index, 1] = overlap[first + count - 1] / window * (count > 1)[:, None]
    return Meters(
        buy=buy,
        sell=sell,
        base_kw=base,
        headroom_kw=np.minimum(headroom, NEVER),
        demand_meter=np.array([at for at, _, _ in demands], int),
        rate=np.array([demand.rate for _, _, demand in demands], float),
        floor_kw=np.array([demand.floor_kw for _, _, demand in demands], float),
        weights=weights,
        covered=covered,
    )


def _noise(scenario: Scenario, noise: Uncertainty) -> Noise:
    fast = np.array([charger.max_kw > noise.fast_above_kw for charger in scenario.chargers])
    per_root_hour = 60 * noise.scale
    return Noise(
        driving_bias_kw=np.float64(noise.scale * noise.driving_bias_kw),
        driving_white=np.float64(per_root_hour * noise.driving_noise),
        charging_bias_kw=noise.scale * np.where(fast, noise.fast_bias_kw, noise.slow_bias_kw),
        charging_white=per_root_hour * np.where(fast, noise.fast_noise, noise.slow_noise),
    )
