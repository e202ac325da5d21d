"""The immutable Scenario, and its plain form."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Literal, Self

from pydantic import ValidationError, model_validator

from jaxsched.model.clock import Clock
from jaxsched.model.consistency import inconsistencies
from jaxsched.model.curves import PowerCurve
from jaxsched.model.fields import Part
from jaxsched.model.parts import (
    Charger,
    Deadhead,
    Horizon,
    Meter,
    Rules,
    Trip,
    Vehicle,
    VehicleType,
)
from jaxsched.model.problems import Problem, ScenarioError, problems_of
from jaxsched.model.tariff import Tariff
from jaxsched.model.uncertainty import Uncertainty

FORMAT = 1


class Scenario(Part):
    """A fleet, its trips, its chargers and their tariffs. Times are minutes since the start."""

    format: Literal[1] = 1
    name: str = "scenario"
    horizon: Horizon
    rules: Rules = Rules()
    vehicle_types: tuple[VehicleType, ...]
    vehicles: tuple[Vehicle, ...]
    chargers: tuple[Charger, ...] = ()
    meters: tuple[Meter, ...] = ()
    trips: tuple[Trip, ...] = ()
    deadheads: tuple[Deadhead, ...] = ()
    uncertainty: Uncertainty | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if problems := list(inconsistencies(self)):
            raise ScenarioError(problems)
        return self

    @classmethod
    def from_dict(cls, plain: Mapping[str, Any]) -> "Scenario":
        """Read the plain form, with ISO times. Raises `ScenarioError` with every problem."""
        if not isinstance(plain, Mapping):
            raise ScenarioError([Problem((), "a scenario is a mapping of keys to values")])
        if plain.get("format", FORMAT) != FORMAT:
            cause = f"this jaxsched reads format {FORMAT}, not {plain['format']!r}; upgrade it"
            raise ScenarioError([Problem(("format",), cause)])
        try:
            clock = Horizon.model_validate(plain.get("horizon", {})).clock()
        except ValidationError as error:
            raise ScenarioError(problems_of(error, Horizon, ("horizon",))) from None
        try:
            return cls.model_validate(plain, context={"clock": clock})
        except ValidationError as error:
            raise ScenarioError(problems_of(error, cls)) from None

    def to_dict(self) -> dict[str, Any]:
        """The plain form, ready for JSON. Fields at their default are left out."""
        plain = self.model_dump(
            mode="json", by_alias=True, exclude_defaults=True, context={"clock": self.clock}
        )
        return {"format": FORMAT, "name": self.name, "chargers": [], "meters": []} | plain

    def replace(self, **changes: Any) -> Self:
        try:
            return super().replace(**changes)
        except ValidationError as error:
            raise ScenarioError(problems_of(error, Scenario)) from None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and all(
            getattr(self, name) == getattr(other, name) for name in Scenario.model_fields
        )

    @cached_property
    def clock(self) -> Clock:
        return self.horizon.clock()

    @cached_property
    def type_named(self) -> dict[str, VehicleType]:
        return {kind.name: kind for kind in self.vehicle_types}

    @cached_property
    def vehicle_named(self) -> dict[str, Vehicle]:
        return {vehicle.name: vehicle for vehicle in self.vehicles}

    @cached_property
    def charger_named(self) -> dict[str, Charger]:
        return {charger.name: charger for charger in self.chargers}

    @cached_property
    def trip_named(self) -> dict[str, Trip]:
        return {trip.name: trip for trip in self.trips}

    @cached_property
    def deadhead_between(self) -> dict[tuple[str, str], Deadhead]:
        return {(leg.origin, leg.destination): leg for leg in self.deadheads}

    @cached_property
    def tariffs(self) -> dict[str, Tariff]:
        """Each meter's prices, loads and limits as arrays, in the order of `meters`."""
        return {meter.name: Tariff.of(meter, self.clock) for meter in self.meters}

    def power_curve(self, type_name: str, charger_name: str) -> PowerCurve:
        """What a vehicle of this type takes from this charger."""
        return PowerCurve.of(self.type_named[type_name], self.charger_named[charger_name])
