"""Battery wear in a program: a piecewise-linear cost on the level at the end of every stay."""

import numpy as np

from jaxsched.exact.batteries import Batteries
from jaxsched.exact.highs import Program

_NARROWEST_KWH = 1e-9


def add_wear(batteries: Batteries, near_kwh: np.ndarray | None, soft: np.ndarray) -> None:
    """Exactly, with binaries; or, around the levels `near_kwh`, by a convex overestimate.

    The costs are those of `Network.stay_wear`, for all stays of a vehicle type at once.
    """
    network = batteries.network
    uncharged = network.start_kwh[:, None] - network.driven_kwh
    lowest = np.where(soft[:, None], uncharged, np.maximum(uncharged, network.need_kwh))
    for kind, wear in enumerate(network.wear):
        own = v, stay = np.nonzero((batteries.leaving >= 0) & (network.kind == kind)[:, None])
        if wear is None or not len(v):
            continue
        low, drop = lowest[own][:, None], network.drop_kwh[own][:, None]
        high = np.maximum(network.top_kwh[own][:, None], low)
        x = np.sort(np.hstack([low, wear.x + 0 * drop, wear.x + drop, high]).clip(low, high))
        y = wear(x) - wear(x - drop) * (stay < network.stays[v] - 1)[:, None]
        near = None if near_kwh is None else near_kwh[own]
        piecewise_costs(batteries.program, batteries.leaving[own], x, y, near)


def piecewise_costs(
    program: Program, variables: np.ndarray, x: np.ndarray, y: np.ndarray, near: np.ndarray | None
) -> None:
    """Add a polyline of each variable to the objective, and hold the variable within it.

    `x` and `y` have a row of points for each variable, in order. Points may repeat.
    """
    # The pieces that have a width come first, and the last of them fills the rest of the row.
    wide, index = np.diff(x) > _NARROWEST_KWH, np.arange(x.shape[1] - 1)
    count, each = wide.sum(axis=1, keepdims=True), np.arange(len(x))[:, None]
    real, last = index < count, (count - 1).clip(0)
    order = np.argsort(~wide, axis=1, kind="stable")[each, np.minimum(index, last)]
    widths = np.diff(x)[each, order] * real
    slopes = (np.diff(y) / np.diff(x).clip(_NARROWEST_KWH))[each, order]
    program.offset += float(y[:, 0].sum())
    if near is not None:
        at = (real & (x[each, order] <= near[:, None]))[:, 1:].sum(axis=1, keepdims=True)
        above = np.maximum.accumulate(np.where(index >= at, slopes, -np.inf), axis=1)
        below = np.minimum.accumulate(np.where(index <= at, slopes, np.inf)[:, ::-1], axis=1)
        convex = np.where(index >= at, above, below[:, ::-1])
        program.offset += float(((slopes - convex) * widths)[index < at].sum())
        slopes = convex
    pieces = np.full(widths.shape, -1)
    pieces[real] = program.variables(int(real.sum()), upper=widths[real], cost=slopes[real])
    program.add(program.require((variables, 1), lower=x[:, 0], upper=x[:, 0])[:, None], pieces, -1)
    # Where a slope falls, the pieces before the bend must be full before any beyond it is used.
    line, bend = np.nonzero(np.diff(slopes) < -1e-12)
    beyond = program.variables(len(line), upper=1, integer=True)
    which, piece = np.nonzero(real[line])
    cell, before = (line[which], piece), piece <= bend[which]
    terms = (pieces[cell], 1), (beyond[which], -widths[cell])
    program.require(*terms, lower=np.where(before, 0, -np.inf), upper=np.where(before, np.inf, 0))
