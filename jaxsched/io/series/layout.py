"""Which cells of an exported series hold its times and its values."""

import re
from collections import Counter
from dataclasses import dataclass
from typing import Any

from jaxsched.io.cells import is_number, key_of, number, text
from jaxsched.io.dates import is_stamp, table_stamp
from jaxsched.io.grids import Cell, Grid, Line, headings
from jaxsched.io.notes import assume
from jaxsched.io.series.windows import split_range
from jaxsched.model.errors import InputError, did_you_mean

MISSING = {"", "-", "–", "nan", "n/a", "n/e", "na", "null", "none", "#n/a"}
_HEADER_WITHIN = 50  # rows
_SAMPLE = 200  # rows
_ZONES = {
    r"\b(cet|cest|mez)\b|datum von": "Europe/Brussels",
    r"\beet\b": "Europe/Helsinki",
    r"\bwet\b": "Europe/Lisbon",
    r"\b(utc|gmt)\b": "UTC",
}
_END = re.compile(r"\b(to|end|ending|until|bis|ende)\b")
_HOUR = re.compile(r"hour( ending| beginning| of day)?")
_COUNTER = re.compile(r"(unnamed.*|step|index|hour.*|period|slot|interval|i|t|n|no|row)?")
_PREFERRED = {
    "energy_price": r"^energy price|day ahead|value inc vat|deutschland luxemburg|import|buy|price",
    "export_price": r"export|sell|feed in|day ahead|value inc vat|deutschland luxemburg",
    "base_load_kw": r"^base load|load|demand|consumption",
    "limit_kw": r"limit",
}


@dataclass(frozen=True)
class Layout:
    lines: list[Line]
    values: list[Cell]
    starts: list[Cell] | None  # None for bare values
    ends: list[Cell] | None
    heading: str  # of the values, with their unit if the file gives one
    zone: str | None  # the time zone that the header names
    stamps_end: bool = False  # whether the header says that each time ends its row
    hourly: bool = False  # whether bare values are numbered as hours


def layout_of(grid: Grid, field: str) -> Layout:
    names, lines = _split(grid)
    lines = _filtered(grid, names, lines)
    sample = lines[:_SAMPLE]
    words = [key_of(name).replace("_", " ") for name in names]
    kinds = [_kind([line.cell(i) for line in sample], word) for i, word in enumerate(words)]
    timed = [i for i, kind in enumerate(kinds) if kind in ("date", "clock", "range")]
    hours = next((i for i, word in enumerate(words) if _HOUR.fullmatch(word)), None)
    if hours is not None and kinds[hours] == "number" and "date" in kinds:
        lines = _with_clock(lines, hours, "end" in words[hours])
        kinds[hours], words[hours] = "clock", "hour"
        timed.append(hours)
    column = _value_column(grid, field, names, lines, timed)
    values = [line.cell(column) for line in lines]
    for line in lines:
        if grid.delimiter and any(names) and len(line.cells) > len(names):
            raise InputError(f"{grid.at(line)}: has more cells than the header has columns")
    # Octopus Agile has no header: UTC time, local time, region's code, region, pence per kWh.
    octopus = not any(names) and kinds == ["date", "clock", "text", "text", "number"]
    heading = "p/kWh" if octopus or "vat" in words[column].split()[-1:] else names[column]
    if not timed:
        if "text" in kinds[:column] or any(_is_numbered_date(word) for word in words):
            cause = "no column holds times such as 2026-01-12 06:30"
            raise InputError(f"{grid.at(lines[0])}: {cause}")
        hourly = any(word.startswith("hour") for word in words[:column])
        return Layout(lines, values, None, None, heading, None, hourly=hourly)
    first = min(timed, key=lambda i: (kinds[i] == "clock", bool(_END.search(words[i])), i))
    starts, ends = _times(lines, first, timed, kinds, words)
    joined = ends is None and starts[0] != lines[0].cell(first)  # a date and a time column
    named = " ".join(words[i] for i in (timed if joined else [first]))
    zone = next((zone for mark, zone in _ZONES.items() if re.search(mark, named)), None)
    stamps_end = ends is None and bool(_END.search(words[first]))
    return Layout(lines, values, starts, ends, heading, zone, stamps_end)


