"""A plan: who drives and who charges when. Times are minutes since the horizon's start."""

from dataclasses import dataclass
from typing import NamedTuple


class Move(NamedTuple):
    vehicle: str
    trip: str | None  # None for a deadhead
    origin: str
    destination: str
    depart: float
    arrive: float


class Charge(NamedTuple):
    """One vehicle on one charger, within one step."""

    vehicle: str
    charger: str
    start: float
    end: float
    battery_kwh: float


@dataclass(frozen=True, repr=False)
class Plan:
    """Moves of one vehicle that share their times are driven in the order given."""

    moves: tuple[Move, ...] = ()
    charges: tuple[Charge, ...] = ()

    def __repr__(self) -> str:
        return f"Plan({len(self.moves)} moves, {len(self.charges)} charging rows)"
