"""The state of a fleet at one moment of its day, as a dispatcher reports it."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Present:
    """What differs from the last plan. Whatever is left out is taken to be as planned."""

    minute: float  # since the horizon's start
    soc: Mapping[str, float] = field(default_factory=dict)  # by vehicle
    plugged: Mapping[str, str | None] = field(default_factory=dict)  # vehicle: its charger, if any
    done: Mapping[str, bool] = field(default_factory=dict)  # has had this stay's one plug-in
    delay_min: Mapping[str, float] = field(default_factory=dict)  # of its present or next move
    plugs: Mapping[str, int] = field(default_factory=dict)  # by charger: how many work
    peak_kw: Mapping[str, tuple[float, ...]] = field(default_factory=dict)  # by meter and charge
