"""Some jobs and some groups of vehicles as a graph, and its best blocks at given prices."""

from collections.abc import Iterator
from itertools import pairwise

import jax
import numpy as np

from jaxsched.kernels.block_labels import Labels
from jaxsched.kernels.block_links import Link, link
from jaxsched.kernels.block_pricing import Graph, best_paths
from jaxsched.search.blocks.engine import Engine
from jaxsched.search.blocks.problem import Block, Problem

WHOLE_NODES, TEAM_NODES = 560, 192  # the most in a graph of all jobs, and of some
MOST_GROUPS = 8
_ARCS = 64  # into each node
_LABELS = 6


def most_nodes(problem: Problem) -> int:
    """The size to which graphs are padded, so that one solve compiles the pricing once."""
    if len(problem.jobs) > WHOLE_NODES:
        return TEAM_NODES
    return min(len(problem.timings), WHOLE_NODES) + 16


class Pricer:
    """`leaders` has one vehicle of each group; `known` blocks keep their links in the graph."""

    def __init__(
        self,
        engine: Engine,
        nodes: np.ndarray,
        leaders: np.ndarray,
        known: list[Block],
        rng: np.random.Generator,
    ) -> None:
        problem, net = engine.problem, engine.net
        self.engine, self.groups = engine, len(leaders)
        self.nodes = nodes = nodes[np.lexsort((net.arrive[nodes], net.depart[nodes]))]
        if engine.compiled:
            leaders = np.resize(leaders, min(MOST_GROUPS, len(problem.leaders)))
        kind, terminal = problem.kind[leaders], problem.terminal[leaders]
        owner = problem.owner[nodes, None]
        allowed = (owner < 0) | (owner == leaders)
        self.cost = np.where(allowed, net.cost[kind, nodes[:, None]], np.inf)
        self.source, arcs = self._arcs(kind if len(net.cost) > 1 else kind[:1], known, rng)
        place, group = np.divmod(np.arange(self.cost.size), len(leaders))
        opening = Engine(problem, net, _LABELS)
        batch = kind[group], terminal[group], nodes[place], opening.starts(leaders[group])
        step = opening.extend(engine.hard, *batch)
        able = (step.lent_kwh < 1e-6) & np.isfinite(self.cost.ravel())
        paid = np.where(able, step.labels.cost, np.inf) - np.where(able, self.cost.ravel(), 0.0)
        first = Labels(*(x.T.reshape(*self.cost.shape, -1) for x in (paid, step.labels.kwh)))
        home = link(net, kind, nodes[:, None], terminal)
        home_kwh = np.maximum(problem.end_kwh[leaders], net.floor_kwh[kind])
        nodes, source, arcs, first = jax.tree.map(self._padded, (nodes, self.source, arcs, first))
        home = jax.tree.map(lambda field: self._padded(field, axis=1), home)
        penalty = np.asarray(engine.hard)
        self.graph = engine.placed(Graph(kind, nodes, source, arcs, first, home, home_kwh, penalty))

    def blocks(
        self, prices: np.ndarray, fees: np.ndarray, active: np.ndarray
    ) -> Iterator[tuple[int, Block, float]]:
        """The group, the nodes and the cost of blocks that cost less than they earn, best first.

        A block earns the `prices` of its nodes, in the order of `nodes`, and its group's fee. It
        runs only `active` nodes.
        """
        cost = self._padded(self.cost - prices[:, None])
        order = self._padded(np.argsort(~active, kind="stable"))
        found = self.engine.call(best_paths, self.graph, cost, order, active.sum())
        value, last, pick = map(np.asarray, found)
        gain = value[: len(self.nodes), : self.groups] - fees
        arcs = self.source.shape[1]
        for best in np.argsort(gain, axis=None, kind="stable").tolist():
            end, group = divmod(best, self.groups)
            if gain[end, group] > -1e-6:
                return
            places = [end]
            label, arc = divmod(pick[end, group, last[end, group]], arcs)
            while label < _LABELS:
                places.append(self.source[places[-1], arc])
                label, arc = divmod(pick[places[-1], group, label], arcs)
            block = tuple(self.nodes[places[::-1]].tolist())
            yield group, block, float(value[end, group] + prices[places].sum())

    def _arcs(
        self, kinds: np.ndarray, known: list[Block], rng: np.random.Generator
    ) -> tuple[np.ndarray, Link]:
        """The most promising routes into each node from earlier ones."""
        net, nodes, size = self.engine.net, self.nodes, len(self.nodes)
        types, kind = np.unique(kinds, return_inverse=True)
        ways = link(net, types[:, None, None], nodes, nodes[:, None])  # [routes, types, to, from]
        useless = (ways.route.station > 0) & (ways.charge_min <= 0)
        useless |= (ways.short_kwh > 0) | ~np.tri(size, k=-1, dtype=bool)
        ways = ways._replace(cost=np.where(useless, np.inf, ways.cost))
        cost = ways.cost.min(axis=1)
        usable = np.isfinite(cost)
        # Cheap links and short waits come first, in a mix that differs from one graph to the next.
        wait = np.maximum(net.depart[nodes, None] - net.arrive[nodes], 0.0)
        dear = np.where(usable, cost, 0.0)
        rank = dear / (dear.sum() / usable.sum().clip(1) + 1e-9)
        rank += rng.uniform(0.1, 0.6) * np.sqrt(wait / (wait.mean() + 1e-9))
        rank += 0.3 * rng.random(rank.shape)
        place = dict(zip(nodes.tolist(), range(size), strict=True))
        for before, after in (pair for block in known for pair in pairwise(block)):
            rank[:, place[after], place[before]] -= 1e3
        rank = np.where(usable, rank, np.inf).transpose(1, 0, 2).reshape(size, -1)
        chosen = np.argsort(rank, axis=1, kind="stable")[:, :_ARCS]
        if self.engine.compiled:
            chosen = chosen[:, np.arange(_ARCS) % chosen.shape[1]]
        route, source = np.divmod(chosen, size)
        at = route[:, None], kind[:, None], np.arange(size)[:, None, None], source[:, None]
        return source, jax.tree.map(lambda field: field[at], ways)

    def _padded(self, array: np.ndarray, axis: int = 0) -> np.ndarray:
        if not self.engine.compiled:
            return array
        size = most_nodes(self.engine.problem)
        return np.take(array, np.arange(size), axis=axis, mode="clip")
