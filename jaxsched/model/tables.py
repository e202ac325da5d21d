"""A plan as tables: plain columns for the writers, pandas frames for users."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsched.model.audit import Audit
from jaxsched.model.plan import Charge, Move, Plan
from jaxsched.model.plugs import assign_plugs
from jaxsched.model.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd

Columns = dict[str, list[Any]]
TIME_COLUMNS = ("start", "end", "depart", "arrive")  # minutes since the horizon's start


def charging_columns(scenario: Scenario, plan: Plan, audit: Audit) -> Columns:
    """The rows of charging.csv, by vehicle and time. `setpoint_kw` is grid-side."""
    rows = plan.charges
    start, end, kwh = (np.array([row[at] for row in rows], float) for at in (2, 3, 4))
    level, hours = audit.level_before_kwh, (end - start) / 60
    battery_kw = np.divide(kwh, hours, out=np.zeros(len(rows)), where=hours > 0)
    efficiency, size = np.ones(len(rows)), np.ones(len(rows))
    type_of = {vehicle.name: vehicle.type for vehicle in scenario.vehicles}
    groups: dict[tuple[str, str], list[int]] = defaultdict(list)
    for index, row in enumerate(rows):
        groups[type_of[row.vehicle], row.charger].append(index)
    for (kind, charger), own in groups.items():
        efficiency[own] = scenario.charger_named[charger].efficiency
        size[own] = scenario.type_named[kind].battery_kwh
        if scenario.rules.power == "average":
            curve = scenario.power_curve(kind, charger)
            battery_kw[own] = curve.setpoint_kw(level[own], hours[own], kwh[own])
    order = _order(scenario, rows, start, end)
    numbers = {
        "start": start,
        "end": end,
        "battery_kwh": kwh,
        "grid_kwh": kwh / efficiency,
        "setpoint_kw": np.where(hours > 0, battery_kw, 0.0).clip(0) / efficiency,
        "soc_start": level / size,
        "soc_end": (level + kwh) / size,
        "plug": assign_plugs(scenario, plan),
    }
    return {
        "vehicle": [rows[index].vehicle for index in order],
        "charger": [rows[index].charger for index in order],
    } | {name: values[order].tolist() for name, values in numbers.items()}


def moves_columns(scenario: Scenario, plan: Plan) -> Columns:
    """The rows of moves.csv, by vehicle and time. `trip` is None for a deadhead."""
    depart, arrive = (np.array([move[at] for move in plan.moves], float) for at in (4, 5))
    moves = [plan.moves[index] for index in _order(scenario, plan.moves, depart, arrive)]
    names = ("vehicle", "trip", "from", "to", "depart", "arrive")
    return {name: [move[at] for move in moves] for at, name in enumerate(names)}


def load_columns(scenario: Scenario, audit: Audit) -> Columns:
    """One row per meter and step. `limit_kw` is None where the meter has no limit."""
    clock = scenario.clock
    edges = np.arange(clock.steps + 1) * clock.step_min
    names = ("meter", "start", "end", "base_load_kw", "fleet_kw", "total_kw", "limit_kw")
    columns: Columns = {name: [] for name in (*names, "energy_price", "energy_cost")}
    for meter in scenario.meters:
        tariff, fleet_kw = scenario.tariffs[meter.name], audit.fleet_kw[meter.name]
        parts = (
            meter.name,
            edges[:-1],
            edges[1:],
            tariff.base_kw,
            fleet_kw,
            tariff.base_kw + fleet_kw,
            meter.limit_kw,
            tariff.buy,
            tariff.energy_costs(fleet_kw),
        )
        for column, part in zip(columns.values(), parts, strict=True):
            column += np.broadcast_to(np.array(part, object), clock.steps).tolist()
    return columns


def charging_frame(scenario: Scenario, plan: Plan, audit: Audit) -> "pd.DataFrame":
    return _frame(scenario, charging_columns(scenario, plan, audit))


def moves_frame(scenario: Scenario, plan: Plan) -> "pd.DataFrame":
    return _frame(scenario, moves_columns(scenario, plan))


def load_frame(scenario: Scenario, audit: Audit) -> "pd.DataFrame":
    return _frame(scenario, load_columns(scenario, audit)).astype({"limit_kw": float})


def _order(
    scenario: Scenario, rows: Sequence[Move | Charge], start: np.ndarray, end: np.ndarray
) -> list[int]:
    """A stable order, since moves that share their times are driven as given."""
    rank = {vehicle.name: at for at, vehicle in enumerate(scenario.vehicles)}
    return np.lexsort((end, start, np.array([rank[row.vehicle] for row in rows], int))).tolist()


def _frame(scenario: Scenario, columns: Columns) -> "pd.DataFrame":
    import pandas as pd

    frame = pd.DataFrame(columns)
    for name in columns.keys() & TIME_COLUMNS:
        elapsed = pd.to_timedelta(np.round(np.array(columns[name]) * 6e7).astype("int64"), "us")
        frame[name] = (pd.Timestamp(scenario.clock.start) + elapsed).tz_convert(scenario.clock.zone)
    return frame
