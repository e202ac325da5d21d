"""With paths and plugs decided, a linear program sets how much each row charges."""

import time
from typing import NamedTuple

import numpy as np

from jaxsched.exact.batteries import Batteries
from jaxsched.exact.curve_cuts import CurveCuts
from jaxsched.exact.highs import Program, Solution, Solver
from jaxsched.exact.meters import Meters
from jaxsched.exact.wear import add_wear
from jaxsched.model.network import Network
from jaxsched.model.schedule import (
    IDLE_KWH,
    Schedule,
    leaving_kwh,
    short_kwh,
    shortenable,
    usage,
    within_curves,
)
from jaxsched.model.site import Site, Usage

_SPAN = 16
_CUT_ROUNDS = 60
_SMALL_ROWS = 1000
_FINE_KWH, _COARSE_KWH = 5e-5, 4e-3  # what the chords of a curve may give away per row
_EARLY = 1e-4  # of the price scale, over the whole horizon: it only breaks ties


class Polished(NamedTuple):
    schedule: Schedule
    local: bool  # curves, wear or the bill were held near the start, so another pass may gain


def polish(network: Network, start: Schedule, others: Usage, seconds: float) -> Polished:
    """The best energies for `start`'s plugs. `start` must keep to its curves and the limits."""
    deadline, small = time.monotonic() + seconds, _small(start)
    soft = _short(network, start) | network.site.min_kw.any()
    found = _polish(network, start, others, deadline, soft, fine=small)
    # A vehicle with no time to spare can lack just what the chords give away.
    if found is None or (not small and 0 < short_kwh(network, found.schedule.kwh).max() < 0.1):
        found = _polish(network, start, others, deadline, soft | True, fine=True) or found
    return found or Polished(start, False)


def steadied(network: Network, start: Schedule, others: Usage, seconds: float) -> Schedule:
    """Energies of the same cost whose power changes least from row to row."""
    deadline, soft = time.monotonic() + seconds, _short(network, start)
    found = _polish(network, start, others, deadline, soft, fine=_small(start), steady=True)
    return found.schedule if found else start


def _small(schedule: Schedule) -> bool:
    return bool((schedule.plug >= 0).sum() < _SMALL_ROWS)


def _short(network: Network, schedule: Schedule) -> np.ndarray:
    return np.asarray((network.need_kwh - leaving_kwh(network, schedule.kwh) > 1e-9).any(axis=1))


def _polish(
    network: Network,
    start: Schedule,
    others: Usage,
    deadline: float,
    soft: np.ndarray,
    fine: bool,
    steady: bool = False,
) -> Polished | None:
    site, rows, program = network.site, start.rows(), Program()
    batteries = Batteries(program, network, rows, _SPAN, soft)
    add_wear(batteries, leaving_kwh(network, start.kwh), soft)
    meters = Meters(batteries, others, usage(network, start).load_kw)
    loose = np.logical_or(*shortenable(network, *rows[:2]))
    plug_time = loose * network.plug_cost_per_kwh[rows]
    ties = network.step[rows[:2]] / site.steps
    if not _small(start):
        # Under a demand charge the load is level anyway, and a common slope stalls the simplex.
        ties = ties * (not site.demands) + batteries.tie_breaks() * (0.1 if steady else 2.0)
    program.add_cost(batteries.kwh, plug_time + _EARLY * site.price_scale * ties)
    if steady:
        _price_changes(batteries, 5 * _EARLY * site.price_scale)
    solver = lp_solver(program, site)
    cuts = CurveCuts(batteries, start.kwh, _FINE_KWH if fine else _COARSE_KWH)
    floors, best = _Floors(batteries, meters, loose, start), None
    cuts.seed(solver)
    for _ in range(_CUT_ROUNDS):
        solution = solver.run(deadline - time.monotonic())
        solver.set_options(solver="simplex")
        if solution.status == "infeasible" and floors.retreat(solver):
            continue
        if solution.status != "optimal":
            break
        best = solution
        if not cuts.separate(solver, solution) and not floors.dive(solver, solution):
            break
    if best is None or best.values is None or best.duals is None:
        return None
    schedule = within_curves(network, start._replace(kwh=batteries.node_kwh(best.values)))
    local = cuts.local or any(network.wear) or ((site.solar_kw > 0) & (site.buy < site.sell)).any()
    return Polished(schedule, bool(local))


def _price_changes(batteries: Batteries, price: float) -> None:
    """Charge for every change of power between neighbouring rows of a stay."""
    program, kwh = batteries.program, batteries.kwh
    at = np.flatnonzero((np.diff(batteries.rows[0]) == 0) & (np.diff(batteries.stay) == 0))
    per_step = batteries.network.site.step_hours / batteries.hours
    up, down = program.variables((2, len(at)), cost=price)
    terms = (kwh[at + 1], per_step[at + 1]), (kwh[at], -per_step[at]), (up, -1), (down, 1)
    program.require(*terms, lower=0, upper=0)


def lp_solver(program: Program, site: Site, relax: bool = False) -> Solver:
    """Interior point first where demand windows couple the steps, which slows the simplex."""
    return program.solver(
        relax,
        solver="ipm" if site.demands and program.columns > _SMALL_ROWS else "simplex",
        ipm_iteration_limit=200,
        simplex_iteration_limit=5 * (program.rows + program.columns) + 1000,
        simplex_dual_edge_weight_strategy=1,  # Devex restarts faster after cuts
        user_objective_scale=int(np.clip(np.round(np.log2(1 / site.price_scale)), -20, 20)),
    )


class _Floors:
    """A row that charges at all must reach `min_kw`. Those under it are fixed on or off."""

    def __init__(
        self, batteries: Batteries, meters: Meters, loose: np.ndarray, start: Schedule
    ) -> None:
        site, charger = batteries.network.site, batteries.network.charger[batteries.rows]
        self.batteries, self.setpoint, self.min_kw = (
            batteries,
            meters.setpoint_kw,
            site.min_kw[charger],
        )
        self.least_kwh = self.min_kw * site.efficiency[charger] * batteries.hours
        self.loose, self.raised = loose, np.zeros(0, int)
        self.open = (self.min_kw > 0) & (~loose | (self.setpoint >= 0))
        self.was_on = start.kwh[batteries.rows[:2]] >= np.where(
            loose, IDLE_KWH, self.least_kwh - 1e-6
        )

    def dive(self, solver: Solver, solution: Solution) -> bool:
        assert solution.values is not None
        kwh = solution.values[self.batteries.kwh]
        weak = np.flatnonzero(self.open & (kwh > IDLE_KWH) & (kwh < self.least_kwh - 1e-6))
        on = self.was_on[weak] | (kwh[weak] > self.least_kwh[weak] / 2)
        self.open[weak] = False
        self._fix(solver, weak[~on], False)
        self.raised = weak[on]
        self._fix(solver, self.raised, True)
        return len(weak) > 0

    def retreat(self, solver: Solver) -> bool:
        """Turn off half of the rows that were last turned on, and free the others again."""
        if not len(self.raised):
            return False
        off, self.raised = self.raised[::2], self.raised[1::2]
        self._fix(solver, off, False)
        return True

    def _fix(self, solver: Solver, rows: np.ndarray, on: bool) -> None:
        most = self.batteries.most_kwh[rows] * on
        least = np.minimum(self.least_kwh[rows] * ~self.loose[rows], most)
        solver.set_bounds(self.batteries.kwh[rows], least, most)
        rows = rows[self.setpoint[rows] >= 0]
        solver.set_bounds(self.setpoint[rows], self.min_kw[rows] * on, np.inf)
