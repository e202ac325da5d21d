"""What the runs say side by side: times to a plan and to 1%, medians, and who wins."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any, NamedTuple

from jaxsched.model.audit import SLACK_KWH

CLOSE = 0.01
CHAMPION = "auto"
_SAME_COST = 1e-4
_NOT_RUN = ("refused", "error")

Row = dict[str, Any]


class Point(NamedTuple):
    seconds: float
    cost: float | None
    lower_bound: float | None


@dataclass(frozen=True)
class Run:
    row: Row
    history: Sequence[Point]
    solver: str | None  # jaxsched's solver; None for a baseline

    def seconds_to(self, cost: float) -> float | None:
        reached = (p.seconds for p in self.history if p.cost is not None and p.cost <= cost)
        return next(reached, None)


@dataclass(frozen=True)
class Standing:
    """One method on one instance, as medians over the seeds. Infinite means never, or none."""

    method: str
    solver: str | None
    status: str
    ran: bool
    first_plan_s: float
    within_1pct_s: float
    cost: float
    lower_bound: float
    seconds: float
    time_limit: float
    memory_mb: float


@dataclass(frozen=True)
class Contest:
    """All runs on one instance."""

    instance: str
    runs: Sequence[Run]
    best: float | None  # the cheapest audited plan of any run, or a cheaper published one

    def columns(self, run: Run) -> Row:
        """The columns of a run that depend on the other runs."""
        best, cost = self.best, run.row.get("cost")
        return {
            "first_plan_s": run.seconds_to(math.inf),
            "within_1pct_s": None if best is None else run.seconds_to(best + CLOSE * abs(best)),
            "best_known": best,
            "above_best": (cost - best) / abs(best) if best and cost is not None else None,
        }

    def standings(self) -> list[Standing]:
        groups: dict[str, list[Run]] = defaultdict(list)
        for run in self.runs:
            groups[run.row["method"]].append(run)
        return [self._standing(method, runs) for method, runs in groups.items()]

    def _standing(self, method: str, runs: Sequence[Run]) -> Standing:
        rows = [run.row | self.columns(run) for run in runs]

        def middle(column: str, missing: float = math.inf) -> float:
            return median(missing if row.get(column) is None else row[column] for row in rows)

        return Standing(
            method,
            runs[0].solver,
            ", ".join(dict.fromkeys(row["status"] for row in rows)),
            any(row["status"] not in _NOT_RUN for row in rows),
            middle("first_plan_s"),
            middle("within_1pct_s"),
            middle("cost"),
            middle("lower_bound", -math.inf),
            middle("seconds"),
            middle("time_limit"),
            middle("memory_mb"),
        )

    def verdict(self) -> str | None:
        """How `auto` fares against the best baseline, if both ran."""
        standings = [standing for standing in self.standings() if standing.ran]
        ours = next((s for s in standings if s.solver == CHAMPION), None)
        rivals = [standing for standing in standings if standing.solver is None]
        if ours is None or not rivals:
            return None
        quickest = min(rivals, key=lambda s: (s.within_1pct_s, s.cost))
        cheapest = min(rivals, key=lambda s: s.cost)
        if ours.cost == cheapest.cost == math.inf:
            return f"{self.instance}: neither {ours.method} nor a baseline found a plan."
        return f"{self.instance}: {_speed(ours, quickest)}; {_price(ours, cheapest)}."

    def contradictions(self) -> list[str]:
        """Proofs that an audited plan refutes. Each one is a bug."""
        planned = [run.row for run in self.runs if run.row.get("cost") is not None]
        if not planned:
            return []
        best = min(planned, key=lambda row: row["cost"])
        # The audit lets a plan fall a little short of energy, which a proof does not.
        most = best["cost"] + max(SLACK_KWH, 1e-5 * abs(best["cost"]))
        return [
            f"{self.instance}: {row['method']} (seed {row['seed']}) proves {claim}, "
            f"but {best['method']} has a plan for {best['cost']:,.4f}."
            for row in (run.row for run in self.runs)
            if (claim := _refuted(row, most))
        ]


def contests(runs: Iterable[Run], best_known: Mapping[str, float]) -> list[Contest]:
    groups: dict[str, list[Run]] = defaultdict(list)
    for run in runs:
        groups[run.row["instance"]].append(run)
    found = []
    for instance, group in groups.items():
        costs = [best_known.get(instance), *(run.row.get("cost") for run in group)]
        found.append(
            Contest(instance, group, min((c for c in costs if c is not None), default=None))
        )
    return found


def _refuted(row: Row, most: float) -> str | None:
    if row["status"] == "infeasible":
        return "that there is no plan"
    bound = row.get("lower_bound")
    return f"a bound of {bound:,.4f}" if bound is not None and bound > most else None


def _speed(ours: Standing, rival: Standing) -> str:
    first, second = sorted((ours, rival), key=lambda standing: standing.within_1pct_s)
    if first.within_1pct_s == math.inf:
        return f"neither {ours.method} nor a baseline comes within 1%"
    lead = f"{first.method} is first within 1%, after {first.within_1pct_s:.1f} s"
    if second.within_1pct_s < math.inf:
        ratio = second.within_1pct_s / max(first.within_1pct_s, 1e-3)
        return f"{lead}, {ratio:.1f} times sooner than {second.method}"
    missed = "has no plan" if second.cost == math.inf else "does not get there"
    return f"{lead}, while {second.method} {missed} with {second.time_limit:g} s allowed"


def _price(ours: Standing, rival: Standing) -> str:
    first, second = sorted((ours, rival), key=lambda standing: standing.cost)
    if second.cost == math.inf:
        return f"only {first.method} ends with a plan"
    saving = (second.cost - first.cost) / max(abs(second.cost), 1e-9)
    if saving <= _SAME_COST:
        return f"{ours.method} and {rival.method} end at the same cost"
    return f"{first.method} ends {saving:.2%} cheaper than {second.method}"
