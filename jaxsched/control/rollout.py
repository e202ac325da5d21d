"""One random day, step by step (Whitaker ch. 4, eq. 20–22). Pure functions, for one run."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from scipy.special import ndtri

from jaxsched.control.day import NO_PLUG, Day, Table
from jaxsched.control.interface import Action, Controller, Observation
from jaxsched.control.projection import Sockets, project
from jaxsched.model.clock import TIME_TOLERANCE_MIN

# White noise is looked up, because inverting the normal distribution would take half of a step.
_QUANTILES = ndtri((np.arange(2**13) + 0.5) / 2**13).astype(np.float32)


class Luck(NamedTuple):
    """A day's noise. It depends on the key alone, and no controller sees it."""

    key: PRNGKeyArray
    delay_min: Float[Array, " stays"]
    driving_kw: Float[Array, " V"]
    charging_kw: Float[Array, " L"]


class Start(NamedTuple):
    """What one day hands to the next."""

    level_kwh: Table  # [V]
    peak_kw: Table  # [D]


class State(NamedTuple):
    seen: Observation
    lowest_kwh: Table  # [V] after any driving
    costs: Table  # [3] energy, wear, plugs


class Trace(NamedTuple):
    """One step of a run, or with a leading axis all of them."""

    level_kwh: Table  # [V] before charging
    plug: Table  # [V]
    kwh: Table  # [V] as granted; the battery gets this and the noise
    fleet_kw: Table  # [M]


class Ending(NamedTuple):
    level_kwh: Table  # [V]
    lowest_kwh: Table  # [V]
    peak_kw: Table  # [D]
    costs: Table  # [3]


def draw(day: Day, key: PRNGKeyArray) -> Luck:
    white, *keys = jax.random.split(key, 4)
    spreads = (
        day.timetable.sigma_min,
        jnp.broadcast_to(day.noise.driving_bias_kw, day.fleet.start_kwh.shape),
        day.noise.charging_bias_kw,
    )
    biases = (s * jax.random.normal(k, s.shape) for s, k in zip(spreads, keys, strict=True))
    return Luck(white, *biases)


def begin(day: Day, luck: Luck, start: Start) -> State:
    """The state in which the first step is decided."""
    nothing = jnp.zeros_like(start.level_kwh)
    seen = Observation(
        step=jnp.int32(0),
        level_kwh=start.level_kwh,
        driven_kwh=nothing,
        driven_h=nothing,
        extra_kwh=nothing,
        hours=nothing,
        since_min=nothing,
        plug=jnp.full(nothing.shape, NO_PLUG, jnp.int32),
        unplugged=jnp.zeros(nothing.shape, bool),
        recent_kw=jnp.zeros((day.meters.buy.shape[1], day.meters.weights.shape[-1])),
        peak_kw=start.peak_kw,
    )
    state = State(seen, jnp.maximum(day.fleet.battery_kwh, start.level_kwh), jnp.zeros(3))
    return _drive(day, luck, state, _white(day, luck, jnp.int32(0))[0])


def advance(day: Day, luck: Luck, state: State, action: Action) -> tuple[State, Trace]:
    """Charge through one step, then drive up to the decision of the next."""
    seen, step = state.seen, state.seen.step
    grant = project(day, seen, action)
    sockets = Sockets.of(day, step, grant.plug)
    driving_white, charging_white = _white(day, luck, step + 1)
    error = sockets.read(luck.charging_kw) * grant.hours
    error += sockets.read(day.noise.charging_white) * jnp.sqrt(grant.hours) * charging_white
    # The error is at most the energy itself, or a trickle would harvest the positive ones.
    level = seen.level_kwh + grant.kwh + jnp.clip(error, -grant.kwh, grant.kwh)
    level = jnp.minimum(level, jnp.maximum(day.fleet.top_kwh, seen.level_kwh))

    meters, step_h = day.meters, day.step_min / 60
    fleet_kw = sockets.by_meter(grant.kwh / sockets.read(day.chargers.efficiency, 1)) / step_h
    solar_kw = jnp.minimum(fleet_kw, jnp.maximum(-meters.base_kw[step], 0))
    energy = (meters.sell[step] * solar_kw + meters.buy[step] * (fleet_kw - solar_kw)) * step_h
    knots = day.fleet.wear_kwh[:-1], day.fleet.wear_kwh[1:]
    worn = day.fleet.wear_price * (jnp.clip(level, *knots) - jnp.clip(seen.level_kwh, *knots))
    rent = sockets.read(day.chargers.cost_per_hour) * grant.hours
    recent = jnp.column_stack([seen.recent_kw[:, 1:], fleet_kw + meters.base_kw[step]])
    windows = (meters.weights[step] * recent[meters.demand_meter, None]).sum(axis=-1)

    following = jnp.minimum(step + 1, day.steps - 1)
    stays = day.timetable.stay[following] == day.timetable.stay[step]
    after = seen._replace(
        step=step + 1,
        level_kwh=level,
        plug=jnp.where(stays, grant.plug, NO_PLUG),
        unplugged=stays & (seen.unplugged | ((seen.plug >= 0) & (grant.plug < 0))),
        recent_kw=recent,
        peak_kw=jnp.maximum(seen.peak_kw, windows.max(axis=-1)),
    )
    costs = state.costs + jnp.stack([energy.sum(), worn.sum(), rent.sum()])
    state = _drive(day, luck, State(after, state.lowest_kwh, costs), driving_white)
    return state, Trace(seen.level_kwh, grant.plug, grant.kwh, fleet_kw)


