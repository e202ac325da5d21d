"""The parts of a scenario. Units: kWh, kW, km, minutes, SoC in 0..1, one currency."""

import math
from datetime import datetime
from itertools import pairwise
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from jaxsched.model.clock import TIME_TOLERANCE_MIN, Clock, in_utc
from jaxsched.model.fields import Amount, Name, Part, Points, Positive, Series, Soc, Span, Time

PowerMode = Literal["constant", "average"]
MAX_STEPS = 200_000
MAX_HOURS = 24 * 366


class Horizon(Part):
    start: datetime
    timezone: str = "UTC"
    hours: Annotated[float, Field(gt=0, le=MAX_HOURS)]
    step_min: Annotated[float, Field(ge=0.01)]

    @field_validator("start", mode="before")
    @classmethod
    def _iso(cls, value: object) -> object:
        if isinstance(value, int | float):
            raise ValueError(f"{value!r} is not a time such as 2026-01-12T06:30")
        return value

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"'{name}' is not a time zone such as Europe/Berlin") from None
        return name

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        steps = self.hours * 60 / self.step_min
        if steps > MAX_STEPS:
            raise ValueError(f"{steps:,.0f} steps are more than the limit of {MAX_STEPS:,}")
        if round(steps) < 1 or abs(steps - round(steps)) * self.step_min > TIME_TOLERANCE_MIN:
            raise ValueError(f"{self.hours:g} hours are not whole steps of {self.step_min:g} min")
        if not 1900 <= self.start.year <= 9000:
            raise ValueError(f"the year {self.start.year} is out of range")
        return self

    def clock(self) -> Clock:
        zone = ZoneInfo(self.timezone)
        steps = round(self.hours * 60 / self.step_min)
        return Clock(in_utc(self.start, zone), zone, self.step_min, steps)


class Rules(Part):
    power: PowerMode = "constant"
    one_plug_in_per_stay: bool = False
    # The least time between two trips that the solver puts on one vehicle, beyond any deadhead.
    min_layover_min: Amount = 0.0


class VehicleType(Part):
    name: Name
    battery_kwh: Positive
    soc_min: Soc = 0.0
    soc_max: Soc = 1.0
    curve: Points | None = None
    wear: Points | None = None
    kwh_per_km: Amount = 0.0
    kwh_per_km_empty: Amount | None = None
    fixed_cost: Amount = 0.0
    cost_per_km: Amount = 0.0
    cost_per_hour: Amount = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.soc_min > self.soc_max:
            raise ValueError(f"soc_min {self.soc_min:g} is above soc_max {self.soc_max:g}")
        if any(b[0] == a[0] or b[1] < a[1] for a, b in pairwise(self.wear or ())):
            raise ValueError("wear is cumulative: its SoCs must rise and its costs must not fall")
        return self

    def trip_kwh(self, trip: "Trip") -> float:
        return self.kwh_per_km * trip.km if trip.energy_kwh is None else trip.energy_kwh

    def deadhead_kwh(self, km: float) -> float:
        return km * (self.kwh_per_km if self.kwh_per_km_empty is None else self.kwh_per_km_empty)

    def driving_cost(self, km: float, minutes: float) -> float:
        return self.cost_per_km * km + self.cost_per_hour * minutes / 60


class Vehicle(Part):
    name: Name
    type: Name
    location: Name
    soc_start: Soc
    soc_end: Soc = 0.0
    end_location: Name | None = None
    available_from: Time | None = None
    available_until: Time | None = None

    @property
    def home(self) -> str:
        """Where the vehicle ends."""
        return self.end_location or self.location

    def window(self, clock: Clock) -> tuple[float, float]:
        """The minutes between which the vehicle may drive or charge."""
        until = math.inf if self.available_until is None else self.available_until
        return self.available_from or 0.0, min(until, clock.end_min)


class Charger(Part):
    name: Name
    location: Name
    meter: Name
    max_kw: Positive
    count: Annotated[int, Field(ge=0, le=10**9)] | None = None
    min_kw: Amount = 0.0
    efficiency: Annotated[float, Field(gt=0, le=1)] = 1.0
    curve: Points | None = None
    types: tuple[Name, ...] | None = None
    open: tuple[Span, ...] | None = None
    cost_per_hour: Amount = 0.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_kw > self.max_kw:
            raise ValueError(f"min_kw {self.min_kw:g} is above max_kw {self.max_kw:g}")
        return self

    def fits(self, type_name: str) -> bool:
        return self.types is None or type_name in self.types


class DemandCharge(Part):
    price_per_kw: Amount
    window_min: Annotated[float, Field(ge=0.01)] = 15.0
    rolling: bool = False
    during: tuple[Span, ...] | None = None
    billing_days: Positive | None = None
    peak_so_far_kw: Amount = 0.0


class Meter(Part):
    name: Name
    energy_price: Series = 0.0
    export_price: Series = 0.0
    base_load_kw: Series = 0.0
    limit_kw: Series | None = None
    demand_charges: tuple[DemandCharge, ...] = ()


class Trip(Part):
    name: Name
    origin: Name = Field(validation_alias="from", serialization_alias="from")
    destination: Name = Field(validation_alias="to", serialization_alias="to")
    depart: Time
    minutes: Amount
    km: Amount = 0.0
    energy_kwh: Amount | None = None
    vehicle: Name | None = None
    types: tuple[Name, ...] | None = None
    earliest: Time | None = None
    latest: Time | None = None
    shift_cost_per_min: Amount = 0.0
    follows: Name | None = None

    def fits(self, type_name: str) -> bool:
        return self.types is None or type_name in self.types

    def departures(self, step_min: float) -> list[float]:
        """Every time at which the trip may leave: whole steps from `depart`, in its window."""
        early = 0.0 if self.earliest is None else self.earliest - self.depart
        late = 0.0 if self.latest is None else self.latest - self.depart
        first = math.ceil((early - TIME_TOLERANCE_MIN / 2) / step_min)
        last = math.floor((late + TIME_TOLERANCE_MIN / 2) / step_min)
        first, last = max(first, -MAX_STEPS), min(last, MAX_STEPS)
        return [self.depart + shift * step_min for shift in range(first, last + 1)]


class Deadhead(Part):
    origin: Name = Field(validation_alias="from", serialization_alias="from")
    destination: Name = Field(validation_alias="to", serialization_alias="to")
    minutes: Amount
    km: Amount
