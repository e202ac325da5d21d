"""Tables with a header: finding it, matching its columns to fields, and reading the cells."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from difflib import get_close_matches
from pathlib import Path
from typing import Any, NamedTuple

from jaxsched.io.cells import UNITS, key_of, number, shown, text
from jaxsched.io.dates import table_stamp
from jaxsched.io.grids import Grid, Line, headings, read_grid
from jaxsched.io.notes import assume
from jaxsched.model.errors import InputError, did_you_mean

_HEADER_WITHIN = 50  # rows
_BRACKETS = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_MEASURES = {unit for kind, units in UNITS.items() if kind != "money" for unit in units}


class Column(NamedTuple):
    kind: str = "text"  # `time`, a key of `cells.UNITS`, or anything else for text
    aliases: tuple[str, ...] = ()  # the first that the table has wins


class Row(NamedTuple):
    at: str  # the file and row, for messages
    values: dict[str, Any]  # blank cells are absent
    faults: dict[str, str]  # for each cell that could not be read, why


@dataclass(frozen=True)
class Table:
    label: str
    headings: dict[str, str]  # for each field that has a column, its heading
    rows: list[Row]
    ignored: list[str] = field(default_factory=list)
    misspelt: dict[str, str] = field(default_factory=dict)  # field: a heading that is nearly it

    def problems(self) -> list[str]:
        return [
            f"{self.label}: unknown column '{heading}'; did you mean '{name}'?"
            for name, heading in self.misspelt.items()
        ] + [
            f"{row.at}: {self.headings.get(name, name)}: {cause}"
            for row in self.rows
            for name, cause in row.faults.items()
        ]


def read_table(
    path: str | Path,
    columns: Mapping[str, Column] | Iterable[str],
    options: Mapping[str, Any] | None = None,
) -> Table:
    """A CSV or Excel table. Raises `InputError` with every cell that cannot be read."""
    wanted = columns if isinstance(columns, Mapping) else dict.fromkeys(columns, Column())
    table = table_of(read_grid(Path(path), options, fields=wanted), wanted)
    if problems := table.problems():
        raise InputError(*problems)
    return table


def table_of(
    grid: Grid, columns: Mapping[str, Column], near: tuple[date, date] | None = None
) -> Table:
    """`near` holds the days that the dates should be about, which settles 01/02/2026."""
    spellings = _spellings(grid, columns)
    names, body = _split(grid, spellings)
    found = _match(grid, names, spellings)
    scales = {name: _scale(grid, names[i], columns[name].kind) for name, i in found.items()}
    cells = {name: [line.cell(index) for line in body] for name, index in found.items()}
    numeric = [name for name in found if columns[name].kind in UNITS]
    numbers = [cell for name in numeric for cell in cells[name]]
    overall = grid.decimal(numbers)
    decimals = {name: overall or grid.decimal(cells[name]) for name in numeric}
    times = (cell for name in found if columns[name].kind == "time" for cell in cells[name])
    day_first = grid.day_first(times, near)

    def read(name: str, cell: Any) -> Any:
        if name in decimals:
            decimal = grid.point_is_decimal(cell, decimals[name])
            return number(cell, columns[name].kind, decimal, scales[name])
        if cell in ("#ERROR", "#UNCALCULATED", "#N/A", "#REF!", "#VALUE!", "#NAME?"):
            raise ValueError(f"{cell} is a formula without a result")
        return table_stamp(cell, day_first) if columns[name].kind == "time" else text(cell)

    rows = []
    for line in body:
        row = Row(grid.at(line), {}, {})
        rows.append(row)
        if grid.delimiter and len(line.cells) > len(names):
            cause = f"{shown(line.cells[-1])} has no heading; quote values with '{grid.delimiter}'"
            row.faults[f"column {len(line.cells)}"] = cause
        for name, index in found.items():
            try:
                if (cell := line.cell(index)) != "":
                    row.values[name] = read(name, cell)
            except ValueError as error:
                row.faults[name] = str(error)
    others = [name for index, name in enumerate(names) if name and index not in found.values()]
    misspelt = _misspelt(others, [name for name in columns if name not in found], spellings)
    ignored = [name for name in others if name not in misspelt.values()]
    return Table(grid.label, {n: names[i] for n, i in found.items()}, rows, ignored, misspelt)


def _spellings(grid: Grid, columns: Mapping[str, Column]) -> dict[str, tuple[int, str]]:
    """For each accepted key: its rank, lower being better, and its field."""
    spellings = {
        alias: (rank, name)
        for name, column in columns.items()
        for rank, alias in enumerate(column.aliases, 1)
    }
    spellings |= {key_of(name): (0, name) for name in columns}
    chosen = grid.options.get("columns", {})
    if not isinstance(chosen, dict):
        raise InputError(f"{grid.label}: `columns` maps fields to headings, as in {{km: Length}}")
    for name, heading in chosen.items():
        if name not in columns:
            hint = did_you_mean(name, columns)
            raise InputError(f"{grid.label}: `columns` names the unknown field '{name}'{hint}")
        spellings[key_of(heading)] = (-1, name)
    return spellings


def _lookup(heading: str, spellings: Mapping[str, tuple[int, str]]) -> tuple[int, str] | None:
    bare = _BRACKETS.fullmatch(heading[:200])
    camel_case = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", heading)
    keys = map(key_of, (heading, bare[1] if bare else heading, camel_case))
    return min((spellings[key] for key in keys if key in spellings), default=None)


def _split(grid: Grid, spellings: Mapping[str, tuple[int, str]]) -> tuple[list[str], list[Line]]:
    """The headings and the rows of data. The header is the row that names the most fields."""
    scores = [
        len({hit[1] for cell in line.cells if (hit := _lookup(str(cell), spellings))})
        for line in grid.lines[:_HEADER_WITHIN]
    ]
    if not max(scores):
        fields = ", ".join(dict.fromkeys(name for _, name in spellings.values()))
        raise InputError(f"{grid.label}: no row is a header with columns such as {fields}")
    header, *body = grid.lines[scores.index(max(scores)) :]
    units = body.pop(0) if body and len(body[0].cells) > 1 and body[0].is_units() else None
    if len(body) > 1 and body[-1].is_total():
        assume(f"{grid.at(body.pop())}: left out as a row of totals")
    return headings(header, units), [line for line in body if line.cells != header.cells]


def _match(
    grid: Grid, names: list[str], spellings: Mapping[str, tuple[int, str]]
) -> dict[str, int]:
    """Each field's column."""
    best: dict[str, tuple[int, int]] = {}
    hits = [(hit, index) for index, name in enumerate(names) if (hit := _lookup(name, spellings))]
    for (rank, name), index in sorted(hits):
        if best.setdefault(name, (rank, index))[0] == rank and best[name][1] != index:
            twins = f"'{names[best[name][1]]}' and '{names[index]}'"
            raise InputError(f"{grid.label}: the columns {twins} both give {name}")
    for name, heading in grid.options.get("columns", {}).items():
        if best.get(name, (0,))[0] != -1:
            hint = did_you_mean(str(heading), names)
            raise InputError(f"{grid.label}: has no column '{heading}'{hint}")
    return {name: index for name, (_, index) in best.items()}


def _scale(grid: Grid, heading: str, kind: str) -> float:
    """What the unit in a heading, as in `Energy (Wh)` or `miles`, is worth."""
    if kind not in UNITS or kind in ("", "money"):
        return 1.0
    bracket = _BRACKETS.fullmatch(heading[:200])
    unit = bracket[2].lower().replace(" ", "") if bracket else key_of(heading).split("_")[-1]
    if heading.endswith("%"):
        unit = "%"
    if bracket and unit in _MEASURES and unit not in UNITS[kind]:
        raise InputError(f"{grid.label}: '{heading}' must be in {', '.join(UNITS[kind])}")
    return UNITS[kind].get(unit, 1.0)


def _misspelt(
    others: list[str], absent: list[str], spellings: Mapping[str, tuple[int, str]]
) -> dict[str, str]:
    keys = {key: name for key, (_, name) in spellings.items() if name in absent}
    return {
        keys[close[0]]: heading
        for heading in others[:200]
        if not _lookup(heading, spellings)
        and (close := get_close_matches(key_of(heading), keys, n=1, cutoff=0.82))
    }
