"""One vehicle's best reply to prices: a dynamic program over nodes, levels and plug states.

Going backward, the value of every level on a grid is tabulated. Between two levels the value is
linear and the cost of a row is quadratic, so each cell's best energy has a closed form and a row
costs a few shifted array operations. Going forward, the level is continuous.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsched.kernels.fleet import Fleet, Layout, Tables

BARRED = 1e18
# Plug states under one plug-in per stay. State _ON + l is plugged into option l.
_FREE, _DONE, _ON = 0, 1, 2


class Offer(NamedTuple):
    """The terms on which one vehicle bids. A row of e cells costs rent + price e + pull e² / 2."""

    price: Float[Array, "N L"]
    rent: Float[Array, "N L"]
    pull: Float[Array, ""]
    penalty: Float[Array, ""]  # per cell short at a departure


class Bid(NamedTuple):
    visit: Bool[Array, " N"]
    plug: Int[Array, " N"]
    cells: Float[Array, " N"]
    short: Float[Array, ""]


class _Node(NamedTuple):
    index: Array
    leaves: Array
    skippable: Array
    then: Array
    drop: Array
    need: Array
    shift_cost: Array
    wear: Array
    gain: Array
    joins: Array
    reaches: Array
    price: Array
    rent: Array


def best_reply(own: Fleet, tables: Tables, offer: Offer, layout: Layout) -> Bid:
    """`own` is one vehicle's slice of the fleet; `vmap` this over bidders."""
    nodes = _Node(
        jnp.arange(len(own.step)),
        *(own.leaves, own.skippable, own.then, own.drop, own.need, own.shift_cost, own.wear),
        *(own.gain, own.joins, own.reaches, offer.price),
        jnp.where(own.charger >= 0, offer.rent, BARRED),
    )
    after, before = _values(nodes, tables, offer, layout)
    return _follow(own, nodes, after, before, tables, offer, layout)


def _lerp(table: Array, at: Array) -> Array:
    below = jnp.clip(at.astype(jnp.int32), 0, table.shape[-1] - 2)
    low, high = (table.at[below + k].get(mode="promise_in_bounds") for k in (0, 1))
    return low + (at - below) * (high - low)


def _row_costs(
    value: Array, rise: Array, cells: Array, room: Array, price: Array, pull: Array
) -> tuple[Array, Array]:
    """The best point of one cell: `cells` gained on entering it, up to `room` more within it."""
    slope = rise + price + pull * cells
    more = jnp.minimum(jnp.maximum(slope * (-1 / pull), 0.0), room)
    return value + cells * (price + pull / 2 * cells) + more * (slope + pull / 2 * more), more


def _values(nodes: _Node, tables: Tables, offer: Offer, layout: Layout) -> tuple[Array, Array]:
    """Per node, the value of each plug state and level after its row, and before the node."""
    count, cells, spare = len(nodes.index), tables.gain.shape[1], max(layout.reach) + 1
    states = _ON + len(layout.reach) if layout.one_plug else 1
    level = jnp.minimum(jnp.arange(cells + spare, dtype=jnp.float32), cells - 1)

    def visit(later: Array, node: _Node) -> tuple[Array, Array]:
        after = later[node.then] if layout.movable else later
        # A vehicle that is short pays for what it lacks, and drives on as if it had it.
        left = _lerp(after[_FREE], jnp.maximum(jnp.maximum(level, node.need) - node.drop, 0.0))
        left += offer.penalty * jnp.maximum(node.need - level, 0.0) + node.shift_cost
        left += jnp.pad(tables.wear[node.wear], (0, spare))
        after = jnp.where(node.leaves, left, jnp.pad(after, ((0, 0), (0, spare))))
        charged = []
        for option, reach in enumerate(layout.reach):
            ahead = after[_FREE]
            if layout.one_plug:
                ahead = jnp.where(node.reaches[option], after[_ON + option], after[_DONE])
            gain, best = tables.gain[node.gain[option]], ahead[:cells]
            for k in range(reach):
                value, next_value = ahead[k : k + cells], ahead[k + 1 : k + 1 + cells]
                room = jnp.minimum(gain - k, 1.0)
                cost, _ = _row_costs(
                    value, next_value - value, jnp.float32(k), room, node.price[option], offer.pull
                )
                best = jnp.where(room > 0, jnp.minimum(best, cost), best)
            charged.append(best + node.rent[option])
        rows = [after[_FREE, :cells]]
        for option, cost in enumerate(charged):
            rows[_FREE] = jnp.minimum(rows[_FREE], cost)
            if layout.one_plug:
                done = after[_DONE, :cells]
                rows += [done] * (option == 0)
                rows.append(jnp.where(node.joins[option], jnp.minimum(done, cost), done))
        before = jnp.stack(rows)
        if not layout.movable:
            return before, after
        before = jnp.where(node.skippable, jnp.minimum(before, later[node.index + 1]), before)
        return later.at[node.index].set(before), after

    shape = (count + 1, states, cells) if layout.movable else (states, cells)
    before, after = lax.scan(visit, jnp.zeros(shape), nodes, reverse=True)
    return after, before


