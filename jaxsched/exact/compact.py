"""The compact MILP: paths, plugs and energies together, for a small fleet or a neighbourhood."""

import math
import time
from threading import Event
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxsched.exact.batteries import Batteries
from jaxsched.exact.curve_pieces import CurvePieces
from jaxsched.exact.highs import Program, Solution
from jaxsched.exact.meters import Meters
from jaxsched.exact.paths import add_paths
from jaxsched.exact.wear import add_wear
from jaxsched.model.network import Network
from jaxsched.model.schedule import IDLE_KWH, Schedule, short_kwh
from jaxsched.model.site import Usage

_REFINEMENTS = 12


class Scope(NamedTuple):
    """What a neighbourhood may change of a known schedule."""

    start: Schedule
    allowed: np.ndarray  # [V, N, L] options that may be held; includes the start's
    free: np.ndarray  # [V, N] nodes whose visit and plug may change
    plug_cost_per_kwh: np.ndarray | None = None  # [V, N, L] in place of the network's least

    @classmethod
    def whole(cls, network: Network, start: Schedule) -> "Scope":
        """Everything may change, and the vehicles that are short in `start` may stay short."""
        return cls(start, network.charger >= 0, np.ones(network.step.shape, bool))


class Solved(NamedTuple):
    schedule: Schedule | None  # its curves may be slightly too kind: polish it
    bound: float  # on the cost within the scope; infinite if nothing there is feasible
    finished: bool


