"""Re-pairing: cut blocks at one time, and give heads their tails as an assignment problem."""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import linear_sum_assignment

from jaxsched.kernels.block_links import LATE_MIN
from jaxsched.search.blocks.engine import Engine, taken
from jaxsched.search.blocks.problem import Blocks
from jaxsched.search.budget import Budget


def sweep(
    engine: Engine,
    blocks: Blocks,
    vehicles: np.ndarray,
    cuts: Iterable[float],
    penalty: float,
    noise: float,
    rng: np.random.Generator,
    budget: Budget,
    exchange: bool = False,
) -> None:
    """Re-pair the blocks of `vehicles` at each cut, in order of time, in place.

    Tails do not change as the cut moves on, so one backward rollout serves the whole sweep.
    `noise` is the money by which each pair's value is blurred. With `exchange`, the pieces of
    block between two cuts are also dealt anew among the gaps that they leave.
    """
    cut = _Cut(engine, blocks, vehicles, penalty)
    for minute in cuts:
        if budget.spent:
            break
        if exchange:
            cut.exchange(minute, noise * rng.random((len(vehicles),) * 2))
        cut.advance(minute)
        values = cut.values()
        cut.tail = cut.tail[assign(values + noise * rng.random(values.shape))]
    for row, vehicle in enumerate(vehicles):
        tail = cut.tail[row]
        rest = cut.nodes[cut.position[tail] : cut.length[tail] + 1, tail]
        blocks[vehicle] = (*cut.heads[row], *rest.tolist())


def assign(values: np.ndarray) -> np.ndarray:
    """The column for each row, with as few infinite values as can be and then the least sum."""
    finite = np.isfinite(values)
    least = values.min(axis=1, where=finite, initial=np.finfo(float).max, keepdims=True)
    reduced = values - least
    try:
        return linear_sum_assignment(reduced)[1]
    except ValueError:
        barred = (reduced[finite].max(initial=0.0) + 1) * len(values)
        return linear_sum_assignment(np.where(finite, reduced, barred))[1]


class _Cut:
    """Row r is a vehicle with its head; `tail[r]` is the old block whose rest it now has."""

    def __init__(
        self, engine: Engine, blocks: Blocks, vehicles: np.ndarray, penalty: float
    ) -> None:
        problem, size = engine.problem, len(vehicles)
        self.engine, self.vehicles, self.penalty = engine, vehicles, penalty
        self.kind, self.terminal = problem.kind[vehicles], problem.terminal[vehicles]
        self.nodes, self.length = engine.laid_out(vehicles, [blocks[v] for v in vehicles])
        _, first, self.ending = np.unique(
            problem.ending[vehicles], return_index=True, return_inverse=True
        )
        self.tails = engine.backwards(
            penalty,
            np.repeat(vehicles[first], size),
            np.tile(self.nodes, len(first)),
            np.tile(self.length, len(first)),
        )
        self.owner = np.maximum.accumulate(problem.owner[self.nodes][::-1], axis=0)[::-1]
        self.idle = engine.idle(penalty)[vehicles]
        self.heads: list[list[int]] = [[] for _ in vehicles]
        self.labels, self.last = engine.starts(vehicles), self.terminal.copy()
        self.tail, self.position = np.arange(size), np.ones(size, int)

    def advance(self, minute: float) -> None:
        """Move the jobs that leave before `minute` from the tails to the heads."""
        while True:
            position = self.position[self.tail]
            node = self.nodes[position, self.tail]
            due = (position <= self.length[self.tail]) & (self.engine.net.depart[node] < minute)
            rows = np.flatnonzero(due)
            if not len(rows):
                return
            batch = self.kind[rows], self.last[rows], node[rows], taken(self.labels, rows)
            found = self.engine.extend(self.penalty, *batch).labels
            self.labels.cost[:, rows], self.labels.kwh[:, rows] = found
            self.last[rows] = node[rows]
            self.position[self.tail[rows]] += 1
            for row, job in zip(rows.tolist(), node[rows].tolist(), strict=True):
                self.heads[row].append(job)

    def exchange(self, minute: float, noise: np.ndarray) -> None:
        """Give each vehicle the best piece up to `minute`, between its own head and tail."""
        engine, size, first = self.engine, len(self.tail), self.position[self.tail]
        nodes, places = self.nodes[:, self.tail], np.arange(len(self.nodes))[:, None]
        inside = (places >= first) & (places <= self.length[self.tail])
        inside &= engine.net.depart[nodes] < minute
        count, every = inside.sum(axis=0), np.arange(size)
        if not count.any():
            return
        after = first + count
        done = after > self.length[self.tail]
        target = np.where(done, self.terminal, nodes[after, every])
        owner = np.where(inside, engine.problem.owner[nodes], -1).max(axis=0)
        able = self._in_time(self.last[:, None], nodes[first, every])
        able &= self._in_time(nodes[after - 1, every], target[:, None])
        able = (count == 0) | (able & ((owner < 0) | (owner == self.vehicles[:, None])))
        able[every, every] = True
        row, column = np.nonzero(able)
        labels, last = taken(self.labels, row), self.last[row]
        for step in range(count.max()):
            at = np.flatnonzero(count[column] > step)
            node = nodes[first[column[at]] + step, column[at]]
            found = engine.extend(
                self.penalty, self.kind[row[at]], last[at], node, taken(labels, at)
            )
            labels.cost[:, at], labels.kwh[:, at] = found.labels
            last[at] = node
        tails = taken(self.tails, after[row], (self.ending * size + self.tail)[row])
        joined = engine.join(self.penalty, self.kind[row], last, target[row], labels, tails)
        values = np.full((size, size), np.inf)
        values[able] = np.where((last == self.terminal[row]) & done[row], self.idle[row], joined)
        piece = assign(values + noise)
        won = np.flatnonzero(column == piece[row])
        if len(won) == size:  # else some block has no place for any piece, not even its own
            self.labels, self.last, self.position[self.tail] = taken(labels, won), last[won], after
            for head, at in zip(self.heads, piece, strict=True):
                head += nodes[first[at] : after[at], at].tolist()

    def _in_time(self, source: np.ndarray, target: np.ndarray) -> np.ndarray:
        """Whether each row's vehicle could make these links, by road or as a broken link."""
        net = self.engine.net
        minutes = net.routes.minutes[
            self.kind[:, None], net.destination[source], net.origin[target], 0
        ]
        gap = net.depart[target] - net.arrive[source] + LATE_MIN
        return gap >= np.where(np.isfinite(minutes), minutes, 0.0)

    def values(self) -> np.ndarray:
        """The value of each head with each row's tail."""
        size, position = len(self.tail), self.position[self.tail]
        done = position > self.length[self.tail]
        target = np.where(done, self.terminal[:, None], self.nodes[position, self.tail])
        owner = self.owner[position, self.tail]
        able = self._in_time(self.last[:, None], target)
        able &= (owner < 0) | (owner == self.vehicles[:, None])
        able[np.diag_indices(size)] = True
        row, column = np.nonzero(able)
        tails = taken(self.tails, position[column], self.ending[row] * size + self.tail[column])
        batch = self.kind[row], self.last[row], target[row, column], taken(self.labels, row)
        values = np.full((size, size), np.inf)
        values[row, column] = self.engine.join(self.penalty, *batch, tails)
        return np.where((self.last == self.terminal)[:, None] & done, self.idle[:, None], values)
