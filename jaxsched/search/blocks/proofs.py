"""What a solve can prove: lower bounds, the diesel fleet, and why trips are left out."""

import math

import numpy as np

from jaxsched.search.blocks import lagrange
from jaxsched.search.blocks.gaps import Gaps
from jaxsched.search.blocks.improve import Search
from jaxsched.search.blocks.problem import Problem
from jaxsched.search.blocks.reasons import Reasons
from jaxsched.search.blocks.relaxed import Relaxed
from jaxsched.search.blocks.stopovers import stopovers
from jaxsched.search.budget import Budget
from jaxsched.search.incumbent import Incumbent


class Proofs:
    """A bound on vehicles, driving and shifts, and one on charging, add up to one on the cost."""

    def __init__(self, problem: Problem, incumbent: Incumbent) -> None:
        self.problem, self.incumbent, self.relaxed = problem, incumbent, Relaxed(problem)
        self.charging = -math.inf
        self.ideal_kw: dict[str, np.ndarray] = {}  # the load of a fleet with one battery
        self.stops: np.ndarray | None = None  # where given blocks had best charge, by gap
        self._priced = False

    def first(self, budget: Budget) -> None:
        self.charging, self.ideal_kw, per_kwh = self.relaxed.charging_bound(budget)
        fleet = self.relaxed.quick_bound()
        self._prove(fleet, "fleet")
        if not budget.spent and not self.incumbent.proved_infeasible:
            bound, self.stops = stopovers(self.problem, Gaps.given(self.problem), budget)
            if math.isfinite(fleet + bound):
                self.incumbent.prove(fleet + bound, "stopovers")
            else:
                self._prove(self.relaxed.flow_bound(budget, per_kwh), "flow")

    def from_prices(self, search: Search, budget: Budget) -> None:
        """Once column generation has priced the jobs, turn the prices into a bound."""
        known, problem = search.relaxation, self.problem
        if self._priced or not known or len(known.prices[0]) < len(problem.jobs):
            return
        self._priced = True
        if lagrange.applies(problem):
            # The search's costs include a guess at the energy, which this bound leaves out.
            kwh = problem.net.kwh[0][:, problem.first_node[:-1]]
            guess = (kwh * np.array(problem.kwh_prices)[:, None]).min(axis=0)
            found = [lagrange.priced_bounds(problem, x - guess, budget) for x in known.prices]
            by_fleet = np.max(found, axis=0)[self.relaxed.fewest :]
            self._prove(float(by_fleet.min(initial=math.inf)), "columns")

    def conclude(self, congested: bool) -> None:
        incumbent, problem, relaxed = self.incumbent, self.problem, self.relaxed
        diesel = max(len(relaxed.chains), relaxed.fewest)
        if incumbent.audit.feasible:  # trips that can move may need fewer
            incumbent.diesel_vehicles = min(diesel, incumbent.audit.vehicles_used)
            return
        incumbent.diesel_vehicles = diesel
        run = {move.trip for move in incumbent.plan.moves}
        stranded = {fault.subject for fault in incumbent.audit.faults if fault.kind != "trip"}
        missing = [at for at, job in enumerate(problem.jobs) if job.trips[0].name not in run]
        reasons = Reasons(problem)
        suspects = [at for at, job in enumerate(problem.jobs) if job.owners & stranded]
        missing += [at for at in suspects if at not in missing and reasons.proof(at)]
        notes, proved = reasons.notes(missing, relaxed.fewest, congested)
        if self.charging == math.inf:
            notes.append("the chargers and the grid can't deliver the energy that the trips need")
        if incumbent.proved_infeasible and not notes:
            notes.append("the deadheads can't get every vehicle to its trips and home in time")
        incumbent.notes += notes
        incumbent.proved_infeasible |= proved

    def _prove(self, fleet: float, source: str) -> None:
        if math.inf in (fleet, self.charging):
            self.incumbent.proved_infeasible = not self.incumbent.audit.feasible
        elif math.isfinite(fleet + self.charging):
            self.incumbent.prove(fleet + self.charging, source)
