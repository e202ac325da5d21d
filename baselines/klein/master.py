"""The master problem: one schedule per van, within the plugs of each period (IP 1)."""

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
VANS_PER_LP = 4  # partial pricing: the LP is solved again after this many new columns
SWEEPS_PER_BOUND = 4  # every so many sweeps keep their rents, which gives a bound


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
        self.rents = np.zeros(self.shape)
        self._known: set[tuple[int, frozenset[tuple[int, int]], float]] = set()
        self._priced: dict[int, tuple[Rules, np.ndarray, float]] = {}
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
        if found := self.pricers[van].cheapest(rents, rules):
            self._priced[van] = rules, rents, found[0]
        return found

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
            if not (found := self.price(van, self.rents, branch.rules.get(van, FREE))):
                return False
            self.add(van, found[1])
        return True

    def relax(self) -> Relaxation:
        """Solve the LP over the columns so far."""
        solution, vans = self._lp.run(), len(self.pricers)
        if solution.values is None or solution.duals is None:
            raise RuntimeError(f"HiGHS ended the master problem as {solution.status}")
        extra, weights = np.split(solution.values, [self._extra.size])
        self.rents = (-solution.duals[vans:]).clip(0).reshape(self.shape)
        overbooked = bool(extra.sum() > ZERO)
        return Relaxation(
            solution.objective, weights, overbooked, solution.duals[:vans], self.rents
        )

    def generate(
        self, branch: Branch, cutoff: float, budget: Budget
    ) -> tuple[float, Relaxation | None]:
        """A proved bound for a branch, and its LP optimum unless cut off or out of time."""
        if not self.restrict(branch):
            return math.inf, None
        self._set_penalty(self._first_penalty)
        bound, sweeps, lp = -math.inf, 0, self.relax()
        while not budget.spent:
            sweeps += 1
            added, proved = self._sweep(branch, lp, sweeps % SWEEPS_PER_BOUND != 0, budget)
            bound = max(bound, proved)
            if bound >= cutoff or (budget.spent and proved == -math.inf):
                break
            if not added:
                if not lp.overbooked:
                    return bound, lp
                self._set_penalty(self._penalty * 10)
            lp = self.relax()
        return bound, None

    def _set_penalty(self, penalty: float) -> None:
        self._penalty = penalty
        self._lp.set_costs(self._extra, penalty)

    def _sweep(
        self, branch: Branch, lp: Relaxation, partial: bool, budget: Budget
    ) -> tuple[int, float]:
        """Price every van. Returns the columns added and, if the rents stood still, a bound."""
        added, bound = 0, -float((lp.rents * self.problem.plugs).sum())
        waiting = 0
        for van in range(len(self.pricers)):
            if budget.spent:
                return added, -math.inf
            if van in branch.fixed:
                _, schedule, held = self.columns[branch.fixed[van]]
                bound += schedule.cost + sum(lp.rents[slot] for slot in held)
                continue
            if partial and waiting >= VANS_PER_LP:
                lp, waiting, bound = self.relax(), 0, -math.inf
            rules, enough = branch.rules.get(van, FREE), lp.van_duals[van] - ZERO / 10
            least = self._at_least(van, lp.rents, rules)
            if least < enough and (found := self.price(van, lp.rents, rules)):
                least = found[0]
                if least < enough and self.add(van, found[1]):
                    added, waiting = added + 1, waiting + 1
            bound += least
        return added, bound

    def _at_least(self, van: int, rents: np.ndarray, rules: Rules) -> float:
        """A bound from the van's last pricing: it can save no more than the rents have fallen."""
        if van not in self._priced or self._priced[van][0] != rules:
            return -math.inf
        _, earlier, least = self._priced[van]
        return least - float((earlier - rents).max(axis=1, initial=0.0).sum())
