"""From the market's bids to plugs that exist: settle conflicts, then widen into free plugs."""

import numpy as np

from jaxsched.model.network import Network
from jaxsched.model.rows import one_session
from jaxsched.model.schedule import Schedule, released, usage, within_curves, within_sessions
from jaxsched.model.site import Usage


def settled(network: Network, schedule: Schedule) -> Schedule:
    """A schedule within plug counts, limits and curves. It may leave vehicles short."""
    site, schedule = network.site, one_session(network, schedule)
    schedule = within_curves(network, released(network, schedule))
    v, n, _ = rows = schedule.rows()
    charger, step = network.charger[rows], network.step[v, n]
    excess = site.holders(v, charger, step) - network.plugs[:, None]
    if (excess > 0).any():
        # Those lose a plug who lose least by it: the smaller side of their session from here.
        session = v * network.drop_kwh.shape[1] + network.stay[v, n]
        kwh, edges = (
            schedule.kwh[v, n],
            [np.searchsorted(session, session, s) for s in ("left", "right")],
        )
        summed, index = np.append(0, np.cumsum(kwh)), np.arange(len(v))
        loss = np.minimum(summed[index + 1] - summed[edges[0]], summed[edges[1]] - summed[index])
        cell = charger * site.steps + step
        order = np.lexsort((loss if site.one_plug else kwh, cell))
        rank = index - np.searchsorted(cell[order], cell[order])
        losers = order[rank < excess.ravel()[cell[order]]]
        lost = np.isin(v * excess.size + cell, (v * excess.size + cell)[losers])
        plug, kwh = schedule.plug.copy(), schedule.kwh.copy()
        plug[v[lost], n[lost]], kwh[v[lost], n[lost]] = -1, 0.0
        return settled(network, Schedule(schedule.visit, plug, kwh))
    used_kw = usage(network, schedule).limited_kw
    if (used_kw <= site.headroom_kw + 1e-6).all():
        return schedule
    kwh = schedule.kwh.copy()
    kwh[v, n] *= (site.headroom_kw / used_kw.clip(1e-9)).clip(0, 1)[site.meter[charger], step]
    over = usage(network, schedule._replace(kwh=kwh)).limited_kw > site.headroom_kw + 1e-6
    kwh[v, n] *= ~over[site.meter[charger], step]  # setpoints at `min_kw` cannot be scaled
    return within_curves(network, schedule._replace(kwh=kwh))


def widened(
    network: Network, schedule: Schedule, others: Usage, rng: np.random.Generator
) -> Schedule:
    """Hold every plug that is free and could be used, so that the LP has more to choose from."""
    site = network.site
    free = network.plugs[:, None] - others.plugs - usage(network, schedule).plugs
    v, n = np.nonzero(schedule.visit)
    plug, charger, step = schedule.plug[v, n], network.charger[v, n], network.step[v, n]
    stay = v * network.drop_kwh.shape[1] + network.stay[v, n]
    index = np.arange(len(v))

    def claim(rows: np.ndarray, option: np.ndarray) -> np.ndarray:
        """Give the rows their options in random order while plugs last. Returns the winners."""
        order = rng.permutation(len(rows))
        rows, option = rows[order], option[order]
        own = charger[rows, option]
        fits = (own >= 0) & (plug[rows] < 0)
        rows, option, cell = rows[fits], option[fits], (own * site.steps + step[rows])[fits]
        order = np.argsort(cell, kind="stable")
        rank = np.arange(len(cell)) - np.searchsorted(cell[order], cell[order])
        won = order[rank < free.ravel()[cell[order]]]
        plug[rows[won]] = option[won]
        np.subtract.at(free.ravel(), cell[won], 1)
        return rows[won]

    fastest_first = range(charger.shape[1] - 1, -1, -1)
    if site.one_plug:
        unpaid = site.cost_per_hour[charger] == 0
        linked = network.reaches[v, n][:-1] & network.joins[v, n][1:] & unpaid[1:]
        linked = np.vstack([linked & (np.diff(stay) == 0)[:, None], np.zeros_like(unpaid[:1])])

        def grow(ends: np.ndarray) -> None:
            later = earlier = ends
            while len(later) or len(earlier):
                later = later[linked[later, plug[later]]]
                later = claim(later + 1, plug[later])
                earlier = earlier[linked[earlier - 1, plug[earlier]]]
                earlier = claim(earlier - 1, plug[earlier])

        grow(index[plug >= 0])
        for option in fastest_first:
            own = charger[:, option]
            rows = index[~np.isin(stay, stay[plug >= 0]) & (own >= 0) & (free[own, step] > 0)]
            rows = rng.permutation(rows[unpaid[rows, option]])
            rows = rows[np.unique(stay[rows], return_index=True)[1]]
            grow(claim(rows, np.full(len(rows), option)))
    else:
        for option in fastest_first:
            claim(index, np.full(len(index), option))
    wide = np.full_like(schedule.plug, -1)
    wide[v, n] = plug
    return schedule._replace(plug=wide)


def spanned(network: Network, schedule: Schedule, others: Usage) -> Schedule:
    """Also hold the free plugs in the pauses between a stay's first and last row."""
    wide = widened(network, schedule, others, np.random.default_rng(0))
    return wide._replace(plug=np.where(within_sessions(network, schedule.plug >= 0), wide.plug, -1))