def _with_clock(lines: list[Line], column: int, ending: bool) -> list[Line]:
    """Hours numbered 0 to 23, or 1 to 24, as the times of day at which they start."""
    hours = [int(number(line.cell(column))) for line in lines]
    first = 1 if ending or (0 not in hours and 24 in hours) else 0
    return [
        Line(line.number, [*line.cells[:column], f"{hour - first}:00", *line.cells[column + 1 :]])
        for line, hour in zip(lines, hours, strict=True)
    ]


def _is_numbered_date(word: str) -> bool:
    return word in ("year", "month", "day")


def _split(grid: Grid) -> tuple[list[str], list[Line]]:
    """The headings, blank if there are none, and the rows of data."""
    start = next((i for i, line in enumerate(grid.lines[:_HEADER_WITHIN]) if _is_data(line)), None)
    if start is None:
        raise InputError(f"{grid.label}: has no rows of times and numbers")
    above, lines = grid.lines[:start], grid.lines[start:]
    if len(lines) > 1 and lines[-1].is_total():
        assume(f"{grid.at(lines.pop())}: left out as a row of totals")
    units = None
    if len(above) > 1 and above[-1].is_units() and len(above[-2].cells) >= len(above[-1].cells):
        units = above.pop()
    widths = Counter(len(line.cells) for line in lines[:_SAMPLE])
    usual = widths.most_common(1)[0][0]
    if above and len(above[-1].cells) >= usual:
        header = above[-1]
        return headings(header, units), [line for line in lines if line.cells != header.cells]
    return [""] * max(widths), lines


def _is_data(line: Line) -> bool:
    filled = [cell for cell in line.cells if cell != ""]
    if len(filled) == 1 and re.fullmatch(
        r"(?i)nan|n/?a|null|-|-?inf|#[a-z/0]+[!?]?", str(filled[0])
    ):
        return True  # a missing first value, which is no heading
    if is_number(filled[0]) or _is_time(filled[0]):
        return True
    return any(map(_is_time, filled)) and any(map(is_number, filled))


def _is_time(cell: Cell) -> bool:
    return isinstance(cell, str) and (is_stamp(cell) or split_range(cell) is not None)


def _filtered(grid: Grid, names: list[str], lines: list[Line]) -> list[Line]:
    wanted = grid.options.get("where", {})
    if not isinstance(wanted, dict):
        raise InputError(f"{grid.label}: `where` maps a column to a value, as in {{Area: FI}}")
    for heading, value in wanted.items():
        column = _column_named(grid, heading, names)
        seen = {text(line.cell(column)) for line in lines}
        lines = [line for line in lines if text(line.cell(column)) == str(value)]
        if not lines:
            hint = did_you_mean(str(value), seen)
            raise InputError(f"{grid.label}: no row has {heading} '{value}'{hint}")
    return lines


def _kind(cells: list[Cell], heading: str) -> str:
    filled = [cell for cell in cells if str(cell).lower() not in MISSING]
    votes = Counter(_cell_kind(cell, heading) for cell in filled)
    return votes.most_common(1)[0][0] if votes else "blank"


def _cell_kind(cell: Cell, heading: str) -> str:
    if is_number(cell):
        serial = re.search(r"time|date|datum|start|from|\b(to|end)\b", heading)
        try:
            return "date" if serial and table_stamp(cell) else "number"
        except ValueError:
            return "number"
    if is_stamp(cell):
        return "clock" if re.match(r"(?i)\d+(:| ?[ap])", str(cell)) else "date"
    return "range" if split_range(str(cell)) else "text"


