"""The compact MIP that is equivalent to the set-covering formulation.

A battery is cut into slices at the corners of its charging and wear functions. Binaries make the
slices fill from the bottom, so that charging time and wear are linear in each slice's gain.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.klein.problem import Problem, Schedule, Van
from baselines.outcome import Outcome
from jaxsched.exact.highs import Program
from jaxsched.model.scenario import Scenario
from jaxsched.search.budget import Budget
from jaxsched.search.incumbent import Incumbent


class _Variables(NamedTuple):
    leaves: list[np.ndarray]  # per tour: [departures]
    gains: np.ndarray  # [periods, stations, slices]


def solve_mip(scenario: Scenario, budget: Budget, *, seed: int = 0) -> Outcome:
    incumbent, problem, program = Incumbent(scenario), Problem.of(scenario), Program()
    plugs = program.constraints((scenario.clock.steps, len(problem.plugs)), upper=problem.plugs)
    variables = [_add_van(program, van, plugs) for van in problem.vans]

    def offer(values: np.ndarray) -> None:
        pairs = zip(problem.vans, variables, strict=True)
        incumbent.offer(
            problem.plan(_schedule(van, own, values) for van, own in pairs), "klein-mip"
        )

    solver = program.solver(mip_rel_gap=budget.gap, random_seed=seed)
    solution = solver.run(budget.seconds_left, budget.stop, on_solution=offer)
    if solution.values is not None:
        offer(solution.values)
    if math.isfinite(solution.bound):
        cost = incumbent.cost
        incumbent.prove(min(solution.bound, math.inf if cost is None else cost), "klein-mip")
    incumbent.proved_infeasible = solution.status == "infeasible"
    return Outcome.of(incumbent, budget, seed, variables=program.columns, rows=program.rows)


def _add_van(program: Program, van: Van, plug_rows: np.ndarray) -> _Variables:
    periods, stations = van.last - van.first, van.stations
    top = max(van.ceiling_kwh, van.start_kwh)
    corners = [
        np.array([0.0, van.ceiling_kwh, top]),
        van.wear_kwh,
        *(s.edges_kwh for s in stations),
    ]
    edges = np.unique(np.concatenate(corners).clip(0, top).round(9))
    widths, middles, own = np.diff(edges), (edges[1:] + edges[:-1]) / 2, slice(van.first, van.last)
    program.offset += van.fixed_cost

    held = program.variables((periods + 1, len(widths)), upper=widths)
    start = (van.start_kwh - edges[:-1]).clip(0, widths)
    program.require((held[0], 1.0), lower=start, upper=start)
    program.add(program.constraints(1, lower=van.end_kwh), held[-1])
    full = program.variables((periods, max(len(widths) - 1, 0)), upper=1.0, integer=True)
    program.require((held[1:, :-1], 1.0), (full, -widths[:-1]), lower=0.0)
    program.require((held[1:, 1:], 1.0), (full, -widths[1:]), upper=0.0)
    balance = program.require((held[1:], 1.0), (held[:-1], -1.0), lower=0.0, upper=0.0)
    busy = program.constraints(periods, upper=1.0)

    shape = periods, len(stations), len(widths)
    gains = program.variables(shape, upper=widths * (middles < van.ceiling_kwh))
    program.add(balance[:, None], gains, -1.0)
    program.add_cost(gains, np.diff(van.wear(edges)) / widths)
    for index, station in enumerate(stations):
        plugged = program.variables(periods, upper=station.open[own], integer=True)
        rates = station.kwh_per_period[np.searchsorted(station.edges_kwh, middles) - 1]
        within = program.require((plugged, -1.0), upper=0.0)
        program.add(within[:, None], gains[:, index], 1 / rates)
        program.require((gains[:, index], 1.0), (plugged[:, None], -widths), upper=0.0)
        program.add_cost(gains[:, index], station.prices[own, None])
        program.add(plug_rows[own, station.index], plugged)
        program.add(busy, plugged)

    leaves = []
    for tour in van.tours:
        at = np.array(list(tour.departures), int) - van.first
        leave = program.variables(
            len(at), upper=1.0, cost=list(tour.departures.values()), integer=True
        )
        program.add(program.constraints(1, lower=1.0, upper=1.0), leave)
        program.add(busy[at[:, None] + np.arange(tour.periods)], leave[:, None])
        spent = program.variables((len(at), len(widths)))
        program.add(balance[at], spent)
        program.add(program.require((leave, -tour.kwh), lower=0.0, upper=0.0)[:, None], spent)
        program.require((spent, 1.0), (leave[:, None], -widths), upper=0.0)
        program.add(program.require((leave, -van.floor_kwh), lower=0.0)[:, None], held[at + 1])
        leaves.append(leave)
    return _Variables(leaves, gains)


def _schedule(van: Van, variables: _Variables, values: np.ndarray) -> Schedule:
    departures = tuple(
        list(tour.departures)[int(values[leave].argmax())]
        for tour, leave in zip(van.tours, variables.leaves, strict=True)
    )
    kwh = values[variables.gains].sum(axis=2)
    # A plug whose binary is 0 within HiGHS's tolerance can still pass a trace of energy.
    charges = tuple(
        (van.first + period, van.stations[station].index, float(kwh[period, station]))
        for period, station in np.argwhere(kwh > 1e-4).tolist()
    )
    return Schedule(math.nan, departures, charges)
