"""The fleet rollout: wished power in, levels, load, cost and broken limits out, for many plans.

A vehicle's day is a scan over its rows, so the steps in which it drives cost nothing. Candidates
lie along the last axis, a chunk of them at a time.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxsched.kernels.charging import Curves, lines_at, most_kwh, on_option
from jaxsched.kernels.runtime import fused, kernel, once, serial, shared_out, sweep, take
from jaxsched.kernels.shared import Shared, site_cost

_SLACK_KWH = 5e-4


class Rows(NamedTuple):
    """The N rows on each vehicle's path, with L charger options. A row lies within one step."""

    step: Int[Array, "V N"]
    fresh: Bool[Array, "V N"]  # the first row of a stay
    fastest: Int[Array, "V N"]  # the charger to take when none is wished
    drop_kwh: Float[Array, "V N"]  # driven off with after the row
    need_kwh: Float[Array, "V N"]  # the least level for that
    charger: Int[Array, "V N L"]  # or −2, which nobody wishes
    gain: Int[Array, "V N L"]  # row of `Curves.gain`
    joins: Bool[Array, "V N L"]  # a session can carry on from the row before
    kwh_per_kw: Float[Array, "V N L"]  # into the battery, for a grid-side setpoint
    least_kwh: Float[Array, "V N L"]  # at `min_kw`
    plug_cost: Float[Array, "V N L"]
    counts: Float[Array, "V N L"]  # 0 if the vehicle had a row on this charger in this step, or 1


class Drivers(NamedTuple):
    rows: Rows
    size: Int[Array, " V"]  # rows
    start_kwh: Float[Array, " V"]
    ceiling_kwh: Float[Array, " V"]
    kind: Int[Array, " V"]
    latest: Int[Array, "V T"]  # the last row up to each step, or N
    since_kwh: Float[Array, "V T"]  # from the level after that row's charging to the step's end


class Course(NamedTuple):
    """All that a rollout holds fixed."""

    drivers: Drivers
    fixed_cost: Float[Array, ""]
    curves: Curves
    shared: Shared


class Features(NamedTuple):
    """What a rollout is compiled for, beside the shapes. A feature that is off costs nothing."""

    one_plug: bool
    setpoints: bool  # there are limits, and they hold on setpoints
    min_kw: bool
    paid_plugs: bool
    narrow: bool  # every charger's number fits a byte
    traces: bool
    chunk: int  # candidates at a time


class Outcome(NamedTuple):
    """What each candidate comes to. The leading axes are those of the wishes."""

    cost: Float[Array, "*P"]
    shortfall_kwh: Float[Array, "*P V"]  # the most that each vehicle ever lacks
    plug_overuse: Float[Array, "*P"]  # vehicles too many, summed over chargers and steps
    limit_overuse_kw: Float[Array, "*P"]  # summed over meters and steps
    replugs: Float[Array, "*P"]  # plug-ins beyond the one that a stay may allow
    load_kw: Float[Array, "*P M T"]  # the fleet's step averages
    level_kwh: Float[Array, "*P V T"] | None  # at each step's end
    delivered_kwh: Float[Array, "*P V T"] | None  # battery-side


class _Day(NamedTuple):
    """What one vehicle comes to, per candidate."""

    cost: Float[Array, " P"]
    short_kwh: Float[Array, " P"]
    replugs: Float[Array, " P"]
    level_kwh: Float[Array, "P T"] | None
    delivered_kwh: Float[Array, "P T"] | None


def _by_step(charger: Int[Array, "P T"], narrow: bool) -> Callable[[Array], Int[Array, " P"]]:
    """The chargers of one step. A CPU transposes word by word, so four steps share a word."""
    if not (narrow and serial()):
        return partial(take, charger.astype(jnp.int32).T)
    padded = jnp.pad(
        charger.astype(jnp.int32).clip(-1, 127).astype(jnp.int8),
        ((0, 0), (0, -charger.shape[1] % 4)),
    )
    words = lax.bitcast_convert_type(padded.reshape(len(charger), -1, 4), jnp.int32).T
    return lambda step: (take(words, step >> 2) << (24 - 8 * (step & 3))) >> 24


