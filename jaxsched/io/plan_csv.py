"""The two tables of a plan, charging.csv and moves.csv, as text and back."""

import csv
import io
import math
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from jaxsched.model.clock import Clock
from jaxsched.model.errors import InputError
from jaxsched.model.plan import Charge, Move
from jaxsched.model.tables import TIME_COLUMNS, Columns

MAX_BYTES = 2 << 30
_MAX_PROBLEMS = 20
_DECIMALS = {"battery_kwh": 9, "grid_kwh": 9, "setpoint_kw": 6, "soc_start": 6, "soc_end": 6}


def table_text(columns: Columns, clock: Clock) -> str:
    """CSV in which names are exactly the scenario's, so that any reader can match them."""
    time_text, name_text = cache(clock.text), cache(_quoted)
    line = ",".join(f"%.{_DECIMALS[name]}f" if name in _DECIMALS else "%s" for name in columns)
    cells = [
        values
        if name in _DECIMALS
        else map(time_text if name in TIME_COLUMNS else name_text, values)
        for name, values in columns.items()
    ]
    return "\n".join([",".join(columns), *map(line.__mod__, zip(*cells, strict=True)), ""])


def read_charges(path: Path, clock: Clock) -> tuple[Charge, ...]:
    time = cache(clock.minutes)
    readers = {"vehicle": _name, "charger": _name, "start": time, "end": time}
    return tuple(Charge(*row) for row in _rows(path, readers | {"battery_kwh": _number}))


def read_moves(path: Path, clock: Clock) -> tuple[Move, ...]:
    time = cache(clock.minutes)
    readers = {"vehicle": _name, "trip": lambda cell: cell or None, "from": _name, "to": _name}
    return tuple(Move(*row) for row in _rows(path, readers | {"depart": time, "arrive": time}))


def read_text(path: Path) -> str:
    """A UTF-8 file's text, with its line ends as they are."""
    try:
        if not path.is_file():
            raise InputError(f"{path}: there is no such file")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: is larger than the limit of {MAX_BYTES >> 30} GB")
        return path.read_bytes().decode("utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not UTF-8 text; save it as 'CSV UTF-8'") from None


def _rows(path: Path, readers: dict[str, Any]) -> list[list[Any]]:
    records = _records(path)
    header = [cell.strip().lower() for cell in next(records, (0, []))[1]]
    if unusable := [name for name in readers if header.count(name) != 1]:
        raise InputError(
            *(
                f"{path}: the column '{name}' {'appears twice' if name in header else 'is missing'}"
                for name in unusable
            )
        )
    fields = [(header.index(name), read) for name, read in readers.items()]
    rows, problems = [], list[str]()
    for line, cells in records:
        if len(cells) != len(header):
            problems.append(f"{path}, row {line}: has {len(cells)} cells, not {len(header)}")
        else:
            try:
                rows.append([read(cells[at]) for at, read in fields])
            except ValueError:
                causes = _causes(header, cells, fields)
                problems += [f"{path}, row {line}, {cause}" for cause in causes]
        if len(problems) >= _MAX_PROBLEMS:
            raise InputError(*problems, f"{path}: the rows after {line} were not read")
    if problems:
        raise InputError(*problems)
    return rows


def _records(path: Path) -> Iterator[tuple[int, list[str]]]:
    text = read_text(path)
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
    try:
        yield from ((reader.line_num, cells) for cells in reader if any(cells))
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: is not CSV: {error}") from None


def _causes(
    header: list[str], cells: list[str], fields: Sequence[tuple[int, Callable[[str], Any]]]
) -> Iterator[str]:
    for at, read in fields:
        try:
            read(cells[at])
        except ValueError as error:
            yield f"column '{header[at]}': {error}"


def _name(cell: str) -> str:
    if not cell:
        raise ValueError("is empty")
    return cell


def _number(cell: str) -> float:
    try:
        if math.isfinite(value := float(cell)):
            return value
    except ValueError:
        pass
    raise ValueError(f"'{cell:.60}' is not a number such as 12.5")


def _quoted(value: object) -> str:
    text = "" if value is None else str(value)
    if any(mark in text for mark in ',"\r\n'):
        return '"' + text.replace('"', '""') + '"'
    return text
