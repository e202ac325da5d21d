"""Seeded generators for the papers' instance families, and readers for their file formats."""

import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from baselines.families.carpark import carpark
from baselines.families.city import city
from baselines.families.depot import depot, terminus
from baselines.families.klein_format import read_klein
from baselines.families.vans import vans
from baselines.families.wen_format import read_wen
from jaxsched.model.errors import InputError, did_you_mean
from jaxsched.model.scenario import Scenario

__all__ = ["carpark", "city", "depot", "generate", "read", "terminus", "vans"]

FAMILIES: dict[str, Callable[..., Scenario]] = {
    "carpark": carpark,
    "city": city,
    "depot": depot,
    "terminus": terminus,
    "vans": vans,
}
READERS: dict[str, Callable[[Path], Scenario]] = {"klein": read_klein, "wen": read_wen}


def generate(family: str, parameters: Mapping[str, Any]) -> Scenario:
    """One instance of a family. Values may come as text."""
    checked = checked_parameters(family, parameters)
    return FAMILIES[family](**checked)


def checked_parameters(family: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """A generator's parameters in the types and ranges of its signature."""
    known = inspect.signature(_pick(FAMILIES, family, "family")).parameters
    checked = {}
    for key, value in parameters.items():
        parameter = _pick(known, key, f"parameter of {family}")
        try:
            checked[key] = TypeAdapter(parameter.annotation).validate_python(value)
        except ValidationError as error:
            cause = error.errors()[0]["msg"].replace("Input should", "must")
            raise InputError(f"{family}: {key} {cause}, not {value!r}") from None
    return checked


def read(form: str, path: Path) -> Scenario:
    """An instance file in the format `klein` or `wen`."""
    return _pick(READERS, form, "format")(Path(path))


def _pick(known: Mapping[str, Any], name: str, noun: str) -> Any:
    if name not in known:
        hint = did_you_mean(name, known) or f"; choose from {', '.join(known)}"
        raise InputError(f"'{name}' is no {noun}{hint}")
    return known[name]
