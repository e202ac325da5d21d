"""A schedule on the true curves: what it delivers, and the small change that makes up the rest."""

from collections.abc import Iterator

import numpy as np

from baselines.indexed.ledger import Ledger
from baselines.indexed.timeline import Schedule
from jaxsched.search.budget import Budget

MET_KWH = 2e-4  # a shortfall well inside the audit's tolerance
_NUDGE_KWH = 2e-5  # the gain jumps where a curve steps up, and solvers stop just short of that
_ROUNDS = 12
_PROBES = np.linspace(0, 1, 9)[1:, None]


def replay(schedule: Schedule) -> Schedule:
    """Each row gives its planned energy or what the curve allows, whichever is less."""
    line = schedule.timeline
    offers = np.flatnonzero(schedule.gain_kwh > 0)
    vehicle = line.vehicle[offers]
    rank = np.arange(len(offers)) - np.searchsorted(vehicle, vehicle)
    gain, gained = np.zeros(len(line)), np.zeros(len(line.scenario.vehicles))
    order = np.argsort(rank, kind="stable")
    for now in np.split(offers[order], np.flatnonzero(np.diff(rank[order])) + 1):
        level = line.nodes["idle_kwh"][line.node[now]] + gained[line.vehicle[now]]
        most = line.true_gain_kwh(now, np.stack([level, level + _NUDGE_KWH])).max(axis=0)
        gain[now] = np.minimum(schedule.gain_kwh[now], most)
        gained[line.vehicle[now]] += gain[now]
    return schedule._replace(gain_kwh=gain)


def repairs(schedule: Schedule, budget: Budget) -> Iterator[Schedule]:
    """From a replayed schedule, ever less short ones on the same moves and plugs.

    Each is an LP in which no level moves by more than a few times the worst shortfall, so that
    the true gain is known well throughout and the plan stays the method's own.
    """
    missing = schedule.shortfalls_kwh()
    for _ in range(_ROUNDS):
        if missing.max(initial=0) <= MET_KWH or budget.spent:
            return
        ledger = _nearby(schedule, 3 * missing.max())
        values = ledger.program.solve(budget.seconds_left).values
        if values is None:
            return
        schedule = replay(ledger.schedule(values)._replace(plugged=schedule.plugged))
        before, missing = missing, schedule.shortfalls_kwh()
        yield schedule
        if missing.sum() > 0.99 * before.sum():
            return


def _nearby(schedule: Schedule, radius_kwh: float) -> Ledger:
    line, nodes, level = schedule.timeline, schedule.timeline.nodes, schedule.levels_kwh()
    low = np.maximum(level - radius_kwh, nodes["idle_kwh"])
    high = np.minimum(level + radius_kwh, nodes["ceiling_kwh"])
    low = np.minimum(low, high)

    offers = np.flatnonzero(schedule.plugged)
    node, planned = line.node[offers], schedule.gain_kwh[offers]
    here = level[node]
    apex = np.maximum(line.true_gain_kwh(offers, here), planned)
    least, slopes = apex, []
    for edge, steepest in ((low, np.max), (high, np.min)):
        distance = edge[node] - here
        gain = line.true_gain_kwh(offers, here + distance * _PROBES)
        offset = np.where(np.abs(distance) > 1e-7, distance, np.inf) * _PROBES
        least = np.minimum(least, gain.min(axis=0))
        slopes.append(steepest((gain - apex) / offset, axis=0))

    # Rows well under the curve get a plain limit, which keeps the LP small. The others get two
    # lines that meet on the true gain at the present level and stay below it on either side.
    tight = (planned > 0.5 * least) & (least < line.top_kwh[offers] - 1e-9)
    top = np.zeros(len(line))
    top[offers] = np.where(tight, line.top_kwh[offers], least)
    ledger = Ledger(line, low, high, top)
    program, gains, levels = ledger.program, ledger.gain[offers[tight]], ledger.level[node[tight]]
    for slope in slopes:
        program.require((gains, 1), (levels, -slope[tight]), upper=(apex - slope * here)[tight])
    required = np.flatnonzero(nodes["floor_kwh"] > low)
    missing = program.variables(len(required), cost=_penalty(schedule))
    program.require((ledger.level[required], 1), (missing, 1), lower=nodes["floor_kwh"][required])
    return ledger


def _penalty(schedule: Schedule) -> float:
    """Per missing kWh: far more than one kWh can add to any bill."""
    scenario = schedule.timeline.scenario
    dearest = (
        np.abs(tariff.buy).max() + sum(d.rate for d in tariff.demands) / scenario.clock.step_hours
        for tariff in scenario.tariffs.values()
    )
    return 1000 * max(dearest, default=0.0) or 1.0
