"""One vehicle's best reply to prices: a dynamic program over nodes, levels and plug states.

Going backward, the value of every level on a grid is tabulated. Between two levels the value is
linear and the cost of a row is quadratic, so each cell's best energy has a closed form and a row
costs a few shifted array operations. Going forward, the level is continuous.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsched.kernels.fleet import Fleet, Layout, Tables
from jaxsched.kernels.runtime import each, put, serial, sweep, take

BARRED = 1e18
# Plug states under one plug-in per stay. State _ON + l is plugged into option l.
_FREE, _DONE, _ON = 0, 1, 2


class Offer(NamedTuple):
    """The terms on which one vehicle bids. A row of e cells costs rent + price e + pull e² / 2."""

    price: Float[Array, "N L"]
    rent: Float[Array, "N L"]
    pull: Float[Array, ""]
    penalty: Float[Array, ""]  # per cell short at a departure
    replug: Float[Array, ""]  # for another plug-in where a stay allows one; BARRED forbids it


class Bid(NamedTuple):
    visit: Bool[Array, " N"]
    plug: Int[Array, " N"]
    cells: Float[Array, " N"]
    short: Float[Array, ""]


def best_replies(
    fleet: Fleet, tables: Tables, offers: Offer, layout: Layout, devices: Sequence[jax.Device] = ()
) -> Bid:
    """The bids of some vehicles, each on its own offer."""

    def reply(tables: Tables, own: Fleet, offer: Offer) -> Bid:
        offer = offer._replace(rent=jnp.where(own.charger >= 0, offer.rent, BARRED))
        day = _Day(own, tables, offer, layout)
        return day.follow(*day.values())

    return each(reply, fleet, offers, common=(tables,), devices=devices)


class _Node(NamedTuple):
    n: Array
    leaves: Array
    skippable: Array
    then: Array
    drop: Array
    need: Array
    shift_cost: Array
    wear: Array
    gain: Array
    reach: Array
    joins: Array
    reaches: Array
    price: Array
    rent: Array


def _span(values: Array, start: Array | int, size: int) -> Array:
    if isinstance(start, int):
        return values[start : start + size]
    return lax.dynamic_slice(values, [start], [size], allow_negative_indices=False)


def _pair(table: Array, row: Array, at: Array) -> tuple[Array, Array]:
    """A table's entry, and the rise to the next."""
    low, high = (take(table, row, at + k) for k in (0, 1))
    return low, high - low


def _lerp(table: Array, row: Array, level: Array, cells: int) -> Array:
    below = lax.clamp(np.int32(0), level.astype(jnp.int32), np.int32(cells - 2))
    low, rise = _pair(table, row, below)
    return low + (level - below) * rise


def _repeat(needed: Array, most: int, body: Callable[[Any, Any], Any], first: Any) -> Any:
    """A short loop whose passes beyond `needed` change nothing. An accelerator unrolls them all."""
    if serial() and most > 1:
        return lax.fori_loop(np.int32(0), jnp.minimum(needed, most), body, first)
    for index in range(most):
        first = body(index, first)
    return first


def _row_costs(
    value: Array, rise: Array, cells: Array, room: Array, price: Array, pull: Array
) -> tuple[Array, Array]:
    """The best point of one cell: `cells` gained on entering it, up to `room` more within it."""
    slope = rise + price + pull * cells
    more = jnp.minimum(jnp.maximum(slope * (-1 / pull), 0.0), room)
    return value + cells * (price + pull / 2 * cells) + more * (slope + pull / 2 * more), more


