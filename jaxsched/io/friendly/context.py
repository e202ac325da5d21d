"""Where each value was written, and the problems found so far."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from jaxsched.io.cells import shown
from jaxsched.io.documents import line_numbers
from jaxsched.model.clock import Clock
from jaxsched.model.errors import InputError, did_you_mean
from jaxsched.model.problems import Place, Problem

MAX_PROBLEMS = 100


class Where(NamedTuple):
    """A place in the document or, if `row` is given, in that row of a table."""

    place: Place = ()
    row: str = ""

    def at(self, *keys: str | int) -> "Where":
        return Where((*self.place, *keys), self.row)


@dataclass
class Record:
    """One row of a table, on its way to the plain form."""

    values: dict[str, Any]
    where: Where
    # The fields that were written elsewhere or under another key, and those a table lacks.
    written: dict[str, Where] = field(default_factory=dict)

    def place_of(self, key: str | int, *deeper: str | int) -> Where:
        return self.written.get(str(key), self.where.at(key)).at(*deeper)

    def copy(self, **changes: Any) -> "Record":
        return Record(self.values | changes, self.where, self.written)


@dataclass
class Context:
    folder: Path
    source: Path | None = None
    # Stands in for a horizon that is wrong, so that the rest can still be checked.
    clock: Clock = Clock(datetime(2000, 1, 1, tzinfo=UTC), ZoneInfo("UTC"), 60.0, 24)  # noqa: RUF009
    timed: bool = False  # whether `clock` is the scenario's own
    unread: set[str] = field(default_factory=set)  # tables of which some rows are unknown
    _problems: dict[tuple[Where | None, str], None] = field(default_factory=dict)
    _reported: set[Where] = field(default_factory=set)

    def report(self, where: Where, cause: str) -> None:
        """Only the first problem at a place counts, since the others follow from it."""
        if not self.is_reported(where):
            self._problems[where, cause] = None
            self._reported.add(where)

    @property
    def is_full(self) -> bool:
        """Whether further problems will only be counted."""
        return len(self._problems) >= MAX_PROBLEMS

    def is_reported(self, where: Where) -> bool:
        return where in self._reported

    @contextmanager
    def catching(self, where: Where) -> Iterator[None]:
        """Reports what goes wrong inside. Errors from other files already name their place."""
        try:
            yield
        except InputError as error:
            self._problems |= {(None, problem): None for problem in error.problems}
            self._reported.add(where)
        except (ValueError, OverflowError) as error:
            self.report(where, str(error))

    def known_keys(
        self, mapping: Mapping[str, Any], known: Iterable[str], where: Where
    ) -> dict[str, Any]:
        """The part of `mapping` that is set and understood. The other keys are reported."""
        known = list(known)
        for key in mapping:
            if key not in known:
                self.report(where.at(key), "unknown key" + did_you_mean(str(key), known))
        return {key: value for key, value in mapping.items() if key in known and value is not None}

    def path(self, name: Any) -> Path:
        if not isinstance(name, str | Path) or not str(name).strip():
            raise ValueError(f"{shown(name)} is not the path of a file")
        path = self.folder / str(name)
        return path if "\\" not in str(name) else self.folder / str(name).replace("\\", "/")

    def raise_problems(self) -> None:
        found = list(self._problems)
        lines = [self.describe(where, cause) for where, cause in found[:MAX_PROBLEMS]]
        if len(found) > MAX_PROBLEMS:
            lines.append(f"and {len(found) - MAX_PROBLEMS:,} more problems")
        if lines:
            raise InputError(*lines)

    def describe(self, where: Where | None, cause: str) -> str:
        if where is None:
            return cause
        origin = where.row or self.origin(where.place)
        return f"{origin}: " * bool(origin) + str(Problem(where.place, cause))

    def origin(self, place: Place) -> str:
        """The document's name, and the line of a place or of the nearest one around it."""
        if self.source is None:
            return ""
        while place and place not in self._lines:
            place = place[:-1]
        return f"{self.source}, line {self._lines[place]}" if place else str(self.source)

    def line_of(self, place: Place) -> int | None:
        return self._lines.get(place)

    @cached_property
    def _lines(self) -> dict[Place, int]:
        return line_numbers(self.source) if self.source else {}
