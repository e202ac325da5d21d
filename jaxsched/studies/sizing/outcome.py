"""What a sizing returns."""

from dataclasses import dataclass
from typing import Literal

from jaxsched.model.result import Result

Verdict = Literal["runs", "infeasible", "no_plan"]


@dataclass(frozen=True)
class Option:
    """One size. `infeasible` is a proof; `no_plan` says only that the solver found none."""

    amounts: dict[str, float]  # plugs by charger, or kW by meter
    investment: float  # the chargers' price; in kW where no prices were given
    verdict: Verdict
    result: Result | None = None  # the cheapest plan found, if it runs
    total: float | None = None  # investment and operating cost over the years, if they were given


@dataclass(frozen=True)
class Sizing:
    kind: Literal["chargers", "grid"]
    priced: bool  # whether investments are money
    options: tuple[Option, ...]  # by rising investment
    smallest: Option | None  # the least investment that runs
    chosen: Option | None  # the smallest or, given the years, the least total
    lower_bound: float | None  # no smaller investment has a feasible plan
    finished: bool  # every smaller size was tried or ruled out
    result: Result  # the chosen size's plan; if no size runs, the least bad at the largest
    solves: int
    seconds: float

    @property
    def proved(self) -> bool:
        """Whether `smallest` is proved to be the smallest."""
        return self.smallest is not None and self.lower_bound == self.smallest.investment
