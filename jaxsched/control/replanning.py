"""MPC's step for live use: the rest of the day, as close to the last plan as the present allows."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from jaxsched.control.booking import USED_KWH, Bookings
from jaxsched.control.day import NEVER, NO_PLUG, Day
from jaxsched.control.horizon import Floor, Horizon, Situation, Stretch, at_the_end, stocks
from jaxsched.control.layout import lay_out
from jaxsched.control.mpc import serve_the_short
from jaxsched.control.reference import fleet_load_kw, least_stock
from jaxsched.control.remainder import Remainder
from jaxsched.control.tables import cells_of, charger_of, span_on
from jaxsched.model.plan import Charge, Plan
from jaxsched.model.scenario import Scenario

# In shortfall prices per kWh: soc_min comes first, then soc_end, then the last plan's reserve.
_MINIMUM, _END, _RESERVE, _CHANGE = 3000.0, 1000.0, 2.0, 0.05
_REBOOKINGS = 4
_CURVE_ROUNDS = 30
_SLACK_KWH, _SHORT_KWH = 2e-5, 5e-4
_GROUP_CELLS = 2000  # booked steps in one program, which keeps the time linear in the fleet


def repair(rest: Remainder) -> Plan:
    """New energies on the last plan's plugs, and new plugs for those who need them."""
    scenario = rest.scenario
    day = lay_out(scenario, rest.plan, scenario.clock.step_min, book=False)
    first = scenario.clock.step_of(rest.minute)
    plugged, done = _plugs(day, rest, first)
    everyone = np.ones(len(plugged), bool)
    stretch = _stretch(day, rest, first)
    musts = stretch.floors[:2]
    least = np.maximum(*(floor.stock_kwh for floor in musts))

    def book(plug: np.ndarray, kwh: np.ndarray) -> Bookings:
        bookings = Bookings(day, plug, kwh, first)
        bookings.hold(plugged, done)
        bookings.settle()
        return bookings

    bookings, short = book(day.plan.plug, day.plan.kwh), everyone
    kwh = day.plan.kwh * (bookings.plug >= 0)
    for _ in range(1 + _REBOOKINGS):
        plug = bookings.share_out(upgrade=False)
        kwh = kwh * (plug >= 0)
        for group in _groups(plug, short):
            beside = _beside(day, plug, kwh * ~group)
            situation = _situation(day, np.where(group, plug, NO_PLUG), first)
            horizon = Horizon(beside, stretch, [situation], partial(_exact_gain, scenario))
            solved = horizon.solve(_CURVE_ROUNDS, _SLACK_KWH, bool(day.one_plug_in))[0]
            kwh[first:, group] = solved[:, group]
        bookings = book(plug, kwh)
        kept = bookings.plug.copy()
        short = (least > stocks(day.fleet.start_kwh, kwh[first:]) + _SHORT_KWH).any(axis=0)
        if not serve_the_short(bookings, day.fleet.start_kwh, musts, short, _SHORT_KWH):
            break
    return Plan(rest.plan.moves, _rows(day, scenario, kept, kwh))


def changed_kwh(rest: Remainder, plan: Plan) -> float:
    """The energy that is added or dropped, summed over every vehicle, charger and step."""
    change: dict[tuple[str, str, int], float] = {}
    for sign, rows in ((-1, rest.plan.charges), (1, plan.charges)):
        for row in rows:
            key = row.vehicle, row.charger, rest.scenario.clock.step_of(row.start)
            change[key] = change.get(key, 0.0) + sign * row.battery_kwh
    return sum(map(abs, change.values()))


def _groups(plug: np.ndarray, urgent: np.ndarray) -> Iterator[np.ndarray]:
    """Masks of vehicles that hold all the urgent ones, filled up with others to make way."""
    order = np.argsort(~urgent, kind="stable")
    for members in np.array_split(order, max(1, round((plug >= 0).sum() / _GROUP_CELLS))):
        if urgent[members].any():
            yield np.isin(np.arange(len(urgent)), members)


