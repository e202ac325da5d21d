"""Read a scenario file."""

import json
from pathlib import Path
from typing import Any

from jaxsched.model.errors import InputError
from jaxsched.model.scenario import Scenario


def load(path: str | Path) -> Scenario:
    """The scenario in a file. Raises `InputError` with every problem."""
    try:
        return resolve(read_document(path), Path(path).parent)
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None


def read_document(path: str | Path) -> dict[str, Any]:
    """A scenario file as written, not yet resolved."""
    try:
        return json.loads(Path(path).read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(str(error)) from None


def resolve(document: dict[str, Any], folder: Path) -> Scenario:
    """The scenario that a document describes. Paths in it are relative to `folder`."""
    return Scenario.from_dict(document)
