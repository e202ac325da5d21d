"""Between a Schedule, which solvers work on, and a Plan, which people run."""

from collections import defaultdict

import numpy as np

from jaxsched.model.clock import TIME_TOLERANCE_MIN
from jaxsched.model.network import Network
from jaxsched.model.plan import Charge, Plan
from jaxsched.model.schedule import (
    Schedule,
    idle,
    limited_hours,
    released,
    shortenable,
    within_curves,
)

_SLIVER_HOURS = 1.5 * TIME_TOLERANCE_MIN / 60  # a shorter row at a step's end counts to the next


def to_plan(network: Network, schedule: Schedule) -> Plan:
    scenario, schedule = network.scenario, released(network, schedule)
    moves = []
    for own, leaves, until in zip(
        network.moves, schedule.visit & network.leaves, network.until, strict=True
    ):
        for move, depart in zip(own, until[leaves].tolist(), strict=False):
            moves.append(move._replace(depart=depart, arrive=depart + move.arrive - move.depart))
    v, n, _ = rows = schedule.rows()
    start, end = _row_times(network, schedule)
    vehicles = [scenario.vehicles[index].name for index in network.vehicle[v].tolist()]
    chargers = [scenario.chargers[index].name for index in network.charger[rows].tolist()]
    charges = map(
        Charge, vehicles, chargers, start.tolist(), end.tolist(), schedule.kwh[v, n].tolist()
    )
    return Plan(tuple(moves), tuple(charges))


def _row_times(network: Network, schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
    """A short row starts with its node, unless a session goes on from its end."""
    rows, hours = schedule.rows(), limited_hours(network, schedule)
    late, early = shortenable(network, *rows[:2])
    leads, full = late & ~early, network.hours[rows]
    hours = np.maximum(hours, leads * np.minimum(full, _SLIVER_HOURS))
    start = network.start[rows] + leads * (full - hours) * 60
    return start, start + hours * 60


def from_plan(network: Network, plan: Plan) -> Schedule:
    """As much of a plan as fits the network, which may be of a slightly different scenario."""
    scenario, clock = network.scenario, network.scenario.clock
    leaving = {(move.vehicle, move.trip): move.depart for move in plan.moves if move.trip}
    departures = [
        [leaving.get((move.vehicle, move.trip), move.depart) for move in own]
        for own in network.moves
    ]
    schedule = idle(network, departures)
    chargers = {charger.name: index for index, charger in enumerate(scenario.chargers)}
    rows: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    for row in plan.charges:
        if row.charger in chargers and 0 <= row.start < clock.end_min:
            rows[row.vehicle].append((chargers[row.charger], *row[2:]))
    for v, index in enumerate(network.vehicle):
        charger, start, end, kwh = np.reshape(rows[scenario.vehicles[index].name], (-1, 4)).T
        path = np.flatnonzero(schedule.visit[v])
        node = path[
            np.searchsorted(network.until[v, path], (start + end) / 2).clip(0, len(path) - 1)
        ]
        fits = (network.charger[v, node] == charger[:, None]) & (
            network.start[v, node] < end[:, None]
        )
        found = fits.any(axis=1)
        schedule.plug[v, node[found]] = fits.argmax(axis=1)[found]
        np.add.at(schedule.kwh[v], node[found], kwh[found])
    return within_curves(network, one_session(network, schedule))


def one_session(network: Network, schedule: Schedule) -> Schedule:
    """Under one plug-in per stay, keep only each stay's unbroken session with the most energy."""
    v, n, option = rows = schedule.rows()
    if not network.site.one_plug or network.site.replugs or not len(v):
        return schedule
    stay = v * network.drop_kwh.shape[1] + network.stay[v, n]
    place = np.cumsum(schedule.visit, axis=1)[v, n]
    goes_on = (np.diff(stay) == 0) & (np.diff(option) == 0) & (np.diff(place) == 1)
    goes_on &= network.reaches[rows][:-1] & network.joins[rows][1:]
    session = np.cumsum(np.append(0, ~goes_on))
    stay_of = stay[np.append(True, ~goes_on)]
    order = np.lexsort((-np.bincount(session, schedule.kwh[v, n]), stay_of))
    lost = ~np.isin(session, order[np.diff(stay_of[order], prepend=-1) != 0])
    plug, kwh = schedule.plug.copy(), schedule.kwh.copy()
    plug[v[lost], n[lost]], kwh[v[lost], n[lost]] = -1, 0.0
    return Schedule(schedule.visit, plug, kwh)
