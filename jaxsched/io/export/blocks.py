"""A feed's trips.txt with the blocks of a plan."""

import codecs
import csv
import io
import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from jaxsched.io.gtfs.feed import Feed
from jaxsched.io.gtfs.names import as_text, some, trip_name
from jaxsched.model.errors import InputError
from jaxsched.model.plan import Plan

_RUN = re.compile(r"@\d+:\d\d:\d\d$")  # of a trip in frequencies.txt


class Reblocked(NamedTuple):
    text: str
    trips: int  # that got a block
    blocks: int
    notes: list[str]


def reblocked_trips(plan: Plan, feed_path: Path) -> Reblocked:
    """Give each trip of the plan its vehicle's block_id. Every other cell stays as it is."""
    header, *rows = _read_trips(feed_path)
    columns = [name.strip().lower() for name in header]
    if "trip_id" not in columns:
        raise InputError(f"{feed_path}: trips.txt has no column 'trip_id'")
    if "block_id" not in columns:
        header.append("block_id")
        columns.append("block_id")
    trip_at, block_at = columns.index("trip_id"), columns.index("block_id")
    rows = [row + [""] * (len(columns) - len(row)) for row in rows]
    names = [trip_name(row[trip_at].strip()) for row in rows]
    run_by, notes = _vehicles_of_trips(plan, set(names), feed_path)
    rows_of: dict[str, list[list[str]]] = defaultdict(list)
    taken, split = set(), []
    for name, row in zip(names, rows, strict=True):
        if len(vehicles := run_by.get(name, set())) == 1:
            rows_of[min(vehicles)].append(row)
        elif vehicles:
            row[block_at] = ""
            split.append(name)
        else:
            taken.add(row[block_at].strip())
    given: set[str] = set()
    for vehicle, own in sorted(rows_of.items()):
        block = _block_id(vehicle, {row[block_at].strip() for row in own}, taken, given)
        given.add(block)
        for row in own:
            row[block_at] = block
    if split:
        notes.append(
            "a trip has one block_id, so these trips of frequencies.txt, which several vehicles "
            f"run, have none (moves.csv has each run): {some(split)}"
        )
    text = io.StringIO()
    csv.writer(text).writerows([header, *rows])
    return Reblocked(text.getvalue(), sum(map(len, rows_of.values())), len(given), notes)


def _vehicles_of_trips(
    plan: Plan, known: set[str], feed_path: Path
) -> tuple[dict[str, set[str]], list[str]]:
    run_by: dict[str, set[str]] = defaultdict(set)
    unknown = []
    for move in plan.moves:
        if move.trip:
            name = move.trip if move.trip in known else _RUN.sub("", move.trip)
            if name in known:
                run_by[name].add(move.vehicle)
            else:
                unknown.append(move.trip)
    if not run_by:
        such = f", such as {some(unknown, 3)}" if unknown else ""
        raise InputError(f"{feed_path}: trips.txt has none of the plan's trips{such}")
    return run_by, [f"trips.txt lacks these trips of the plan: {some(unknown)}"] * bool(unknown)


def _block_id(vehicle: str, before: set[str], taken: set[str], given: set[str]) -> str:
    """The agency's id where its block was kept; else a name that joins no other trips' block."""
    if len(before) == 1 and vehicle == f"block {min(before)}" and not before & given:
        return min(before)
    block, copies = as_text(vehicle), 1
    while block in taken or block in given:
        copies += 1
        block = f"{as_text(vehicle)}-{copies}"
    return block


def _read_trips(feed_path: Path) -> list[list[str]]:
    with Feed(feed_path).open("trips") as file:
        data = file.read()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    reader = csv.reader(io.StringIO(text, newline=""), skipinitialspace=True)
    try:
        return [row for row in reader if row] or [[]]
    except csv.Error as error:
        raise InputError(f"{feed_path}: trips.txt, line {reader.line_num}: {error}") from None
