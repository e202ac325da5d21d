"""Running the searches side by side, each for as long as it pays."""

import math
import time
from collections.abc import Callable, Collection, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from jaxsched.model.errors import InputError
from jaxsched.model.network import Network
from jaxsched.model.schedule import Schedule, Standing, idle, stay_totals
from jaxsched.search import haggle, members
from jaxsched.search.board import FEW_VEHICLES, Board
from jaxsched.search.lane import GROUP_NODES, Abandoned, Lane
from jaxsched.search.lns import Lns
from jaxsched.search.plugs import settled
from jaxsched.search.proof import Proof
from jaxsched.search.roulette import Roulette
from jaxsched.search.workers import Workers

MEMBERS = {
    "auto": ("market", "lns", "genetic"),
    "market": ("market",),
    "lns": ("lns",),
    "genetic": ("genetic",),
    "exact": (),
}
_SHARES = {"market": 5.0, "lns": 5.0, "genetic": 1.0, "polish": 2.0, "sessions": 5.0}
_QUICK_ROWS, _EXACT_ROWS = 700, 50_000
_QUICK_SECONDS, _QUICK_NODES = 1.5, 20
_DRAFT_NODES = 3000  # in a group that is drafted apart from the others
_BEFORE_BREEDING_S = 150.0  # its kernel is slow to compile, and it needs parents
_LONG_STAY_STEPS = 8
_FEW_ROWS, _FEW_SECONDS = 4200, 2.5  # for fleets that are owed their exact optimum
_STEADY_SHARE, _STEADY_NODES_PER_S = 0.08, 6000


