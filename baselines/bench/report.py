"""A benchmark as a Markdown table and as a page of plots."""

import math
from collections.abc import Sequence
from typing import Any

from baselines.bench.compare import CLOSE, Contest
from jaxsched.report.page import COLOURS, Block, Figure, Notes, Table, page

COLUMNS = (
    "Instance",
    "Method",
    "Status",
    "First plan (s)",
    "Within 1% (s)",
    "Cost",
    "Bound",
    "Total (s)",
    "Memory (MB)",
)
_BARS = {
    "first_plan_s": ("Time to the first plan", "seconds"),
    "within_1pct_s": ("Time to within 1% of the best known cost", "seconds"),
    "memory_mb": ("Peak memory", "MB"),
}


def markdown(contests: Sequence[Contest], conditions: str) -> str:
    def text(value: Any) -> str:
        return "–" if value is None else f"{value:,}" if not isinstance(value, str) else value

    rows = [COLUMNS, ["---"] * 3 + ["---:"] * (len(COLUMNS) - 3), *_rows(contests)]
    table = ["| " + " | ".join(text(v).replace("|", "\\|") for v in row) + " |" for row in rows]
    remarks = [*_contradictions(contests), *_verdicts(contests), *_problems(contests)]
    return "\n".join([*table, "", *(f"- {line}" for line in remarks), "", conditions, ""])


def html(title: str, contests: Sequence[Contest], conditions: str) -> str:
    methods = dict.fromkeys(run.row["method"] for contest in contests for run in contest.runs)
    colours = {method: COLOURS[index % len(COLOURS)] for index, method in enumerate(methods)}
    notes = [
        Notes("Proofs that a plan refutes", _contradictions(contests), "bad"),
        Notes("Who wins", _verdicts(contests)),
        Notes("Runs without a result", _problems(contests)),
    ]
    blocks: list[Block] = [block for block in notes if block.lines]
    blocks.append(Table("Medians over the seeds", COLUMNS, _rows(contests)))
    blocks += [_bars(contests, column, colours) for column in _BARS]
    blocks += [_race(contest, colours) for contest in contests if contest.best is not None]
    return page(title, blocks, subtitle=conditions)


def _rows(contests: Sequence[Contest]) -> list[list[Any]]:
    def shown(value: float, digits: int | None = 2) -> float | None:
        return round(value, digits) if math.isfinite(value) else None

    return [
        [
            contest.instance,
            s.method,
            s.status,
            shown(s.first_plan_s),
            shown(s.within_1pct_s),
            shown(s.cost, 3),
            shown(s.lower_bound, 3),
            shown(s.seconds, 1),
            shown(s.memory_mb, None),
        ]
        for contest in contests
        for s in contest.standings()
    ]


def _verdicts(contests: Sequence[Contest]) -> list[str]:
    return [line for contest in contests if (line := contest.verdict())]


def _contradictions(contests: Sequence[Contest]) -> list[str]:
    return [line for contest in contests for line in contest.contradictions()]


def _problems(contests: Sequence[Contest]) -> list[str]:
    lines = []
    for contest in contests:
        for row in (run.row for run in contest.runs):
            who = f"{contest.instance}, {row['method']}"
            if row.get("message"):
                lines.append(f"{who}: {row['message']}")
            elif row["status"] == "no_plan" and row.get("shortfall_kwh"):
                lines.append(f"{who}: {row['shortfall_kwh']:,.2f} kWh short on the true curve")
    return list(dict.fromkeys(lines))


def _bars(contests: Sequence[Contest], column: str, colours: dict[str, str]) -> Figure:
    title, unit = _BARS[column]
    standings = [(contest.instance, s) for contest in contests for s in contest.standings()]
    trace = {
        "type": "bar",
        "orientation": "h",
        "y": [f"{instance}: {standing.method}" for instance, standing in standings],
        "x": [getattr(standing, column) for _, standing in standings],
        "marker": {"color": [colours[standing.method] for _, standing in standings]},
    }
    layout = {
        "xaxis": {"title": {"text": unit}},
        "yaxis": {"type": "category", "autorange": "reversed", "automargin": True},
        "showlegend": False,
    }
    height = 120 + 22 * len(standings)
    return Figure(title, [trace], layout, "No bar: the run has no such figure.", height)


def _race(contest: Contest, colours: dict[str, str]) -> Figure:
    """Each run's best cost and bound over time."""
    traces: list[dict[str, Any]] = []
    for run in contest.runs:
        method = run.row["method"]
        for field, dash in (("cost", "solid"), ("lower_bound", "dot")):
            points = [(p.seconds, getattr(p, field)) for p in run.history]
            if points := [point for point in points if point[1] is not None]:
                x, y = zip(
                    *points, (max(run.row["seconds"], points[-1][0]), points[-1][1]), strict=True
                )
                trace = {"x": x, "y": y, "mode": "lines+markers", "marker": {"size": 4}}
                line = {"shape": "hv", "dash": dash, "color": colours[method]}
                new = all(other["name"] != method for other in traces)
                legend = {"name": method, "legendgroup": method, "showlegend": new}
                traces.append(trace | legend | {"line": line})
    best = contest.best or 0.0
    scale = CLOSE * abs(best) or 1.0
    mark = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": {"width": 1, "dash": "dash"}}
    layout = {
        "xaxis": {"title": {"text": "seconds"}, "type": "log"},
        "yaxis": {"title": {"text": "cost"}, "range": [best - 5 * scale, best + 10 * scale]},
        "shapes": [mark | {"y0": best + scale, "y1": best + scale}],
    }
    note = "Solid: best plan. Dotted: bound. Dashed: 1% above the best. Double-click to see all."
    return Figure(contest.instance, traces, layout, note, half=True)
