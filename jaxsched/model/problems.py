"""What is wrong with a scenario, as places and causes that a reader can map to files and rows."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, get_args

from pydantic import BaseModel, ValidationError

from jaxsched.model.errors import InputError, did_you_mean

Place = tuple[str | int, ...]


class Problem(NamedTuple):
    place: Place  # keys and list indices in the plain form
    cause: str

    def __str__(self) -> str:
        path = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.place)
        return f"{path.lstrip('.')}: {self.cause}" if path else self.cause


class ScenarioError(InputError):
    """A scenario that cannot be used. `found` holds each problem with its place."""

    def __init__(self, found: Sequence[Problem]) -> None:
        super().__init__(*map(str, found))
        self.found = tuple(found)

    def __reduce__(self) -> tuple[Any, ...]:
        return ScenarioError, (self.found,)


def problems_of(error: ValidationError, model: type[BaseModel], at: Place = ()) -> list[Problem]:
    """Pydantic's findings in a planner's words."""
    found: dict[Place, Problem] = {}
    nested: list[Problem] = []
    for item in error.errors(include_url=False):
        inner = item.get("ctx", {}).get("error")
        if isinstance(inner, ScenarioError):
            nested += inner.found
            continue
        # A union puts the name of each branch in the path, and those names are no keys.
        path = tuple(key for key in item["loc"] if not _is_branch(key))
        if item["type"] == "extra_forbidden":
            cause = "unknown key" + did_you_mean(str(path[-1]), _keys(model, path[:-1]))
        elif item["type"] == "missing":
            cause = "is missing"
        elif inner is not None:
            cause = str(inner)
        else:
            message = item["msg"].replace("Input should", "must").replace("tuple", "list")
            cause = f"{message}, not {item['input']!r:.60}"
        found.setdefault(path, Problem(at + path, cause))
    parents = {path[:depth] for path in found for depth in range(len(path))}
    return nested + [problem for path, problem in found.items() if path not in parents]


def _is_branch(key: str | int) -> bool:
    return isinstance(key, str) and key.startswith(("constrained-", "tuple[", "function-"))


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _keys(model: type[BaseModel], path: Place) -> list[str]:
    for key in path:
        if isinstance(key, str) and key in model.model_fields:
            model = next(_models_in(model.model_fields[key].annotation), model)
    return [field.serialization_alias or name for name, field in model.model_fields.items()]
