"""The base class and the field types that the parts of a scenario share."""

from datetime import datetime
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    SerializationInfo,
    ValidationInfo,
    WithJsonSchema,
)

LARGEST = 1e12  # beyond this, float64 cannot hold the audit's tolerances


class Part(BaseModel):
    """An immutable, validated piece of a scenario."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        populate_by_name=True,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        fields = {name: getattr(self, name) for name in type(self).model_fields}
        return type(self)(**(fields | changes))


def _read_time(value: Any, info: ValidationInfo) -> Any:
    if not info.context:
        return value
    if not isinstance(value, str | datetime):
        raise ValueError(f"{value!r} is not a time such as 2026-01-12T06:30")
    return info.context["clock"].minutes(value)


def _write_time(value: float, info: SerializationInfo) -> str | float:
    return info.context["clock"].text(value) if info.context else value


def _ordered_span(span: tuple[float, float]) -> tuple[float, float]:
    if span[1] < span[0]:
        raise ValueError("the span ends before it starts")
    return span


def _ordered_points(points: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if any(b[0] < a[0] for a, b in pairwise(points)):
        raise ValueError("the points must be in order of rising SoC")
    return points


Name = Annotated[str, Field(min_length=1)]
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]
Amount = Annotated[float, Field(ge=0, le=LARGEST)]
Positive = Annotated[float, Field(gt=0, le=LARGEST)]
Soc = Annotated[float, Field(ge=0, le=1)]
Series = Number | tuple[Number, ...]
Points = Annotated[tuple[tuple[Soc, Amount], ...], AfterValidator(_ordered_points)]
# Minutes since the horizon's start in Python; ISO 8601 in the plain form.
Time = Annotated[
    float,
    BeforeValidator(_read_time),
    PlainSerializer(_write_time),
    WithJsonSchema({"type": "string", "description": "ISO 8601 time"}),
]
Span = Annotated[tuple[Time, Time], AfterValidator(_ordered_span)]
