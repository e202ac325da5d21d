"""The HTML page that compares a study's cells."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import fmean
from typing import Any

from jaxsched.model.audit import COST_PARTS
from jaxsched.report.page import Block, Card, Cards, Figure, Notes, Table, page
from jaxsched.report.wording import counted, money
from jaxsched.studies.cells import Row

_MOST_BARS = 40
_MOST_LINES = 8
_MOST_NOTES = 50
_SHOWN = ("status", "cost", "lower_bound", "gap", "vehicles_used", "peak_kw", "seconds", "folder")


def comparison(name: str, labels: Sequence[str], rows: Sequence[Row]) -> str:
    """`labels` are the columns that tell the cells apart."""
    varied = [label for label in labels if len({row[label] for row in rows}) > 1]
    axes = [label for label in varied if label != "seed"]
    planned = sorted((row for row in rows if row.get("cost") is not None), key=lambda r: r["cost"])
    blocks: list[Block] = [_headline(rows, planned, varied)]
    if planned:
        blocks.append(_cost_parts(planned, varied))
        blocks += [_along(axis, axes, rows) for axis in axes]
        if len(axes) >= 2:
            blocks.append(_map(axes[0], axes[1], rows))
    if failed := [row for row in rows if row.get("cost") is None]:
        lines = [
            f"{told(row, varied)}: {row['status']}. {row.get('message', '')}" for row in failed
        ]
        note = f"The first {_MOST_NOTES} of {len(lines)}." if len(lines) > _MOST_NOTES else ""
        blocks.append(Notes("Cells without a feasible plan", lines[:_MOST_NOTES], "bad", note))
    columns = [*varied, *_SHOWN]
    cells = [[_rounded(row.get(column)) for column in columns] for row in rows]
    blocks.append(Table("All cells", columns, cells, "results.csv has every column."))
    return page(name, blocks, subtitle=f"A study of {counted(len(rows), 'cell')}")


def told(row: Row, labels: Sequence[str]) -> str:
    return ", ".join(f"{label} {row[label]}" for label in labels) or "the scenario"


def _headline(rows: Sequence[Row], planned: Sequence[Row], varied: Sequence[str]) -> Cards:
    statuses = ", ".join(f"{n} {s}" for s, n in Counter(row["status"] for row in rows).items())
    share = f"{len(planned)} of {len(rows)}"
    cards = [Card("Feasible", share, statuses, "good" if len(planned) == len(rows) else "bad")]
    if planned:
        cards.append(Card("Cheapest", money(planned[0]["cost"]), told(planned[0], varied)))
        cards.append(Card("Dearest", money(planned[-1]["cost"]), told(planned[-1], varied)))
    return Cards(cards)


def _cost_parts(planned: Sequence[Row], varied: Sequence[str]) -> Figure:
    shown = planned[:_MOST_BARS]
    names = [told(row, varied) for row in shown]
    bars = [
        {"type": "bar", "orientation": "h", "name": part, "y": names, "x": costs}
        for part in COST_PARTS
        if any(costs := [row[f"cost_{part}"] for row in shown])
    ]
    axis = {"type": "category", "autorange": "reversed", "automargin": True}
    layout = {"barmode": "relative", "yaxis": axis, "xaxis": {"title": {"text": "cost"}}}
    note = f"The {len(shown)} cheapest of {len(planned)}." if len(shown) < len(planned) else ""
    return Figure("Cost by part", bars, layout, note, height=140 + 22 * len(shown))


def _along(axis: str, axes: Sequence[str], rows: Sequence[Row]) -> Figure:
    """A line for each setting of the other axes: a mean across them would hide infeasible cells."""
    others = [other for other in axes if other != axis]
    levels = list(dict.fromkeys(row[axis] for row in rows))
    groups: dict[str, dict[Any, list[float]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        if row.get("cost") is not None:
            groups[told(row, others)][row[axis]].append(row["cost"])
    numeric = all(isinstance(level, int | float) for level in levels)
    levels = sorted(levels) if numeric else levels
    lines = [
        {
            "name": name,
            "mode": "lines+markers",
            "x": levels if numeric else list(map(str, levels)),
            "y": [fmean(costs[level]) if level in costs else None for level in levels],
        }
        for name, costs in groups.items()
    ]
    layout = {
        "showlegend": 1 < len(lines) <= _MOST_LINES,
        "hovermode": "closest",
        "hoverlabel": {"namelength": -1},
        "xaxis": {"title": {"text": axis}, "type": "linear" if numeric else "category"},
        "yaxis": {"title": {"text": "cost"}},
    }
    note = "The mean over seeds. A gap in a line is a cell without a feasible plan."
    return Figure(f"Cost against {axis}", lines, layout, note, half=len(axes) > 1)


def _map(across: str, down: str, rows: Sequence[Row]) -> Figure:
    costs = defaultdict(list)
    for row in rows:
        if row.get("cost") is not None:
            costs[row[across], row[down]].append(row["cost"])
    xs, ys = (list(dict.fromkeys(row[axis] for row in rows)) for axis in (across, down))
    cells = {
        "type": "heatmap",
        "x": list(map(str, xs)),
        "y": list(map(str, ys)),
        "z": [[min(costs[x, y], default=None) for x in xs] for y in ys],
        "texttemplate": "%{z:,.2f}",
        "colorscale": [[0, "#dbe8f6"], [1, "#2563a8"]],
        "hoverongaps": False,
    }
    layout = {
        "xaxis": {"title": {"text": across}, "type": "category"},
        "yaxis": {"title": {"text": down}, "type": "category"},
    }
    note = "The cheapest cell over any other axes; blank where none has a feasible plan."
    return Figure(f"Lowest cost by {across} and {down}", [cells], layout, note, half=len(rows) > 4)


def _rounded(value: Any) -> Any:
    return float(f"{value:.7g}") if isinstance(value, float) else value
