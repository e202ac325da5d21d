"""One vehicle's best reply to prices: a dynamic program over nodes, levels and plug states.

Going backward, the value of every level on a grid is tabulated. Between two levels the value is
linear and the cost of a row is quadratic, so each cell's best energy has a closed form and a row
costs a few shifted array operations. Going forward, the level is continuous.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsched.kernels.fleet import Fleet, Layout, Tables
from jaxsched.kernels.runtime import each, serial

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


def best_replies(
    fleet: Fleet, tables: Tables, offers: Offer, layout: Layout, devices: Sequence[jax.Device] = ()
) -> Bid:
    """The bids of some vehicles, each on its own offer."""

    def reply(own: Fleet, offer: Offer) -> Bid:
        offer = offer._replace(rent=jnp.where(own.charger >= 0, offer.rent, BARRED))
        day = _Day(own, tables, offer, layout)
        return day.follow(*day.values())

    return each(reply, fleet, offers, devices=devices)


def _at(array: Array, *index: Array | int) -> Array:
    """`array[index]`, without the wrapping of negative indices that slows tracing and loops."""
    rest = array.shape[len(index) :]
    return _span(array, (*index, *[0] * len(rest)), (*[1] * len(index), *rest)).reshape(rest)


def _span(array: Array, start: Sequence[Array | int], size: Sequence[int]) -> Array:
    index: list[Any] = [np.int32(at) if isinstance(at, int) else at for at in start]
    return lax.dynamic_slice(array, index, size, allow_negative_indices=False)


def _put(array: Array, index: Any, item: Array) -> Array:
    start: list[Any] = [index, *[np.int32(0)] * (array.ndim - 1)]
    item = lax.expand_dims(item, range(array.ndim - item.ndim))
    return lax.dynamic_update_slice(array, item, start, allow_negative_indices=False)


def _pair(table: Array, row: Array, at: Array) -> tuple[Array, Array]:
    """A table's entry, and the rise to the next."""
    low, high = (_at(table, row, at + k) for k in (0, 1))
    return low, high - low


def _lerp(table: Array, row: Array, level: Array, cells: int) -> Array:
    below = lax.clamp(np.int32(0), level.astype(jnp.int32), np.int32(cells - 2))
    low, rise = _pair(table, row, below)
    return low + (level - below) * rise