def _follow(
    own: Fleet,
    nodes: _Node,
    after: Array,
    before: Array,
    tables: Tables,
    offer: Offer,
    layout: Layout,
) -> Bid:
    width, options = max(layout.reach) + 1, jnp.arange(len(layout.reach))

    def visit(carry: tuple[Array, ...], at_node: tuple[_Node, Array]) -> tuple[tuple, tuple]:
        (level, state, at, short), (node, values) = carry, at_node
        first = jnp.clip(level.astype(jnp.int32), 0, tables.gain.shape[1] - 1)
        near = lax.dynamic_slice_in_dim(values, first, width + 1, axis=1)
        gain = jax.vmap(lambda row: _lerp(tables.gain[row], level))(node.gain)
        gain = jnp.maximum(jnp.minimum(gain, own.ceiling - level), 0.0)[:, None]
        ahead, waits, rent = near[:1], near[_FREE], node.rent
        if layout.one_plug:
            ahead = jnp.where(node.reaches[:, None], near[_ON:], near[_DONE])
            waits = jnp.where(state == _FREE, waits, near[_DONE])
            may = (state == _FREE) | ((state == _ON + options) & node.joins)
            rent = jnp.where(may, rent, BARRED)
        offset = jnp.arange(width) - (level - first)
        gained, rise = jnp.maximum(offset, 0.0), ahead[:, 1:] - ahead[:, :-1]
        room = jnp.minimum(offset + 1, gain) - gained
        value = ahead[:, :-1] + rise * (gained - offset)
        cost, more = _row_costs(value, rise, gained, room, node.price[:, None], offer.pull)
        cost = jnp.where(room >= 0, cost + rent[:, None], BARRED).ravel()
        choice, idle = jnp.argmin(cost), waits[0] + (level - first) * (waits[1] - waits[0])
        taken = jnp.asarray(True)
        if layout.movable:
            other = _lerp(before[node.index + 1, state], level)
            skips = node.skippable & (other < jnp.minimum(cost[choice], idle))
            taken = (at == node.index) & ~skips
            at = jnp.where(taken, node.then, jnp.maximum(at, node.index + 1))
        charges = taken & (cost[choice] < idle)
        plug = jnp.where(charges, choice // width, -1)
        cells = jnp.where(charges, (gained + more).ravel()[choice], 0.0)
        level, leaves = level + cells, taken & node.leaves
        short += jnp.where(leaves, jnp.maximum(node.need - level, 0.0), 0.0)
        level = jnp.where(leaves, jnp.maximum(jnp.maximum(level, node.need) - node.drop, 0), level)
        if layout.one_plug:
            plugged = jnp.where(node.reaches[plug], _ON + plug, _DONE)
            moved = jnp.where(charges, plugged, jnp.minimum(state, _DONE))
            state = jnp.where(leaves, _FREE, jnp.where(taken, moved, state))
        return (level, state, at, short), (taken, plug, cells)

    start = own.start, jnp.int32(_FREE), jnp.int32(0), jnp.float32(0)
    (*_, short), (taken, plug, cells) = lax.scan(visit, start, (nodes, after))
    return Bid(taken, plug, cells, short)
