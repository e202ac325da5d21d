"""Charge curves in a MILP: lines where the gain is concave, and binaries between such runs."""

import numpy as np

from jaxsched.exact.batteries import Batteries
from jaxsched.model import linearise
from jaxsched.model.floored import loses_nothing
from jaxsched.model.linearise import Polyline
from jaxsched.model.schedule import levels_kwh


def add_curves(
    batteries: Batteries, held: np.ndarray, error: float, soft: np.ndarray, proves: bool
) -> None:
    """Hold each row under a gain that is never below the usable one, or if it `proves`, below
    any that the rules allow."""
    network, (v, n, _) = batteries.network, batteries.rows
    most = np.zeros(network.step.shape)
    np.maximum.at(most, (v, n), batteries.most_kwh)
    high = np.minimum(levels_kwh(network, most)[v, n], network.top_kwh[v, batteries.stay])
    uncharged = levels_kwh(network, 0 * most)[v, n]
    low = np.where(soft[v], uncharged, np.maximum(uncharged, network.floor_kwh[v]))
    for own, profile, hours in batteries.alike(np.arange(len(v))):
        error_kwh = max(error * network.top_kw[profile] * hours, 2e-5)
        curve, mode = network.usable[profile], network.site.power
        if proves and not loses_nothing(curve, mode):
            curve = network.curves[profile]
        line = linearise.above(curve, hours, mode, error_kwh)
        line = line.between(low[own].min(), max(high[own].max(), low[own].min()))
        runs = line.concave_runs(error_kwh)
        if len(runs) == 1:
            _concave(batteries, own, runs[0], low[own], high[own])
        else:
            _by_runs(batteries, own, runs, held[own], low[own], high[own])


def _concave(
    batteries: Batteries, rows: np.ndarray, gain: Polyline, low: np.ndarray, high: np.ndarray
) -> None:
    reached = (gain.x[1:] >= low[:, None]) & (gain.x[:-1] <= high[:, None])
    binding = np.minimum(gain.y[1:], gain.y[:-1]) < batteries.most_kwh[rows, None] - 1e-7
    ceiling = batteries.network.ceiling_kwh[batteries.rows[0][rows], None]
    at, piece = np.nonzero(reached & binding & (gain.x[:-1] + gain.y[:-1] < ceiling + 1e-7))
    cuts = batteries.cuts(rows[at], gain.slopes[piece])
    added = batteries.program.constraints(len(at), upper=gain.intercepts[piece])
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
        program.require(
            (part_kwh[:, None], 1),
            (part_level[:, None], -run.slopes),
            (inside[:, None], -run.intercepts),
            upper=0,
        )
        program.add(chosen[own], inside)
        program.add(energy[own], part_kwh)
        program.add(level[own], part_level, -1)
