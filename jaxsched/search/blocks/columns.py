"""Column generation: take some blocks apart, and build the best new ones from their jobs."""

import math

import numpy as np

from jaxsched.exact.partition import Column, Fractions, Partition
from jaxsched.search.blocks.pricing import MOST_NODES, Pricer
from jaxsched.search.blocks.problem import Block, Blocks
from jaxsched.search.blocks.repair import Workshop

_ROOT_ROUNDS, _DIVE_ROUNDS = 200, 4
_COLUMNS_PER_ROUND = 150
_MOST_CHOICES = 300  # columns in the closing branch and bound
_SMOOTHING = 0.7


class Rebuild:
    """The jobs of `vehicles`, and the `extra` jobs, shared anew among those vehicles."""

    def __init__(
        self, shop: Workshop, blocks: Blocks, vehicles: np.ndarray, extra: list[int]
    ) -> None:
        problem, engine = shop.problem, shop.engine
        self.shop, self.blocks, self.vehicles = shop, blocks, vehicles
        _, first, self.group, sizes = np.unique(
            problem.group[vehicles], return_index=True, return_inverse=True, return_counts=True
        )
        known = [blocks[vehicle] for vehicle in vehicles]
        running = np.array([node for block in known for node in block], int)
        nodes = np.append(running, problem.first_node[extra]).astype(int)
        self.jobs = np.sort(problem.job_of[nodes])
        others = np.setdiff1d(np.flatnonzero(np.isin(problem.job_of, self.jobs)), nodes)
        room = min(MOST_NODES, max(2 * len(nodes), 100)) - len(nodes)
        nodes = np.append(nodes, shop.rng.permutation(others)[:room])
        self.leaders = vehicles[first]
        self.pricer = Pricer(engine, nodes, self.leaders, known, shop.rng)
        self.row = dict(
            zip(
                nodes.tolist(),
                np.searchsorted(self.jobs, problem.job_of[nodes]).tolist(),
                strict=True,
            )
        )
        self.rows = np.array([self.row[node] for node in self.pricer.nodes.tolist()])
        self.idle = engine.idle(engine.hard)[self.leaders].clip(max=4 * problem.scale)
        self.master = Partition(len(self.jobs), sizes, 4 * problem.scale)
        self.columns: list[tuple[int, Block]] = []
        self._costs: dict[tuple[int, Block], float] = {}
        cost, short_kwh = (x[vehicles] for x in shop.measure(blocks))
        sound = [at for at, block in enumerate(known) if block and not short_kwh[at]]
        self._add([(int(self.group[at]), known[at], cost[at]) for at in sound])
        self.chosen = np.arange(len(self.columns))
        self.prices: np.ndarray | None = None  # of the jobs, when the relaxation was solved

    def solve(self, fewest: int, dives: int = 1, branch: bool = False) -> Blocks:
        """The best blocks found, given that the jobs need at least `fewest` vehicles."""
        master, budget = self.master, self.shop.budget
        master.at_least(fewest)
        root = self._generate(_ROOT_ROUNDS)
        if root and self._vehicles_rule(root) and math.ceil(root.share.sum() - 1e-3) > fewest:
            master.at_least(fewest := math.ceil(root.share.sum() - 1e-3))
            root = self._generate(_ROOT_ROUNDS)
        self.prices = root.duals[: len(self.jobs)] if root else None
        for dive in range(dives):
            if root and root.objective < self._value(self.chosen) - 1e-4:
                self._dive(root, 0.3 * bool(dive))
                master.free()
        if root and branch and root.objective < self._value(self.chosen) - 1e-4:
            reduced = master.reduced_costs(root.duals)
            columns = np.argsort(reduced, kind="stable")[:_MOST_CHOICES]
            columns = columns[reduced[columns] < self._value(self.chosen) - root.objective]
            columns, seconds = np.union1d(columns, self.chosen), budget.share(0.3).seconds_left
            self._keep(
                master.choose(
                    columns, self.chosen, min(fewest, len(self.chosen)), seconds, budget.stop
                )
            )
        blocks = list(self.blocks)
        for group in range(len(self.leaders)):
            own = [self.columns[at][1] for at in self.chosen if self.columns[at][0] == group]
            for vehicle in self.vehicles[self.group == group]:
                blocks[vehicle] = own.pop() if own else ()
        return blocks

    def _vehicles_rule(self, root: Fractions) -> bool:
        """Whether vehicles cost so much that rounding their number up loses nothing."""
        fixed = self.shop.problem.fixed_cost[self.leaders]
        return fixed.min() == fixed.max() and root.objective < 1.5 * fixed[0] * root.share.sum()

    def _value(self, columns: np.ndarray) -> float:
        unrun = len(self.jobs) - sum(len(self.columns[at][1]) for at in columns)
        return float(self.master.cost[columns].sum() + unrun * self.master.unrun_cost)

    def _keep(self, columns: np.ndarray | None) -> None:
        if columns is not None and self._value(columns) < self._value(self.chosen):
            self.chosen = columns

    def _dive(self, found: Fractions | None, noise: float) -> None:
        """Fix the columns that the relaxation likes best, price again, and so on to the end."""
        fixed, open_jobs = np.zeros(0, int), np.ones(len(self.jobs), bool)
        while found and found.objective < self._value(self.chosen) - 1e-4:
            share = found.share.copy()
            whole = np.flatnonzero(share > 1 - 1e-6)
            share[whole] = 0.0
            if share.max(initial=0.0) < 1e-6:
                self._keep(whole)
                return
            liked = np.argmax(share * (1 + noise * self.shop.rng.random(len(share))))
            fresh = np.setdiff1d(np.union1d(np.flatnonzero(found.share > 0.95), liked), fixed)
            fixed = np.append(fixed, fresh)
            open_jobs[[self.row[node] for at in fresh for node in self.columns[at][1]]] = False
            self.master.fix(fresh)
            found = self._generate(_DIVE_ROUNDS, open_jobs, found.objective)

    def _generate(
        self, rounds: int, open_jobs: np.ndarray | None = None, before: float = math.inf
    ) -> Fractions | None:
        budget, jobs, money = self.shop.budget, len(self.jobs), self.shop.money
        centre, history = None, []
        while (found := self.master.relax(budget.seconds_left)) and not budget.spent:
            history.append(found.objective)
            settled = (
                found.objective < before + self.shop.problem.scale / 20 and found.uncovered < 1e-6
            )
            if len(history) > rounds * (1 if settled else 5):
                break
            # The master's duals swing from one extreme to another; an average prices better.
            for weight in (_SMOOTHING, _SMOOTHING / 2, 0.0) if centre is not None else (0.0,):
                centre = (
                    found.duals if centre is None else weight * centre + (1 - weight) * found.duals
                )
                prices = (
                    centre[:jobs]
                    if open_jobs is None
                    else np.where(open_jobs, centre[:jobs], -1e15)
                )
                known = len(self.columns)
                self._add(self._diverse(prices, centre[jobs:-1] + centre[-1] + self.idle))
                if self.master.reduced_costs(found.duals)[known:].min(initial=0.0) < -1e-5:
                    break
            else:
                break
        return found and found._replace(
            share=np.pad(found.share, (0, len(self.columns) - len(found.share)))
        )

    def _diverse(self, prices: np.ndarray, fees: np.ndarray) -> list[tuple[int, Block, float]]:
        """New blocks that gain, but not too many with the same job."""
        uses, found = [0] * len(self.jobs), []
        for seen, (group, block, cost) in enumerate(self.pricer.blocks(prices[self.rows], fees)):
            if len(found) == _COLUMNS_PER_ROUND or seen > 4 * _COLUMNS_PER_ROUND:
                break
            rows = [self.row[node] for node in block]
            fresh = cost < self._costs.get((group, block), math.inf) - 1e-6
            if (
                fresh
                and len(set(rows)) == len(rows)
                and sum(uses[row] for row in rows) < 4 * len(rows)
            ):
                found.append((group, block, cost))
                for row in rows:
                    uses[row] += 1
        return found

    def _add(self, found: list[tuple[int, Block, float]]) -> None:
        columns = []
        for group, block, cost in found:
            self._costs[group, block] = cost
            self.columns.append((group, block))
            columns.append(
                Column(group, [self.row[node] for node in block], cost - self.idle[group])
            )
        self.master.add(columns)
