"""Read a scenario in the plain form, the friendly form, or any mixture of the two."""

from contextlib import suppress
from pathlib import Path
from typing import Any
from unicodedata import normalize

from jaxsched.io.documents import read_document
from jaxsched.io.notes import assume
from jaxsched.model.errors import InputError, did_you_mean
from jaxsched.model.scenario import Scenario

__all__ = ["load", "read_document", "resolve"]
_NAMES_IN_A_FOLDER = ("scenario.yaml", "scenario.yml", "scenario.json")


def load(path: str | Path) -> Scenario:
    """The scenario in a YAML or JSON file, or in the folder that holds one.

    Raises `InputError` with every problem. What had to be assumed is an `Assumption` warning.
    """
    path = Path(path)
    with suppress(OSError):
        path = next((path / name for name in _NAMES_IN_A_FOLDER if (path / name).is_file()), path)
    return resolve(read_document(path), path.parent, source=path)


def resolve(
    document: dict[str, Any], folder: str | Path = ".", *, source: Path | None = None
) -> Scenario:
    """The scenario that a document describes. Its paths are relative to `folder`.

    `source` is the document's file, for the messages. The document is not changed.
    """
    scenario = None
    with suppress(ValueError, OverflowError):
        scenario = Scenario.from_dict(document)
    if scenario is None or _has_stray_flag(document):
        from jaxsched.io.friendly.context import Context
        from jaxsched.io.friendly.resolving import resolve_friendly

        if not isinstance(document, dict):
            raise InputError("a scenario is a mapping of keys to values")
        scenario = resolve_friendly(document, Context(Path(folder), source))
    _note_misspelt_locations(scenario)
    return scenario


def _has_stray_flag(plain: dict[str, Any]) -> bool:
    """Whether a table holds a true or false, which the model would take for a number."""
    tables = (table for table in plain.values() if isinstance(table, list))
    rows = (row for table in tables for row in table if isinstance(row, dict))
    return any(bool in map(type, row.values()) for row in rows)


def _note_misspelt_locations(scenario: Scenario) -> None:
    """Locations are not declared, so a misspelt one is valid and can only be pointed out."""
    visited = {place for v in scenario.vehicles for place in (v.location, v.home)}
    visited |= {place for trip in scenario.trips for place in (trip.origin, trip.destination)}
    visited |= {leg.destination for leg in scenario.deadheads}
    spellings: dict[str, str] = {}
    for place in sorted(visited):
        other = spellings.setdefault(normalize("NFKC", place).casefold().strip(" ."), place)
        if other != place:
            assume(f"'{other}' and '{place}' count as two locations")
    for charger in scenario.chargers:
        if visited and charger.location not in visited:
            hint = did_you_mean(charger.location, visited)
            assume(f"no vehicle comes to '{charger.location}', where '{charger.name}' is{hint}")
