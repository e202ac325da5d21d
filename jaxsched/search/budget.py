"""When a search must stop."""

import math
import time
from dataclasses import dataclass, field, replace
from threading import Event


@dataclass(frozen=True)
class Budget:
    """A deadline, a target gap and a stop signal.

    With `iterations`, searches count their steps and ignore the clock when they size them, so
    that one seed gives one plan.
    """

    deadline: float = math.inf  # on time.monotonic()
    gap: float = 1e-3
    iterations: int | None = None
    stop: Event = field(default_factory=Event)

    @classmethod
    def of(cls, seconds: float, gap: float = 1e-3, iterations: int | None = None) -> "Budget":
        return cls(time.monotonic() + seconds, gap, iterations)

    @property
    def seconds_left(self) -> float:
        return 0.0 if self.stop.is_set() else max(0.0, self.deadline - time.monotonic())

    @property
    def spent(self) -> bool:
        return self.seconds_left <= 0

    def share(self, fraction: float, at_most_s: float = math.inf) -> "Budget":
        """A budget for part of the time that is left. It hears the same stop signal."""
        if self.iterations is not None:
            return self
        seconds = min(self.seconds_left * fraction, at_most_s)
        return replace(self, deadline=time.monotonic() + seconds)
