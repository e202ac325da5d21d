"""The numbers behind a plan's time charts, in the compact form that assets/plan.js draws."""

from bisect import bisect_left
from collections import defaultdict
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxsched.model.clock import TIME_TOLERANCE_MIN, Clock
from jaxsched.model.digest import session_columns, session_starts
from jaxsched.model.parts import Meter
from jaxsched.model.result import Result
from jaxsched.model.tables import Columns
from jaxsched.model.tariff import Demand

Data = dict[str, Any]
_SAME_KW = 0.05
_PROBE_MIN = 720  # no zone changes its clocks twice in this time


def clock_data(clock: Clock) -> Data:
    """The start in Unix minutes, and each UTC offset with the minute from which it holds."""

    def offset(minute: int) -> float:
        return (clock.moment(minute).utcoffset() or timedelta()).total_seconds() / 60

    offsets = [[0, offset(0)]]
    for first in range(0, int(clock.end_min) + 1, _PROBE_MIN):
        if (later := offset(first + _PROBE_MIN)) != offsets[-1][1]:
            minutes = range(first, first + _PROBE_MIN + 1)
            change = bisect_left([offset(minute) == later for minute in minutes], True)
            offsets.append([first + change, later])
    return {
        "start": clock.start.timestamp() / 60,
        "step": clock.step_min,
        "steps": clock.steps,
        "offsets": offsets,
    }


def meter_data(result: Result) -> list[Data]:
    """Each meter's loads, price, limit and billed peaks; the busiest meter first."""
    fleet_kw = result.audit.fleet_kw
    meters = sorted(result.scenario.meters, key=lambda meter: -fleet_kw[meter.name].sum())
    return [_meter(result, meter) for meter in meters]


def _meter(result: Result, meter: Meter) -> Data:
    tariff, fleet_kw = result.scenario.tariffs[meter.name], result.audit.fleet_kw[meter.name]
    load_kw = tariff.base_kw + fleet_kw
    return {
        "name": meter.name,
        "base": _series(tariff.base_kw, 2),
        "fleet": _series(fleet_kw, 2),
        "price": _series(tariff.buy, 6),
        "limit": None if meter.limit_kw is None else _series(meter.limit_kw, 2),
        "peaks": [
            _peak(demand, charge.window_min, load_kw)
            for demand, charge in zip(tariff.demands, meter.demand_charges, strict=True)
            if len(demand.end_min)
        ],
    }


def _peak(demand: Demand, window_min: float, load_kw: np.ndarray) -> Data:
    """The billed level, the spans in which it counts, and the first window that reaches it."""
    ends, peak_kw = demand.end_min, demand.peak_kw(load_kw)
    breaks = np.flatnonzero(np.diff(ends) > window_min + TIME_TOLERANCE_MIN)
    spans = np.stack([ends[np.append(0, breaks + 1)] - window_min, ends[np.append(breaks, -1)]], 1)
    reached = ends[demand.averages_kw(load_kw) >= peak_kw - 1e-6]
    return {
        "kw": peak_kw,
        "window": window_min,
        "cost": demand.rate * peak_kw,
        "spans": spans.tolist(),
        "at": float(reached[0] - window_min / 2) if len(reached) else None,
    }


def plug_data(result: Result, charging: Columns) -> list[Data]:
    """The plugs in use per step on each charger; the busiest charger first."""
    clock = result.scenario.clock
    steps = (np.array(charging["start"]) + TIME_TOLERANCE_MIN) // clock.step_min
    steps = steps.clip(0, clock.steps - 1).astype(int)
    held = steps + clock.steps * np.array(charging["plug"], int)
    rows_of = _rows_by(charging["charger"])
    found = []
    for charger in sorted(result.scenario.chargers, key=lambda each: -len(rows_of[each.name])):
        own = np.sort(held[rows_of[charger.name]])
        used = np.bincount(own[np.diff(own, prepend=-1) > 0] % clock.steps, None, clock.steps)
        found.append({"name": charger.name, "count": charger.count, "used": _series(used, 0)})
    return found


def fleet_data(result: Result, charging: Columns, vehicles: Columns) -> list[Data]:
    """Each vehicle's moves and sessions, with SoCs in percent."""
    scenario = result.scenario
    short = {fault.subject for fault in result.audit.faults if fault.kind == "energy"}
    fleet: dict[str, Data] = {}
    for vehicle, lowest in zip(scenario.vehicles, vehicles["soc_lowest"], strict=True):
        fleet[vehicle.name] = {
            "name": vehicle.name,
            "window": vehicle.window(scenario.clock),
            "start": 100 * vehicle.soc_start,
            "lowest": round(100 * lowest, 1),
            "floor": 100 * scenario.type_named[vehicle.type].soc_min,
            "target": 100 * vehicle.soc_end,
            "short": vehicle.name in short,
            "moves": [],
            "sessions": [],
        }
    for move, level in zip(result.plan.moves, result.audit.level_after_kwh.tolist(), strict=True):
        size = scenario.type_named[scenario.vehicle_named[move.vehicle].type].battery_kwh
        times = round(float(move.depart), 2), round(float(move.arrive), 2)
        row = [*times, move.trip, move.origin, move.destination, round(100 * level / size, 1)]
        fleet[move.vehicle]["moves"].append(row)
    sessions = session_columns(charging, split_idle=True)
    numbers = [_rounded(sessions[name], 2) for name in ("start", "end", "battery_kwh", "peak_kw")]
    places = sessions["charger"], sessions["plug"]
    for name, *row in zip(sessions["vehicle"], *numbers, *places, _ramps(charging), strict=True):
        fleet[name]["sessions"].append(row)
    return list(fleet.values())


def _ramps(charging: Columns) -> list[list[float]]:
    """Per session, the corners of its SoC as minute, percent, minute, percent and so on."""
    first = session_starts(charging, split_idle=True)
    if not len(first):
        return []
    hours = (np.array(charging["end"]) - charging["start"]).clip(1e-9) / 60
    corner = np.append(np.abs(np.diff(charging["battery_kwh"] / hours)) > _SAME_KW, True)
    corner[first - 1] = True  # a session's last row
    rows = np.flatnonzero(corner)
    minutes, socs = np.array(charging["end"])[rows], np.array(charging["soc_end"])[rows]
    points = np.stack([minutes.round(2), (100 * socs).round(1)], 1).ravel().tolist()
    cuts = [*(2 * np.searchsorted(rows, first)).tolist(), len(points)]
    return [points[cuts[at] : cuts[at + 1]] for at in range(len(first))]


def _rows_by(names: list[str]) -> dict[str, list[int]]:
    rows: dict[str, list[int]] = defaultdict(list)
    for index, name in enumerate(names):
        rows[name].append(index)
    return rows


def _rounded(values: ArrayLike, decimals: int) -> list[float]:
    return np.asarray(values, float).round(decimals).tolist()


def _series(values: ArrayLike, decimals: int) -> float | list[float]:
    """One number where it never changes, else one per step."""
    rounded = _rounded(np.ravel(values), decimals)
    return rounded[0] if len(set(rounded)) == 1 else rounded
