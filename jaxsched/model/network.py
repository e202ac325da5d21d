"""Every choice that vehicles with given moves still have, as arrays that all solvers share."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxsched.model.clock import TIME_TOLERANCE_MIN
from jaxsched.model.curves import PowerCurve
from jaxsched.model.floored import floored
from jaxsched.model.linearise import Polyline
from jaxsched.model.nodes import day_nodes, departure_times
from jaxsched.model.parts import Vehicle
from jaxsched.model.plan import Move
from jaxsched.model.scenario import Scenario
from jaxsched.model.site import Site


@dataclass(frozen=True, eq=False)
class Network:
    """V vehicles, J stays, N nodes, L charger options per node (slowest first), padded.

    A vehicle starts at node 0. At a `skippable` node it may go on to the next index instead;
    otherwise it charges there or not, drives off if the node `leaves`, and goes to `then`.
    """

    site: Site
    curves: tuple[PowerCurve, ...]  # by profile, which is a pair of vehicle type and charger
    usable: tuple[PowerCurve, ...]  # what `min_kw` leaves of them
    split_slots: bool  # a charger closes and opens again within a node, and only one part is here
    vehicle: np.ndarray  # [V] index into the scenario's vehicles
    kind: np.ndarray  # [V] index into its vehicle types
    moves: np.ndarray  # [V] of lists of Move
    fixed_cost: np.ndarray  # [V] driving and vehicle cost
    start_kwh: np.ndarray  # [V]
    ceiling_kwh: np.ndarray  # [V]
    size: np.ndarray  # [V] nodes
    stays: np.ndarray  # [V]
    drop_kwh: np.ndarray  # [V, J] taken by the move after the stay
    need_kwh: np.ndarray  # [V, J] the least level at the stay's end
    stay: np.ndarray  # [V, N]
    step: np.ndarray  # [V, N]
    until: np.ndarray  # [V, N] the minute at which the node ends
    leaves: np.ndarray  # [V, N]
    skippable: np.ndarray  # [V, N]
    then: np.ndarray  # [V, N]
    shift_cost: np.ndarray  # [V, N]
    charger: np.ndarray  # [V, N, L] or -1
    profile: np.ndarray  # [V, N, L]
    start: np.ndarray  # [V, N, L] minute
    hours: np.ndarray  # [V, N, L]
    joins: np.ndarray  # [V, N, L] the row starts with its node
    reaches: np.ndarray  # [V, N, L] the row ends with its node

    @classmethod
    def of(cls, scenario: Scenario, moves: Sequence[Move]) -> "Network":
        own: dict[str, list[Move]] = defaultdict(list)
        for move in sorted(moves, key=lambda move: (move.depart, move.arrive)):
            own[move.vehicle].append(move)
        days = [(index, own[vehicle.name]) for index, vehicle in enumerate(scenario.vehicles)]
        return cls.of_days(scenario, days)

    @classmethod
    def of_days(cls, scenario: Scenario, days: Sequence[tuple[int, list[Move]]]) -> "Network":
        """From pairs of a vehicle's index and its moves in order."""
        return _Builder(scenario).build(days)

    def take(self, vehicles: np.ndarray) -> "Network":
        """The network of some of the vehicles, on the same site."""
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        taken: dict[str, Any] = {
            name: array[vehicles] for name, array in arrays.items() if isinstance(array, np.ndarray)
        }
        return replace(self, **taken)

    def in_sessions(self) -> "Network":
        """The same choices, planned as sessions of which a stay should have few."""
        return replace(self, site=replace(self.site, one_plug=True, replugs=True))

    def __len__(self) -> int:
        return len(self.vehicle)

    @property
    def scenario(self) -> Scenario:
        return self.site.scenario

    @cached_property
    def movable(self) -> bool:
        return bool(self.skippable.any())

    @cached_property
    def head(self) -> np.ndarray:
        """[V, N] the node at which a vehicle comes in, to reach this one by skipping."""
        index = np.arange(self.step.shape[1])
        return np.maximum.accumulate(np.where(np.roll(self.skippable, 1, axis=1), 0, index), axis=1)

    @cached_property
    def held_before(self) -> np.ndarray:
        """[V, N] an earlier stay can end in this node's step, and so hold the same plug."""
        v, n = np.nonzero(self.leaves & (self.then < self.size[:, None]))
        again, after = np.zeros(self.step.shape, bool), self.then[v, n]
        same = self.step[v, n] == self.step[v, after]
        again[v[same], after[same]] = True
        return np.take_along_axis(again, self.head, axis=1)

    @cached_property
    def floor_kwh(self) -> np.ndarray:
        """[V] the lowest level of a feasible day."""
        floors = [kind.soc_min * kind.battery_kwh for kind in self.scenario.vehicle_types]
        return np.minimum(np.array(floors)[self.kind], self.start_kwh)

    @cached_property
    def slowest_kwh(self) -> np.ndarray:
        """[V] what a whole step at full power gains on the slowest charger; infinite with none."""
        gain = self.top_kw[self.profile] * self.site.step_hours
        return np.where(self.charger >= 0, gain, np.inf).min(axis=(1, 2))

    @cached_property
    def driven_kwh(self) -> np.ndarray:
        """[V, J] the energy driven before each stay."""
        return np.cumsum(self.drop_kwh, axis=1) - self.drop_kwh

    @cached_property
    def top_kwh(self) -> np.ndarray:
        """[V, J] the highest level in each stay; above the ceiling only if it began there."""
        return np.maximum(self.ceiling_kwh[:, None], self.start_kwh[:, None] - self.driven_kwh)

    @cached_property
    def top_kw(self) -> np.ndarray:
        """The highest battery-side power of each profile."""
        return np.array([curve.top_kw for curve in self.curves] or [0.0])

    @cached_property
    def most_kwh(self) -> np.ndarray:
        """[V, N, L] what a row gains at its profile's highest power."""
        return self.top_kw[self.profile] * self.hours

    @cached_property
    def plug_cost_per_kwh(self) -> np.ndarray:
        """[V, N, L] the least that a kWh costs in plug time, at the highest power allowed."""
        site, kw = self.site, self.top_kw[self.profile]
        if not site.cost_per_hour.any():
            return np.zeros(kw.shape)
        if site.power == "constant":
            room_kw = site.headroom_kw[site.meter[self.charger], self.step[..., None]]
            kw = np.minimum(kw, room_kw * site.efficiency[self.charger])
        return site.cost_per_hour[self.charger] * (self.charger >= 0) / kw.clip(1e-2)

    @property
    def plugs(self) -> np.ndarray:
        """[C] each charger's plugs; infinite where all who can come at once find one."""
        return self.site.plugs

    @cached_property
    def wear(self) -> list[Polyline | None]:
        """Each vehicle type's cumulative wear cost over the level."""
        return [
            Polyline(*(np.transpose(kind.wear) * [[kind.battery_kwh], [1]])) if kind.wear else None
            for kind in self.scenario.vehicle_types
        ]

    def stay_wear(self, vehicle: int, stay: int, low: float, high: float) -> Polyline | None:
        """The wear that depends on the level at a stay's end, between two levels.

        Wear telescopes: a day's is the sum of these, less the wear at the starting level.
        """
        wear, drop = self.wear[self.kind[vehicle]], self.drop_kwh[vehicle, stay]
        if wear is None or stay == self.stays[vehicle] - 1:
            return wear and wear.between(low, high)
        x = np.unique(np.append(wear.x, wear.x + drop).round(9))
        return Polyline(x, wear(x) - wear(x - drop)).between(low, high)

    @cached_property
    def base_cost(self) -> np.ndarray:
        """[V] the cost that no choice changes, with the starting level's part of the wear."""
        worn = np.zeros(len(self))
        for kind, wear in enumerate(self.wear):
            if wear is not None:
                worn[self.kind == kind] = wear(self.start_kwh[self.kind == kind])
        return self.fixed_cost - worn

    def gain_kwh(self, profile: np.ndarray, level: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """The true gain of rows, on their usable curves."""
        gain = np.zeros(np.shape(level))
        for index in np.unique(profile):
            own = profile == index
            gain[own] = self.usable[index].gain_kwh(level[own], hours[own], self.site.power)
        return gain


class _Builder:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.site = scenario, Site.of(scenario)
        self.profiles: dict[tuple[str, int], int] = {}
        self.options: dict[tuple[str, str], list[tuple[int, int]]] = {}

    def _options(self, type_name: str, place: str) -> list[tuple[int, int]]:
        """(charger, profile) of the chargers that a type can use at a place, slowest first."""
        if (type_name, place) not in self.options:
            fitting = sorted(
                (self.scenario.power_curve(type_name, charger.name).top_kw, index)
                for index, charger in enumerate(self.scenario.chargers)
                if charger.location == place and charger.fits(type_name) and charger.count != 0
            )
            self.options[type_name, place] = [
                (index, self.profiles.setdefault((type_name, index), len(self.profiles)))
                for top_kw, index in fitting
                if top_kw > 0
            ]
        return self.options[type_name, place]

    def _day(self, vehicle: Vehicle, moves: list[Move]) -> dict[str, Any]:
        scenario, kind = self.scenario, self.scenario.type_named[vehicle.type]
        places = [vehicle.location, *(move.destination for move in moves)]
        options = [self._options(kind.name, place) for place in places]
        can_charge = [bool(own) for own in options]
        times = departure_times(scenario, vehicle, moves, can_charge)
        minutes = [move.arrive - move.depart for move in moves]
        nodes = day_nodes(
            scenario.clock, vehicle.window(scenario.clock), times, minutes, can_charge
        )
        stays, cost = [], kind.fixed_cost if moves else 0.0
        for move, length in zip(moves, minutes, strict=True):
            if move.trip:
                trip = scenario.trip_named[move.trip]
                km, kwh, shift = (
                    trip.km,
                    kind.trip_kwh(trip),
                    (trip.depart, trip.shift_cost_per_min),
                )
            else:
                km = scenario.deadhead_between[move.origin, move.destination].km
                kwh, shift = kind.deadhead_kwh(km), (0.0, 0.0)
            cost += kind.driving_cost(km, length)
            stays.append((kwh, kwh + kind.soc_min * kind.battery_kwh, *shift))
        stays.append((0.0, vehicle.soc_end * kind.battery_kwh, 0.0, 0.0))
        return {"nodes": nodes, "stays": stays, "options": options, "cost": cost}

    def build(self, days: Sequence[tuple[int, list[Move]]]) -> Network:
        scenario, clock = self.scenario, self.scenario.clock
        vehicles = [scenario.vehicles[index] for index, _ in days]
        built = [self._day(v, moves) for v, (_, moves) in zip(vehicles, days, strict=True)]
        size = np.array([len(day["nodes"]) for day in built], int)
        stays = np.array([len(day["stays"]) for day in built], int)
        count, width = len(days), max(map(len, self.options.values()), default=0) or 1
        nodes = np.zeros((6, count, size.max(initial=1)))
        nodes[5] = np.arange(1, nodes.shape[2] + 1)
        per_stay = np.zeros((4, count, stays.max(initial=1)))
        per_stay[1] = -np.inf
        options = np.full((count, per_stay.shape[2], width, 2), (-1, 0), np.int32)
        moves = np.empty(count, object)
        for v, day in enumerate(built):
            nodes[0, v] = stays[v] - 1
            nodes[:, v, : size[v]] = np.array(day["nodes"], float).T
            per_stay[:, v, : stays[v]] = np.transpose(day["stays"])
            for index, own in enumerate(day["options"]):
                options[v, index, : len(own)] = own or np.zeros((0, 2))
            moves[v] = days[v][1]
        stay, leaves, rows = nodes[0].astype(np.int32), nodes[3] > 0, np.arange(count)[:, None]
        charger, profile = np.moveaxis(options[rows, stay], -1, 0)
        start, end, split = self._open_parts(charger, nodes[1], nodes[2])
        charger = np.where(end - start > 2 * TIME_TOLERANCE_MIN, charger, -1)
        step = ((nodes[1] + TIME_TOLERANCE_MIN) // clock.step_min).clip(0, clock.steps - 1)
        kinds = [scenario.type_named[vehicle.type] for vehicle in vehicles]
        battery = np.array([kind.battery_kwh for kind in kinds])
        kind_index = {name: index for index, name in enumerate(scenario.type_named)}
        pairs = [(name, scenario.chargers[index]) for name, index in self.profiles]
        curves = [scenario.power_curve(name, plug.name) for name, plug in pairs]
        least_kw = [plug.min_kw * plug.efficiency for _, plug in pairs]
        at = np.nonzero(charger >= 0)
        callers = self.site.holders(at[0], charger[at], step[at[:2]].astype(int)).max(axis=1)
        scarce = np.where(callers > self.site.plugs, self.site.plugs, np.inf)
        return Network(
            site=replace(self.site, plugs=scarce),
            curves=tuple(curves),
            usable=tuple(map(floored, curves, least_kw)),
            split_slots=split,
            vehicle=np.array([index for index, _ in days], int),
            kind=np.array([kind_index[kind.name] for kind in kinds], int),
            moves=moves,
            fixed_cost=np.array([day["cost"] for day in built], float),
            start_kwh=battery * [vehicle.soc_start for vehicle in vehicles],
            ceiling_kwh=battery * [kind.soc_max for kind in kinds],
            size=size,
            stays=stays,
            drop_kwh=per_stay[0],
            need_kwh=per_stay[1],
            stay=stay,
            step=step.astype(np.int32),
            until=nodes[2],
            leaves=leaves,
            skippable=nodes[4] > 0,
            then=nodes[5].astype(np.int32),
            shift_cost=leaves * per_stay[3][rows, stay] * abs(nodes[2] - per_stay[2][rows, stay]),
            charger=charger,
            profile=profile,
            start=start,
            hours=np.where(charger >= 0, (end - start) / 60, 0.0),
            joins=(charger >= 0) & (start <= nodes[1][..., None] + TIME_TOLERANCE_MIN / 2),
            reaches=(charger >= 0) & (end >= nodes[2][..., None] - TIME_TOLERANCE_MIN / 2),
        )

    def _open_parts(
        self, charger: np.ndarray, start: np.ndarray, end: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """The longest part of each node in which each of its chargers is open."""
        start, end = (np.repeat(x[..., None], charger.shape[2], axis=2) for x in (start, end))
        split = False
        for index, part in enumerate(self.scenario.chargers):
            if part.open is None:
                continue
            own = charger == index
            spans = np.reshape([*part.open, (0.0, 0.0)], (-1, 2))
            opens = np.maximum(start[own][:, None], spans[:, 0])
            closes = np.minimum(end[own][:, None], spans[:, 1])
            longest = np.arange(len(opens)), (closes - opens).argmax(axis=1)
            start[own], end[own] = opens[longest], closes[longest]
            outside = (opens < start[own][:, None]) | (closes > end[own][:, None])
            split |= bool((outside & (closes > opens + TIME_TOLERANCE_MIN)).any())
        return start, end, split
