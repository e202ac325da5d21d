"""The search for better blocks: a few operators, each given time by what it has gained."""

import time
from collections.abc import Callable

import numpy as np

from jaxsched.search.blocks.columns import Rebuild, Relaxation
from jaxsched.search.blocks.pricing import MOST_GROUPS, TEAM_NODES, WHOLE_NODES
from jaxsched.search.blocks.problem import Block, Blocks
from jaxsched.search.blocks.repair import Workshop
from jaxsched.search.blocks.shrink import Shrinker
from jaxsched.search.blocks.teams import MOST_EXTRA, team_of

_ELITE = 5
_FEWEST_JOBS = 50  # in a team for column generation
_FEW_JOBS = 120  # up to here, a rebuild of all blocks dives twice and then branches
_LONGEST_BLOCKS = 12  # jobs per block up to which column generation converges quickly


def first_blocks(shop: Workshop, chains: list[Block]) -> tuple[Blocks, Blocks | None]:
    """Drivable blocks, and the blocks of a diesel fleet from which they came, if they did."""
    problem, blocks = shop.problem, shop.given()
    alike = np.isfinite(problem.net.cost[np.unique(problem.kind)]).all()
    lean = None
    if chains and alike and (problem.job_owner < 0).all() and len(chains) <= len(blocks):
        cheapest = np.lexsort((-problem.start_kwh, problem.fixed_cost))
        for vehicle, chain in zip(cheapest, chains, strict=False):
            blocks[vehicle] = chain
        shop.untangle(blocks)
        penalty = 20 * shop.money / shop.kwh
        if len(problem.leaders) > 1:
            shop.sweep(blocks, shop.crew(blocks, len(chains)), penalty, 0.0, cuts=1)
        budget, shop.budget = shop.budget, shop.budget.share(0.25)  # a plan matters more
        for _ in range(2):
            if not shop.budget.spent and shop.measure(blocks)[1].any():
                shop.sweep(blocks, shop.crew(blocks, 0), penalty, 0.0)
        shop.budget = budget
        lean = list(blocks)
    shop.harden(blocks)
    return blocks, lean


