"""Charge curves in a MILP: lines where the gain is concave, and binaries between such runs."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from jaxsched.exact.batteries import Batteries
from jaxsched.model import linearise
from jaxsched.model.floored import loses_nothing
from jaxsched.model.linearise import Polyline
from jaxsched.model.schedule import SHORT_KWH, levels_kwh

_FIRST_ERROR = 0.02  # of a row's largest gain
_LEAST_COEFFICIENT = 1e-5
_NEARBY = np.array([-1.0, 0.0, 1.0])


class CurvePieces:
    """Gains that are never below the usable ones, or if it `proves`, below any that the rules
    allow. They start as a few concave runs, and are split where a solution oversteps them."""

    def __init__(self, error: float, proves: bool) -> None:
        self.error, self.proves = error, proves
        self._splits: dict[tuple[int, float], list[float]] = defaultdict(list)

    def _lines(self, batteries: Batteries) -> Iterator[tuple[np.ndarray, Polyline, float, list]]:
        """Rows that share a gain, with that gain, the most of it, and where it is split."""
        network, mode = batteries.network, batteries.network.site.power
        for own, profile, hours in batteries.alike(np.arange(len(batteries.kwh))):
            curve, most_kwh = network.usable[profile], network.top_kw[profile] * hours
            if self.proves and not loses_nothing(curve, mode):
                curve = network.curves[profile]
            line = linearise.above(curve, hours, mode, max(self.error * most_kwh, 2e-5))
            yield own, line, most_kwh, self._splits[profile, hours]

    def add(self, batteries: Batteries, held: np.ndarray, soft: np.ndarray) -> None:
        network, (v, n, _) = batteries.network, batteries.rows
        most = np.zeros(network.step.shape)
        np.maximum.at(most, (v, n), batteries.most_kwh)
        high = np.minimum(levels_kwh(network, most)[v, n], network.top_kwh[v, batteries.stay])
        uncharged = levels_kwh(network, 0 * most)[v, n]
        low = np.where(soft[v], uncharged, np.maximum(uncharged, network.floor_kwh[v]))
        for own, line, most_kwh, splits in self._lines(batteries):
            least, greatest = low[own].min(), high[own].max()
            ends = [least, *sorted({x for x in splits if least < x < greatest}), greatest]
            tolerance = max(self.error, _FIRST_ERROR) * most_kwh
            runs = [
                run
                for part in pairwise(ends)
                for run in line.between(*part).concave_runs(tolerance)
            ]
            if len(runs) == 1:
                _concave(batteries, own, runs[0], low[own], high[own])
            else:
                _by_runs(batteries, own, runs, held[own], low[own], high[own])

    def refine(self, batteries: Batteries, values: np.ndarray) -> bool:
        """Split the runs around rows that gain too much, and say whether there were any."""
        level = levels_kwh(batteries.network, batteries.node_kwh(values))[batteries.rows[:2]]
        gained, refined = values[batteries.kwh], False
        for own, line, most_kwh, splits in self._lines(batteries):
            excess = gained[own] - line(level[own])
            over = excess > max(self.error * most_kwh, SHORT_KWH / 2)
            for x, too_much in zip(level[own][over], excess[over], strict=True):
                if all(abs(x - split) > SHORT_KWH for split in splits):
                    splits += (x + _NEARBY * np.sqrt(too_much * most_kwh)).tolist()
                    refined = True
        return refined


def _tangents(gain: Polyline) -> tuple[np.ndarray, np.ndarray]:
    """Slopes and intercepts of a line per piece, none of them below the concave `gain`.

    A slope next to 0 or -1 is made whole. It would leave a coefficient under HiGHS's tolerances,
    and then branch and bound can report a false optimum.
    """
    whole = gain.slopes.round()
    slopes = np.where(np.abs(gain.slopes - whole) < _LEAST_COEFFICIENT, whole, gain.slopes)
    return slopes, (gain.y - slopes[:, None] * gain.x).max(axis=1)


def _concave(
    batteries: Batteries, rows: np.ndarray, gain: Polyline, low: np.ndarray, high: np.ndarray
) -> None:
    reached = (gain.x[1:] >= low[:, None] - 1e-7) & (gain.x[:-1] <= high[:, None] + 1e-7)
    binding = np.minimum(gain.y[1:], gain.y[:-1]) < batteries.most_kwh[rows, None] - 1e-7
    ceiling = batteries.network.ceiling_kwh[batteries.rows[0][rows], None]
    at, piece = np.nonzero(reached & binding & (gain.x[:-1] + gain.y[:-1] < ceiling + 1e-7))
    slopes, intercepts = _tangents(gain)
    cuts = batteries.cuts(rows[at], slopes[piece])
    added = batteries.program.constraints(len(at), upper=intercepts[piece])
    batteries.program.add(added[cuts.row], cuts.col, cuts.data)


def _by_runs(
    batteries: Batteries,
    rows: np.ndarray,
    runs: list[Polyline],
    held: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> None:
    """A held row lies in exactly one run; its level and energy are split by run."""
    program = batteries.program
    chosen = program.require((held, -1), lower=0, upper=0)
    energy = program.require((batteries.kwh[rows], -1), lower=0, upper=0)
    unplugged = program.variables(len(rows), -np.inf)
    program.require((unplugged, 1), (held, low), lower=low)
    program.require((unplugged, 1), (held, high), upper=high)
    level = program.require((unplugged, -1), lower=0, upper=0)
    position, column, sign = batteries.level_terms(rows)
    program.add(level[position], column, sign)
    for run in runs:
        own = np.flatnonzero((run.x[0] <= high + 1e-7) & (run.x[-1] >= low - 1e-7))
        inside = program.variables(len(own), upper=1, integer=True)
        part_level, part_kwh = program.variables(len(own), -np.inf), program.variables(len(own))
        program.require((part_level, 1), (inside, -run.x[0]), lower=0)
        program.require((part_level, 1), (inside, -run.x[-1]), upper=0)
        slopes, intercepts = _tangents(run)
        program.require(
            (part_kwh[:, None], 1),
            (part_level[:, None], -slopes),
            (inside[:, None], -intercepts),
            upper=0,
        )
        program.add(chosen[own], inside)
        program.add(energy[own], part_kwh)
        program.add(level[own], part_level, -1)
