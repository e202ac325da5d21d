"""The battery along a block: one link or one job, forwards or backwards, for whole batches.

A *job* is a trip, or trips tied together by `follows`, and a *node* is a job at one departure
time, or the start and end of a vehicle. A *link* joins two nodes by one of a few *routes*, which
may stop at chargers. Energy that a block lacks is lent to it and counted as *short*, so every block
has a value and a search can cross infeasible ground.

Every function runs on NumPy as well as on JAX, so that a small batch pays for no compilation.
The batch is the last axes; routes and labels come first.
"""

from typing import Any, NamedTuple

import jax
from jaxtyping import Float, Int

LATE_MIN = 1e-4  # a link may be this late
SHORT_KWH = 5e-4  # a block may be this short
TERMINAL, FIXED, FREE = 0, 1, 2  # what a node begins or ends with


class Route(NamedTuple):
    """A way between two places. Its last stop takes the spare time; others only get it there."""

    minutes: Any  # of driving; infinite if there is no such route
    cost: Any
    before_kwh: Any  # to the first stop
    between_kwh: Any  # from the first stop to the last
    after_kwh: Any  # from the last stop
    pace: Any  # minutes per kWh at the stops before the last
    lead_min: Any  # driving before the last stop
    station: Any  # the last stop; 0 for none


class Stations(NamedTuple):
    """The chargers of one place as one vehicle type sees them. Station 0 gives nothing."""

    top_kwh: Float[Any, " stations"]
    full_min: Float[Any, " stations"]  # from empty to the top
    minutes_at: Float[Any, "stations knots"]  # from empty to evenly spaced levels
    level_at: Float[Any, "stations knots"]  # from empty, after evenly spaced times
    # Minutes at full power on offer up to evenly spaced times; None if all are always on offer.
    offered: Float[Any, "stations times"] | None
    toll: Float[Any, " stations"]  # money per minute on offer, for dear energy
    end_min: Float[Any, ""]


class Network(NamedTuple):
    origin: Int[Any, " nodes"]  # a column of `routes`
    destination: Int[Any, " nodes"]  # a row of `routes`
    depart: Float[Any, " nodes"]
    arrive: Float[Any, " nodes"]
    begins: Int[Any, " nodes"]
    ends: Int[Any, " nodes"]
    cost: Float[Any, "types nodes"]  # infinite if the type may not run it
    kwh: Float[Any, "legs types nodes"]
    pause_min: Float[Any, "pauses types nodes"]  # charging time between two legs
    pause_station: Int[Any, "pauses types nodes"]
    routes: Route  # each field [types, rows, columns, routes]
    stations: Stations
    floor_kwh: Float[Any, " types"]
    top_kwh: Float[Any, " types"]
    layover_min: Float[Any, ""]
    # A link that no road makes in time is allowed at this cost and shortfall, so that a block
    # can be built whose only way back is a trip that it has yet to win.
    broken_cost: Float[Any, ""]
    broken_kwh: Float[Any, ""]


class Link(NamedTuple):
    """Routes between given nodes, with their time at the last stop."""

    route: Route
    cost: Any  # infinite if the route takes too long
    short_kwh: Any
    charge_min: Any


def namespace(array: Any) -> Any:
    return array.__array_namespace__()


def staged(values: Any) -> Any:
    """Have XLA store these arrays: a loop that is fused with a gather is not vectorised."""
    first = values
    while isinstance(first, tuple):
        first = first[0]
    return jax.lax.optimization_barrier(values) if isinstance(first, jax.Array) else values


def link(net: Network, kind: Any, source: Any, target: Any) -> Link:
    """Every route from `source` to `target`, along a new first axis."""
    xp = namespace(net.depart)
    _, rows, columns, count = net.routes.minutes.shape
    pair = (kind * rows + net.destination[source]) * columns + net.origin[target]
    choice = xp.arange(count).reshape((count,) + (1,) * pair.ndim)
    at = staged(pair * count + choice)
    route = staged(Route(*(field.reshape(-1)[at] for field in net.routes)))
    rest = xp.where(net.ends[source] * net.begins[target] >= FREE, net.layover_min, 0.0) - LATE_MIN
    gap = net.depart[target] - net.arrive[source]
    gap, rest = staged((gap, rest))
    late = gap - route.minutes < rest
    broken = late & (choice == 0) & (gap >= rest)
    charge_min = xp.maximum(gap - route.minutes, 0.0)
    cost = route.cost
    if net.stations.offered is not None:
        first = net.arrive[source] + route.lead_min
        charge_min = offered_min(net.stations, route.station, first, first + charge_min)
        paid_min = xp.minimum(charge_min, net.stations.full_min[route.station])
        cost = cost + net.stations.toll[route.station] * paid_min
    cost = xp.where(broken, net.broken_cost, xp.where(late, xp.inf, cost))
    return staged(Link(route, cost, xp.where(broken, net.broken_kwh, 0.0), charge_min))


