"""A proved lower bound on what each vehicle pays at given prices, by a float64 dynamic program.

The state is the charge taken so far, on a grid. Round any true schedule's running total to the
grid with one random offset: its expected cost is unchanged, because the cost is linear in it,
and it keeps to rules that are looser by at most a cell. The program finds the least cost under
those looser rules, which is therefore at most the true one.
"""

from typing import NamedTuple

import numpy as np

from jaxsched.model import linearise
from jaxsched.model.linearise import Polyline
from jaxsched.model.network import Network
from jaxsched.model.site import Prices

_EPS = 1e-7  # of a cell, against rounding at whole numbers
_CHUNK_CELLS = 24_000  # vehicles × cells worked on at once, to stay in the cache
_HISTORY_CELLS = 2e7
_FITTED_LINES = 24


class _Windows(NamedTuple):
    """From cell i, a row reaches a range that two spans of 2^rank cells cover."""

    first: np.ndarray  # [Q, G] rank × stride + i
    second: np.ndarray  # [Q, G]
    rank: np.ndarray  # [Q] the highest


class Replies:
    def __init__(self, network: Network, cells: int) -> None:
        self.network, self.cells = network, cells
        low, slow = network.floor_kwh, network.slowest_kwh
        cell = np.maximum(network.top_kwh[:, 0] - low, 1e-3) / (cells - 3)
        whole = np.isfinite(slow) & (slow >= 2 * cell)
        cell[whole] = slow[whole] / np.floor(slow[whole] / cell[whole])
        self.cell_kwh = cell
        # The grid passes through the least total charge, which most vehicles take exactly.
        uncharged = network.start_kwh[:, None] - network.driven_kwh
        origin = uncharged + (network.need_kwh - uncharged).max(axis=1, keepdims=True).clip(0)
        self._base = np.floor((low[:, None] - origin) / cell[:, None] + _EPS)
        self._lowest_kwh = origin + self._base * cell[:, None]
        self._top = np.ceil((network.top_kwh - self._lowest_kwh) / cell[:, None] - _EPS)
        self._need = np.floor((network.need_kwh - self._lowest_kwh) / cell[:, None] + _EPS)
        self._table, self._windows = self._reach()
        self._wear = self._wear_tables()

    def at(self, prices: Prices) -> np.ndarray:
        """[V] bounds on each vehicle's own costs plus its use at these prices; inf if it fails."""
        network, site = self.network, self.network.site
        charger, step = network.charger, network.step[..., None]
        meter, limit_share = site.meter[charger], 1.0
        if site.power == "constant":
            limit_share = site.step_hours / network.hours.clip(1e-9)
        price = site.load_price(prices)[meter, step] + prices.limit[meter, step] * limit_share
        price /= site.efficiency[charger]
        price += network.plug_cost_per_kwh
        price = np.where(charger >= 0, price * self.cell_kwh[:, None, None], 0.0)
        rent = np.where(
            charger >= 0, prices.rent[charger, step] * ~network.held_before[..., None], np.inf
        )
        size = max(1, _CHUNK_CELLS // self.cells)
        if network.movable:
            history = network.step.shape[1] * (2 + charger.shape[2]) * self.cells
            size = int(np.clip(_HISTORY_CELLS // history, 1, size))
        order, values = np.argsort(network.size, kind="stable"), np.zeros(len(network))
        for own in np.array_split(order, -(-len(order) // size)) if len(order) else ():
            values[own] = self._solve(own, price[own], rent[own])
        return values + network.base_cost

    def _solve(self, own: np.ndarray, price: np.ndarray, rent: np.ndarray) -> np.ndarray:
        network, cells, count = self.network, self.cells, len(own)
        one_plug = network.site.one_plug and not network.split_slots
        nodes, options = int(network.size[own].max()), network.charger.shape[2]
        index, level = np.arange(count), np.arange(cells)
        # States: not yet plugged in, done, and plugged into each option.
        value = np.zeros((2 + options if one_plug else 1, count, cells))
        later = np.zeros((nodes + 1, *value.shape)) if network.movable else None
        spans = np.full((count, int(self._windows.rank.max()) + 1, 2 * cells), np.inf)
        rows = index[:, None] * spans[0].size
        for n in reversed(range(nodes)):
            if later is not None:
                value = later[network.then[own, n], :, index].transpose(1, 0, 2)
            for b in np.flatnonzero(network.leaves[own, n]):
                value[:, b] = self._leaving(own[b], n, value[0, b])
            charged = []
            for option in range(options):
                ahead, table = value[0], self._table[own, n, option]
                if one_plug:
                    reaches = network.reaches[own, n, option, None]
                    ahead = (
                        value[2 + option]
                        if reaches.all()
                        else np.where(reaches, value[2 + option], value[1])
                    )
                linear = price[:, n, option, None] * level
                np.add(ahead, linear, out=spans[:, 0, :cells])
                for rank in range(self._windows.rank[table].max()):
                    narrow, shift = spans[:, rank], 1 << rank
                    np.minimum(
                        narrow[:, :cells],
                        narrow[:, shift : shift + cells],
                        out=spans[:, rank + 1, :cells],
                    )
                least = spans.take(self._windows.first[table] + rows, mode="clip")
                np.minimum(
                    least, spans.take(self._windows.second[table] + rows, mode="clip"), out=least
                )
                least -= linear - rent[:, n, option, None]
                charged.append(least)
            for option, cost in enumerate(charged):
                np.minimum(value[0], cost, out=value[0])
                if one_plug:
                    cost[~network.joins[own, n, option]] = np.inf
                    np.minimum(value[1], cost, out=value[2 + option])
            if later is not None:
                skips = network.skippable[own, n]
                value[:, skips] = np.minimum(value[:, skips], later[n + 1][:, skips])
                later[n] = value
        start = (network.start_kwh[own] - self._lowest_kwh[own, 0]) / self.cell_kwh[own]
        below = np.floor(start + _EPS).astype(int)
        share = start - below
        low, high = value[0, index, below], value[0, index, np.minimum(below + 1, cells - 1)]
        between = (share > _EPS) & np.isfinite(low)
        return low + np.where(between, share, 0) * (
            np.where(between, high, 0) - np.where(between, low, 0)
        )

    def _leaving(self, v: int, n: int, next_value: np.ndarray) -> np.ndarray:
        network, stay = self.network, self.network.stay[v, n]
        value = np.full(self.cells, np.inf)
        shift = (
            0
            if stay == network.stays[v] - 1
            else int(self._base[v, stay + 1] - self._base[v, stay])
        )
        first, end = max(int(self._need[v, stay]), shift, 0), int(self._top[v, stay]) + 1
        if first < end:
            value[first:end] = next_value[first - shift : end - shift] + network.shift_cost[v, n]
        return value + self._wear.get((v, stay), 0.0)

    def _reach(self) -> tuple[np.ndarray, _Windows]:
        """The cells that each row may gain: rounded up, from the best level that rounds to i."""
        network, cells = self.network, self.cells
        rows = np.nonzero(network.charger >= 0)
        grids, grid = np.unique(network.floor_kwh + 1j * self.cell_kwh, return_inverse=True)
        kinds, kind, counts = np.unique(
            network.profile[rows] + 1j * network.hours[rows].round(12),
            return_inverse=True,
            return_counts=True,
        )
        pairs, which = np.unique(kind * len(grids) + grid[rows[0]], return_inverse=True)
        fitted = np.argsort(-counts)[:_FITTED_LINES]
        reach = np.zeros((len(pairs) + 1, cells), int)
        for row, (at, own) in enumerate(zip(*np.divmod(pairs, len(grids)), strict=True), 1):
            curve, hours = network.curves[int(kinds[at].real)], float(kinds[at].imag)
            cell = grids[own].imag
            # A stay's grid lies up to a cell under this one, and a level a cell from its point.
            edges = (grids[own].real + cell * np.arange(-2, cells + 1)).clip(0, curve.battery_kwh)
            if at in fitted:
                most = _highest(linearise.above(curve, hours, network.site.power), edges)
            else:  # the level that a row reaches never falls with the level that it starts from
                most = np.diff(edges) + curve.gain_kwh(edges[1:], hours, network.site.power)
            most = np.maximum(np.maximum(most[:-2], most[1:-1]), most[2:])
            reach[row] = np.ceil(np.minimum(most, curve.top_kw * hours) / cell - _EPS)
        table = np.zeros(network.charger.shape, np.int32)
        table[rows] = which + 1
        level = np.arange(cells)
        width = np.minimum(reach, cells - 1 - level) + 1
        rank = np.log2(width).astype(int)
        first = rank * 2 * cells + level
        return table, _Windows(first, first + width - (1 << rank), rank.max(axis=1))

    def _wear_tables(self) -> dict[tuple[int, int], np.ndarray]:
        """Wear on each stay's grid, lowered at convex kinks so that its chords stay under it."""
        network, tables = self.network, {}
        for v, kind in enumerate(network.kind):
            for stay in range(network.stays[v] if network.wear[kind] else 0):
                levels = self._lowest_kwh[v, stay] + self.cell_kwh[v] * np.arange(self.cells)
                wear = network.stay_wear(v, stay, levels[0], levels[-1])
                assert wear is not None
                chords, lower = Polyline(levels, wear(levels)), np.zeros(self.cells)
                for side in (0, 1):
                    np.maximum.at(lower, chords.piece(wear.x) + side, chords(wear.x) - wear.y)
                tables[v, stay] = chords.y - lower
        return tables


def _highest(line: Polyline, edges: np.ndarray) -> np.ndarray:
    """The line's maximum between each pair of neighbouring edges."""
    at_edges = line(edges)
    most = np.maximum(at_edges[:-1], at_edges[1:])
    inside = (line.x > edges[0]) & (line.x < edges[-1])
    np.maximum.at(most, np.searchsorted(edges, line.x[inside]) - 1, line.y[inside])
    return most