def _drive(
    used: tuple[Array, ...] | None,
    own: Drivers,
    power_kw: Float[Array, "P T"],
    charger: Int[Array, "P T"] | None,
    curves: Curves,
    features: Features,
) -> tuple[Any, _Day]:
    """One vehicle's day, with its rows added to `used`, or else their energies and options."""
    wish_kw, asked = power_kw.T, None if charger is None else _by_step(charger, features.narrow)

    def held(row: Rows) -> Array:
        wish, plug = take(wish_kw, row.step), nothing - 1
        charger = jnp.where(wish > 0, row.fastest, -1) if asked is None else asked(row.step)
        for option in range(len(row.charger)):
            plug = jnp.where(charger == row.charger[option], option, plug)
        return plug

    def charged(row: Rows, level: Array, plug: Array) -> Array:
        wish = take(wish_kw, row.step)
        wanted = jnp.where(wish >= 0, wish, 0.0) * on_option(row.kwh_per_kw, plug)
        most = most_kwh(curves, row.gain, own.ceiling_kwh, level, plug)
        kwh = jnp.where(wanted <= most, wanted, most)
        if features.min_kw:
            kwh = jnp.where(kwh >= on_option(row.least_kwh, plug) - _SLACK_KWH, kwh, 0.0)
        return kwh

    def visit(state: tuple, row: Rows) -> tuple[tuple, tuple]:
        used, level, short, cost, session, replugs = state
        plug = once(partial(held, row), own.size > 0)
        kwh = once(partial(charged, row, level, plug), own.size > 0)
        if features.paid_plugs:
            cost += on_option(row.plug_cost, plug)
        if curves.wear is not None:
            cost += lines_at(curves.wear, own.kind, level + kwh)
            cost -= lines_at(curves.wear, own.kind, level)
        if features.one_plug:
            # The session is 0 before the stay's plug-in, 1 + its option while it lasts, then −1.
            session = jnp.where(row.fresh, 0, session)
            goes_on = (session == plug + 1) & on_option(row.joins, plug)
            replugs += (plug >= 0) & (session != 0) & ~goes_on
            session = jnp.where(plug >= 0, plug + 1, jnp.where(session == 0, 0, -1))
        level += kwh
        short = jnp.maximum(short, row.need_kwh - level)
        used = used and _add_use(used, row, kwh, plug, features)
        found = kwh, plug, level
        return (used, level - row.drop_kwh, short, cost, session, replugs), found

    zero = jnp.zeros(features.chunk, jnp.float32)
    nothing = zero.astype(jnp.int32)
    blank = zero, nothing - 1, zero
    first = used, zero + own.start_kwh, zero, zero, nothing, zero
    (used, _, short, cost, _, replugs), (kwh, plug, level) = sweep(
        visit, first, own.rows, own.size, blank
    )
    if not features.traces:
        return used or (kwh, plug), _Day(cost, short, replugs, None, None)
    level = (
        jnp.where(own.latest[:, None] < len(kwh), level[own.latest], 0.0) + own.since_kwh[:, None]
    )
    delivered = jnp.zeros_like(level).at[own.rows.step].add(kwh)
    return used or (kwh, plug), _Day(cost, short, replugs, level.T, delivered.T)


def _add_use(
    used: tuple[Array, ...], rows: Rows, kwh: Array, plug: Array, features: Features
) -> tuple[Array, ...]:
    """Add rows to the [C, T, P] battery kWh, plugs held and, where they matter, setpoints."""
    for option in range(rows.charger.shape[-1]):
        charger, held = rows.charger[..., option], plug == option
        amounts = [kwh, rows.counts[..., option, None]]
        if features.setpoints:
            amounts.append(kwh / jnp.maximum(rows.kwh_per_kw[..., option, None], 1e-9))
        cell = jnp.maximum(charger, 0), rows.step
        used = tuple(
            total.at[cell].add(jnp.where(held, amount, 0.0), mode="promise_in_bounds")
            for total, amount in zip(used, amounts, strict=True)
        )
    return used


def _chunk(course: Course, wishes: Any, first: Array, features: Features) -> Outcome:
    """The candidates from `first` on. `wishes` are the power and, if given, the charger."""
    shared, drivers, chunk = course.shared, course.drivers, features.chunk
    drive = partial(_drive, curves=course.curves, features=features)
    shape = len(shared.meter), shared.buy.shape[1], chunk
    used: tuple[Array, ...] = (jnp.zeros(shape, jnp.float32),) * (2 + features.setpoints)

    def vehicle(used: tuple[Array, ...], numbered: tuple[Array, Drivers]) -> tuple[tuple, _Day]:
        corner, own = (first, numbered[0], jnp.int32(0)), numbered[1]
        block = jax.tree.map(lambda x: lax.dynamic_slice(x, corner, (chunk, 1, shape[1])), wishes)
        return drive(used, own, *jax.tree.map(lambda x: x[:, 0], block))

    if serial():
        numbers = jnp.arange(len(drivers.size), dtype=jnp.int32)
        used, days = lax.scan(vehicle, used, (numbers, drivers))
    else:
        block = jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, first, chunk), wishes)
        (kwh, plug), days = jax.vmap(drive)(
            None, drivers, *jax.tree.map(lambda x: x.swapaxes(0, 1), block)
        )
        used = _add_use(used, drivers.rows, kwh, plug, features)

    def by_meter(kw: Array) -> Array:
        return jnp.zeros((*shared.buy.shape, chunk), jnp.float32).at[shared.meter].add(kw)

    load = by_meter(used[0] / (shared.efficiency * shared.step_hours)[:, None, None])
    limited = by_meter(used[2]) if features.setpoints else load
    traces = days.level_kwh, days.delivered_kwh
    return Outcome(
        course.fixed_cost + days.cost.sum(axis=0) + jax.vmap(site_cost, (None, 2))(shared, load),
        days.short_kwh.T,
        jnp.maximum(used[1] - shared.plugs[:, None, None], 0.0).sum(axis=(0, 1)),
        jnp.maximum(limited - shared.headroom_kw[..., None], 0.0).sum(axis=(0, 1)),
        days.replugs.sum(axis=0),
        load.transpose(2, 0, 1),
        *jax.tree.map(lambda x: x.swapaxes(0, 1), traces),
    )


@partial(kernel, static=["features", "devices"], wide=True)
def rollout(
    course: Course,
    power_kw: Float[Array, "P V T"],
    charger: Int[Array, "P V T"] | None,
    features: Features,
    devices: tuple[jax.Device, ...] = (),
) -> Outcome:
    """P must be a whole number of chunks for each device."""

    def chunks(course: Course, *wishes: Array | None) -> Outcome:
        firsts = jnp.arange(0, len(power_kw) // max(len(devices), 1), features.chunk, jnp.int32)
        found = fused(lambda: lax.map(partial(_chunk, course, wishes, features=features), firsts))
        return jax.tree.map(lambda x: lax.collapse(x, 0, 2), found)

    return shared_out(chunks, power_kw, charger, common=(course,), devices=devices)
