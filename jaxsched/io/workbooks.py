"""One sheet of an Excel or OpenDocument workbook as rows of text and numbers."""

import io
import re
import zipfile
from collections.abc import Collection
from datetime import date, datetime, time, timedelta
from typing import Any
from xml.etree import ElementTree

from jaxsched.io.cells import key_of
from jaxsched.io.notes import assume
from jaxsched.model.errors import InputError, did_you_mean

MAX_UNPACKED_BYTES = 300_000_000
MAX_CELLS = 20_000_000
_FILLED = re.compile(rb'<(?:\w+:)?c\b[^<>]*?\br="([A-Z]{1,3})(\d{1,9})"([^<>]*)(?<!/)>(<f\b)?')
_RESULT = re.compile(rb"[^<]*(?:</f>)?<v[^<>/]*>[^<]")


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheet(
    data: bytes, label: str, sheet: str | None, topic: str, fields: Collection[str]
) -> tuple[str, list[list[str | float]]]:
    """The sheet's label and rows. By default: the one named `topic`, or with most `fields`."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    try:
        faults = _inspect(data, label) if data.startswith(b"PK") else {}
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        named = {key_of(name): name for name in book.sheet_names}
        if sheet is not None and key_of(sheet) not in named:
            hint = did_you_mean(sheet, book.sheet_names) or f"; it has {', '.join(named.values())}"
            raise InputError(f"{label}: has no sheet '{sheet}'{hint}")
        name = named.get(key_of(sheet or topic))
        if name is None:
            shown = [s.name for s in book.sheets_metadata if s.visible == SheetVisibleEnum.Visible]
            fits = {name: _fit(book.get_sheet_by_name(name), fields) for name in shown}
            name = max(fits, key=fits.__getitem__, default=book.sheet_names[0])
            if sum(fit > (0, 0) for fit in fits.values()) > 1:
                assume(f"{label}: read the sheet '{name}'; `sheet` picks another")
        values = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust reader is not an Exception.
        raise InputError(f"{label}: is not a workbook that can be read ({error})") from None
    rows = [[_cell(value) for value in row] for row in values]
    for (row, column), fault in faults.get(name, {}).items():
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = fault
    return (f"{label}, sheet {name}" if len(named) > 1 else label), rows


def _fit(sheet: Any, fields: Collection[str]) -> tuple[int, int]:
    """How many of the fields a sheet's best row names, and then how long the sheet is."""
    rows = sheet.to_python(nrows=50)
    return max(
        (sum(key_of(cell) in fields for cell in row) for row in rows), default=0
    ), sheet.height


def _inspect(data: bytes, label: str) -> dict[str, dict[tuple[int, int], str]]:
    """Enforces the limits, and finds the failed formulas that the reader would return as blanks."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
            limit = MAX_UNPACKED_BYTES // 10**6
            raise InputError(f"{label}: unpacks to more than the limit of {limit} MB")
        if damaged := archive.testzip():
            raise InputError(f"{label}: is damaged in {damaged}")
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        parts = {link.get("Id"): link.get("Target", "") for link in links}
        faults = {}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(
            ".//{*}sheet"
        ):
            part = next(parts[value] for key, value in sheet.items() if key.endswith("}id"))
            xml = archive.read(part[1:] if part.startswith("/") else f"xl/{part}")
            faults[sheet.get("name", "")] = _faults(xml, label)
        return faults


def _faults(xml: bytes, label: str) -> dict[tuple[int, int], str]:
    faults, height, width = {}, 0, 0
    for cell in _FILLED.finditer(xml):
        column = sum((letter - 64) * 26**power for power, letter in enumerate(cell[1][::-1]))
        row = int(cell[2])
        height, width = max(height, row), max(width, column)
        if b't="e"' in cell[3]:
            faults[row - 1, column - 1] = "#ERROR"
        elif cell[4] and b't="str"' not in cell[3] and not _RESULT.match(xml, cell.end()):
            faults[row - 1, column - 1] = "#UNCALCULATED"
    if height * width > MAX_CELLS:
        raise InputError(f"{label}: a sheet spans more than the limit of {MAX_CELLS:,} cells")
    return faults


def _cell(value: Any) -> str | float:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        return float(value)
    if isinstance(value, date) and not isinstance(value, datetime):
        value = datetime.combine(value, time())
    if isinstance(value, datetime):
        if value.year > 1900:
            return (value + timedelta(seconds=0.5)).isoformat(timespec="seconds")
        value -= datetime(1899, 12, 31)  # 25:10 in a cell that is formatted as a time of day
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)
