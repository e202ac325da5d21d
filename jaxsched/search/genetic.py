"""The genetic search: a population of plans on a device, and the course of its seasons."""

import math
import time
from collections.abc import Sequence
from threading import Event

import jax
import numpy as np

from jaxsched.kernels.auction import Book, Terms
from jaxsched.kernels.bid import Bid
from jaxsched.kernels.evolve import Habitat, Population, Season, evolve
from jaxsched.kernels.fleet import pack
from jaxsched.kernels.genes import pack_days
from jaxsched.kernels.runtime import DEVICE_BYTES, everywhere, single
from jaxsched.kernels.shared import Quotes, Totals, pack_site
from jaxsched.model.network import Network
from jaxsched.model.rows import one_session
from jaxsched.model.schedule import Schedule, leaving_kwh, released, score, usage
from jaxsched.model.site import Prices
from jaxsched.search.bidders import floor_of
from jaxsched.search.market import Course

_COURSE = Course(
    pull=(0.07, 0.25),
    crowding=(0.03, 2.0),
    inertia=0.0,
    settles=True,
    stiffness=2.0,
    memory=0.6,
    rent_step=(0.007, 0.07),
    penalty=12.0,
)
_HEAT = 0.003, 0.0002  # of a typical row's energy at the price scale, at the start and the end
_SEASONS, _CULLS = 16, 8  # the fewest calls of the kernel in one run, and its culls
_MOST_GENERATIONS, _BROODS_PER_CALL = 64, 512  # in one call, so that a stop is heard soon
_BROOD, _CPU_BROODS = 64, 32
_CPU_POPULATION, _MOST_POPULATION = 2, 64


class Breeder:
    def __init__(self, network: Network, devices: Sequence[jax.Device]) -> None:
        """On several devices, each carries an equal part of the population."""
        self.network, self.devices = network, tuple(devices)
        (fleet, _, self.layout), shared = pack(network), pack_site(network)
        self._shape, on_cpu = fleet.step.shape, devices[0].platform == "cpu"
        brood_bytes = 48 * _BROOD * self._shape[1] + 64 * network.site.unused().plugs.size
        most = min(DEVICE_BYTES // brood_bytes, _CPU_BROODS if on_cpu else len(network))
        # Broods are cheaper than bids, so twice as many vehicles share the cost of a round.
        self.floor = floor_of(network, shared, 2 * len(network), most)
        plan_bytes = self.floor.batch * brood_bytes + 64 * fleet.step.size
        most = _CPU_POPULATION if on_cpu else _MOST_POPULATION
        self.size = len(devices) * int(np.clip(DEVICE_BYTES // plan_bytes, 2, most))
        paid = fleet.paid if network.site.one_plug else fleet.paid / fleet.cell_kwh[:, None, None]
        fleet = fleet._replace(cell_kwh=0 * fleet.cell_kwh + 1, paid=paid)
        habitat = Habitat(fleet, *pack_days(network, self.floor.row_kwh), shared)
        self._habitat = jax.device_put(habitat, everywhere(self.devices))

    def evolve(
        self,
        parents: Sequence[Schedule],
        prices: Prices,
        seed: int,
        seconds: float,
        generations: int | None = None,
        stop: Event | None = None,
    ) -> Schedule:
        """The fittest descendant, still to be settled and polished.

        With `generations`, the clock only cuts the run short, and one seed gives one result.
        """
        deadline, rng = time.monotonic() + seconds, np.random.default_rng(seed)
        parents = sorted(parents, key=lambda parent: score(self.network, parent))
        if seconds <= 0 or (stop and stop.is_set()) or not (self.network.charger >= 0).any():
            return parents[0]
        population = self._founders(parents, prices)
        at_once = min(_BROODS_PER_CALL / self.floor.batch, (generations or math.inf) / _SEASONS)
        at_once = int(np.clip(at_once, 1, _MOST_GENERATIONS))
        began, done, progress, culls = math.inf, 0, 0.0, 0
        while progress < 1 and not (stop and stop.is_set()):
            due, culls = int(progress * _CULLS) > culls, int(progress * _CULLS)
            season = self._season(progress, at_once, due * (self.size // 2), rng)
            population = evolve(
                self._habitat, population, season, self.layout, _BROOD, self.devices
            )
            population.fitness.block_until_ready()
            done, now = done + at_once, time.monotonic()
            began = min(began, now)  # the first call may compile
            if generations is None or now >= deadline:
                progress = (now - began + 1e-9) / max(deadline - began, 1e-9)
            else:
                progress = done / max(generations, 1)
        return self._fittest(population)

    def _season(
        self, progress: float, generations: int, culled: int, rng: np.random.Generator
    ) -> Season:
        site, per_sweep = self.network.site, math.ceil(len(self.network) / self.floor.batch)
        terms = {
            name: float(value)
            for name, value in _COURSE.terms(progress, site, self.floor, per_sweep, 1).items()
        }
        # Being short must cost more than the dearest kWh, wear included.
        wear = max((line.slopes.max(initial=0) for line in self.network.wear if line), default=0)
        terms["penalty"] += 2 * (site.buy.max(initial=0) / site.efficiency.min() + wear)
        heat = _HEAT[0] * (_HEAT[1] / _HEAT[0]) ** progress * site.price_scale * self.floor.row_kwh
        seed, order = int(rng.integers(2**31)), self._order(rng)
        return single(Season._make((Terms(**terms), heat, culled, seed, generations, order)))  # type: ignore[arg-type]

    def _order(self, rng: np.random.Generator) -> np.ndarray:
        """The vehicles of each generation: everyone in turn, in a new random order each time."""
        vehicles, batch = len(self.network), self.floor.batch
        sweeps = math.ceil(_MOST_GENERATIONS / (vehicles // batch))
        order = rng.permuted(np.tile(np.arange(vehicles, dtype=np.int32), (sweeps, 1)), axis=1)
        return order[:, : vehicles // batch * batch].reshape(-1, batch)[:_MOST_GENERATIONS]

    def _founders(self, parents: Sequence[Schedule], prices: Prices) -> Population:
        network, quotes, books = self.network, single(Quotes._make(prices)), []
        pad = [(0, want - have) for want, have in zip(self._shape, network.step.shape, strict=True)]
        for parent in parents[: self.size]:
            parent = released(network, one_session(network, parent))
            short = (network.need_kwh - leaving_kwh(network, parent.kwh)).max(axis=1)
            genes = (
                np.pad(parent.visit, pad),
                np.pad(parent.plug.astype(np.int32), pad, constant_values=-1),
                *single((np.pad(parent.kwh, pad), np.pad(short, pad[0]))),
            )
            totals = single(Totals._make(usage(network, parent)))
            urgency = np.ones(self._shape[0], np.float32)
            books.append(Book._make((Bid._make(genes), urgency, totals, quotes, quotes)))
        own = np.arange(self.size) % len(books)
        stacked = jax.tree.map(lambda *parts: np.stack(parts)[own], *books)
        return jax.device_put(Population(stacked, single(own * 1.0)), everywhere(self.devices))

    def _fittest(self, population: Population) -> Schedule:
        network = self.network
        own: tuple = int(np.argmin(np.asarray(population.fitness))), *map(slice, network.step.shape)
        visit, plug, kwh = (np.asarray(array)[own] for array in population.books.bids[:3])
        visit = visit & (np.arange(visit.shape[1]) < network.size[:, None])
        return one_session(network, Schedule(visit, plug, kwh.astype(float)))
