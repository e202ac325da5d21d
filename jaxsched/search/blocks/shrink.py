"""Fewer vehicles: keep a fleet that is too small, and re-pair its blocks until none is short."""

import math

import numpy as np

from jaxsched.search.blocks.problem import Blocks
from jaxsched.search.blocks.repair import Workshop

_IMPATIENCE = 4  # steps without progress before a bold attempt is given more vehicles
_RESTART = 60


class Shrinker:
    """`seed` is blocks for a diesel fleet, to start from when no block can be dissolved."""

    def __init__(self, shop: Workshop, seed: Blocks | None, fewest: int) -> None:
        self.seed, self.fewest = seed, fewest
        self.shop = shop.varied(paid=False)  # the vehicles on hand are there to be used
        net = shop.engine.net
        # Now and then the floor is raised, so that blocks with charge to spare give some up.
        floor = net.floor_kwh + np.minimum(0.4 * shop.kwh, 0.05 * (net.top_kwh - net.floor_kwh))
        self.wary = self.shop.varied(net=net._replace(floor_kwh=floor))
        self.lean: Blocks = []
        self.crew = np.zeros(0, int)
        self.least = math.inf, math.inf
        self.stride = math.inf
        self.steps = self.stale = 0

    def step(self, best: Blocks) -> Blocks:
        """Blocks on fewer vehicles than `best`, which may well be short."""
        shop, used = self.shop, sum(map(bool, best))
        self.stride = min(self.stride, max(1, (used - self.fewest) // 2))
        if not 0 < len(self.crew) < used or self.stale > _RESTART:
            self._begin(best, used - int(self.stride))
        elif self.stale >= _IMPATIENCE and len(self.crew) < used - 1:
            self.stride = max(1, (used - len(self.crew)) // 2)
            self._hire(best, used - int(self.stride))
        penalty, turn = 60 * shop.money / shop.kwh, self.steps % 4
        short = np.flatnonzero(shop.measure(self.lean)[1])
        crew = shop.around(short, self.crew)
        if turn == 2:
            shop.sweep(self.lean, crew, penalty, shop.money, exchange=True)
            shop.retime(self.lean, short, penalty)
        else:
            (self.wary if turn == 0 and self.stale else shop).sweep(
                self.lean, crew, penalty, shop.money
            )
        shop.sell(self.lean, self.crew, shop.problem.missing(self.lean), penalty)
        score = shop.score(self.lean)
        if 0 < score.short_kwh < 0.1 * shop.kwh:
            shop.sweep(self.lean, crew, 100 * penalty, shop.money)
        self.steps += 1
        self.stale += 1
        if (score.missing, score.short_kwh * 1.1) < self.least:
            self.least, self.stale = score[:2], 0
        return self.lean

    def _begin(self, best: Blocks, size: int) -> None:
        shop, problem = self.shop, self.shop.problem
        loose = [
            v for v, block in enumerate(best) if block and (problem.owner[list(block)] < 0).all()
        ]
        effort = np.array([len(best[v]) for v in loose]) * shop.rng.uniform(1, 2, len(loose))
        self.lean = list(best)
        for at in np.argsort(effort)[: sum(map(bool, best)) - size]:
            self.lean[loose[at]] = ()
        penalty = shop.money / shop.kwh
        shop.sell(self.lean, shop.crew(self.lean, 0), problem.missing(self.lean), penalty)
        broken = shop.measure(self.lean)[1].max() >= shop.engine.net.broken_kwh
        if self.seed and (broken or problem.missing(self.lean)):
            self.lean = list(self.seed)
        self.crew = shop.crew(self.lean, 0)
        self._hire(best, size)

    def _hire(self, best: Blocks, size: int) -> None:
        spare = np.setdiff1d(self.shop.crew(best, 0), self.crew)
        self.crew = np.append(self.crew, spare[: max(0, size - len(self.crew))])
        self.least, self.stale = (math.inf, math.inf), 0
