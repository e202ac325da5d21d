"""One vehicle's children: mutants of its schedule, rolled out together, and the fittest of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxsched.kernels.bid import Offer
from jaxsched.kernels.charging import Curves, lines_at, most_kwh, on_option
from jaxsched.kernels.genes import Days, Edit, edited, pick
from jaxsched.kernels.runtime import once, sweep

BROOD_DICE = 10  # random numbers per child
_BISECTIONS = 6
_EDIT_CHANCES = 0.85, 0.35  # of a first and a second edit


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

    zero = jnp.zeros(wished.kwh.shape[1], jnp.float32)
    nodes = wished, own.gain, own.drop_kwh, own.need_kwh, own.shift_cost, offer.price, offer.rent
    first = zero + own.start_kwh, zero, zero, zero - 1e9
    (*_, cost, short), kwh = sweep(visit, first, nodes, own.size, zero)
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
    how_many, centre, width, stride_die, cut_die, tilt_die, hope_die, mend, extra, _ = dice
    slot, slots = own.slot[:, None], own.slot[own.size - 1] + 1
    reach = jnp.exp(jnp.sqrt(width) * jnp.log(slots + 1.0)).astype(jnp.int32)

    def plugs() -> tuple[Array, Array]:
        plug, free = parent.plug, jnp.abs(slot - pick(centre, slots)) <= reach
        for index, chance in enumerate(_EDIT_CHANCES):
            edit, used = Edit(*(field[index] for field in edits)), how_many < chance
            plug = edited(own, plug, edit, used)
            free |= used & (slot >= edit.first) & (slot <= edit.last)
        plug = jnp.where(visit & on_option(own.charger >= 0, plug), plug, -1)
        return plug, free.astype(jnp.int32)

    def limit(level: Array, node: tuple[Array, Array]) -> tuple[Array, Array]:
        gains = [lines_at(table, node[0][at], level) for at, table in enumerate(curves.gain)]
        return level + node[1], jnp.hstack(gains)

    plug, free = once(plugs, own.size > 0)
    # A row's limit is guessed from the parent's level; the rollout has the last word.
    had, row_kwh = parent.kwh[:, 0] * parent.visit[:, 0], own.most_kwh.max()
    nodes, blank = (own.gain, had - own.drop_kwh * parent.visit[:, 0]), own.most_kwh[0] * 0
    limits = sweep(limit, own.start_kwh, nodes, own.size, blank)[1]
    # The tilt stands for a full or an empty battery, which splits the value of a kWh in two.
    hope, tilt, cut, stride = once(
        lambda: (
            jnp.clip(3 * hope_die - 1.5, 0.0, 1.0),
            row_kwh * (2 * tilt_die - 1) ** 5,
            pick(cut_die, slots),
            1 / (0.5 + 8 * stride_die**3),
        ),
        own.size > 0,
    )
    most = jnp.maximum(on_option(limits, plug), on_option(own.most_kwh, plug) * hope)
    kept = jnp.where(free > 0, 0.0, jnp.minimum(parent.kwh, most))
    dearness = on_option(offer.price / offer.pull + parent.kwh, plug) + tilt * (slot > cut)
    total = had.sum() + short_kwh * (mend < 0.8) + row_kwh * jnp.where(extra < 0.05, mend, 0.0)
    bounds = parent.kwh - dearness * stride, kept, jnp.where(free > 0, most, kept)
    return Brood(visit, plug, _filled(bounds, total, own.size))


def _filled(bounds: tuple[Array, Array, Array], total: Array, size: Array) -> Array:
    """The energies nearest to wanted ones that keep a least and a most, and add up to `total`."""

    def at(lift: Array, wanted: Array, least: Array, most: Array) -> Array:
        return jnp.minimum(jnp.maximum(wanted + lift, least), most)

    def widen(ends: tuple[Array, ...], row: tuple[Array, ...]) -> tuple[tuple, None]:
        (low, high, under, over), (wanted, least, most) = ends, row
        low = jnp.where(most > least, jnp.minimum(low, least - wanted), low)
        high = jnp.where(most > least, jnp.maximum(high, most - wanted), high)
        return (low, high, under + least, over + most), None

    def halve(_: Array, ends: tuple[Array, ...]) -> tuple[Array, ...]:
        low, high, under, over = ends
        middle = (low + high) / 2
        found, _ = sweep(lambda kwh, row: (kwh + at(middle, *row), None), zero, bounds, size, None)
        pairs = (middle, low), (high, middle), (found, under), (over, found)
        return tuple(jnp.where(found < total, up, down) for up, down in pairs)

    zero = jnp.zeros_like(total)
    ends, _ = sweep(widen, (zero + 1e9, zero - 1e9, zero, zero), bounds, size, None)
    low, high, under, over = lax.fori_loop(0, _BISECTIONS, halve, ends)
    share = jnp.clip((total - under) / jnp.maximum(over - under, 1e-6), 0.0, 1.0)
    return at(low, *bounds) * (1 - share) + at(high, *bounds) * share


def fittest(
    own: Days, curves: Curves, brood: Brood, offer: Offer, luck: Array, one_plug: bool
) -> tuple[Brood, Array]:
    """The cheapest child at the offer's prices, less its luck, and its shortfall."""
    rolled = roll(own, curves, brood, offer, one_plug)
    best = jnp.argmin(rolled.cost + offer.penalty * jnp.maximum(rolled.short_kwh, 0.0) - luck)
    child = jax.tree.map(lambda x: x[:, best], brood._replace(kwh=rolled.kwh))
    plug = jnp.where(one_plug | (child.kwh > 0), child.plug, -1)
    return child._replace(plug=plug), rolled.short_kwh[best]
