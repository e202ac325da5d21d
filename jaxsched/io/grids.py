"""A CSV file or a workbook's sheet as a grid of trimmed cells, before any column has a meaning."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from jaxsched.io.cells import decimal_marks, text
from jaxsched.io.dates import day_comes_first
from jaxsched.io.files import decode, read_bytes
from jaxsched.io.workbooks import MAX_CELLS, is_workbook, read_sheet
from jaxsched.model.errors import InputError

Cell = str | float
FILE_OPTIONS = ("file", "sheet", "encoding", "decimal", "dates")
_DELIMITERS = "\t;,|"
_UNIT = re.compile(
    r"(?i)[(\[]?(-|%|[km]?wh?|km|mi|m|min|minutes|h|s|hh:mm(:ss)?|text|units?|date|time|utc|"
    r"[$€£]|eur|usd|gbp|[^\d\s]+/(100)?(km|mi|[km]wh?|h|min))[)\]]?"
)
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum|summe|gesamt):?")


class Line(NamedTuple):
    number: int
    cells: list[Cell]

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    def is_units(self) -> bool:
        return all(_UNIT.fullmatch(str(cell)) for cell in self.cells if cell != "")

    def is_total(self) -> bool:
        first = next(cell for cell in self.cells if cell != "")
        return bool(_TOTAL.fullmatch(str(first)))


@dataclass(frozen=True)
class Grid:
    label: str  # the file, and the sheet if there are several
    lines: list[Line]  # those that hold something, without blank cells at their end
    delimiter: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    noun: str = "row"

    def at(self, line: Line) -> str:
        return f"{self.label}, {self.noun} {line.number}"

    def decimal(self, *evidence: Iterable[Cell]) -> str | None:
        """The mark that decides 1,234 and 1.234, from the first of `evidence` that proves one."""
        if "decimal" in self.options:
            return str(self.options["decimal"])
        for cells in evidence:
            if marks := decimal_marks(cells):
                return marks.pop() if len(marks) == 1 else None
        return None

    def point_is_decimal(self, cell: Cell, decimal: str | None) -> str | None:
        """Without evidence, only a semicolon file gives reason to doubt the point in 1.234."""
        return decimal or ("." if self.delimiter != ";" and "," not in str(cell) else None)

    def day_first(self, cells: Iterable[Cell], near: tuple[date, date] | None) -> bool | None:
        if "dates" in self.options:
            return self.options["dates"] == "dmy"
        return day_comes_first(cells, near, self.label)


def read_grid(
    path: Path,
    options: Mapping[str, Any] | None = None,
    topic: str = "",
    fields: Collection[str] = (),
) -> Grid:
    """`options` may hold `sheet`, `encoding`, `decimal` and `dates`.

    `topic` and `fields` say what is sought, to choose among a workbook's sheets.
    """
    options = options or {}
    for option, choices in (("decimal", (".", ",")), ("dates", ("dmy", "mdy"))):
        if options.get(option, choices[0]) not in choices:
            raise InputError(f"{path}: `{option}` must be '{choices[0]}' or '{choices[1]}'")
    sheet, encoding = (str(options[k]) if k in options else None for k in ("sheet", "encoding"))
    if match := re.fullmatch(r"(?i)(.+\.(?:xls[xmb]?|ods))[#!](.+)", path.name):
        path, sheet = path.with_name(match[1]), match[2]
    data = read_bytes(path)
    if not is_workbook(data):
        return parse_grid(decode(data, str(path), encoding), str(path), options)
    label, rows = read_sheet(data, str(path), sheet, topic, fields)
    return Grid(label, _lines(enumerate(rows, 1), label), "", options)


def parse_grid(content: str, label: str, options: Mapping[str, Any] | None = None) -> Grid:
    if declared := re.match(r'(?i)"?sep=(.)"?[ \t;,]*(?=\n)', content):
        delimiter, content = declared[1], content[declared.end() :]
    else:
        delimiter = _delimiter(content[:50_000])
    if content.count(delimiter) + content.count("\n") > MAX_CELLS:
        raise InputError(f"{label}: has more than the limit of {MAX_CELLS:,} cells")
    rows, start = [], 1
    # Strictness catches a quote that is never closed, which would swallow the rows after it.
    content = re.sub(rf'" +(?=[{re.escape(delimiter)}\n])', '"', content.replace("\0", ""))
    try:
        reader = csv.reader(
            io.StringIO(content), delimiter=delimiter, skipinitialspace=True, strict=True
        )
        for row in reader:
            rows.append((start, row))
            start = reader.line_num + 1
    except (csv.Error, ValueError) as error:
        raise InputError(f"{label}, row {start}: not valid CSV ({error}); check quotes") from None
    return Grid(label, _lines(rows, label), delimiter, options or {})


def headings(header: Line, units: Line | None) -> list[str]:
    """The column names, with a row of units folded in as `name (unit)`."""
    names = [text(cell) for cell in header.cells]
    for column, name in enumerate(names):
        if units and (unit := str(units.cell(column)).strip("()[]-")):
            names[column] = f"{name} ({unit})"
    return names


def _delimiter(sample: str) -> str:
    """The first mark that splits nearly all rows; a comma may be decimal, so it comes late."""
    shares = {}
    for mark in _DELIMITERS:
        try:
            reader = csv.reader(io.StringIO(sample), delimiter=mark, skipinitialspace=True)
            widths = [len(row) for row in islice(reader, 200) if "".join(row).strip()]
        except csv.Error:
            continue
        split = Counter(width for width in widths if width > 1)
        shares[mark] = max(split.values(), default=0) / max(len(widths), 1)
    best = max(shares.values(), default=0)
    mark = next((mark for mark, share in shares.items() if share >= 0.9 * best), ",")
    if best and mark == "," and _is_one_column(sample.split("\n")[:-1] or [sample]):
        return ";"
    return mark if best else ","


def _is_one_column(lines: list[str]) -> bool:
    """Whether rows such as `12,5` are numbers with a decimal comma, not a counter and a value."""
    if "," in lines[0] and re.search(r"[^\d,\s-]", lines[0]):
        return False  # a header of two columns
    found = [
        re.fullmatch(r"(-?\d{1,20})(,\d+)?", line.strip()) for line in lines[1:] if line.strip()
    ]
    offsets = {int(match[1]) - row for row, match in enumerate(found) if match}
    return all(found) and not (len(found) > 3 and offsets in ({1}, {2}))


def _lines(rows: Iterable[tuple[int, list[Any]]], label: str) -> list[Line]:
    lines = []
    for number, row in rows:
        cells = [_trimmed(cell) if isinstance(cell, str) else cell for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            lines.append(Line(number, cells))
    if not lines:
        raise InputError(f"{label}: is empty")
    return lines


def _trimmed(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).replace("\u200b", "").replace("\ufeff", "")
    return cell.strip()
