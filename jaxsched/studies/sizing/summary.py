"""A sizing in words and as a table, for the terminal, the CSV file and the page alike."""

from typing import Any

from jaxsched.report.wording import money
from jaxsched.studies.sizing.outcome import Option, Sizing

VERDICTS = {"runs": "runs", "infeasible": "proved infeasible", "no_plan": "no plan found"}


def size_text(option: Option, grid: bool) -> str:
    if grid:
        return ", ".join(f"{kw:,.10g} kW at {name}" for name, kw in option.amounts.items())
    return ", ".join(f"{count:,.0f} × {name}" for name, count in option.amounts.items())


def investment_text(sizing: Sizing, amount: float) -> str:
    return money(amount) if sizing.priced else f"{amount:,.10g} kW"


def findings(sizing: Sizing) -> list[str]:
    """The answer, and how sure it is."""
    grid, smallest, chosen = sizing.kind == "grid", sizing.smallest, sizing.chosen
    if smallest is None or chosen is None or smallest.result is None:
        largest = "an unlimited connection" if grid else "a plug of each kind for every vehicle"
        if sizing.options and sizing.options[-1].verdict == "infeasible":
            return [f"No plan exists, even with {largest}."]
        return [f"No plan was found, even with {largest}; a longer --time-limit may find one."]
    what = "Smallest connection" if grid else "Cheapest chargers"
    price = "" if grid else f" ({investment_text(sizing, smallest.investment)})"
    lines = [
        f"{what}: {size_text(smallest, grid)}{price}, "
        f"at an operating cost of {money(smallest.result.cost)}."
    ]
    bound = f"Below {investment_text(sizing, sizing.lower_bound or 0.0)} no plan exists"
    if sizing.proved:
        lines.append("Proved: nothing smaller has a feasible plan.")
    elif sizing.finished:
        lines.append(f"{bound}. Between that and this, none was found, which is no proof.")
    else:
        lines.append(f"{bound}. The search stopped before it had tried all sizes above that.")
    if chosen.total is not None:
        lines.append(
            f"Least investment plus operating cost among the sizes priced: "
            f"{size_text(chosen, grid)}, at {money(chosen.total)} in all."
        )
    return lines


def records(sizing: Sizing) -> list[dict[str, Any]]:
    """A row for each size. What a size has no value for is None."""
    rows = []
    for option in sizing.options:
        result, row = option.result, dict[str, Any]()
        if sizing.kind == "grid":
            (row["limit_kw"],) = option.amounts.values()
        else:
            row |= {f"plugs {name}": count for name, count in option.amounts.items()}
            row["investment" if sizing.priced else "installed_kw"] = option.investment
        row["verdict"] = option.verdict
        row["operating_cost"] = result and result.cost
        row["lower_bound"] = result and result.lower_bound
        for part in ("energy", "demand"):
            row[f"{part}_cost"] = result and result.audit.cost[part]
        if sizing.chosen and sizing.chosen.total is not None:
            row["total_cost"] = option.total
        rows.append(row | {"chosen": option is sizing.chosen})
    return rows


def table(sizing: Sizing) -> tuple[list[str], list[list[Any]]]:
    """Headings and rows for people to read."""
    rows = records(sizing)
    for row in rows:
        row["verdict"] = VERDICTS[row["verdict"]] + ", chosen" * row.pop("chosen")
    headings = [
        name if name.startswith("plugs ") else name.replace("_kw", " kW").replace("_", " ")
        for name in rows[0]
    ]
    return headings, [list(row.values()) for row in rows]


def table_lines(sizing: Sizing) -> list[str]:
    headings, rows = table(sizing)
    verdict = headings.index("verdict")

    def cell(column: int, value: Any) -> str:
        if value is None or column == verdict:
            return value or ""
        return money(value) if column > verdict else f"{value:,.10g}"

    texts = [headings, *([cell(*pair) for pair in enumerate(row)] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    return [
        "  ".join(
            text.ljust(widths[column]) if column == verdict else text.rjust(widths[column])
            for column, text in enumerate(row)
        ).rstrip()
        for row in texts
    ]
