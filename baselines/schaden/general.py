"""EVS-SOC-GLIN (section 4.2): a MILP for curves of any shape, by convex combinations."""

import numpy as np

from baselines.indexed.gains import Table
from baselines.indexed.run import Run
from baselines.indexed.timeline import Schedule
from baselines.outcome import Outcome
from baselines.schaden.park import Park, Pieces, lp_solver
from jaxsched.model.scenario import Scenario
from jaxsched.search.budget import Budget

_VIOLATED_KWH = 1e-5


def glin(
    scenario: Scenario, budget: Budget, *, pieces: Pieces = None, repair: bool = True
) -> Outcome:
    """With all linking constraints (17 to 19), started from the relaxation without them."""
    return _solve(scenario, budget, pieces, repair, separate=False)


def glin_cuts(
    scenario: Scenario, budget: Budget, *, pieces: Pieces = None, repair: bool = True
) -> Outcome:
    """With linking constraints only for the steps in which some solution exceeded E^max."""
    return _solve(scenario, budget, pieces, repair, separate=True)


def _solve(
    scenario: Scenario, budget: Budget, pieces: int | None, repair: bool, separate: bool
) -> Outcome:
    run, park = Run(scenario, budget, repair), Park(scenario, pieces, concave=False)
    linked, violated = np.zeros((2, len(park.timeline)), bool)
    run.figures["rounds"] = 0

    def decode(values: np.ndarray) -> Schedule:
        schedule = model.ledger.schedule(values)
        violated[:] |= _overshot(park, schedule)
        return schedule

    while True:
        model = _Model(park, linked)
        program, start = model.ledger.program, None
        if linked.any() and run.best is not None:
            start = run.complete(program, *model.encode(run.best), share=0.3).values
        # HiGHS takes no lazy constraints, so each round of separation is a new search.
        share = 0.5 if separate and linked.any() else 1.0
        solver = "choose" if linked.any() else lp_solver(program.rows)
        solution = run.search(program, decode, start, share, solver=solver)
        run.prove(solution, park.relaxation)
        run.figures["rounds"] += 1
        fresh = violated & ~linked
        if solution.status in ("infeasible", "failed") or run.incumbent.within(budget.gap):
            stopped = False
            break
        if solution.status == "optimal" and solution.values is not None:
            stopped = bool((_overshot(park, decode(solution.values)) & ~linked).any())
        else:
            stopped = True
        if not stopped or linked.all() or run.seconds() < 0.03 * run.elapsed():
            break
        linked = linked | fresh if separate else np.ones_like(linked)
    run.figures["linked_steps"] = int(linked.sum())
    return run.outcome(park.timeline, stopped)


def _overshot(park: Park, schedule: Schedule) -> np.ndarray:
    level, over = schedule.levels_kwh()[park.timeline.node], np.zeros(len(park.timeline), bool)
    for table, offers in park.tables:
        allowed = np.interp(level[offers], table.level_kwh, table.raised_kwh())
        over[offers] = schedule.gain_kwh[offers] > allowed + _VIOLATED_KWH
    return over


class _Model:
    """The paper's binaries β pick one segment of E^max. Within a concave run none is needed.

    So there is one binary for each border between runs, which says that the level is beyond it.
    A parked vehicle's level never falls, so neither do these: a branch settles many steps.
    """

    def __init__(self, park: Park, linked: np.ndarray) -> None:
        self.ledger = park.ledger()
        self._borders: list[tuple[np.ndarray, np.ndarray, float]] = []
        for table, offers in park.tables:
            self._add(table, offers, linked[offers])

    def _add(self, table: Table, offers: np.ndarray, linked: np.ndarray) -> None:
        ledger, program, levels = self.ledger, self.ledger.program, table.level_kwh
        node, most = ledger.timeline.node[offers], table.raised_kwh()
        # Only breakpoints around the levels that a step can have get a weight α.
        first = (np.searchsorted(levels, ledger.low_kwh[node], "right") - 1).clip(
            0, len(levels) - 2
        )
        last = np.searchsorted(levels, ledger.high_kwh[node]).clip(first + 1, len(levels) - 1)
        point = np.arange(len(levels))
        wanted = (first[:, None] <= point) & (point <= last[:, None])
        weight = np.full(wanted.shape, -1)
        weight[wanted] = program.variables(int(wanted.sum()), upper=1)
        at = program.require((ledger.level[node], -1), lower=0, upper=0)
        program.add(at[:, None], weight, levels)
        under = program.require((ledger.gain[offers], -1), lower=0)
        program.add(under[:, None], weight, most)
        program.add(program.constraints((len(offers), 1), 1, 1), weight)

        slope = np.diff(most) / np.diff(levels)
        for border in np.flatnonzero(np.diff(slope) > 1e-9) + 1:
            own = np.flatnonzero(linked & (first < border) & (border < last))
            beyond = program.variables(len(own), upper=1, integer=True)
            program.add(program.require((beyond, 1), upper=1)[:, None], weight[own, :border])
            program.add(program.require((beyond, -1), upper=0)[:, None], weight[own, border + 1 :])
            same = np.diff(ledger.timeline.vehicle[offers[own]]) == 0
            program.require((beyond[:-1][same], 1), (beyond[1:][same], -1), upper=0)
            self._borders.append((beyond, node[own], levels[border]))

    def encode(self, schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
        """The binaries, and their values at a schedule's levels."""
        level, none = schedule.levels_kwh(), np.zeros(0, int)
        columns = [beyond for beyond, _, _ in self._borders]
        values = [level[node] > border_kwh for _, node, border_kwh in self._borders]
        return np.concatenate([none, *columns]), np.concatenate([none, *values])
