"""Threshold charging after Qin et al., as Whitaker's chapters 3 and 4 adapt it."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from baselines.features import refuse
from baselines.indexed.timeline import Schedule, Timeline
from baselines.outcome import Outcome
from jaxsched.model.errors import InputError
from jaxsched.model.itinerary import given_moves
from jaxsched.model.scenario import Scenario
from jaxsched.search.budget import Budget
from jaxsched.search.incumbent import Incumbent

Soc = Annotated[float, Field(ge=0, le=1)]
NIGHT_HOURS = (22, 5)
_FULL_KWH = 1e-6


@dataclass(frozen=True)
class Rule:
    """On arrival, a vehicle below `fast` takes the fastest free plug, one below `slow` a slow one.

    It stays on until it has `stop` or leaves. The pairs are for the day and for the night.
    """

    fast: tuple[float, float]
    slow: tuple[float, float]
    stop: float

    @classmethod
    def single(cls, threshold: float) -> "Rule":
        """Chapter 4."""
        return cls((threshold, threshold), (threshold, threshold), 1.0)

    @classmethod
    def tiered(cls, low: float = 0.4, medium: float = 0.7, high: float = 0.9) -> "Rule":
        """Chapter 3."""
        return cls((low, medium), (medium, high), high)


def solve(
    scenario: Scenario,
    budget: Budget,
    *,
    rule: Literal["search", "single", "tiered"] = "search",
    threshold: Soc = 0.7,
    low: Soc = 0.4,
    medium: Soc = 0.7,
    high: Soc = 0.9,
) -> Outcome:
    """`search` keeps the best of both rules and of every single threshold in steps of 5%."""
    if not low <= medium <= high:
        raise InputError(f"qin needs low ≤ medium ≤ high, not {low:g}, {medium:g} and {high:g}")
    refuse(scenario, "unassigned trips", "movable trips", "minimum charging power")
    incumbent = Incumbent(scenario)
    timeline = Timeline(scenario, given_moves(scenario))
    single, tiered = Rule.single(threshold), Rule.tiered(low, medium, high)
    rules = {"single": [single], "tiered": [tiered], "search": [single, tiered, *_singles()]}[rule]
    best = rules[0]
    for candidate in _in_time(rules, budget):
        plan = simulate(timeline, candidate).plan()
        # The first plan stands even where not charging at all would do: no rule says so.
        incumbent.offer(plan, "rule", slack=0.0 if incumbent.history else np.inf)
        best = candidate if incumbent.plan is plan else best
    figures = {"fast_below_soc": best.fast[0], "slow_below_soc": best.slow[0]}
    return Outcome.of(incumbent, budget, 0, **figures, stop_soc=best.stop)


def starts(timeline: Timeline, budget: Budget) -> Iterator[Schedule]:
    """Schedules of a few rules, whose plugs can start a MILP. Low stops suit scarce plugs."""
    eager = [
        Rule((fast, fast), (1, 1), stop) for stop in (0.8, 0.9, 1.0) for fast in (0.7, 0.5, 1.0)
    ]
    for rule in _in_time([Rule.single(0.7), Rule.tiered(), *eager], budget):
        yield simulate(timeline, rule)


def _in_time(rules: list[Rule], budget: Budget) -> Iterator[Rule]:
    """The first rule, and then each one that the time taken by the last leaves room for."""
    for rule in dict.fromkeys(rules):
        began = time.monotonic()
        yield rule
        if budget.seconds_left <= time.monotonic() - began:
            return


def _singles() -> list[Rule]:
    return [Rule.single(percent / 100) for percent in range(100, 0, -5)]


def simulate(timeline: Timeline, rule: Rule) -> Schedule:
    """Follow a rule on the true curves. Who finds no free plug waits for one."""
    return _Yard(timeline, rule).run()


class _Yard:
    def __init__(self, timeline: Timeline, rule: Rule) -> None:
        self.line, self.rule, scenario = timeline, rule, timeline.scenario
        kinds = [scenario.type_named[vehicle.type] for vehicle in scenario.vehicles]
        self.battery_kwh = np.array([kind.battery_kwh for kind in kinds])
        self.final_soc = np.array([vehicle.soc_end for vehicle in scenario.vehicles])
        highest = np.array([kind.soc_max for kind in kinds])
        self.stop_kwh = np.minimum(self.final_soc.clip(rule.stop), highest) * self.battery_kwh
        self.last_stay = np.full(len(kinds), -1)
        np.maximum.at(self.last_stay, timeline.vehicle, timeline.stay)
        self.first_offer = np.searchsorted(timeline.slot, np.arange(len(timeline.slots) + 1))
        self.gained_kwh = np.zeros(len(kinds))
        self.since: dict[int, int] = {}  # by stay, the step in which it plugged in
        self.plugged, self.gain_kwh = np.zeros(len(timeline), bool), np.zeros(len(timeline))

    def run(self) -> Schedule:
        slots, scenario = self.line.slots, self.line.scenario
        order = np.argsort(slots["step"], kind="stable")
        edges = np.searchsorted(slots["step"][order], np.arange(1, scenario.clock.steps))
        for step, waiting in enumerate(np.split(order, edges)):
            taken: Counter[int] = Counter()
            spare_kw = {name: t.headroom_kw[step] for name, t in scenario.tariffs.items()}
            hour = scenario.clock.moment(step * scenario.clock.step_min).hour
            night = hour >= NIGHT_HOURS[0] or hour < NIGHT_HOURS[1]
            while len(waiting):  # more than once only if a vehicle stays twice in this step
                _, first = np.unique(slots["vehicle"][waiting], return_index=True)
                self._charge(self._plug_in(waiting[first], taken, night), spare_kw)
                waiting = np.delete(waiting, first)
        return Schedule(self.line, self.plugged, self.gain_kwh)

    def _levels_kwh(self, vehicle: np.ndarray, node: np.ndarray) -> np.ndarray:
        return self.line.nodes["idle_kwh"][node] + self.gained_kwh[vehicle]

    def _plug_in(self, slots: np.ndarray, taken: Counter[int], night: bool) -> np.ndarray:
        """The offers taken: first by those already plugged in, then by the emptiest."""
        line, rows = self.line, self.line.slots[slots]
        level = self._levels_kwh(rows["vehicle"], rows["node"])
        soc = level / self.battery_kwh[rows["vehicle"]]
        queue = sorted(
            (self.since.get(rows["stay"][at], np.inf), soc[at], slots[at])
            for at in np.flatnonzero(level < self.stop_kwh[rows["vehicle"]] - _FULL_KWH)
        )
        chosen = []
        for _, own_soc, slot in queue:
            for offer in self._wishes(slot, own_soc, night):
                count = line.scenario.chargers[line.charger[offer]].count
                if count is None or taken[line.charger[offer]] < count:
                    taken[line.charger[offer]] += 1
                    self.since.setdefault(line.stay[offer], line.step[offer])
                    chosen.append(offer)
                    break
        return np.array(chosen, int)

    def _wishes(self, slot: int, soc: float, night: bool) -> list[int]:
        line, (vehicle, stay, _, _) = self.line, self.line.slots[slot].tolist()
        offers = list(range(self.first_offer[slot], self.first_offer[slot + 1]))
        if stay in self.since:
            same = [o for o in offers if line.previous[o] >= 0 and self.plugged[line.previous[o]]]
            if same or line.scenario.rules.one_plug_in_per_stay:
                return same
        power_kw = {o: line.scenario.chargers[line.charger[o]].max_kw for o in offers}
        offers.sort(key=lambda offer: -power_kw[offer])
        if soc < self.rule.fast[night]:
            return offers
        due = stay == self.last_stay[vehicle] and soc < self.final_soc[vehicle]
        if soc < self.rule.slow[night] or due or stay in self.since:
            return [offer for offer in offers if power_kw[offer] == power_kw[offers[-1]]]
        return []

    def _charge(self, offers: np.ndarray, spare_kw: dict[str, float]) -> None:
        """Full power, in the order of plugging in, while the meter has room."""
        line, scenario, vehicle = self.line, self.line.scenario, self.line.vehicle[offers]
        level = self._levels_kwh(vehicle, line.node[offers])
        wanted = np.minimum(line.true_gain_kwh(offers, level), self.stop_kwh[vehicle] - level)
        for offer, kwh in zip(offers.tolist(), wanted.tolist(), strict=True):
            charger = scenario.chargers[line.charger[offer]]
            constant = scenario.rules.power == "constant"
            hours = line.hours[offer] if constant else scenario.clock.step_hours
            kwh_per_kw = hours * charger.efficiency
            self.gain_kwh[offer] = min(kwh, max(spare_kw[charger.meter], 0.0) * kwh_per_kw)
            spare_kw[charger.meter] -= self.gain_kwh[offer] / kwh_per_kw
        self.plugged[offers] = True
        self.gained_kwh[vehicle] += self.gain_kwh[offers]