class Compact:
    def __init__(
        self,
        network: Network,
        others: Usage,
        scope: Scope | None = None,
        error: float = 1e-4,
        proves: bool = True,
    ) -> None:
        """If it `proves` and has no scope, it leaves out no feasible plan; otherwise it keeps to
        what a schedule can say. Curves are overestimated by about `error` of a row's gain."""
        self.network, self.others, self.scope = network, others, scope
        self.proves = proves and scope is None
        self.curves = CurvePieces(error, self.proves)

    def _build(self) -> None:
        network, others, scope = self.network, self.others, self.scope
        self.program = Program()
        program, site = self.program, network.site
        offered = network.charger >= 0
        v, n, option = np.nonzero(offered if scope is None else offered & scope.allowed)
        self.rows = rows = v, n, option
        soft = short_kwh(network, scope.start.kwh) > 0 if scope else np.zeros(len(network), bool)
        self.batteries = batteries = Batteries(program, network, rows, 1, soft)
        add_wear(batteries, None, soft)
        self.meters = Meters(batteries, others)
        self.visit = add_paths(program, network, scope and scope.start.visit & ~scope.free)
        program.offset += network.base_cost.sum()

        kept = (scope.start.plug[v, n] == option) & ~scope.free[v, n] if scope else False
        self.held = program.variables(len(v), kept, 1, integer=True)
        program.require((batteries.kwh, 1), (self.held, -batteries.most_kwh), upper=0)
        node, first, which = np.unique(
            v * offered.shape[1] + n, return_index=True, return_inverse=True
        )
        visit = self.visit[v[first], n[first]]
        one_option = program.require((visit, -1), upper=visit < 0) if len(node) else node
        program.add(one_option[which], self.held)
        self._plug_counts(others)
        self.curves.add(batteries, self.held, soft)
        in_sessions = site.one_plug and not (network.split_slots and self.proves)
        self._short_rows(self._sessions() if in_sessions else None)

    def _plug_counts(self, others: Usage) -> None:
        network, program, (v, n, _) = self.network, self.program, self.rows
        free = (network.plugs[:, None] - others.plugs).clip(0)
        limited = np.isfinite(free)
        count = np.full(free.shape, -1)
        count[limited] = program.constraints(limited.sum(), upper=free[limited])
        cell = network.charger[self.rows] * network.site.steps + network.step[v, n]
        holder = v * free.size + cell
        twice = np.isin(holder, holder[network.held_before[v, n]])
        program.add(count.ravel()[cell[~twice]], self.held[~twice])
        # Two stays in one step take one plug between them.
        holders, which = np.unique(holder[twice], return_inverse=True)
        either = program.variables(len(holders), upper=1)
        program.require((either[which], 1), (self.held[twice], -1), lower=0)
        program.add(count.ravel()[holders % free.size], either)

    def _sessions(self) -> tuple[np.ndarray, np.ndarray]:
        """One plug-in per stay. Returns the variables that mark a session's first and last row."""
        network, program, (v, n, option) = self.network, self.program, self.rows
        _, nodes, options = network.charger.shape
        shape, index = (len(v), len(network) * (nodes + 1) * options), np.arange(len(v))

        def at(node: np.ndarray, linked: np.ndarray) -> sparse.csr_array:
            key = (v * (nodes + 1) + node) * options + option
            return sparse.csr_array((np.ones(linked.sum()), (index[linked], key[linked])), shape)

        goes_on = at(network.then[v, n], network.reaches[self.rows] & ~network.leaves[v, n])
        later, earlier = (at(network.head[v, n], network.joins[self.rows]) @ goes_on.T).nonzero()
        stays, stay = np.unique(v * nodes + network.stay[v, n], return_inverse=True)
        site, marks = network.site, []
        for own, neighbour in ((later, earlier), (earlier, later)):
            marks.append(mark := program.variables(len(v), upper=1))
            rows = program.require((mark, 1), (self.held, -1), lower=0)
            program.add(rows[own], self.held[neighbour])
            program.add(program.constraints(len(stays), upper=1)[stay], mark)
            if not (site.min_kw.any() or site.cost_per_hour.any()):
                break
        return marks[0], marks[-1]

    def _short_rows(self, ends: tuple[np.ndarray, np.ndarray] | None) -> None:
        """Plug time and `min_kw`. A row can be cut short unless it is inside a session."""
        network, program, batteries = self.network, self.program, self.batteries
        site, charger = network.site, network.charger[self.rows]
        paid = site.cost_per_hour[charger] > 0
        hours = program.variables(paid.sum(), cost=site.cost_per_hour[charger[paid]])
        known = self.scope.plug_cost_per_kwh if self.scope else None
        rate = network.plug_cost_per_kwh if known is None else known
        per_kwh = rate[self.rows][paid] / site.cost_per_hour[charger[paid]]
        program.require((hours, 1), (batteries.kwh[paid], -per_kwh), lower=0)
        setpoint = self.meters.setpoint_kw
        floored = (site.min_kw[charger] > 0) & ((setpoint >= 0) | (ends is not None))
        on = program.variables(floored.sum(), upper=1, integer=True)
        program.require((batteries.kwh[floored], 1), (on, -batteries.most_kwh[floored]), upper=0)
        min_kw, counted = site.min_kw[charger[floored]], setpoint[floored] >= 0
        program.require((setpoint[floored][counted], 1), (on[counted], -min_kw[counted]), lower=0)
        if ends is None:
            return
        least_kwh = min_kw * site.efficiency[charger[floored]] * batteries.hours[floored]
        for own, amount, flag, whole in (
            (paid, hours, self.held[paid], batteries.hours[paid]),
            (floored, batteries.kwh[floored], on, least_kwh),
        ):
            program.require(
                (amount, 1), (flag, -whole), *((end[own], whole) for end in ends), lower=0
            )

    def solve(
        self,
        seconds: float,
        gap: float,
        start: Schedule | None = None,
        stop: Event | None = None,
        nodes: int | None = None,
    ) -> Solved:
        """`nodes` limits each branch-and-bound tree, which unlike the clock is repeatable."""
        deadline, best = time.monotonic() + seconds, Solved(None, -math.inf, False)
        for _ in range(_REFINEMENTS):
            self._build()
            solution = self._run(deadline - time.monotonic(), gap, start, stop, nodes)
            finished = solution.status in ("optimal", "infeasible")
            best = Solved(best.schedule, max(best.bound, solution.bound), finished)
            if solution.values is None:
                break
            best = best._replace(schedule=self._schedule(solution.values))
            if not (finished and self.curves.refine(self.batteries, solution.values)):
                break
        return best

    def _run(
        self,
        seconds: float,
        gap: float,
        start: Schedule | None,
        stop: Event | None,
        nodes: int | None,
    ) -> Solution:
        (v, n, option), moved = self.rows, self.visit >= 0
        hint = start and (
            np.append(self.held, self.visit[moved]),
            np.append(start.plug[v, n] == option, start.visit[moved]),
        )
        options = {"mip_rel_gap": gap, "mip_abs_gap": 1e-7} | (
            {"mip_max_nodes": nodes} if nodes else {}
        )
        return self.program.solve(seconds, stop, hint, False, **options)

    def _schedule(self, values: np.ndarray) -> Schedule:
        (v, n, option), moved = self.rows, self.visit >= 0
        visit = np.arange(moved.shape[1]) < self.network.size[:, None]
        visit[moved] = values[self.visit[moved]] > 0.5
        held, plug = values[self.held] > 0.5, np.full(moved.shape, -1, np.int32)
        plug[v[held], n[held]] = option[held]
        kwh = self.batteries.node_kwh(values)
        return Schedule(visit, plug, kwh * (kwh > 10 * IDLE_KWH))
