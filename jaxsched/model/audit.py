"""The float64 audit: replay a plan in continuous time, list its faults and price it."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxsched.model.clock import TIME_TOLERANCE_MIN as SLACK_MIN
from jaxsched.model.parts import Charger, Vehicle
from jaxsched.model.plan import Charge, Move, Plan
from jaxsched.model.scenario import Scenario

SLACK_KWH = 1e-3
SLACK_KW = 1e-2
COST_PARTS = ("energy", "demand", "wear", "plugs", "shifts", "driving", "vehicles")


class Fault(NamedTuple):
    """One broken rule. `kind` is `energy`, `trip`, `plugs`, `limit`, `curve` or `rule`."""

    kind: str
    subject: str  # the vehicle, trip, charger or meter
    minute: float
    amount: float  # kWh, kW or plugs beyond the rule; 1 where there is no measure
    message: str


@dataclass(eq=False)
class Audit:
    """What a plan costs and breaks. Arrays follow the order of the plan's rows."""

    cost: dict[str, float]  # by part
    faults: list[Fault] = field(default_factory=list)
    vehicles_used: int = 0
    fleet_kw: dict[str, np.ndarray] = field(default_factory=dict)  # step averages, by meter
    level_before_kwh: np.ndarray = field(default_factory=lambda: np.zeros(0))  # per charge
    level_after_kwh: np.ndarray = field(default_factory=lambda: np.zeros(0))  # per move

    @property
    def feasible(self) -> bool:
        return not self.faults

    @property
    def total(self) -> float:
        return math.fsum(self.cost.values())

    @property
    def rank(self) -> tuple[float, ...]:
        """Sorts plans from best to worst: by broken rules, then missing energy, then cost."""
        rules = sum(fault.kind != "energy" for fault in self.faults)
        worst: dict[str, float] = defaultdict(float)
        for fault in self.faults:
            if fault.kind == "energy":
                worst[fault.subject] = max(worst[fault.subject], fault.amount)
        return rules, round(sum(worst.values()), 3), self.total


def audit(scenario: Scenario, plan: Plan) -> Audit:
    """Check every rule of the scenario against a plan, whoever made it."""
    return _Auditor(scenario, plan).run()


