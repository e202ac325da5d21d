"""Good plans found without the solver's model: every timetable in turn, and a plain MILP for each.

The audit accepts each witness, so its cost is one that no bound may pass and an optimum must meet.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise, permutations, product
from typing import NamedTuple

import numpy as np

from jaxsched.exact.highs import Program
from jaxsched.model import linearise
from jaxsched.model.audit import audit
from jaxsched.model.parts import Charger, Trip, Vehicle
from jaxsched.model.plan import Charge, Move, Plan
from jaxsched.model.scenario import Scenario

_SHARES = 1.0, 0.5  # of its slot that a row may last, where a shorter one can pay
_CURVE_ERROR = 0.01  # of a row's largest gain
_NODES = 30


class _Row(NamedTuple):
    vehicle: str
    charger: Charger
    step: int
    start: float
    end: float
    held: int  # variables
    kwh: int


def witness(scenario: Scenario, tries: int = 6) -> Plan | None:
    """The cheapest feasible plan among that many timetables, drawn evenly from all there are."""
    rng = np.random.default_rng(0)
    free = [trip for trip in scenario.trips if trip.vehicle is None]
    options: list[list[Move]] = []
    for names in product([vehicle.name for vehicle in scenario.vehicles], repeat=len(free[:5])):
        # Beyond five free trips, the rest stay with the vehicle that their name begins with.
        owner = {trip.name: name for trip, name in zip(free, names, strict=False)}
        days = []
        for vehicle in scenario.vehicles:
            own = [
                trip
                for trip in scenario.trips
                if (trip.vehicle or owner.get(trip.name, trip.name[:-2])) == vehicle.name
            ]
            days.append(list(_days(scenario, vehicle, own)) if len(own) < 5 else [])
        count = math.prod(map(len, days))
        for index in rng.choice(count, min(count, tries), replace=False) if count else ():
            at = np.unravel_index(index, [len(own) for own in days])
            options.append([move for own, k in zip(days, at, strict=True) for move in own[k]])
    plans = (_Charging(scenario, options[k]).plan() for k in rng.permutation(len(options))[:tries])
    audited = [(audit(scenario, plan), plan) for plan in plans if plan is not None]
    feasible = [(found.total, plan) for found, plan in audited if found.feasible]
    return min(feasible, key=lambda pair: pair[0])[1] if feasible else None


def _days(scenario: Scenario, vehicle: Vehicle, trips: Sequence[Trip]) -> Iterator[list[Move]]:
    """Every order and time of the trips. A deadhead is direct, and leaves at once."""
    since, until = vehicle.window(scenario.clock)

    def driven(order: Sequence[Trip], place: str, free: float) -> Iterator[list[Move]]:
        target = order[0].origin if order else vehicle.home
        if place != target:
            if leg := scenario.deadhead_between.get((place, target)):
                move = Move(vehicle.name, None, place, target, free, free + leg.minutes)
                yield from ([move, *rest] for rest in driven(order, target, move.arrive))
        elif not order:
            yield from [[]] * (free <= until + 1e-6)
        else:
            trip = order[0]
            for time in trip.departures(scenario.clock.step_min):
                if time >= free - 1e-6:
                    end = trip.destination
                    move = Move(vehicle.name, trip.name, place, end, time, time + trip.minutes)
                    yield from ([move, *rest] for rest in driven(order[1:], end, move.arrive))

    for order in permutations(trips):
        names = [None, *(trip.name for trip in order)]
        if all(
            trip.follows in (None, before) and trip.fits(vehicle.type)
            for trip, before in zip(order, names, strict=False)
        ):
            yield from driven(order, vehicle.location, since)


class _Charging:
    def __init__(self, scenario: Scenario, moves: list[Move]) -> None:
        self.scenario, self.moves, self.program = scenario, moves, Program()
        self.rows: list[_Row] = []
        for vehicle in scenario.vehicles:
            self._day(vehicle, [move for move in moves if move.vehicle == vehicle.name])
        self._plugs()
        for name in scenario.tariffs:
            self._meter(name)

    def plan(self) -> Plan | None:
        values = self.program.solve(2.0, mip_rel_gap=1e-5, mip_max_nodes=_NODES).values
        if values is None:
            return None
        charges = [
            Charge(row.vehicle, row.charger.name, row.start, row.end, max(0.0, values[row.kwh]))
            for row in self.rows
            if values[row.held] > 0.5
        ]
        return Plan(tuple(self.moves), tuple(charges))

    def _variable(self, low: float = 0.0, high: float = math.inf, cost: float = 0.0) -> int:
        return int(self.program.variables(1, low, high, cost)[0])

    def _binary(self, cost: float = 0.0) -> int:
        return int(self.program.variables(1, 0, 1, cost, integer=True)[0])

    def _sum(self, terms: Sequence[tuple[int, float]], low: float, high: float) -> None:
        row = self.program.constraints(1, low, high)
        self.program.add(row, np.array([x for x, _ in terms], int), [c for _, c in terms])

    def _on_line(self, variable: int, x: np.ndarray, cost: np.ndarray | float = 0.0) -> np.ndarray:
        """Weights of two neighbours in `x` that make up the variable."""
        weights = self.program.variables(len(x), 0, 1, cost)
        pieces = self.program.variables(len(x) - 1, 0, 1, integer=True)
        sides = (np.append(pieces, -1), -1), (np.append(-1, pieces), -1)
        self.program.require((weights, 1), *sides, upper=0)
        self._sum([(piece, 1) for piece in pieces], 1, 1)
        self._sum([(weight, 1) for weight in weights], 1, 1)
        self._sum([*zip(weights, x, strict=True), (variable, -1)], 0, 0)
        return weights

    def _day(self, vehicle: Vehicle, moves: list[Move]) -> None:
        scenario, kind = self.scenario, self.scenario.type_named[vehicle.type]
        size, (free, until) = kind.battery_kwh, vehicle.window(scenario.clock)
        uncharged, place = vehicle.soc_start * size, vehicle.location
        level = self._variable(uncharged, uncharged)
        for move in [*moves, None]:
            top = max(kind.soc_max * size, uncharged)
            left = self._stay(vehicle, place, free, move.depart if move else until, level, top)
            if kind.wear and left != level:
                socs, costs = np.transpose(kind.wear)
                x = np.union1d(socs, [0, 1])
                for variable, sign in ((left, 1), (level, -1)):
                    self._on_line(variable, x * size, sign * np.interp(x, socs, costs))
            if move is None:
                self._sum([(left, 1)], vehicle.soc_end * size, math.inf)
                return
            if move.trip:
                kwh = kind.trip_kwh(scenario.trip_named[move.trip])
            else:
                kwh = kind.deadhead_kwh(scenario.deadhead_between[place, move.destination].km)
            level, uncharged = self._variable(kind.soc_min * size), uncharged - kwh
            self._sum([(left, 1), (level, -1)], kwh, kwh)
            place, free = move.destination, move.arrive

    def _spans(self, charger: Charger, start: float, end: float) -> set[tuple[float, float]]:
        spans = set()
        for opens, closes in [(start, end)] if charger.open is None else charger.open:
            a, b = max(start, opens), min(end, closes)
            shares = _SHARES if charger.min_kw or charger.cost_per_hour else _SHARES[:1]
            for share in shares if b - a > 0.01 else ():
                spans.add((a, a + (b - a) * share))
                if self.scenario.rules.one_plug_in_per_stay and share < 1:
                    spans.add((b - (b - a) * share, b))
        return spans

    def _stay(
        self, vehicle: Vehicle, place: str, since: float, until: float, level: int, top: float
    ) -> int:
        scenario, clock, slots = self.scenario, self.scenario.clock, []
        chargers = [c for c in scenario.chargers if c.location == place and c.fits(vehicle.type)]
        for step in range(clock.steps):
            start, end = max(since, step * clock.step_min), min(until, (step + 1) * clock.step_min)
            slot = [
                _Row(vehicle.name, charger, step, a, b, held, self._variable())
                for charger in chargers
                for a, b in sorted(self._spans(charger, start, end))
                for held in [self._binary(charger.cost_per_hour * (b - a) / 60)]
            ]
            if slot:
                self._gains(vehicle, slot, level)
                self._sum([(row.held, 1) for row in slot], 0, 1)
                before, level = level, self._variable(0, top)
                self._sum([(before, 1), (level, -1), *((row.kwh, 1) for row in slot)], 0, 0)
                slots.append(slot)
                self.rows += slot
        if scenario.rules.one_plug_in_per_stay:
            plug_ins = []
            for earlier, slot in pairwise([[], *slots]):
                for row in slot:
                    plug_ins.append((self._variable(), 1.0))
                    joined = [
                        (other.held, 1.0)
                        for other in earlier
                        if other.charger is row.charger and abs(other.end - row.start) < 1e-6
                    ]
                    self._sum([plug_ins[-1], (row.held, -1), *joined], 0, math.inf)
            self._sum(plug_ins, 0, 1)
        return level

    def _gains(self, vehicle: Vehicle, slot: list[_Row], level: int) -> None:
        lines = []
        for row in slot:
            curve = self.scenario.power_curve(vehicle.type, row.charger.name)
            hours = (row.end - row.start) / 60
            most, on = curve.top_kw * hours, self._binary() if row.charger.min_kw else row.held
            least = row.charger.min_kw * row.charger.efficiency * hours
            self._sum([(row.held, 1), (on, -1)], 0, 1)
            self._sum([(row.kwh, 1), (on, -most)], -math.inf, 0)
            self._sum([(row.kwh, 1), (on, -least)], 0, math.inf)
            if min(curve.start_kw.min(), curve.end_kw.min()) < curve.top_kw:
                mode = self.scenario.rules.power
                lines.append((row, linearise.below(curve, hours, mode, _CURVE_ERROR * most)))
        if lines:
            x = np.unique(np.concatenate([line.x for _, line in lines]))
            weights = self._on_line(level, x)
            for row, line in lines:
                self._sum([*zip(weights, line(x), strict=True), (row.kwh, -1)], 0, math.inf)

    def _plugs(self) -> None:
        users: dict[tuple[str, int], dict[str, int]] = defaultdict(dict)
        for row in self.rows:
            own = users[row.charger.name, row.step]
            if row.vehicle not in own:
                own[row.vehicle] = self._variable()
            self._sum([(own[row.vehicle], 1), (row.held, -1)], 0, math.inf)
        for (name, _), own in users.items():
            if (count := self.scenario.charger_named[name].count) is not None:
                self._sum([(user, 1) for user in own.values()], 0, count)

    def _meter(self, name: str) -> None:
        tariff, hours = self.scenario.tariffs[name], self.scenario.clock.step_hours
        loads = self.program.variables(len(tariff.buy))
        for step, load in enumerate(loads):
            rows = [row for row in self.rows if row.step == step and row.charger.meter == name]
            drawn = [(row.kwh, 1 / row.charger.efficiency / hours) for row in rows]
            self._sum([*drawn, (load, -1)], 0, 0)
            if self.scenario.rules.power == "constant":
                drawn = [(r.kwh, 60 / r.charger.efficiency / (r.end - r.start)) for r in rows]
            self._sum(drawn, 0, tariff.headroom_kw[step])
            solar, most = max(0.0, -tariff.base_kw[step]), sum(row.charger.max_kw for row in rows)
            if solar:
                bills = np.cumsum([0, solar * tariff.sell[step], (most + 1) * tariff.buy[step]])
                self._on_line(load, np.cumsum([0, solar, most + 1]), bills * hours)
            else:
                self.program.add_cost(load, tariff.buy[step] * hours)
        for demand in tariff.demands:
            peak = self._variable(demand.floor_kw, cost=demand.rate)
            base_kw = demand.averages_kw(tariff.base_kw)
            for steps, weights, kw in zip(demand.steps, demand.weights, base_kw, strict=True):
                self._sum([(peak, 1), *zip(loads[steps], -weights, strict=True)], kw, math.inf)
