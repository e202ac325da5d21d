"""A choice for every node of a network, in float64, and what it uses and costs."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxsched.model.network import Network
from jaxsched.model.site import Usage

IDLE_KWH = 1e-6  # a row with less than this only holds the plug
SHORT_KWH = 5e-4  # half the audit's tolerance
_BISECTIONS = 34


class Schedule(NamedTuple):
    visit: np.ndarray  # [V, N] the node lies on the vehicle's path
    plug: np.ndarray  # [V, N] the option held, or -1
    kwh: np.ndarray  # [V, N] battery-side

    def take(self, vehicles: np.ndarray) -> "Schedule":
        return Schedule(*(array[vehicles] for array in self))

    def put(self, vehicles: np.ndarray, part: "Schedule") -> "Schedule":
        """A copy in which some vehicles follow `part`."""
        whole = Schedule(*(array.copy() for array in self))
        for array, own in zip(whole, part, strict=True):
            array[vehicles] = own
        return whole

    def rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The vehicle, node and option of every held plug, in order."""
        v, n = np.nonzero(self.plug >= 0)
        return v, n, self.plug[v, n]


class Score(NamedTuple):
    """Lower is better. Close to the audit's figures, and much quicker."""

    conflicts: float  # plug-steps and kW too many
    short_kwh: float
    cost: float

    @property
    def feasible(self) -> bool:
        return self.conflicts == 0 and self.short_kwh == 0


def idle(network: Network, departures: list[list[float]] | None = None) -> Schedule:
    """No charging, on the path that leaves nearest to the given times, or to the moves' own."""
    visit = np.arange(network.step.shape[1]) < network.size[:, None]
    for v in np.flatnonzero(network.skippable.any(axis=1)):
        wanted = departures[v] if departures else [move.depart for move in network.moves[v]]
        size = network.size[v]
        off = np.abs(network.until[v] - np.append(wanted, 0.0)[network.stay[v]])
        off = (off * (network.leaves[v] & (network.stay[v] < len(wanted)))).tolist()
        then, skippable = network.then[v].tolist(), network.skippable[v].tolist()
        best, taken = [0.0] * (size + 1), list(range(size + 1))
        for n in reversed(range(size)):
            best[n] = off[n] + best[then[n]]
            if skippable[n] and best[n + 1] < best[n]:
                best[n], taken[n] = best[n + 1], taken[n + 1]
        visit[v], n = False, taken[0]
        while n < size:
            visit[v, n], n = True, taken[then[n]]
    return Schedule(visit, np.full(visit.shape, -1, np.int32), np.zeros(visit.shape))


def levels_kwh(network: Network, kwh: np.ndarray) -> np.ndarray:
    """[V, N] the level before each node."""
    driven = np.take_along_axis(network.driven_kwh, network.stay, axis=1)
    return network.start_kwh[:, None] + np.cumsum(kwh, axis=1) - kwh - driven


def stay_totals(network: Network, amount: np.ndarray) -> np.ndarray:
    """[V, J] an amount per node, summed by stay."""
    shape = network.drop_kwh.shape
    cell = np.arange(shape[0])[:, None] * shape[1] + network.stay
    return np.bincount(cell.ravel(), amount.ravel(), shape[0] * shape[1]).reshape(shape)


def leaving_kwh(network: Network, kwh: np.ndarray) -> np.ndarray:
    """[V, J] the level at the end of each stay."""
    gained = np.cumsum(stay_totals(network, kwh), axis=1)
    return network.start_kwh[:, None] + gained - network.driven_kwh


def short_kwh(network: Network, kwh: np.ndarray) -> np.ndarray:
    """[V] each vehicle's worst shortfall."""
    short = (network.need_kwh - leaving_kwh(network, kwh)).max(axis=1)
    return np.where(short > SHORT_KWH, short, 0.0)


def usage(network: Network, schedule: Schedule) -> Usage:
    site, (v, n, option) = network.site, schedule.rows()
    charger, step = network.charger[v, n, option], network.step[v, n]
    drawn = schedule.kwh[v, n] / site.efficiency[charger]
    load = limited = site.total(charger, step, drawn / site.step_hours)
    if site.power == "constant":
        least = np.where(drawn > IDLE_KWH, site.min_kw[charger], 0.0)
        limited = site.total(charger, step, np.maximum(drawn / network.hours[v, n, option], least))
    return Usage(load, limited, site.holders(v, charger, step))


