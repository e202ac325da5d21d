"""An LP of where the vehicles of some blocks stop to charge: a bound, and detours worth making.

A vehicle may make a share of a detour, for that share of the time at the charger, and always
charges at its top power. Every plan with these blocks is a point of this LP that costs no more.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxsched.exact.highs import Program, Solution
from jaxsched.exact.supply import add_supply
from jaxsched.search.blocks.gaps import SLACK_MIN, Gaps, Visits
from jaxsched.search.blocks.problem import Problem
from jaxsched.search.budget import Budget

_SLACK_KWH = 2e-3  # above the audit's tolerance
_MOST_CELLS = 150_000  # steps in which some vehicle could use some charger
_ROUNDINGS = (0.01, 0.3, 0.6)  # shares of a detour from which it is made
_WORTH_KWH = 0.5  # a stop that gains less is none


class Stopovers(NamedTuple):
    """`bound` is on all costs but those of vehicles, trips and the direct ways between trips."""

    bound: float = -math.inf
    places: np.ndarray | None = None  # [gaps] where to charge, or -1


def stopovers(problem: Problem, gaps: Gaps | None, budget: Budget) -> Stopovers:
    if gaps is None or not problem.scenario.chargers:
        return Stopovers()
    if np.isinf(problem.roads.least_minutes[gaps.origin, gaps.destination]).any():
        return Stopovers()
    visits, clock = Visits.of(problem, gaps), problem.scenario.clock
    first, last = (
        (minute // clock.step_min).astype(int).clip(0, clock.steps - 1)
        for minute in (visits.start, visits.end)
    )
    count = last - first + 1
    if count.sum() > _MOST_CELLS:
        return Stopovers()
    visit = np.repeat(np.arange(len(count)), count)
    step = np.arange(len(visit)) - (count.cumsum() - count - first)[visit]
    return _Model(problem, gaps, visits, visit, step).solve(budget)


class _Model:
    """A cell is one step of one visit."""

    def __init__(
        self, problem: Problem, gaps: Gaps, visits: Visits, visit: np.ndarray, step: np.ndarray
    ) -> None:
        self.problem, self.gaps, self.visits = problem, gaps, visits
        self.visit, self.step, self.gap = visit, step, visits.gap[visit]
        self.program = program = Program()
        most_kwh = visits.top_kw[visit] * self._hours(visits.start[visit], visits.end[visit])
        self.gained = program.variables(len(visit), 0, most_kwh)
        self.away = (visits.detour_kwh > 1e-6) | (visits.detour_cost > 1e-6)
        self.made = np.full(len(self.away), -1)
        self.made[self.away] = program.variables(self.away.sum(), 0, 1)
        at = self.away[visit]
        program.require((self.gained[at], 1), (self.made[visit[at]], -most_kwh[at]), upper=0)
        self._chargers()
        self._detours(visits.detour_cost, 1.0)
        self._batteries()

    def solve(self, budget: Budget) -> Stopovers:
        solver, made = self.program.solver(), self.made[self.away]
        relaxed = solver.run(budget.seconds_left, budget.stop)
        if relaxed.status != "optimal" or relaxed.values is None:
            return Stopovers(relaxed.bound)
        best, shares = Solution("stopped"), relaxed.values[made]
        for whole in dict.fromkeys(tuple(shares > least) for least in _ROUNDINGS):
            solver.set_bounds(made, whole, whole)
            found = solver.run(budget.seconds_left, budget.stop)
            best = min(best, found, key=lambda solution: solution.objective)
        values = relaxed.values if best.values is None else best.values
        kwh = np.bincount(self.visit, values[self.gained], len(self.made))
        order = np.lexsort((kwh, self.away))  # the last of a gap's stands
        order = order[kwh[order] > _WORTH_KWH]
        places = np.full(len(self.gaps.vehicle), -1)
        places[self.visits.gap[order]] = self.visits.place[order]
        return Stopovers(relaxed.bound, places)

    def _hours(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """How much of each cell's step lies between two times."""
        step_min = self.problem.scenario.clock.step_min
        edge = self.step * step_min
        return (np.minimum(end, edge + step_min) - np.maximum(start, edge)).clip(SLACK_MIN) / 60

    def _chargers(self) -> None:
        program, scenario, gaps = self.program, self.problem.scenario, self.gaps
        supply, clock = add_supply(program, scenario), scenario.clock
        drawn = np.full((len(scenario.chargers), clock.steps), -1)
        for index, charger in enumerate(scenario.chargers):
            if (power := supply.charger_kw.get(charger.name)) is not None:
                drawn[index] = program.require((power, -clock.step_hours), lower=0, upper=0)
        program.add(drawn[self.visits.charger[self.visit], self.step], self.gained)
        # A vehicle that can reach several chargers shares its time among them.
        moments = self.gap * clock.steps + self.step
        _, first, moment, rivals = np.unique(moments, True, True, True)
        room = self._hours(gaps.start[self.gap] - SLACK_MIN, gaps.end[self.gap] + SLACK_MIN)[first]
        shared = np.full(len(rivals), -1)
        shared[rivals > 1] = program.constraints((rivals > 1).sum(), upper=room[rivals > 1])
        program.add(shared[moment], self.gained, 1 / self.visits.top_kw[self.visit])

    def _detours(self, amount: np.ndarray, cost: float) -> np.ndarray:
        """A variable for each gap that is no less than any detour made in it."""
        spent, away = self.program.variables(len(self.gaps.vehicle), cost=cost), self.away
        self.program.require(
            (spent[self.visits.gap[away]], 1), (self.made[away], -amount[away]), lower=0
        )
        return spent

    def _batteries(self) -> None:
        """Levels are at the gaps' ends. Driving about may take any energy, and so make room."""
        program, problem, gaps, visits = self.program, self.problem, self.gaps, self.visits
        opens, start_kwh = gaps.opens, problem.start_kwh[gaps.vehicle]
        direct_kwh = gaps.least(problem, gaps.origin, gaps.destination)[1]
        entry = np.where(opens, start_kwh, -np.roll(gaps.then_kwh, 1))  # beyond the level before
        change = entry - direct_kwh
        floor = np.minimum(problem.net.floor_kwh[problem.kind[gaps.vehicle]], start_kwh)
        # A vehicle must get to its next trip or to a charger, be it the nearest.
        nearest = np.full(len(change), np.inf)
        np.minimum.at(nearest, visits.gap, visits.there_kwh)
        onward = floor + gaps.then_kwh + np.roll(np.minimum(direct_kwh, nearest), -1)
        final = np.maximum(floor, problem.end_kwh[gaps.vehicle])
        least = np.where(np.roll(opens, -1), final, onward) - _SLACK_KWH
        level = program.variables(len(change), least, self._most_kwh(change) + _SLACK_KWH)
        before, driven = np.where(opens, -1, np.roll(level, 1)), self._detours(visits.detour_kwh, 0)
        balance = program.require((level, 1), (before, -1), (driven, 1), lower=change, upper=change)
        program.add(balance[self.gap], self.gained, -1.0)
        at, spare = visits.gap[self.away], entry - floor + _SLACK_KWH
        program.require((before[at], 1), (self.made[self.away], -nearest[at]), lower=-spare[at])

    def _most_kwh(self, change: np.ndarray) -> np.ndarray:
        """The highest level at each gap's end, which without charging is `change` from the last."""
        problem, gaps, visits = self.problem, self.gaps, self.visits
        full = np.array([x.soc_max * x.battery_kwh for x in problem.scenario.vehicle_types])
        most = np.full(len(change), -np.inf)
        ceiling = full[problem.kind[gaps.vehicle[visits.gap]]]
        np.maximum.at(most, visits.gap, ceiling - visits.onward_kwh)
        for gap, first in enumerate(gaps.opens.tolist()):
            most[gap] = max(most[gap], change[gap] + (0.0 if first else most[gap - 1]))
        return most
