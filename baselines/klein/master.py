"""The master problem: one schedule per van, within the plugs of each period (IP 1)."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse

from baselines.klein.pricing import Pricer, Rules
from baselines.klein.problem import Problem, Schedule
from jaxsched.exact.highs import Program
from jaxsched.search.budget import Budget

ZERO = 1e-6
FREE = Rules()
SMOOTHING = 0.8  # the weight of the best rents so far
PATIENCE = 40  # sweeps before column generation counts as tailing off
COARSEST_GAP = 0.01


class Column(NamedTuple):
    van: int
    schedule: Schedule
    held: frozenset[tuple[int, int]]  # period, charger


@dataclass(frozen=True)
class Branch:
    """What a node of the tree, or of a dive, has decided."""

    rules: Mapping[int, Rules] = field(default_factory=dict)  # by van
    fixed: Mapping[int, int] = field(default_factory=dict)  # column by van


class Relaxation(NamedTuple):
    objective: float  # with the penalties for plugs that do not exist
    weights: np.ndarray  # [columns]
    overbooked: bool
    van_duals: np.ndarray  # [vans]
    rents: np.ndarray  # [periods, chargers]


class Master:
    """The restricted LP and its column generation. Missing plugs can be had for a penalty."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.pricings = problem, 0
        self.pricers = [Pricer(van) for van in problem.vans]
        self.columns: list[Column] = []
        self.shape = problem.scenario.clock.steps, len(problem.plugs)
        self.centre = np.zeros(self.shape)  # the rents of the last good bound
        self._known: set[tuple[int, frozenset[tuple[int, int]], float]] = set()
        # A low penalty keeps the first rents sensible. It grows until the plugs suffice.
        self._penalty = max((van.dearest() - van.fixed_cost for van in problem.vans), default=0.0)
        self._penalty = self._first_penalty = max(self._penalty / 10, ZERO)
        program = Program()
        program.constraints(len(problem.vans), lower=1.0, upper=1.0)
        self._plug_rows = program.constraints(self.shape, upper=problem.plugs)
        self._extra = program.variables(self.shape, cost=self._penalty)
        program.add(self._plug_rows, self._extra, -1.0)
        self._rows, self._lp = program.rows, program.solver(presolve="off", solver="simplex")

    def price(self, van: int, rents: np.ndarray, rules: Rules) -> tuple[float, Schedule] | None:
        self.pricings += 1
        return self.pricers[van].cheapest(rents, rules)

    def add(self, van: int, schedule: Schedule) -> bool:
        """Add a column unless it is there already."""
        held = frozenset((period, charger) for period, charger, _ in schedule.charges)
        if (key := (van, held, round(schedule.cost, 9))) in self._known:
            return False
        self._known.add(key)
        self.columns.append(Column(van, schedule, held))
        rows = [van, *(self._plug_rows[slot] for slot in held)]
        entries = np.ones(len(rows)), (rows, [0] * len(rows))
        self._lp.add_columns(sparse.csc_array(entries, (self._rows, 1)), schedule.cost, 0, math.inf)
        return True

    def restrict(self, branch: Branch) -> bool:
        """Switch off the columns that a branch forbids. False if some van is left no schedule."""
        allowed = [
            branch.fixed.get(van, index) == index and branch.rules.get(van, FREE).allow(held)
            for index, (van, _, held) in enumerate(self.columns)
        ]
        indices = self._extra.size + np.arange(len(allowed))
        self._lp.set_bounds(indices, 0.0, np.where(allowed, math.inf, 0.0))
        served = {column.van for column, ok in zip(self.columns, allowed, strict=True) if ok}
        for van in sorted(set(range(len(self.pricers))) - served):
            if not (found := self.price(van, self.centre, branch.rules.get(van, FREE))):
                return False
            self.add(van, found[1])
        return True

    def relax(self) -> Relaxation:
        """Solve the LP over the columns so far."""
        solution, vans = self._lp.run(), len(self.pricers)
        if solution.values is None or solution.duals is None:
            raise RuntimeError(f"HiGHS ended the master problem as {solution.status}")
        extra, weights = np.split(solution.values, [self._extra.size])
        rents = (-solution.duals[vans:]).clip(0).reshape(self.shape)
        overbooked = bool(extra.sum() > ZERO)
        return Relaxation(solution.objective, weights, overbooked, solution.duals[:vans], rents)

    def generate(
        self, branch: Branch, cutoff: float, budget: Budget, patience: int = PATIENCE
    ) -> tuple[float, Relaxation | None]:
        """A proved bound for a branch, and its LP solution unless cut off or out of time.

        Vans are priced between the LP's rents and those of the best bound so far (Wentges's
        smoothing). After `patience` sweeps, an LP well within the target gap counts as solved.
        """
        if not self.restrict(branch):
            return math.inf, None
        self._set_penalty(self._first_penalty)
        centre, bound, smoothing, lp = self.centre, -math.inf, 1.0, self.relax()
        for sweeps in itertools.count(1):
            rents = smoothing * centre + (1 - smoothing) * lp.rents
            added, proved = self._sweep(branch, lp, rents, budget)
            if proved > bound:
                bound, centre = proved, rents
            if bound >= cutoff or budget.spent:
                break
            lp = self.relax()
            slack = min(budget.gap, COARSEST_GAP) / 4 * abs(bound) * (sweeps >= patience)
            if not (added or smoothing) or lp.objective - bound <= slack + ZERO / 10:
                if not lp.overbooked:
                    self.centre = centre
                    return bound, lp
                self._set_penalty(self._penalty * 10)
                lp = self.relax()
            # A sweep that helps the LP with nothing is repeated ever closer to the LP's own rents.
            smoothing = SMOOTHING if added else max(0.0, 2 * min(smoothing, SMOOTHING) - 1)
        return bound, None

    def _set_penalty(self, penalty: float) -> None:
        self._penalty = penalty
        self._lp.set_costs(self._extra, penalty)

    def _sweep(
        self, branch: Branch, lp: Relaxation, rents: np.ndarray, budget: Budget
    ) -> tuple[int, float]:
        """Price every van. Returns how many columns improve the LP, and the Lagrangian bound."""
        added, bound = 0, -float((rents * self.problem.plugs).sum())
        for van in range(len(self.pricers)):
            if budget.spent:
                return added, -math.inf
            if van in branch.fixed:
                bound += _with_rents(self.columns[branch.fixed[van]].schedule, rents)
            elif found := self.price(van, rents, branch.rules.get(van, FREE)):
                bound += found[0]
                improves = _with_rents(found[1], lp.rents) < lp.van_duals[van] - ZERO / 10
                added += self.add(van, found[1]) and improves
        return added, bound


def _with_rents(schedule: Schedule, rents: np.ndarray) -> float:
    return schedule.cost + sum(rents[period, charger] for period, charger, _ in schedule.charges)
