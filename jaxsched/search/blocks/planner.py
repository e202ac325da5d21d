"""One solve: blocks, their charging, and the bounds, each with its share of the time."""

import math
import time

import numpy as np

from jaxsched.model.audit import audit
from jaxsched.model.plan import Plan
from jaxsched.model.scenario import Scenario
from jaxsched.search.blocks.dispatch import Dispatch, dispatch
from jaxsched.search.blocks.engine import Engine
from jaxsched.search.blocks.improve import Search, first_blocks
from jaxsched.search.blocks.itinerary import blocks_of, moves_of
from jaxsched.search.blocks.problem import Blocks, Problem
from jaxsched.search.blocks.reasons import Reasons
from jaxsched.search.blocks.relaxed import Relaxed
from jaxsched.search.blocks.repair import Workshop
from jaxsched.search.budget import Budget
from jaxsched.search.charging import optimise
from jaxsched.search.incumbent import Incumbent


class Planner:
    def __init__(self, incumbent: Incumbent, budget: Budget, seed: int) -> None:
        self.incumbent, self.budget, self.seed = incumbent, budget, seed
        self.scenario = incumbent.scenario
        self.problem = Problem(self.scenario)
        self.relaxed = Relaxed(self.problem)
        self.rng = np.random.default_rng(seed)
        self.shop = Workshop(Engine(self.problem), self.rng, budget)

    def run(self, start: Plan | None) -> None:
        incumbent, shop = self.incumbent, self.shop
        blocks, lean = first_blocks(shop, self.relaxed.chains)
        incumbent.diesel_vehicles = len(self.relaxed.chains)
        self.offer(blocks)
        extra = self.relaxed.charging_bound(self.budget.share(0.1))
        incumbent.prove(self.relaxed.quick_bound() + extra, "flow")
        search = Search(shop, blocks, lean, self.relaxed.fewest)
        shop.budget = self.budget.share(0.9)
        while not shop.budget.spent and not incumbent.within(self.budget.gap):
            if search.step():
                self.offer(search.best)
            if search.stalled > 60 or search.steps == self.budget.iterations:
                break

    def offer(self, blocks: Blocks) -> None:
        moves = moves_of(self.shop.engine, blocks)
        self.incumbent.offer(dispatch(self.problem, moves, self.budget).plan, "blocks")
