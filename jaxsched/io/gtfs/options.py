"""What a feed does not say, and the defaults that stand in for it."""

import math
from dataclasses import dataclass
from pathlib import Path

from jaxsched.model.errors import InputError

UNITS = ("m", "km", "mi", "ft")
CHARGER_EFFICIENCY = 0.95
_LARGEST = 1e9


@dataclass(frozen=True)
class Options:
    """Each field is the flag of the same name of `jaxsched import gtfs`."""

    reblock: bool = False
    routes: tuple[str, ...] = ()
    depot: str | None = None  # "lat,lon", or a stop's id or name
    battery_kwh: float = 500.0
    kwh_per_km: float = 1.2
    soc_min: float = 0.1
    buses: int | None = None
    bus_cost: float = 300.0
    km_cost: float = 0.3
    layover_min: float = 0.0
    keep_long_blocks: bool = False
    charger_kw: float = 150.0
    plugs: int | None = None
    limit_kw: float | None = None
    terminal_chargers: int = 0
    terminal_kw: float = 300.0
    energy_price: float = 0.15
    demand_price: float = 15.0
    step_min: int = 15
    merge_m: float = 250.0
    deadheads: Path | None = None
    detour: float = 1.3
    deadhead_kmh: float | None = None
    distance_unit: str | None = None

    def __post_init__(self) -> None:
        ranges = {
            (1, _LARGEST): "battery_kwh charger_kw terminal_kw deadhead_kmh plugs limit_kw",
            (0, _LARGEST): "bus_cost km_cost terminal_chargers demand_price",
            (-_LARGEST, _LARGEST): "energy_price",
            (0, 100): "kwh_per_km",
            (0, 0.95): "soc_min",
            (1, 100_000): "buses",
            (0, 1440): "layover_min",
            (0, 10_000): "merge_m",
            (1, 10): "detour",
        }
        problems = [
            f"--{name.replace('_', '-')} must be {_range_text(low, high)}, not {value:g}"
            for (low, high), names in ranges.items()
            for name in names.split()
            if (value := getattr(self, name)) is not None and not low <= value <= high
        ]
        if self.step_min < 1 or 60 % self.step_min:
            problems.append(f"--step-min must divide an hour, as 5 or 15 do, not {self.step_min}")
        if self.distance_unit not in (None, *UNITS):
            units = ", ".join(UNITS)
            problems.append(f"--distance-unit must be one of {units}, not '{self.distance_unit}'")
        if problems:
            raise InputError(*problems)

    @property
    def usable_kwh(self) -> float:
        return self.battery_kwh * (1 - self.soc_min)

    def battery_for(self, kwh: float) -> int:
        """The battery, in steps of 10 kWh, that has `kwh` above `soc_min`."""
        return 10 * math.ceil(kwh / (1 - self.soc_min) / 10)


def _range_text(low: float, high: float) -> str:
    return f"from {low:,.10g} to {high:,.10g}"
