"""Look-ups in a `Day` on the host, for many steps and vehicles at once."""

import numpy as np

from jaxsched.control.day import NO_PLUG, Day
from jaxsched.model.clock import TIME_TOLERANCE_MIN


def charger_of(day: Day, step: np.ndarray, vehicle: np.ndarray, plug: np.ndarray) -> np.ndarray:
    return np.where(plug >= 0, day.timetable.charger[step, plug, vehicle], NO_PLUG)


def span_on(
    day: Day, step: np.ndarray, vehicle: np.ndarray, charger: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The first minute and the hours for which a vehicle that is on time can use a charger."""
    start = np.maximum(day.timetable.arrive[step, vehicle], day.chargers.opens[step, charger])
    end = np.minimum(day.timetable.depart[step, vehicle], day.chargers.closes[step, charger])
    usable = (charger >= 0) & (end - start > TIME_TOLERANCE_MIN)
    return start, np.where(usable, (end - start) / 60, 0.0)


def gain_kwh(
    day: Day, vehicle: np.ndarray, charger: np.ndarray, level_kwh: np.ndarray, hours: np.ndarray
) -> np.ndarray:
    """The most that the curve gives, from the same table as in the simulator."""
    table = day.chargers.power_kw
    row, cells = day.chargers.curve[day.fleet.kind[vehicle], charger], table.shape[1] - 1
    position = np.clip(level_kwh / day.fleet.battery_kwh[vehicle], 0, 1) * cells
    cell = np.minimum(position.astype(int), cells - 1)
    share = (position - cell)[..., None]
    power = table[row, cell] * (1 - share) + table[row, cell + 1] * share
    part = hours * 60 / day.step_min
    return hours * (power[..., 0] * (1 - part) + power[..., 1] * part)


def cells_of(day: Day) -> tuple[np.ndarray, np.ndarray]:
    """The step and the vehicle of every cell of a [T, V] table, ready to broadcast."""
    steps, vehicles = day.timetable.stay.shape
    return np.arange(steps)[:, None], np.arange(vehicles)


def windows_kw(day: Day, load_kw: np.ndarray) -> np.ndarray:
    """[T, D, 2]: the averages of the billed windows that end in each step, of loads [T, M]."""
    width = day.meters.weights.shape[-1]
    padded = np.pad(load_kw[:, day.meters.demand_meter], ((width - 1, 0), (0, 0)))
    recent = np.lib.stride_tricks.sliding_window_view(padded, width, axis=0)
    return np.einsum("tdw,tdjw->tdj", recent, day.meters.weights)
