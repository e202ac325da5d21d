"""The site on the device: its arrays, what schedules use of it, and how its prices respond."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsched.model.network import Network

_UNLIMITED = 1e12
_PEAK_STEPS = 10


class Shared(NamedTuple):
    step_hours: Float[Array, ""]
    meter: Int[Array, " C"]
    plugs: Float[Array, " C"]
    efficiency: Float[Array, " C"]
    row_kwh: Float[Array, " C"]  # what a typical row on each charger gains
    buy: Float[Array, "M T"]
    sell: Float[Array, "M T"]
    base_kw: Float[Array, "M T"]
    headroom_kw: Float[Array, "M T"]
    rate: Float[Array, " D"]
    floor_kw: Float[Array, " D"]
    overlap: Float[Array, " D"]  # the most weight that one step has in all windows together
    cells: Int[Array, "D W X"]  # meter × T + step
    weights: Float[Array, "D W X"]


class Totals(NamedTuple):
    """`model.site.Usage` on the device."""

    load_kw: Float[Array, "M T"]
    limited_kw: Float[Array, "M T"]
    plugs: Float[Array, "C T"]


class Quotes(NamedTuple):
    """`model.site.Prices` on the device."""

    energy: Float[Array, "M T"]
    limit: Float[Array, "M T"]
    windows: Float[Array, "D W"]
    rent: Float[Array, "C T"]


def pack_site(network: Network) -> Shared:
    site = network.site
    widest = max((demand.steps.shape[1] for _, demand in site.demands), default=1)
    shape = (*site.opening_prices().windows.shape, widest)
    cells, weights, terms = np.zeros(shape, np.int32), np.zeros(shape), np.zeros((3, shape[0]))
    for d, (meter, demand) in enumerate(site.demands):
        own = d, slice(len(demand.steps)), slice(demand.steps.shape[1])
        cells[own], weights[own] = meter * site.steps + demand.steps, demand.weights
        overlap = np.bincount(demand.steps.ravel(), demand.weights.ravel(), 1).max()
        terms[:, d] = demand.rate, demand.floor_kw, overlap
    offered = network.charger >= 0
    charger, count = network.charger[offered], len(site.plugs)
    span = (network.top_kwh[:, :1, None] + 0 * network.hours)[offered]
    most = np.bincount(charger, np.minimum(network.most_kwh[offered], span), count)
    arrays = [
        site.step_hours,
        site.meter,
        network.plugs.clip(0, _UNLIMITED),
        site.efficiency,
        (most / np.bincount(charger, minlength=count).clip(1)).clip(1e-3),
        *(site.buy, site.sell, site.base_kw, site.headroom_kw.clip(0, _UNLIMITED)),
        *(terms[0], terms[1], terms[2].clip(1e-6), cells, weights),
    ]
    return Shared._make(
        np.asarray(x, "i4" if np.asarray(x).dtype.kind == "i" else "f4") for x in arrays
    )


def window_kw(shared: Shared, load_kw: Float[Array, "M T"]) -> Float[Array, "D W"]:
    """The whole meter's average in each demand window; far below zero for padding."""
    averages = ((shared.base_kw + load_kw).ravel()[shared.cells] * shared.weights).sum(axis=-1)
    return jnp.where(shared.weights.sum(axis=-1) > 0, averages, -_UNLIMITED)


def site_cost(shared: Shared, load_kw: Float[Array, "M T"]) -> Float[Array, ""]:
    solar = jnp.minimum(load_kw, jnp.maximum(-shared.base_kw, 0.0))
    energy = (shared.sell * solar + shared.buy * (load_kw - solar)).sum() * shared.step_hours
    peaks = jnp.maximum(window_kw(shared, load_kw).max(axis=-1), shared.floor_kw)
    return energy + (shared.rate * peaks).sum()


def respond(shared: Shared, quotes: Quotes, totals: Totals, stiffness: Array) -> Quotes:
    """Meter prices after the present load has pushed on them (an augmented Lagrangian).

    A kWh too many in a step raises its price by about `stiffness`.
    """
    per_kw = stiffness * shared.step_hours
    net_kw = totals.load_kw + jnp.minimum(shared.base_kw, 0.0)
    sunny = jnp.where(
        shared.sell <= shared.buy,
        jnp.clip(quotes.energy + per_kw * net_kw, shared.sell, shared.buy),
        jnp.where(net_kw > 0, shared.buy, shared.sell),
    )
    energy = jnp.where(shared.base_kw < 0, sunny, shared.buy)
    limit = jnp.maximum(quotes.limit + per_kw * (totals.limited_kw - shared.headroom_kw), 0.0)
    push = (per_kw * shared.step_hours / shared.overlap)[:, None]
    above_floor = window_kw(shared, totals.load_kw) - shared.floor_kw[:, None]
    return Quotes(
        energy, limit, _spread(quotes.windows + push * above_floor, shared.rate), quotes.rent
    )


def _spread(wanted: Float[Array, "D W"], rate: Float[Array, " D"]) -> Float[Array, "D W"]:
    """Project onto {w ≥ 0, Σ w ≤ rate} by Newton's method on the threshold, without a sort."""

    def raised(_: Array, threshold: Array) -> Array:
        excess = jnp.maximum(wanted - threshold[:, None], 0.0)
        more = (excess.sum(axis=-1) - rate) / jnp.maximum((excess > 0).sum(axis=-1), 1)
        return threshold + jnp.maximum(more, 0.0)

    first = jnp.maximum(wanted.max(axis=-1) - rate, 0.0)
    return jnp.maximum(wanted - lax.fori_loop(0, _PEAK_STEPS, raised, first)[:, None], 0.0)


def load_price(shared: Shared, quotes: Quotes) -> Float[Array, "M T"]:
    """The price of a grid kWh with the demand windows' share in it."""
    shares = quotes.windows[..., None] * shared.weights / shared.step_hours
    return quotes.energy.ravel().at[shared.cells].add(shares).reshape(quotes.energy.shape)
