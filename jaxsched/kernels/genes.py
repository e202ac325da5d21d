"""A network as the genetic search needs it, and the mutation of a vehicle's plugs and path.

Arrays of children are [N, K]: nodes, then the children of one vehicle. Sessions are ranges of
slots, a slot being one step of one stay, so that they survive a change of path.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsched.kernels.bid import Bid
from jaxsched.kernels.charging import Curves, pack_curves
from jaxsched.kernels.runtime import bucket
from jaxsched.model.network import Network

_TOLERANCE = 4e-3  # of a typical row's gain, in the curves
EDIT_DICE, PATH_DICE = 6, 3  # random numbers that one mutation takes


class Days(NamedTuple):
    """The vehicles' own data. Without the first axis, one vehicle's."""

    start_kwh: Float[Array, " V"]
    ceiling_kwh: Float[Array, " V"]
    kind: Int[Array, " V"]
    size: Int[Array, " V"]
    slot: Int[Array, "V N"]
    stay: Int[Array, "V N"]
    then: Int[Array, "V N"]
    skippable: Bool[Array, "V N"]
    leaves: Bool[Array, "V N"]
    until: Float[Array, "V N"]
    drop_kwh: Float[Array, "V N"]  # on leaving, else 0
    need_kwh: Float[Array, "V N"]  # on leaving, else far below 0
    shift_cost: Float[Array, "V N"]
    charger: Int[Array, "V N L"]
    gain: Int[Array, "V N L"]  # row of `Curves.gain`
    most_kwh: Float[Array, "V N L"]  # at the highest power
    opens: Int[Array, "V N L"]  # the first slot that one session through this node can hold
    closes: Int[Array, "V N L"]  # and the last


class Edit(NamedTuple):
    """Per child: clear one range of slots, then plug in over another."""

    clear_from: Array
    clear_to: Array
    first: Array
    last: Array
    option: Array


def pack_days(network: Network, row_kwh: float) -> tuple[Days, Curves]:
    site, (curves, gain) = network.site, pack_curves(network, _TOLERANCE * row_kwh)
    vehicles, nodes = bucket(len(network)), bucket(network.step.shape[1], 16)
    real = np.arange(network.step.shape[1]) < network.size[:, None]
    key = network.stay.astype(np.int64) * site.steps + network.step
    slot = np.cumsum((np.diff(key, axis=1, prepend=key[:, :1]) != 0) | ~real, axis=1)
    drop, need = (
        np.take_along_axis(per_stay, network.stay, axis=1)
        for per_stay in (network.drop_kwh, network.need_kwh)
    )

    def padded(array: np.ndarray, fill: float = 0) -> np.ndarray:
        dtype = {"f": np.float32, "i": np.int32, "b": bool}[array.dtype.kind]
        whole = np.full((vehicles, nodes, *array.shape[2:])[: array.ndim], fill, dtype)
        whole[tuple(map(slice, array.shape))] = array
        return whole

    days = Days._make(
        [
            *map(padded, (network.start_kwh, network.ceiling_kwh, network.kind, network.size)),
            padded(slot, nodes - 1),
            padded(np.where(real, network.stay, -1), -1),
            padded(np.where(network.then >= network.size[:, None], nodes, network.then), nodes),
            *map(padded, (network.skippable, network.leaves, network.until)),
            padded(drop * network.leaves),
            padded(np.where(network.leaves, need, -1e9), -1e9),
            padded(network.shift_cost),
            padded(network.charger, -1),
            *map(padded, (gain, network.most_kwh)),
            *map(padded, _open_runs(network, slot, real)),
        ]
    )
    return days, curves


def _open_runs(network: Network, slot: np.ndarray, real: np.ndarray) -> tuple[np.ndarray, ...]:
    """Around each node, the slots in which a charger stays open, whichever path is taken."""
    v, index = np.arange(len(network))[:, None], np.arange(slot.shape[1] + 1)[None, :, None]
    cut = np.zeros((len(network), index.size, network.charger.shape[2]), bool)  # before the slot
    fresh = (np.diff(network.stay, axis=1, prepend=-1) != 0) | ~real
    np.logical_or.at(cut, (v, slot), fresh[..., None] | (network.charger >= 0) & ~network.joins)
    np.logical_or.at(cut, (v, slot + 1), ~network.leaves[..., None] & ~network.reaches)
    opens = np.maximum.accumulate(np.where(cut, index, 0), axis=1)
    closes = np.minimum.accumulate(np.where(cut, index, index.size)[:, ::-1], axis=1)[:, ::-1]
    return opens[v, slot], closes[v, slot + 1] - 1


def pick(die: Array, count: Array | int) -> Array:
    """A whole number below `count`, from a uniform one below 1."""
    return (die * count).astype(jnp.int32)


def spread_over_slots(own: Days, gene: Bid) -> tuple[Array, Array]:
    """The plug and energy of each node's slot, also for nodes off the path."""
    slot = jnp.where(gene.visit, own.slot, len(own.slot))
    plug = jnp.full_like(gene.plug, -1).at[slot].set(gene.plug, mode="drop")
    return plug[own.slot], jnp.zeros_like(gene.cells).at[slot].set(gene.cells, mode="drop")[
        own.slot
    ]


