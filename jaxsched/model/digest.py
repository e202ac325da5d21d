"""A plan condensed for people: one row per charging session, and one per vehicle."""

from collections.abc import Iterator

import numpy as np

from jaxsched.model.audit import SLACK_KWH, Audit
from jaxsched.model.clock import TIME_TOLERANCE_MIN
from jaxsched.model.plan import Plan
from jaxsched.model.scenario import Scenario
from jaxsched.model.tables import Columns


def session_starts(charging: Columns, split_idle: bool = False) -> np.ndarray:
    """The rows of the charging table that begin a run of back-to-back rows on one plug.

    With `split_idle`, a run also ends where the power stops or starts.
    """
    start, end = np.array(charging["start"]), np.array(charging["end"])
    keys = [np.array(charging[name], object) for name in ("vehicle", "charger", "plug")]
    if split_idle:
        keys.append(np.array(charging["battery_kwh"]) > SLACK_KWH)
    begins = np.ones(len(start), bool)
    begins[1:] = start[1:] > end[:-1] + TIME_TOLERANCE_MIN
    for key in keys:
        begins[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(begins)


def session_columns(charging: Columns, split_idle: bool = False) -> Columns:
    """The charging table with each session's rows merged into one."""
    first = session_starts(charging, split_idle)
    last = np.append(first, len(charging["start"]))[1:] - 1

    def at(name: str, rows: np.ndarray) -> list:
        return [charging[name][row] for row in rows.tolist()]

    return {
        **{name: at(name, first) for name in ("vehicle", "charger", "plug", "start")},
        "end": at("end", last),
        "battery_kwh": np.add.reduceat(charging["battery_kwh"], first).tolist(),
        "grid_kwh": np.add.reduceat(charging["grid_kwh"], first).tolist(),
        "peak_kw": np.maximum.reduceat(charging["setpoint_kw"], first).tolist(),
        "soc_start": at("soc_start", first),
        "soc_end": at("soc_end", last),
    }


def vehicle_columns(scenario: Scenario, plan: Plan, audit: Audit) -> Columns:
    """Each vehicle's work, its charging, and how close its battery comes to the rules."""
    names = ("vehicle", "type", "trips", "trip_km", "deadhead_km", "battery_kwh")
    names_soc = ("soc_start", "soc_lowest", "soc_min", "soc_end", "soc_end_needed")
    rows = list(_vehicle_rows(scenario, plan, audit))
    return {name: [row[at] for row in rows] for at, name in enumerate(names + names_soc)}


def _vehicle_rows(scenario: Scenario, plan: Plan, audit: Audit) -> Iterator[tuple]:
    gained = dict.fromkeys(scenario.vehicle_named, 0.0)
    for row in plan.charges:
        gained[row.vehicle] += row.battery_kwh
    moves_of: dict[str, list[int]] = {name: [] for name in gained}
    for index, move in enumerate(plan.moves):
        moves_of[move.vehicle].append(index)
    for vehicle in scenario.vehicles:
        kind, own = scenario.type_named[vehicle.type], moves_of[vehicle.name]
        moves = [plan.moves[index] for index in own]
        trips = [scenario.trip_named[move.trip] for move in moves if move.trip]
        ends = [(move.origin, move.destination) for move in moves if not move.trip]
        empty_km = sum(leg.km for leg in map(scenario.deadhead_between.get, ends) if leg)
        used = sum(map(kind.trip_kwh, trips)) + kind.deadhead_kwh(empty_km)
        socs = audit.level_after_kwh[own] / kind.battery_kwh
        yield (
            vehicle.name,
            vehicle.type,
            len(trips),
            sum(trip.km for trip in trips),
            empty_km,
            gained[vehicle.name],
            vehicle.soc_start,
            float(socs.min(initial=vehicle.soc_start)),
            kind.soc_min,
            vehicle.soc_start + (gained[vehicle.name] - used) / kind.battery_kwh,
            vehicle.soc_end,
        )
