"""Schaden's Tables 7 and 8: what the safe energy bound costs, and what ignoring it loses."""

from baselines.reproduce import Finding, Setting, carparks
from baselines.reproduce.carparks import mean

# By cars and step minutes: the cost gap in % (Table 7) and the charging error in % SoC (Table 8).
PAPER = {
    (5, 5): (0.29, 1.14),
    (5, 10): (0.64, 2.01),
    (10, 5): (0.34, 1.14),
    (10, 10): (0.59, 2.03),
    (20, 10): (0.60, 2.01),
}


def run(setting: Setting) -> Finding:
    rows, gaps, errors = [], {}, {}
    for group in carparks.groups(setting):
        solved = carparks.optimal(
            carparks.solved(setting, "schaden-glin-cuts", group, "constant", None),
            carparks.solved(setting, "schaden-glin-cuts", group, "average", None),
            carparks.solved(setting, "schaden-glin-cuts", group, "constant", 5),
        )
        costs = [[outcome.figures["model_cost"] for outcome in three] for three in solved]
        gaps[group] = mean([100 * (safe / exact - 1) for safe, exact, _ in costs])
        errors[group] = mean([carparks.error_percent(a.scenario, b.planned) for a, b, _ in solved])
        fitted = mean([100 * (fit / safe - 1) for safe, _, fit in costs])
        cents = mean([carparks.CENTS * safe for safe, _, _ in costs])
        gap, error = PAPER[max(group[0], 5), group[1]]  # the paper's smallest parks have 5 cars
        rows.append((*group, len(solved), cents, gaps[group], gap, errors[group], error, fitted))
    known = {group: (gaps[group] or 0.0, errors[group] or 0.0) for group in gaps}
    gap, error = map(max, zip(*known.values(), strict=True))
    small = gap < 1 and error < 3
    finer = all(a < b for a, b in zip(*list(known.values())[:2], strict=True))
    return Finding(
        "Schaden: the safe energy bound",
        "planning with E^max-lb costs at most 0.64% more than with E^max-ex (Table 7); a plan "
        "for E^max-ex realised with E^max-lb misses 1 to 2% of SoC (Table 8). Both shrink with "
        "the step, and 5-piece curves hardly change the cost.",
        carparks.summary(
            setting,
            f"the gap is at most {gap:.2f}% and the error at most {error:.2f}% of SoC; both "
            f"{'shrink' if finer else 'do not shrink'} with the step",
            [row[2] for row in rows],
        ),
        None if None in gaps.values() else small and finer,
        (
            *("cars", "step (min)", "solved", "cost (cent)", "gap %", "paper"),
            *("error % SoC", "paper", "5 pieces: cost %"),
        ),
        rows,
    )
