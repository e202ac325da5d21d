"""A first solution for a MILP with plugs, which HiGHS alone may not find in minutes."""

from collections.abc import Callable

import numpy as np

from baselines import qin
from baselines.indexed.run import Decoder, Run
from baselines.indexed.timeline import Schedule, Timeline
from jaxsched.exact.highs import Program, Solution

Encoder = Callable[[Schedule], tuple[np.ndarray, np.ndarray]]


def threshold_start(
    run: Run, timeline: Timeline, program: Program, encode: Encoder, decode: Decoder
) -> np.ndarray | None:
    """The best solution with the plugs of a threshold rule and the energies of an LP.

    `encode` gives the integer variables of the program and their values in a schedule.
    """
    best, patience = Solution("stopped"), run.budget.share(0.15)
    for schedule in qin.starts(timeline, run.budget.share(0.6)):
        run.offer(schedule, "threshold rule")
        found = run.complete(program, *encode(lingering(schedule)))
        if found.values is not None and found.objective < best.objective:
            best = found
            run.accept(decode(found.values))
        if best.values is not None and patience.spent:
            break
    return best.values


def lingering(schedule: Schedule) -> Schedule:
    """Vehicles stay plugged in until they leave or the plug is wanted, which gives the LP room."""
    line, plugged = schedule.timeline, schedule.plugged.copy()
    chargers = line.scenario.chargers
    counts = np.array([np.inf if charger.count is None else charger.count for charger in chargers])
    free = np.repeat(counts[:, None], line.scenario.clock.steps, axis=1)
    np.subtract.at(free, (line.charger[plugged], line.step[plugged]), 1)
    busy = np.bincount(line.slot[plugged], minlength=len(line.slots)) > 0
    for offer in np.argsort(line.step, kind="stable").tolist():
        before, at = line.previous[offer], (line.charger[offer], line.step[offer])
        if before >= 0 and plugged[before] and not busy[line.slot[offer]] and free[at] >= 1:
            plugged[offer] = busy[line.slot[offer]] = True
            free[at] -= 1
    return schedule._replace(plugged=plugged)
