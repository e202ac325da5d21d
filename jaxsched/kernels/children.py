"""One vehicle's children: mutants of its schedule, rolled out together, and the fittest of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsched.kernels.bid import Offer
from jaxsched.kernels.charging import Curves, lines_at, most_kwh, on_option
from jaxsched.kernels.genes import Days, Edit, edited, pick

BROOD_DICE = 10  # random numbers per child
_BISECTIONS = 7


class Brood(NamedTuple):
    """K schedules of one vehicle."""

    visit: Array  # [N, K]
    plug: Array  # [N, K]
    kwh: Array  # [N, K]


class Rolled(NamedTuple):
    kwh: Float[Array, "N K"]
    cost: Float[Array, " K"]  # of wear, shifts and the offer
    short_kwh: Float[Array, " K"]  # below 0 if there is energy to spare at every departure


def roll(own: Days, curves: Curves, wished: Brood, offer: Offer, one_plug: bool) -> Rolled:
    """Drive the day. What a battery refuses in one row is wished again in the next."""

    def visit(carry: tuple[Array, ...], node: tuple) -> tuple[tuple, Array]:
        level, owed, cost, short = carry
        (taken, plug, wish), gain, drop, need, shift_cost, price, rent = node
        kwh = jnp.minimum(wish + owed, most_kwh(curves, gain, own.ceiling_kwh, level, plug))
        cost += kwh * (on_option(price, plug) + offer.pull / 2 * kwh) + taken * shift_cost
        cost += on_option(rent, plug) * (one_plug | (kwh > 0))
        if curves.wear is not None:
            cost += lines_at(curves.wear, own.kind, level + kwh)
            cost -= lines_at(curves.wear, own.kind, level)
        short = jnp.where(taken, jnp.maximum(short, need - level - kwh), short)
        return (level + kwh - taken * drop, wish + owed - kwh, cost, short), kwh

    zero = jnp.zeros(wished.kwh.shape[1])
    nodes = wished, own.gain, own.drop_kwh, own.need_kwh, own.shift_cost, offer.price, offer.rent
    (*_, cost, short), kwh = lax.scan(visit, (zero + own.start_kwh, zero, zero, zero - 1e9), nodes)
    return Rolled(kwh, cost, short)


def mutants(
    own: Days,
    curves: Curves,
    parent: Brood,
    short_kwh: Array,
    visit: Array,
    edits: Edit,
    offer: Offer,
    dice: Float[Array, "10 K"],
) -> Brood:
    """Edit up to two sessions, then share the energy out anew around them and somewhere else.

    `parent` has one column, with its plugs and energies also on the nodes that it skips.
    """
    how_many, centre, width, stride, cut, tilt, hope, mend, extra, _ = dice
    slot, slots = own.slot[:, None], own.slot[own.size - 1] + 1
    reach = jnp.exp(jnp.sqrt(width) * jnp.log(slots + 1.0)).astype(jnp.int32)
    plug, free = parent.plug, jnp.abs(slot - pick(centre, slots)) <= reach
    for index, chance in enumerate((0.85, 0.35)):
        edit, used = Edit(*(field[index] for field in edits)), how_many < chance
        plug = edited(own, plug, edit, used)
        free |= used & (slot >= edit.first) & (slot <= edit.last)
    plug = jnp.where(visit & (on_option(own.charger + 1, plug) > 0), plug, -1)

    # A row's limit is guessed from the parent's level; the rollout has the last word.
    had = parent.kwh[:, 0] * parent.visit[:, 0]
    change = had - own.drop_kwh * parent.visit[:, 0]
    level = own.start_kwh + lax.scan(lambda total, x: (total + x, total), 0.0, change)[1]
    limits = [
        lines_at(table, own.gain[:, option], level[:, None])
        for option, table in enumerate(curves.gain)
    ]
    most = on_option(jnp.concatenate(limits, axis=1), plug)
    most = jnp.maximum(most, on_option(own.most_kwh, plug) * jnp.clip(3 * hope - 1.5, 0.0, 1.0))
    kept = jnp.where(free | (plug < 0), 0.0, jnp.minimum(parent.kwh, most))
    row_kwh = own.most_kwh.max()
    total = had.sum() + jnp.where(mend < 0.8, short_kwh, 0.0) + row_kwh * (extra < 0.05) * hope
    # The tilt stands for a full or an empty battery, which splits the value of a kWh in two.
    price = on_option(offer.price, plug) + offer.pull * parent.kwh
    price += offer.pull * row_kwh * (2 * tilt - 1) ** 5 * (slot > pick(cut, slots))
    wanted = parent.kwh - price / (offer.pull * (0.5 + 8 * stride**3))
    return Brood(visit, plug, _filled(wanted, kept, jnp.where(free, most, kept), total))


def _filled(wanted: Array, least: Array, most: Array, total: Array) -> Array:
    """The energies nearest to `wanted` that keep their bounds and add up to `total`."""

    def at(lift: Array) -> Array:
        return jnp.minimum(jnp.maximum(wanted + lift, least), most)

    def widen(ends: tuple[Array, ...], row: tuple[Array, ...]) -> tuple[tuple, None]:
        (low, high, under, over), (want, floor, top) = ends, row
        low = jnp.where(top > floor, jnp.minimum(low, floor - want), low)
        high = jnp.where(top > floor, jnp.maximum(high, top - want), high)
        return (low, high, under + floor, over + top), None

    def halve(_: Array, ends: tuple[Array, ...]) -> tuple[Array, ...]:
        low, high, under, over = ends
        middle = (low + high) / 2

        def add(found: Array, row: tuple[Array, ...]) -> tuple[Array, None]:
            return found + jnp.minimum(jnp.maximum(row[0] + middle, row[1]), row[2]), None

        found = lax.scan(add, jnp.zeros_like(total), (wanted, least, most))[0]
        pairs = (middle, low), (high, middle), (found, under), (over, found)
        return tuple(jnp.where(found < total, *pair) for pair in pairs)

    zero = jnp.zeros_like(total)
    ends = lax.scan(widen, (zero + 1e9, zero - 1e9, zero, zero), (wanted, least, most))[0]
    low, high, under, over = lax.fori_loop(0, _BISECTIONS, halve, ends)
    share = jnp.clip((total - under) / jnp.maximum(over - under, 1e-6), 0.0, 1.0)
    return at(low) + share * (at(high) - at(low))


def fittest(
    own: Days, curves: Curves, brood: Brood, offer: Offer, luck: Array, one_plug: bool
) -> tuple[Brood, Array]:
    """The cheapest child at the offer's prices, less its luck, and its shortfall."""
    rolled = roll(own, curves, brood, offer, one_plug)
    best = jnp.argmin(rolled.cost + offer.penalty * jnp.maximum(rolled.short_kwh, 0.0) - luck)
    child = jax.tree.map(lambda x: x[:, best], brood._replace(kwh=rolled.kwh))
    plug = jnp.where(one_plug | (child.kwh > 0), child.plug, -1)
    return child._replace(plug=plug), rolled.short_kwh[best]