def offered_min(stations: Stations, station: Any, start: Any, end: Any) -> Any:
    """The minutes at full power that a station offers between two times."""
    if stations.offered is None:
        return end - start
    first, last = (_read(stations.offered, station, t / stations.end_min) for t in (start, end))
    return last - first


def link_ahead(net: Network, kind: Any, way: Link, level: Any) -> tuple[Any, Any]:
    """The most charge at the end of a link, and the energy lent on the way."""
    xp, route, floor = namespace(net.depart), way.route, staged(net.floor_kwh[kind])
    first = xp.maximum(level - route.before_kwh, xp.minimum(floor, level))
    lacking = xp.where(route.between_kwh > 0, xp.maximum(floor + route.between_kwh - first, 0), 0)
    bought = xp.minimum(lacking, way.charge_min / route.pace)
    last = first - route.between_kwh + lacking
    left = charged(net.stations, route.station, last, way.charge_min - bought * route.pace)
    lent = first - (level - route.before_kwh) + lacking - bought
    return left - route.after_kwh, lent + way.short_kwh


def link_behind(net: Network, kind: Any, way: Link, need: Any) -> tuple[Any, Any]:
    """The least charge at the start of a link that ends with `need`, and the energy lent."""
    xp, route, floor = namespace(net.depart), way.route, staged(net.floor_kwh[kind])
    leave = xp.minimum(need + route.after_kwh, staged(net.top_kwh[kind]))
    last, unused_min = uncharged(net.stations, route.station, leave, way.charge_min, floor)
    first = xp.maximum(last + route.between_kwh - unused_min / route.pace, floor)
    return first + route.before_kwh, need + route.after_kwh - leave + way.short_kwh


def job_ahead(net: Network, kind: Any, node: Any, level: Any) -> tuple[Any, Any]:
    """The most charge after a job, and the energy lent to it."""
    xp, lent = namespace(net.depart), 0.0
    for leg in range(net.kwh.shape[0]):
        if leg:
            pause = leg - 1, kind, node
            level = charged(net.stations, net.pause_station[pause], level, net.pause_min[pause])
        after = level - staged(net.kwh[leg, kind, node])
        level = xp.maximum(after, staged(net.floor_kwh[kind]))
        lent = lent + level - after
    return level, lent


def job_behind(net: Network, kind: Any, node: Any, need: Any) -> tuple[Any, Any]:
    """The least charge before a job that ends with `need`, and the energy lent to it."""
    xp, lent = namespace(net.depart), 0.0
    for leg in reversed(range(net.kwh.shape[0])):
        before = need + staged(net.kwh[leg, kind, node])
        need = xp.minimum(before, staged(net.top_kwh[kind]))
        lent = lent + before - need
        if leg:
            pause = leg - 1, kind, node
            station, minutes = net.pause_station[pause], net.pause_min[pause]
            need, _ = uncharged(net.stations, station, need, minutes, net.floor_kwh[kind])
    return need, lent


def charged(stations: Stations, station: Any, level: Any, minutes: Any) -> Any:
    """The level after charging at full power."""
    xp = namespace(stations.top_kwh)
    reached = _level_at(stations, station, _minutes_at(stations, station, level) + minutes)
    return xp.where((station > 0) & (minutes > 0), xp.maximum(level, reached), level)


def uncharged(
    stations: Stations, station: Any, need: Any, minutes: Any, floor: Any
) -> tuple[Any, Any]:
    """The least level, not under `floor`, from which to charge to `need`; the minutes unused."""
    xp = namespace(stations.top_kwh)
    helps = (station > 0) & (need <= staged(stations.top_kwh[station]) + SHORT_KWH)
    start_min = _minutes_at(stations, station, need) - minutes
    unused = xp.maximum(_minutes_at(stations, station, floor) - start_min, 0.0)
    level = xp.clip(_level_at(stations, station, start_min), floor, need)
    return xp.where(helps, level, need), xp.where(helps, unused, 0.0)


def _minutes_at(stations: Stations, station: Any, level: Any) -> Any:
    share = level / staged(stations.top_kwh[station])
    if stations.minutes_at.shape[1] == 2:  # every curve is flat
        return share * staged(stations.full_min[station])
    return _read(stations.minutes_at, station, share)


def _level_at(stations: Stations, station: Any, minutes: Any) -> Any:
    share = minutes / staged(stations.full_min[station])
    if stations.level_at.shape[1] == 2:
        return namespace(stations.top_kwh).minimum(share, 1.0) * staged(stations.top_kwh[station])
    return _read(stations.level_at, station, share)


def _read(table: Any, row: Any, share: Any) -> Any:
    """Interpolate rows of a table whose knots are evenly spread over 0..1."""
    xp, cells = namespace(table), table.shape[1] - 1
    position = xp.clip(share, 0.0, 1.0) * cells
    cell = xp.minimum(position.astype(xp.int32), cells - 1)
    flat, at = table.reshape(-1), row * (cells + 1) + cell
    at, part = staged((at, position - cell))
    low, high = staged((flat[at], flat[at + 1]))
    return low + (high - low) * part
