"""Whitaker's chapter 4, Table II: charging at a variable rate against a fixed one."""

import baselines
from baselines.reproduce import Finding, Setting, depots

PAPER_PERCENT = 2.6, 12.7


def run(setting: Setting) -> Finding:
    scenario = depots.depot(setting, 30)
    # The paper compares the two on a linear charging profile.
    linear = [kind.replace(curve=None) for kind in scenario.vehicle_types]
    scenario = scenario.replace(vehicle_types=linear)
    fixed, variable = (
        baselines.solve("whitaker-flow", scenario, rate=rate, **depots.limits(setting))
        for rate in ("fixed", "variable")
    )
    saving = depots.saving_percent(fixed, variable)
    beyond = saving is not None and saving > PAPER_PERCENT[1]
    return Finding(
        "Whitaker: variable against fixed rate",
        f"a variable rate is {PAPER_PERCENT[0]} to {PAPER_PERCENT[1]}% cheaper, and its MILP "
        "closes its gap sooner (chapter 4, Table II).",
        f"it is {depots.percent(saving)} cheaper{', more than in the paper' if beyond else ''} "
        f"({depots.described(scenario)}).",
        None if saving is None else saving > 0,
        ("rate", "cost", "of which demand", "MILP gap %"),
        [
            (rate, depots.cost(outcome), outcome.audit.cost["demand"], depots.gap_percent(outcome))
            for rate, outcome in (("fixed", fixed), ("variable", variable))
        ],
    )