class Search:
    """`best` only ever gets better; `step` does one small piece of work on it."""

    def __init__(self, shop: Workshop, blocks: Blocks, lean: Blocks | None, fewest: int) -> None:
        self.shop, self.fewest, self.problem = shop, fewest, shop.problem
        self.best, self.score = list(blocks), shop.score(blocks)
        self.current = list(blocks)
        self.elite: list[Blocks] = []
        self.shrinker = Shrinker(shop, lean, fewest)
        self.relaxation: Relaxation | None = None  # of the last rebuild of all blocks
        self.stalled = self.wholes = 0
        self.operators: list[Callable[[Blocks], None]] = [
            self._re_pair,
            self._generate,
            self._recreate,
            self._breed,
        ]
        jobs = len(self.problem.jobs)
        brief = jobs <= _LONGEST_BLOCKS * max(1, sum(map(bool, blocks))) or jobs <= _FEWEST_JOBS
        self.small = brief and jobs <= WHOLE_NODES and len(self.problem.leaders) <= MOST_GROUPS
        self.weights = np.array([1.0, 8.0 if self.small else 1.0 if brief else 0.2, 0.3, 0.1])
        self.spent, self.gained = np.zeros((2, len(self.operators)))
        self.rebuild_s = 0.4 * (jobs / 100) ** 3  # about what a rebuild of all blocks takes
        spare = shop.budget.iterations is None and shop.budget.seconds_left > 4 * self.rebuild_s
        if self.small and jobs > _FEW_JOBS and spare:
            # A rebuild may overrun, so the quick operators go first, unless it needs all the time.
            self.spent[1] = self.weights[1] * min(shop.budget.seconds_left / 10, jobs / 30) / 3

    @property
    def exhausted(self) -> bool:
        return self.stalled > 30 + len(self.problem.jobs)

    def consider(self, blocks: Blocks) -> bool:
        score = self.shop.score(blocks)
        if better := score.beats(self.score):
            self.best, self.score, self.current, self.stalled = list(blocks), score, list(blocks), 0
        return better

    def step(self) -> bool:
        """Whether `best` has improved."""
        shop = self.shop
        self.stalled += 1
        if shop.rng.random() < self._urge_to_shrink():
            return self.consider(self.shrinker.step(self.best))
        share = self.weights * (1 + 2 * self.gained / (self.gained.sum() + 1e-9))
        turn = int(np.argmin(self.spent / share))
        blocks, before, started = list(self.current), self.score, time.monotonic()
        self.operators[turn](blocks)
        timed = shop.budget.iterations is None
        # A long rebuild of all blocks is not held against the rebuilds of teams that follow it.
        self.spent[turn] += min(time.monotonic() - started, 3.0) if timed else self.weights[turn]
        self.gained *= 0.98
        if self.consider(blocks):
            self.gained[turn] += np.clip(before.cost - self.score.cost, 0, 10 * shop.money)
            return True
        if shop.score(blocks).beats(self.score, shop.money * shop.rng.exponential(0.3)):
            self.current, self.elite = blocks, [*self.elite[-_ELITE:], blocks]
        return False

    def _urge_to_shrink(self) -> float:
        used = sum(map(bool, self.best))
        if not self.problem.fixed_cost.any() or used <= self.fewest or self.score.missing:
            return 0.0
        if self.small:
            return 0.15
        return 1.0 if self.shrinker.stale < 16 else 0.5

    def _re_pair(self, blocks: Blocks) -> None:
        shop, hard = self.shop, self.shop.engine.hard
        crew = shop.around(np.flatnonzero(shop.measure(blocks)[1]), shop.crew(blocks, 2))
        if self.stalled > 1:
            shop.sweep(blocks, crew, hard, shop.money * shop.rng.random() / 2)
        shop.sweep(blocks, crew, hard, 1e-3 * shop.money, exchange=shop.rng.random() < 0.5)
        if self.score.missing:
            shop.harden(blocks)

    def _recreate(self, blocks: Blocks) -> None:
        shop, hard = self.shop, self.shop.engine.hard
        vehicles = shop.ruin(blocks)
        crew = shop.around(vehicles, shop.crew(blocks, 2))
        jobs = shop.rng.permutation(self.problem.missing(blocks))[:64].tolist()
        first = int(shop.rng.integers(len(jobs) + 1))  # so that time is not always the order
        for lot in (jobs[:first], jobs[first:]):
            shop.sell(blocks, crew, lot, hard, shop.money * shop.rng.random())
        shop.retime(blocks, vehicles, hard)
        if shop.score(blocks)[:2] != (0, 0.0):
            shop.harden(blocks)

    def _breed(self, blocks: Blocks) -> None:
        shop = self.shop
        if self.elite:
            blocks[:] = shop.crossed(blocks, self.elite[shop.rng.integers(len(self.elite))])
            shop.harden(blocks)

    def _generate(self, blocks: Blocks) -> None:
        shop, jobs, known = self.shop, len(self.problem.jobs), self.relaxation
        missing = [job for job in self.problem.missing(blocks) if self.problem.jobs[job].timings]
        pool, support = (known.pool, known.support) if known else ([], [])
        if self._whole_is_due() and (missing or any(blocks)):
            self.wholes += 1
            whole = Rebuild(shop, blocks, shop.everyone, missing, pool)
            few = jobs <= _FEW_JOBS
            blocks[:] = whole.solve(self.fewest * (not missing), 1 + few, branch=few, tries=3)
            self.relaxation = whole.relaxation or known
            return
        most = min(TEAM_NODES - MOST_EXTRA, 0.7 * jobs)
        size = most * (min(_FEWEST_JOBS, most) / most) ** shop.rng.random()
        team = team_of(shop, blocks, size, support)
        others = sum(map(bool, blocks)) - sum(bool(blocks[vehicle]) for vehicle in team)
        extra = shop.rng.permutation(missing)[:MOST_EXTRA].astype(int).tolist()
        if len(team) and (extra or any(blocks[vehicle] for vehicle in team)):
            fewest = max(0, self.fewest - others) * (not missing)
            blocks[:] = Rebuild(shop, blocks, team, extra, pool).solve(fewest)

    def _whole_is_due(self) -> bool:
        """All blocks are rebuilt at first, and again when teams have long gained nothing."""
        jobs, budget = len(self.problem.jobs), self.shop.budget
        affordable = budget.iterations is not None or budget.seconds_left > self.rebuild_s
        return self.small and affordable and self.stalled >= self.wholes * (8 + jobs // 10)
