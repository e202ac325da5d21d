"""What a solve returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple

from jaxsched.model.audit import Audit, audit
from jaxsched.model.plan import Plan
from jaxsched.model.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd

Status = Literal["optimal", "feasible", "infeasible", "no_plan"]
OPTIMAL_GAP = 1e-4  # a proved gap this small is reported as optimal


class Progress(NamedTuple):
    """The best feasible cost and the best bound at one moment of a solve."""

    seconds: float
    cost: float | None
    lower_bound: float | None
    source: str  # the search that made the last improvement


def relative_gap(cost: float | None, lower_bound: float | None) -> float | None:
    if cost is None or lower_bound is None:
        return None
    distance = max(0.0, cost - lower_bound)
    if distance <= 1e-9:
        return 0.0
    return distance / abs(cost) if cost else None


@dataclass(frozen=True, repr=False)
class Result:
    """A plan with its proof. Cost and status come from the audit, never from a solver."""

    scenario: Scenario
    plan: Plan
    lower_bound: float | None = None  # no feasible plan costs less
    solver: str = "auto"
    seed: int = 0
    device: str = "cpu"
    seconds: float = 0.0
    proved_infeasible: bool = False
    stopped_by: str = "finished"  # or gap, time_limit, iterations, interrupt
    shortfalls: tuple[str, ...] = ()  # without a feasible plan: who is short, and what binds
    asap_cost: Mapping[str, float] | None = None  # charge on arrival, by part, where feasible
    diesel_vehicles: int | None = None  # the fewest vehicles if batteries did not matter
    history: tuple[Progress, ...] = field(default=())

    @cached_property
    def audit(self) -> Audit:
        return audit(self.scenario, self.plan)

    @property
    def feasible(self) -> bool:
        return self.audit.feasible

    @property
    def cost(self) -> float:
        return self.audit.total

    @property
    def gap(self) -> float | None:
        return relative_gap(self.cost, self.lower_bound) if self.feasible else None

    @property
    def vehicles_used(self) -> int:
        return self.audit.vehicles_used

    @property
    def status(self) -> Status:
        if not self.feasible:
            return "infeasible" if self.proved_infeasible else "no_plan"
        return "optimal" if self.gap is not None and self.gap <= OPTIMAL_GAP else "feasible"

    def charging_table(self) -> "pd.DataFrame":
        """The rows of charging.csv, with local times."""
        from jaxsched.model.tables import charging_frame

        return charging_frame(self.scenario, self.plan, self.audit)

    def moves_table(self) -> "pd.DataFrame":
        """The rows of moves.csv, with local times."""
        from jaxsched.model.tables import moves_frame

        return moves_frame(self.scenario, self.plan)

    def load_table(self) -> "pd.DataFrame":
        """Each meter's base load, fleet load, limit and price per step."""
        from jaxsched.model.tables import load_frame

        return load_frame(self.scenario, self.audit)

    def __repr__(self) -> str:
        return f"Result({self.status}, cost={self.cost:.6g}, lower_bound={self.lower_bound})"
