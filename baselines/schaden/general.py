"""EVS-SOC-GLIN (section 4.2): a MILP for curves of any shape, by convex combinations."""

import numpy as np

from baselines.indexed.gains import Table
from baselines.indexed.run import Run
from baselines.indexed.timeline import Schedule
from baselines.outcome import Outcome
from baselines.schaden.park import Park, Pieces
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
            start = run.complete(program, *model.encode(run.best), share=0.3)
        # HiGHS takes no lazy constraints, so each round of separation is a new search.
        share = 0.5 if separate and linked.any() else 1.0
        solution = run.search(program, decode, start, share)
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
    """The paper's β picks a segment. Here it picks a concave run of segments, which is enough."""

    def __init__(self, park: Park, linked: np.ndarray) -> None:
        self.ledger = park.ledger()
        self._choices: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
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
        weight = self._variables((first[:, None] <= point) & (point <= last[:, None]))
        at = program.require((ledger.level[node], -1), lower=0, upper=0)
        program.add(at[:, None], weight, levels)
        under = program.require((ledger.gain[offers], -1), lower=0)
        program.add(under[:, None], weight, most)
        program.add(program.constraints((len(offers), 1), 1, 1), weight)

        slope = np.diff(most) / np.diff(levels)
        ends = np.concatenate([[0], np.flatnonzero(np.diff(slope) > 1e-9) + 1, [len(slope)]])
        possible = (ends[:-1] < last[:, None]) & (ends[1:] > first[:, None])
        linked = linked & (possible.sum(axis=1) > 1)
        weight, choice = weight[linked], self._variables(possible[linked], integer=True)
        program.add(program.constraints((len(choice), 1), 1, 1), choice)
        # Weight before a run's first point, or after its last, needs a run on that side. This
        # form of the links has the same integer solutions as the paper's and a tighter LP.
        for index, end in enumerate(ends[1:-1]):
            both = (choice[:, index] >= 0) & (choice[:, index + 1] >= 0)
            sides = (
                (weight[both, :end], choice[both, : index + 1]),
                (weight[both, end + 1 :], choice[both, index + 1 :]),
            )
            for weights, choices in sides:
                rows = program.constraints((int(both.sum()), 1), upper=0)
                program.add(rows, weights)
                program.add(rows, choices, -1)
        self._choices.append((choice, node[linked], levels[ends[1:-1]]))

    def _variables(self, wanted: np.ndarray, integer: bool = False) -> np.ndarray:
        index = np.full(wanted.shape, -1)
        index[wanted] = self.ledger.program.variables(int(wanted.sum()), upper=1, integer=integer)
        return index

    def encode(self, schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
        """The binaries, and their values at a schedule's levels."""
        level, columns, values = schedule.levels_kwh(), [], []
        for choice, node, borders in self._choices:
            exists = choice >= 0
            first = exists.argmax(axis=1)
            run = np.searchsorted(borders, level[node]).clip(first, first + exists.sum(axis=1) - 1)
            columns.append(choice[exists])
            values.append((run[:, None] == np.arange(choice.shape[1]))[exists])
        return np.concatenate(columns), np.concatenate(values)
