"""Plans rounded from the linear relaxation. They need no kernel, and so wait for no compiler."""

import numpy as np

from jaxsched.exact.polish import polish
from jaxsched.exact.relaxation import relax
from jaxsched.model.network import Network
from jaxsched.model.schedule import IDLE_KWH, Schedule, idle, short_kwh, stay_totals
from jaxsched.search.budget import Budget
from jaxsched.search.plugs import settled, widened

_CUT_ROUNDS, _PASSES = 3, 3
_MOST_ENDS = 100  # that are tried for a session
# A session scores each kWh of the stay that it can hold, each that it charges when the outline
# does, and against those each that its plug could deliver.
_HOLDS, _ON_TIME, _BLOCKS = 2.0, 1.0, 0.2


def drafted(network: Network, budget: Budget, rng: np.random.Generator) -> Schedule:
    """A quick schedule for vehicles that have the site to themselves and no plugs to choose."""
    nobody = network.site.unused()
    outline = relax(network, nobody, budget.seconds_left, _CUT_ROUNDS).outline
    schedule = settled(network, rounded(network, outline or idle(network)))
    for _ in range(_PASSES):
        wide = widened(network, schedule, nobody, rng)
        schedule = polish(network, wide, nobody, budget.seconds_left).schedule
        if budget.spent or not short_kwh(network, schedule.kwh).any():
            break
    return schedule


def rounded(network: Network, outline: Schedule) -> Schedule:
    """Under one plug-in per stay, each stay takes the free session that is nearest its outline.

    Stays choose in turn, first those that ask most of their slowest charger.
    """
    if not network.site.one_plug:
        return outline
    free = np.repeat(network.plugs[:, None], network.site.steps, axis=1)
    plug, kwh = np.full_like(outline.plug, -1), np.zeros_like(outline.kwh)
    wanted = stay_totals(network, outline.kwh)
    slowest = stay_totals(network, network.most_kwh[..., 0] * outline.visit)
    stays = np.argwhere(wanted > IDLE_KWH)
    for v, stay in stays[np.argsort(-(wanted / slowest.clip(1e-9))[wanted > IDLE_KWH])]:
        nodes = np.flatnonzero((network.stay[v] == stay) & outline.visit[v])
        charger, step = network.charger[v, nodes], network.step[v, nodes]
        usable = (charger >= 0) & (free[charger, step[:, None]] > 0)
        rows, option = _session(outline.kwh[v, nodes], network.most_kwh[v, nodes], usable)
        plug[v, nodes[rows]] = option
        kwh[v, nodes[rows]] = outline.kwh[v, nodes[rows]].clip(1e3 * IDLE_KWH)
        free[charger[rows, option], step[rows]] -= 1
    return Schedule(outline.visit, plug, kwh)


def _session(kwh: np.ndarray, most_kwh: np.ndarray, usable: np.ndarray) -> tuple[slice, int]:
    """The best run of a stay's N nodes, perhaps empty, and its option; from [N] and two [N, L]."""
    ends = np.unique(np.linspace(0, len(kwh), _MOST_ENDS).round().astype(int))

    def between(amount: np.ndarray) -> np.ndarray:
        summed = np.pad(amount.cumsum(axis=0), ((1, 0), (0, 0)))[ends]
        return np.asarray(summed[None] - summed[:, None])

    room, on_time = between(most_kwh), between(np.minimum(kwh[:, None], most_kwh))
    score = _HOLDS * np.minimum(room, kwh.sum()) + _ON_TIME * on_time - _BLOCKS * room
    score[(between(~usable) != 0) | (room <= 0)] = 0.0
    first, end, option = np.unravel_index(score.argmax(), score.shape)
    return slice(ends[first], ends[end]), int(option)
