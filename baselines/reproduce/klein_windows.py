"""Klein and Schiffer's second finding: tours that may move need fewer chargers."""

import math
from itertools import pairwise
from typing import NamedTuple

import baselines
from baselines.families.vans import PERIOD_MIN, vans
from baselines.outcome import Outcome
from baselines.reproduce import Finding, Setting

THEIR_SAVING_PERCENT = {0: 0, 1: 14, 3: 43, 6: 57}  # by hours of window
VANS = 14  # on the family's seven plugs, savings come in sevenths, as the paper's do
COLUMNS = ("Window (h)", "Fewest plugs", "Proved", "Plugs saved %", "(paper)", "Cost saved %")


class _Fewest(NamedTuple):
    plugs: int
    proved: bool  # that one plug fewer has no plan
    cost: float  # with the family's usual plugs


def run(setting: Setting) -> Finding:
    found: list[_Fewest] = []
    for hours in THEIR_SAVING_PERCENT:
        found.append(_fewest(setting, hours, found[-1].plugs if found else VANS // 2))
    saved = [100 * (1 - each.plugs / found[0].plugs) for each in found]
    rows = [
        (hours, f.plugs, "yes" if f.proved else "no", s, theirs, 100 * (1 - f.cost / found[0].cost))
        for (hours, theirs), f, s in zip(THEIR_SAVING_PERCENT.items(), found, saved, strict=True)
    ]
    per_hour = [(b[3] - a[3]) / (b[0] - a[0]) for a, b in pairwise(rows)]
    diminishing = per_hour[-1] < max(per_hour)
    decided = all(each.proved for each in found)
    return Finding(
        "Klein and Schiffer: chargers saved by wider windows",
        "Windows of one, three and six hours save 14%, 43% and 57% of the chargers, less with each "
        "further hour, and up to 5% of the cost (sections 1 and 4).",
        f"On {VANS} generated vans, not the paper's case study, the same windows save "
        f"{saved[1]:.0f}%, {saved[2]:.0f}% and {saved[3]:.0f}% of the plugs. The last hours save "
        f"{'less' if diminishing else 'no less'} than earlier ones. With {VANS // 2} plugs the "
        f"widest window saves {rows[-1][-1]:.1f}% of the cost.",
        saved[-1] > 0 and diminishing if decided else None,
        COLUMNS,
        rows,
    )


def _fewest(setting: Setting, hours: int, plugs: int) -> _Fewest:
    """Take away plugs, from a number that is known to suffice, until there is no plan."""
    days, limit = (2, 600) if setting.full else (1, 60)

    def solved(count: int, gap: float) -> Outcome:
        scenario = vans(VANS, setting.seed, days, hours * 60 // PERIOD_MIN, 1, count)
        return baselines.solve("klein-bp", scenario, time_limit=limit, gap=gap)

    cost = solved(VANS // 2, 1e-3).cost
    while plugs > 1:
        if not (outcome := solved(plugs - 1, math.inf)).feasible:
            return _Fewest(plugs, outcome.proved_infeasible, cost)
        plugs -= 1
    return _Fewest(plugs, True, cost)
