"""The horizon's time axis. Inside the package a time is minutes since the horizon's start."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

TIME_TOLERANCE_MIN = 1e-3


@dataclass(frozen=True)
class Clock:
    """Steps are elapsed time, so a clock change inside the horizon moves no step."""

    start: datetime  # in UTC
    zone: ZoneInfo
    step_min: float
    steps: int

    @property
    def end_min(self) -> float:
        return self.steps * self.step_min

    @property
    def step_hours(self) -> float:
        return self.step_min / 60

    def minutes(self, moment: str | datetime) -> float:
        """Minutes since the start. A time without an offset is local to the horizon's zone."""
        return (in_utc(moment, self.zone) - self.start).total_seconds() / 60

    def moment(self, minutes: float) -> datetime:
        """The local time that lies `minutes` after the start."""
        return (self.start + timedelta(minutes=float(minutes))).astimezone(self.zone)

    def text(self, minutes: float) -> str:
        """ISO 8601 with an offset."""
        return self.moment(minutes).isoformat()

    def label(self, minutes: float) -> str:
        """A short local time for messages."""
        return self.moment(minutes).strftime("%Y-%m-%d %H:%M")

    def step_of(self, minutes: float) -> int:
        """The step in which something that starts at `minutes` lies."""
        return max(0, min(int((minutes + TIME_TOLERANCE_MIN) // self.step_min), self.steps - 1))


def in_utc(moment: str | datetime, zone: ZoneInfo) -> datetime:
    if isinstance(moment, str):
        try:
            moment = datetime.fromisoformat(moment)
        except ValueError:
            raise ValueError(f"'{moment}' is not a time such as 2026-01-12T06:30") from None
    try:
        return (moment if moment.tzinfo else moment.replace(tzinfo=zone)).astimezone(UTC)
    except OverflowError:
        raise ValueError(f"'{moment}' is out of range") from None