def ending(state: State) -> Ending:
    return Ending(state.seen.level_kwh, state.lowest_kwh, state.seen.peak_kw, state.costs)


def roll(day: Day, controller: Controller, key: PRNGKeyArray, start: Start) -> tuple[Ending, Trace]:
    """A whole day under a compiled controller."""
    luck = draw(day, key)

    def one_step(carry: tuple[State, Any], step: Array) -> tuple[tuple[State, Any], Trace]:
        state, memory = carry
        state = state._replace(seen=state.seen._replace(step=step))
        action, memory = controller.decide(day, state.seen, memory)
        state, trace = advance(day, luck, state, action)
        return (state, memory), trace

    carry = begin(day, luck, start), controller.start(day)
    (state, _), trace = jax.lax.scan(one_step, carry, jnp.arange(day.steps, dtype=jnp.int32))
    return ending(state), trace


def _white(day: Day, luck: Luck, step: Array) -> tuple[Array, Array]:
    """Two normal draws for each vehicle, from the halves of one random word."""
    word = jax.random.bits(jax.random.fold_in(luck.key, step), day.fleet.start_kwh.shape, "uint32")
    quantiles, last = jnp.asarray(_QUANTILES), len(_QUANTILES) - 1
    return quantiles.at[(word >> 16) & last].get(mode="clip"), quantiles.at[word & last].get(
        mode="clip"
    )


def _drive(day: Day, luck: Luck, state: State, white: Array) -> State:
    """Drive to the start of the step, or to the charger if that is reached within the step."""
    seen, table = state.seen, day.timetable
    step, over = jnp.minimum(seen.step, day.steps - 1), seen.step >= day.steps
    since = jnp.maximum(table.arrive[step] + luck.delay_min[table.stay[step]], step * day.step_min)
    minutes = jnp.minimum(table.depart[step], (step + 1) * day.step_min) - since
    here = minutes > TIME_TOLERANCE_MIN
    kwh = jnp.where(here | over, table.stay_kwh[seen.step], table.driven_kwh[step])
    hours = jnp.where(here | over, table.stay_h[seen.step], table.driven_h[step])
    kwh, hours = jnp.maximum(kwh, seen.driven_kwh), jnp.maximum(hours, seen.driven_h)
    new_kwh, new_h = kwh - seen.driven_kwh, hours - seen.driven_h
    extra = luck.driving_kw * new_h + day.noise.driving_white * jnp.sqrt(new_h) * white
    level = seen.level_kwh - new_kwh - extra
    drove = (new_kwh > 0) | (new_h > 0)
    seen = seen._replace(
        level_kwh=level,
        driven_kwh=kwh,
        driven_h=hours,
        extra_kwh=seen.extra_kwh + extra,
        hours=jnp.where(here, minutes / 60, 0.0),
        since_min=jnp.where(here, since, (step + 1) * day.step_min),
    )
    lowest = jnp.where(drove, jnp.minimum(state.lowest_kwh, level), state.lowest_kwh)
    return State(seen, lowest, state.costs)
