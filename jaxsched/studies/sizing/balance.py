"""An energy balance that every feasible plan satisfies, as an LP. What fails it has no plan.

Plugs may be shared within a step, batteries take their curve's top power at any SoC, and
`min_kw` and `one_plug_in_per_stay` are dropped. Where each vehicle's trips are known, each has
its own balance; otherwise, and where that LP would be slow, the fleet is one large battery.
"""

import math
from collections import defaultdict
from threading import Event

import numpy as np
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

from jaxsched.exact.highs import Program
from jaxsched.model.audit import SLACK_KW, SLACK_KWH
from jaxsched.model.parts import Charger, Trip, Vehicle
from jaxsched.model.scenario import Scenario
from jaxsched.studies.sizing.axes import Axes, Chargers, Point

_MOST_CELLS = 60_000  # vehicles × steps × chargers
_MOST_PLACES = 500
_LENIENCY = 1e-4  # of the power and of a count: covers the tolerances of the audit and of HiGHS


class Balance:
    def __init__(self, axes: Axes) -> None:
        self._axes, self._scenario = axes, (scenario := axes.scenario)
        self._program = program = Program()
        self._edges = np.arange(scenario.clock.steps + 1) * scenario.clock.step_min
        self._sized = program.variables(len(axes.names), axes.floor, math.inf)
        counted = axes.names if isinstance(axes, Chargers) else ()
        self._plugs, self._power = {}, {}  # rows by step
        for charger in scenario.chargers:
            count = math.inf if charger.count is None else charger.count
            most = 0 if charger.name in counted else count
            self._plugs[charger.name] = program.constraints(scenario.clock.steps, upper=most)
        for name, tariff in scenario.tariffs.items():
            sized = not counted and name in axes.names
            room_kw = -tariff.base_kw if sized else tariff.headroom_kw
            self._power[name] = program.constraints(len(room_kw), upper=room_kw + SLACK_KW)
        for name, column in zip(axes.names, self._sized, strict=True):
            rows, unit = (self._plugs, 1.0) if counted else (self._power, axes.prices[0])
            program.add(rows[name], column, -unit)
        self._balances()
        self._solver = program.solver()

    def least(self, point: Point, axis: int, seconds: float, stop: Event) -> float:
        """The least that `axis` can be beside the rest of `point`; infinite if nothing will do."""
        free = np.arange(len(point)) == axis
        floor = self._axes.floor[axis]
        self._solver.set_bounds(self._sized, self._axes.floor, np.where(free, math.inf, point))
        self._solver.set_costs(self._sized, free)
        bound = self._solver.run(seconds, stop).bound
        return max(floor, math.ceil(bound - _LENIENCY) if math.isfinite(bound) else bound)

    def _balances(self) -> None:
        scenario, step_min = self._scenario, self._scenario.clock.step_min
        known = all(t.vehicle and len(t.departures(step_min)) == 1 for t in scenario.trips)
        cells = len(scenario.vehicles) * scenario.clock.steps * len(scenario.chargers)
        places = sorted({place for pair in scenario.deadhead_between for place in pair})
        if not known or cells > _MOST_CELLS or len(places) > _MOST_PLACES:
            self._pooled()
            return
        roads = _Roads(scenario, places)
        own: dict[str | None, list[tuple[float, Trip]]] = defaultdict(list)
        for trip in scenario.trips:
            own[trip.vehicle].append((trip.departures(step_min)[0], trip))
        for vehicle in scenario.vehicles:
            trips = sorted(own[vehicle.name], key=lambda pair: (pair[0], pair[1].minutes))
            self._single(vehicle, trips, roads)

    def _hours(self, start: float, end: float, charger: Charger | None = None) -> np.ndarray:
        """The hours of each step that lie between two times, while the charger is open."""
        opening = charger.open if charger else None
        spans = np.reshape([(start, end)] if opening is None else opening, (-1, 2))
        first = np.maximum(self._edges[:-1], np.maximum(spans[:, :1], start))
        last = np.minimum(self._edges[1:], np.minimum(spans[:, 1:], end))
        return (last - first).clip(0).sum(axis=0) / 60

    def _charging(
        self, charger: Charger, kw: float, hours: np.ndarray, plug_hours: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Variables for the hours at `kw` in steps with `hours`; `plug_hours` fill one plug."""
        steps = np.flatnonzero(hours > 0)
        used = self._program.variables(len(steps), upper=hours[steps])
        self._program.add(self._plugs[charger.name][steps], used, 1 / plug_hours[steps])
        per_hour_kw = kw / charger.efficiency / self._scenario.clock.step_hours
        self._program.add(self._power[charger.meter][steps], used, per_hour_kw)
        return steps, used

    def _single(self, vehicle: Vehicle, trips: list[tuple[float, Trip]], roads: "_Roads") -> None:
        """Between two trips a vehicle may use any charger that it can reach and leave in time."""
        scenario, program = self._scenario, self._program
        kind = scenario.type_named[vehicle.type]
        first, last = vehicle.window(scenario.clock)
        comings = [(first, vehicle.location), *((t + r.minutes, r.destination) for t, r in trips)]
        goings = [*((depart, trip.origin) for depart, trip in trips), (last, vehicle.home)]
        gaps = [(*coming, *going) for coming, going in zip(comings, goings, strict=True)]
        drops = np.array([0.0, *(kind.trip_kwh(trip) for _, trip in trips)])
        lowest = np.append(drops[1:] + kind.soc_min * kind.battery_kwh, 0.0)
        lowest[-1] = vehicle.soc_end * kind.battery_kwh
        top_kwh = max(kind.soc_max, vehicle.soc_start) * kind.battery_kwh
        # The level when a gap ends is at most the one before, less the driving, plus the charge.
        level = program.variables(len(gaps), upper=top_kwh + SLACK_KWH)
        program.require((level, 1.0), lower=lowest - SLACK_KWH)
        empty_km = np.array([roads.km(origin, target) for _, origin, _, target in gaps])
        carried = -drops - kind.deadhead_kwh(1.0) * np.nan_to_num(empty_km, posinf=0.0)
        carried[0] += vehicle.soc_start * kind.battery_kwh
        balance = program.require((level, 1.0), upper=carried)
        program.add(balance[1:], level[:-1], -1.0)
        free_hours = sum(self._hours(start, end) for start, _, end, _ in gaps)
        time = program.constraints(scenario.clock.steps, upper=free_hours)
        for charger in (c for c in scenario.chargers if c.fits(kind.name)):
            kw, at = scenario.power_curve(kind.name, charger.name).top_kw, charger.location
            stays = [
                self._hours(start + roads.minutes(a, at), end - roads.minutes(at, b), charger)
                for start, a, end, b in gaps
            ]
            plug_hours = np.sum(stays, axis=0)
            for row, hours in zip(balance, stays, strict=True):
                steps, used = self._charging(charger, kw, hours, plug_hours)
                program.add(row, used, -kw * (1 + _LENIENCY))
                program.add(time[steps], used)

    def _pooled(self) -> None:
        """A trip's energy leaves the fleet in the last step in which the trip can end."""
        scenario, program, clock = self._scenario, self._program, self._scenario.clock
        kinds = [scenario.type_named[vehicle.type] for vehicle in scenario.vehicles]
        fleet = zip(scenario.vehicles, kinds, strict=True)
        socs = [(v.soc_start, v.soc_end, kind.soc_min, kind.soc_max) for v, kind in fleet]
        battery_kwh = np.array([kind.battery_kwh for kind in kinds])
        start, end, low, high = np.reshape(socs, (-1, 4)).T * battery_kwh
        free_hours = np.zeros(clock.steps)
        for vehicle in scenario.vehicles:
            free_hours += self._hours(*vehicle.window(clock))
        drops, begun = np.zeros((2, clock.steps))
        for trip in scenario.trips:
            times = trip.departures(clock.step_min)
            fitting = (kind for kind in scenario.vehicle_types if trip.fits(kind.name))
            kwh = min((kind.trip_kwh(trip) for kind in fitting), default=0.0)
            begun[clock.step_of(times[0] - clock.step_min)] += kwh
            drops[clock.step_of(times[-1] + trip.minutes)] += kwh
            free_hours -= self._hours(times[-1], times[0] + trip.minutes)
        slack_kwh = SLACK_KWH * len(kinds)
        lowest = np.full(clock.steps, np.minimum(low, start).sum())
        lowest[-1] = np.maximum(end, np.minimum(low, start)).sum()
        highest = np.maximum(high, start).sum() + begun.cumsum() - drops.cumsum()
        level = program.variables(clock.steps, -math.inf, highest + slack_kwh)
        program.require((level, 1.0), lower=lowest - slack_kwh)
        drops[0] -= start.sum()
        balance = program.require((level, 1.0), upper=-drops)
        program.add(balance[1:], level[:-1], -1.0)
        time = program.constraints(clock.steps, upper=free_hours.clip(0))
        for charger in scenario.chargers:
            names = (kind.name for kind in scenario.vehicle_types if charger.fits(kind.name))
            kw = max((scenario.power_curve(n, charger.name).top_kw for n in names), default=0.0)
            hours = self._hours(0, clock.end_min, charger)
            steps, used = self._charging(charger, kw, hours * len(kinds), hours)
            program.add(balance[steps], used, -kw * (1 + _LENIENCY))
            program.add(time[steps], used)


class _Roads:
    """The least minutes and the least km between places, over any run of deadheads."""

    def __init__(self, scenario: Scenario, places: list[str]) -> None:
        self._index = {place: index for index, place in enumerate(places)}
        direct = np.full((2, len(places), len(places)), math.inf)
        for (origin, target), leg in scenario.deadhead_between.items():
            direct[:, self._index[origin], self._index[target]] = leg.minutes, leg.km
        graphs = (csgraph_from_dense(d, null_value=math.inf) for d in direct)
        self._least = [shortest_path(graph) for graph in graphs] if places else []

    def minutes(self, origin: str, target: str) -> float:
        return self._look_up(0, origin, target)

    def km(self, origin: str, target: str) -> float:
        return self._look_up(1, origin, target)

    def _look_up(self, measure: int, origin: str, target: str) -> float:
        if origin in self._index and target in self._index:
            return float(self._least[measure][self._index[origin], self._index[target]])
        return 0.0 if origin == target else math.inf