class _Auditor:
    def __init__(self, scenario: Scenario, plan: Plan) -> None:
        self.scenario, self.plan, self.clock = scenario, plan, scenario.clock
        self.found = Audit(dict.fromkeys(COST_PARTS, 0.0))
        self.found.level_before_kwh = np.zeros(len(plan.charges))
        self.found.level_after_kwh = np.zeros(len(plan.moves))
        self.rows_of: dict[tuple[str, str], list[int]] = defaultdict(list)  # by type and charger

    def run(self) -> Audit:
        timelines: dict[str, list[tuple[float, float, int, Move | Charge]]] = defaultdict(list)
        for index, row in enumerate(self.plan.charges):
            if self._readable(row, row[2:], row.charger in self.scenario.charger_named):
                timelines[row.vehicle].append((row.start, row.end, index, row))
        for index, move in enumerate(self.plan.moves):
            if self._readable(
                move, move[4:], not move.trip or move.trip in self.scenario.trip_named
            ):
                timelines[move.vehicle].append((move.depart, move.arrive, index, move))
        for vehicle in self.scenario.vehicles:
            self._replay(vehicle, sorted(timelines[vehicle.name], key=lambda event: event[:2]))
        self._coverage()
        self._shared()
        return self.found

    def _fault(self, kind: str, subject: str, minute: float, text: str, amount: float = 1) -> None:
        message = f"{subject} at {self.clock.label(minute)}: {text}"
        self.found.faults.append(Fault(kind, subject, minute, amount, message))

    def _readable(self, row: Move | Charge, numbers: tuple[float, ...], known: bool) -> bool:
        if row.vehicle not in self.scenario.vehicle_named:
            cause = "the scenario has no such vehicle"
        elif not known:
            cause = f"the scenario has no '{row[1]}'"
        elif not math.isfinite(sum(numbers)):
            cause = "a row holds something that is not a number"
        else:
            return True
        self.found.faults.append(Fault("rule", row.vehicle, 0.0, 1, f"{row.vehicle}: {cause}"))
        return False

    def _replay(
        self, vehicle: Vehicle, timeline: list[tuple[float, float, int, Move | Charge]]
    ) -> None:
        name, kind = vehicle.name, self.scenario.type_named[vehicle.type]
        free, ready = vehicle.window(self.clock)
        level, place = vehicle.soc_start * kind.battery_kwh, vehicle.location
        floor = kind.soc_min * kind.battery_kwh
        moves: list[Move] = []
        plugged: Charge | None = None
        for start, end, index, row in timeline:
            if start < free - SLACK_MIN or end < start:
                self._fault("rule", name, start, "starts something before it is free")
            free = end
            if isinstance(row, Charge):
                self._stay_rules(row, plugged, place)
                self.rows_of[kind.name, row.charger].append(index)
                self.found.level_before_kwh[index] = level
                level, plugged = level + row.battery_kwh, row
                continue
            if row.origin != place:
                self._fault("rule", name, start, f"leaves '{row.origin}' but is at '{place}'")
            level -= self._drive(vehicle, row, moves[-1] if moves else None)
            self.found.level_after_kwh[index] = level
            if level < floor - SLACK_KWH:
                text = f"is {floor - level:.3f} kWh below its minimum after {_what(row)}"
                self._fault("energy", name, end, text, floor - level)
            place, plugged = row.destination, None
            moves.append(row)
        if free > ready + SLACK_MIN:
            self._fault("rule", name, ready, "is still busy when it must be ready")
        if place != vehicle.home:
            self._fault("rule", name, ready, f"ends at '{place}', not at '{vehicle.home}'")
        missing = vehicle.soc_end * kind.battery_kwh - level
        if missing > SLACK_KWH:
            self._fault("energy", name, ready, f"ends {missing:.3f} kWh short", missing)
        self._layovers(moves)
        self.found.vehicles_used += bool(moves)
        self.found.cost["vehicles"] += kind.fixed_cost if moves else 0.0

    def _stay_rules(self, row: Charge, before: Charge | None, place: str) -> None:
        if self.scenario.charger_named[row.charger].location != place:
            self._fault("rule", row.vehicle, row.start, f"is at '{place}', not at '{row.charger}'")
        if before is None:
            return
        if self.clock.step_of(row.start) <= self.clock.step_of(before.start):
            self._fault("rule", row.vehicle, row.start, "has two rows in one step of a stay")
        if self.scenario.rules.one_plug_in_per_stay and (
            before.charger != row.charger or abs(row.start - before.end) > SLACK_MIN
        ):
            self._fault("rule", row.vehicle, row.start, "plugs in a second time in one stay")

    def _drive(self, vehicle: Vehicle, move: Move, before: Move | None) -> float:
        """Check and price one move, and return the kWh that it takes."""
        kind = self.scenario.type_named[vehicle.type]
        ends = move.origin, move.destination
        if move.trip:
            trip = self.scenario.trip_named[move.trip]
            minutes, km, kwh = trip.minutes, trip.km, kind.trip_kwh(trip)
            allowed = trip.departures(self.clock.step_min)
            broken = {
                "at a time that it may not leave": all(
                    abs(move.depart - time) > SLACK_MIN for time in allowed
                ),
                "between the wrong places": ends != (trip.origin, trip.destination),
                f"in place of '{trip.vehicle}'": trip.vehicle not in (None, vehicle.name),
                "but is of the wrong type": not trip.fits(kind.name),
                f"but not directly after '{trip.follows}'": trip.follows
                not in (None, before and before.trip),
            }
            for text in filter(broken.get, broken):
                self._fault("rule", vehicle.name, move.depart, f"runs {_what(move)} {text}")
            self.found.cost["shifts"] += trip.shift_cost_per_min * abs(move.depart - trip.depart)
        elif leg := self.scenario.deadhead_between.get(ends):
            minutes, km, kwh = leg.minutes, leg.km, kind.deadhead_kwh(leg.km)
        else:
            self._fault("rule", vehicle.name, move.depart, f"the scenario lacks {_what(move)}")
            return 0.0
        if abs(move.arrive - move.depart - minutes) > SLACK_MIN:
            self._fault("rule", vehicle.name, move.depart, f"{_what(move)} takes {minutes:g} min")
        self.found.cost["driving"] += kind.driving_cost(km, minutes)
        return kwh

    def _layovers(self, moves: list[Move]) -> None:
        """The minimum layover holds where the plan, not the scenario, pairs two trips."""
        least = self.scenario.rules.min_layover_min
        free, fixed = -math.inf, True
        for move in moves if least else ():
            if not move.trip:
                free += move.arrive - move.depart
                continue
            trip = self.scenario.trip_named[move.trip]
            given = trip.follows or (fixed and trip.vehicle)
            if not given and move.depart < free + least - SLACK_MIN:
                text = f"has less than {least:g} min of layover before {_what(move)}"
                self._fault("rule", move.vehicle, move.depart, text)
            free, fixed = move.arrive, trip.vehicle is not None

    def _coverage(self) -> None:
        runs = Counter(move.trip for move in self.plan.moves)
        for trip in self.scenario.trips:
            if (count := runs[trip.name]) != 1:
                text = f"the trip is run {count} times" if count else "no vehicle runs this trip"
                self._fault("trip", trip.name, trip.depart, text)

    def _shared(self) -> None:
        scenario, steps = self.scenario, self.clock.steps
        fleet_kw = {name: np.zeros(steps) for name in scenario.tariffs}
        setpoints_kw = {name: np.zeros(steps) for name in scenario.tariffs}
        holders: dict[str, set[tuple[str, int]]] = defaultdict(set)
        for (type_name, charger_name), indices in self.rows_of.items():
            charger = scenario.charger_named[charger_name]
            step, drawn, hours = self._rows(type_name, charger, indices)
            fleet_kw[charger.meter] += np.bincount(step, drawn, steps) / self.clock.step_hours
            setpoint = np.where((drawn > SLACK_KWH) & (hours > 0), drawn / hours.clip(1e-12), 0.0)
            setpoints_kw[charger.meter] += np.bincount(step, setpoint, steps)
            vehicles = (self.plan.charges[index].vehicle for index in indices)
            holders[charger_name].update(zip(vehicles, step.tolist(), strict=True))
        for name, held in holders.items():
            count = scenario.charger_named[name].count
            for at, users in sorted(Counter(at for _, at in held).items()):
                if count is not None and users > count:
                    text = f"{users} vehicles on {count} plugs"
                    self._fault("plugs", name, at * self.clock.step_min, text, users - count)
        for name, tariff in scenario.tariffs.items():
            drawn_kw = setpoints_kw if scenario.rules.power == "constant" else fleet_kw
            excess = drawn_kw[name] - tariff.headroom_kw
            for at in np.flatnonzero(excess > SLACK_KW).tolist():
                text = f"{excess[at]:.2f} kW over the limit"
                self._fault("limit", name, at * self.clock.step_min, text, float(excess[at]))
            self.found.cost["energy"] += float(tariff.energy_costs(fleet_kw[name]).sum())
            self.found.cost["demand"] += tariff.demand_cost(fleet_kw[name])
        self.found.fleet_kw = fleet_kw

    def _rows(
        self, type_name: str, charger: Charger, indices: list[int]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Check all rows of one type on one charger. Returns their steps, grid kWh and hours."""
        kind, step_min = self.scenario.type_named[type_name], self.clock.step_min
        start, end, kwh = np.array([self.plan.charges[index][2:] for index in indices]).T
        level, hours = self.found.level_before_kwh[indices], (end - start) / 60
        step = ((start + SLACK_MIN) // step_min).clip(0, self.clock.steps - 1).astype(int)
        # The gain jumps where a curve steps, so the level gets its tolerance too.
        nearby = level + np.array([[-SLACK_KWH], [0.0], [SLACK_KWH]])
        curve = self.scenario.power_curve(type_name, charger.name)
        most = curve.gain_kwh(nearby, hours.clip(0), self.scenario.rules.power).max(axis=0)
        drawn = kwh / charger.efficiency
        spans = np.reshape([(-np.inf, np.inf)] if charger.open is None else charger.open, (-1, 2))
        inside = (spans[:, :1] - SLACK_MIN <= start) & (end <= spans[:, 1:] + SLACK_MIN)
        ceiling = np.maximum(level, kind.soc_max * kind.battery_kwh)
        broken = {
            "in a row that leaves its step": (end > (step + 1) * step_min + SLACK_MIN)
            | (start < -SLACK_MIN),
            "but the plug does not fit": np.full(len(kwh), not charger.fits(type_name)),
            "while it is closed": ~inside.any(axis=0),
            "a negative amount": kwh < -SLACK_KWH,
            "beyond soc_max": level + kwh > ceiling + SLACK_KWH,
            "below min_kw": (drawn > SLACK_KWH) & (drawn < charger.min_kw * hours - SLACK_KWH),
        }
        for text, mask in broken.items():
            for row in np.flatnonzero(mask):
                vehicle = self.plan.charges[indices[row]].vehicle
                self._fault("rule", vehicle, start[row], f"charges on '{charger.name}' {text}")
        for row in np.flatnonzero(kwh > most + SLACK_KWH):
            vehicle = self.plan.charges[indices[row]].vehicle
            text = f"gains {kwh[row]:.4f} kWh where the curve allows {most[row]:.4f}"
            self._fault("curve", vehicle, start[row], text, float(kwh[row] - most[row]))
        self.found.cost["plugs"] += charger.cost_per_hour * float(hours.sum())
        if kind.wear:
            socs, costs = np.transpose(kind.wear)
            worn = np.interp(np.array([level, level + kwh]) / kind.battery_kwh, socs, costs)
            self.found.cost["wear"] += float((worn[1] - worn[0]).sum())
        return step, drawn, hours


def _what(move: Move) -> str:
    if move.trip:
        return f"trip '{move.trip}'"
    return f"the deadhead from '{move.origin}' to '{move.destination}'"