def _times(
    lines: list[Line], first: int, timed: list[int], kinds: list[str], words: list[str]
) -> tuple[list[Cell], list[Cell] | None]:
    def cells(column: int) -> list[Cell]:
        return [line.cell(column) for line in lines]

    def pairs(column: int) -> list[tuple[Cell, Cell]]:
        return [_range(str(cell)) for cell in cells(column)]

    if kinds[first] == "range":
        ranges = pairs(first)
        return [start for start, _ in ranges], [end for _, end in ranges]
    starts, later = cells(first), [column for column in timed if column != first]
    of_day = [column for column in later if kinds[column] != "date"]
    dates_only = {re.sub(r"[T ]00:00(:00)?$", "", str(cell)) for cell in starts}
    if kinds[first] == "date" and of_day and not any(":" in day for day in dates_only):
        column = min(of_day, key=lambda column: bool(_END.search(words[column])))
        times = [a for a, _ in pairs(column)] if kinds[column] == "range" else cells(column)
        days = (re.sub(r"[T ]00:00(:00)?$", "", str(cell)) for cell in starts)
        return [f"{day} {time}" for day, time in zip(days, times, strict=True)], None
    ends = [i for i in later if kinds[i] == kinds[first] and _END.search(words[i])]
    return starts, cells(ends[0]) if ends else None


def _range(words: str) -> tuple[Cell, Cell]:
    start, dash, end = words.partition(" - ")
    return (start, end) if dash else split_range(words) or (words, words)


def _value_column(
    grid: Grid, field: str, names: list[str], lines: list[Line], timed: list[int]
) -> int:
    if "column" in grid.options:
        return _column_named(grid, grid.options["column"], names)
    others = [column for column in range(len(names)) if column not in timed]
    numeric = [
        i for i in others if any(is_number(line.cell(i)) for line in lines[:: _stride(lines)])
    ]
    if len(numeric) > 1 and not timed:
        numeric = [i for i in numeric if not _counts(names[i], lines, i)] or numeric[-1:]
    if len(numeric) == 1:
        return numeric[0]
    for pattern in _PREFERRED[field].split("|"):
        hits = [
            i for i in numeric or others if re.search(pattern, key_of(names[i]).replace("_", " "))
        ]
        if len(hits) == 1:
            if numeric and key_of(names[hits[0]]) != field:
                assume(f"{grid.label}: read the column '{names[hits[0]]}'; `column` picks another")
            return hits[0]
    if not numeric:
        raise InputError(f"{grid.label}: no column holds numbers")
    choices = ", ".join(f"'{names[i]}'" if names[i] else str(i + 1) for i in numeric[:30])
    raise InputError(f"{grid.label}: set `column` beside `file` to one of {choices}")


def _stride(lines: list[Line]) -> int:
    return max(1, len(lines) // 2000)


def _counts(heading: str, lines: list[Line], column: int) -> bool:
    """Whether a column only numbers the rows."""
    cells = [line.cell(column) for line in lines]
    if not _COUNTER.fullmatch(key_of(heading)) or not all(map(is_number, cells)):
        return False
    offsets = {number(cell, "money") - row for row, cell in enumerate(cells)}
    return offsets in ({0}, {1})


def _column_named(grid: Grid, wanted: Any, names: list[str]) -> int:
    """By position from 1, by heading, or by a part that only one heading has."""
    if isinstance(wanted, int) and 1 <= wanted <= len(names):
        return wanted - 1
    key, keys = key_of(wanted), [key_of(name) for name in names]
    for fits in (key.__eq__, lambda other: other.startswith(key), lambda other: key in other):
        if len(hits := [column for column, other in enumerate(keys) if fits(other)]) == 1:
            return hits[0]
    short = [re.split(r"\s*[(\[]", name)[0] for name in names if name]
    hint = did_you_mean(str(wanted), short) or f"; it has {', '.join(short) or 'no header'}"
    raise InputError(f"{grid.label}: has no single column '{wanted}'{hint}")
