"""Which physical plug each charging row uses."""

from collections import defaultdict

import numpy as np

from jaxsched.model.clock import TIME_TOLERANCE_MIN
from jaxsched.model.plan import Plan
from jaxsched.model.scenario import Scenario

_NONE = -1


def assign_plugs(scenario: Scenario, plan: Plan) -> np.ndarray:
    """A plug number, from 1 within its charger, for each of `plan.charges`.

    A vehicle keeps its plug through a session, and through a pause in a stay unless another
    vehicle needs it. The numbers exceed a charger's count only where the plan itself does.
    """
    clock, rows = scenario.clock, plan.charges
    vehicle_at = {each.name: at for at, each in enumerate(scenario.vehicles)}
    charger_at = {each.name: at for at, each in enumerate(scenario.chargers)}
    vehicle = np.array([vehicle_at[row.vehicle] for row in rows], int)
    charger = np.array([charger_at[row.charger] for row in rows], int)
    start = np.array([row.start for row in rows], float) + TIME_TOLERANCE_MIN
    order = np.lexsort((start, vehicle, charger))
    vehicle, charger, start = vehicle[order], charger[order], start[order]
    step = start // clock.step_min

    # A session is one vehicle on one charger through consecutive steps.
    changes = (np.diff(vehicle, prepend=_NONE) != 0) | (np.diff(charger, prepend=_NONE) != 0)
    begins = changes | (np.diff(step, prepend=0) > 1)
    first = np.flatnonzero(begins)
    last = np.append(first, len(rows))[1:] - 1
    departures: dict[int, list[float]] = defaultdict(list)
    for move in plan.moves:
        departures[vehicle_at[move.vehicle]].append(move.depart)
    resumes = ~changes[first]  # whether a session continues the stay of the one before it
    for session in np.flatnonzero(resumes).tolist():
        row = first[session]
        since, until = float(start[row - 1]), float(start[row])
        resumes[session] = not any(since < at <= until for at in departures[vehicle[row]])

    seats = np.zeros(len(first), int)
    for at in set(charger[first].tolist()):
        own = charger[first] == at
        count = scenario.chargers[at].count
        seats[own] = _seat(step[first[own]], step[last[own]], resumes[own], count)
    plugs = np.zeros(len(rows), int)
    plugs[order] = seats[np.cumsum(begins) - 1] + 1
    return plugs


def _seat(first: np.ndarray, last: np.ndarray, resumes: np.ndarray, count: int | None) -> list[int]:
    """Seat one charger's sessions in order of their start, which wastes no plug."""
    resumed_at = np.append(np.where(resumes, first, np.inf)[1:], np.inf)
    seats = [_NONE] * len(first)
    holder: list[int] = []  # the last session on each plug
    busy_until, wanted_at = np.zeros(len(first)), np.zeros(len(first))  # by plug
    for session in np.lexsort((~resumes, first)).tolist():
        plug = seats[session - 1]
        if not resumes[session] or holder[plug] != session - 1:
            # Of the free plugs, take the one that a paused vehicle wants back last, if at all.
            opened = len(holder)
            merit = np.where(busy_until[:opened] < first[session], wanted_at[:opened], -np.inf)
            best = merit.max(initial=-np.inf)
            if best == -np.inf or (best < np.inf and (count is None or opened < count)):
                plug = opened
                holder.append(session)
            else:
                plug = int(merit.argmax())
        seats[session], holder[plug] = plug, session
        busy_until[plug], wanted_at[plug] = last[session], resumed_at[session]
    return seats
