"""What one worker holds and does. Every argument and answer can cross a wire."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from threading import Event
from typing import TYPE_CHECKING

import numpy as np

from jaxsched.exact.compact import Compact, Scope, Solved
from jaxsched.exact.lagrangian import admissible, site_term
from jaxsched.exact.polish import Polished, polish, steadied
from jaxsched.exact.relaxation import Relaxed, relax
from jaxsched.exact.replies import Replies
from jaxsched.model.network import Network
from jaxsched.model.schedule import Schedule
from jaxsched.model.site import Prices, Usage
from jaxsched.search.budget import Budget
from jaxsched.search.draft import drafted
from jaxsched.search.haggle import haggled
from jaxsched.search.market import SETTLING, Course, Floor, Report, trade
from jaxsched.search.plugs import spanned, widened

if TYPE_CHECKING:
    import jax

    from jaxsched.search.bidders import Bidders
    from jaxsched.search.genetic import Breeder


class Station:
    """JAX is imported with the first kernel, so that an LP alone does not wait for it."""

    def __init__(
        self, network: Network, variants: Network, device: str, stop: Event | None = None
    ) -> None:
        """`variants` has a row for every order in which a vehicle can drive its trips."""
        self.network, self.variants = network, variants
        self._device_name, self._stop = device, stop or Event()
        self._bidders: Bidders | None = None
        self._shard: tuple[int, int] | None = None
        self._replies: Replies | None = None

    @cached_property
    def _devices(self) -> "tuple[jax.Device, ...]":
        from jaxsched.kernels.runtime import pick_devices, use_compilation_cache

        use_compilation_cache()
        return pick_devices(self._device_name)

    def _market(self, shards: int = 1) -> "Bidders":
        from jaxsched.search.bidders import Bidders

        self._bidders = self._bidders or Bidders(self.network, self._devices, shards)
        return self._bidders

    @cached_property
    def _breeder(self) -> "Breeder":
        from jaxsched.search.genetic import Breeder

        return Breeder(self.network, self._devices)

    @cached_property
    def _sessions(self) -> "Station":
        return Station(self.network.in_sessions(), self.variants, self._device_name, self._stop)

    def in_sessions(self, method: str, *arguments: object) -> object:
        """Call a method on the network that keeps plug-ins few."""
        return getattr(self._sessions, method)(*arguments)

    def floor(self) -> Floor:
        """Compile the market, unless that is done, and say how it trades."""
        bidders, site = self._market(), self.network.site
        if not bidders.compiled:
            terms = SETTLING.terms(0.0, site, bidders.floor, 1, 1)
            bidders.bid(1, terms, site.opening_prices(), site.unused(), 0)
        return bidders.floor

    def trade(
        self,
        vehicles: np.ndarray,
        part: Schedule | None,
        others: Usage,
        course: Course,
        prices: Prices,
        sweeps: float,
        seconds: float,
        repeatable: bool,
        seed: int,
        allowed: np.ndarray | None = None,
    ) -> tuple[Schedule, Prices, Prices]:
        """A whole run of the market among some vehicles: its bids, last prices and mean prices."""
        budget = replace(Budget.of(seconds, iterations=1 if repeatable else None), stop=self._stop)
        bidders, rng, self._shard = self._market(), np.random.default_rng(seed), None
        bidders.open(vehicles, part, allowed)

        def bid(rounds: int, terms: dict[str, float], prices: Prices) -> Report:
            return bidders.bid(rounds, terms, prices, others, int(rng.integers(2**31)))

        site = self.network.site
        prices, mean = trade(
            bid, site, bidders.floor, len(vehicles), course, prices, sweeps, budget
        )
        return bidders.schedule(), prices, mean

    def open_shard(self, shard: int, shards: int) -> Floor:
        """A worker that was rebuilt opens its shard anew, and its vehicles simply bid again."""
        bidders = self._market(shards)
        if self._shard != (shard, shards):
            bidders.open(np.arange(shard, len(self.network), shards), None)
            self._shard = shard, shards
        return bidders.floor

    def bid(
        self,
        shard: int,
        shards: int,
        rounds: int,
        terms: dict[str, float],
        prices: Prices,
        others: Usage,
        seed: int,
    ) -> Report:
        self.open_shard(shard, shards)
        return self._market().bid(rounds, terms, prices, others, seed)

    def shard_schedule(self, shard: int, shards: int) -> Schedule:
        self.open_shard(shard, shards)
        return self._market().schedule()

    def evolve(
        self,
        parents: Sequence[Schedule],
        prices: Prices,
        seed: int,
        seconds: float,
        generations: int | None,
    ) -> Schedule:
        return self._breeder.evolve(parents, prices, seed, seconds, generations, self._stop)

    def polish(
        self, vehicles: np.ndarray, part: Schedule, others: Usage, seed: int, seconds: float
    ) -> Polished:
        network = self.network.take(vehicles)
        wide = widened(network, part, others, np.random.default_rng(seed))
        return polish(network, wide, others, seconds)

    def steady(
        self, vehicles: np.ndarray, part: Schedule, others: Usage, seconds: float
    ) -> Schedule:
        network = self.network.take(vehicles)
        return steadied(network, spanned(network, part, others), others, seconds)

    def branch(
        self,
        vehicles: np.ndarray,
        scope: Scope | None,
        start: Schedule | None,
        others: Usage,
        error: float,
        gap: float,
        seconds: float,
        nodes: int | None,
    ) -> Solved:
        budget = Budget.of(seconds)
        compact = Compact(self.network.take(vehicles), others, scope, error)
        return compact.solve(budget.seconds_left, gap, start, self._stop, nodes)

    def _apart(self, vehicles: np.ndarray) -> Network:
        """Some vehicles, on their share of the site."""
        site = self.network.site.scaled(len(vehicles) / len(self.network))
        return replace(self.network.take(vehicles), site=site)

    def relax(self, vehicles: np.ndarray, seconds: float) -> Relaxed:
        return relax(self._apart(vehicles), self.network.site.unused(), seconds)

    def draft(self, vehicles: np.ndarray, seed: int, seconds: float) -> Schedule:
        budget = replace(Budget.of(seconds), stop=self._stop)
        return drafted(self._apart(vehicles), budget, np.random.default_rng(seed))

    def haggle(self, seed: int, seconds: float) -> Schedule | None:
        budget = replace(Budget.of(seconds), stop=self._stop)
        return haggled(self.network, budget, np.random.default_rng(seed))

    def bound(self, prices: Prices, cells: int) -> tuple[float, np.ndarray]:
        """The Lagrangian bound at some prices, and each vehicle's part in it."""
        if self._replies is None or self._replies.cells != cells:
            self._replies = Replies(self.variants, cells)
        prices, least = admissible(self.variants, prices), np.full(len(self.network), np.inf)
        np.minimum.at(least, self.variants.vehicle, self._replies.at(prices))
        return float(least.sum() + site_term(self.variants, prices)), least
