"""The search for better blocks: first fewer vehicles, then less driving."""

from collections.abc import Callable

import numpy as np

from jaxsched.search.blocks.problem import Block, Blocks
from jaxsched.search.blocks.repair import Workshop

_ELITE = 5


def first_blocks(shop: Workshop, chains: list[Block]) -> tuple[Blocks, Blocks | None]:
    """Drivable blocks, and the blocks of a diesel fleet from which they came, if they did."""
    problem, blocks = shop.problem, shop.given()
    alike = np.isfinite(problem.net.cost[np.unique(problem.kind)]).all()
    lean = None
    if alike and not any(blocks) and len(chains) <= len(blocks):
        cheapest = np.lexsort((-problem.start_kwh, problem.fixed_cost))
        for vehicle, chain in zip(cheapest, chains, strict=False):
            blocks[vehicle] = chain
        shop.untangle(blocks)
        penalty = 20 * shop.money / shop.kwh
        if len(problem.leaders) > 1:
            shop.sweep(blocks, shop.crew(blocks, len(chains)), penalty, 0.0, cuts=1)
        for _ in range(2):
            if shop.measure(blocks)[1].any():
                shop.sweep(blocks, shop.crew(blocks, 0), penalty, 0.0)
        lean = list(blocks)
    shop.harden(blocks)
    return blocks, lean


class Search:
    """`best` only ever gets better; `step` does a small piece of work on it."""

    def __init__(self, shop: Workshop, blocks: Blocks, lean: Blocks | None, fewest: int) -> None:
        self.shop, self.fewest, self.seed = shop, fewest, lean
        self.best, self.score = list(blocks), shop.score(blocks)
        self.current = list(blocks)
        self.elite: list[Blocks] = []
        self.lean: Blocks | None = None
        self.steps = self.stalled = 0
        self.operators: list[Callable[[Blocks], None]] = [self._repair, self._rebuild, self._breed]

    def consider(self, blocks: Blocks) -> bool:
        score = self.shop.score(blocks)
        better = (*score[:2], score.cost + 1e-6) < self.score
        if better:
            self.best, self.score, self.current, self.stalled = list(blocks), score, list(blocks), 0
        return better

    def step(self) -> bool:
        """Whether `best` has improved."""
        shop = self.shop
        self.steps += 1
        self.stalled += 1
        used = sum(map(bool, self.best))
        dear = shop.problem.fixed_cost.max() > 0 and not self.score.missing
        if dear and used > self.fewest and self.steps % 8:
            return self._shrink(used - 1)
        blocks = list(self.current)
        self.operators[shop.rng.choice(3, p=[0.45, 0.45, 0.1])](blocks)
        if self.consider(blocks):
            return True
        score = shop.score(blocks)
        if (*score[:2], score.cost - shop.money * shop.rng.exponential(0.3)) < self.score:
            self.current = blocks
            self.elite = [*self.elite[-_ELITE:], blocks]
        return False

    def _shrink(self, size: int) -> bool:
        shop = self.shop
        if self.lean is None or sum(map(bool, self.lean)) > size:
            self.lean = list(self.seed or self.best)
        crew = shop.crew(self.lean, 0)
        spare = [v for v in np.flatnonzero(list(map(bool, self.best))) if v not in crew]
        crew = np.append(crew, spare[: max(0, size - len(crew))]).astype(int)
        shop.sweep(self.lean, crew, 100 * shop.money / shop.kwh, shop.money)
        return self.consider(self.lean)

    def _repair(self, blocks: Blocks) -> None:
        shop = self.shop
        crew = shop.crew(blocks, 1)
        shop.sweep(blocks, crew, shop.engine.hard, shop.money * shop.rng.random())
        shop.sweep(blocks, crew, shop.engine.hard, 0.0)

    def _rebuild(self, blocks: Blocks) -> None:
        shop = self.shop
        _, vehicles = shop.ruin(blocks)
        noise = shop.money * shop.rng.random()
        shop.sell(
            blocks, shop.crew(blocks, 2), shop.problem.missing(blocks), shop.engine.hard, noise
        )
        shop.retime(blocks, vehicles, shop.engine.hard)
        if shop.measure(blocks)[1].any():
            shop.harden(blocks)

    def _breed(self, blocks: Blocks) -> None:
        if self.elite:
            blocks[:] = self.shop.crossed(
                blocks, self.elite[self.shop.rng.integers(len(self.elite))]
            )
            self.shop.harden(blocks)
