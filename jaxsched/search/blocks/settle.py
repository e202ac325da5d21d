"""Repairing blocks that the chargers can't all serve.

Vehicles that get their charge keep it. The others are planned again on the plugs and the power that
are left, with spare vehicles, until each is served or its trips are given up.
"""

import numpy as np

from jaxsched.model.plan import Charge, Move, Plan
from jaxsched.search.blocks.dispatch import Dispatch, Usage, dispatch
from jaxsched.search.blocks.itinerary import moves_of
from jaxsched.search.blocks.problem import Blocks, Problem
from jaxsched.search.blocks.repair import Workshop


def settled(shop: Workshop, blocks: Blocks, found: Dispatch) -> Plan:
    """A plan for `blocks`, or as near to them as can be served. `found` is their dispatch."""
    problem, blocks = shop.problem, list(blocks)
    names = np.array([car.name for car in problem.scenario.vehicles], dtype=object)
    moves: list[Move] = []
    charges: list[Charge] = []
    usage, frozen = Usage.of(problem), np.zeros(len(blocks), bool)
    while True:
        busy = np.array(list(map(bool, blocks))) & ~frozen
        served = busy & (found.short_kwh == 0)
        if not (found.short_kwh[~frozen] > 0).any() or not busy.any():
            return Plan((*moves, *found.plan.moves), (*charges, *found.plan.charges))
        trying = np.flatnonzero(busy)[np.argsort(found.short_kwh[busy], kind="stable")]
        while not served.any() and len(trying) > 1:  # they are in each other's way
            trying = trying[: len(trying) // 2]
            found = dispatch(problem, found.plan.moves, shop.budget, 2, trying, usage)
            served[trying] = found.short_kwh[trying] == 0
        if not served.any():
            loose = [node for node in blocks[trying[0]] if problem.owner[node] < 0]
            blocks[trying[0]] = tuple(n for n in blocks[trying[0]] if n not in loose[-1:])
            served[trying[0]] = not loose
        if shop.budget.spent:
            for vehicle in np.flatnonzero(busy & ~served):
                blocks[vehicle] = tuple(n for n in blocks[vehicle] if problem.owner[n] >= 0)
        kept = set(names[served])
        rows = [row for row in found.plan.charges if row.vehicle in kept]
        moves += [move for move in found.plan.moves if move.vehicle in kept]
        charges += rows
        usage.add(rows)
        frozen |= served
        rest = shop.varied(net=problem.network(_left(problem, usage)), compiled=False)
        rest.frozen = frozen
        if served.any():
            rest.harden(blocks)
        else:
            rest.evict(blocks)
        active = np.flatnonzero(~frozen)
        again = moves_of(rest.engine, blocks, vehicles=active)
        found = dispatch(problem, again, shop.budget, 2, active, usage)
        if shop.budget.spent and (problem.owner[[n for v in active for n in blocks[v]]] >= 0).all():
            return Plan((*moves, *found.plan.moves), (*charges, *found.plan.charges))


def _left(problem: Problem, usage: Usage) -> np.ndarray:
    """[stations, steps]: the share of its usual power that one more vehicle would get."""
    left = np.ones((len(problem.sites.chargers), problem.scenario.clock.steps))
    for station, chargers in enumerate(problem.sites.chargers[1:], 1):
        tariffs = problem.scenario.tariffs
        usual = np.max([tariffs[c.meter].headroom_kw.clip(max=c.max_kw) for c in chargers], axis=0)
        now = [
            usage.room_kw[c.meter].clip(0, c.max_kw) * (usage.plugs[c.name] > 0) for c in chargers
        ]
        left[station] = np.max(now, axis=0) / usual.clip(1e-9)
    return left
