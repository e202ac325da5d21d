"""The search for the cheapest point that works, where more of anything never hurts.

The axis with the lowest price is bisected. Each setting of the other axes is a line to bisect,
and lines are taken in the order of the least price that the energy balance leaves them.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from jaxsched.model.errors import InputError
from jaxsched.studies.sizing.axes import Point

MAX_LINES = 20_000


class Attempt(NamedTuple):
    needed: Point | None  # what a feasible plan uses, if one was found
    proved: bool = False  # that there is none


def within(small: Point, large: Point) -> bool:
    return all(a <= b for a, b in zip(small, large, strict=True))


@dataclass(eq=False)
class Descent:
    prices: Sequence[float]
    floor: Point
    ceiling: Point
    attempt: Callable[[Point], Attempt]
    least: Callable[[Point, int], float]  # a proof: the least on an axis, the others as given
    spent: Callable[[], bool]
    working: list[Point] = field(default_factory=list)
    failed: dict[Point, bool] = field(default_factory=dict)  # whether it is proved
    finished: bool = False
    _proved_least: dict[Point, float] = field(default_factory=dict)  # by line

    def __post_init__(self) -> None:
        self._axis = min(range(len(self.prices)), key=self.prices.__getitem__)

    def price(self, point: Point) -> float:
        return round(sum(n * price for n, price in zip(point, self.prices, strict=True)), 6)

    @property
    def best(self) -> Point:
        return min(self.working, key=self.price)

    def works(self, point: Point) -> bool:
        """Settle a point by what is known, else by the energy balance, else by an attempt."""
        if any(within(other, point) for other in self.working):
            return True
        if any(within(point, other) for other in self.failed):
            return False
        if point[self._axis] < self._least(point):
            self.failed[point] = True
        elif (found := self.attempt(point)).needed is None:
            self.failed[point] = found.proved
        else:
            self.working.append(found.needed)
        return point not in self.failed

    def descend(self) -> None:
        """From the points that work so far, until nothing cheaper is left or time is up."""
        lines, self.finished = self._lines(), False
        for line in reversed(lines):
            if self.spent():
                return
            self._least(line)
        for rank, line in enumerate(sorted(lines, key=self._proved_price)):
            # Most later lines cannot win at all, which their top point shows in one attempt.
            top_first = rank > 0
            while counts := self._open(line):
                if self.spent():
                    return
                self.works(self._at(line, counts[-1 if top_first else len(counts) // 2]))
                top_first = False
        self.finished = True

    def lower_bound(self) -> float:
        """No point that has a plan is cheaper."""
        return min([self.price(self.best), *map(self._proved_price, self._lines())])

    def ruled_out(self) -> list[Point]:
        """For each line, the largest point that is cheaper than the best and proved to fail."""
        ends = ((line, min(self._bound(line) - 1, self._most(line))) for line in self._lines())
        return [self._at(line, int(end)) for line, end in ends if end >= self.floor[self._axis]]

    def _at(self, point: Point, count: int) -> Point:
        return (*point[: self._axis], count, *point[self._axis + 1 :])

    def _lines(self) -> list[Point]:
        """The settings of the other axes that cost no more than the best point."""

        def extend(start: Point, money: float) -> Iterator[Point]:
            if (axis := len(start)) == len(self.prices):
                yield start
                return
            affordable = min(self.ceiling[axis], math.floor(money / self.prices[axis] + 1e-9))
            for count in range(1 if axis == self._axis else affordable + 1):
                yield from extend((*start, count), money - count * self.prices[axis])

        lines = []
        for line in extend((), self.price(self.best)):
            lines.append(line)
            if len(lines) > MAX_LINES:
                raise InputError(
                    f"{len(self.prices)} chargers make more than {MAX_LINES:,} mixes to search; "
                    "size two or three at a time, by giving --cost for those only"
                )
        return lines

    def _least(self, point: Point) -> float:
        line = self._at(point, 0)
        if line not in self._proved_least:
            self._proved_least[line] = self.least(line, self._axis)
        return self._proved_least[line]

    def _bound(self, line: Point, proved_only: bool = True) -> float:
        """The least count on a line that has not failed."""
        failures = (p for p, proved in self.failed.items() if proved or not proved_only)
        beyond = [p[self._axis] + 1 for p in failures if within(line, p)]
        return max([self._proved_least.get(line, self.floor[self._axis]), *beyond])

    def _proved_price(self, line: Point) -> float:
        count = self._bound(line)
        too_many = count > self.ceiling[self._axis]
        return math.inf if too_many else self.price(self._at(line, int(count)))

    def _most(self, line: Point) -> int:
        """The highest count on a line that is cheaper than the best point."""
        money = self.price(self.best) - self.price(line)
        cheaper = math.ceil(money / self.prices[self._axis] - 1e-9) - 1
        return min(cheaper, self.ceiling[self._axis])

    def _open(self, line: Point) -> range:
        most = self._most(line)
        return range(int(min(self._bound(line, proved_only=False), most + 1)), most + 1)