class _Day:
    """One vehicle's program. Values are kept per plug state, as vectors over the levels."""

    def __init__(self, own: Fleet, tables: Tables, offer: Offer, layout: Layout) -> None:
        self.own, self.tables, self.offer, self.layout = own, tables, offer, layout
        self.nodes, self.cells = len(own.step), tables.gain.shape[1]
        self.width = self.cells + 8 * (max(layout.reach) // 8 + 1)  # no row reads beyond it
        self.states = _ON + len(layout.reach) if layout.one_plug else 1
        given = own._asdict() | offer._asdict() | {"n": jnp.arange(self.nodes, dtype=jnp.int32)}
        self.rows = _Node._make(given[name] for name in _Node._fields)

    def values(self) -> tuple[list[Array], list[Array]]:
        """Per state, [N, levels] the values before each node if movable, and after its row."""
        own, movable = self.own, self.layout.movable

        def visit(befores: list[Array], node: _Node) -> tuple[list[Array], list[Array]]:
            later = [take(table, node.then) for table in befores] if movable else befores
            after = lax.cond(
                node.leaves,
                lambda later: [self._leaving(node, later[_FREE])] * self.states,
                lambda later: later,
                later,
            )
            before = self._before(node, after)
            if movable:
                others = [take(table, node.n + 1)[: self.cells] for table in befores]
                before = lax.cond(
                    node.skippable,
                    lambda: list(map(jnp.minimum, before, others)),
                    lambda: before,
                )
            pairs = zip(befores if movable else after, before, strict=True)
            if movable or serial():
                return [
                    put(old, node.n if movable else np.int32(0), row) for old, row in pairs
                ], after
            return [jnp.pad(row, (0, self.width - self.cells)) for row in before], after

        blank = [jnp.zeros(self.width, jnp.float32)] * self.states
        last = [lax.broadcast(row, [self.nodes + 1]) for row in blank] if movable else blank
        return sweep(visit, last, self.rows, own.size, blank, reverse=True)

    def _leaving(self, node: _Node, later: Array) -> Array:
        """A vehicle that is short pays for what it lacks, and drives on as if it had it."""
        need = node.need
        level = np.minimum(np.arange(self.width, dtype=np.float32), self.cells - 1)
        arrives = jnp.maximum(jnp.maximum(level, need) - node.drop, 0.0)
        below = jnp.minimum(arrives.astype(jnp.int32), self.cells - 2)
        low, high = (later.at[below + k].get(mode="promise_in_bounds") for k in (0, 1))
        value = low + (arrives - below) * (high - low)
        value += self.offer.penalty * jnp.maximum(need - level, 0.0) + node.shift_cost
        return value + jnp.pad(take(self.tables.wear, node.wear), (0, self.width - self.cells))

    def _before(self, node: _Node, after: list[Array]) -> list[Array]:
        before, costs = [value[: self.cells] for value in after], []
        for option in range(len(self.layout.reach)):
            ahead = after[_FREE]
            if self.layout.one_plug:
                ahead = jnp.where(node.reaches[option], after[_ON + option], after[_DONE])
            cost = self._charged(node, option, ahead) + node.rent[option]
            before[_FREE] = jnp.minimum(before[_FREE], cost)
            costs.append(cost)
        if self.layout.one_plug:
            done = jnp.minimum(before[_DONE], reduce(jnp.minimum, costs) + self.offer.replug)
            stays_on = (jnp.where(node.joins[at], cost, done) for at, cost in enumerate(costs))
            before[_DONE:] = [done, *(jnp.minimum(done, cost) for cost in stays_on)]
        return before

    def _charged(self, node: _Node, option: int, ahead: Array) -> Array:
        """From every level, the cost of the best row on an option and of all that follows."""
        gain = take(self.tables.gain, node.gain[option])
        price, pull = node.price[option], self.offer.pull

        def cell(k: Array, best: Array) -> Array:
            value, next_value = (_span(ahead, k + one, self.cells) for one in (0, 1))
            gained = jnp.float32(k)
            room = jnp.minimum(gain - gained, 1.0)
            cost, _ = _row_costs(value, next_value - value, gained, room, price, pull)
            return jnp.where(room > 0, jnp.minimum(best, cost), best)

        needed = node.reach[option]
        return _repeat(needed, self.layout.reach[option], cell, ahead[: self.cells])

    def follow(self, before: list[Array], after: list[Array]) -> Bid:
        own, layout = self.own, self.layout

        def visit(carry: tuple, node: _Node) -> tuple[tuple, tuple]:
            level, state, at, short = carry
            first = jnp.minimum(level.astype(jnp.int32), self.cells - 1)
            idle = _lerp(after[_FREE], node.n, level, self.cells + 1)
            if layout.one_plug:
                idle = jnp.where(
                    state == _FREE, idle, _lerp(after[_DONE], node.n, level, self.cells + 1)
                )
            best: tuple = idle, np.int32(-1), np.float32(0)
            taken = at == node.n
            for option in range(len(layout.reach)):
                rent = node.rent[option]
                if layout.one_plug:
                    stays_on = (state == _ON + option) & node.joins[option]
                    rent += jnp.where((state == _FREE) | stays_on, 0.0, self.offer.replug)
                if layout.movable:
                    rent = jnp.where(taken, rent, BARRED)
                best = self._best_row(node, option, after, level, first, rent, best)
            cost, plug, cells = best
            if layout.movable:
                other = lax.select_n(
                    state, *(_lerp(t, node.n + 1, level, self.cells) for t in before)
                )
                taken &= ~(node.skippable & (other < cost))
                plug, cells = jnp.where(taken, plug, -1), jnp.where(taken, cells, 0.0)
            at = jnp.where(taken, node.then, jnp.maximum(at, node.n + 1))
            level, leaves, need = level + cells, taken & node.leaves, node.need
            short += jnp.where(leaves, jnp.maximum(need - level, 0.0), 0.0)
            arrives = jnp.maximum(jnp.maximum(level, need) - node.drop, 0.0)
            if layout.one_plug:
                plugged = jnp.where(take(node.reaches, jnp.maximum(plug, 0)), _ON + plug, _DONE)
                moved = jnp.where(plug >= 0, plugged, jnp.minimum(state, _DONE))
                state = jnp.where(leaves, _FREE, jnp.where(taken, moved, state))
            row = taken & (node.n < own.size), plug, cells
            return (jnp.where(leaves, arrives, level), state, at, short), row

        start = jnp.maximum(own.start, 0.0), np.int32(_FREE), np.int32(0), np.float32(0)
        blank = np.False_, np.int32(-1), np.float32(0)
        (*_, short), rows = sweep(visit, start, self.rows, own.size, blank)
        return Bid._make((*rows, short))

    def _best_row(
        self,
        node: _Node,
        option: int,
        after: list[Array],
        level: Array,
        first: Array,
        rent: Array,
        best: tuple,
    ) -> tuple:
        """`best` is a cost, plug and energy. A cheaper row on this option takes its place."""
        own, offer = self.own, self.offer
        gain = _lerp(self.tables.gain, node.gain[option], level, self.cells)
        gain = jnp.maximum(jnp.minimum(gain, own.ceiling - level), 0.0)
        price, may = node.price[option], rent < BARRED / 2

        def cell(k: Array, best: tuple) -> tuple:
            value, rise = _pair(
                after[_ON + option if self.layout.one_plug else _FREE], node.n, first + k
            )
            if self.layout.one_plug:
                reaches, done = node.reaches[option], _pair(after[_DONE], node.n, first + k)
                value, rise = jnp.where(reaches, value, done[0]), jnp.where(reaches, rise, done[1])
            offset = k - (level - first)
            gained = jnp.maximum(offset, 0.0)
            room = jnp.minimum(offset + 1, gain) - gained
            value += rise * (gained - offset)
            cost, more = _row_costs(value, rise, gained, room, price, offer.pull)
            row: tuple = cost + rent, option, gained + more
            wins = may & (room >= 0) & (cost + rent < best[0])
            return tuple(jnp.where(wins, new, old) for new, old in zip(row, best, strict=True))

        needed = jnp.where(may, (level - first + gain).astype(jnp.int32) + 1, 0)
        most = np.int32(self.layout.reach[option] + 1)
        return lax.fori_loop(
            np.int32(0), jnp.minimum(needed, most) if serial() else most, cell, best
        )
