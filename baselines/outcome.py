"""What a method returns: a `Result`, and the figures that only this method has."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field

from jaxsched.model.plan import Plan
from jaxsched.model.result import Result
from jaxsched.search.budget import Budget
from jaxsched.search.incumbent import Incumbent

MOST_SHORTFALLS = 50


@dataclass(frozen=True, repr=False)
class Outcome(Result):
    """`figures` holds, say, `model_cost` and `shortfall_kwh`. They prove nothing."""

    figures: Mapping[str, float] = field(default_factory=dict)
    planned: Plan | None = None  # as the method's model saw it, before any replay

    @classmethod
    def of(cls, incumbent: Incumbent, budget: Budget, seed: int = 0, **figures: float) -> "Outcome":
        """The incumbent's plan, bound and history, with the audit's faults as shortfalls."""
        faults = [fault.message for fault in incumbent.audit.faults]
        if len(faults) > MOST_SHORTFALLS:
            faults[MOST_SHORTFALLS:] = [f"and {len(faults) - MOST_SHORTFALLS} more"]
        return cls(
            incumbent.scenario,
            incumbent.plan,
            incumbent.lower_bound,
            solver="baseline",
            seed=seed,
            seconds=time.monotonic() - incumbent.started,
            proved_infeasible=incumbent.proved_infeasible,
            stopped_by="time_limit" if budget.spent else "finished",
            shortfalls=(*incumbent.notes, *faults) if faults else (),
            history=tuple(incumbent.history),
            figures={name: float(value) for name, value in figures.items()},
        )
