"""One run of a method: HiGHS's solutions go through replay and repair to the incumbent."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from baselines import qin
from baselines.indexed.replay import repairs, replay
from baselines.indexed.timeline import Schedule, Timeline
from baselines.outcome import Outcome
from jaxsched.exact.highs import Program, Solution, Solver
from jaxsched.model.audit import audit
from jaxsched.model.plan import Plan
from jaxsched.model.scenario import Scenario
from jaxsched.search.budget import Budget
from jaxsched.search.incumbent import Incumbent

# No paper's model has these, and leaving them out would make plans wrong or dear.
UNMODELLED = ("battery wear", "minimum charging power", "export prices above the energy price")
_SOLVER_SHARE = 0.93  # of the time left; the rest is for the last replay and repair
_CHECKING_SHARE = 0.25  # of the time so far, at most, goes to solutions that may be superseded
_SETUP_FACTOR = 8  # HiGHS's set-up and presolve, in times that it takes to load a model
_SIMPLEX_ROWS = 5000

Decoder = Callable[[np.ndarray], Schedule]


class Run:
    def __init__(self, scenario: Scenario, budget: Budget, repair: bool = True) -> None:
        self.scenario, self.budget, self.repair = scenario, budget, repair
        self.incumbent = Incumbent(scenario)
        self.figures: dict[str, float] = {}
        self.planned: Plan | None = None  # the model's last solution, before the replay
        self.best: Schedule | None = None  # the incumbent's plan
        self._checking_s = 0.0
        self._no_solution_exists = False

    def offer(self, schedule: Schedule, source: str) -> None:
        plan = schedule.plan()
        self.incumbent.offer(plan, source, slack=math.inf if self.best is None else 0.0)
        if self.incumbent.plan is plan:
            self.best = schedule

    def accept(self, schedule: Schedule) -> None:
        """Take a solution of the model, and measure how it fares on the true curves."""
        if (planned := schedule.plan()) == self.planned:
            return
        began, self.planned = time.monotonic(), planned
        replayed = replay(schedule)
        missing = replayed.shortfalls_kwh()
        batteries = [self.scenario.type_named[v.type].battery_kwh for v in self.scenario.vehicles]
        self.figures |= {
            "model_cost": audit(self.scenario, planned).total,
            "shortfall_kwh": round(missing.sum(), 6),
            "mean_shortfall_soc": round((missing / batteries).sum() / max(len(missing), 1), 8),
        }
        self.offer(replayed, "model")
        for repaired in repairs(replayed, self.budget) if self.repair else ():
            self.offer(repaired, "repair")
        self._checking_s += time.monotonic() - began

    def prove(self, solution: Solution, proof: bool, correction: float = 0.0) -> None:
        """Note the model's bound. With `proof`, the model is a relaxation of the scenario."""
        if solution.status == "infeasible":
            self._no_solution_exists = True
            self.incumbent.proved_infeasible |= proof
        elif math.isfinite(solution.bound):
            known = self.figures.get("model_bound", -math.inf)
            self.figures["model_bound"] = max(known, solution.bound)
            if proof:
                self.incumbent.prove(solution.bound + correction, "model")

    def forget_plans(self) -> None:
        started, self.incumbent = self.incumbent.started, Incumbent(self.scenario)
        self.incumbent.started, self.best, self.planned = started, None, None

    def elapsed(self) -> float:
        return time.monotonic() - self.incumbent.started

    def seconds(self, share: float = 1.0) -> float:
        """What HiGHS may take now."""
        return self.budget.seconds_left * share * _SOLVER_SHARE

    def mip_options(self, program: Program) -> dict[str, Any]:
        """On a depot of a dozen buses, simplex takes several times longer over the root LP."""
        root = "ipm" if program.rows > _SIMPLEX_ROWS else "simplex"
        return {"mip_rel_gap": self.budget.gap, "mip_lp_solver": root}

    def complete(
        self, program: Program, columns: np.ndarray, values: np.ndarray, share: float = 0.5
    ) -> Solution:
        """The LP that is left when all integer variables have the given values."""
        if not (solver := self._load(program, share, relax=True)):
            return Solution("stopped")
        solver.set_bounds(columns, values, values)
        return solver.run(self.seconds(share))

    def _load(self, program: Program, share: float, **options: Any) -> Solver | None:
        """None if time is too short: HiGHS does not look at the clock while it sets itself up."""
        began = time.monotonic()
        solver = None if self.budget.spent else program.solver(**options)
        return solver if self.seconds(share) > _SETUP_FACTOR * (time.monotonic() - began) else None

    def search(
        self,
        program: Program,
        decode: Decoder,
        start: np.ndarray | None = None,
        share: float = 1.0,
        fixed: tuple[np.ndarray, np.ndarray] | None = None,
        **options: Any,
    ) -> Solution:
        """Solve, from a whole solution if there is one, and accept what HiGHS finds on the way."""

        def improved(values: np.ndarray) -> None:
            if self._checking_s <= _CHECKING_SHARE * self.elapsed():
                self.accept(decode(values))

        if start is not None:
            self.accept(decode(start))
        if not (solver := self._load(program, share, **self.mip_options(program), **options)):
            return Solution("stopped", start)
        if fixed is not None:
            solver.set_bounds(fixed[0], fixed[1], fixed[1])
        whole = None if start is None else (np.arange(len(start)), start)
        solution = solver.run(self.seconds(share), self.budget.stop, whole, on_solution=improved)
        if solution.values is None:
            return replace(solution, values=start)
        self.accept(decode(solution.values))
        return solution

    def outcome(self, timeline: Timeline, stopped: bool) -> Outcome:
        """`stopped` says that the time limit, not the method, ended the run."""
        incumbent = self.incumbent
        if self._no_solution_exists:
            incumbent.notes.append("the method's model has no solution")
            eager = qin.simulate(timeline, qin.Rule.single(1.0)).plan()
            if not audit(self.scenario, eager).feasible:  # else it would pass for the method's
                incumbent.offer(eager, "least bad")
        elif self.planned is None:
            incumbent.notes.append("HiGHS found no solution in the time given")
        elif self.figures["shortfall_kwh"]:
            short = self.figures["shortfall_kwh"]
            incumbent.notes.append(f"on the true curves the model's plan is {short:.3f} kWh short")
        if self.best is None:
            incumbent.offer(Plan(timeline.moves), "least bad")
        if incumbent.cost is not None:
            # The audit's tolerances admit plans a hair outside the exact model.
            incumbent.proved_infeasible = False
            if incumbent.lower_bound is not None:
                incumbent.lower_bound = min(incumbent.lower_bound, incumbent.cost)
        outcome = Outcome.of(incumbent, self.budget, 0, **self.figures)
        stopped_by = "time_limit" if stopped else "finished"
        return replace(outcome, stopped_by=stopped_by, planned=self.planned)
