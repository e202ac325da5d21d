"""Controllers that are plain rules, and the guard that feedback on a day plan goes through."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxsched.control.day import NEVER, NO_PLUG, Day
from jaxsched.control.interface import Action, Observation
from jaxsched.control.projection import Sockets, fitting_share, most_kwh, plug_hours

_FULL_KWH = 0.01


class Memoryless:
    """A compiled controller that needs only the present."""

    compiled = True

    def act(self, day: Day, seen: Observation) -> Action:
        raise NotImplementedError

    def start(self, day: Day) -> None:
        return None

    def decide(self, day: Day, seen: Observation, memory: None) -> tuple[Action, None]:
        return self.act(day, seen), None


@dataclass(frozen=True)
class OpenLoop(Memoryless):
    """The plan's setpoints at the plan's times. What a late vehicle misses is lost."""

    def act(self, day: Day, seen: Observation) -> Action:
        plan, step = day.plan, seen.step
        minutes = plan.end[step] - jnp.maximum(plan.start[step], seen.since_min)
        share = minutes / jnp.maximum(plan.end[step] - plan.start[step], 1e-6)
        return Action(plan.plug[step], plan.kwh[step] * jnp.clip(share, 0, 1))


@dataclass(frozen=True)
class Threshold(Memoryless):
    """Qin's rule: below `soc`, take the fastest free plug until full or due to leave.

    So that it serves any fleet, a vehicle also charges if it could not safely reach its next
    charger, or end at soc_end from its last. The emptiest go first.
    """

    soc: float = 0.7

    def act(self, day: Day, seen: Observation) -> Action:
        fleet, table = day.fleet, day.timetable
        leaves = jnp.ceil(table.depart[seen.step] / day.step_min - 1e-4).clip(0, day.steps)
        then = leaves.astype(jnp.int32), jnp.arange(len(leaves))
        last = (then[0] == day.steps) | (table.arrive.at[then].get(mode="clip") >= NEVER)
        drive_h = table.stay_h[then] - table.stay_h[seen.step]
        margin = 3 * (day.noise.driving_bias_kw * drive_h + day.noise.driving_white * drive_h**0.5)
        need = jnp.maximum(fleet.floor_kwh * (drive_h > 0) + margin, fleet.end_kwh * last)
        need += table.stay_kwh[then] - table.stay_kwh[seen.step]
        low = seen.level_kwh < jnp.maximum(self.soc * fleet.battery_kwh, need) - _FULL_KWH
        keen = (low | (seen.plug >= 0)) & (seen.level_kwh < fleet.top_kwh - _FULL_KWH)
        fastest = jnp.where(seen.plug >= 0, seen.plug, table.charger.shape[1] - 1)
        emptiness = 1 - seen.level_kwh / fleet.battery_kwh
        return Action(jnp.where(keen, fastest, NO_PLUG), fleet.battery_kwh, emptiness)


@dataclass(frozen=True)
class Tracking(Memoryless):
    """Return to the planned level as fast as the booked plug and the planned peak allow."""

    def act(self, day: Day, seen: Observation) -> Action:
        behind = day.plan.stock_kwh[seen.step + 1] - seen.stock_kwh
        return guarded(day, seen, behind, jnp.zeros_like(behind))


def guarded(day: Day, seen: Observation, wish_kwh: Array, firm: Array) -> Action:
    """Charge on the booked plugs: at least what keeps a vehicle safe, and no new peak.

    Only what is needed for safety and the share `firm` of each wish may raise a billed peak.
    """
    sockets = Sockets.of(day, seen.step, day.plan.booked[seen.step])
    most = most_kwh(sockets, seen.level_kwh, sockets.choose(plug_hours(day, seen)))
    need = jnp.clip(day.plan.need_kwh[seen.step + 1] - seen.stock_kwh, 0, most)
    wish = jnp.clip(wish_kwh, need, most)
    sure = jnp.maximum(need, firm * wish)
    to_kw = 60 / day.step_min / sockets.read(day.chargers.efficiency, 1)
    room = room_kw(day, seen) - sockets.by_meter(sure * to_kw)
    share = fitting_share(room, sockets.by_meter((wish - sure) * to_kw))
    return Action(sockets.plug, sure + (wish - sure) * sockets.of_meter(share))


def room_kw(day: Day, seen: Observation) -> Float[Array, " M"]:
    """The fleet's load that leaves every window at the peak that is planned or already billed."""
    meters, plan, step = day.meters, day.plan, seen.step
    slack = jnp.maximum(seen.peak_kw, plan.peak_kw) - plan.window_kw[step]
    binds = meters.demand_meter == jnp.arange(meters.buy.shape[1])[:, None]
    binds &= meters.covered[step] & (meters.rate > 0)
    return plan.load_kw[step] + jnp.where(binds, slack, NEVER).min(axis=1, initial=NEVER)
