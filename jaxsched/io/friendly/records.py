"""A table in any of its spellings (list, mapping, file or inline CSV) as records."""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jaxsched.io import cells
from jaxsched.io.friendly.context import Context, Record, Where
from jaxsched.io.friendly.vocabulary import columns_of
from jaxsched.io.grids import FILE_OPTIONS, Grid, Line, parse_grid, read_grid
from jaxsched.io.notes import assume
from jaxsched.io.series.windows import windows
from jaxsched.io.tables import table_of
from jaxsched.model.errors import did_you_mean

TABLE_OPTIONS = (*FILE_OPTIONS, "columns")


def records_of(table: str, value: Any, where: Where, context: Context) -> list[Record]:
    """The rows with their numbers, names and flags read. Times, series and curves come later."""
    records = _gather(table, value, where, context)
    for record in records:
        _convert(table, record, context)
    return records


def _gather(table: str, value: Any, where: Where, context: Context) -> list[Record]:
    if value is None:
        return []
    if isinstance(value, str | Path):
        return _from_file(table, {"file": value}, where, context)
    if isinstance(value, list | tuple):
        found = (_gather(table, item, where.at(row), context) for row, item in enumerate(value))
        return [record for records in found for record in records]
    if isinstance(value, dict):
        if "file" in value:
            return _from_file(table, value, where, context)
        by_name = value and all(isinstance(item, dict) for item in value.values())
        if not by_name or any(key in columns_of(table) for key in value):
            return [_record(table, value, where, context)]
        return [
            _record(table, {"name": name} | item, where.at(name), context)
            for name, item in value.items()
        ]
    if table == "demand_charges" and cells.is_number(value):
        return [Record({"price_per_kw": value}, where)]
    context.report(where, f"must be a list of entries or the path of a table, not {value!r:.60}")
    context.unread.add(table)
    return []


def _record(table: str, mapping: Mapping[str, Any], where: Where, context: Context) -> Record:
    columns, record = columns_of(table), Record({}, where)
    for key, value in mapping.items():
        name: str | None = key
        if key not in columns:
            spelling = cells.key_of(key)
            name = next((n for n, c in columns.items() if spelling in (n, *c.aliases)), None)
        if name is None:
            hint = did_you_mean(str(key), columns)
            context.report(where.at(key), "unknown key" + hint)
            if hint and (meant := hint.split("'")[1]) not in mapping:
                record.written[meant] = where.at(key)  # so that it is not also called missing
        elif name in record.values:
            context.report(where.at(key), f"gives {name} a second time")
        elif value is not None:
            unit = cells.key_of(key).rpartition("_")[2]
            if (
                name != key
                and unit in cells.UNITS.get(columns[name].kind, ())
                and cells.is_number(value)
            ):
                value = f"{value} {unit}"  # as in `miles: 12`
            record.values[name] = value
            if name != key:
                record.written[name] = where.at(key)
    return record


def _from_file(table: str, spec: dict[str, Any], where: Where, context: Context) -> list[Record]:
    """Beside `file` and its options, any field gives the value for blank cells."""
    options = {key: spec[key] for key in TABLE_OPTIONS if spec.get(key) is not None}
    shared = _record(
        table, {k: v for k, v in spec.items() if k not in TABLE_OPTIONS}, where, context
    )
    columns, read = columns_of(table), None
    with context.catching(where):
        near = (context.clock.moment(0).date(), context.clock.moment(context.clock.end_min).date())
        read = table_of(_grid(spec["file"], options, table, where, context), columns, near)
    if read is None:
        context.unread.add(table)
        return []
    if read.ignored and table != "sessions":
        assume(f"{read.label}: ignored the columns {', '.join(map(cells.shown, read.ignored))}")
    if not read.rows:
        assume(f"{read.label}: has a header but no rows of {table}")
    lacking = {name: Where((name,), read.label) for name in columns if name not in read.headings}
    for name, heading in read.misspelt.items():
        if name not in shared.values:
            lacking[name] = Where((heading,), read.label)
            context.report(lacking[name], f"unknown column; did you mean '{name}'?")
    defaults = {name: shared.place_of(name) for name in shared.values}
    records = []
    for row in read.rows:
        written = lacking | {name: at for name, at in defaults.items() if name not in row.values}
        records.append(Record(shared.values | row.values, Where((), row.at), written))
        for name, cause in row.faults.items():
            context.report(Where((name,), row.at), cause)
    return records


def _grid(file: Any, options: dict[str, Any], table: str, where: Where, context: Context) -> Grid:
    if not (isinstance(file, str) and "\n" in file.strip()):
        return read_grid(context.path(file), options, table, columns_of(table))
    line = context.line_of(where.place)
    grid = parse_grid(file, str(context.source) if line else table, options)
    lines = [Line(number + (line or 0), row) for number, row in grid.lines]
    return Grid(grid.label, lines, grid.delimiter, options, "line" if line else "row")


def _convert(table: str, record: Record, context: Context) -> None:
    columns = columns_of(table)
    for name, value in list(record.values.items()):
        kind = columns[name].kind
        if kind in ("time", "series", "special") or (table, kind) == ("sessions", "share"):
            continue
        try:
            record.values[name] = _reader(kind, context)(value)
        except (ValueError, OverflowError) as error:
            del record.values[name]
            context.report(record.place_of(name), str(error))


def _reader(kind: str, context: Context) -> Callable[[Any], Any]:
    clock = context.clock
    if kind == "windows":
        return lambda value: [list(map(clock.text, span)) for span in windows(value, clock)]
    if kind in cells.UNITS and kind != "share":
        return lambda value: typed_number(value, kind)
    return {"share": cells.share, "names": cells.names, "flag": cells.flag}.get(kind, cells.text)


def typed_number(value: Any, unit: str = "") -> float:
    """A number in the scenario file itself, where the decimal mark is the point."""
    if isinstance(value, str) and re.search(r"\d,\d", value):
        raise ValueError(f"{cells.shown(value)} must have a decimal point and no comma")
    return cells.number(value, unit)
