"""What the lanes of one charging search share: the best schedule, the bound, and when to stop."""

import math
import time
from concurrent.futures import Future
from dataclasses import replace
from threading import Event, RLock

import numpy as np

from jaxsched.model.network import Network
from jaxsched.model.result import relative_gap
from jaxsched.model.rows import to_plan
from jaxsched.model.schedule import Standing, idle
from jaxsched.model.site import Prices
from jaxsched.search.budget import Budget
from jaxsched.search.incumbent import Incumbent

_ELITES = 6
_COMPILE_SECONDS = {"market": 1.5, "sessions": 1.5, "genetic": 8.0}
_TIDY_SHARE = 1e-3
_AUDIT_SHARE = 0.05  # of the time may go to auditing plans on the way
FEW_VEHICLES = 3  # these are searched for their optimum, beyond the gap that was asked for
_PATIENCE = 60  # steps without a gain, after which such a search ends


class Board:
    def __init__(
        self, network: Network, incumbent: Incumbent, budget: Budget, proves: bool
    ) -> None:
        """Bounds reach the incumbent only if it `proves`: the moves are the only ones possible."""
        self.network, self.incumbent, self.proves = network, incumbent, proves
        self.outer, self.budget = budget, replace(budget, stop=Event())
        self.best = self._published = Standing.of(network, idle(network))
        self.elites: list[Standing] = []
        self.tidy: Standing | None = None  # the best with few plug-ins
        self.bound = -math.inf
        self.duals: Prices | None = None  # of the best Lagrangian bound
        self.replies: np.ndarray | None = None  # [V] at those prices
        self.steps = self._gained_at = 0
        self.drafting = False  # the search does not end at its gap meanwhile
        self.compiled: set[str] = set()  # the kernels that have run
        self.abandoned: dict[int, Future[object]] = {}  # by worker, which may still be at it
        opening, known = network.site.opening_prices(), incumbent.prices
        fits = known is not None and all(
            a.shape == b.shape for a, b in zip(known, opening, strict=True)
        )
        self.prices = known if known is not None and fits else opening
        self._source, self._audit_s, self._audited_at = "", 0.0, -math.inf
        self._lock, self._publishing = RLock(), RLock()

    @property
    def done(self) -> bool:
        return self.budget.spent

    @property
    def proved(self) -> bool:
        """The best schedule is within the gap that was asked for."""
        score = self.best.score
        gap = relative_gap(score.cost, self.bound) if score.feasible else None
        return gap is not None and gap <= self.budget.gap

    def can_run(self, kernel: str) -> bool:
        """Whether a kernel is compiled, or can be without overrunning the time limit."""
        return kernel in self.compiled or self.budget.seconds_left > _COMPILE_SECONDS[kernel]

    def finish(self) -> None:
        self.budget.stop.set()

    def reserve(self, seconds: float) -> None:
        """End the search that much sooner."""
        self.budget = replace(self.budget, deadline=self.budget.deadline - seconds)

    @property
    def audit_seconds(self) -> float:
        return self._audit_s

    def set_prices(self, prices: Prices) -> None:
        self.prices = self.incumbent.prices = prices

    def consider(self, standing: Standing, source: str) -> float:
        """Keep a schedule if it is the best. Returns its gain, as a share of the cost."""
        if standing.network is not self.network:
            self.tidy = min(self.tidy or standing, standing, key=lambda own: own.score)
            standing = Standing.of(self.network, standing.schedule)
        with self._lock:
            old, new = self.best.score, standing.score
            if new >= old:
                return 0.0
            self.best, self._source = standing, source
            gain = (old.cost - new.cost) / max(abs(old.cost), 1e-9) if new[:2] == old[:2] else 0.01
            if gain > 1e-7:
                self._gained_at = self.steps
        self.check()
        if time.monotonic() - self._audited_at > self._audit_s / _AUDIT_SHARE:
            self.publish()
        return gain

    def remember(self, standing: Standing) -> None:
        """Keep the result of a whole run as a parent for crossovers."""
        with self._lock:
            self.elites = sorted([*self.elites, standing], key=lambda own: own.score)[:_ELITES]

    def prove(self, bound: float, source: str) -> None:
        with self._lock:
            if not bound > self.bound:
                return
            self.bound = bound
        if self.proves and math.isfinite(bound):
            self.incumbent.prove(bound, source)
        self.incumbent.proved_infeasible |= self.proves and bound == math.inf
        self.check()

    def count_step(self) -> None:
        with self._lock:
            self.steps += 1
        if self.steps >= (self.budget.iterations or math.inf):
            self.finish()
        self.check()

    def check(self) -> None:
        """End the search if it has done what was asked."""
        stalled = self.steps - self._gained_at
        if self.bound == math.inf and not self.best.score.feasible:
            if stalled >= _PATIENCE / 10:
                self.finish()
        elif self.proved and not self.drafting:
            closed = self.best.score.cost - self.bound <= 1e-6 * abs(self.bound)
            strict = len(self.network) <= FEW_VEHICLES and self.budget.gap <= 1e-3
            if closed or not strict or stalled >= _PATIENCE:
                self.finish()

    def prefer_tidy(self) -> None:
        """Fewer plug-ins are worth a difference in cost that hardly shows."""
        best, proved = self.best, self.proved
        share = _TIDY_SHARE if len(self.network) > FEW_VEHICLES else _TIDY_SHARE / 25
        allowed = best.score.cost + min(share, self.budget.gap) * abs(best.score.cost)
        if self.tidy is not None and self.tidy.score <= (*best.score[:2], allowed):
            self.best = self.tidy
            if proved and not self.proved:
                self.best = best

    def publish(self, slack: float = 0.0) -> None:
        """Hand the best schedule to the audit."""
        with self._publishing:
            best, began = self.best, time.monotonic()
            if best is not self._published or not self._audit_s:
                self.incumbent.offer(to_plan(best.network, best.schedule), self._source, slack)
                self._published, self._audited_at = best, time.monotonic()
                self._audit_s = self._audited_at - began + 1e-9
