"""Which physical plug each charging row uses."""

import math
from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass, field

from jaxsched.model.clock import TIME_TOLERANCE_MIN
from jaxsched.model.plan import Plan
from jaxsched.model.scenario import Scenario


@dataclass(eq=False)
class _Session:
    """One vehicle on one charger through consecutive steps."""

    first: int
    last: int
    rows: list[int] = field(default_factory=list)
    resumed_by: "_Session | None" = None  # the next session of the same stay
    plug: int | None = None


def assign_plugs(scenario: Scenario, plan: Plan) -> list[int]:
    """A plug number, from 1 within its charger, for each of `plan.charges`.

    A vehicle keeps its plug through a session, and through a pause in a stay unless another
    vehicle needs it. The numbers exceed a charger's count only where the plan itself does.
    """
    plugs = [0] * len(plan.charges)
    for name, sessions in _sessions(scenario, plan).items():
        _seat(sessions, scenario.charger_named[name].count)
        for session in sessions:
            for row in session.rows:
                plugs[row] = (session.plug or 0) + 1
    return plugs


def _sessions(scenario: Scenario, plan: Plan) -> dict[str, list[_Session]]:
    departures: dict[str, list[float]] = defaultdict(list)
    for move in sorted(plan.moves, key=lambda move: move.depart):
        departures[move.vehicle].append(move.depart - TIME_TOLERANCE_MIN)
    rows_of: dict[tuple[str, str], list[tuple[float, int]]] = defaultdict(list)
    for index, row in enumerate(plan.charges):
        rows_of[row.charger, row.vehicle].append((row.start, index))
    found: dict[str, list[_Session]] = defaultdict(list)
    step_of = scenario.clock.step_of
    for (charger, vehicle), rows in rows_of.items():
        session, before, left = None, 0.0, departures[vehicle]
        for start, index in sorted(rows):
            step = step_of(start)
            if session is None or step > session.last + 1:
                previous, session = session, _Session(step, step)
                found[charger].append(session)
                if previous and bisect_right(left, before) == bisect_right(left, start):
                    previous.resumed_by = session
            session.last, before = step, start
            session.rows.append(index)
    return found


def _seat(sessions: list[_Session], count: int | None) -> None:
    """Colour the sessions in order of their start, which never needs more plugs than overlap."""
    latest: list[_Session] = []  # the last session on each plug
    for session in sorted(sessions, key=lambda session: (session.first, session.plug is None)):
        if session.plug is None or latest[session.plug].resumed_by is not session:
            wanted_at = {
                plug: held.resumed_by.first if held.resumed_by else math.inf
                for plug, held in enumerate(latest)
                if held.last < session.first
            }
            plug = max(wanted_at, key=wanted_at.__getitem__, default=None)
            unused = count is None or len(latest) < count
            if plug is None or (unused and wanted_at[plug] < math.inf):
                plug = len(latest)
                latest.append(session)
            elif displaced := latest[plug].resumed_by:
                displaced.plug = None
            session.plug = plug
        latest[session.plug] = session
        if session.resumed_by:
            session.resumed_by.plug = session.plug
