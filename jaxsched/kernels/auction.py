"""Rounds of the market, all on the device: some vehicles bid, and the auctioneer moves prices."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsched.kernels.bid import BARRED, Bid, Offer, best_replies
from jaxsched.kernels.fleet import Fleet, Layout, Tables
from jaxsched.kernels.runtime import fused, kernel
from jaxsched.kernels.shared import Quotes, Shared, Totals, load_price, respond

_PENALTY_GROWTH, _PENALTY_RANGE = 1.3, 1e3


class Terms(NamedTuple):
    """The auctioneer's settings, all in money per kWh or per kWh²."""

    pull: Float[Array, ""]  # toward a vehicle's last energies, per kWh²
    stiffness: Float[Array, ""]  # of meter prices against the load, per kWh²
    memory: Float[Array, ""]  # the share of that response which a round keeps for good
    inertia: Float[Array, ""]  # for taking a plug that the vehicle does not hold
    crowding: Float[Array, ""]  # per vehicle too many on a charger
    rent_step: Float[Array, ""]  # added to the rent per vehicle too many, and round
    penalty: Float[Array, ""]  # for being short, at first
    orderly: Float[
        Array, ""
    ]  # if positive, of several bids for the last plugs only the first count
    shards: Float[Array, ""]  # markets that run beside this one are taken to move the load alike
    replug: Float[Array, ""] | float = BARRED  # money, for a second plug-in in a stay


class Book(NamedTuple):
    """The market's state."""

    bids: Bid  # [V] the standing bid of every vehicle
    urgency: Float[Array, " V"]  # multiplies the penalty of a vehicle that keeps ending short
    totals: Totals
    quotes: Quotes
    summed: Quotes  # the sum of the prices of the rounds of the last call


def _uses(own: Fleet, bid: Bid, shared: Shared, layout: Layout) -> tuple[Array, Array, Array]:
    """One vehicle's grid kW, kW against the limit and plugs, each [C, T]."""
    option = jnp.maximum(bid.plug, 0)[:, None]
    charger, share = (jnp.take_along_axis(x, option, 1)[:, 0] for x in (own.charger, own.share))
    kw = bid.cells * own.cell_kwh / (shared.efficiency[charger] * shared.step_hours)
    limited = kw / jnp.maximum(share, 1e-6) if layout.constant else kw
    rows = jnp.stack([kw, limited, (bid.plug >= 0).astype(kw.dtype)], axis=-1)
    dense = jnp.zeros((len(shared.meter), shared.buy.shape[1], 3)).at[charger, own.step].add(rows)
    return dense[..., 0], dense[..., 1], jnp.minimum(dense[..., 2], 1.0)


def _offer(
    own: Fleet,
    last: tuple[Array, Array, Array],
    urgency: Array,
    shared: Shared,
    prices: tuple[Array, Array, Array, Array],
    terms: Terms,
    layout: Layout,
) -> Offer:
    (last_kw, _, held), (energy, limit, rent, taken) = last, prices
    last_kwh = (last_kw * shared.efficiency[:, None]).sum(axis=0) * shared.step_hours
    queue = taken - held + 1 - shared.plugs[:, None]
    crowded = jnp.maximum(
        rent + terms.crowding * shared.row_kwh[:, None] * jnp.maximum(queue, 0), 0.0
    )
    rent = crowded + shared.row_kwh[:, None] * (terms.inertia * (1 - held) + 1e-5 * terms.penalty)
    per_kwh = energy[shared.meter] / shared.efficiency[:, None] - terms.pull * last_kwh
    board = jnp.stack([per_kwh, limit[shared.meter] / shared.efficiency[:, None], rent], axis=-1)
    per_kwh, limited, rent = jnp.moveaxis(board[own.charger, own.step[:, None]], -1, 0)
    price = per_kwh + (limited / jnp.maximum(own.share, 1e-6) if layout.constant else limited)
    price *= own.cell_kwh
    price, rent = (price, rent + own.paid) if layout.one_plug else (price + own.paid, rent)
    pull, penalty = terms.pull * own.cell_kwh**2, terms.penalty * urgency * own.cell_kwh
    return Offer(price, rent, pull, penalty, jnp.asarray(terms.replug))


def market_round(
    fleet: Fleet,
    reply: Callable[[Fleet, Bid, Offer], Bid],
    shared: Shared,
    book: Book,
    terms: Terms,
    bidders: Int[Array, " B"],
    layout: Layout,
) -> Book:
    """`reply` answers the offers to the bidders, given their data and their standing bids."""
    own, old, urgency = jax.tree.map(lambda x: x[bidders], (fleet, book.bids, book.urgency))
    uses = jax.vmap(partial(_uses, shared=shared, layout=layout))
    asked = respond(shared, book.quotes, book.totals, terms.stiffness)
    prices = load_price(shared, asked), asked.limit, asked.rent, book.totals.plugs
    offers = partial(_offer, shared=shared, prices=prices, terms=terms, layout=layout)
    before = uses(own, old)
    new = reply(own, old, jax.vmap(offers)(own, before, urgency))
    change = [after - earlier for after, earlier in zip(uses(own, new), before, strict=True)]
    claims, free = change[2] > 0, shared.plugs[:, None] - book.totals.plugs
    beaten = claims & (jnp.cumsum(claims, axis=0) > jnp.maximum(free, 1.0))
    stands = ~beaten.any(axis=(1, 2)) | (terms.orderly <= 0)
    load, limited, plugs = (jnp.where(stands[:, None, None], x, 0.0).sum(axis=0) for x in change)
    totals = Totals(
        book.totals.load_kw.at[shared.meter].add(terms.shards * load),
        book.totals.limited_kw.at[shared.meter].add(terms.shards * limited),
        book.totals.plugs + plugs,
    )
    bids = jax.tree.map(
        lambda whole, a, b: whole.at[bidders].set(jnp.where(stands, a.T, b.T).T),
        book.bids,
        new,
        old,
    )
    urgency *= jnp.where(new.short > 1e-2, _PENALTY_GROWTH, _PENALTY_GROWTH**-0.1)
    kept = jax.tree.map(lambda a, b: a + terms.memory * (b - a), book.quotes, asked)
    excess = jnp.maximum(totals.plugs - shared.plugs[:, None], -1e4)
    rent = jnp.maximum(kept.rent + terms.rent_step * shared.row_kwh[:, None] * excess, 0.0)
    return Book(
        bids,
        book.urgency.at[bidders].set(jnp.clip(urgency, 1.0, _PENALTY_RANGE)),
        totals,
        kept._replace(rent=rent),
        jax.tree.map(jnp.add, book.summed, asked),
    )


@partial(kernel, static=["layout", "devices"], wide=True, advances=3)
def auction(
    fleet: Fleet,
    tables: Tables,
    shared: Shared,
    book: Book,
    terms: Terms,
    order: Int[Array, "R B"],
    rounds: Int[Array, ""],
    layout: Layout,
    devices: tuple[jax.Device, ...] = (),
) -> Book:
    """Run the first `rounds` rounds of `order`, whose rows each name different vehicles."""

    def reply(own: Fleet, _: Bid, offers: Offer) -> Bid:
        return best_replies(own, tables, offers, layout, devices)

    def one(index: Array, book: Book) -> Book:
        return market_round(fleet, reply, shared, book, terms, order[index], layout)

    book = book._replace(summed=jax.tree.map(jnp.zeros_like, book.summed))
    run = partial(lax.fori_loop, 0, rounds, one, book)
    return run() if len(devices) > 1 else fused(run)
