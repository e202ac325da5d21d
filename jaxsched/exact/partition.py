"""Set partitioning over blocks: each job in exactly one, within each group's vehicles."""

from collections.abc import Sequence
from threading import Event
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxsched.exact.highs import Program

_DUAL_SIMPLEX, _PRIMAL_SIMPLEX = 1, 4  # after a change of bounds, and after new columns


class Column(NamedTuple):
    group: int
    jobs: Sequence[int]
    cost: float


class Fractions(NamedTuple):
    objective: float
    share: np.ndarray  # [columns]
    uncovered: float
    duals: np.ndarray  # jobs, then groups, then the fleet


class Partition:
    """The linear relaxation, which grows by columns. A job may go unrun at `unrun_cost`."""

    def __init__(self, jobs: int, sizes: np.ndarray, unrun_cost: float) -> None:
        self.jobs, self.sizes, self.unrun_cost = jobs, sizes, unrun_cost
        self.cost = np.zeros(0)
        self.matrix = sparse.csc_array((jobs + len(sizes) + 1, 0))
        program = Program()
        rows = self._rows(program)
        program.add(rows[:jobs], program.variables(jobs, cost=unrun_cost))
        program.add(rows[-1], program.variables(1), -1.0)  # counts the vehicles
        program.add(rows[-1], program.variables(1, cost=unrun_cost))
        self._first = program.columns
        self._solver = program.solver(presolve="off", simplex_strategy=_PRIMAL_SIMPLEX)

    def add(self, columns: Sequence[Column]) -> None:
        if not columns:
            return
        fleet = self.matrix.shape[0] - 1
        rows = [(*column.jobs, self.jobs + column.group, fleet) for column in columns]
        starts = np.cumsum([0, *map(len, rows)])
        entries = np.ones(starts[-1]), np.concatenate(rows), starts
        block = sparse.csc_array(entries, shape=(fleet + 1, len(columns)))
        cost = np.array([column.cost for column in columns])
        self._solver.set_options(simplex_strategy=_PRIMAL_SIMPLEX)
        self._solver.add_columns(block, cost, 0.0, np.inf)
        self.matrix = sparse.hstack([self.matrix, block], format="csc")
        self.cost = np.append(self.cost, cost)

    def at_least(self, vehicles: int) -> None:
        self._solver.set_bounds([self.jobs], vehicles, np.inf)

    def fix(self, columns: np.ndarray) -> None:
        """Take these columns whole, and bar those that share a job with them."""
        jobs = self.matrix[: self.jobs]
        clashing = np.flatnonzero(jobs.T @ jobs[:, columns].sum(axis=1))
        taken = np.isin(clashing, columns)
        self._solver.set_bounds(self._first + clashing, taken, taken)
        self._solver.set_options(simplex_strategy=_DUAL_SIMPLEX)

    def free(self) -> None:
        self._solver.set_bounds(self._first + np.arange(len(self.cost)), 0.0, np.inf)

    def relax(self, seconds: float) -> Fractions | None:
        found = self._solver.run(seconds)
        if found.values is None or found.duals is None:
            return None
        uncovered = float(found.values[: self.jobs].sum())
        return Fractions(found.objective, found.values[self._first :], uncovered, found.duals)

    def reduced_costs(self, duals: np.ndarray) -> np.ndarray:
        return self.cost - self.matrix.T @ duals

    def choose(
        self, columns: np.ndarray, start: np.ndarray, least: int, seconds: float, stop: Event
    ) -> np.ndarray | None:
        """The best whole solution among `columns` that a short branch and bound finds."""
        program = Program()
        rows = self._rows(program)
        taken = program.variables(len(columns), 0, 1, self.cost[columns], integer=True)
        entries = self.matrix[:, columns].tocoo()
        program.add(rows[entries.row], taken[entries.col], entries.data)
        program.add(rows[: self.jobs], program.variables(self.jobs, cost=self.unrun_cost))
        program.add(rows[-1], program.variables(1, least), -1.0)
        known = taken, np.isin(columns, start)
        found = program.solve(seconds, stop, known, mip_rel_gap=0.0, mip_max_nodes=50)
        return None if found.values is None else columns[found.values[taken] > 0.5]

    def _rows(self, program: Program) -> np.ndarray:
        lower = np.concatenate([np.ones(self.jobs), np.full(len(self.sizes), -np.inf), [0]])
        upper = np.concatenate([np.ones(self.jobs), self.sizes, [0]])
        return program.constraints(len(lower), lower, upper)
