"""What is left of a day, as a scenario of its own that the audit and the solver understand."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxsched.control.timetable import move_kwh, moves_by_vehicle
from jaxsched.model.audit import audit
from jaxsched.model.clock import TIME_TOLERANCE_MIN as SLACK_MIN
from jaxsched.model.errors import InputError, did_you_mean
from jaxsched.model.parts import Meter, Trip, Vehicle
from jaxsched.model.plan import Charge, Move, Plan
from jaxsched.model.present import Present
from jaxsched.model.scenario import Scenario


class Remainder(NamedTuple):
    """The horizon stays the same, and every vehicle becomes available at `minute` or later."""

    scenario: Scenario
    plan: Plan  # the moves as they will now be driven, and the last plan's charging from now on
    minute: float
    planned_kwh: dict[str, float]  # each vehicle's level had all gone to plan
    plugged: dict[str, str]
    done: set[str]


def remainder(scenario: Scenario, plan: Plan, present: Present) -> Remainder:
    if problems := list(_problems(scenario, present)):
        raise InputError(*problems)
    now, driven, rows = present.minute, moves_by_vehicle(plan.moves), defaultdict(list)
    for row in sorted(plan.charges, key=lambda row: row.start):
        rows[row.vehicle].append(row)
    vehicles, trips, moves, planned, done = [], [], [], {}, set()
    plugged: dict[str, str] = {}
    for old in scenario.vehicles:
        if old.window(scenario.clock)[1] <= now + SLACK_MIN:
            continue
        rest = _VehicleRest(scenario, old, driven[old.name], rows[old.name], present)
        vehicles.append(rest.vehicle())
        for move, trip in rest.moves():
            moves.append(move)
            trips += [trip] if trip else []
        planned[old.name] = rest.planned_kwh
        charger, finished = rest.plug()
        plugged |= {old.name: charger} if charger else {}
        done |= {old.name} if finished else set()
    if not vehicles:
        raise InputError(f"at {scenario.clock.label(now)} every vehicle's day is over")
    chargers = [
        charger.replace(count=present.plugs.get(charger.name, charger.count))
        for charger in scenario.chargers
    ]
    fleet_kw = audit(scenario, Plan(plan.moves, tuple(_part(plan, -math.inf, now)))).fleet_kw
    meters = [_meter(scenario, meter, fleet_kw[meter.name], present) for meter in scenario.meters]
    left = scenario.replace(vehicles=vehicles, trips=trips, chargers=chargers, meters=meters)
    charges = tuple(row for row in _part(plan, now, math.inf) if row.vehicle in planned)
    on_live_plugs = _on_live_plugs(left, plugged, present)
    return Remainder(left, Plan(tuple(moves), charges), now, planned, on_live_plugs, done)


class _VehicleRest:
    """One vehicle's place in its plan, after its delay."""

    def __init__(
        self, scenario: Scenario, old: Vehicle, moves: list[Move], rows: list[Charge], at: Present
    ) -> None:
        self.scenario, self.old, self.rows, self.present = scenario, old, rows, at
        self.now, self.delay = at.minute, at.delay_min.get(old.name, 0.0)
        reached = self.now - self.delay
        self.past = [move for move in moves if move.arrive <= reached + SLACK_MIN]
        self.left = moves[len(self.past) :]
        self.place = self.past[-1].destination if self.past else old.location
        self.share = 0.0  # of the first move that is behind it
        if self.left and self.left[0].depart < reached - SLACK_MIN:
            move = self.left[0]
            self.share = (reached - move.depart) / (move.arrive - move.depart)
        first, self.until = old.window(scenario.clock)
        waiting = first > max(reached, 0.0) + SLACK_MIN
        self.free = min(first + self.delay, self.until) if waiting else self.now
        self.battery_kwh = scenario.type_named[old.type].battery_kwh
        used = sum(move_kwh(scenario, move) for move in self.past)
        used += self.share * move_kwh(scenario, self.left[0]) if self.share else 0.0
        charged = sum(row.battery_kwh * _share(row, -math.inf, self.now) for row in rows)
        self.planned_kwh = old.soc_start * self.battery_kwh + charged - used

    def vehicle(self) -> Vehicle:
        planned = min(max(self.planned_kwh / self.battery_kwh, 0.0), 1.0)
        return self.old.replace(
            location=self.place,
            end_location=self.old.home,
            soc_start=self.present.soc.get(self.old.name, planned),
            available_from=self.free,
        )

    def moves(self) -> Iterator[tuple[Move, Trip | None]]:
        """The moves that are left, each as early as the one before and the timetable allow."""
        free, scenario = self.free, self.scenario
        for at, move in enumerate(self.left):
            share = 1 - self.share * (at == 0)
            depart = free if share < 1 else max(free, move.depart + max(self.delay, 0) * (at == 0))
            minutes = (move.arrive - move.depart) * share
            # The horizon cannot grow, so a move that would end after it is squeezed in.
            depart, free = min(depart, self.until), min(depart + minutes, self.until)
            if not move.trip and share == 1 and depart + minutes <= self.until:
                yield move._replace(depart=depart, arrive=free), None
                continue
            ends = move.origin, move.destination
            leg = scenario.trip_named[move.trip] if move.trip else scenario.deadhead_between[ends]
            trip = Trip(
                name=move.trip or f"deadhead {at + 1} of {move.vehicle} from {self.now:g} min",
                origin=move.origin,
                destination=move.destination,
                depart=depart,
                minutes=free - depart,
                km=leg.km * share,
                energy_kwh=move_kwh(scenario, move) * share,
                vehicle=move.vehicle,
            )
            yield move._replace(trip=trip.name, depart=depart, arrive=free), trip

    def plug(self) -> tuple[str | None, bool]:
        """The charger that it is on, and whether it has been unplugged in this stay."""
        name, away = self.old.name, self.share > 0 or self.free > self.now
        since = self.past[-1].arrive - SLACK_MIN if self.past else -math.inf
        until = min(self.now, self.left[0].depart) if self.left else self.now
        begun = [row for row in self.rows if since <= row.start < until - SLACK_MIN and not away]
        still = bool(begun) and begun[-1].end >= self.now - SLACK_MIN
        charger = self.present.plugged.get(name, begun[-1].charger if still else None)
        if charger and (away or self.scenario.charger_named[charger].location != self.place):
            where = "not by any charger" if away else f"at '{self.place}'"
            raise InputError(
                f"'{name}' is given as plugged in on '{charger}', but the plan has it {where}; "
                "give its delay_min, which is negative if it is early"
            )
        if charger and not self.scenario.charger_named[charger].fits(self.old.type):
            raise InputError(f"'{name}' is given as plugged in on '{charger}', which does not fit")
        over = bool(begun) and not still and not self.delay
        return charger, not charger and not away and self.present.done.get(name, over)


