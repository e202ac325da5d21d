"""The folder of a sizing: a table, a page, a summary, and the plan for the chosen size."""

import csv
import io
import json
from pathlib import Path
from typing import Any

from jaxsched.api.saving import save
from jaxsched.io.atomic import check_writable, write_files
from jaxsched.io.plan_dir import check_destination
from jaxsched.model.errors import InputError
from jaxsched.model.version import VERSION
from jaxsched.report.page import COLOURS, Block, Card, Cards, Figure, Notes, Table, page
from jaxsched.report.wording import money
from jaxsched.studies.sizing import summary
from jaxsched.studies.sizing.outcome import Sizing

TABLE, PAGE, SUMMARY, PLAN = "sizing.csv", "sizing.html", "sizing.json", "plan"
FORMAT = 1
_SHOWN_SHORTFALLS = 50


def check_folder(folder: Path) -> None:
    """Raise `InputError` if a sizing cannot be written here without harming other files."""
    check_writable(folder, [TABLE, PAGE, SUMMARY])
    check_destination(folder / PLAN)
    foreign = [name for name in (TABLE, PAGE, PLAN) if (folder / name).exists()]
    if foreign and not (folder / SUMMARY).exists():
        raise InputError(
            f"{folder}: holds {', '.join(foreign)}, which a sizing would overwrite and which no "
            "sizing wrote; choose another folder"
        )


def save_sizing(sizing: Sizing, folder: Path | str) -> None:
    """Write the folder. Where no size runs, `plan` holds the least-bad plan at the largest."""
    check_folder(folder := Path(folder))
    rows = summary.records(sizing)
    document = {
        "format": FORMAT,
        "version": VERSION,
        "kind": sizing.kind,
        "smallest": sizing.smallest and sizing.smallest.amounts,
        "chosen": sizing.chosen and sizing.chosen.amounts,
        "lower_bound": sizing.lower_bound,
        "proved": sizing.proved,
        "finished": sizing.finished,
        "solves": sizing.solves,
        "seconds": round(sizing.seconds, 3),
        "options": rows,
    }
    text = json.dumps(document, indent=2) + "\n"
    files = {TABLE: _csv(rows), PAGE: _page(sizing), SUMMARY: text}
    save(sizing.result, folder / PLAN)
    write_files(folder, files)


def _csv(rows: list[dict[str, Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows([round(v, 6) if isinstance(v, float) else v for v in r.values()] for r in rows)
    return text.getvalue()


def _page(sizing: Sizing) -> str:
    grid, chosen, result = sizing.kind == "grid", sizing.chosen, sizing.result
    blocks: list[Block] = [Notes("Findings", summary.findings(sizing))]
    if chosen:
        bound = summary.investment_text(sizing, sizing.lower_bound or 0.0)
        spent = "" if grid else summary.investment_text(sizing, chosen.investment)
        cards = [
            Card("Chosen", summary.size_text(chosen, grid), spent, "good"),
            Card("Operating cost", money(result.cost), f"for {result.scenario.horizon.hours:g} h"),
            Card("Proved minimum", bound, "nothing smaller has a plan"),
        ]
        blocks = [Cards(cards), *blocks, _figure(sizing)]
    else:
        blocks.append(Notes("What falls short", result.shortfalls[:_SHOWN_SHORTFALLS], "bad"))
    headings, rows = summary.table(sizing)
    rows = [[round(v, 2) if isinstance(v, float) else v for v in row] for row in rows]
    blocks.append(Table("Sizes", headings, rows, f"The plan is in {PLAN}/report.html."))
    title = "Grid connection" if grid else "Chargers"
    return page(f"{title} for {result.scenario.name}", blocks)


def _figure(sizing: Sizing) -> Figure:
    grid = sizing.kind == "grid"
    running = [(option, option.result) for option in sizing.options if option.result]
    along = [option.investment for option, _ in running]
    traces: list[dict[str, Any]] = [
        {
            "name": "best plan",
            "x": along,
            "y": [result.cost for _, result in running],
            "text": ["+".join(f"{n:g}" for n in option.amounts.values()) for option, _ in running],
            "hovertext": [summary.size_text(option, grid) for option, _ in running],
            "mode": "lines+markers" if grid else "markers+text",
            "textposition": "top center",
            "cliponaxis": False,
            "marker": {"size": 11, "color": COLOURS[0]},
        },
        {
            "name": "lower bound",
            "x": along,
            "y": [result.lower_bound for _, result in running],
            "mode": "markers",
            "marker": {"symbol": "line-ew-open", "size": 14, "color": COLOURS[7]},
        },
    ]
    for verdict, colour in (("infeasible", COLOURS[3]), ("no_plan", COLOURS[1])):
        if failed := [option for option in sizing.options if option.verdict == verdict]:
            trace = {
                "name": summary.VERDICTS[verdict],
                "x": [option.investment for option in failed],
                "y": [0.04] * len(failed),
                "yaxis": "y2",
                "text": [summary.size_text(option, grid) for option in failed],
                "hoverinfo": "text+name",
                "mode": "markers",
                "marker": {"symbol": "x", "size": 10, "color": colour},
            }
            traces.append(trace)
    axis = "grid connection, kW" if grid else "investment" if sizing.priced else "installed kW"
    layout = {
        "hovermode": "closest",
        "xaxis": {"title": {"text": axis}, "anchor": "y2"},
        "yaxis": {"title": {"text": "operating cost"}, "domain": [0.12, 1]},
        "yaxis2": {"range": [0, 0.08], "domain": [0, 0.08], "visible": False},
    }
    labels = "" if grid else f"Labels count plugs: {' + '.join(sizing.options[0].amounts)}. "
    note = f"{labels}Crosses mark sizes without a plan."
    return Figure("Operating cost against size", traces, layout, note, height=420)