def _repeat(needed: Array, most: int, body: Callable[[Array, Any], Any], first: Any) -> Any:
    """A short loop whose passes beyond `needed` change nothing. An accelerator unrolls them all."""
    if serial() and most > 1:
        return lax.fori_loop(np.int32(0), jnp.minimum(needed, most), body, first)
    for index in range(most):
        first = body(jnp.int32(index), first)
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

    def _sweep(self, visit: Callable, first: Any, blank: Any, reverse: bool = False) -> tuple:
        """`lax.scan` over the nodes. A serial kernel leaves the outputs of padding `blank`."""
        if not serial():
            return lax.scan(visit, first, np.arange(self.nodes, dtype=np.int32), reverse=reverse)

        def step(done: Array, state: tuple) -> tuple:
            n = self.own.size - 1 - done if reverse else done
            carry, found = visit(state[0], n)
            return carry, jax.tree.map(lambda table, row: _put(table, n, row), state[1], found)

        tables = jax.tree.map(lambda row: lax.broadcast(row, [self.nodes]), blank)
        return lax.fori_loop(np.int32(0), self.own.size, step, (first, tables))

    def values(self) -> tuple[list[Array], list[Array]]:
        """Per state, [N, levels] the values before each node if movable, and after its row."""
        own, movable = self.own, self.layout.movable

        def visit(befores: list[Array], n: Array) -> tuple[list[Array], list[Array]]:
            later = [_at(table, _at(own.then, n)) for table in befores] if movable else befores
            after = lax.cond(
                _at(own.leaves, n),
                lambda later: [self._leaving(n, later[_FREE])] * self.states,
                lambda later: later,
                later,
            )
            before = self._before(n, after)
            if movable:
                others = [_span(table, (n + 1, 0), (1, self.cells))[0] for table in befores]
                before = lax.cond(
                    _at(own.skippable, n),
                    lambda: list(map(jnp.minimum, before, others)),
                    lambda: before,
                )
            pairs = zip(befores if movable else after, before, strict=True)
            if movable or serial():
                return [_put(old, n if movable else np.int32(0), row) for old, row in pairs], after
            return [jnp.pad(row, (0, self.width - self.cells)) for row in before], after

        blank = [jnp.zeros(self.width, jnp.float32)] * self.states
        last = [lax.broadcast(row, [self.nodes + 1]) for row in blank] if movable else blank
        return self._sweep(visit, last, blank, reverse=True)

    def _leaving(self, n: Array, later: Array) -> Array:
        """A vehicle that is short pays for what it lacks, and drives on as if it had it."""
        own, need = self.own, _at(self.own.need, n)
        level = np.minimum(np.arange(self.width, dtype=np.float32), self.cells - 1)
        arrives = jnp.maximum(jnp.maximum(level, need) - _at(own.drop, n), 0.0)
        below = jnp.minimum(arrives.astype(jnp.int32), self.cells - 2)
        low, high = (later.at[below + k].get(mode="promise_in_bounds") for k in (0, 1))
        value = low + (arrives - below) * (high - low)
        value += self.offer.penalty * jnp.maximum(need - level, 0.0) + _at(own.shift_cost, n)
        return value + jnp.pad(
            _at(self.tables.wear, _at(own.wear, n)), (0, self.width - self.cells)
        )

    def _before(self, n: Array, after: list[Array]) -> list[Array]:
        before = [value[: self.cells] for value in after]
        for option in range(len(self.layout.reach)):
            ahead = after[_FREE]
            if self.layout.one_plug:
                ahead = jnp.where(
                    _at(self.own.reaches, n, option), after[_ON + option], after[_DONE]
                )
            cost = self._charged(n, option, ahead) + _at(self.offer.rent, n, option)
            before[_FREE] = jnp.minimum(before[_FREE], cost)
            if self.layout.one_plug:
                done, joins = before[_DONE], _at(self.own.joins, n, option)
                before[_ON + option] = jnp.where(joins, jnp.minimum(done, cost), done)
        return before

    def _charged(self, n: Array, option: int, ahead: Array) -> Array:
        """From every level, the cost of the best row on an option and of all that follows."""
        gain = _at(self.tables.gain, _at(self.own.gain, n, option))
        price, pull = _at(self.offer.price, n, option), self.offer.pull

        def cell(k: Array, best: Array) -> Array:
            value, next_value = (_span(ahead, [k + one], [self.cells]) for one in (0, 1))
            gained = k.astype(jnp.float32)
            room = jnp.minimum(gain - gained, 1.0)
            cost, _ = _row_costs(value, next_value - value, gained, room, price, pull)
            return jnp.where(room > 0, jnp.minimum(best, cost), best)

        needed = _at(self.own.reach, n, option)
        return _repeat(needed, self.layout.reach[option], cell, ahead[: self.cells])

    def follow(self, before: list[Array], after: list[Array]) -> Bid:
        own, layout = self.own, self.layout

        def visit(carry: tuple, n: Array) -> tuple[tuple, tuple]:
            level, state, at, short = carry
            first = jnp.minimum(level.astype(jnp.int32), self.cells - 1)
            idle = _lerp(after[_FREE], n, level, self.cells + 1)
            if layout.one_plug:
                idle = jnp.where(
                    state == _FREE, idle, _lerp(after[_DONE], n, level, self.cells + 1)
                )
            best, taken = (idle, np.int32(-1), np.float32(0)), at == n
            for option in range(len(layout.reach)):
                may = taken if layout.movable else np.True_
                if layout.one_plug:
                    stays_on = (state == _ON + option) & _at(own.joins, n, option)
                    may &= (state == _FREE) | stays_on
                best = self._best_row(n, option, after, level, first, may, best)
            cost, plug, cells = best
            if layout.movable:
                other = lax.select_n(state, *(_lerp(t, n + 1, level, self.cells) for t in before))
                taken &= ~(_at(own.skippable, n) & (other < cost))
                plug, cells = jnp.where(taken, plug, -1), jnp.where(taken, cells, 0.0)
            at = jnp.where(taken, _at(own.then, n), jnp.maximum(at, n + 1))
            level, leaves, need = level + cells, taken & _at(own.leaves, n), _at(own.need, n)
            short += jnp.where(leaves, jnp.maximum(need - level, 0.0), 0.0)
            arrives = jnp.maximum(jnp.maximum(level, need) - _at(own.drop, n), 0.0)
            if layout.one_plug:
                plugged = jnp.where(_at(own.reaches, n, jnp.maximum(plug, 0)), _ON + plug, _DONE)
                moved = jnp.where(plug >= 0, plugged, jnp.minimum(state, _DONE))
                state = jnp.where(leaves, _FREE, jnp.where(taken, moved, state))
            row = taken & (n < own.size), plug, cells
            return (jnp.where(leaves, arrives, level), state, at, short), row

        start = jnp.maximum(own.start, 0.0), np.int32(_FREE), np.int32(0), np.float32(0)
        (*_, short), rows = self._sweep(visit, start, (np.False_, np.int32(-1), np.float32(0)))
        return Bid._make((*rows, short))

    def _best_row(
        self,
        n: Array,
        option: int,
        after: list[Array],
        level: Array,
        first: Array,
        may: Array,
        best: tuple,
    ) -> tuple:
        """`best` is a cost, plug and energy. A cheaper row on this option takes its place."""
        own, offer = self.own, self.offer
        gain = _lerp(self.tables.gain, _at(own.gain, n, option), level, self.cells)
        gain = jnp.maximum(jnp.minimum(gain, own.ceiling - level), 0.0)
        price, rent = _at(offer.price, n, option), _at(offer.rent, n, option)

        def cell(k: Array, best: tuple) -> tuple:
            value, rise = _pair(
                after[_ON + option if self.layout.one_plug else _FREE], n, first + k
            )
            if self.layout.one_plug:
                reaches, done = _at(own.reaches, n, option), _pair(after[_DONE], n, first + k)
                value, rise = jnp.where(reaches, value, done[0]), jnp.where(reaches, rise, done[1])
            offset = k - (level - first)
            gained = jnp.maximum(offset, 0.0)
            room = jnp.minimum(offset + 1, gain) - gained
            value += rise * (gained - offset)
            cost, more = _row_costs(value, rise, gained, room, price, offer.pull)
            row, wins = (
                (cost + rent, option, gained + more),
                may & (room >= 0) & (cost + rent < best[0]),
            )
            return tuple(jnp.where(wins, new, old) for new, old in zip(row, best, strict=True))

        needed = jnp.where(may, (level - first + gain).astype(jnp.int32) + 1, 0)
        return _repeat(needed, self.layout.reach[option] + 1, cell, best)
