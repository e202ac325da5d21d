"""From any wish to an action that keeps plugs, curves and grid limits."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxsched.control.day import NO_PLUG, Day
from jaxsched.control.interface import Action, Observation
from jaxsched.model.clock import TIME_TOLERANCE_MIN

_PRIORITY_LEVELS = 16


class Grant(NamedTuple):
    plug: Int[Array, " V"]
    kwh: Float[Array, " V"]
    hours: Float[Array, " V"]  # on the plug


class Sockets(NamedTuple):
    """The plug that each vehicle has chosen in one step, for sums and look-ups by charger."""

    day: Day
    charger: Int[Array, "K V"]
    plug: Int[Array, " V"]

    @classmethod
    def of(cls, day: Day, step: Array, plug: Array) -> "Sockets":
        return cls(day, day.timetable.charger[step], plug)

    def choose(self, by_kind: Array, default: float = 0) -> Float[Array, " V"]:
        """Each vehicle's entry of a [K, V] table. Selects are far cheaper than gathers."""
        chosen = jnp.full(self.plug.shape, default, by_kind.dtype)
        for kind in range(len(self.charger)):
            chosen = jnp.where(self.plug == kind, by_kind[kind], chosen)
        return chosen

    def read(self, by_charger: Array, default: float = 0) -> Float[Array, " V"]:
        return self.choose(by_charger[self.charger], default)

    def by_meter(self, values: Array) -> Float[Array, " M"]:
        meters = self.day.meters.buy.shape[1]
        if meters == 1:
            return jnp.where(self.plug >= 0, values, 0).sum(keepdims=True)
        members = jax.nn.one_hot(self.day.chargers.meter[self.charger], meters)
        chosen = jnp.where(self.plug == jnp.arange(len(self.charger))[:, None], values, 0)
        return jnp.einsum("kv,kvm->m", chosen, members, precision="highest")

    def of_meter(self, by_meter: Array) -> Float[Array, " V"]:
        if len(by_meter) == 1:
            return by_meter
        return self.read(by_meter[self.day.chargers.meter])


def project(day: Day, seen: Observation, action: Action) -> Grant:
    """Grant what is safe of an action. It is differentiable in the energies."""
    hours = plug_hours(day, seen)
    plug = _grant_plugs(day, seen, action, hours > 0)
    sockets = Sockets.of(day, seen.step, plug)
    held_h = sockets.choose(hours)
    wish = jnp.where(action.kwh > 0, action.kwh, 0.0)  # also turns NaN into nothing
    kwh = jnp.minimum(wish, most_kwh(sockets, seen.level_kwh, held_h))
    return Grant(plug, kwh * _within_limits(sockets, seen.step, kwh, held_h), held_h)


def plug_hours(day: Day, seen: Observation) -> Float[Array, "K V"]:
    """For how long in this step each vehicle could use each kind of plug."""
    charger = day.timetable.charger[seen.step]
    start = jnp.maximum(seen.since_min, day.chargers.opens[seen.step][charger])
    end = jnp.minimum(day.timetable.depart[seen.step], day.chargers.closes[seen.step][charger])
    usable = (charger >= 0) & (seen.hours > 0) & (end - start > TIME_TOLERANCE_MIN)
    return jnp.where(usable, (end - start) / 60, 0.0)


def most_kwh(sockets: Sockets, level_kwh: Array, hours: Array) -> Float[Array, " V"]:
    """What the curve and soc_max allow."""
    day = sockets.day
    table = day.chargers.power_kw
    cells = table.shape[1] - 1
    row = sockets.choose(day.chargers.curve[day.fleet.kind, sockets.charger])
    position = jnp.clip(level_kwh / day.fleet.battery_kwh, 0, 1) * cells
    cell = jnp.minimum(position.astype(jnp.int32), cells - 1)
    share, index = position - cell, 2 * (row * (cells + 1) + cell)
    low_now, low_step, high_now, high_step = (
        table.ravel().at[index + offset].get(mode="clip") for offset in range(4)
    )
    now, whole = low_now + share * (high_now - low_now), low_step + share * (high_step - low_step)
    power = now + (whole - now) * hours * 60 / day.step_min
    return jnp.minimum(power * hours, jnp.maximum(day.fleet.top_kwh - level_kwh, 0))


