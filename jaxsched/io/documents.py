"""YAML and JSON files as plain dicts and lists, within limits."""

import json
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxsched.io.files import read_text
from jaxsched.model.errors import InputError

MAX_YAML_CHARACTERS = 5_000_000
MAX_NESTING = 40
MAX_ALIASED_VALUES = 200_000

Place = tuple[str | int, ...]
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9_]{0,30})")
_FLOAT = re.compile(r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
# Under these keys `1.10` is a name, and must not become 1.1.
_NAME_KEYS = {"name", "type", "types", "vehicle", "follows", "location", "end_location", "meter"}
_NAME_KEYS |= {"from", "to"}


def read_document(path: str | Path) -> dict[str, Any]:
    """The mapping in a YAML or JSON file, as written. Dates and times stay text."""
    document = read_data(path)
    if document is None:
        raise InputError(f"{path}: is empty")
    if not isinstance(document, dict):
        raise InputError(f"{path}: must hold keys and values, such as `name: depot`")
    return document


def read_data(path: str | Path) -> Any:
    """Whatever a YAML or JSON file holds."""
    text = read_text(path)
    is_json = Path(path).suffix.lower() == ".json"
    if text.strip() and (is_json or text.lstrip().startswith("{")):
        try:
            return parse_json(text, str(path))
        except InputError:
            if is_json:
                raise
    return _Yaml(str(path)).read(text)


def parse_json(text: str, label: str) -> Any:
    try:
        data = json.loads(text, object_pairs_hook=_unique)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON: {error.msg} at column {error.colno}"
        raise InputError(f"{label}, line {error.lineno}: {cause}") from None
    except RecursionError:
        raise InputError(_too_deep(label)) from None
    except ValueError as error:
        raise InputError(f"{label}: {error}") from None
    level = [data]
    for _ in range(MAX_NESTING + 1):
        level = [
            child
            for parent in level
            if isinstance(parent, (dict, list))
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(child, (dict, list))
        ]
    if level:
        raise InputError(_too_deep(label))
    return data


def line_numbers(path: Path) -> dict[Place, int]:
    """The line of every key and item, for messages. Empty where finding them would be slow."""
    reader = _Yaml(str(path))
    try:
        if path.is_file() and path.stat().st_size < 100_000:
            reader.read(path.read_text("utf-8-sig", errors="replace"))
    except (InputError, OSError):
        return {}
    return reader.lines


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise ValueError(f"the key '{key}' is given twice")
    return mapping


def _too_deep(label: str) -> str:
    return f"{label}: nests deeper than the limit of {MAX_NESTING} levels"


class _Yaml:
    """Builds values from the parser's events, so that limits apply before anything grows."""

    def __init__(self, label: str) -> None:
        self.label = label
        self.lines: dict[Place, int] = {}
        self._anchors: dict[str, list[Any]] = {}
        self._aliased = 0
        self._events: Iterator[Any] = iter(())
        self._seen: list[Any] = []

    def read(self, text: str) -> Any:
        from ruamel.yaml import YAML, YAMLError

        if len(text) > MAX_YAML_CHARACTERS:
            cause = f"is over the limit of {MAX_YAML_CHARACTERS // 10**6} MB for YAML"
            raise InputError(f"{self.label}: {cause}; move its tables to CSV files")
        text = text.replace("\xa0", " ")  # as text copied from a web page has
        self._events = YAML(typ="safe", pure=True).parse(unicodedata.normalize("NFC", text))
        try:
            documents = [
                self._value(self._next(), ())
                for event in self._events
                if _kind(event) == "DocumentStart"
            ]
        except InputError:
            raise
        except (YAMLError, ValueError, AssertionError, OverflowError) as error:
            mark = getattr(error, "problem_mark", None)
            cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
            cause += "; indent with spaces, not tabs" if "'\\t'" in cause else ""
            at = f", line {mark.line + 1}" if mark else ""
            raise InputError(f"{self.label}{at}: not valid YAML: {cause}") from None
        documents = [document for document in documents if document is not None]
        if len(documents) > 1:
            raise InputError(f"{self.label}: holds several documents, divided by `---`")
        return documents[0] if documents else None

    def _next(self) -> Any:
        self._seen.append(next(self._events))
        return self._seen[-1]

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self.label}, line {event.start_mark.line + 1}: {cause}")

    def _value(self, event: Any, place: Place) -> Any:
        if len(place) > MAX_NESTING:
            raise InputError(_too_deep(self.label))
        self.lines.setdefault(place, event.start_mark.line + 1)
        kind, first = _kind(event), len(self._seen) - 1
        if kind == "Alias":
            return self._replay(event, place)
        if event.tag and not re.search(r":(str|int|float|bool|null|map|seq|timestamp)$", event.tag):
            raise self._error(event, f"the tag {event.tag} is not supported")
        if kind == "Scalar":
            value = _scalar(event, place)
        elif kind == "MappingStart":
            value = self._mapping(place)
        else:
            value = []
            while _kind(item := self._next()) != "SequenceEnd":
                value.append(self._value(item, (*place, len(value))))
        if event.anchor:
            self._anchors[event.anchor] = self._seen[first:]
            event.anchor = None
        return value

    def _replay(self, alias: Any, place: Place) -> Any:
        """An alias is built afresh, so that changing one copy leaves the others alone."""
        if alias.anchor not in self._anchors:
            raise self._error(alias, f"no anchor &{alias.anchor} is complete before this alias")
        events = self._anchors[alias.anchor]
        self._aliased += len(events)
        if self._aliased > MAX_ALIASED_VALUES:
            raise self._error(alias, f"aliases repeat more than {MAX_ALIASED_VALUES:,} values")
        outer, self._events = self._events, iter(events)
        self._seen.pop()
        value = self._value(self._next(), place)
        self._events = outer
        return value

    def _mapping(self, place: Place) -> dict[str, Any]:
        own: dict[str, Any] = {}
        while _kind(key := self._next()) != "MappingEnd":
            if _kind(key) != "Scalar":
                raise self._error(key, "a key must be a word, not a list or an alias")
            if key.value in own:
                raise self._error(key, f"the key '{key.value}' is given twice")
            self.lines[(*place, key.value)] = key.start_mark.line + 1
            own[key.value] = self._value(self._next(), (*place, key.value))
        merged = own.pop("<<", [])
        for base in merged if isinstance(merged, list) else [merged]:
            if not isinstance(base, dict):
                raise self._error(key, "`<<` merges mappings only")
            own = base | own
        return own


def _kind(event: Any) -> str:
    return type(event).__name__.removesuffix("Event")


def _scalar(event: Any, place: Place) -> Any:
    text = event.value
    if event.style or str(event.tag).endswith(":str"):
        return text
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        number: float = int(text.replace("_", ""))
    elif _FLOAT.fullmatch(text):
        number = float(text)
    else:
        return text
    key = next((key for key in reversed(place) if isinstance(key, str)), "")
    return text if key in _NAME_KEYS and str(number) != text else number
