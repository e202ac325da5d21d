"""A learned dispatch policy: one small network, applied to every vehicle alike.

The network says how much of the planned energy, of the gap to the planned level and of spare
room to take, and how much of that may raise a peak. Inputs and outputs are free of units and of
the fleet's size. The guard and the simulator's projection have the last word.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxsched.control.day import Day
from jaxsched.control.interface import Action, Observation
from jaxsched.control.rules import guarded, room_kw

Weights = Mapping[str, Any]
KNOWN, SEEN, OUTPUTS = 14, 6, 4  # inputs known before the day, inputs seen during it
_UNIT_SOC = 0.03  # energies are measured in this share of the battery


def weight_shapes(width: int) -> dict[str, tuple[int, ...]]:
    return {
        "known": (KNOWN, width),
        "seen": (SEEN, width),
        "first_bias": (width,),
        "hidden": (width, width),
        "hidden_bias": (width,),
        "output": (width, OUTPUTS),
        "output_bias": (OUTPUTS,),
    }


def random_weights(key: PRNGKeyArray, width: int = 16) -> dict[str, Array]:
    """An untrained network."""
    return random_arrays(key, weight_shapes(width))


def random_arrays(key: PRNGKeyArray, shapes: dict[str, tuple[int, ...]]) -> dict[str, Array]:
    """Normal matrices scaled by their inputs, and biases of zero."""
    return {
        name: jax.random.normal(part, shape) * (len(shape) == 2) / (2 * shape[0]) ** 0.5
        for (name, shape), part in zip(
            shapes.items(), jax.random.split(key, len(shapes)), strict=True
        )
    }


class Outlook(NamedTuple):
    """Sums over the rest of the day, each [T, V] and from the next step on."""

    booked_kwh: Array
    planned_kwh: Array
    stay_spare_kwh: Array  # booked beyond the plan in the present stay
    price: Array  # the mean that the plan pays for this vehicle
    peak_price: Array  # [T] per kWh of a higher peak that is used for as long as it is billed


@dataclass(frozen=True, eq=False)
class Policy:
    weights: Weights
    compiled = True

    def start(self, day: Day) -> Outlook:
        plan, meters = day.plan, day.meters

        def later(values: Array) -> Array:
            return jax.lax.cumsum(values, reverse=True) - values

        def within_stay(spare: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            return (spare + row[0]) * row[1], spare

        stay = day.timetable.stay
        rows = plan.booked_kwh - plan.kwh, stay == jnp.roll(stay, 1, axis=0)
        spare = jax.lax.scan(within_stay, jnp.zeros(stay.shape[1]), rows, reverse=True)[1]
        planned = later(plan.kwh)
        paid = later(plan.kwh * _prices(day, jnp.arange(day.steps)[:, None], plan.plug))
        covered = meters.covered.astype(jnp.float32)
        hours_left = jnp.maximum(later(covered) + covered, 1) * day.step_min / 60
        return Outlook(
            later(plan.booked_kwh),
            planned,
            spare,
            (paid + 1e-3 * day.shortfall_price) / (planned + 1e-3),
            (covered * meters.rate / hours_left).sum(axis=1),
        )

    def decide(self, day: Day, seen: Observation, memory: Outlook) -> tuple[Action, Outlook]:
        plan, step, weights = day.plan, seen.step, self.weights
        unit = _UNIT_SOC * day.fleet.battery_kwh
        behind = plan.stock_kwh[step] - seen.stock_kwh
        hidden = _known(day, step, memory, unit) @ weights["known"] + weights["first_bias"]
        hidden = jax.nn.relu(hidden + _seen(day, seen, behind, unit) @ weights["seen"])
        hidden = jax.nn.relu(hidden @ weights["hidden"] + weights["hidden_bias"])
        follow, correct, lead, firm = (hidden @ weights["output"] + weights["output_bias"]).T
        gap = behind + unit * lead
        wish = plan.kwh[step] * (1 + _squash(follow)) + gap * (1 + _squash(correct)) / 2
        return guarded(day, seen, wish, jnp.clip(0.5 + 0.6 * _squash(firm), 0, 1)), memory


def _squash(value: Array) -> Array:
    return value / (1 + jnp.abs(value))


def _prices(day: Day, step: Array, plug: Array) -> Array:
    charger = day.timetable.charger[step, plug, jnp.arange(plug.shape[-1])]
    return day.meters.buy[step, day.chargers.meter[charger]]


def _known(day: Day, step: Array, outlook: Outlook, unit: Array) -> Float[Array, "V KNOWN"]:
    """The inputs that no noise touches, which a batch of runs therefore computes once."""
    plan, table = day.plan, day.timetable
    target, money = plan.stock_kwh[step + 1], jnp.maximum(day.shortfall_price, 1e-9)
    price = _prices(day, step, plan.booked[step])
    to_drive_h = table.stay_h[-1] - table.stay_h[step]
    inputs = (
        plan.kwh[step] / unit,
        plan.booked_kwh[step] / unit,
        outlook.stay_spare_kwh[step] / unit / 2,
        (outlook.booked_kwh[step] - outlook.planned_kwh[step]) / unit / 8,
        outlook.planned_kwh[step] / unit / 4,
        (target - plan.need_kwh[step + 1]) / unit / 2,
        (target - plan.finish_kwh[step + 1]) / unit / 2,
        (day.fleet.top_kwh + table.stay_kwh[step] - target) / unit / 2,
        4 * (price - outlook.price[step]) / money,
        2 * price / money,
        2 * outlook.peak_price[step] / money,
        day.noise.driving_white * jnp.sqrt(to_drive_h) / unit,
        (to_drive_h == 0) * 1.0,
        (day.steps - step) * day.step_min / 240,
    )
    return 2 * _squash(jnp.stack(jnp.broadcast_arrays(*inputs), axis=-1))


def _seen(day: Day, seen: Observation, behind: Array, unit: Array) -> Float[Array, "V SEEN"]:
    plan, noise, step = day.plan, day.noise, seen.step
    # The mean of the driving bias given the error so far, as both are normal.
    bias, white = noise.driving_bias_kw**2, noise.driving_white**2
    bias_kw = seen.extra_kwh * bias / (bias * seen.driven_h + white + 1e-9)
    coming = bias_kw * (day.timetable.stay_h[-1] - seen.driven_h)
    booked = (plan.booked[step] >= 0) & (seen.hours > 0)
    spare_kw = jnp.minimum(room_kw(day, seen) - plan.load_kw[step], unit.sum()).mean()
    inputs = (
        behind / unit,
        coming / unit,
        (seen.stock_kwh - plan.need_kwh[step + 1]) / unit / 2,
        2 * (behind / unit).mean(),
        (behind / unit * booked).sum() / (booked.sum() + 1),
        8 * spare_kw / unit.sum(),
    )
    return 2 * _squash(jnp.stack(jnp.broadcast_arrays(*inputs), axis=-1))
