"""The best audited plan and the best proved bound of one solve."""

import time
from collections.abc import Callable
from threading import RLock

from jaxsched.model.audit import Audit, audit
from jaxsched.model.plan import Plan
from jaxsched.model.result import Progress, relative_gap
from jaxsched.model.scenario import Scenario
from jaxsched.model.site import Prices


class Incumbent:
    """Searches offer plans and bounds here, from any thread. Only the audit ranks plans."""

    def __init__(
        self, scenario: Scenario, on_progress: Callable[[Progress], None] | None = None
    ) -> None:
        self.scenario = scenario
        self.plan = Plan()
        self.audit: Audit = audit(scenario, self.plan)
        self.lower_bound: float | None = None
        self.proved_infeasible = False
        self.asap_cost: dict[str, float] | None = None
        self.diesel_vehicles: int | None = None
        self.notes: list[str] = []  # why trips are left out, in a planner's words
        self.prices: Prices | None = None  # the market's, to carry on from
        self.history: list[Progress] = []
        self.started = time.monotonic()
        self._on_progress = on_progress
        self._lock = RLock()

    @property
    def cost(self) -> float | None:
        return self.audit.total if self.audit.feasible else None

    def within(self, gap: float) -> bool:
        proved = relative_gap(self.cost, self.lower_bound)
        return proved is not None and proved <= gap

    def offer(self, plan: Plan, source: str, slack: float = 0.0) -> Audit:
        """Audit a plan, and keep it if it is better, or dearer by less than `slack`."""
        found = audit(self.scenario, plan)
        with self._lock:
            if (*found.rank[:-1], found.total - slack) < self.audit.rank:
                self.plan, self.audit = plan, found
                self._record(source)
        return found

    def prove(self, lower_bound: float, source: str) -> None:
        """Keep a bound that holds for every feasible plan of the scenario."""
        with self._lock:
            if self.lower_bound is None or lower_bound > self.lower_bound:
                self.lower_bound = float(lower_bound)
                self._record(source)

    def _record(self, source: str) -> None:
        progress = Progress(time.monotonic() - self.started, self.cost, self.lower_bound, source)
        self.history.append(progress)
        if self._on_progress:
            self._on_progress(progress)
