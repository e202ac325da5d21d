"""The trip auction: vehicles bid what a job would add to the cost of their block."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from jaxsched.kernels.block_labels import Labels, thin
from jaxsched.kernels.block_links import LATE_MIN
from jaxsched.search.blocks.engine import Engine, taken
from jaxsched.search.blocks.pairing import assign
from jaxsched.search.blocks.problem import Block, Blocks
from jaxsched.search.budget import Budget


def auction(
    engine: Engine,
    blocks: Blocks,
    vehicles: np.ndarray,
    jobs: Sequence[int],
    penalty: float,
    noise: float,
    rng: np.random.Generator,
    budget: Budget,
    strict: bool = False,
) -> None:
    """Add `jobs` to the blocks of `vehicles`, in place. A job without a bid is left out.

    Jobs that overlap in time are sold together, since a vehicle can win only one of them. With
    `strict`, no vehicle bids for a job that would leave it short.
    """
    problem, net = engine.problem, engine.net
    pending = np.array([job for job in jobs if problem.jobs[job].timings], int)
    if not len(pending) or not len(vehicles):
        return
    pending = pending[np.argsort(net.depart[problem.first_node[pending]], kind="stable")]
    bidders = _Bidders(engine, blocks, vehicles, penalty)
    while len(pending) and not budget.spent:
        first = problem.first_node[pending[: len(vehicles)]]
        overlap = net.depart[first] < np.minimum.accumulate(net.arrive[first])
        lot, pending = np.split(pending, [max(1, int(np.argmin(np.append(overlap, False))))])
        nodes = np.concatenate([problem.nodes_of(job) for job in lot])
        bids, position = bidders.bids(nodes)
        if strict:
            bids[bids > 8 * problem.scale] = np.inf
        bids += noise * rng.random(bids.shape)
        starts = np.flatnonzero(np.diff(problem.job_of[nodes], prepend=-1))
        best = np.minimum.reduceat(bids, starts)
        winners, again = [], []
        for row, column in enumerate(assign(best)):
            if np.isfinite(best[row, column]):
                timings = slice(starts[row], starts[row] + len(problem.nodes_of(lot[row])))
                at = starts[row] + np.argmin(bids[timings, column])
                block, place = blocks[vehicles[column]], position[at, column]
                blocks[vehicles[column]] = (*block[:place], int(nodes[at]), *block[place:])
                winners.append(column)
            elif np.isfinite(best[row]).any():
                again.append(lot[row])
        pending = np.append(np.array(again, int), pending)
        if len(pending) and winners:
            bidders.refresh(np.array(winners), position[:, winners].min(axis=0))


class _Bidders:
    """The heads and tails of the bidders' blocks, at every position."""

    def __init__(
        self, engine: Engine, blocks: Blocks, vehicles: np.ndarray, penalty: float
    ) -> None:
        self.engine, self.blocks, self.vehicles, self.penalty = engine, blocks, vehicles, penalty
        self.kind = engine.problem.kind[vehicles]
        found = engine.forwards(penalty, vehicles, [blocks[v] for v in vehicles])
        self.nodes, self.length, self.heads, self.value = found[:4]
        self.tails = engine.backwards(penalty, vehicles, self.nodes, self.length)
        self.since = np.zeros(len(vehicles), int)

    def refresh(self, columns: np.ndarray, since: np.ndarray) -> None:
        """Follow changes after position `since`. Earlier tails go stale: later lots skip them."""
        engine, penalty = self.engine, self.penalty
        self.nodes, self.length = engine.laid_out(
            self.vehicles, [self.blocks[v] for v in self.vehicles]
        )
        more = ((0, 0), (0, len(self.nodes) - self.heads.cost.shape[1]), (0, 0))
        if more[1][1]:
            self.heads = Labels(*(np.pad(x, more, mode="edge") for x in self.heads))
            self.tails = Labels(*(np.pad(x, more, mode="edge") for x in self.tails))
        if engine.problem.movable:
            since = since * 0
        self.since[columns] = since
        length = self.length[columns]
        for step in range(1, (length + 1 - since).max() + 1):
            live = since + step <= length + 1
            column, at = columns[live], since[live] + step
            batch = self.kind[column], self.nodes[at - 1, column], self.nodes[at, column]
            found = engine.extend(penalty, *batch, taken(self.heads, at - 1, column)).labels
            self.heads.cost[:, at, column], self.heads.kwh[:, at, column] = found
        self.value[columns] = self.heads.cost[0, length + 1, columns]
        for labels in self.tails:
            labels[:, length + 1, columns] = labels[:, -1, columns]
        for step in range((length - since).max()):
            live = length - step > since
            column, at = columns[live], length[live] - step
            batch = self.kind[column], self.nodes[at, column], self.nodes[at + 1, column]
            found = engine.precede(penalty, *batch, taken(self.tails, at + 1, column))
            self.tails.cost[:, at, column], self.tails.kwh[:, at, column] = found

    def bids(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each vehicle's bid for each node, and how many of its jobs come before that node."""
        engine, net, every = self.engine, self.engine.net, np.arange(len(self.vehicles))
        inside = np.arange(1, len(self.nodes))[:, None] <= self.length
        arrive = np.where(inside, net.arrive[self.nodes[1:]], np.inf)
        position = (arrive[:, None] <= net.depart[nodes, None] + LATE_MIN).sum(axis=0)
        before, after = self.nodes[position, every], self.nodes[position + 1, every]
        owner = engine.problem.owner[nodes, None]
        able = (net.arrive[nodes, None] <= net.depart[after] + LATE_MIN) & np.isfinite(self.value)
        able &= ((owner < 0) | (owner == self.vehicles)) & (position >= self.since)
        row, column = np.nonzero(able)
        bids = np.full(able.shape, np.inf)
        if len(row):
            kind, at = self.kind[column], position[able]
            head, tail = taken(self.heads, at, column), taken(self.tails, at + 1, column)
            head = engine.extend(self.penalty, kind, before[able], nodes[row], head).labels
            value = engine.join(self.penalty, kind, nodes[row], after[able], head, tail)
            bids[able] = value - self.value[column]
        return bids, position


def retimed(engine: Engine, vehicle: int, block: Block, penalty: float) -> Block | None:
    """The same jobs in the same order at their best times, or None if they fit at no times."""
    problem, count = engine.problem, engine.count
    terminal = problem.terminal[[vehicle]]
    layers = [terminal, *(np.array(problem.nodes_of(problem.job_of[n])) for n in block), terminal]
    labels, trail = engine.starts(np.array([vehicle])), []
    for sources, targets in pairwise(layers):
        source, target = np.divmod(np.arange(len(sources) * len(targets)), len(targets))
        kind = np.full(len(source), problem.kind[vehicle])
        step = engine.extend(penalty, kind, sources[source], targets[target], taken(labels, source))
        cost, level, pick = (x.reshape(-1, len(targets)) for x in (*step.labels, step.pick))
        kept = thin(cost, level, count, penalty)
        cost, level, pick = (np.take_along_axis(x, kept, axis=0) for x in (cost, level, pick))
        labels = Labels(cost, level)
        trail.append((pick // engine.net.routes.minutes.shape[-1], kept % len(sources)))
    if not np.isfinite(labels.cost[0, 0]):
        return None
    nodes, at = [], (0, 0)
    for layer, (label, source) in zip(layers[-2:0:-1], trail[:0:-1], strict=True):
        at = label[at], source[at]
        nodes.append(int(layer[at[1]]))
    return tuple(reversed(nodes))
