"""Schaden's Figures 10 and 11: plans on the concave hull are a little too cheap, and fall short."""

from baselines.reproduce import Finding, Setting, carparks
from baselines.reproduce.carparks import mean

PAPER_GAP_PERCENT, PAPER_ERROR_PERCENT = 0.35, 1.5


def run(setting: Setting) -> Finding:
    rows = []
    for group in carparks.groups(setting):
        solved = carparks.optimal(
            carparks.solved(setting, "schaden-lin", group, "constant", None),
            carparks.solved(setting, "schaden-glin-cuts", group, "constant", None),
        )
        ratios = [lin.figures["model_cost"] / glin.figures["model_cost"] for lin, glin in solved]
        error = mean([100 * lin.figures["mean_shortfall_soc"] for lin, _ in solved])
        drivable = sum(lin.feasible for lin, _ in solved)
        rows.append((*group, len(solved), mean([100 * (1 - r) for r in ratios]), error, drivable))
    gap, error = (max(row[column] or 0.0 for row in rows) for column in (3, 4))
    return Finding(
        "Schaden: the hull's charging error",
        f"EVS-SOC-LIN understates the cost by at most {PAPER_GAP_PERCENT}% (Figure 10), and its "
        f"plans miss at most {PAPER_ERROR_PERCENT}% of SoC on average (Figure 11).",
        carparks.summary(
            setting,
            f"it understates the cost by at most {gap:.2f}% and misses at most {error:.2f}% of SoC",
            [row[2] for row in rows],
        ),
        gap <= PAPER_GAP_PERCENT and error <= PAPER_ERROR_PERCENT
        if all(row[2] for row in rows)
        else None,
        ("cars", "step (min)", "solved", "cost too low %", "error % SoC", "plans not short"),
        rows,
    )