def edits(own: Days, plug: Int[Array, " N"], dice: Float[Array, "6 E K"], one_plug: bool) -> Edit:
    """Random changes to sessions: grow, shrink, shift, switch charger, drop, or begin anew."""
    nodes, options = own.charger.shape
    held, index = plug >= 0, jnp.arange(nodes)
    begins = held & ((plug != jnp.roll(plug, 1)) | (own.stay != jnp.roll(own.stay, 1)))
    begins = begins.at[0].set(held[0])
    session = jnp.where(held, jnp.cumsum(begins) - 1, nodes)
    heads = jnp.full(nodes, nodes - 1).at[session].min(index, mode="drop")
    tails = jnp.zeros(nodes, jnp.int32).at[session].max(index, mode="drop")
    kind, where, far, side, other, start = dice
    chosen = pick(where, begins.sum())
    anew = (kind < 0.2) | ~held.any()
    # Half of the new sessions lie by a departure, or short stays would hardly ever be tried.
    leaving = jnp.zeros(nodes, jnp.int32).at[jnp.maximum(own.stay, 0)].max(index * own.leaves)
    by_departure = leaving[pick(where, own.stay.max() + 1)]
    anywhere = jnp.where(start < 0.5, pick(where, own.size), by_departure)
    head, tail = (jnp.where(anew, anywhere, ends[chosen]) for ends in (heads, tails))
    first, last = own.slot[head], own.slot[tail]
    switches = anew | ((kind < 0.3) & (options > 1))
    was = jnp.maximum(plug[head], 0)
    option = jnp.where(switches, pick(other, options), was)
    opens, closes = own.opens[head, option], own.closes[head, option]

    distance = jnp.exp(far**3 * jnp.log(closes - opens + 2.0)).astype(jnp.int32)
    moved = jnp.where(side < 0.5, -distance, distance)
    faster = own.most_kwh.max(axis=0) + 1e-6
    length = ((last - first + 1) * faster[was] / faster[option] + far).astype(jnp.int32)
    length = jnp.clip(jnp.where(anew, distance, length), 1, closes - opens + 1)
    early = jnp.where(anew & (start >= 0.5), opens, jnp.minimum(first, last - length + 1))
    late = jnp.maximum(first, last - length + 1)
    placed = jnp.clip(early + pick(side, late - early + 1), opens, closes - length + 1)
    begin = jnp.where(switches, placed, first + moved * (kind < 0.75))
    end = jnp.where(switches, placed + length - 1, last + moved * (kind >= 0.5))
    end = jnp.where(kind > 0.95, -1, end)
    if one_plug:
        stay_from = jnp.full(nodes, nodes).at[own.stay].min(own.slot)
        stay_to = jnp.zeros(nodes, jnp.int32).at[own.stay].max(own.slot)
        first, last = stay_from[own.stay[head]], stay_to[own.stay[head]]
    else:
        last = jnp.where(anew, -1, last)
    return Edit(first, last, jnp.maximum(begin, opens), jnp.minimum(end, closes), option)


def edited(own: Days, plug: Int[Array, "N K"], edit: Edit, used: Bool[Array, " K"]) -> Array:
    slot = own.slot[:, None]
    plug = jnp.where(used & (slot >= edit.clear_from) & (slot <= edit.clear_to), -1, plug)
    return jnp.where(used & (slot >= edit.first) & (slot <= edit.last), edit.option, plug)


def paths(own: Days, visit: Bool[Array, " N"], dice: Float[Array, "3 K"]) -> Bool[Array, "N K"]:
    """Paths on which some children move one departure. Later ones give way where they must."""
    nodes = len(visit)
    leaving = jnp.zeros(nodes).at[own.stay].max(own.until * (visit & own.leaves))[own.stay]
    ranked = jnp.cumsum(own.leaves)
    node = jnp.zeros(nodes, jnp.int32).at[ranked - 1].max(jnp.arange(nodes) * own.leaves)
    node = node[pick(dice[1], ranked[-1])]
    stay = jnp.where(dice[0] < 0.4, own.stay[node], -2)
    # An earlier departure may need the ones before it to be earlier too.
    sooner = (dice[2] < 0.3) * jnp.maximum(leaving[node] - own.until[node], 0.0)
    wished = leaving[:, None] - sooner * (own.stay[:, None] < stay)
    wished = jnp.where(own.stay[:, None] == stay, own.until[node], wished)
    skips = own.skippable[:, None] & (own.until[:, None] < wished - 1e-2)

    def walk(at: Array, node: tuple[Array, ...]) -> tuple[Array, Array]:
        index, then, skip = node
        taken = (at == index) & ~skip
        return jnp.where(taken, then, jnp.maximum(at, index + 1)), taken

    return lax.scan(walk, jnp.zeros_like(stay), (jnp.arange(nodes), own.then, skips))[1]
