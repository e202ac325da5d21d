"""Charge increments under chords of Δζ (Löbel, Borndörfer and Weider, 2023).

The paper gives the charging constraints only. Here they sit in a plain time-indexed model.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from baselines.features import refuse
from baselines.indexed import gains
from baselines.indexed.ledger import Ledger, add_plug_counts
from baselines.indexed.run import UNMODELLED, Run
from baselines.indexed.starts import threshold_start
from baselines.indexed.timeline import Pairing, Timeline
from baselines.outcome import Outcome
from jaxsched.model.itinerary import given_moves
from jaxsched.model.scenario import Scenario
from jaxsched.search.budget import Budget


def solve(
    scenario: Scenario,
    budget: Budget,
    *,
    width: Annotated[float, Field(ge=1e-4, le=1)] = 0.02,
    warm_start: bool = True,
) -> Outcome:
    """`width` is the paper's h: the widest chord, in SoC."""
    refuse(scenario, "unassigned trips", "movable trips", *UNMODELLED)
    run = Run(scenario, budget, repair=False)
    timeline = Timeline(scenario, given_moves(scenario))
    for pairing, _ in timeline.pairings:
        gains.require_concave(pairing)
    ledger = Ledger.of(timeline)
    rows, excess_kwh, bound_kwh = [np.zeros(0, int)], [np.zeros(0)], 0.0
    for pairing, hours, offers in timeline.alike():
        if scenario.rules.power == "constant":  # the increment is piecewise linear already
            ledger.limit(offers, gains.piece_lines(pairing, hours, "constant"))
            continue
        table = interpolate(pairing, hours, width)
        added, chord = ledger.limit(offers, table.chords())
        rows.append(added)
        excess_kwh.append(table.excess_kwh[chord])
        bound_kwh = max(bound_kwh, error_bound_kwh(pairing, hours, width))
    run.figures["error_bound_kwh"] = bound_kwh

    start, mixed = None, _needs_binaries(timeline)
    if mixed:
        _add_plugs(ledger)
    if mixed and warm_start:
        start = threshold_start(
            run, timeline, ledger.program, lambda s: (ledger.plug, s.plugged), ledger.schedule
        )
    solution = run.search(ledger.program, ledger.schedule, start)

    # Raised by their excess, the chords would be a relaxation. An LP's duals price that raise.
    excess = np.concatenate(excess_kwh)
    if solution.duals is None:
        run.prove(solution, timeline.complete and not excess.any())
    else:
        run.prove(solution, timeline.complete, solution.duals[np.concatenate(rows)] @ excess)
    return run.outcome(timeline, solution.status == "stopped")


def interpolate(pairing: Pairing, hours: float, width: float) -> gains.Table:
    """Chords of Δζ: one where a whole step is at constant current, then even ones.

    They end where a step reaches the highest level, since that limit takes over from there.
    """
    curve = pairing.curve
    first = np.searchsorted(curve.edges_kwh[1:-1], pairing.low_kwh, "right")
    knee = curve.edges_kwh[first + 1] if gains.slopes(curve)[first] == 0 else pairing.low_kwh
    targets = np.array([min(knee, pairing.high_kwh), pairing.high_kwh])
    bend, top = gains.level_before(curve, hours, targets).clip(pairing.low_kwh)
    if top - pairing.low_kwh < 1e-6:  # any step can fill the battery
        gain = np.full(2, curve.top_kw * hours)
        return gains.Table(np.array([0.0, curve.battery_kwh]), gain, np.zeros(1))
    count = math.ceil((top - bend) / (width * curve.battery_kwh) - 1e-9)
    levels = np.append(pairing.low_kwh, np.linspace(bend, top, count + 1))
    levels = levels[np.diff(levels, prepend=-np.inf) > 1e-7]
    levels = gains.corners(levels, curve.gain_kwh(levels, hours, "average"))
    return gains.Table.through(curve, hours, "average", levels)


def error_bound_kwh(pairing: Pairing, hours: float, width: float) -> float:
    """The most that the chords can understate a step's gain: h² ‖Δζ''‖ / 8.

    Proposition 12 bounds ‖Δζ''‖ by θ ‖f''‖, which needs a profile without kinks. Ours are made of
    kinks, so this takes it from equation 7: |f'(end) − f'(start)| f(end) / f(start)².
    """
    curve = pairing.curve
    top = gains.level_before(curve, hours, np.array([pairing.high_kwh]))[0]
    start = gains.turning_levels(curve, hours).clip(pairing.low_kwh, max(top, pairing.low_kwh))
    start = np.unique(start)
    end = start + curve.gain_kwh(start, hours, "average")
    start_slope, end_slope = (
        gains.slopes(curve)[np.searchsorted(curve.edges_kwh[1:-1], (x[:-1] + x[1:]) / 2)]
        for x in (start, end)
    )
    start_kw, end_kw = curve.power_kw(start), curve.power_kw(end)
    least_kw = np.minimum(start_kw[:-1], start_kw[1:]).clip(1e-9)
    bend = np.abs(end_slope - start_slope) * np.maximum(end_kw[:-1], end_kw[1:]) / least_kw**2
    return float((width * curve.battery_kwh) ** 2 * bend.max(initial=0) / 8)


def _needs_binaries(timeline: Timeline) -> bool:
    """Otherwise every vehicle can hold its only plug through each of its stays."""
    scenario = timeline.scenario
    users = np.zeros((len(scenario.chargers), scenario.clock.steps))
    np.add.at(users, (timeline.charger, timeline.step), 1)
    scarce = (
        charger.cost_per_hour or (charger.count is not None and most > charger.count)
        for charger, most in zip(scenario.chargers, users.max(axis=1), strict=True)
    )
    plug_ins = np.bincount(timeline.stay[timeline.previous < 0]).max(initial=0)
    broken = scenario.rules.one_plug_in_per_stay and plug_ins > 1
    return bool(any(scarce) or len(timeline) > len(timeline.slots) or broken)


def _add_plugs(ledger: Ledger) -> None:
    line, program = ledger.timeline, ledger.program
    ledger.add_binaries()
    add_plug_counts(program, line.scenario, ledger.plug, line.charger, line.step)
    if line.scenario.rules.one_plug_in_per_stay:
        plug_in = program.variables(len(line), upper=1)
        before = np.where(line.previous >= 0, ledger.plug[line.previous], -1)
        program.require((plug_in, 1), (ledger.plug, -1), (before, 1), lower=0)
        program.add(program.constraints(line.stays, upper=1)[line.stay], plug_in)
