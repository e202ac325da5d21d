"""A planner's own deadheads, in place of the estimates."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from jaxsched.io.cells import is_number, number, text
from jaxsched.io.grids import Grid, read_grid
from jaxsched.io.gtfs.names import count
from jaxsched.io.gtfs.network import Network
from jaxsched.io.tables import Column, table_of
from jaxsched.model.errors import InputError, did_you_mean

_COLUMNS = {
    "from": Column("text", ("from_stop_id", "from_stop", "origin")),
    "to": Column("text", ("to_stop_id", "to_stop", "destination")),
    "minutes": Column("min", ("duration", "time")),
    "km": Column("km", ("distance",)),
}
_MOST = 1e5  # minutes or km
_SHOWN_PROBLEMS = 20


class _Leg(NamedTuple):
    at: str
    origin: str
    destination: str
    minutes: float
    km: float | None


def apply_matrix(path: Path, network: Network, stops: pd.DataFrame, notes: list[str]) -> None:
    """Read rows of from, to, minutes and km, or a square matrix of minutes.

    Places are `depot`, terminals' names or stop ids. Where several pairs of stops fall on one
    pair of terminals, the slowest counts. A pair given one way only holds both ways.
    """
    grid = read_grid(path)
    places = {name.casefold(): place for place, name in enumerate(network.names)}
    problems: list[str] = []
    found: dict[tuple[int, int], _Leg] = {}
    for leg in (_square if _is_square(grid) else _rows)(grid, problems):
        ends = []
        for name in (leg.origin, leg.destination):
            if (place := network.place_of.get(name, places.get(name.casefold()))) is not None:
                ends.append(place)
            elif name not in stops.index and len(problems) <= _SHOWN_PROBLEMS:
                cause = f"'{name}' is not the depot, a terminal or a stop_id"
                problems.append(f"{leg.at}: {cause}" + did_you_mean(name, network.names))
        if not (0 <= leg.minutes <= _MOST and 0 <= (leg.km or 0) <= _MOST):
            problems.append(f"{leg.at}: minutes and km must be from 0 to {_MOST:,.0f}")
        elif len(set(ends)) == 2:
            pair = ends[0], ends[1]
            found[pair] = max(found.get(pair, leg), leg, key=lambda each: each.minutes)
    if problems:
        raise InputError(*list(dict.fromkeys(problems))[:_SHOWN_PROBLEMS])
    if not found:
        raise InputError(
            f"{path}: no deadhead in it joins two of this day's terminals or the depot"
        )
    for pair, leg in ({(b, a): leg for (a, b), leg in found.items()} | found).items():
        network.minutes[pair], network.given[pair] = leg.minutes, True
        if leg.km is not None:
            network.km[pair] = leg.km
    notes.append(f"{path.name} gives {count(len(found), 'deadhead')}; any others are estimates.")


def _is_square(grid: Grid) -> bool:
    """The first column repeats names of the first row, and the rest is numbers."""
    if len(grid.lines) < 2:
        return False
    header, first = grid.lines[:2]
    numbers = all(cell == "" or is_number(cell) for cell in first.cells[1:2])
    return numbers and first.cell(0) in header.cells[1:]


def _square(grid: Grid, problems: list[str]) -> Iterator[_Leg]:
    header, *body = grid.lines
    decimal = grid.decimal(cell for line in body for cell in line.cells[1:])
    for line in body:
        for name, cell in zip(header.cells[1:], line.cells[1:], strict=False):
            try:
                if cell != "":
                    minutes = number(cell, "min", grid.point_is_decimal(cell, decimal))
                    yield _Leg(grid.at(line), text(line.cell(0)), text(name), minutes, None)
            except ValueError as error:
                problems.append(f"{grid.at(line)}: {error}")


def _rows(grid: Grid, problems: list[str]) -> Iterator[_Leg]:
    table = table_of(grid, _COLUMNS)
    problems += table.problems()
    needed = ("from", "to", "minutes")
    if absent := [name for name in needed if name not in table.headings]:
        problems += [f"{table.label}: has no column '{name}'" for name in absent]
        return
    for at, values, faults in table.rows:
        if blank := [name for name in needed if name not in values and name not in faults]:
            problems.append(f"{at}: {', '.join(blank)}: is blank")
        elif not faults:
            yield _Leg(at, values["from"], values["to"], values["minutes"], values.get("km"))
