"""Batched block evaluation: labels for heads and tails, and the value of joining them.

More charge never hurts, but a detour for it costs money, so a head keeps a few *labels* from its
cheapest to its fullest, and a tail from its cheapest to its least needy. A label's cost includes
`penalty` for each kWh lent. Any head then joins any tail in constant time.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
from jaxtyping import Float, Int

from jaxsched.kernels.block_links import (
    Network,
    job_ahead,
    job_behind,
    link,
    link_ahead,
    link_behind,
    namespace,
    staged,
)

_TIE = 1e-7  # money per kWh: of two labels that cost the same, the better charged wins
# XLA's CPU backend drops barriers before it fuses, which makes these kernels several times slower.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_disable_hlo_passes": "cse_barrier_expander",
    "xla_cpu_enable_fast_min_max": True,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
}


class Labels(NamedTuple):
    cost: Float[Any, "labels *batch"]
    kwh: Float[Any, "labels *batch"]  # the level after a head, or the need before a tail


class Step(NamedTuple):
    """Labels one node further on, and where each came from."""

    labels: Labels
    lent_kwh: Float[Any, "labels *batch"]  # in this step
    pick: Int[Any, "labels *batch"]  # the earlier label × routes + the route


@cache
def compiled(kernel: Callable[..., Any], platform: str) -> Callable[..., Any]:
    """A block kernel, jitted for a platform. Call it with 64-bit floats enabled."""
    return jax.jit(kernel, compiler_options=_options() if platform == "cpu" else None)


@cache
def _options() -> dict[str, Any] | None:
    try:
        jax.jit(jax.lax.optimization_barrier, compiler_options=_CPU_OPTIONS)(0.0)
    except jax.errors.JaxRuntimeError:  # another version of XLA
        return None
    return _CPU_OPTIONS


def thin(cost: Any, worth_kwh: Any, count: int, penalty: Any, axis: int = 0) -> Any:
    """Indices along an axis: the cheapest candidate, some that are better charged, the best."""
    xp = namespace(cost)
    ranked = cost - _TIE * worth_kwh
    ends = [xp.argmin(x, axis=axis, keepdims=True) for x in (ranked, ranked - penalty * worth_kwh)]
    if count == 2:
        return xp.concatenate(ends, axis=axis)
    low, high = (xp.take_along_axis(worth_kwh, pick, axis=axis) for pick in ends)
    shares = xp.linspace(0.02, 1.0, count - 1)[:-1].reshape((-1,) + (1,) * (cost.ndim - 1 - axis))
    least = xp.expand_dims(staged(xp.minimum(low + (high - low) * shares, high)), axis + 1)
    enough = xp.expand_dims(worth_kwh, axis) >= least
    between = xp.argmin(xp.where(enough, xp.expand_dims(ranked, axis), xp.inf), axis=axis + 1)
    return xp.concatenate([ends[0], between, ends[1]], axis=axis)


def extend(net: Network, penalty: Any, kind: Any, source: Any, target: Any, head: Labels) -> Step:
    """The labels of heads that end at `source`, after they go on to run `target`."""
    xp, way = namespace(net.depart), link(net, kind, source, target)
    level, lent = link_ahead(net, kind, way, head.kwh[:, None])
    level, more = job_ahead(net, kind, target, level)
    cost = head.cost[:, None] + way.cost + staged(net.cost[kind, target]) + penalty * (lent + more)
    cost, level, lent = (x.reshape((-1, *x.shape[2:])) for x in staged((cost, level, lent + more)))
    pick = thin(cost, level, head.cost.shape[0], penalty)
    cost, level, lent = (xp.take_along_axis(x, pick, axis=0) for x in (cost, level, lent))
    return Step(Labels(cost, level), lent, pick)


def precede(
    net: Network, penalty: Any, kind: Any, source: Any, target: Any, tail: Labels
) -> Labels:
    """The labels of tails that start at `target`, with `source` put in front of them."""
    xp, way = namespace(net.depart), link(net, kind, source, target)
    need, lent = link_behind(net, kind, way, tail.kwh[:, None])
    need, more = job_behind(net, kind, source, need)
    cost = tail.cost[:, None] + way.cost + staged(net.cost[kind, source]) + penalty * (lent + more)
    cost, need = (x.reshape((-1, *x.shape[2:])) for x in staged((cost, need)))
    pick = thin(cost, -need, tail.cost.shape[0], penalty)
    return Labels(*(xp.take_along_axis(x, pick, axis=0) for x in (cost, need)))


def join(
    net: Network, penalty: Any, kind: Any, source: Any, target: Any, head: Labels, tail: Labels
) -> Float[Any, "*batch"]:
    """The value of the blocks made of heads that end at `source` and tails from `target`."""
    xp, way = namespace(net.depart), link(net, kind, source, target)
    level, lent = link_ahead(net, kind, way, head.kwh[:, None])
    onward = xp.inf
    for cost, need in zip(tail.cost, tail.kwh, strict=True):
        onward = xp.minimum(onward, cost + penalty * xp.maximum(need - level, 0.0))
    return xp.min(staged(head.cost[:, None] + way.cost + penalty * lent + onward), axis=(0, 1))
