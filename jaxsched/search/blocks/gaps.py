"""The time between the trips of blocks, and the chargers within reach in it."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxsched.model.parts import Trip
from jaxsched.model.plan import Move
from jaxsched.search.blocks.problem import Problem
from jaxsched.search.blocks.roads import mix

SLACK_MIN = 1e-2  # above the audit's tolerance
_Run = tuple[float, float, Trip]  # the latest departure and the earliest arrival


class Gaps(NamedTuple):
    """The time before each trip and after a vehicle's last, by vehicle and then in order."""

    vehicle: np.ndarray
    origin: np.ndarray
    destination: np.ndarray
    start: np.ndarray  # at the earliest
    end: np.ndarray  # at the latest
    then_kwh: np.ndarray  # for the trip after it
    held: np.ndarray  # that trip `follows` the one before, so the vehicle can't drive

    @classmethod
    def given(cls, problem: Problem) -> "Gaps | None":
        """None unless every trip has its vehicle, and its place in that vehicle's order."""
        if (problem.job_owner < 0).any():
            return None
        own: dict[str, list[_Run]] = defaultdict(list)
        for job in problem.jobs:
            for trip in job.trips:
                times = trip.departures(problem.scenario.clock.step_min)
                own[min(job.owners)].append((times[-1], times[0] + trip.minutes, trip))
        return cls._of(problem, own)

    @classmethod
    def planned(cls, problem: Problem, moves: Sequence[Move]) -> "Gaps | None":
        """Between the trips of a plan, at its times."""
        own: dict[str, list[_Run]] = defaultdict(list)
        for move in moves:
            if move.trip:
                trip = problem.scenario.trip_named[move.trip]
                own[move.vehicle].append((move.depart, move.arrive, trip))
        return cls._of(problem, own)

    @classmethod
    def _of(cls, problem: Problem, own: dict[str, list[_Run]]) -> "Gaps | None":
        scenario, place = problem.scenario, problem.roads.index
        rows = []
        for vehicle, car in enumerate(scenario.vehicles):
            kind, (free, end) = scenario.type_named[car.type], car.window(scenario.clock)
            here, left = place[car.location], -math.inf
            for leaves, arrives, trip in sorted(own[car.name], key=lambda run: run[:2]):
                if arrives <= left + SLACK_MIN:
                    return None
                after = kind.trip_kwh(trip), trip.follows is not None
                rows.append((vehicle, here, place[trip.origin], free, leaves, *after))
                here, free, left = place[trip.destination], arrives, leaves
            rows.append((vehicle, here, place[car.home], free, end, 0.0, False))
        vehicles, origin, destination, start, finish, then_kwh, held = map(
            np.array, zip(*rows, strict=True)
        )
        return cls(vehicles, origin, destination, start, finish, then_kwh, held)

    @property
    def opens(self) -> np.ndarray:
        """Whether a gap is its vehicle's first."""
        return np.diff(self.vehicle, prepend=-1) > 0

    def least(self, problem: Problem, origin: np.ndarray, destination: np.ndarray) -> np.ndarray:
        """[2, gaps]: the least money and kWh for each gap's vehicle between two places."""
        found, roads = np.zeros((2, len(self.vehicle))), problem.roads
        for row, kind in enumerate(problem.scenario.vehicle_types):
            own = problem.kind[self.vehicle] == row
            pair = origin[own], destination[own]
            kwh = mix(roads.least_minutes[pair], roads.least_km[pair], 0.0, kind.deadhead_kwh(1.0))
            found[:, own] = roads.least_cost(kind)[pair], kwh
        return found


class Visits(NamedTuple):
    """Each charger that can be reached in each gap."""

    gap: np.ndarray
    charger: np.ndarray
    place: np.ndarray
    start: np.ndarray  # at the earliest
    end: np.ndarray  # at the latest
    top_kw: np.ndarray
    detour_cost: np.ndarray  # beyond the direct way
    detour_kwh: np.ndarray
    there_kwh: np.ndarray
    onward_kwh: np.ndarray

    @classmethod
    def of(cls, problem: Problem, gaps: Gaps) -> "Visits":
        """There must be a charger, and a way through every gap."""
        scenario, minutes = problem.scenario, problem.roads.least_minutes
        direct, parts = gaps.least(problem, gaps.origin, gaps.destination), []
        for index, charger in enumerate(scenario.chargers):
            place = np.full(len(gaps.vehicle), problem.roads.index[charger.location])
            tops = [
                scenario.power_curve(x.name, charger.name).top_kw if charger.fits(x.name) else 0.0
                for x in scenario.vehicle_types
            ]
            top_kw = np.array(tops)[problem.kind[gaps.vehicle]] * (charger.count != 0)
            start = gaps.start + minutes[gaps.origin, place] - SLACK_MIN
            end = gaps.end - minutes[place, gaps.destination] + SLACK_MIN
            there = gaps.least(problem, gaps.origin, place)
            onward = gaps.least(problem, place, gaps.destination)
            detour = (there + onward - direct).clip(0)
            gap = np.flatnonzero(
                (end > start) & (top_kw > 0) & (~gaps.held | (place == gaps.origin))
            )
            fields = place, start, end, top_kw, *detour, there[1], onward[1]
            parts.append((gap, np.full(len(gap), index), *(field[gap] for field in fields)))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))
