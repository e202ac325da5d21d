"""Column generation: take some blocks apart, and build the best new ones from their jobs."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsched.exact.partition import Column, Fractions, Partition
from jaxsched.search.blocks.pricing import Pricer, most_nodes
from jaxsched.search.blocks.problem import Block, Blocks
from jaxsched.search.blocks.repair import Workshop
from jaxsched.search.budget import Budget

_ROOT_ROUNDS, _DIVE_ROUNDS = 200, 3
_COLUMNS_PER_ROUND = 150
_MOST_CHOICES = 300  # columns in the closing branch and bound
_SMOOTHING = 0.7


class Offer(NamedTuple):
    """A block that a group of vehicles can drive."""

    group: int
    block: Block
    cost: float


class Relaxation(NamedTuple):
    """What the linear relaxation of a rebuild has taught."""

    prices: list[np.ndarray]  # of its jobs; each set gives a lower bound
    support: list[Block]  # the blocks that it uses
    pool: list[Offer]  # those and the next best


class Rebuild:
    """The jobs of `vehicles`, and the `extra` jobs, shared anew among those vehicles."""

    def __init__(
        self,
        shop: Workshop,
        blocks: Blocks,
        vehicles: np.ndarray,
        extra: list[int],
        pool: Sequence[Offer] = (),
    ) -> None:
        problem, engine = shop.problem, shop.engine
        self.shop, self.blocks, self.vehicles = shop, blocks, vehicles
        self.groups, first, sizes = np.unique(
            problem.group[vehicles], return_index=True, return_counts=True
        )
        self.slot = {group: slot for slot, group in enumerate(self.groups.tolist())}
        known = [blocks[vehicle] for vehicle in vehicles]
        nodes = np.array([*(node for block in known for node in block), *problem.first_node[extra]])
        self.jobs = np.sort(problem.job_of[nodes])
        others = np.setdiff1d(np.flatnonzero(np.isin(problem.job_of, self.jobs)), nodes)
        room = min(most_nodes(problem), max(2 * len(nodes), 100)) - len(nodes)
        nodes = np.append(nodes, shop.rng.permutation(others)[:room])
        rows = np.searchsorted(self.jobs, problem.job_of[nodes])
        self.row = dict(zip(nodes.tolist(), rows.tolist(), strict=True))
        self.leaders = vehicles[first]
        self.pricer = Pricer(engine, nodes, self.leaders, known, shop.rng)
        self.rows = np.array([self.row[node] for node in self.pricer.nodes.tolist()])
        self.idle = engine.idle(engine.hard)[self.leaders].clip(max=4 * problem.scale)
        self.master = Partition(len(self.jobs), sizes, 4 * problem.scale)
        self.offers: list[Offer] = []
        self._costs: dict[tuple[int, Block], float] = {}
        cost, short_kwh = shop.measure(blocks)
        sound = [vehicle for vehicle in vehicles if blocks[vehicle] and not short_kwh[vehicle]]
        self._add([Offer(int(problem.group[v]), blocks[v], cost[v]) for v in sound])
        self.chosen = np.arange(len(self.offers))
        self._add([x for x in pool if x.group in self.slot and all(n in self.row for n in x.block)])
        self.relaxation: Relaxation | None = None

    def solve(self, fewest: int, dives: int = 1, branch: bool = False, tries: int = 1) -> Blocks:
        """The best blocks found, given that the jobs need at least `fewest` vehicles.

        A dive can end no better than it began; then up to `tries` are made, with noise.
        """
        master, budget = self.master, self.shop.budget
        master.at_least(fewest)
        root = self._generate(_ROOT_ROUNDS, budget.share(0.45))
        prices = []
        if root and self._vehicles_rule(root) and math.ceil(root.share.sum() - 1e-3) > fewest:
            # Magnified, these prices show that a smaller fleet would cost far more.
            prices.append(10 * root.duals[: len(self.jobs)])
            master.at_least(fewest := math.ceil(root.share.sum() - 1e-3))
            root = self._generate(_ROOT_ROUNDS, budget.share(0.3))
        if root is None:
            return self.blocks
        ranked = np.argsort(master.reduced_costs(root.duals), kind="stable")
        self.relaxation = Relaxation(
            [root.duals[: len(self.jobs)], *prices],
            [self.offers[at].block for at in np.flatnonzero(root.share > 1e-3)],
            [self.offers[at] for at in ranked[: 8 * len(self.jobs)]],
        )
        known = self.chosen
        for dive in range(max(dives, tries)):
            if dive >= dives and (self.chosen is not known or budget.spent):
                break
            self._dive(root, 0.3 * bool(dive), budget.share(0.8))
            master.free()
        if branch and (gap := self._value(self.chosen) - root.objective) > 1e-4:
            reduced = master.reduced_costs(root.duals)
            columns = np.argsort(reduced, kind="stable")[:_MOST_CHOICES]
            columns = np.union1d(columns[reduced[columns] < gap], self.chosen)
            least, seconds = min(fewest, len(self.chosen)), budget.share(0.1).seconds_left
            self._keep(master.choose(columns, self.chosen, least, seconds, budget.stop))
        blocks = list(self.blocks)
        for group in self.slot:
            own = [self.offers[at].block for at in self.chosen if self.offers[at].group == group]
            for vehicle in self.vehicles[self.shop.problem.group[self.vehicles] == group]:
                blocks[vehicle] = own.pop() if own else ()
        return blocks

    def _vehicles_rule(self, root: Fractions) -> bool:
        """Whether vehicles cost so much that rounding their number up loses nothing."""
        fixed = self.shop.problem.fixed_cost[self.leaders]
        return fixed.min() == fixed.max() and root.objective < 1.5 * fixed[0] * root.share.sum()

    def _value(self, columns: np.ndarray) -> float:
        unrun = len(self.jobs) - sum(len(self.offers[at].block) for at in columns)
        return float(self.master.cost[columns].sum() + unrun * self.master.unrun_cost)

    def _keep(self, columns: np.ndarray | None) -> None:
        if columns is not None and self._value(columns) < self._value(self.chosen):
            self.chosen = columns

    def _dive(self, found: Fractions | None, noise: float, budget: Budget) -> None:
        """Fix the columns that the relaxation likes best, price again, and so on to the end."""
        fixed, open_jobs, step_s = np.zeros(0, int), np.ones(len(self.jobs), bool), 0.0
        while found and found.objective < self._value(self.chosen) - 1e-4:
            started, share = time.monotonic(), found.share
            split = np.flatnonzero((share > 1e-6) & (share < 1 - 1e-6))
            if not len(split):
                self._keep(np.flatnonzero(share > 0.5))
                return
            liked = split[
                np.argsort(-share[split] * (1 + noise * self.shop.rng.random(len(split))))
            ]
            # Columns that are more than half taken share no job, so several can be fixed at once.
            pace = 1 + share[split].sum() // 25
            if budget.iterations is None:
                pace = max(
                    pace, share[split].sum() * step_s / 2 // (budget.seconds_left + 1e-3) + 1
                )
            liked = liked[: int(pace)]
            liked = liked[share[liked] > 0.501] if share[liked[0]] > 0.501 else liked[:1]
            fresh = np.setdiff1d(np.union1d(np.flatnonzero(share > 0.95), liked), fixed)
            fixed = np.append(fixed, fresh)
            open_jobs[[self.row[node] for at in fresh for node in self.offers[at].block]] = False
            self.master.fix(fresh)
            found = self._generate(_DIVE_ROUNDS, budget, open_jobs, found.objective)
            step_s = time.monotonic() - started

    def _generate(
        self,
        rounds: int,
        budget: Budget,
        open_jobs: np.ndarray | None = None,
        before: float = math.inf,
    ) -> Fractions | None:
        """Price until nothing gains or `rounds` are over, and for longer if the cost has leapt."""
        jobs, centre, turn = len(self.jobs), None, 0
        active = np.ones(len(self.rows), bool) if open_jobs is None else open_jobs[self.rows]
        while found := self.master.relax(self.shop.budget.seconds_left):
            turn += 1
            leapt = found.objective > before + self.shop.problem.scale / 20
            if budget.spent or turn > rounds * (8 if leapt else 1):
                return found
            # The master's duals swing from one extreme to another; an average prices better.
            for weight in (0.0,) if centre is None else (_SMOOTHING, _SMOOTHING / 2, 0.0):
                centre = found.duals + (0.0 if centre is None else weight * (centre - found.duals))
                fees, known = centre[jobs:-1] + centre[-1] + self.idle, len(self.offers)
                self._add(self._diverse(centre[self.rows], fees, active))
                if self.master.reduced_costs(found.duals)[known:].min(initial=0.0) < -1e-5:
                    break
            else:
                return found
        return None

    def _diverse(self, prices: np.ndarray, fees: np.ndarray, active: np.ndarray) -> list[Offer]:
        """New blocks that gain, but not too many with the same job."""
        uses, found = [0] * len(self.jobs), list[Offer]()
        for seen, (slot, block, cost) in enumerate(self.pricer.blocks(prices, fees, active)):
            if len(found) == _COLUMNS_PER_ROUND or seen > 4 * _COLUMNS_PER_ROUND:
                break
            rows, group = [self.row[node] for node in block], int(self.groups[slot])
            fresh = cost < self._costs.get((group, block), math.inf) - 1e-6
            if fresh and len(set(rows)) == len(rows) and sum(uses[r] for r in rows) < 4 * len(rows):
                found.append(Offer(group, block, cost))
                for row in rows:
                    uses[row] += 1
        return found

    def _add(self, offers: list[Offer]) -> None:
        columns = []
        for group, block, cost in offers:
            self._costs[group, block], slot = cost, self.slot[group]
            columns.append(Column(slot, [self.row[node] for node in block], cost - self.idle[slot]))
        self.offers += offers
        self.master.add(columns)
