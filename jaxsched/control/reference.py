"""The day plan as tables, with the bookings and the lowest safe stocks that follow from it."""

from collections import defaultdict

import numpy as np

from jaxsched.control.booking import Bookings
from jaxsched.control.day import NEVER, NO_PLUG, Day, Reference
from jaxsched.control.tables import cells_of, charger_of, gain_kwh, span_on, windows_kw
from jaxsched.control.timetable import plug_kinds
from jaxsched.model.audit import audit
from jaxsched.model.clock import TIME_TOLERANCE_MIN, Clock
from jaxsched.model.plan import Plan
from jaxsched.model.scenario import Scenario

MARGIN_SIGMAS = 3.6  # of the driving since the last chance to charge
_TRUST = 0.6  # of the booked power beyond the plan: late arrivals and full meters take the rest


def with_reference(day: Day, scenario: Scenario, plan: Plan, clock: Clock, book: bool) -> Day:
    plug, kwh, start, end = _rows(day, scenario, plan, clock)
    step, vehicle = cells_of(day)
    stock = day.fleet.start_kwh + np.vstack([np.zeros_like(kwh[:1]), kwh.cumsum(axis=0)])
    booked = plug
    if book and plan.charges:
        bookings = Bookings(day, plug, kwh)
        bookings.settle()
        booked = bookings.share_out()
    charger = charger_of(day, step, vehicle, booked)
    hours = span_on(day, step, vehicle, charger)[1]
    level = stock[:-1] - day.timetable.stay_kwh[:-1]
    most = np.maximum(gain_kwh(day, vehicle, charger, level, hours), kwh)
    trusted = kwh + _TRUST * (most - kwh)
    safe = _safe_stock(day, booked)
    finish = np.full_like(stock, -NEVER)
    finish[-1] = day.fleet.end_kwh + day.timetable.stay_kwh[-1]
    load = fleet_load_kw(day, plug, kwh)
    windows = windows_kw(day, load + day.meters.base_kw)
    reference = Reference(
        plug=plug,
        kwh=kwh,
        start=start,
        end=end,
        booked=booked,
        booked_kwh=most,
        stock_kwh=stock,
        safe_kwh=safe,
        need_kwh=_backward(safe, trusted),
        finish_kwh=_backward(finish, trusted),
        load_kw=load,
        peak_kw=np.maximum(windows.max(axis=(0, 2)), day.meters.floor_kw),
        window_kw=_highest_holding(day, windows),
    )
    return day._replace(plan=reference)


def fleet_load_kw(day: Day, plug: np.ndarray, kwh: np.ndarray) -> np.ndarray:
    """[T, M]: each meter's average load from [T, V] tables of plugs and battery-side energy."""
    step, vehicle = cells_of(day)
    charger = charger_of(day, step, vehicle, plug)
    load = np.zeros(day.meters.buy.shape)
    grid_kw = kwh / day.chargers.efficiency[charger] * 60 / day.step_min
    np.add.at(load, (step, day.chargers.meter[charger]), grid_kw * (charger >= 0))
    return load


def least_stock(day: Day) -> np.ndarray:
    """[T + 1, V]: the stock that keeps soc_min on the way to each step's stay."""
    driven = day.timetable.stay_kwh
    return np.where(np.diff(driven, axis=0, prepend=0) > 0, day.fleet.floor_kwh + driven, -NEVER)


def _rows(day: Day, scenario: Scenario, plan: Plan, clock: Clock) -> tuple[np.ndarray, ...]:
    """Plug, energy, start and end of the plan's row in each step, split along its curve."""
    shape, parts = day.timetable.stay.shape, clock.steps // scenario.clock.steps
    plug, (kwh, start, end) = np.full(shape, NO_PLUG), np.zeros((3, *shape))
    index = {vehicle.name: at for at, vehicle in enumerate(scenario.vehicles)}
    kind_of = {
        scenario.chargers[charger].name: kind
        for chargers in plug_kinds(scenario).values()
        for kind, charger in enumerate(chargers)
    }
    groups = defaultdict(list)
    for at, row in enumerate(plan.charges):
        groups[scenario.vehicle_named[row.vehicle].type, row.charger].append(at)
    levels = audit(scenario, plan).level_before_kwh if parts > 1 else np.zeros(len(plan.charges))
    for (type_name, charger), indices in groups.items():
        rows = [plan.charges[at] for at in indices]
        first, last, total = np.array([row[2:] for row in rows]).T[..., None]
        whole = ((first + TIME_TOLERANCE_MIN) // scenario.clock.step_min).astype(int)
        steps = whole.clip(0, scenario.clock.steps - 1) * parts + np.arange(parts + 1)
        edges = np.clip(steps * clock.step_min, first, last)
        gained = total * (edges - first) / (last - first).clip(1e-9)
        if parts > 1:
            curve, level = scenario.power_curve(type_name, charger), levels[indices, None]
            setpoint = curve.setpoint_kw(level, (last - first) / 60, total)
            gained = curve.capped_gain_kwh(level, (edges - first) / 60, setpoint)
        who = np.broadcast_to([[index[row.vehicle]] for row in rows], (len(rows), parts))
        cells = steps[:, :-1], who
        opens = np.maximum(edges[:, :-1], day.timetable.arrive[cells])
        closes = np.minimum(edges[:, 1:], day.timetable.depart[cells])
        kept = closes - opens > TIME_TOLERANCE_MIN
        cells = cells[0][kept], cells[1][kept]
        plug[cells], start[cells], end[cells] = kind_of[charger], opens[kept], closes[kept]
        kwh[cells] = (np.diff(gained) * (closes - opens) / np.diff(edges).clip(1e-9))[kept]
    return plug, kwh, start, end


def _safe_stock(day: Day, booked: np.ndarray) -> np.ndarray:
    """`least_stock`, plus a margin for the noise since the vehicle could last react."""
    driven_h, noise = day.timetable.stay_h, day.noise
    reacted = np.maximum.accumulate(np.where(booked >= 0, driven_h[:-1], 0.0), axis=0)
    blind_h = driven_h - np.vstack([np.zeros_like(reacted[:1]), reacted])
    sigma = np.sqrt((noise.driving_bias_kw * blind_h) ** 2 + noise.driving_white**2 * blind_h)
    return least_stock(day) + MARGIN_SIGMAS * sigma


def _backward(least: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """The lowest stock from which gaining `gain` in each step stays above `least`."""
    gained = np.vstack([np.zeros_like(gain[:1]), gain.cumsum(axis=0)])
    return np.maximum.accumulate((least - gained)[::-1], axis=0)[::-1] + gained


def _highest_holding(day: Day, windows: np.ndarray) -> np.ndarray:
    weights = day.meters.weights
    highest = np.full(day.meters.covered.shape, -NEVER)
    for back in range(min(weights.shape[-1], day.steps)):
        holding = np.where(weights[back:, ..., -1 - back] > 0, windows[back:], -NEVER).max(axis=-1)
        highest[: day.steps - back] = np.maximum(highest[: day.steps - back], holding)
    return highest
