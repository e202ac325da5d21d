"""Schaden's Table 9: the hull against 5-piece curves over a day of arrivals."""

import math
from collections import defaultdict

import numpy as np

from baselines.families.carpark import PLUG_KW, SOC_ARRIVAL, SOC_DEPARTURE, car_types
from baselines.families.common import assemble
from baselines.reproduce import Finding, Setting, carparks
from baselines.reproduce.carparks import mean

PAPER_PERCENT = {(5, 5): 0.22, (5, 10): 0.20, (10, 5): 0.20, (10, 10): 0.20, (20, 10): 0.21}
PAPER_MOST_PERCENT = 0.27
DAY_MIN, REPLAN_MIN, PEAKS_MIN = 1440, 10, (360, 840)


def run(setting: Setting) -> Finding:
    rows = []
    for group in carparks.groups(setting) if setting.full else [(5, 10)]:
        days = [
            (
                day_cost(setting, "schaden-lin", None, *group, seed),
                day_cost(setting, "schaden-glin-cuts", 5, *group, seed),
            )
            for seed in carparks.seeds(setting)
        ]
        days = [pair for pair in days if math.isfinite(sum(pair))]
        cents = mean([carparks.CENTS * (glin - lin) for lin, glin in days])
        percent = mean([100 * (1 - lin / glin) for lin, glin in days])
        rows.append((*group, len(days), cents, percent, PAPER_PERCENT[group]))
    most = max(row[4] or 0.0 for row in rows)
    return Finding(
        "Schaden: a rolling horizon",
        f"over a day of arrivals, EVS-SOC-LIN costs 0.20 to {PAPER_MOST_PERCENT}% less than "
        "EVS-SOC-GLIN on 5-piece curves (Table 9): the difference does not build up.",
        carparks.summary(setting, f"it costs at most {most:.2f}% less", [row[2] for row in rows]),
        0 <= most <= 2 * PAPER_MOST_PERCENT if all(row[2] for row in rows) else None,
        ("cars", "step (min)", "days", "difference (cent)", "difference %", "paper"),
        rows,
    )


def day_cost(
    setting: Setting, method: str, pieces: int | None, cars: int, step_min: int, seed: int
) -> float:
    """The day of section 5.2, with planned energies delivered. Infinite if some plan fails.

    The paper plans every ten minutes. The rest of an optimal plan stays optimal until a car
    arrives, so this plans only then.
    """
    rng, kinds = np.random.default_rng([seed, 3]), car_types(carparks.curves(setting), seed)
    kind = [kinds[index] for index in rng.integers(len(kinds), size=cars)]
    arrive = rng.normal(rng.choice(PEAKS_MIN, cars), 120)
    while (outside := (arrive < 0) | (arrive >= DAY_MIN)).any():
        arrive[outside] = rng.normal(rng.choice(PEAKS_MIN, outside.sum()), 120)
    leave = np.ceil((arrive + rng.normal(360, 90, cars).clip(120)) / step_min) * step_min
    known = np.ceil(arrive / REPLAN_MIN) * REPLAN_MIN
    prices = rng.uniform(0.019, 0.035, int(leave.max()) // step_min)
    moments, gained, cost = np.unique(known).tolist(), defaultdict[str, float](float), 0.0
    for now, until in zip(moments, [*moments[1:], math.inf], strict=True):
        present = [
            {
                "name": f"car{i}",
                "type": kind[i].name,
                "location": "park",
                "soc_start": SOC_ARRIVAL + gained[f"car{i}"] / kind[i].battery_kwh,
                "soc_end": SOC_DEPARTURE,
                "available_until": float(leave[i] - now),
            }
            for i in np.flatnonzero((known <= now) & (now < leave))
        ]
        ahead = prices[int(now) // step_min :]
        meter = {"energy_price": ahead.tolist(), "limit_kw": carparks.KW_PER_CAR * cars}
        scenario = assemble(
            "rolling",
            len(ahead) * step_min,
            step_min,
            vehicle_types=kinds,
            vehicles=present,
            chargers=[{"name": "dc", "location": "park", "meter": "grid", "max_kw": PLUG_KW}],
            meters=[{"name": "grid"} | meter],
        )
        outcome = carparks.solve(setting, method, scenario, pieces)
        if outcome.planned is None or outcome.stopped_by != "finished":
            return math.inf
        for row in outcome.planned.charges:
            if now + row.start < until:
                gained[row.vehicle] += row.battery_kwh
                cost += row.battery_kwh * ahead[scenario.clock.step_of(row.start)]
    return cost