def shortenable(network: Network, v: np.ndarray, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of a schedule's rows may start late, and which may end early."""
    if not network.site.one_plug:
        return np.ones(len(v), bool), np.ones(len(v), bool)
    session = v * network.drop_kwh.shape[1] + network.stay[v, n]
    return np.diff(session, prepend=-1) != 0, np.diff(session, append=-1) != 0


def row_hours(network: Network, schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
    """The shortest and the longest that each row is worth lasting.

    A row fills its node, unless a shorter one lifts it to `min_kw` or saves plug time.
    """
    site, rows = network.site, schedule.rows()
    v, n, _ = rows
    charger, full, kwh = network.charger[rows], network.hours[rows], schedule.kwh[v, n]
    loose = np.logical_or(*shortenable(network, v, n)) & (kwh > IDLE_KWH)
    least_kw = (site.min_kw * site.efficiency)[charger]
    longest = np.where(loose, np.minimum(full, kwh / least_kw.clip(1e-12)), full)
    paid = np.flatnonzero(loose & (site.cost_per_hour[charger] > 0))
    level, profile = levels_kwh(network, schedule.kwh)[v, n], network.profile[rows]
    shortest = longest.copy()
    for index in np.unique(profile[paid]):
        own, curve = paid[profile[paid] == index], network.curves[index]
        # Rounding must not carry a row over a step of the curve, where it would be much slower.
        margin = np.minimum(kwh[own] / 4, SHORT_KWH / 2)
        needed = curve.hours_to_gain(level[own] + margin, kwh[own] - 2 * margin, site.power)
        shortest[own] = np.minimum(longest[own], needed * kwh[own] / (kwh[own] - 2 * margin))
    return shortest, longest


def limited_hours(network: Network, schedule: Schedule) -> np.ndarray:
    """How long each row lasts. A shorter one has a higher setpoint, so rows share the limit."""
    site, rows, (shortest, longest) = network.site, schedule.rows(), row_hours(network, schedule)
    if site.power != "constant" or (shortest == longest).all():
        return shortest
    charger, step = network.charger[rows], network.step[rows[:2]]
    drawn = schedule.kwh[rows[:2]] / site.efficiency[charger]
    # Plug time is cheapest with setpoints in proportion to the root of cost times energy.
    weight = np.sqrt(drawn / site.cost_per_hour[charger].clip(1e-30))

    def hours(scale: np.ndarray) -> np.ndarray:
        return (weight * np.exp(scale)[site.meter[charger], step]).clip(shortest, longest)

    low, high = np.full(site.buy.shape, -40.0), np.full(site.buy.shape, 40.0)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        over = site.total(charger, step, drawn / hours(middle)) > site.headroom_kw
        low, high = np.where(over, middle, low), np.where(over, high, middle)
    return hours(high)


def paid_per_kwh(network: Network, schedule: Schedule) -> np.ndarray:
    """[V, N, L] what a kWh cost in plug time in that stay on that charger, or 0 where unknown.

    Only rows that can be cut short count: the others pay for their node whatever they charge.
    """
    site, (v, n, _) = network.site, (rows := schedule.rows())
    stays = np.arange(len(network))[:, None] * network.drop_kwh.shape[1] + network.stay
    cell = stays[..., None] * len(site.cost_per_hour) + network.charger.clip(0)
    loose = np.logical_or(*shortenable(network, v, n))
    paid = site.cost_per_hour[network.charger[rows]] * limited_hours(network, schedule)
    cost, kwh = (
        np.bincount(cell[rows], loose * amount, cell.max() + 1)
        for amount in (paid, schedule.kwh[v, n])
    )
    return np.asarray((cost / kwh.clip(SHORT_KWH))[cell])


def own_costs(network: Network, schedule: Schedule) -> np.ndarray:
    """[V] each vehicle's cost apart from the meters: wear, plugs, shifts, driving."""
    cost = network.base_cost + (network.shift_cost * schedule.visit).sum(axis=1)
    for kind, wear in enumerate(network.wear):
        if wear is not None and (own := network.kind == kind).any():
            level = leaving_kwh(network, schedule.kwh)[own]
            worn = (wear(level) - wear(level - network.drop_kwh[own])).sum(axis=1)
            cost[own] += worn + wear(level[:, -1])
    if network.site.cost_per_hour.any():
        rows = schedule.rows()
        hourly = network.site.cost_per_hour[network.charger[rows]]
        cost += np.bincount(rows[0], hourly * row_hours(network, schedule)[0], len(network))
    return cost


def weak_rows(network: Network, schedule: Schedule) -> np.ndarray:
    """[V] rows that lie under `min_kw` and cannot be cut short to reach it."""
    site = network.site
    if not (site.one_plug and site.min_kw.any()):
        return np.zeros(len(network))
    v, n, _ = rows = schedule.rows()
    least = (site.min_kw * site.efficiency)[network.charger[rows]] * network.hours[rows]
    weak = (schedule.kwh[v, n] > IDLE_KWH) & (schedule.kwh[v, n] < least - SHORT_KWH / 2)
    return np.bincount(v, weak & ~np.logical_or(*shortenable(network, v, n)), len(network))


def score(network: Network, schedule: Schedule) -> Score:
    return Standing.of(network, schedule).score


@dataclass(frozen=True, eq=False)
class Standing:
    """A schedule with its sums, so that changing a few vehicles costs only those few."""

    network: Network
    schedule: Schedule
    used: Usage
    own: np.ndarray  # [V, 3] weak rows, kWh short, own cost

    @classmethod
    def of(cls, network: Network, schedule: Schedule) -> "Standing":
        schedule = released(network, schedule)
        own = (
            weak_rows(network, schedule),
            short_kwh(network, schedule.kwh),
            own_costs(network, schedule),
        )
        return cls(network, schedule, usage(network, schedule), np.transpose(own))

    def without(self, vehicles: np.ndarray) -> Usage:
        return self.used.plus(usage(self.network.take(vehicles), self.schedule.take(vehicles)), -1)

    def replaced(self, vehicles: np.ndarray, part: Schedule) -> "Standing":
        new, own = Standing.of(self.network.take(vehicles), part), self.own.copy()
        own[vehicles] = new.own
        schedule = self.schedule.put(vehicles, new.schedule)
        return Standing(self.network, schedule, self.without(vehicles).plus(new.used), own)

    @cached_property
    def score(self) -> Score:
        site, (weak, short, cost) = self.network.site, self.own.sum(axis=0).tolist()
        over_kw = self.used.limited_kw - site.headroom_kw
        conflicts = (self.used.plugs - site.plugs[:, None]).clip(0).sum() + over_kw[
            over_kw > 5e-3
        ].sum()
        if site.power == "constant" and site.cost_per_hour.any() and np.isfinite(over_kw).any():
            network, schedule = self.network, self.schedule
            slower = limited_hours(network, schedule) - row_hours(network, schedule)[0]
            cost += float(site.cost_per_hour[network.charger[schedule.rows()]] @ slower)
        return Score(float(conflicts + weak), round(short, 3), cost + site.cost(self.used.load_kw))


def within_sessions(network: Network, marked: np.ndarray) -> np.ndarray:
    """[V, N] the nodes from each stay's first marked one to its last."""
    stay, beyond = network.stay, network.drop_kwh.shape[1]
    began = np.maximum.accumulate(np.where(marked, stay, -1), axis=1) == stay
    goes_on = np.minimum.accumulate(np.where(marked, stay, beyond)[:, ::-1], axis=1)
    return np.asarray(began & (goes_on[:, ::-1] == stay))


def released(network: Network, schedule: Schedule) -> Schedule:
    """The schedule without the plugs that it holds for nothing."""
    active = (schedule.kwh > IDLE_KWH) & (schedule.plug >= 0)
    held = within_sessions(network, active) if network.site.one_plug else active
    return Schedule(schedule.visit, np.where(held, schedule.plug, -1), schedule.kwh * active)


def within_curves(network: Network, schedule: Schedule) -> Schedule:
    """Cut every row down to what its battery truly takes."""
    v, n, _ = rows = schedule.rows()
    kwh = np.where(schedule.plug >= 0, schedule.kwh.clip(0), 0.0)
    profile, hours = network.profile[rows], network.hours[rows]
    top = network.top_kwh[v, network.stay[v, n]]
    check = np.flatnonzero(kwh[v, n] > 0)
    while len(check):
        at = v[check], n[check]
        level = levels_kwh(network, kwh)[at]
        gain = network.gain_kwh(profile[check], level + SHORT_KWH, hours[check])
        gain = np.maximum(gain, network.gain_kwh(profile[check], level, hours[check]))
        most = np.minimum(gain, (top[check] - level).clip(0))
        over = np.flatnonzero(kwh[at] > most + SHORT_KWH / 2)
        kwh[at[0][over], at[1][over]] = most[over]
        check = check[np.isin(at[0], at[0][over])]
    return Schedule(schedule.visit, schedule.plug, kwh)
