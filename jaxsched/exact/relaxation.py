"""The linear relaxation: plugs can be shared within a step, and curves are their hulls.

Its optimum is a bound, and its duals are prices for the Lagrangian bound.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from jaxsched.exact.batteries import Batteries
from jaxsched.exact.curve_cuts import CurveCuts
from jaxsched.exact.highs import Program
from jaxsched.exact.meters import Meters
from jaxsched.exact.paths import add_paths
from jaxsched.exact.polish import lp_solver
from jaxsched.model.network import Network
from jaxsched.model.site import Prices, Usage

_SPAN = 16
_CUT_ROUNDS = 30
_HULL_ERROR_KWH = 2e-3
_SETTLED = 2e-5  # a round of cuts that lifts the bound by less than this share is the last


class Relaxed(NamedTuple):
    bound: float  # infinite if no plan exists, and minus infinity if the time ran out
    prices: Prices | None


def relax(network: Network, others: Usage, seconds: float) -> Relaxed:
    """With `others` at zero and the whole fleet, the bound holds for every plan of these moves."""
    deadline, site, program = time.monotonic() + seconds, network.site, Program()
    v, n, option = rows = np.nonzero(network.charger >= 0)
    hard = np.zeros(len(network), bool)
    batteries = Batteries(program, network, (v, n, option), _SPAN, hard)
    batteries.add_wear(None, hard)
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
    best = Relaxed(-math.inf, None)
    for _ in range(_CUT_ROUNDS):
        solution = solver.run(deadline - time.monotonic())
        solver.set_options(solver="simplex")
        if solution.duals is None:
            return Relaxed(math.inf, None) if solution.status == "infeasible" else best
        rent = (-np.append(solution.duals, 0.0)[plugs]).clip(0)
        gained = solution.objective - best.bound
        best = Relaxed(solution.objective, meters.prices(solution.duals)._replace(rent=rent))
        if gained < _SETTLED * abs(best.bound) or not cuts.separate(solver, solution):
            break
    return best
