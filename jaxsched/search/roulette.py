"""Learning where effort pays: each choice gets a share of it that follows its recent gains."""

from collections.abc import Hashable, Mapping
from threading import Lock
from typing import Generic, TypeVar

Choice = TypeVar("Choice", bound=Hashable)
_MEMORY = 0.7
_WORTHWHILE = 3e-5  # share of the cost per second; far smaller gains earn no extra effort
_BOOST = 3.0  # what the best choice gets on top of its own share, as a multiple of all shares


class Roulette(Generic[Choice]):
    def __init__(self, shares: Mapping[Choice, float]) -> None:
        total = sum(shares.values())
        self._shares = {choice: share / total for choice, share in shares.items()}
        self._gain, self._effort, self._served = (dict.fromkeys(shares, 0.0) for _ in range(3))
        self._lock = Lock()

    def _weight(self, choice: Choice) -> float:
        rates = {own: self._gain[own] / (self._effort[own] or 1.0) for own in self._shares}
        return self._shares[choice] + _BOOST * rates[choice] / (sum(rates.values()) + _WORTHWHILE)

    def postpone(self, choice: Choice, effort: float) -> None:
        """Let the others spend about that much effort before this choice's first turn."""
        self._served[choice] += effort

    def choose(self) -> Choice:
        """The choice that is furthest behind its share."""
        with self._lock:
            choice = min(self._served, key=self._served.__getitem__)
            self._served[choice] += 1e-6
            return choice

    def reward(self, choice: Choice, gain: float, effort: float) -> None:
        with self._lock:
            self._gain[choice] = _MEMORY * self._gain[choice] + gain
            self._effort[choice] = _MEMORY * self._effort[choice] + effort
            self._served[choice] += effort / self._weight(choice)
