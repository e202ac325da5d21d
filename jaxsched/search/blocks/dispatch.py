"""Quick charging for given moves that keeps every rule, whatever it costs.

Step by step, plugs and power go first to the vehicles with the least time to spare. A vehicle that
ends up short trusts the stays that let it down less in the next pass, and so asks earlier.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxsched.kernels.block_links import offered_min, uncharged
from jaxsched.model.curves import PowerCurve
from jaxsched.model.parts import Charger
from jaxsched.model.plan import Charge, Move, Plan
from jaxsched.model.scenario import Scenario
from jaxsched.search.blocks.problem import Problem
from jaxsched.search.blocks.stays import SHORTEST_ROW_MIN, Stays
from jaxsched.search.budget import Budget

_ENOUGH_KWH = 9e-4
_LONG_MIN = 1e6


class Dispatch(NamedTuple):
    plan: Plan
    short_kwh: np.ndarray  # [vehicles]
    # [stations, steps]: the share of their most that the vehicles which ran short got there.
    served: np.ndarray


@dataclass(frozen=True, eq=False)
class Usage:
    """What earlier charging leaves, per step."""

    scenario: Scenario
    plugs: dict[str, np.ndarray]  # by charger
    room_kw: dict[str, np.ndarray]  # by meter

    @classmethod
    def of(cls, problem: Problem) -> "Usage":
        scenario = problem.scenario
        counts = {c.name: np.inf if c.count is None else float(c.count) for c in scenario.chargers}
        plugs = {name: np.full(scenario.clock.steps, count) for name, count in counts.items()}
        return cls(scenario, plugs, {m: t.headroom_kw.copy() for m, t in scenario.tariffs.items()})

    def add(self, rows: Sequence[Charge]) -> None:
        clock, constant = self.scenario.clock, self.scenario.rules.power == "constant"
        for _, name, step in {(row.vehicle, row.charger, clock.step_of(row.start)) for row in rows}:
            self.plugs[name][step] -= 1
        for row in rows:
            charger = self.scenario.charger_named[row.charger]
            hours = (row.end - row.start) / 60 if constant else clock.step_hours
            drawn_kw = row.battery_kwh / charger.efficiency / hours
            self.room_kw[charger.meter][clock.step_of(row.start)] -= drawn_kw


def dispatch(
    problem: Problem,
    moves: Sequence[Move],
    budget: Budget,
    passes: int = 8,
    vehicles: np.ndarray | None = None,
    usage: Usage | None = None,
) -> Dispatch:
    """Charge `vehicles`, or else all, from what `usage` leaves."""
    stays, usage = Stays.of(problem, moves, vehicles), usage or Usage.of(problem)
    trust = np.ones(len(stays.start))
    best = latest = _Pass(problem, stays, trust, usage)
    for _ in range(passes - 1):
        blamed = latest.blamed()
        if budget.spent or not (blamed & latest.denied).any():
            break
        trust = trust * np.where(blamed, np.where(latest.denied, 0.4, 0.8), 1.0)
        trust *= np.where(latest.denied, 0.85, 1.0)
        latest = _Pass(problem, stays, trust, usage)
        best = min(best, latest, key=lambda run: run.short_kwh.sum())
    short_kwh = stays.stranded_kwh * (stays.stranded_kwh > _ENOUGH_KWH)
    np.maximum.at(short_kwh, stays.vehicle, best.short_kwh)
    return Dispatch(Plan(tuple(moves), tuple(best.charges)), short_kwh, best.served())


@dataclass
class _Row:
    stay: int
    charger: Charger
    start: float
    end: float
    most_kwh: float = 0.0


class _Pass:
    def __init__(self, problem: Problem, stays: Stays, trust: np.ndarray, usage: Usage) -> None:
        self.usage = usage
        self.problem, self.stays, self.trust = problem, stays, trust
        self.scenario, self.stations = problem.scenario, problem.net.stations
        self.once = self.scenario.rules.one_plug_in_per_stay
        self.kinds = [self.scenario.vehicle_types[row] for row in problem.kind[stays.vehicle]]
        ceiling = np.array([kind.soc_max * kind.battery_kwh for kind in self.kinds])
        self.must = np.minimum(stays.needs(self.stations, trust), ceiling)
        self.want = np.minimum(stays.needs(self.stations, trust * 0), ceiling)
        self.level = stays.first_kwh[stays.vehicle]
        self.short_kwh = np.zeros(len(trust))
        self.denied = np.zeros(len(trust), bool)
        self.refusals: list[tuple[int, int, float]] = []  # stay, step, the share that it got
        self.charges: list[Charge] = []
        self.session: dict[int, _Row | None] = {}  # a stay's last row; None once it has unplugged
        self._curves: dict[tuple[str, str], PowerCurve] = {}
        self._shapes: dict[tuple[object, ...], PowerCurve] = {}
        self._run()

    def blamed(self) -> np.ndarray:
        """The stays up to each one that a vehicle leaves short."""
        last = np.full(len(self.problem.kind), -1)
        failed = np.flatnonzero(self.short_kwh)
        last[self.stays.vehicle[failed]] = failed
        return np.arange(len(self.trust)) <= last[self.stays.vehicle]

    def served(self) -> np.ndarray:
        clock, stays, blamed = self.scenario.clock, self.stays, self.blamed()
        served = np.ones((len(self.stations.top_kwh), clock.steps))
        explained = np.isin(stays.vehicle, stays.vehicle[blamed & self.denied])
        for stay in np.flatnonzero(blamed & ~explained):  # the curve gave less than its table
            steps = slice(clock.step_of(stays.start[stay]), clock.step_of(stays.end[stay]) + 1)
            served[stays.station[stay], steps] = 0.8
        for refused, step, share in self.refusals:
            if blamed[refused]:
                at = stays.station[refused], step
                served[at] = min(served[at], share)
        return served

    def _run(self) -> None:
        stays, clock = self.stays, self.scenario.clock
        current = np.flatnonzero(np.diff(stays.vehicle, prepend=-1))
        for step in range(clock.steps):
            closes = (step + 1) * clock.step_min
            self.holders: dict[str, set[int]] = {}
            self.room_kw = {name: kw[step] for name, kw in self.usage.room_kw.items()}
            here = current[stays.start[current] < closes]
            current = current[stays.start[current] >= closes]
            while len(here):
                self._serve(here[self.level[here] < self.want[here] - 1e-6], step)
                over = stays.end[here] <= closes + 1e-9
                left, current = here[over], np.append(current, here[~over])
                short = stays.least_kwh[left] - self.level[left]
                self.short_kwh[left] = short * (short > _ENOUGH_KWH)
                left = left[stays.later[left] > 0]
                self.level[left + 1] = self.level[left] - stays.used_kwh[left]
                due = stays.start[left + 1] < closes
                here, current = left[due] + 1, np.append(current, left[~due] + 1)

    def _serve(self, asking: np.ndarray, step: int) -> None:
        if not len(asking):
            return
        stays, step_min = self.stays, self.scenario.clock.step_min
        station, must = stays.station[asking], self.must[asking]
        now, level = np.maximum(stays.start[asking], step * step_min), self.level[asking]
        goal = np.minimum(must, self.stations.top_kwh[station])
        _, unused = uncharged(self.stations, station, goal, _LONG_MIN, np.minimum(level, goal))
        ahead = offered_min(self.stations, station, now, stays.end[asking])
        needy = level < must - 1e-6
        spare_min = ahead * self.trust[asking] - (_LONG_MIN - unused)
        urgency = np.where(needy, spare_min, _LONG_MIN + level - must)
        # A vehicle that may not plug in twice keeps its plug unless another can't wait.
        held = np.array([self.once and bool(self.session.get(stay)) for stay in asking.tolist()])
        rank = np.where(held, np.where(needy, 0, 2), np.where(urgency < 2 * step_min, 1, 3))
        rows = []
        for at in np.lexsort((urgency, rank)).tolist():
            if row := self._plug(int(asking[at]), step, urgency[at] >= 2 * step_min):
                rows.append((urgency[at], at, row))
        self._measure([row for *_, row in rows])
        for *_, row in sorted(rows):
            self._charge(row, step)

    def _plug(self, stay: int, step: int, can_wait: bool) -> _Row | None:
        """The best charger that is free and open, or the one that the vehicle is tied to."""
        stays, step_min = self.stays, self.scenario.clock.step_min
        start = max(float(stays.start[stay]), step * step_min)
        end = min(float(stays.end[stay]), (step + 1) * step_min)
        chargers = self.problem.sites.chargers[stays.station[stay]]
        if len(chargers) > 1:
            chargers = sorted(chargers, key=lambda x: -self._outlook_kwh(stay, x, start, end))
        tied = self.once and stay in self.session
        before = self.session[stay] if tied else None
        if tied:
            self.session[stay] = None
        for charger in ([before.charger] if before else []) if tied else chargers:
            spans = [(max(start, a), min(end, b)) for a, b in charger.open or [(start, end)]]
            first, last = max(spans, key=lambda span: span[1] - span[0])
            if last - first < SHORTEST_ROW_MIN or (before and first > before.end + 1e-6):
                continue
            holders, vehicle = self.holders.setdefault(charger.name, set()), stays.vehicle[stay]
            if len(holders) - (vehicle in holders) >= self.usage.plugs[charger.name][step]:
                continue
            if self.once and not tied and charger is not chargers[0] and can_wait:
                hours = (stays.end[stay] - first) / 60
                if charger.max_kw * charger.efficiency * hours < self.must[stay] - self.level[stay]:
                    continue
            holders.add(vehicle)
            if charger is not chargers[0]:
                self._refuse(stay, step, min(1.0, charger.max_kw / chargers[0].max_kw))
            return _Row(stay, charger, first, last)
        if end - start >= SHORTEST_ROW_MIN:
            self._refuse(stay, step, 0.0)
        return None

    def _outlook_kwh(self, stay: int, charger: Charger, start: float, end: float) -> float:
        """Roughly what a charger gives in this step, or in the stay if it allows one plug-in."""
        end = float(self.stays.end[stay]) if self.once else end
        spans = charger.open or [(start, end)]
        hours = max(min(end, last) - max(start, first) for first, last in spans) / 60
        curve, room_kw = self._curve(stay, charger), self.room_kw[charger.meter]
        power_kw = np.interp(self.level[stay], curve.edges_kwh[:-1], curve.start_kw)
        return float(min(power_kw, room_kw * charger.efficiency) * hours)

    def _curve(self, stay: int, charger: Charger) -> PowerCurve:
        key = self.kinds[stay].name, charger.name
        if key not in self._curves:  # chargers of one make share a curve, and so one batch
            shape = key[0], charger.max_kw * charger.efficiency, charger.curve
            self._curves[key] = self._shapes.setdefault(shape, self.scenario.power_curve(*key))
        return self._curves[key]

    def _measure(self, rows: list[_Row]) -> None:
        batches: dict[PowerCurve, list[_Row]] = {}
        for row in rows:
            batches.setdefault(self._curve(row.stay, row.charger), []).append(row)
        for curve, batch in batches.items():
            at, hours = [row.stay for row in batch], [(row.end - row.start) / 60 for row in batch]
            gain = curve.gain_kwh(self.level[at], hours, self.scenario.rules.power)
            for row, kwh in zip(
                batch, np.minimum(gain, self.want[at] - self.level[at]), strict=True
            ):
                row.most_kwh = float(kwh)

    def _charge(self, row: _Row, step: int) -> None:
        charger, stay, clock = row.charger, row.stay, self.scenario.clock
        mode, room_kw = self.scenario.rules.power, max(self.room_kw[charger.meter], 0.0)
        hours = (row.end - row.start) / 60
        drawn = row.most_kwh / charger.efficiency
        drawn = min(drawn, room_kw * (hours if mode == "constant" else clock.step_hours))
        last = self.level[stay] + drawn * charger.efficiency >= self.want[stay] - 1e-6
        if drawn > 0 and (drawn < charger.min_kw * hours or (last and charger.cost_per_hour)):
            # A shorter row: to reach the charger's least power, or to stop paying for the plug.
            kwh, level = drawn * charger.efficiency, self.level[stay]
            least = max(
                float(self._curve(row.stay, row.charger).hours_to_gain(level, kwh, mode)),
                SHORTEST_ROW_MIN / 60,
            )
            least = min(max(least, drawn / room_kw if mode == "constant" else 0.0), hours)
            ends_session = self.once and level + kwh < self.must[stay] - 1e-6
            if drawn < charger.min_kw * least - 1e-6 or ends_session:
                drawn = 0.0
            else:
                hours, row.end = least, row.start + 60 * least
        kwh = drawn * charger.efficiency
        if kwh < row.most_kwh - 1e-6:
            self._refuse(stay, step, kwh / row.most_kwh)
        if kwh < 1e-9 and not (self.once and stay in self.session):
            return
        self.room_kw[charger.meter] -= drawn / (hours if mode == "constant" else clock.step_hours)
        self.level[stay] += kwh
        self.session[stay] = row
        name = self.scenario.vehicles[self.stays.vehicle[stay]].name
        self.charges.append(Charge(name, charger.name, row.start, row.end, float(kwh)))

    def _refuse(self, stay: int, step: int, share: float) -> None:
        self.denied[stay] = True
        self.refusals.append((stay, step, share))
