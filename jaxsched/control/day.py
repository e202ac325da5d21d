"""A day as fixed-shape arrays: all that is known before it starts, and none of its noise.

A vehicle's *stock* is its level plus the nominal energy of all that it has driven. Nominal
driving leaves the stock unchanged, so a plan and its limits are bounds on one rising curve.

Axes: T steps, V vehicles, K plug kinds (a place's chargers, slowest first), L chargers, M meters,
D demand charges. Fields are NumPy arrays on the host and JAX arrays inside a compiled function.
"""

from typing import Any, NamedTuple

Table = Any
NEVER = 1e9  # minutes, kW or kWh that stand for infinity in float32 arithmetic
NO_PLUG = -1


class Fleet(NamedTuple):
    battery_kwh: Table  # [V]
    start_kwh: Table  # [V]
    floor_kwh: Table  # [V]
    top_kwh: Table  # [V]
    end_kwh: Table  # [V]
    visitor: Table  # [V] comes and goes without driving, so it starts each day afresh
    kind: Table  # [V] index of the vehicle's type
    wear_kwh: Table  # [knots, V]
    wear_price: Table  # [knots - 1, V] per kWh between two knots


class Timetable(NamedTuple):
    """For each step, the stay by a charger that a vehicle is in or is heading for."""

    stay: Table  # [T, V] a number below `len(sigma_min)`
    arrive: Table  # [T, V] minutes; NEVER after the last stay
    depart: Table  # [T, V]
    charger: Table  # [T, K, V] the charger of each plug kind there, or NO_PLUG
    stay_kwh: Table  # [T + 1, V] driven before that stay; the last row is the whole day's
    stay_h: Table  # [T + 1, V]
    driven_kwh: Table  # [T, V] driven when the step starts
    driven_h: Table  # [T, V]
    sigma_min: Table  # [stays] standard deviation of the arrival


class Chargers(NamedTuple):
    count: Table  # [L]
    efficiency: Table  # [L]
    min_kw: Table  # [L]
    cost_per_hour: Table  # [L]
    meter: Table  # [L]
    opens: Table  # [T, L] the minute within each step from which it can be used
    closes: Table  # [T, L]
    curve: Table  # [types, L] row of `power_kw`
    top_kw: Table  # [curves] battery-side
    power_kw: Table  # [curves, cells + 1, 2] by SoC: at once, and on average over a whole step


class Meters(NamedTuple):
    buy: Table  # [T, M]
    sell: Table  # [T, M]
    base_kw: Table  # [T, M]
    headroom_kw: Table  # [T, M]
    demand_meter: Table  # [D]
    rate: Table  # [D] money per kW of a day's peak
    floor_kw: Table  # [D]
    weights: Table  # [T, D, 2, W] over the last W steps, of the windows that end in a step
    covered: Table  # [T, D] whether a billed window holds the step


class Noise(NamedTuple):
    """Standard deviations. White noise is in kWh per √hour."""

    driving_bias_kw: Table  # []
    driving_white: Table  # []
    charging_bias_kw: Table  # [L]
    charging_white: Table  # [L]


class Reference(NamedTuple):
    """The day plan, and what follows from it for a controller with feedback."""

    plug: Table  # [T, V] as planned
    kwh: Table  # [T, V]
    start: Table  # [T, V] minutes of the planned row
    end: Table  # [T, V]
    booked: Table  # [T, V] the planned plugs, widened into those that the plan leaves free
    booked_kwh: Table  # [T, V] the most that the booked plug gives near the planned level
    stock_kwh: Table  # [T + 1, V] planned, when the step starts
    safe_kwh: Table  # [T + 1, V] the stock that covers the drive to the next stay, with a margin
    need_kwh: Table  # [T + 1, V] the least stock from which the bookings keep it safe all day
    finish_kwh: Table  # [T + 1, V] the least stock from which they reach soc_end
    load_kw: Table  # [T, M] of the fleet
    peak_kw: Table  # [D]
    window_kw: Table  # [T, D] the highest planned window that holds the step


class Day(NamedTuple):
    step_min: Table  # []
    constant_power: Table  # []
    one_plug_in: Table  # []
    shortfall_price: Table  # []
    fleet: Fleet
    timetable: Timetable
    chargers: Chargers
    meters: Meters
    noise: Noise
    plan: Reference

    @property
    def steps(self) -> int:
        return self.timetable.stay.shape[0]
