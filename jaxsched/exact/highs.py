"""A sparse model builder over HiGHS. Variables and rows are added as arrays."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from threading import Event
from typing import Any, Literal

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

_Status = highspy.HighsModelStatus
_STOPPED = (_Status.kTimeLimit, _Status.kInterrupt, _Status.kSolutionLimit, _Status.kIterationLimit)


@dataclass(frozen=True, eq=False)
class Solution:
    status: Literal["optimal", "stopped", "infeasible", "failed"]
    values: np.ndarray | None = None  # a feasible point, if one was found
    objective: float = math.inf
    bound: float = -math.inf  # proved, also when stopped early
    duals: np.ndarray | None = None  # per row, of an LP solved to optimality


class Program:
    """Minimise `offset` + cost · x subject to lower ≤ A x ≤ upper."""

    def __init__(self) -> None:
        self.offset = 0.0
        self.columns = 0
        self.rows = 0
        self._columns: list[np.ndarray] = []  # blocks of [lower, upper, cost, integer]
        self._rows: list[np.ndarray] = []  # blocks of [lower, upper]
        self._terms: list[tuple[np.ndarray, ...]] = []
        self._costs: list[tuple[np.ndarray, ...]] = []

    def variables(
        self,
        shape: int | tuple[int, ...],
        lower: ArrayLike = 0.0,
        upper: ArrayLike = math.inf,
        cost: ArrayLike = 0.0,
        integer: ArrayLike = False,
    ) -> np.ndarray:
        """Add variables and return their indices."""
        self._columns.append(_block(shape, lower, upper, cost, integer))
        first, self.columns = self.columns, self.columns + self._columns[-1].shape[1]
        return np.arange(first, self.columns).reshape(shape)

    def constraints(
        self,
        shape: int | tuple[int, ...],
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
    ) -> np.ndarray:
        """Add empty rows and return their indices, for `add` to fill."""
        self._rows.append(_block(shape, lower, upper))
        first, self.rows = self.rows, self.rows + self._rows[-1].shape[1]
        return np.arange(first, self.rows).reshape(shape)

    def add(self, rows: ArrayLike, columns: ArrayLike, coefficients: ArrayLike = 1.0) -> None:
        """Add broadcast terms to rows. Repeats sum; a negative index drops its term."""
        row, column, value = (x.ravel() for x in np.broadcast_arrays(rows, columns, coefficients))
        kept = (row >= 0) & (column >= 0) & (value != 0)
        self._terms.append((row[kept], column[kept], value[kept].astype(float)))

    def add_cost(self, columns: ArrayLike, cost: ArrayLike) -> None:
        column, value = (x.ravel() for x in np.broadcast_arrays(columns, cost))
        self._costs.append((column[column >= 0], value[column >= 0]))

    def require(
        self,
        *terms: tuple[ArrayLike, ArrayLike],
        lower: ArrayLike = -math.inf,
        upper: ArrayLike = math.inf,
    ) -> np.ndarray:
        """Add rows lower ≤ Σ coefficient × variable ≤ upper, from (variables, coefficients)."""
        shape = np.broadcast_shapes(*(np.shape(x) for term in terms for x in term))
        rows = self.constraints(shape, lower, upper)
        for columns, coefficients in terms:
            self.add(rows, columns, coefficients)
        return rows

    def solver(self, relax: bool = False, **options: Any) -> "Solver":
        """Load the program into HiGHS, with `relax` as an LP. Options go by HiGHS's names."""
        lower, upper, cost, integer = np.hstack([np.zeros((4, 0)), *self._columns])
        for column, value in self._costs:
            cost += np.bincount(column.astype(int), value, self.columns)
        empty = (np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        row, column, value = map(np.concatenate, zip(empty, *self._terms, strict=True))
        matrix = sparse.csc_array((value, (row, column)), shape=(self.rows, self.columns))
        row_lower, row_upper = np.hstack([np.zeros((2, 0)), *self._rows])
        kinds = (integer * (not relax)).astype(np.int32)
        return Solver(
            matrix, cost, self.offset, (lower, upper, row_lower, row_upper), kinds, options
        )

    def solve(
        self,
        seconds: float = math.inf,
        stop: Event | None = None,
        start: tuple[ArrayLike, ArrayLike] | None = None,
        relax: bool = False,
        **options: Any,
    ) -> Solution:
        return self.solver(relax, **options).run(seconds, stop, start)


class Solver:
    """A loaded program, which can be changed and solved again from its last basis."""

    def __init__(
        self,
        matrix: sparse.csc_array,
        cost: np.ndarray,
        offset: float,
        bounds: tuple[np.ndarray, ...],
        integer: np.ndarray,
        options: dict[str, Any],
    ) -> None:
        self.cost = cost
        self._offset = offset
        self._mixed = bool(integer.any())
        self._empty_feasible = bool((bounds[2] <= 1e-9).all() and (bounds[3] >= -1e-9).all())
        self._highs = highspy.Highs()
        self.set_options(output_flag=False, **options)
        rows, columns = matrix.shape
        by_column, minimise = 1, 1
        indices = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32)
        header = columns, rows, matrix.nnz, by_column, minimise, offset
        _checked(self._highs.passModel(*header, cost, *bounds, *indices, matrix.data, integer))

    def set_options(self, **options: Any) -> None:
        for name, value in options.items():
            _checked(self._highs.setOptionValue(name, value), f"option {name}={value!r}")

    def set_bounds(self, columns: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        index, low, high = _block(np.shape(columns), columns, lower, upper)
        _checked(self._highs.changeColsBounds(len(index), index.astype(np.int32), low, high))

    def set_costs(self, columns: ArrayLike, cost: ArrayLike) -> None:
        index, value = _block(np.shape(columns), columns, cost)
        _checked(self._highs.changeColsCost(len(index), index.astype(np.int32), value))

    def add_rows(self, matrix: sparse.sparray, lower: ArrayLike, upper: ArrayLike) -> None:
        rows = sparse.csr_array(matrix)
        count = rows.shape[0]
        indices = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
        bounds = _block(count, lower, upper)
        _checked(self._highs.addRows(count, *bounds, rows.nnz, *indices, rows.data))

    def add_columns(
        self, matrix: sparse.sparray, cost: ArrayLike, lower: ArrayLike, upper: ArrayLike
    ) -> None:
        """Add continuous variables; `matrix` has the program's rows and one column for each."""
        columns = sparse.csc_array(matrix)
        count = columns.shape[1]
        indices = columns.indptr[:-1].astype(np.int32), columns.indices.astype(np.int32)
        data = _block(count, cost, lower, upper)
        _checked(self._highs.addCols(count, *data, columns.nnz, *indices, columns.data))

    def run(
        self,
        seconds: float = math.inf,
        stop: Event | None = None,
        start: tuple[ArrayLike, ArrayLike] | None = None,
        on_solution: Callable[[np.ndarray], None] | None = None,
    ) -> Solution:
        """Solve. `start` is (variables, values) of a MIP start, which HiGHS completes.

        `on_solution` gets the values of each improving solution of a MIP as it is found.
        """
        highs = self._highs
        if not highs.getNumCol():
            if not self._empty_feasible:
                return Solution("infeasible", bound=math.inf)
            duals = np.zeros(highs.getNumRow())
            return Solution("optimal", np.zeros(0), self._offset, self._offset, duals)
        if seconds <= 0:
            return Solution("stopped")
        # An LP's limit counts the time of all earlier runs too.
        self.set_options(time_limit=float(seconds + (0 if self._mixed else highs.getRunTime())))
        if start is not None and self._mixed:
            index, value = _block(np.shape(start[0]), *start)
            highs.setSolution(len(index), index.astype(np.int32), value)

        def interrupt(event: Any) -> None:
            if stop is not None and stop.is_set():
                event.interrupt()

        def improved(event: Any) -> None:
            if on_solution is not None:
                on_solution(np.array(event.data_out.mip_solution))

        # Simplex would call back on every iteration, which costs more than the iteration.
        hooks = []
        if stop is not None:
            hooks += [(highs.cbMipInterrupt, interrupt), (highs.cbIpmInterrupt, interrupt)]
        if on_solution is not None:
            hooks.append((highs.cbMipImprovingSolution, improved))
        for hook, callback in hooks:
            hook.subscribe(callback)
        highs.run()
        for hook, callback in hooks:
            hook.unsubscribe(callback)
        return self._read()

    def _read(self) -> Solution:
        status, info = self._highs.getModelStatus(), self._highs.getInfo()
        if status == _Status.kInfeasible:
            return Solution("infeasible", bound=math.inf)
        optimal = status == _Status.kOptimal
        if not optimal and status not in _STOPPED:
            return Solution("failed")
        objective, point = info.objective_function_value, self._highs.getSolution()
        bound = info.mip_dual_bound if self._mixed else objective if optimal else -math.inf
        if info.primal_solution_status != 2:
            return Solution("stopped", bound=bound)
        duals = np.array(point.row_dual) if optimal and not self._mixed else None
        values = np.array(point.col_value)
        return Solution("optimal" if optimal else "stopped", values, objective, bound, duals)


def _block(shape: int | tuple[int, ...], *fields: ArrayLike) -> np.ndarray:
    return np.array([np.broadcast_to(field, shape).ravel() for field in fields], dtype=float)


def _checked(status: Any, what: str = "the model") -> None:
    if status == highspy.HighsStatus.kError:
        raise RuntimeError(f"HiGHS refused {what}")
