"""Cells, and the folder that keeps the finished ones: OUT/cells/NAME/ and OUT/results.csv."""

import csv
import hashlib
import io
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jaxsched.io.atomic import check_writable, write_file, write_files
from jaxsched.model.errors import InputError
from jaxsched.model.version import VERSION

FORMAT = 1
FAILED = "error"  # the status of a cell whose work raised, or killed its worker
TABLE, REPORT = "results.csv", "report.html"
_RECORD = "cell.json"
_LONGEST_NAME = 80

Row = dict[str, Any]


@dataclass(frozen=True)
class Cell:
    """One piece of work, which becomes one row and one folder."""

    labels: Mapping[str, Any]  # the row's first columns; no two cells share them
    task: Any  # what the work function is given; it must pickle
    key: str  # changes whenever the outcome could: see `fingerprint`

    @property
    def name(self) -> str:
        """A folder name that can be read, and that no other labels give."""
        words = "_".join(str(value) for value in self.labels.values() if value is not None)
        readable = re.sub(r"[^A-Za-z0-9._-]+", "-", words)[:_LONGEST_NAME].strip("-._")
        return f"{readable or 'cell'}_{_digest(self.labels)[:8]}"


def fingerprint(*parts: Any) -> str:
    """A key for plain data, which also changes with the version of jaxsched."""
    return _digest([VERSION, *parts])


def _digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True, default=str).encode()).hexdigest()


class CellStore:
    """A cell is finished once its record is there, and the record is written last."""

    def __init__(self, folder: Path) -> None:
        check_writable(folder, [TABLE, REPORT])
        present = [name for name in (TABLE, REPORT) if (folder / name).exists()]
        if present and not (folder / "cells").is_dir():
            raise InputError(
                f"{folder}: holds {' and '.join(present)}, which no study wrote and which this "
                "one would overwrite; choose another folder"
            )
        check_writable(folder / "cells")
        self.folder = folder

    def finished(self, cell: Cell) -> Row | None:
        """The stored row, unless the cell failed and is worth another try."""
        row = self.stored(cell)
        return None if row is None or row.get("status") == FAILED else row

    def stored(self, cell: Cell) -> Row | None:
        """The stored row, unless the cell is missing, changed or damaged."""
        folder = self.folder / "cells" / cell.name
        try:
            record = json.loads((folder / _RECORD).read_bytes())
            if record["format"] <= FORMAT:
                whole = all((folder / name).is_file() for name in record["files"])
                current = record["key"] == cell.key
                return _full_row(cell, record["row"]) if whole and current else None
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return None
        raise InputError(
            f"{folder / _RECORD}: this jaxsched reads format {FORMAT}, not {record['format']}; "
            "upgrade it, or write to another folder"
        )

    def keep(self, cell: Cell, row: Row, files: Mapping[str, bytes]) -> Row:
        """Replace a cell's folder, and return its row as a later run will read it."""
        folder = self.folder / "cells" / cell.name
        record = {"format": FORMAT, "key": cell.key, "labels": cell.labels, "files": sorted(files)}
        text = json.dumps(record | {"row": row}, indent=1, default=_plain)
        write_files(folder, {**files, _RECORD: text}, set(_listed(folder)) - set(files))
        return _full_row(cell, json.loads(text)["row"])

    def write_table(self, rows: Sequence[Row]) -> None:
        columns = list(dict.fromkeys(name for row in rows for name in row))
        columns.sort(key=lambda name: name in ("message", "folder"))
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows([_field(row.get(name)) for name in columns] for row in rows)
        write_file(self.folder / TABLE, text.getvalue())


def _listed(folder: Path) -> list[str]:
    """The files of an earlier run of this cell. Whatever the user has added is not among them."""
    try:
        names = json.loads((folder / _RECORD).read_bytes())["files"]
        return [
            name for name in names if (folder / name).resolve().is_relative_to(folder.resolve())
        ]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def _full_row(cell: Cell, row: Row) -> Row:
    return {**cell.labels, **row, **cell.labels, "folder": f"cells/{cell.name}"}


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _field(value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return None
    if isinstance(value, str) and re.match(r"[=@\t\r]|[+-](?![\d.]+%?$)", value):
        return f"'{value}"  # a spreadsheet would take it for a formula
    return json.dumps(value, default=_plain) if isinstance(value, dict | list | tuple) else value
