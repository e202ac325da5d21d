"""The search for better blocks: a few operators, each given time by what it has gained."""

import time
from collections.abc import Callable

import numpy as np

from jaxsched.search.blocks.columns import Rebuild
from jaxsched.search.blocks.pricing import MOST_GROUPS, MOST_NODES
from jaxsched.search.blocks.problem import Block, Blocks
from jaxsched.search.blocks.repair import Workshop
from jaxsched.search.blocks.shrink import Shrinker

_ELITE = 5
_FEWEST_JOBS = 50  # in a team for column generation
_LONGEST_BLOCKS = 16  # jobs per block up to which column generation converges quickly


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
        for _ in range(2):
            if shop.measure(blocks)[1].any():
                shop.sweep(blocks, shop.crew(blocks, 0), penalty, 0.0)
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
        self.prices: np.ndarray | None = None  # of the jobs, from the last relaxation over them all
        self.stalled = self.wholes = 0
        self.operators: list[Callable[[Blocks], None]] = [
            self._re_pair,
            self._generate,
            self._recreate,
            self._breed,
        ]
        jobs = len(self.problem.jobs)
        self.small = jobs <= MOST_NODES and len(self.problem.leaders) <= MOST_GROUPS
        brief = jobs <= _LONGEST_BLOCKS * max(1, sum(map(bool, blocks)))
        self.weights = np.array([1.0, 8.0 if brief else 0.3, 0.4, 0.1])
        self.spent, self.gained = np.zeros((2, len(self.operators)))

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
        self.spent[turn] += time.monotonic() - started if timed else self.weights[turn]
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
        if self.small and self.weights[1] > 1:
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
        shop, jobs = self.shop, len(self.problem.jobs)
        missing = [job for job in self.problem.missing(blocks) if self.problem.jobs[job].timings]
        if self.small and self.stalled >= self.wholes * (8 + jobs // 10):
            self.wholes += 1
            whole = Rebuild(shop, blocks, shop.everyone, missing)
            blocks[:] = whole.solve(self.fewest * (not missing), dives=2, branch=jobs <= 120)
            self.prices = whole.prices if self.prices is None else self.prices
        else:
            most = min(MOST_NODES // 2, 0.7 * jobs)
            size = np.exp(shop.rng.uniform(*np.log(sorted([min(_FEWEST_JOBS, most), most]))))
            team = self._team(blocks, size)
            others = sum(map(bool, blocks)) - sum(bool(blocks[vehicle]) for vehicle in team)
            extra = shop.rng.permutation(missing)[:16].astype(int).tolist()
            if extra or any(blocks[vehicle] for vehicle in team):
                fewest = max(0, self.fewest - others) * (not missing)
                blocks[:] = Rebuild(shop, blocks, team, extra).solve(fewest)

    def _team(self, blocks: Blocks, size: float) -> np.ndarray:
        """Vehicles with about `size` jobs whose blocks link well with each other's, and spares."""
        shop, net, group = self.shop, self.shop.engine.net, self.problem.group
        nodes = np.array([node for block in blocks for node in block], int)
        runner = np.repeat(shop.everyone, list(map(len, blocks)))
        free = np.ones(len(blocks), bool)
        team: list[int] = []
        while free[runner].any() and (~free[runner]).sum() < size:
            appeal = shop.money * shop.rng.random(len(nodes))
            if team and shop.rng.random() < 0.9:
                vehicle = shop.rng.choice(team)
                source = shop.rng.choice(blocks[vehicle])
                road = self.problem.kind[vehicle], net.destination[source], net.origin[nodes], 0
                wait = net.depart[nodes] - net.arrive[source] - net.routes.minutes[road]
                cost = net.routes.cost[road] + shop.money * np.sqrt(wait.clip(0) / 120)
                appeal = np.where(wait >= 0, appeal / 4 + cost, 1e9 * (1 + appeal))
            team.append(int(runner[np.where(free[runner], appeal, np.inf).argmin()]))
            free[team[-1]] = False
            if len(set(group[team])) == MOST_GROUPS - (len(self.problem.leaders) > MOST_GROUPS):
                if not free[runner][np.isin(group[runner], group[team])].any():
                    break
                runner, nodes = (x[np.isin(group[runner], group[team])] for x in (runner, nodes))
        while sum(len(blocks[vehicle]) for vehicle in team) > MOST_NODES - 16:
            team.pop()
        for spare in shop.rng.permutation([v for v in shop.crew(blocks, 4) if not blocks[v]]):
            if len({*group[team], group[spare]}) <= MOST_GROUPS:
                team.append(int(spare))
        return np.array(team, int)
