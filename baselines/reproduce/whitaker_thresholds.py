"""Whitaker's savings of the flow MILP over threshold charging."""

import baselines
from baselines.reproduce import Finding, Setting, depots

PAPER = {False: "19.7 to 23.3", True: "up to 52"}  # by whether peaks are billed
LEAST_PERCENT = 10  # half of the smallest saving in the paper


def run(setting: Setting) -> Finding:
    rows, savings = [], []
    for peaks in (False, True):
        scenario = depots.depot(setting, 30, demand_charges=peaks)
        rule = baselines.solve("qin", scenario, time_limit=600)
        flow = baselines.solve("whitaker-flow", scenario, **depots.limits(setting))
        savings.append(depots.saving_percent(rule, flow))
        tariff = "energy and demand" if peaks else "energy only"
        costs = depots.cost(rule), depots.cost(flow), depots.gap_percent(flow)
        rows.append((tariff, *costs, savings[-1], PAPER[peaks]))
    return Finding(
        "Whitaker: savings over thresholds",
        "the MILP saves 19.7 to 23.3% of a time-of-use energy bill (chapter 3, Table III) and up "
        "to 52% with demand charges (chapter 4, Table IV, under noise).",
        f"against the best threshold rule it saves {depots.percent(savings[0])} and "
        f"{depots.percent(savings[1])} ({depots.described(scenario)}).",
        None if None in savings else min(s or 0.0 for s in savings) >= LEAST_PERCENT,
        ("tariff", "qin", "whitaker-flow", "MILP gap %", "saving %", "paper"),
        rows,
    )