def _beside(day: Day, plug: np.ndarray, kwh: np.ndarray) -> Day:
    """The day with some charging as part of the base load, and off the limits."""
    load = counted = fleet_load_kw(day, plug, kwh)
    if day.constant_power:
        hours = span_on(day, *cells_of(day), charger_of(day, *cells_of(day), plug))[1]
        counted = fleet_load_kw(day, plug, kwh * day.step_min / 60 / hours.clip(1e-9))
    base, headroom = day.meters.base_kw, day.meters.headroom_kw
    headroom = np.where(headroom < NEVER, (headroom - counted).clip(0), NEVER)
    return day._replace(meters=day.meters._replace(base_kw=base + load, headroom_kw=headroom))


def _plugs(day: Day, rest: Remainder, first: int) -> tuple[np.ndarray, np.ndarray]:
    index = {charger.name: at for at, charger in enumerate(rest.scenario.chargers)}
    names = [vehicle.name for vehicle in rest.scenario.vehicles]
    here = day.timetable.arrive[first] <= rest.minute
    charger = np.array([index.get(rest.plugged.get(name, ""), -2) for name in names])
    match = (day.timetable.charger[first] == charger) & here
    plugged = np.where(match.any(axis=0), match.argmax(axis=0), NO_PLUG)
    return plugged, here & [name in rest.done for name in names]


def _situation(day: Day, plug: np.ndarray, first: int) -> Situation:
    width = day.meters.weights.shape[-1]
    return Situation(
        plug=plug[first:],
        present_h=np.full(plug.shape[1], np.inf),
        stock_kwh=day.fleet.start_kwh,
        recent_kw=np.pad(day.meters.base_kw, ((width, 0), (0, 0)))[first : first + width].T,
        peak_kw=day.meters.floor_kw,
    )


def _stretch(day: Day, rest: Remainder, first: int) -> Stretch:
    plan, fleet, price = day.plan, day.fleet, float(day.shortfall_price) or 1.0
    on_plan = np.array([rest.planned_kwh[vehicle.name] for vehicle in rest.scenario.vehicles])
    reserve = np.minimum(plan.safe_kwh, plan.stock_kwh - fleet.start_kwh + on_plan)
    end = at_the_end(fleet.end_kwh + day.timetable.stay_kwh[-1], day.steps - first)
    return Stretch(
        first=first,
        rate=day.meters.rate,
        later_kw=plan.load_kw,
        floors=[
            Floor(least_stock(day)[first:], _MINIMUM * price),
            Floor(end, _END * price),
            Floor(reserve[first:], _RESERVE * price),
        ],
        reference_kwh=plan.kwh[first:],
        change_price=_CHANGE * price,
    )


def _exact_gain(
    scenario: Scenario,
    day: Day,
    vehicle: np.ndarray,
    charger: np.ndarray,
    level_kwh: np.ndarray,
    hours: np.ndarray,
) -> np.ndarray:
    kind, gain = day.fleet.kind[vehicle], np.zeros(len(vehicle))
    row = day.chargers.curve[kind, charger]
    for at in np.unique(row, return_index=True)[1]:
        names = scenario.vehicle_types[kind[at]].name, scenario.chargers[charger[at]].name
        same = row == row[at]
        gain[same] = scenario.power_curve(*names).gain_kwh(
            level_kwh[same], hours[same], scenario.rules.power
        )
    return gain


def _rows(day: Day, scenario: Scenario, plug: np.ndarray, kwh: np.ndarray) -> tuple[Charge, ...]:
    stay = day.timetable.stay
    vehicle, step = np.nonzero(((plug >= 0) & np.isin(stay, stay[kwh > USED_KWH])).T)
    charger = charger_of(day, step, vehicle, plug[step, vehicle])
    start, hours = span_on(day, step, vehicle, charger)
    energy = np.where(kwh[step, vehicle] > 1e-6, kwh[step, vehicle], 0.0)
    # A row too small for min_kw ends early where it may.
    may_end = ~day.one_plug_in | (np.diff(stay[step, vehicle], append=-1) != 0)
    least_kw = (day.chargers.min_kw * day.chargers.efficiency)[charger]
    short = may_end & (energy > 0) & (energy < least_kw * hours)
    hours[short] = energy[short] / least_kw[short]
    columns = (x.tolist() for x in (vehicle, charger, start, start + 60 * hours, energy))
    return tuple(
        Charge(scenario.vehicles[who].name, scenario.chargers[on].name, *numbers)
        for who, on, *numbers in zip(*columns, strict=True)
    )
