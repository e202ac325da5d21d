"""A network as padded float32 arrays for the kernels, with each battery on a grid of levels."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxsched.kernels.runtime import bucket
from jaxsched.model.network import Network

_CELLS, _FINE_CELLS = (48, 96), (96, 144)  # the fewest and the most
_FINE_NODES = 8000  # a fleet this small has time for the finer grid, and gains from it
_LONGEST_REACH = 24  # cells that one row may span; each is unrolled in the bid


class Layout(NamedTuple):
    """What a kernel is compiled for, beside the shapes."""

    reach: tuple[int, ...]  # per charger option, the most cells that a row gains
    one_plug: bool
    movable: bool
    constant: bool  # limits hold on setpoints


class Fleet(NamedTuple):
    """The vehicles' own data. Levels and energies are in cells; level 0 is the grid's lowest."""

    cell_kwh: Float[Array, " V"]
    start: Float[Array, " V"]
    ceiling: Float[Array, " V"]
    size: Int[Array, " V"]  # nodes
    step: Int[Array, "V N"]
    leaves: Bool[Array, "V N"]
    skippable: Bool[Array, "V N"]
    then: Int[Array, "V N"]
    drop: Float[Array, "V N"]
    need: Float[Array, "V N"]
    shift_cost: Float[Array, "V N"]
    wear: Int[Array, "V N"]  # row of `Tables.wear`
    charger: Int[Array, "V N L"]
    gain: Int[Array, "V N L"]  # row of `Tables.gain`
    reach: Int[Array, "V N L"]  # the most cells that the row gains, rounded up
    share: Float[Array, "V N L"]  # of the step that the row lasts
    paid: Float[Array, "V N L"]  # plug cost, per row under one plug-in and else per cell
    joins: Bool[Array, "V N L"]
    reaches: Bool[Array, "V N L"]


class Tables(NamedTuple):
    gain: Float[Array, "Q G"]  # the most cells gained from each level
    wear: Float[Array, "R G"]  # the wear that leaving at each level settles


def pack(network: Network) -> tuple[Fleet, Tables, Layout]:
    """NumPy arrays, ready for `jax.device_put`. Padding vehicles never charge."""
    cells, low_kwh, cell_kwh = _grids(network)
    _, first, grid = np.unique(
        np.transpose([network.kind, low_kwh, cell_kwh]),
        axis=0,
        return_index=True,
        return_inverse=True,
    )
    levels_kwh = low_kwh[first, None] + cell_kwh[first, None] * np.arange(cells)
    gain_row, gain_kwh, owner = _gains(network, grid, levels_kwh)
    gains = gain_kwh / cell_kwh[first][owner, None]
    wear_row, wear = _wear(network, grid, levels_kwh)
    low, cell = low_kwh[:, None], cell_kwh[:, None]
    hourly = network.site.cost_per_hour[network.charger] * (network.charger >= 0)
    per_cell = cell[..., None] / network.top_kw[network.profile].clip(1e-9)
    drop_kwh, need_kwh, wear_row = (
        np.take_along_axis(per_stay, network.stay, axis=1)
        for per_stay in (network.drop_kwh, network.need_kwh, wear_row)
    )
    vehicles, nodes = bucket(len(network)), bucket(network.step.shape[1], 16)

    def padded(array: np.ndarray, fill: float = 0) -> np.ndarray:
        dtype = {"f": np.float32, "i": np.int32, "b": bool}[array.dtype.kind]
        whole = np.full((vehicles, nodes, *array.shape[2:])[: array.ndim], fill, dtype)
        whole[tuple(map(slice, array.shape))] = array
        return whole

    reach = np.ceil(gains.max(axis=1) - 1e-4).astype(int)[gain_row]
    last = network.then >= network.size[:, None]
    arrays = [
        padded(cell_kwh, 1),
        padded((network.start_kwh - low_kwh) / cell_kwh),
        padded((network.ceiling_kwh - low_kwh) / cell_kwh),
        padded(network.size),
        padded(network.step),
        padded(network.leaves),
        padded(network.skippable),
        padded(np.where(last, nodes, network.then), nodes),
        padded(drop_kwh / cell),
        padded((need_kwh - low) / cell),
        padded(network.shift_cost),
        padded(wear_row),
        padded(network.charger, -1),
        padded(gain_row),
        padded(reach),
        padded(network.hours / network.site.step_hours),
        padded(hourly * (network.hours if network.site.one_plug else per_cell)),
        padded(network.joins),
        padded(network.reaches),
    ]
    tables = (
        np.pad(table, ((0, bucket(len(table)) - len(table)), (0, 0))).astype(np.float32)
        for table in (gains, wear)
    )
    site = network.site
    longest = tuple(reach.max(axis=(0, 1), initial=1).tolist())
    layout = Layout(longest, site.one_plug, network.movable, site.power == "constant")
    return Fleet._make(arrays), Tables._make(tables), layout


def _grids(network: Network) -> tuple[int, np.ndarray, np.ndarray]:
    """The number of levels, and each vehicle's lowest level and cell.

    Interpolation is exact where it matters most: the final target lies on the grid, and a step
    on the slowest charger gains whole cells.
    """
    low, top, slow = network.floor_kwh, network.top_kwh[:, 0], network.slowest_kwh
    span = np.maximum(top - low, 1e-3)
    fast = np.minimum(network.most_kwh.max(axis=(1, 2)), span)
    wanted = float(np.median(span / slow)) if len(span) else 0.0
    fewest, most = _FINE_CELLS if network.size.sum() <= _FINE_NODES else _CELLS
    wanted *= math.ceil((fewest - 8) / max(wanted, 1.0))
    allowed = _LONGEST_REACH / (fast / span).max(initial=1e-9)
    cells = 8 * math.ceil(min(wanted + 3, allowed, most) / 8)
    cell = span / (cells - 3)
    whole = np.isfinite(slow) & (slow >= cell)
    cell[whole] = slow[whole] / np.floor(slow[whole] / cell[whole])
    target = network.need_kwh[np.arange(len(network)), network.stays - 1].clip(low, top)
    return cells, target - np.ceil((target - low) / cell - 1e-9) * cell, cell


def _gains(
    network: Network, grid: np.ndarray, levels_kwh: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One table of gains for each grid, profile and row length. Row 0 is for no charger."""
    rows = np.nonzero(network.charger >= 0)
    lengths, length = np.unique(network.hours[rows].round(9), return_inverse=True)
    key = (grid[rows[0]] * len(network.curves) + network.profile[rows]) * len(lengths) + length
    _, first, which = np.unique(key, return_index=True, return_inverse=True)
    vehicle = rows[0][first]
    level = levels_kwh[grid[vehicle]]
    profile, hours = (
        np.broadcast_to(array[rows][first, None], level.shape)
        for array in (network.profile, network.hours)
    )
    room = (network.ceiling_kwh[vehicle, None] - level).clip(0)
    gains = np.minimum(network.gain_kwh(profile, level, hours), room)
    row = np.zeros(network.charger.shape, np.int32)
    row[rows] = which + 1
    return row, np.pad(gains, ((1, 0), (0, 0))), np.append(0, grid[vehicle])


def _wear(network: Network, grid: np.ndarray, levels_kwh: np.ndarray) -> tuple[np.ndarray, ...]:
    row = np.zeros(network.drop_kwh.shape, np.int32)
    tables, seen = [np.zeros(levels_kwh.shape[1])], dict[tuple[int, float, bool], int]()
    for v, kind in enumerate(network.kind):
        for stay in range(network.stays[v] if network.wear[kind] else 0):
            key = grid[v], network.drop_kwh[v, stay], stay == network.stays[v] - 1
            if key not in seen:
                levels, seen[key] = levels_kwh[grid[v]], len(tables)
                wear = network.stay_wear(v, stay, levels[0], levels[-1])
                tables.append(wear(levels) if wear else 0 * levels)
            row[v, stay] = seen[key]
    return row, np.array(tables)
