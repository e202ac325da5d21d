"""Cost profiles: the least cost of holding at least each level, as linear pieces.

A node of the pricing network keeps one profile, the lower envelope of all its labels. A label's
piece survives only where no other label is as cheap, which is the paper's set dominance: several
labels together can dominate one that none of them dominates alone.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from math import inf

# (end, intercept, slope): the line holds from the previous piece's end, exclusive, to `end`.
Piece = tuple[float, float, float]
Segment = tuple[float, float, float, float]  # start, end, intercept, slope
TIE = 1e-10
LEVEL_SLACK_KWH = 1e-8


class Profile:
    """A piecewise linear function that is infinite until segments are offered to it."""

    __slots__ = ("high", "low", "pieces")

    def __init__(self, low: float, high: float) -> None:
        """Only levels from `low` to `high` are kept."""
        self.low, self.high = low, high
        self.pieces: list[Piece] = [(inf, inf, 0.0)]

    def at(self, level: float) -> float:
        """The value at a level; at a jump, the lower one on the left."""
        _, intercept, slope = self.pieces[bisect_left(self.pieces, (level - LEVEL_SLACK_KWH,))]
        return intercept + slope * level

    def segments(self) -> list[Segment]:
        """The finite pieces, with neighbours on one line joined."""
        found: list[Segment] = []
        start, last_intercept, last_slope = -inf, inf, 0.0
        for end, intercept, slope in self.pieces:
            if intercept < inf:
                if abs(intercept - last_intercept) < TIE and abs(slope - last_slope) < TIE / 100:
                    start = found.pop()[0]
                found.append((start, end, intercept, slope))
            start, last_intercept, last_slope = end, intercept, slope
        return found

    def offer(self, start: float, end: float, intercept: float, slope: float) -> None:
        """Lower the profile to a segment wherever the segment is not dominated."""
        if start < self.low:
            start = self.low
        if end > self.high:
            end = self.high
        if end - start < TIE:
            return
        pieces = self.pieces
        first = index = bisect_left(pieces, (start + TIE,))
        kept: list[Piece] = []
        left, won = start, False
        while left < end - TIE:
            old_end, old_intercept, old_slope = pieces[index]
            right = old_end if old_end < end else end
            offset, tilt = old_intercept - intercept, old_slope - slope
            gain_left, gain_right = offset + tilt * left, offset + tilt * right
            if gain_left <= TIE and gain_right <= TIE:
                kept.append((right, old_intercept, old_slope))
            else:
                won = True
                if gain_left < -TIE:
                    kept.append((-offset / tilt, old_intercept, old_slope))
                elif kept and kept[-1][1] == intercept and kept[-1][2] == slope:
                    kept.pop()
                if gain_right < -TIE:
                    kept.append((-offset / tilt, intercept, slope))
                    kept.append((right, old_intercept, old_slope))
                else:
                    kept.append((right, intercept, slope))
            left, index = right, index + 1
        if not won:
            return
        head, tail = pieces[first], pieces[index - 1]
        if (not first or pieces[first - 1][0] < start - TIE) and kept[0][1:] != head[1:]:
            kept.insert(0, (start, head[1], head[2]))
        if tail[0] > left:
            if kept[-1][1:] == tail[1:]:
                kept.pop()
            kept.append(tail)
        pieces[first:index] = kept


def overlaps(
    segments: Sequence[Segment], function: Sequence[Piece]
) -> Iterator[tuple[float, float, float, float, float, float]]:
    """Cut rising segments at a function's corners: start, end, their line, the function's line."""
    index = 0
    for start, end, intercept, slope in segments:
        while start < end:
            while function[index][0] <= start:
                index += 1
            corner, offset, tilt = function[index]
            right = corner if corner < end else end
            yield start, right, intercept, slope, offset, tilt
            start = right


def through(x: Sequence[float], y: Sequence[float], outer_slope: float) -> list[Piece]:
    """The pieces through points, continued on both sides with `outer_slope`."""
    pieces = [(x[0], y[0] - outer_slope * x[0], outer_slope)]
    for a, b, p, q in zip(x, x[1:], y, y[1:], strict=False):
        if b - a > TIE:
            slope = (q - p) / (b - a)
            pieces.append((b, p - slope * a, slope))
    return [*pieces, (inf, y[-1] - outer_slope * x[-1], outer_slope)]


def value(function: Sequence[Piece], x: float) -> float:
    """A continuous function at one point."""
    _, intercept, slope = function[bisect_left(function, (x,))]
    return intercept + slope * x