def _share(row: Charge, first: float, last: float) -> float:
    inside = min(row.end, last) - max(row.start, first)
    return inside / (row.end - row.start) if inside > SLACK_MIN else 0.0


def _part(plan: Plan, first: float, last: float) -> Iterator[Charge]:
    for row in plan.charges:
        if share := _share(row, first, last):
            span = max(row.start, first), min(row.end, last)
            yield Charge(row.vehicle, row.charger, *span, row.battery_kwh * share)


def _meter(scenario: Scenario, meter: Meter, past_kw: np.ndarray, present: Present) -> Meter:
    """A meter that remembers its peak, and the fleet's part of the windows that are still open."""
    tariff, clock, now = scenario.tariffs[meter.name], scenario.clock, present.minute
    if not meter.demand_charges:
        return meter
    planned = [
        demand.averages_kw(tariff.base_kw + past_kw)[demand.end_min <= now + SLACK_MIN].max(
            initial=demand.floor_kw
        )
        for demand in tariff.demands
    ]
    peaks = np.broadcast_to(present.peak_kw.get(meter.name, planned), len(planned))
    longest = max(charge.window_min for charge in meter.demand_charges)
    recent_kw = np.where(np.arange(clock.steps) * clock.step_min > now - longest, past_kw, 0.0)
    limit = meter.limit_kw
    return meter.replace(
        base_load_kw=tuple((tariff.base_kw + recent_kw).tolist()),
        limit_kw=None if limit is None else tuple((recent_kw + limit).tolist()),
        demand_charges=[
            charge.replace(peak_so_far_kw=max(peak, charge.peak_so_far_kw))
            for charge, peak in zip(meter.demand_charges, peaks.tolist(), strict=True)
        ],
    )


def _on_live_plugs(scenario: Scenario, plugged: dict[str, str], present: Present) -> dict[str, str]:
    """Who is on a plug that works. The others may plug in again, on another."""
    kept, used = {}, Counter[str]()
    for name in sorted(plugged, key=lambda name: name not in present.plugged):
        charger = scenario.charger_named[plugged[name]]
        used[charger.name] += 1
        if charger.count is None or used[charger.name] <= charger.count:
            kept[name] = charger.name
    return kept


def _problems(scenario: Scenario, present: Present) -> Iterator[str]:
    clock = scenario.clock
    if not 0 <= present.minute < clock.end_min:
        span = f"{clock.label(0)} to {clock.label(clock.end_min)}"
        yield f"the present is outside the horizon ({span})"
    vehicles = {*present.soc, *present.plugged, *present.done, *present.delay_min}
    chargers = {*present.plugs, *filter(None, present.plugged.values())}
    for noun, names, known in (
        ("vehicle", vehicles, scenario.vehicle_named.keys()),
        ("charger", chargers, scenario.charger_named.keys()),
        ("meter", set(present.peak_kw), scenario.tariffs.keys()),
    ):
        for name in sorted(names - known):
            yield f"no {noun} is named '{name}'" + did_you_mean(name, known)
    for name, soc in present.soc.items():
        if not 0 <= soc <= 1:
            yield f"'{name}': a SoC lies between 0 and 1, not {soc:g}"
    for name, delay in present.delay_min.items():
        if not abs(delay) <= clock.end_min:
            yield f"'{name}': a delay of {delay:g} min is longer than the horizon"
    for name, plugs in present.plugs.items():
        if plugs < 0 or plugs != int(plugs):
            yield f"'{name}': the working plugs must be a whole number from 0, not {plugs}"
    for name, peaks in present.peak_kw.items():
        charges = len(scenario.tariffs[name].demands) if name in scenario.tariffs else 1
        if charges and len(peaks) not in (1, charges):
            yield f"'{name}' has {charges} demand charges: give one peak, or one for each"
        if not all(0 <= peak < math.inf for peak in peaks):
            yield f"'{name}': a peak is a number of kW from 0"
