"""Moves on a whole set of blocks: building one, mending it, and taking it apart."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxsched.search.blocks.auction import auction, retimed
from jaxsched.search.blocks.engine import Engine, taken
from jaxsched.search.blocks.pairing import sweep
from jaxsched.search.blocks.problem import Block, Blocks
from jaxsched.search.budget import Budget

_MOST_ROWS = 160  # vehicles in one assignment problem


class Score(NamedTuple):
    """Lower is better."""

    missing: int  # trips
    short_kwh: float
    cost: float

    def beats(self, other: "Score", slack: float = -1e-6) -> bool:
        return (*self[:2], self.cost - slack) < other


class Workshop:
    """The operators, with the engine, the random numbers and the budget that they share."""

    def __init__(self, engine: Engine, rng: np.random.Generator, budget: Budget) -> None:
        self.engine, self.problem, self.rng, self.budget = engine, engine.problem, rng, budget
        net, count = engine.net, len(self.problem.timings)
        self.everyone = np.arange(len(self.problem.kind))
        self.frozen = np.zeros(len(self.everyone), bool)  # vehicles whose blocks are left alone
        self.times = np.unique(net.depart[:count])
        direct = net.routes.cost[..., 0][np.isfinite(net.routes.minutes[..., 0])]
        # Money and energy on the scale of one decision, from which noise and penalties derive.
        self.kwh = float(net.kwh[:, :, :count].sum() / max(net.cost[:, :count].size, 1)) or 1.0
        self.money = float(direct.mean() if direct.any() else 0.0) or self.problem.scale / 1e3
        self._scores: dict[tuple[int, Block], tuple[float, float]] = {}

    def varied(self, **changes: Any) -> "Workshop":
        """The same operators on an engine with some fields changed."""
        return Workshop(replace(self.engine, **changes), self.rng, self.budget)

    def measure(self, blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
        """Each block's cost and the kWh that it is short."""
        keys = list(zip(self.problem.group.tolist(), blocks, strict=True))
        if len(self._scores) > 20_000:
            self._scores.clear()
        fresh = {key: vehicle for vehicle, key in enumerate(keys) if key not in self._scores}
        if fresh:
            hard, vehicles = self.engine.hard, np.array(list(fresh.values()))
            found = self.engine.forwards(hard, vehicles, [blocks[v] for v in vehicles])
            cost = found.value - hard * np.nan_to_num(found.short_kwh, posinf=0.0)
            self._scores.update(zip(fresh, zip(cost, found.short_kwh, strict=True), strict=True))
        cost, short_kwh = np.array([self._scores[key] for key in keys]).T
        return cost, np.where(self.frozen, 0.0, short_kwh)

    def score(self, blocks: Blocks) -> Score:
        cost, short_kwh = self.measure(blocks)
        missing = sum(len(self.problem.jobs[job].trips) for job in self.problem.missing(blocks))
        return Score(missing, round(float(short_kwh.sum()), 3), float(cost.sum()))

    def crew(self, blocks: Blocks, spares: int) -> np.ndarray:
        """The vehicles that have a block, and `spares` more of each group."""
        idle = np.array([not block for block in blocks])
        waiting = np.flatnonzero(idle & ~self.frozen)
        waiting = waiting[np.argsort(self.problem.group[waiting], kind="stable")]
        groups = self.problem.group[waiting]
        idle[waiting[np.arange(len(waiting)) - np.searchsorted(groups, groups) < spares]] = False
        return np.flatnonzero(~idle & ~self.frozen)

    def around(self, core: np.ndarray, crew: np.ndarray) -> np.ndarray:
        """As much of the crew as one assignment problem takes, with `core` among them."""
        if len(crew) <= _MOST_ROWS:
            return np.union1d(core, crew)
        core = self.rng.permutation(core)[: _MOST_ROWS // 2]
        return np.append(core, self.rng.permutation(np.setdiff1d(crew, core)))[:_MOST_ROWS]

    def given(self) -> Blocks:
        """The jobs that are fixed to vehicles, without those that clash."""
        own: list[list[int]] = [[] for _ in self.everyone]
        for job, owner in enumerate(self.problem.job_owner):
            if owner >= 0 and self.problem.jobs[job].timings:
                own[owner].append(int(self.problem.first_node[job]))
        blocks = [tuple(sorted(nodes, key=self.problem.time_of)) for nodes in own]
        self.retime(blocks, np.flatnonzero(self.measure(blocks)[1]), self.engine.hard)
        self.untangle(blocks)
        return blocks

    def untangle(self, blocks: Blocks) -> None:
        """Empty each block whose jobs clash, and sell its vehicle what fits of them."""
        for vehicle in np.flatnonzero(np.isinf(self.measure(blocks)[1])):
            jobs, blocks[vehicle] = self.problem.job_of[list(blocks[vehicle])], ()
            for tied in (True, False):
                lot = [job for job in jobs if (self.problem.job_owner[job] >= 0) == tied]
                self.sell(blocks, np.array([vehicle]), lot, self.engine.hard)

    def retime(self, blocks: Blocks, vehicles: np.ndarray, penalty: float) -> None:
        for vehicle in vehicles if self.problem.movable else ():
            if blocks[vehicle] and not self.budget.spent:
                found = retimed(self.engine, vehicle, blocks[vehicle], penalty)
                blocks[vehicle] = found or blocks[vehicle]

    def sell(
        self,
        blocks: Blocks,
        vehicles: np.ndarray,
        jobs: list[int],
        penalty: float,
        noise: float = 0.0,
        strict: bool = False,
    ) -> None:
        auction(self.engine, blocks, vehicles, jobs, penalty, noise, self.rng, self.budget, strict)

    def sweep(
        self,
        blocks: Blocks,
        vehicles: np.ndarray,
        penalty: float,
        noise: float,
        cuts: int = 0,
        exchange: bool = False,
    ) -> None:
        """Re-pair over the whole day, in random teams of vehicles if there are many."""
        if len(vehicles) < 2 or not len(self.times):
            return
        longest = max(len(blocks[vehicle]) for vehicle in vehicles)
        usual = self.rng.integers(2, longest + 4) if exchange else 2 * longest + 8
        cuts = min(cuts or int(usual), len(self.times))
        teams = -(-len(vehicles) // _MOST_ROWS)
        for team in np.array_split(self.rng.permutation(vehicles), teams):
            # One cut in each of equal shares of the departures, and one before them all.
            at = (np.arange(cuts) + self.rng.random(cuts)) * len(self.times) / cuts
            minutes = [-np.inf, *self.times[at.astype(int)], np.inf]
            sweep(
                self.engine, blocks, team, minutes, penalty, noise, self.rng, self.budget, exchange
            )

    def evict(self, blocks: Blocks) -> None:
        """Take assignable jobs from blocks that are short, each time the one that helps most."""
        engine, problem = self.engine, self.problem
        self.untangle(blocks)
        while True:
            short = np.flatnonzero(self.measure(blocks)[1])
            vehicles = np.array([v for v in short if (problem.owner[list(blocks[v])] < 0).any()])
            if not len(vehicles):
                return
            nodes, length, heads, *_ = engine.forwards(
                engine.hard, vehicles, [blocks[v] for v in vehicles]
            )
            tails = engine.backwards(engine.hard, vehicles, nodes, length)
            at, column = np.nonzero((nodes < len(problem.timings)) & (problem.owner[nodes] < 0))
            ends = problem.kind[vehicles[column]], nodes[at - 1, column], nodes[at + 1, column]
            labels = taken(heads, at - 1, column), taken(tails, at + 1, column)
            without = np.full(nodes.shape, np.inf)
            without[at, column] = np.nan_to_num(engine.join(engine.hard, *ends, *labels))
            for vehicle, place in zip(vehicles, without.argmin(axis=0), strict=True):
                blocks[vehicle] = blocks[vehicle][: place - 1] + blocks[vehicle][place:]

    def complete(self, blocks: Blocks, penalty: float, strict: bool = False) -> None:
        """Sell the jobs that are in no block, to any vehicle."""
        if missing := self.problem.missing(blocks):
            self.sell(blocks, self.crew(blocks, len(missing)), missing, penalty, strict=strict)

    def harden(self, blocks: Blocks) -> None:
        """Make blocks drivable with more vehicles. What no vehicle can take is left out."""
        hard = self.engine.hard
        for _ in range(2):
            self.complete(blocks, hard)
            short = self.measure(blocks)[1] > 0
            if not short.any():
                return
            self.retime(blocks, np.flatnonzero(short), hard)
            before = list(blocks)
            self.evict(blocks)
            self.complete(blocks, hard, strict=True)
            if len(self.problem.missing(blocks)) <= len(self.problem.missing(before)):
                return
            blocks[:] = before
            self.sweep(blocks, self.crew(blocks, int(short.sum())), hard, 0.0)
        self.evict(blocks)
        self.complete(blocks, hard, strict=True)

    def ruin(self, blocks: Blocks) -> np.ndarray:
        """Take out a few strings of jobs that run at about one time. Returns their vehicles."""
        rng = self.rng
        vehicles = rng.permutation(self.crew(blocks, 0))[: rng.integers(1, 8)]
        minute = rng.choice(self.times) if len(vehicles) else 0.0
        for turn, vehicle in enumerate(vehicles):
            block = blocks[vehicle]
            whole = turn == 0 and rng.random() < 0.2
            size = len(block) if whole else int(rng.integers(1, 5))
            nearest = int(np.abs(self.engine.net.depart[list(block)] - minute).argmin())
            first = 0 if whole else max(0, nearest - int(rng.integers(size)))
            cut = block[first : first + size]
            blocks[vehicle] = tuple(n for n in block if n not in cut or self.problem.owner[n] >= 0)
        return vehicles

    def crossed(self, mother: Blocks, father: Blocks) -> Blocks:
        """A child with the mother's morning and the father's evening, re-paired at the seam."""
        minute, depart, job_of = (
            self.rng.choice(self.times),
            self.engine.net.depart,
            self.problem.job_of,
        )
        heads = [tuple(node for node in block if depart[node] < minute) for block in mother]
        run = {job_of[node] for head in heads for node in head}
        child = [
            head + tuple(n for n in block if depart[n] >= minute and job_of[n] not in run)
            for head, block in zip(heads, father, strict=True)
        ]
        hard, crew = self.engine.hard, self.crew(child, 1)
        sweep(self.engine, child, crew, [minute], hard, 0.0, self.rng, self.budget)
        self.untangle(child)
        return child
