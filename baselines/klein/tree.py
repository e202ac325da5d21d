"""Branch-and-price: best-first search that branches on charger use, with diving for plans."""

import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from baselines.klein.master import COARSEST_GAP, FREE, ZERO, Branch, Master, Relaxation
from baselines.klein.pricing import Rules
from baselines.klein.problem import Problem, Schedule
from baselines.outcome import Outcome
from jaxsched.model.scenario import Scenario
from jaxsched.search.budget import Budget
from jaxsched.search.incumbent import Incumbent

DIVE_CANDIDATES = 4
NODES_PER_DIVE = 10


def solve_bp(scenario: Scenario, budget: Budget, *, seed: int = 0) -> Outcome:
    incumbent = Incumbent(scenario)
    search = _Search(Problem.of(scenario), incumbent, budget, seed)
    search.run()
    work = {"columns": len(search.master.columns), "pricings": search.master.pricings}
    return Outcome.of(incumbent, budget, seed, nodes=search.nodes, **work)


class _Search:
    def __init__(self, problem: Problem, incumbent: Incumbent, budget: Budget, seed: int) -> None:
        self.problem, self.incumbent, self.budget = problem, incumbent, budget
        self.master, self.rng, self.nodes = Master(problem), np.random.default_rng(seed), 0
        # A branch whose bound passes this has no plan at all.
        self.impossible = sum(van.dearest() for van in problem.vans) * (1 + ZERO) + 1

    @property
    def cutoff(self) -> float:
        cost = self.incumbent.cost
        return self.impossible if cost is None else cost - ZERO * max(1.0, len(self.problem.vans))

    def run(self) -> None:
        if not self.problem.vans:
            self.incumbent.prove(0.0, "klein-bp")
            return
        self._first_come_first_served()
        # An early dive from a roughly solved root gives a good plan long before the proof.
        rough = replace(self.budget, gap=COARSEST_GAP)
        bound, lp = self.master.generate(Branch(), self.cutoff, rough, patience=1)
        self._prove(bound)
        self._dive(Branch(), lp, rough)
        order = itertools.count()
        waiting, closed = [(bound, 0, Branch())], math.inf
        while waiting and not self.budget.spent and not self.incumbent.within(self.budget.gap):
            inherited, _, branch = heapq.heappop(waiting)
            bound, lp = inherited, None
            if inherited < self.cutoff:
                proved, lp = self.master.generate(branch, self.cutoff, self.budget)
                bound, self.nodes = max(bound, proved), self.nodes + 1
            conflict = None if lp is None else self._conflict(lp)
            if conflict is None:
                # Solved, cut off, or out of time: whichever, nothing in it is below `bound`.
                closed = min(closed, bound)
            else:
                for child in _children(branch, *conflict):
                    heapq.heappush(waiting, (bound, -next(order), child))
            self._prove(min(closed, waiting[0][0] if waiting else math.inf))
            due = self.nodes % NODES_PER_DIVE == 1 and not self.incumbent.within(self.budget.gap)
            if lp and conflict and due:
                self._dive(branch, lp, self.budget)

    def _prove(self, bound: float) -> None:
        cost = self.incumbent.cost
        if cost is None and bound >= self.impossible:
            self.incumbent.proved_infeasible = True
        elif bound > -math.inf:
            self.incumbent.prove(bound if cost is None else min(bound, cost), "klein-bp")

    def _offer(self, schedules: Sequence[Schedule]) -> None:
        if sum(schedule.cost for schedule in schedules) < self.cutoff:
            self.incumbent.offer(self.problem.plan(schedules), "klein-bp")

    def _first_come_first_served(self) -> None:
        """First columns, and often a first plan: each van takes the best plugs that are left."""
        master, schedules = self.master, []
        taken = np.zeros(master.shape)
        for van in range(len(self.problem.vans)):
            if self.budget.spent:
                return
            full = frozenset((p, c) for p, c in np.argwhere(taken >= self.problem.plugs).tolist())
            if found := master.price(van, master.centre, Rules(full)):
                master.add(van, found[1])
                schedules.append(found[1])
                for period, charger, _ in found[1].charges:
                    taken[period, charger] += 1
        if len(schedules) == len(self.problem.vans):
            self._offer(schedules)

    def _conflict(self, lp: Relaxation) -> tuple[int, int, int] | None:
        """The van, period and charger to branch on. Without one, the LP yields an optimal plan."""
        shares: dict[tuple[int, int], dict[int, float]] = defaultdict(lambda: defaultdict(float))
        cheapest: dict[int, Schedule] = {}
        for index in np.flatnonzero(lp.weights > ZERO):
            van, schedule, held = self.master.columns[index]
            cheapest[van] = min(cheapest.get(van, schedule), schedule)
            for slot in held:
                shares[slot][van] += lp.weights[index]
        contested = [
            (min(share, 1 - share) * (lp.rents[slot] + ZERO), van, *slot)
            for slot, users in shares.items()
            if len(users) > self.problem.plugs[slot[1]]
            for van, share in users.items()
        ]
        if contested:
            return max(contested)[1:]
        self._offer([cheapest[van] for van in sorted(cheapest)])
        return None

    def _dive(self, branch: Branch, lp: Relaxation | None, budget: Budget) -> None:
        """Fix whole schedules, the best of a few at a time, and generate columns for the rest."""
        master = self.master
        while lp is not None and self._conflict(lp):
            whole = {master.columns[i].van: int(i) for i in np.flatnonzero(lp.weights > 1 - ZERO)}
            trials = []
            for index in self._candidates(lp):
                trial = replace(branch, fixed=whole | {master.columns[index].van: index})
                master.restrict(trial)
                trials.append((master.relax().objective, index, trial))
            lp = None
            for _, _, trial in sorted(trials):
                if (lp := master.generate(trial, self.cutoff, budget, patience=1)[1]) is not None:
                    break

    def _candidates(self, lp: Relaxation) -> Iterator[int]:
        """A roulette wheel over fractional columns, by weight and unlikeness to those drawn."""
        indices = np.flatnonzero((lp.weights > ZERO) & (lp.weights <= 1 - ZERO))
        odds = lp.weights[indices] ** 2
        held = [self.master.columns[index].held for index in indices]
        for _ in range(DIVE_CANDIDATES):
            if not odds.any():
                return
            drawn = self.rng.choice(len(indices), p=odds / odds.sum())
            yield int(indices[drawn])
            odds *= [len(other ^ held[drawn]) / max(len(other | held[drawn]), 1) for other in held]


def _children(branch: Branch, van: int, period: int, charger: int) -> Iterator[Branch]:
    """The van either stays off the charger in that period, or holds one of its plugs."""
    rules = branch.rules.get(van, FREE)
    for child in (
        replace(rules, banned=rules.banned | {(period, charger)}),
        replace(rules, forced={**rules.forced, period: charger}),
    ):
        yield Branch({**branch.rules, van: child})
