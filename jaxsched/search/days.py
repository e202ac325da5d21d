"""Each vehicle's cheapest day at given plug rents, by a dynamic program in NumPy.

Levels lie on a coarse grid. Gains are rounded down and trips up, so every day found can be driven.
A vehicle may plug in any number of times, and meets no limit or demand charge.
"""

from typing import NamedTuple

import numpy as np

from jaxsched.model.network import Network
from jaxsched.model.schedule import Schedule

CELLS = 64
_CELL = np.arange(CELLS)
_BELOW = np.where(np.arange(CELLS + 1)[:, None] > _CELL, np.inf, 0).astype(np.float32)
_EPS = 1e-7  # of a cell, against rounding at whole numbers


class _Values(NamedTuple):
    """The least cost of the rest of the day, by node, vehicle and level."""

    coming: np.ndarray  # [N + 1, V, G] on coming to the node, which may yet be skipped
    charged: np.ndarray  # [N, V, G] after charging in it


class Days:
    def __init__(self, network: Network) -> None:
        self.network, site = network, network.site
        low = np.full(len(network.wear), np.inf)  # one grid for a vehicle type
        np.minimum.at(low, network.kind, network.floor_kwh)
        low = low[network.kind, None]
        self.cell_kwh = (network.ceiling_kwh[:, None] - low).clip(1e-3) / (CELLS - 1)  # [V, 1]
        self._level_kwh = low + self.cell_kwh * _CELL
        first = (network.start_kwh[:, None] - low) / self.cell_kwh + _EPS
        self._first = first[:, 0].clip(0, CELLS - 1).astype(int)
        self._drop = self._on_leaving(network.drop_kwh)
        self._need = np.maximum(self._on_leaving(network.need_kwh - low), self._drop)
        self._skip = np.where(network.skippable, 0, np.inf).astype(np.float32)
        self._table, self._reach = self._reaches()
        price = site.buy[site.meter[network.charger], network.step[..., None]]
        price = price / site.efficiency[network.charger] + network.plug_cost_per_kwh
        self._price = (price * self.cell_kwh[..., None]).astype(np.float32)
        self._wear = np.zeros(self._level_kwh.shape, np.float32)
        for kind, wear in enumerate(network.wear):
            if wear is not None:
                self._wear[network.kind == kind] = wear(self._level_kwh[network.kind == kind])

    def cheapest(self, vehicles: np.ndarray, rent: np.ndarray) -> Schedule | None:
        """The days of some vehicles at [C, T] rents. None if one of them has none on the grid."""
        charger, step = self.network.charger[vehicles], self.network.step[vehicles]
        rent = np.where(charger >= 0, rent[charger, step[..., None]], np.inf).astype(np.float32)
        values = self._backward(vehicles, rent)
        if np.isinf(values.coming[0, np.arange(len(vehicles)), self._first[vehicles]]).any():
            return None
        return self._forward(vehicles, rent, values)

    def _on_leaving(self, stay_kwh: np.ndarray) -> np.ndarray:
        """[V, N] an amount per stay in cells, rounded up, at the nodes that end the stay."""
        cells = np.take_along_axis(stay_kwh, self.network.stay, axis=1) / self.cell_kwh
        return np.asarray(np.ceil(cells - _EPS).clip(0, CELLS) * self.network.leaves, int)

    def _reaches(self) -> tuple[np.ndarray, np.ndarray]:
        """[V, N, L] the kind of each row, and [Q, G] the most cells that a kind gains."""
        network, rows = self.network, np.nonzero(self.network.charger >= 0)
        profile, hours = network.profile[rows], network.hours[rows]
        _, one, kind = np.unique(profile + 1j * hours.round(9), True, True)
        v = rows[0][one]
        gain = network.gain_kwh(
            *np.broadcast_arrays(profile[one, None], self._level_kwh[v], hours[one, None])
        )
        reach = np.minimum(gain / self.cell_kwh[v] + _EPS, _CELL[::-1])
        table = np.zeros(network.charger.shape, int)
        table[rows] = kind + 1
        return table, np.vstack([np.zeros(CELLS), reach]).astype(int)

    def _backward(self, own: np.ndarray, rent: np.ndarray) -> _Values:
        network, (count, nodes, options) = self.network, rent.shape
        coming, charged = np.zeros((2, nodes + 1, count, CELLS), np.float32)
        after = (network.then[own] * count + np.arange(count)[:, None]) * CELLS - self._drop[own]
        need, table, price = self._need[own], self._table[own], self._price[own]
        shift, skip, wear = network.shift_cost[own], self._skip[own], self._wear[own, None]
        # Row r of `spans` holds minima over 2^r cells, and two of those cover a row's reach.
        rank, size = np.log2(self._reach + 1).astype(int), count * options * CELLS
        spans = np.zeros((rank.max() + 1, size + CELLS), np.float32)
        first = rank * spans.shape[1]
        second = first + self._reach + 1 - (1 << rank)
        place, cell = np.arange(size).reshape(count, options, CELLS), _CELL.astype(np.float32)
        for n in reversed(range(nodes)):
            value = coming.take(after[:, n, None] + _CELL, mode="clip")
            value += _BELOW[need[:, n]]
            value += shift[:, n, None]
            charged[n], paid = value, price[:, n, :, None] * cell + wear
            np.add(paid, value[:, None], out=spans[0, :size].reshape(paid.shape))
            for at in range(len(spans) - 1):
                narrow, half = spans[at], 1 << at
                np.minimum(narrow[:size], narrow[half : half + size], out=spans[at + 1, :size])
            least = spans.take(first[table[:, n]] + place)
            np.minimum(least, spans.take(second[table[:, n]] + place), out=least)
            least += rent[:, n, :, None] - paid
            for option in range(options):
                np.minimum(value, least[:, option], out=value)
            np.minimum(value, coming[n + 1] + skip[:, n, None], out=coming[n])
        return _Values(coming, charged[:-1])

    def _forward(self, own: np.ndarray, rent: np.ndarray, values: _Values) -> Schedule:
        network, shape = self.network, rent.shape[:2]
        visit, plug, goal_kwh = np.zeros(shape, bool), np.full(shape, -1, np.int32), np.zeros(shape)
        gains = np.arange(self._reach.max() + 1)
        b, n, at = np.arange(len(own)), np.zeros(len(own), int), self._first[own]
        while (going := n < network.size[own[b]]).any():
            b, n, at, v = b[going], n[going], at[going], own[b[going]]
            stops = values.coming[n, b, at] < values.coming[n + 1, b, at] + self._skip[v, n]
            to = np.minimum(at[:, None] + gains, CELLS - 1)
            rest = values.charged[n[:, None], b[:, None], to] + self._wear[v[:, None], to]
            cost = rest[:, None] + self._price[v, n, :, None] * gains + rent[b, n, :, None]
            cost[gains > self._reach[self._table[v, n], at[:, None], None]] = np.inf
            cost[:, 0, 0] = rest[:, 0]  # without a plug
            option, gain = np.divmod(cost.reshape(len(b), -1).argmin(axis=1) * stops, len(gains))
            visit[b, n], plug[b, n] = stops, np.where(gain > 0, option, -1)
            goal_kwh[b, n] = self._level_kwh[v, at + gain]
            at = at + gain - self._drop[v, n] * stops
            n = np.where(stops, network.then[v, n], n + 1)
        # The true level is at least the grid's, so a row only takes what it lacks of its goal.
        driven = np.take_along_axis(network.driven_kwh[own], network.stay[own], axis=1)
        total = (goal_kwh + driven - network.start_kwh[own, None]).clip(0) * (plug >= 0)
        return Schedule(visit, plug, np.diff(np.maximum.accumulate(total, axis=1), prepend=0))