def _grant_plugs(day: Day, seen: Observation, action: Action, usable: Array) -> Int[Array, " V"]:
    """Holders keep their plugs. Who finds a charger full is offered the next slower one."""
    kinds, vehicles = usable.shape
    asked = jnp.minimum(jnp.asarray(action.plug, jnp.int32), kinds - 1)
    asked = jnp.where(day.one_plug_in & seen.unplugged, NO_PLUG, asked)
    asked = jnp.where(day.one_plug_in & (seen.plug >= 0) & (asked >= 0), seen.plug, asked)
    urgency = jnp.clip(jnp.nan_to_num(jax.lax.stop_gradient(action.priority)), 0, 1)
    level = (urgency * (_PRIORITY_LEVELS - 1)).astype(jnp.int32)
    granted = jnp.full(vehicles, NO_PLUG, jnp.int32)
    for kind in reversed(range(kinds)):
        holds = seen.plug == kind
        keen = (asked >= kind) & (granted < 0) & usable[kind]
        keen &= holds | ~(day.one_plug_in & (seen.plug >= 0))
        rank = jnp.where(holds, _PRIORITY_LEVELS, level) * vehicles + jnp.arange(vehicles)[::-1]
        charger = day.timetable.charger[seen.step, kind]
        granted = jnp.where(_admit(keen, rank, charger, day.chargers.count), kind, granted)
    return granted


def _admit(keen: Array, rank: Array, charger: Array, count: Array) -> Bool[Array, " V"]:
    """The highest ranks at each charger, as many as it has plugs.

    Bisects on the rank, because sorting is slow on a CPU, and only where a charger is full.
    """
    members = jax.nn.one_hot(charger, len(count))

    def over(cut: Array) -> Array:
        return (keen & (rank >= cut[charger])).astype(jnp.float32) @ members > count

    def halve(bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds  # too many from `low` up, and few enough from `high` up
        middle = (low + high + 1) // 2
        full = over(middle)
        return jnp.where(full, middle, low), jnp.where(full, high, middle)

    zero = jnp.zeros(len(count), jnp.int32)
    bounds = zero - 1, jnp.where(over(zero), (_PRIORITY_LEVELS + 1) * len(keen), zero)
    _, cut = jax.lax.while_loop(lambda bounds: (bounds[1] > bounds[0] + 1).any(), halve, bounds)
    return keen & (rank >= cut[charger])


def _within_limits(sockets: Sockets, step: Array, kwh: Array, hours: Array) -> Float[Array, " V"]:
    """The share of each energy that the meters' limits leave.

    Less than `min_kw` gives is drawn at `min_kw` for a part of the step. Under constant power
    that setpoint counts in full, and a vehicle for which it does not fit gets nothing.
    """
    day = sockets.day
    headroom = day.meters.headroom_kw[step]
    counted_h = jnp.where(day.constant_power, jnp.maximum(hours, 1e-6), day.step_min / 60)
    drawn = kwh / sockets.read(day.chargers.efficiency, 1) / counted_h

    def evenly() -> Array:
        share = fitting_share(headroom, sockets.by_meter(drawn))
        return jnp.broadcast_to(sockets.of_meter(share), kwh.shape)

    def above_minimum() -> Array:
        least = jnp.where(kwh > 0, sockets.read(day.chargers.min_kw), 0.0)
        members = jax.nn.one_hot(sockets.read(day.chargers.meter), len(headroom))
        queue = ((members * least[:, None]).cumsum(axis=0) * members).sum(axis=1)
        fits = (least == 0) | (queue <= sockets.of_meter(headroom) + 1e-3)
        least, extra = least * fits, jnp.maximum(drawn - least, 0) * fits
        share = fitting_share(headroom - sockets.by_meter(least), sockets.by_meter(extra))
        return (least + extra * sockets.of_meter(share)) / jnp.maximum(least + extra, 1e-6)

    fixed_rate = day.constant_power & (day.chargers.min_kw > 0).any()
    return jax.lax.cond(fixed_rate, above_minimum, evenly)


def fitting_share(room: Array, wanted: Array) -> Array:
    """The part of `wanted` that fits in `room`, with a finite gradient everywhere."""
    wanted = jnp.maximum(wanted, 1e-4)
    return jnp.clip(room, 0, wanted) / wanted
