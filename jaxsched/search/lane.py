"""One worker's line of work on the board, and the steps that all searches are made of."""

import math
from concurrent.futures import wait
from copy import copy
from typing import Any

import numpy as np

from jaxsched.model.schedule import Schedule, Standing
from jaxsched.model.site import Prices
from jaxsched.search.board import Board
from jaxsched.search.market import Course, Floor
from jaxsched.search.plugs import settled
from jaxsched.search.workers import Workers

GROUP_NODES = 6500  # in one LP, which keeps the time linear in the fleet
_LOCAL_PASSES = 8
_FEWEST_GROUPS, _WORTH_A_GROUP = 3, 3e-5
_POLISH_S = 1.0  # an LP that is cut short gains nothing, while a hurried market loses little
_GRACE_S = 0.7  # for a call that is still running when the search ends


class Abandoned(Exception):
    """The search ended during a call that cannot be interrupted, such as a compilation."""


class Lane:
    def __init__(self, board: Board, workers: Workers, worker: int, seed: int) -> None:
        self.board, self.network, self.workers, self.worker = board, board.network, workers, worker
        self.rng = np.random.default_rng([seed, worker])
        self.everyone = np.arange(len(self.network))
        self.repeatable = board.budget.iterations is not None

    def call(self, method: str, *arguments: Any) -> Any:
        board = self.board
        call = (method,) if self.network is board.network else ("in_sessions", method)
        future = self.workers.submit(self.worker, *call, *arguments)
        while not wait([future], 0.02).done:
            over = board.outer.spent if self.repeatable else board.done
            grace_s = 0.0 if board.proved or method == "floor" else _GRACE_S
            if over and not wait([future], grace_s).done:
                board.abandoned[self.worker] = future
                raise Abandoned
        return future.result()

    @property
    def free(self) -> bool:
        """The worker is not still at a call that was abandoned."""
        call = self.board.abandoned.get(self.worker)
        return call is None or call.done()

    def floor(self) -> Floor:
        """Wait for the market's kernel."""
        floor: Floor = self.call("floor")
        self.board.compiled.add("market" if self.network is self.board.network else "sessions")
        return floor

    def in_sessions(self) -> "Lane":
        """This lane, on the network that keeps plug-ins few."""
        lane = copy(self)
        lane.network = self.network.in_sessions()
        return lane

    def seed(self) -> int:
        return int(self.rng.integers(2**31))

    def groups(self, nodes: int = GROUP_NODES) -> list[np.ndarray]:
        """The fleet in random groups of about that many nodes."""
        count = min(math.ceil(self.network.size.sum() / nodes), len(self.network))
        return [np.sort(own) for own in np.array_split(self.rng.permutation(self.everyone), count)]

    def trade(
        self,
        vehicles: np.ndarray,
        start: Standing | None,
        course: Course,
        prices: Prices,
        sweeps: float,
        share: float,
        allowed: np.ndarray | None = None,
    ) -> tuple[Schedule, Prices, Prices]:
        """Run the market among some vehicles, beside the rest of `start`.

        It may take a `share` of the time that is left once its kernel is compiled.
        """
        self.floor()
        part = start.schedule.take(vehicles) if start else None
        others = start.without(vehicles) if start else self.network.site.unused()
        left = self.board.budget.seconds_left
        seconds = self.board.budget.share(share, max(left - _POLISH_S, left / 5)).seconds_left
        timing = seconds, self.repeatable, self.seed()
        return self.call("trade", vehicles, part, others, course, prices, sweeps, *timing, allowed)  # type: ignore[no-any-return]

    def polished_group(self, standing: Standing, vehicles: np.ndarray) -> Standing:
        """Polish some vehicles, again while a curve or the wear held them near their start."""
        others = standing.without(vehicles)
        for _ in range(_LOCAL_PASSES):
            part, seconds = standing.schedule.take(vehicles), self.board.budget.seconds_left
            found = self.call("polish", vehicles, part, others, self.seed(), seconds)
            before, after = standing.score, standing.replaced(vehicles, found.schedule)
            if after.score[:2] <= before[:2] or after.score.conflicts < before.conflicts:
                standing = min(standing, after, key=lambda own: own.score)
            gained = after.score[:2] < before[:2] or after.score.cost < before.cost - 2e-5 * abs(
                before.cost
            )
            if not (found.local and gained):
                break
        return standing

    def polished(self, schedule: Schedule, source: str) -> Standing:
        """Turn bids into a plan: settle the plugs, and polish group after group."""
        standing = Standing.of(self.network, settled(self.network, schedule))
        groups = self.groups()
        # Those who are short go first, as the plan is worthless until they are served.
        short = standing.own[:, 1] > 0
        if len(groups) > 1 and short.any():
            order = np.concatenate(groups)
            order = order[np.argsort(~short[order], kind="stable")]
            groups = [np.sort(own) for own in np.array_split(order, len(groups))]
        for done, vehicles in enumerate(groups, 1):
            if self.board.done:
                break
            before, standing = standing.score, self.polished_group(standing, vehicles)
            if done < len(groups):
                self.board.consider(standing, source)
            # The first few groups level the peaks, which is most of what there is to gain.
            saved = (before.cost - standing.score.cost) / max(abs(before.cost), 1e-9)
            if done >= _FEWEST_GROUPS and before.feasible and saved < _WORTH_A_GROUP:
                break
        return standing

    def commit(self, changed: Standing, vehicles: np.ndarray, source: str) -> float:
        """Offer a change of some vehicles, also on top of what other lanes found meanwhile."""
        merged = self.board.best.replaced(vehicles, changed.schedule.take(vehicles))
        return self.board.consider(min(merged, changed, key=lambda own: own.score), source)
