"""A network with its departures decided, as the arrays of a rollout."""

import numpy as np

from jaxsched.kernels.charging import pack_curves
from jaxsched.kernels.rollout import Course, Drivers, Features, Rows
from jaxsched.kernels.runtime import bucket, single
from jaxsched.kernels.shared import pack_site
from jaxsched.model.clock import TIME_TOLERANCE_MIN
from jaxsched.model.network import Network

_NO_NEED = -1e9


def pack_course(
    network: Network, visit: np.ndarray, tolerance_kwh: float
) -> tuple[Course, Features]:
    """NumPy arrays for the nodes on the path `visit`. The caller sets `traces` and `chunk`."""
    site, (curves, gain) = network.site, pack_curves(network, tolerance_kwh)
    v, n = np.nonzero(visit)
    size = visit.sum(axis=1)
    row, width = np.cumsum(visit, axis=1)[v, n] - 1, bucket(int(size.max(initial=1)), 16)

    def laid(values: np.ndarray, fill: float = 0) -> np.ndarray:
        whole = np.full((len(network), width, *values.shape[1:]), fill, values.dtype)
        whole[v, row] = values
        return whole

    step, stay, leaves = network.step[v, n], network.stay[v, n], network.leaves[v, n]
    charger, hours = network.charger[v, n], network.hours[v, n]
    per_kw, drop = hours * site.efficiency[charger], network.drop_kwh[v, stay] * leaves
    rows = Rows._make(
        [
            laid(step),
            laid(row == 0) | laid(np.roll(leaves, 1)),
            laid(fastest_chargers(network, visit)[v, step], -1),
            laid(drop),
            laid(np.where(leaves, network.need_kwh[v, stay], _NO_NEED), _NO_NEED),
            laid(np.where(charger >= 0, charger, -2), -2),
            laid(gain[v, n]),
            laid(network.joins[v, n] & np.roll(network.reaches[v, n], 1, axis=0)),
            *map(
                laid, (per_kw, per_kw * site.min_kw[charger], hours * site.cost_per_hour[charger])
            ),
            laid(_firsts((v * site.steps + step)[:, None] * (len(site.plugs) + 1) + charger + 1)),
        ]
    )
    latest = np.full((len(network), site.steps), -1)
    np.maximum.at(latest, (v, step), row)
    latest = np.maximum.accumulate(latest, axis=1)
    # A move takes all its energy in the step in which it leaves.
    driven = np.zeros((len(network), site.steps + 1))
    left = (network.until[v, n] + TIME_TOLERANCE_MIN) // network.scenario.clock.step_min
    np.add.at(driven, (v, left.astype(int).clip(0, site.steps - 1)), drop)
    counted = np.take_along_axis(laid(network.driven_kwh[v, stay]), latest.clip(0), axis=1)
    since = (
        np.where(latest < 0, network.start_kwh[:, None], counted) - driven.cumsum(axis=1)[:, :-1]
    )
    own = network.start_kwh, network.ceiling_kwh, network.kind, np.where(latest < 0, width, latest)
    fixed = network.fixed_cost.sum() + (network.shift_cost * visit).sum()
    course = Course._make(
        [Drivers._make([rows, size, *own, since]), fixed, curves, pack_site(network)]
    )
    setpoints = site.power == "constant" and bool(np.isfinite(site.headroom_kw).any())
    flags = site.one_plug, setpoints, bool(site.min_kw.any()), bool(site.cost_per_hour.any())
    return single(course), Features(*flags, narrow=len(site.plugs) < 127, traces=True, chunk=1)


def fastest_chargers(network: Network, visit: np.ndarray) -> np.ndarray:
    """[V, T] the most powerful charger that each vehicle can use in each step, or −1."""
    v, n, _ = rows = np.nonzero(visit[..., None] & (network.charger >= 0))
    order = np.argsort(-network.top_kw[network.profile[rows]], kind="stable")
    cells, first = np.unique(
        (v * network.site.steps + network.step[v, n])[order], return_index=True
    )
    fastest = np.full((len(network), network.site.steps), -1, np.int32)
    fastest.flat[cells] = network.charger[rows][order][first]
    return fastest


def _firsts(keys: np.ndarray) -> np.ndarray:
    """1 where a key is seen for the first time, else 0."""
    first = np.zeros(keys.shape)
    first.flat[np.unique(keys, return_index=True)[1]] = 1.0
    return first
