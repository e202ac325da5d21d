"""The linear relaxation: plugs can be shared within a step, and curves are their hulls.

Its optimum is a bound, its duals are prices for the Lagrangian bound, and its solution is the
outline of a plan.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from jaxsched.exact.batteries import Batteries
from jaxsched.exact.curve_cuts import CurveCuts
from jaxsched.exact.highs import Program, Solution
from jaxsched.exact.meters import Meters
from jaxsched.exact.paths import add_paths
from jaxsched.exact.polish import lp_solver
from jaxsched.exact.wear import add_wear
from jaxsched.model.network import Network
from jaxsched.model.schedule import IDLE_KWH, Schedule, idle, stay_totals
from jaxsched.model.site import Prices, Usage

_SPAN = 16
_CUT_ROUNDS = 30
_HULL_ERROR_KWH = 2e-3
_SETTLED = 2e-5  # a round of cuts that lifts the bound by less than this share is the last


class Relaxed(NamedTuple):
    bound: float  # infinite if no plan exists, and minus infinity if the time ran out
    prices: Prices | None = None
    outline: Schedule | None = None  # it may overstep curves and plug counts


def relax(network: Network, others: Usage, seconds: float, rounds: int = _CUT_ROUNDS) -> Relaxed:
    """With `others` at zero and the whole fleet, the bound holds for every plan of these moves."""
    deadline, site, program = time.monotonic() + seconds, network.site, Program()
    v, n, option = rows = np.nonzero(network.charger >= 0)
    hard = np.zeros(len(network), bool)
    batteries = Batteries(program, network, (v, n, option), _SPAN, hard)
    add_wear(batteries, None, hard)
    meters, visit = Meters(batteries, others), add_paths(program, network)
    charger, step = network.charger[rows], network.step[v, n]
    program.add_cost(batteries.kwh, network.plug_cost_per_kwh[rows])
    program.offset += network.base_cost.sum()

    held = 1 / batteries.most_kwh.clip(1e-6)  # the least share of a plug that a kWh takes
    chosen = ((network.charger >= 0).sum(axis=2) > 1) | (visit >= 0)
    one_plug = np.full(chosen.shape, -1)
    one_plug[chosen] = program.constraints(chosen.sum(), upper=visit[chosen] < 0)
    program.add(one_plug[v, n], batteries.kwh, held)
    program.add(one_plug, visit, -1)
    free = (network.plugs[:, None] - others.plugs).clip(0)
    plugs = np.full(free.shape, -1)
    plugs[np.isfinite(free)] = program.constraints(
        np.isfinite(free).sum(), upper=free[np.isfinite(free)]
    )
    program.add(plugs[charger, step], batteries.kwh, held * ~network.held_before[v, n])

    solver, cuts = lp_solver(program, site, relax=True), CurveCuts(batteries, None, _HULL_ERROR_KWH)
    best = Solution("stopped", objective=-math.inf)
    for left in reversed(range(rounds)):
        solution = solver.run(deadline - time.monotonic())
        solver.set_options(solver="simplex")
        if solution.status == "infeasible":
            return Relaxed(math.inf)
        if solution.duals is None:
            break
        gained, best = solution.objective - best.objective, solution
        if gained < _SETTLED * abs(best.objective) or not (left and cuts.separate(solver, best)):
            break
    if best.duals is None or best.values is None:
        return Relaxed(-math.inf)
    rent = (-np.append(best.duals, 0.0)[plugs]).clip(0)
    kwh = np.zeros(network.charger.shape)
    kwh[rows] = best.values[batteries.kwh]
    outline = _rounded(network, kwh, np.append(best.values, 1.0)[visit])
    return Relaxed(best.objective, meters.prices(best.duals)._replace(rent=rent), outline)


def _rounded(network: Network, kwh: np.ndarray, visit: np.ndarray) -> Schedule:
    """The path of the mean departures, and in each node the option that charges most."""
    departs = stay_totals(network, visit * network.leaves * network.until)
    times = [own[: stays - 1].tolist() for own, stays in zip(departs, network.stays, strict=True)]
    path = idle(network, times).visit
    total = kwh.sum(axis=2) * path
    plug = np.where(total > IDLE_KWH, kwh.argmax(axis=2), -1)
    return Schedule(path, plug.astype(np.int32), total * (plug >= 0))
