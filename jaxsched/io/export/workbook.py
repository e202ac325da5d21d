"""A plan as an Excel workbook. Text is always written as text, never as a formula or a link."""

import io
from collections.abc import Iterator
from datetime import datetime
from functools import cache
from typing import Any

from xlsxwriter import Workbook

from jaxsched.io.summary import summary_of
from jaxsched.model.clock import Clock
from jaxsched.model.digest import session_columns, vehicle_columns
from jaxsched.model.result import Result
from jaxsched.model.tables import (
    TIME_COLUMNS,
    Columns,
    charging_columns,
    load_columns,
    moves_columns,
)

SHEET_ROWS = 1_048_575  # Excel's limit, less the header
_FACTS = ("scenario", "status", "lower_bound", "gap", "vehicles_used", "diesel_vehicles")
_ORIGIN = ("solver", "seed", "seconds", "version", "format")


def workbook_bytes(result: Result) -> bytes:
    """Sheets Summary, Vehicles, Sessions, Charging, Moves and Load, with local times."""
    scenario, plan, audit = result.scenario, result.plan, result.audit
    charging = charging_columns(scenario, plan, audit)
    items, values = zip(*_summary_rows(result), strict=True)
    tables = {
        "Summary": {"item": list(items), "value": list(values)},
        "Vehicles": vehicle_columns(scenario, plan, audit),
        "Sessions": session_columns(charging),
        "Charging": charging,
        "Moves": moves_columns(scenario, plan),
        "Load": load_columns(scenario, audit),
    }
    file = io.BytesIO()
    with Workbook(file, {"in_memory": True}) as book:
        for title, table in tables.items():
            columns = _local_times(table, scenario.clock)
            rows = len(next(iter(columns.values())))
            for number, first in enumerate(range(0, max(rows, 1), SHEET_ROWS), 1):
                part = {name: cells[first : first + SHEET_ROWS] for name, cells in columns.items()}
                _add_sheet(book, title if number == 1 else f"{title} {number}", part)
    return file.getvalue()


def _summary_rows(result: Result) -> Iterator[tuple[str, Any]]:
    summary = summary_of(result)
    yield from ((key, summary[key]) for key in _FACTS if summary[key] is not None)
    for key in ("cost", "asap_cost"):
        yield from ((f"{key}: {part}", cost) for part, cost in (summary[key] or {}).items())
    yield "timezone", result.scenario.horizon.timezone
    yield from ((key, summary[key]) for key in _ORIGIN)
    yield from (("shortfall", line) for line in summary["shortfalls"] or summary["faults"])


def _local_times(table: Columns, clock: Clock) -> Columns:
    """Excel has no time zones, so a table that spans a clock change gets the offsets as well."""
    moment = cache(clock.moment)
    moments = {name: [*map(moment, table[name])] for name in table if name in TIME_COLUMNS}
    local = {name: [at.replace(tzinfo=None) for at in cells] for name, cells in moments.items()}
    if len({at.utcoffset() for cells in moments.values() for at in cells}) <= 1:
        return table | local
    offsets = {f"{name}_offset": [f"UTC{at:%z}" for at in own] for name, own in moments.items()}
    return table | local | offsets


def _add_sheet(book: Workbook, title: str, columns: Columns) -> None:
    sheet, bold = book.add_worksheet(title), book.add_format({"bold": True, "bottom": 1})
    for at, (name, cells) in enumerate(columns.items()):
        style = book.add_format({"num_format": _number_format(name)})
        longest = max((len(cell) for cell in cells if isinstance(cell, str)), default=10)
        width = 19 if name in TIME_COLUMNS else min(max(longest, len(name) + 2), 60)
        sheet.set_column(at, at, width + 2)
        sheet.write_string(0, at, name, bold)
        for row, cell in enumerate(cells, 1):
            if isinstance(cell, str):
                _write_text(sheet, row, at, cell)
            elif isinstance(cell, datetime):
                sheet.write_datetime(row, at, cell, style)
            elif cell is not None:
                sheet.write_number(row, at, cell, style)
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(cells), len(columns) - 1)


def _write_text(sheet: Any, row: int, column: int, text: str) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would copy such a string into the file as XML.
        sheet.write_rich_string(row, column, "<", "r", text[2:])
    else:
        sheet.write_string(row, column, text)


def _number_format(column: str) -> str:
    if column in TIME_COLUMNS:
        return "yyyy-mm-dd hh:mm:ss"
    if column.startswith("soc_"):
        return "0.0%"
    return "#,##0.00" if column.endswith(("_kwh", "_kw", "_km", "_cost")) else "General"
