"""A network on a device, and the standing bids of the vehicles that are in the market."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxsched.kernels.auction import Book, Terms, auction
from jaxsched.kernels.bid import Bid
from jaxsched.kernels.fleet import pack
from jaxsched.kernels.runtime import DEVICE_BYTES, everywhere, single
from jaxsched.kernels.shared import Quotes, Shared, Totals, pack_site
from jaxsched.model.network import Network
from jaxsched.model.schedule import Schedule, idle, usage
from jaxsched.model.site import Prices, Usage
from jaxsched.search.market import MOST_ROUNDS, Floor, Report

_BIDDING_SHARE = 0.12
_CPU_BATCH = 4  # a CPU takes bids in turn anyway, and fewer at once clash less over plugs


def floor_of(network: Network, shared: Shared, vehicles: int, most: int) -> Floor:
    """A batch is a power of two: about a tenth of the vehicles, and at most `most`."""
    used = np.asarray(shared.row_kwh)[np.unique(network.charger[network.charger >= 0])]
    row_kwh = float(np.exp(np.log(used).mean())) if len(used) else 1.0
    return Floor(1 << int(np.log2(np.clip(vehicles * _BIDDING_SHARE, 1, max(most, 1)))), row_kwh)


class Bidders:
    def __init__(self, network: Network, devices: Sequence[jax.Device], shards: int = 1) -> None:
        """On several devices, each answers an equal part of a round's offers."""
        self.network, self.devices, self._place = network, tuple(devices), everywhere(devices)
        fleet, tables, self.layout = pack(network)
        shared = pack_site(network)
        self._cell_kwh, self._shape = np.asarray(fleet.cell_kwh)[:, None], fleet.step.shape
        self._whole = jax.device_put((fleet, tables, shared), self._place)
        values = self._shape[1] * (3 + len(self.layout.reach)) * tables.gain.shape[1]
        most = DEVICE_BYTES // (8 * values + 64 * network.site.unused().plugs.size)
        most = min(most, _CPU_BATCH) if devices[0].platform == "cpu" else most
        self.floor = floor_of(network, shared, len(network) // shards, most)
        self.compiled = False
        self.open(np.arange(len(network)), None)

    def open(
        self, vehicles: np.ndarray, part: Schedule | None, allowed: np.ndarray | None = None
    ) -> None:
        """Let these vehicles, at least a batch of them, trade from a schedule or from nothing.

        `allowed` [V, N, L] marks the options that they may hold, if not all.
        """
        network = self.network.take(vehicles)
        part = part or idle(network)
        visit, cells = np.zeros(self._shape, bool), np.zeros(self._shape, np.float32)
        plug, short = np.full(self._shape, -1, np.int32), np.zeros(self._shape[0], np.float32)
        own = vehicles, slice(part.plug.shape[1])
        visit[own], plug[own], cells[own] = (
            part.visit,
            part.plug,
            part.kwh / self._cell_kwh[vehicles],
        )
        self._data = self._whole
        if allowed is not None:
            fleet = self._whole[0]
            charger = np.array(fleet.charger)
            charger[own] = np.where(allowed, charger[own], -1)
            self._data = (
                fleet._replace(charger=jax.device_put(charger, self._place)),
                *self._whole[1:],
            )
        state = Bid._make((visit, plug, cells, short)), short + 1
        self._bids, self._urgency = jax.device_put(state, self._place)
        self.vehicles, self._used = vehicles, usage(network, part)
        self._queue = np.zeros((0, self.floor.batch), np.int32)

    def schedule(self) -> Schedule:
        own = self.vehicles, slice(self.network.step.shape[1])
        visit, plug, cells = (np.asarray(array)[own] for array in self._bids[:3])
        visit &= np.arange(visit.shape[1]) < self.network.size[self.vehicles, None]
        return Schedule(visit, plug, cells.astype(float) * self._cell_kwh[self.vehicles])

    def _order(self, rounds: int, rng: np.random.Generator) -> np.ndarray:
        """Who bids in each round: everyone in turn, in a new random order each time."""
        batch = self.floor.batch
        while len(self._queue) < rounds:
            sweep = rng.permutation(self.vehicles)
            sweep = np.append(sweep, sweep[: -len(sweep) % batch])
            self._queue = np.vstack([self._queue, sweep.reshape(-1, batch)])
        order = np.zeros((MOST_ROUNDS, batch), np.int32)
        order[:rounds], self._queue = self._queue[:rounds], self._queue[rounds:]
        return order

    def bid(
        self, rounds: int, terms: dict[str, Any], prices: Prices, others: Usage, seed: int
    ) -> Report:
        before = single(Totals._make(others.plus(self._used)))
        quotes, order = (
            single(Quotes._make(prices)),
            self._order(rounds, np.random.default_rng(seed)),
        )
        book = Book(self._bids, self._urgency, before, quotes, quotes)
        settings = single(jax.tree.map(float, Terms(**terms)))
        arrays = *self._data, book, settings, order, np.int32(rounds)
        book = auction(*arrays, layout=self.layout, devices=self.devices)
        self._bids, self._urgency, self.compiled = book.bids, book.urgency, True
        after, kept, summed = jax.tree.map(lambda x: np.asarray(x, float), book[2:])
        load, limited, plugs = (x - y for x, y in zip(after, before, strict=True))
        self._used = self._used.plus(
            Usage(load / terms["shards"], limited / terms["shards"], plugs)
        )
        return Report(self._used, Prices._make(kept), Prices._make(x / rounds for x in summed))
