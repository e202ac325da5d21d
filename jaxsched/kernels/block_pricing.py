"""The blocks that gain most at given prices for jobs: a shortest path with a battery.

Nodes are visited in order of time, for several groups of vehicles at once. Each keeps a few labels
with exact levels, so every path found can be driven, though the very best may be missed.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxsched.kernels.block_labels import Labels, thin
from jaxsched.kernels.block_links import (
    SHORT_KWH,
    Link,
    Network,
    job_ahead,
    link_ahead,
    namespace,
    staged,
)


class Graph(NamedTuple):
    """Some nodes with the links among them."""

    kind: Int[Any, " groups"]
    node: Int[Any, " places"]
    source: Int[Any, "places arcs"]  # an earlier place
    arcs: Link  # each field [places, groups or 1, arcs]
    first: Labels  # [places, groups, labels] of blocks that begin here, before the job's cost
    home: Link  # each field [routes, places, groups]
    home_kwh: Float[Any, " groups"]
    penalty: Float[Any, ""]  # per kWh; large enough to single out the fullest label


class Paths(NamedTuple):
    value: Float[Any, "places groups"]  # of the best block that ends with this place
    last: Int[Any, "places groups"]  # its label
    # The earlier label × arcs + the arc; from labels × arcs on, the block begins here.
    pick: Int[Any, "places groups labels"]


def best_paths(
    net: Network,
    graph: Graph,
    cost: Float[Any, "places groups"],
    order: Int[Any, " places"],
    size: Int[Any, ""],
) -> Paths:
    """Paths through the first `size` places of `order`, each at its `cost` less its price."""
    xp = namespace(net.depart)
    places, groups, count = graph.first.cost.shape
    state = xp.full((groups, count, places), xp.inf), xp.zeros((groups, count, places))
    pick = xp.zeros(graph.first.cost.shape, dtype=int)
    if xp is np:
        for at in order[:size]:
            state[0][..., at], state[1][..., at], pick[at] = _visit(net, graph, cost, at, *state)
    else:

        def visit(turn: Any, old: tuple[Any, ...]) -> tuple[Any, ...]:
            at = order[turn]
            new = _visit(net, graph, cost, at, *old[:2])
            return (
                *(x.at[..., at].set(y) for x, y in zip(old[:2], new[:2], strict=True)),
                old[2].at[at].set(new[2]),
            )

        *state, pick = jax.lax.fori_loop(0, size, visit, (*state, pick))  # type: ignore[assignment]
    value, level = (x.transpose(1, 2, 0)[:, None] for x in state)
    level, lent = link_ahead(net, graph.kind, graph.home, level)
    short = lent + xp.maximum(graph.home_kwh - level, 0.0) > SHORT_KWH / 2
    value = staged(xp.where(short, xp.inf, value + graph.home.cost)).min(axis=1)
    return Paths(value.min(axis=0), value.argmin(axis=0), pick)


def _visit(
    net: Network, graph: Graph, cost: Any, at: Any, value: Any, level: Any
) -> tuple[Any, ...]:
    xp, kind, source = namespace(net.depart), graph.kind[:, None, None], graph.source[at]
    groups, count, _ = value.shape
    way = staged(jax.tree.map(lambda field: field[at][:, None], graph.arcs))
    value, level = staged((value[..., source], level[..., source]))
    level, lent = link_ahead(net, kind, way, level)
    level, more = job_ahead(net, kind, graph.node[at], level)
    value = xp.where(lent + more > 1e-6, xp.inf, value + way.cost)
    value, level = staged(
        tuple(
            xp.concatenate([x.reshape(groups, -1), first[at]], axis=1)
            for x, first in zip((value, level), graph.first, strict=True)
        )
    )
    pick = thin(value, level, count, graph.penalty, axis=1)
    value, level = (xp.take_along_axis(x, pick, axis=1) for x in (value, level))
    return value + cost[at][:, None], level, pick
