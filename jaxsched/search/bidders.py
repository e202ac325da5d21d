"""Some vehicles and their standing bids, kept on a device between calls."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsched.kernels.auction import Book, Terms, auction
from jaxsched.kernels.bid import Bid
from jaxsched.kernels.fleet import pack
from jaxsched.kernels.shared import Quotes, Totals, pack_site
from jaxsched.model.network import Network
from jaxsched.model.schedule import Schedule, idle, usage
from jaxsched.model.site import Prices, Usage

MOST_ROUNDS = 64  # in one call of the kernel
_BIDDING_SHARE = 1 / 6
_CPU_BATCH, _DEVICE_BYTES = 32, 2**30


class Report(NamedTuple):
    """All that crosses the wire after some rounds."""

    used: Usage  # by these vehicles
    prices: Prices
    mean_prices: Prices  # that bidders saw in these rounds


def batch_size(vehicles: int, bytes_per_bid: int, device: jax.Device) -> int:
    """A power of two: about a sixth of the vehicles, as far as their value tables fit."""
    most = max(1, _DEVICE_BYTES // bytes_per_bid)
    most = min(most, _CPU_BATCH) if device.platform == "cpu" else most
    return 1 << int(np.log2(np.clip(vehicles * _BIDDING_SHARE * 1.4, 1, most)))


def _single(tree: Any) -> Any:
    return jax.tree.map(lambda x: np.asarray(x, np.float32), tree)


class Bidders:
    def __init__(self, network: Network, device: jax.Device) -> None:
        self.network, self.device = network, device
        fleet, tables, self.layout = pack(network)
        self._cell_kwh = np.asarray(fleet.cell_kwh)[: len(network), None]
        self._shape = fleet.step.shape
        shared = pack_site(network)
        self.row_kwh = float(
            np.exp(np.log(shared.row_kwh[np.asarray(shared.row_kwh) > 1e-3]).mean())
        )
        self._data = jax.device_put((fleet, tables, shared), device)
        tables_size = self._shape[1] * (3 + len(self.layout.reach)) * tables.gain.shape[1]
        self.batch = batch_size(
            len(network), 8 * tables_size + 64 * network.site.unused().plugs.size, device
        )
        self.load(idle(network))

    def load(self, schedule: Schedule) -> None:
        """Make a schedule the standing bids."""
        cells = (schedule.kwh / self._cell_kwh).astype(np.float32)
        pad = [(0, want - have) for want, have in zip(self._shape, cells.shape, strict=True)]
        plug = np.pad(schedule.plug.astype(np.int32), pad, constant_values=-1)
        short = np.zeros(self._shape[0], np.float32)
        bids = np.pad(schedule.visit, pad), plug, np.pad(cells, pad), short
        self._bids, self._urgency = jax.device_put((Bid._make(bids), short + 1), self.device)
        self._used = usage(self.network, schedule)

    def schedule(self) -> Schedule:
        own = tuple(map(slice, self.network.step.shape))
        visit, plug, cells = (np.array(array)[own] for array in self._bids[:3])
        visit &= np.arange(visit.shape[1]) < self.network.size[:, None]
        return Schedule(visit, plug, cells.astype(float) * self._cell_kwh)

    def order(self, rounds: int, rng: np.random.Generator) -> np.ndarray:
        """Who bids in each round: everyone in turn, in a new random order each time."""
        vehicles = len(self.network)
        per_sweep = vehicles // self.batch
        sweeps = rng.permuted(np.tile(np.arange(vehicles), (-(-rounds // per_sweep), 1)), axis=1)
        return sweeps[:, : per_sweep * self.batch].reshape(-1, self.batch)[:rounds]

    def bid(self, order: np.ndarray, terms: Terms, prices: Prices, others: Usage) -> Report:
        before = _single(Totals._make(others.plus(self._used)))
        quotes = _single(Quotes._make(prices))
        padded = np.zeros((MOST_ROUNDS, self.batch), np.int32)
        padded[: len(order)] = order
        book = Book(self._bids, self._urgency, before, quotes, quotes)
        book = auction(
            *self._data, book, _single(terms), padded, np.int32(len(order)), layout=self.layout
        )
        self._bids, self._urgency = book.bids, book.urgency
        after, kept, summed = jax.tree.map(lambda x: np.asarray(x, float), book[2:])
        shards = float(terms.shards)
        moved = (x / s - y / s for x, y, s in zip(after, before, (shards, shards, 1), strict=True))
        self._used = self._used.plus(Usage(*moved))
        return Report(self._used, Prices._make(kept), Prices._make(x / len(order) for x in summed))
