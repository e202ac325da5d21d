"""The rollout and the bid in vectorised NumPy, as a yardstick for the kernels.

Both work in float32 on the kernels' own arrays, and loop only over time (and the bid over the few
cells that a row can gain). They cover what generated depots use: one plug-in per stay, fixed
departures, chargers that are always open, and no wear.
"""

from typing import Any

import numpy as np

from jaxsched.kernels.bid import BARRED
from jaxsched.kernels.fleet import Layout
from jaxsched.kernels.rollout import Course

_FREE, _DONE, _ON = 0, 1, 2
_TABLE = 2048  # points of a gain table; a look-up is faster in NumPy than `interp` or ramps


def gain_tables(course: Course) -> tuple[np.ndarray, float]:
    """[L, Q, points] the gains on an even grid of levels, and its points per kWh."""
    levels = np.linspace(0, float(course.drivers.ceiling_kwh.max()), _TABLE)
    tables = np.zeros((len(course.curves.gain), max(map(len, course.curves.gain)), _TABLE + 1))
    for table, lines in zip(tables, course.curves.gain, strict=True):
        for row, line in zip(table, np.asarray(lines), strict=False):
            knots, slopes = np.split(line[1:], [len(line) // 2])
            heights = line[0] + np.append(0, np.cumsum(slopes * np.diff(knots)))
            row[:-1] = np.interp(levels, knots, heights)
    return tables.astype(np.float32), float(1 / levels[1])


def rollout(
    course: Course, tables: tuple[np.ndarray, float], power_kw: np.ndarray, charger: np.ndarray
) -> tuple:
    """Cost, shortfall, plug overuse and extra plug-ins of every candidate."""
    own, shared, (gains, per_kwh) = course.drivers, course.shared, tables
    rows, vehicle, flat = own.rows, np.arange(len(own.size)), gains.ravel()
    power_kw, charger = (np.ascontiguousarray(x.transpose(1, 2, 0)) for x in (power_kw, charger))
    level = np.repeat(own.start_kwh[:, None], power_kw.shape[2], axis=1)
    short, replugs, session = (
        np.zeros_like(level),
        np.zeros_like(level),
        np.zeros(level.shape, "i1"),
    )
    kwh_at, plug_at = np.zeros_like(power_kw), np.full(power_kw.shape, -1, "i1")
    for n in range(int(own.size.max())):
        step = rows.step[:, n]
        asked, plug = charger[vehicle, step], np.full(level.shape, -1, "i1")
        per_kw, offset = np.zeros_like(level), np.zeros(level.shape, np.int32)
        for option in range(len(gains)):
            held = asked == rows.charger[:, n, option, None]
            plug += held * np.int8(option + 1)
            per_kw += held * rows.kwh_per_kw[:, n, option, None]
            offset += held * (
                (option * gains.shape[1] + rows.gain[:, n, option, None]) * (_TABLE + 1)
            )
        at = np.maximum(level, 0) * per_kwh
        below = at.astype(np.int32)
        low = flat.take(offset + below)
        most = low + (at - below.astype(np.float32)) * (flat.take(offset + below + 1) - low)
        most = np.minimum(most, own.ceiling_kwh[:, None] - level)
        kwh = np.maximum(np.minimum(power_kw[vehicle, step] * per_kw, most), 0)
        session *= ~rows.fresh[:, n, None]
        replugs += (plug >= 0) & (session != 0) & (session != plug + 1)
        session = plug + 1 - ((plug < 0) & (session != 0))
        level += kwh
        np.maximum(short, rows.need_kwh[:, n, None] - level, out=short)
        level -= rows.drop_kwh[:, n, None]
        kwh_at[vehicle, step] += kwh
        plug_at[vehicle, step] = np.maximum(plug_at[vehicle, step], plug)
    load, overuse = np.zeros((*shared.buy.shape, level.shape[1]), np.float32), 0
    for index, meter in enumerate(shared.meter):
        held = (charger == index) & (plug_at >= 0)
        load[meter] += (kwh_at * held).sum(axis=0) / (shared.efficiency[index] * shared.step_hours)
        overuse += np.maximum(held.sum(axis=0) - shared.plugs[index], 0).sum(axis=0)
    solar = np.minimum(load, np.maximum(-shared.base_kw, 0)[..., None])
    bills = shared.sell[..., None] * solar + shared.buy[..., None] * (load - solar)
    whole = (shared.base_kw[..., None] + load).reshape(-1, load.shape[2])
    peaks = (whole[shared.cells] * shared.weights[..., None]).sum(axis=2).max(axis=1)
    demand = shared.rate @ np.maximum(peaks, shared.floor_kw[:, None])
    cost = course.fixed_cost + bills.sum(axis=(0, 1)) * shared.step_hours + demand
    return cost, short.T, np.asarray(overuse), replugs.sum(axis=0)


def bids(fleet: Any, tables: Any, offers: Any, layout: Layout) -> np.ndarray:
    """[B, N] the cells that each vehicle's best reply charges, for a Fleet, Tables and Offer."""
    price, pull, penalty = offers.price, offers.pull[:, None], offers.penalty[:, None]
    rent = np.where(fleet.charger >= 0, offers.rent, np.float32(BARRED))
    (count, _), cells, width = fleet.step.shape, tables.gain.shape[1], max(layout.reach) + 1
    nodes, vehicle = int(fleet.size.max()), np.arange(count)
    grid = np.arange(cells, dtype=np.float32)

    def lerp(table: np.ndarray, at: np.ndarray) -> np.ndarray:
        below = at.astype(np.int32).clip(0, cells - 2)
        low, high = (np.take_along_axis(table, below + k, axis=1) for k in (0, 1))
        return low + (at - below.astype(np.float32)) * (high - low)

    def row(
        value: np.ndarray, rise: np.ndarray, gained: Any, room: np.ndarray, price: np.ndarray
    ) -> tuple:
        slope = rise + price + pull * gained
        more = np.minimum(np.maximum(slope / -pull, 0), room)
        return value + gained * (price + pull / 2 * gained) + more * (slope + pull / 2 * more), more

    after = np.zeros((nodes + 1, _ON + len(layout.reach), count, cells + width), np.float32)
    for n in reversed(range(nodes)):
        ahead, before, leaving = (
            after[n + 1],
            after[n, ..., :cells],
            np.flatnonzero(fleet.leaves[:, n]),
        )
        need, drop = fleet.need[leaving, n, None], fleet.drop[leaving, n, None]
        left = lerp(ahead[_FREE, leaving], np.maximum(np.maximum(grid, need) - drop, 0))
        ahead[:, leaving, :cells] = left + penalty[leaving] * np.maximum(need - grid, 0)
        before[:] = ahead[..., :cells]
        for option, reach in enumerate(layout.reach):
            gain, on = tables.gain[fleet.gain[:, n, option]], ahead[_ON + option]
            best, rise = on[:, :cells], np.diff(on)
            for k in np.arange(reach):
                room, own = np.minimum(gain - np.float32(k), 1), slice(k, k + cells)
                cost, _ = row(
                    on[:, own], rise[:, own], np.float32(k), room, price[:, n, option, None]
                )
                best = np.where(room > 0, np.minimum(best, cost), best)
            best = best + rent[:, n, option, None]
            np.minimum(before[_FREE], best, out=before[_FREE])
            np.minimum(before[_DONE], best, out=before[_ON + option])

    level, state = fleet.start[:, None].copy(), np.full(count, _FREE)
    charged = np.zeros(fleet.step.shape, np.float32)
    for n in range(nodes):
        first = level.astype(np.int32).clip(0, cells - 1)
        near = after[n + 1][:, vehicle[:, None], first + np.arange(width + 1)]
        offset = np.arange(width, dtype=np.float32) - (level - first.astype(np.float32))
        gained, waits = np.maximum(offset, 0), near[np.minimum(state, _DONE), vehicle]
        best = waits[:, 0] - offset[:, 0] * (waits[:, 1] - waits[:, 0])
        moved = np.minimum(state, _DONE)
        for option in range(len(layout.reach)):
            gain = lerp(tables.gain[fleet.gain[:, n, option]], level)
            gain = np.maximum(np.minimum(gain, fleet.ceiling[:, None] - level), 0)
            room, rise = np.minimum(offset + 1, gain) - gained, np.diff(near[_ON + option])
            value = near[_ON + option, :, :-1] + rise * (gained - offset)
            cost, more = row(value, rise, gained, room, price[:, n, option, None])
            cost = np.where(room >= 0, cost + rent[:, n, option, None], BARRED)
            choice = vehicle, cost.argmin(axis=1)
            wins = ((state == _FREE) | (state == _ON + option)) & (cost[choice] < best)
            best, moved = np.where(wins, cost[choice], best), np.where(wins, _ON + option, moved)
            charged[:, n] = np.where(wins, (gained + more)[choice], charged[:, n])
        level, leaves = level + charged[:, n, None], fleet.leaves[:, n]
        arrives = np.maximum(np.maximum(level, fleet.need[:, n, None]) - fleet.drop[:, n, None], 0)
        level, state = np.where(leaves[:, None], arrives, level), np.where(leaves, _FREE, moved)
    return charged
