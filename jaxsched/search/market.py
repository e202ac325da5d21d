"""The auctioneer's course through a run of the market, on one worker or sharded over many."""

import math
import time
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from jaxsched.model.network import Network
from jaxsched.model.schedule import Schedule, idle
from jaxsched.model.site import Prices, Site, Usage
from jaxsched.search.budget import Budget
from jaxsched.search.workers import Workers

MOST_ROUNDS = 256  # in one call of the kernel
_STAGES = 40  # of a course
_BIDS_PER_CALL = 1024  # so that a stop signal is heard soon
_SYNCS_PER_SWEEP = 4


class Floor(NamedTuple):
    batch: int  # vehicles that bid in one round
    row_kwh: float  # what a typical row gains


class Report(NamedTuple):
    """All that crosses the wire after some rounds."""

    used: Usage  # by these vehicles
    prices: Prices
    mean_prices: Prices  # that bidders saw in these rounds


class Course(NamedTuple):
    """Pairs run from a run's start to its end. All are multiples of the site's price scale."""

    pull: tuple[float, float]
    crowding: tuple[float, float]
    inertia: float  # at the end
    settles: bool  # the run ends in plugs that exist, and not only in prices
    stiffness: float = 5.0
    memory: float = 1.3  # per sweep, in which every vehicle bids once
    rent_step: tuple[float, float] = (0.045, 0.5)  # per sweep
    penalty: float = 6.0
    replug: float = 0.02  # for a further session in a stay, per kWh of a typical row
    begin: float = 0.0  # a run that carries on from a plan skips this share of the course

    def terms(
        self, progress: float, site: Site, floor: Floor, per_sweep: float, shards: int
    ) -> dict[str, float]:
        def between(ends: tuple[float, float], share: float) -> float:
            return site.price_scale * ends[0] * (ends[1] / ends[0]) ** share

        progress = self.begin + (1 - self.begin) * progress
        pull = between(self.pull, progress) / floor.row_kwh
        late = progress**3 if self.settles else progress
        replug = {"replug": self.replug * site.price_scale * floor.row_kwh} if site.replugs else {}
        return replug | {
            "pull": pull,
            "stiffness": pull * min(1.25, self.stiffness / (floor.batch * shards)),
            "memory": min(1.0, self.memory / per_sweep),
            "inertia": site.price_scale * self.inertia * progress**3,
            "crowding": between(self.crowding, late) * self.settles,
            "rent_step": between(self.rent_step, late) / per_sweep,
            "penalty": site.price_scale * self.penalty,
            "orderly": self.settles,
            "shards": shards,
        }


SETTLING = Course(pull=(0.06, 0.18), crowding=(0.027, 1.2), inertia=0.04, settles=True)
PRICING = Course((0.3, 0.005), (1.0, 1.0), inertia=0.0, settles=False, rent_step=(0.1, 0.005))

Rounds = Callable[[int, dict[str, float], Prices], Report]


def trade(
    bid: Rounds,
    site: Site,
    floor: Floor,
    vehicles: int,
    course: Course,
    prices: Prices,
    sweeps: float,
    budget: Budget,
    shards: int = 1,
) -> tuple[Prices, Prices]:
    """Run a course in `sweeps`, or faster if the time is short. Returns last and mean prices."""
    per_sweep = math.ceil(vehicles / shards / floor.batch)
    rounds = math.ceil(sweeps * per_sweep)
    # The more shards, the less of the fleet each one sees between two exchanges.
    syncs = min(math.ceil(shards / 2), _SYNCS_PER_SWEEP)
    most = _BIDS_PER_CALL / floor.batch if shards == 1 else per_sweep / syncs
    at_once = int(np.clip(min(rounds / _STAGES, most), 1, MOST_ROUNDS))
    done, progress, mean, began = 0, 0.0, prices, math.inf
    while progress < 1 and not budget.stop.is_set():
        report = bid(at_once, course.terms(progress, site, floor, per_sweep, shards), prices)
        done, prices, now = done + at_once, report.prices, time.monotonic()
        mean = mean.towards(report.mean_prices, min(1.0, 5 * at_once / done))
        began = min(began, now)  # the first call may compile
        progress = done / rounds
        if budget.iterations is None or budget.spent:
            progress = max(progress, (now - began + 1e-9) / max(budget.deadline - began, 1e-9))
    return prices, mean


def sharded_market(
    workers: Workers,
    network: Network,
    prices: Prices,
    sweeps: float,
    budget: Budget,
    rng: np.random.Generator,
) -> tuple[Schedule, Prices]:
    """Each worker keeps the bids of every n-th vehicle. Only prices and totals travel."""
    site, count = network.site, workers.count

    def ask(method: str, arguments: Callable[[int], Sequence[object]]) -> list:
        futures = [workers.submit(k, method, k, count, *arguments(k)) for k in range(count)]
        return [future.result() for future in futures]

    floor, used = ask("open_shard", lambda _: ())[0], [site.unused()] * count

    def bid(rounds: int, terms: dict[str, float], prices: Prices) -> Report:
        total, seed = reduce(Usage.plus, used), int(rng.integers(2**31))
        free = np.nan_to_num(site.plugs[:, None] - total.plugs, posinf=0).clip(0)

        def others(shard: int) -> Usage:
            """The free plugs are dealt out, so that two shards never take the same one."""
            rest = total.plus(used[shard], -1)
            return rest._replace(plugs=rest.plugs + free - (free + (shard + seed) % count) // count)

        reports = ask("bid", lambda k: (rounds, terms, prices, others(k), seed + k))
        used[:] = [report.used for report in reports]
        last, mean = (
            Prices._make(np.mean(arrays, axis=0) for arrays in zip(*own, strict=True))
            for own in list(zip(*reports, strict=True))[1:]
        )
        return Report(total, last, mean)

    prices, _ = trade(bid, site, floor, len(network), SETTLING, prices, sweeps, budget, count)
    schedule = idle(network)
    for shard, part in enumerate(ask("shard_schedule", lambda _: ())):
        schedule = schedule.put(np.arange(shard, len(network), count), part)
    return schedule, prices