class Portfolio:
    def __init__(
        self, board: Board, workers: Workers, names: Collection[str], seed: int, one_order: bool
    ) -> None:
        """With no `names`, it runs the compact MILP."""
        self.board, self.names, self.one_order = board, names, one_order
        network, count = board.network, workers.count if board.budget.iterations is None else 1
        self.lanes = [Lane(board, workers, worker, seed) for worker in range(count)]
        self.rows = int((network.charger >= 0).sum())
        if not names and self.rows > _EXACT_ROWS:
            raise InputError(
                f"the exact solver is for small cases: this one has {self.rows:,} places to "
                f"charge, over its limit of {_EXACT_ROWS:,}; use the auto solver"
            )
        self.drafts, self.relaxed = len(names) > 1, False
        # With neither plugs nor departures to choose, LPs alone come close to the optimum.
        self.plain = self.drafts and not (network.movable or _contested(network))
        self.market, self.proof = members.Market(), Proof(self.lanes[-1], one_order)
        steps: dict[str, Callable[[Lane], float]] = {
            "market": self.market.step,
            "lns": Lns().step,
            "genetic": members.breed,
        }
        self.steps = {name: steps[name] for name in names}
        if network.size.sum() > GROUP_NODES:
            self.steps["polish"] = members.regroup
        if "market" in names and _may_hop(network):
            self.steps["sessions"] = members.sessions
        self.roulette = Roulette({name: _SHARES[name] for name in self.steps or _SHARES})
        if "genetic" in names and len(names) > 1:
            self.roulette.postpone("genetic", _BEFORE_BREEDING_S)

    def run(self, start: Schedule | None) -> None:
        board = self.board
        whole, nodes = board.budget, board.network.size.sum()
        steady_s = min(_STEADY_SHARE * whole.seconds_left, 0.1 + nodes / _STEADY_NODES_PER_S)
        board.reserve(steady_s + 1.5 * board.audit_seconds)
        self._side_by_side([partial(self._prepare, start)])
        if self.plain and not board.done:
            self._draft_apart()
        elif self.drafts and "sessions" not in self.steps and not board.done:
            self._side_by_side([self._haggle])
        if not board.done:
            bids = None if self.plain else self._sharded_opening()
            jobs = [partial(self._work, lane, bids) for lane in self.lanes]
            self._side_by_side(jobs)
        deadline = whole.deadline - 1.5 * board.audit_seconds
        if whole.iterations is None:
            deadline = min(deadline, time.monotonic() + steady_s)
        board.publish()
        board.budget = replace(board.outer, deadline=deadline)
        cost = board.best.score.cost
        board.prefer_tidy()
        if lane := next((lane for lane in self.lanes if lane.free), None):
            with suppress(Abandoned):
                members.steady(lane.in_sessions() if board.best is board.tidy else lane)
        board.publish(slack=max(0.0, board.best.score.cost - cost) + 1e-9 * abs(cost) + 1e-12)

    def _side_by_side(self, jobs: Sequence[Callable[[], None]]) -> None:
        """Run jobs on threads, pass the caller's stop signal on, and raise what they raise."""
        with ThreadPoolExecutor(len(jobs), "jaxsched-lane") as pool:
            futures = [pool.submit(job) for job in jobs]
            try:
                while (ended := wait(futures, 0.05, FIRST_EXCEPTION)).not_done:
                    # The deadline too: a worker that starts late counts its seconds late.
                    over = self.board.outer.stop.is_set() or self.board.done
                    if over or any(future.exception() for future in ended.done):
                        break
            finally:
                if not all(future.done() for future in futures) or self.board.outer.stop.is_set():
                    self.board.finish()
        for future in futures:
            with suppress(Abandoned):
                future.result()

    def _prepare(self, start: Schedule | None) -> None:
        """What needs no kernel and may settle the matter at once."""
        board, lane, network = self.board, self.lanes[0], self.board.network
        if start is not None and network.size.sum() <= GROUP_NODES:
            board.consider(lane.polished(start, "polish"), "polish")
        few = len(network) <= FEW_VEHICLES
        rows, most_s = (_FEW_ROWS, _FEW_SECONDS) if few else (_QUICK_ROWS, _QUICK_SECONDS)
        if self.rows <= rows and (len(self.names) != 1 or few):
            board.consider(lane.polished(board.best.schedule, "polish"), "polish")
            seconds = board.budget.share(0.3, most_s).seconds_left
            nodes = _QUICK_NODES if lane.repeatable else None
            if members.branch(lane, seconds, nodes, self.one_order):
                if not self.one_order:
                    self.proof.relax()
                board.finish()

    def _draft_apart(self) -> None:
        """With only meters to share, groups on their part of the site add up to a good plan."""
        board, lanes = self.board, self.lanes
        groups, parts = lanes[0].groups(_DRAFT_NODES), {}

        def draft(lane: Lane) -> None:
            for at in range(lane.worker, len(groups), len(lanes)):
                if not board.done:
                    parts[at] = lane.call(
                        "draft", groups[at], lane.seed(), board.budget.seconds_left
                    )

        self._side_by_side([partial(draft, lane) for lane in lanes])
        schedule = board.best.schedule
        for at, part in parts.items():
            schedule = schedule.put(groups[at], part)
        board.consider(Standing.of(board.network, settled(board.network, schedule)), "draft")
        board.publish()

    def _haggle(self) -> None:
        """Alone, as it would run at half its speed beside a thread that imports JAX."""
        if haggle.suits(self.board.network) and members.haggle(self.lanes[0]):
            self.drafts = False  # the rounded relaxation would be no better

    def _sharded_opening(self) -> Schedule | None:
        lane = self.lanes[0]
        if "market" not in self.names or not self.market.shards(lane):
            return None
        found: list[Schedule] = []
        self._side_by_side([lambda: found.append(self.market.open_sharded(lane))])
        return found[0]

    def _work(self, lane: Lane, bids: Schedule | None) -> None:
        """The first lane makes the first plan and the last one the bound; then all improve."""
        board, proves = self.board, lane is self.proof.lane
        if proves and (self.plain or len(self.lanes) > 1 or self.rows < _EXACT_ROWS / 4):
            self._relax(lane)
        while self.plain and not self.relaxed and not board.done:
            members.regroup(lane)  # the bound may show that no kernel is needed
        if lane is self.lanes[0] and not board.done:
            self._open(lane, bids)
        if proves and not self.relaxed:
            self._relax(lane)
        if not self.names:
            if lane is self.lanes[0] and not board.done:
                members.branch(
                    lane, board.budget.seconds_left, board.budget.iterations, self.one_order
                )
                board.finish()
            return
        ascending, idle_steps = proves, 0
        while not board.done and self._has_time():
            if ascending and board.elites and board.bound < math.inf and not board.proved:
                ascending, idle_steps = self.proof.ascend(), 0
            name, began = self.roulette.choose(), time.monotonic()
            if board.done:
                return
            gain = self.steps[name](lane)
            self.roulette.reward(name, gain, 1.0 if lane.repeatable else time.monotonic() - began)
            board.count_step()
            idle_steps += 1
            ascending |= proves and idle_steps >= self.proof.sweeps / 10

    def _relax(self, lane: Lane) -> None:
        board = self.board
        # A small fleet's draft is soon polished to its end, which is worth the wait.
        board.drafting = self.drafts and "polish" not in self.steps
        outline = self.proof.relax()
        overtaken = board.compiled and board.elites
        if outline is not None and self.drafts and not (board.done or overtaken):
            members.draft(lane.in_sessions() if "sessions" in self.steps else lane, outline)
        self.relaxed, board.drafting = True, False
        board.check()

    def _has_time(self) -> bool:
        return self.board.can_run("market")

    def _open(self, lane: Lane, bids: Schedule | None) -> None:
        board, bidding = self.board, "market" in self.names or not self.names
        if bids is None and "sessions" in self.steps and self._has_time():
            members.sessions(lane)
        if bids is None and not (bidding and self._has_time()):
            standing = lane.polished(board.best.schedule, "polish")
            board.consider(standing, "polish")
            board.remember(standing)
        if bids is not None or (bidding and self._has_time() and not board.done):
            self.market.step(lane, bids)


def _contested(network: Network) -> bool:
    """Whether vehicles have chargers to choose from, or plugs to compete for."""
    return network.charger.shape[2] > 1 or bool(np.isfinite(network.plugs).any())


def _may_hop(network: Network) -> bool:
    """Whether a plan could have vehicles change plugs many times in a stay."""
    rows = (network.charger >= 0).any(axis=2) & idle(network).visit
    long_stays = rows.sum() > _LONG_STAY_STEPS * (stay_totals(network, rows) > 0).sum()
    return bool(_contested(network) and long_stays and not network.site.one_plug)
