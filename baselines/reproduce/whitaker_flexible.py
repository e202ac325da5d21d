"""Whitaker's chapter 5, Table IV: the cost by the share of vehicles with flexible schedules."""

from baselines.outcome import Outcome
from baselines.reproduce import Finding, Setting, depots
from baselines.whitaker import packing
from jaxsched.search.budget import Budget

PAPER_COST = {0: 367.46, 25: 354.79, 50: 348.73, 75: 349.09, 100: 350.26}
LEAST_PERCENT = 1.0  # a smaller saving is within the solver's gap


def run(setting: Setting) -> Finding:
    limits, outcomes = depots.limits(setting), dict[int, Outcome]()
    # As in the paper, plugs are scarce: 5 slow and 2 fast for 32 buses, or one fast for all.
    plugs = {"slow_per_30": 4.6 if setting.full else 0, "fast_per_30": 1.8}
    for share in PAPER_COST if setting.full else (0, 50, 100):
        scenario = depots.depot(setting, 32, **plugs, flexible_share=share / 100)
        start = outcomes[0].plan if share and outcomes[0].feasible else None
        budget = Budget.of(limits["time_limit"], limits["gap"])
        outcomes[share] = packing.solve(scenario, budget, start)
    savings = {share: depots.saving_percent(outcomes[0], each) for share, each in outcomes.items()}
    paper = {share: 100 * (1 - cost / PAPER_COST[0]) for share, cost in PAPER_COST.items()}
    return Finding(
        "Whitaker: the share of flexible vehicles",
        "making half the fleet flexible saves 5.1%; more than half saves no more, since the MILP "
        "gets harder (chapter 5, Table IV).",
        f"half saves {depots.percent(savings[50])} and the whole fleet "
        f"{depots.percent(savings[100])} ({depots.described(scenario)}).",
        None
        if savings[50] is None or savings[100] is None
        else savings[50] >= LEAST_PERCENT > savings[100] - savings[50],
        ("flexible %", "cost", "MILP gap %", "saving %", "paper"),
        [
            (share, depots.cost(each), depots.gap_percent(each), savings[share], paper[share])
            for share, each in outcomes.items()
        ],
    )
