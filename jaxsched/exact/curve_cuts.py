"""Charge curves in a linear program, added as cuts where a solution oversteps them."""

import numpy as np

from jaxsched.exact.batteries import Batteries
from jaxsched.exact.highs import Solution, Solver
from jaxsched.model import linearise
from jaxsched.model.linearise import Polyline
from jaxsched.model.schedule import levels_kwh

_OVERSTEP_KWH = 1e-5


class CurveCuts:
    """With `near`, cuts hold the true curves and keep those node energies feasible. Without it,
    they are the hulls' and cut off no feasible plan."""

    def __init__(self, batteries: Batteries, near: np.ndarray | None, error_kwh: float) -> None:
        self.batteries, self.error_kwh, self.local = batteries, error_kwh, False
        self._near = None if near is None else self._levels(near)
        self._near_kwh = None if near is None else near[batteries.rows[:2]]
        self._groups = list(batteries.alike(np.arange(len(batteries.kwh))))

    def _levels(self, kwh: np.ndarray) -> np.ndarray:
        return levels_kwh(self.batteries.network, kwh)[self.batteries.rows[:2]]

    def _line(self, profile: int, hours: float) -> Polyline:
        network = self.batteries.network
        error = self.error_kwh
        if self._near is None:
            return linearise.hull(network.curves[profile], hours, network.site.power, error)
        return linearise.below(network.usable[profile], hours, network.site.power, error)

    def seed(self, solver: Solver) -> None:
        """Cut the rows that already charge at their curve, as they are likely to again."""
        if self._near is not None and self._near_kwh is not None:
            self._cut(solver, self._near, np.where(self._near_kwh > 0, self.batteries.most_kwh, 0))

    def separate(self, solver: Solver, solution: Solution) -> bool:
        """Add cuts for the rows that gain too much, and say whether there were any."""
        assert solution.values is not None
        level = self._levels(self.batteries.node_kwh(solution.values))
        return self._cut(solver, level, solution.values[self.batteries.kwh])

    def _cut(self, solver: Solver, level: np.ndarray, kwh: np.ndarray) -> bool:
        batteries, found = self.batteries, []
        ceiling = batteries.network.ceiling_kwh[batteries.rows[0]]
        for own, profile, hours in self._groups:
            own = own[kwh[own] > _OVERSTEP_KWH]
            if not len(own):
                continue
            if len(own) < 20:  # cheaper than fitting a line for every odd length of row
                curve, mode = batteries.network.usable[profile], batteries.network.site.power
                if (kwh[own] <= curve.gain_kwh(level[own], hours, mode) + _OVERSTEP_KWH).all():
                    continue
            line = self._line(profile, hours)
            gain = line(level[own])
            over = own[(kwh[own] > gain + _OVERSTEP_KWH) & (level[own] + gain < ceiling[own])]
            if len(over):
                found.append((over, *self._lines(line, over, level[over])))
        if not found:
            return False
        which, slope, intercept = map(np.concatenate, zip(*found, strict=True))
        solver.add_rows(batteries.cuts(which, slope), -np.inf, intercept)
        return True

    def _lines(self, gain: Polyline, rows: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, ...]:
        """Slope and intercept of a cut per row: the piece at its level, where that is safe."""
        piece = gain.piece(level)
        slope = np.where(level < gain.x[0], 0.0, gain.slopes[piece])
        intercept = gain(level) - slope * level
        if self._near is None or self._near_kwh is None:
            return slope, intercept
        self.local |= bool((np.diff(gain.slopes) > 1e-6).any())
        near = self._near[rows]
        held = gain(near)
        known = np.minimum(self._near_kwh[rows], held)
        lost = np.flatnonzero(intercept + slope * near < known - 1e-9)
        # Past a bend the piece would cut off the known point. Turn a line about that point
        # until it lies under the curve all the way to the level that overstepped.
        near, held, level = near[lost, None], held[lost, None], level[lost, None]
        knots = gain.x.clip(np.minimum(near, level), np.maximum(near, level))
        knots = np.where(np.abs(knots - near) > 1e-7, knots, level)
        falls = ((gain(knots) - held) / np.abs(knots - near).clip(1e-9)).min(axis=1)
        slope[lost] = falls * np.sign(level - near)[:, 0]
        intercept[lost] = held[:, 0] - slope[lost] * near[:, 0]
        return slope, intercept
