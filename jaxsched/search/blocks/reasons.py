"""Why a trip is left out, or a fixed block can't be driven, in a planner's words."""

from collections import defaultdict
from functools import cached_property

import numpy as np

from jaxsched.model.clock import TIME_TOLERANCE_MIN
from jaxsched.model.parts import Vehicle, VehicleType
from jaxsched.search.blocks.jobs import Job
from jaxsched.search.blocks.problem import Problem
from jaxsched.search.blocks.roads import best_paths, mix

_SLACK_KWH = 1e-2


class Reasons:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.scenario, self.index = problem, problem.scenario, problem.roads.index
        self._kwh: dict[str, np.ndarray] = {}

    def notes(self, jobs: list[int], fewest: int, congested: bool) -> tuple[list[str], bool]:
        """A line for each cause, and whether any of them proves that there is no plan."""
        fleet = len(self.scenario.vehicles)
        if fewest > fleet:
            other = "the fleet is too small: "
            other += f"the timetable needs at least {fewest} vehicles, not {fleet}"
        elif congested:
            other = "no vehicle was found that is free and that the chargers can serve in time"
        else:
            other = "no vehicle was found that is free and has the charge"
        causes = {job: self.proof(job) for job in jobs}
        labels: dict[str, list[str]] = defaultdict(list)
        for job, cause in causes.items():
            labels[cause or other].append(self.problem.jobs[job].label)
        lines = [f"{', '.join(names)} can't be run: {cause}" for cause, names in labels.items()]
        return lines, any(causes.values())

    def proof(self, index: int) -> str | None:
        """Why no plan at all can run a job, if that can be told from the job alone."""
        job, cars = self.problem.jobs[index], self.scenario.vehicles
        if not job.timings:
            return "a trip leaves before the one that it follows has arrived"
        if len(job.owners) > 1:
            return "its trips are fixed to different vehicles"
        owner = self.problem.job_owner[index]
        able = [cars[v] for v in ([owner] if owner >= 0 else self.problem.leaders if cars else [])]
        able = [car for car in able if job.fits(car.type)]
        if not able:
            return "the fleet has no vehicle of a type that it allows"
        able = [car for car in able if self._in_time(job, car)]
        if not able:
            return "no vehicle can get to it and home again in the time that it is available"
        lacking = min(self._lacking_kwh(job, car) for car in able)
        if lacking > _SLACK_KWH:
            return (
                f"with the way from and to the nearest chargers, it needs {lacking:.1f} kWh more "
                "than a battery can give"
            )
        return self._clash(index) if owner >= 0 else None

    def _clash(self, index: int) -> str | None:
        def follows(first: Job, second: Job) -> bool:
            pair = self.index[first.trips[-1].destination], self.index[second.trips[0].origin]
            ready = first.earliest_arrival + self._minutes[pair]
            return bool(ready <= second.latest_departure + TIME_TOLERANCE_MIN)

        job, owner = self.problem.jobs[index], self.problem.job_owner[index]
        for other in np.flatnonzero(self.problem.job_owner == owner):
            rival = self.problem.jobs[other]
            if other != index and not follows(job, rival) and not follows(rival, job):
                return (
                    f"'{self.scenario.vehicles[owner].name}' has no time for it and {rival.label}"
                )
        return None

    def _in_time(self, job: Job, car: Vehicle) -> bool:
        start, end = car.window(self.scenario.clock)
        there = self._minutes[self.index[car.location], self.index[job.trips[0].origin]]
        back = self._minutes[self.index[job.trips[-1].destination], self.index[car.home]]
        late = max(start + there - job.latest_departure, job.earliest_arrival + back - end)
        return bool(late <= TIME_TOLERANCE_MIN)

    def _lacking_kwh(self, job: Job, car: Vehicle) -> float:
        """How far short the vehicle falls even if it has all the time it wants at every charger."""
        kind = self.scenario.type_named[car.type]
        floor, top = kind.soc_min * kind.battery_kwh, kind.soc_max * kind.battery_kwh
        plugs = [c for c in self.scenario.chargers if c.fits(kind.name) and c.count != 0]
        places, kwh = [self.index[charger.location] for charger in plugs], self._least_kwh(kind)
        origin, last = self.index[job.trips[0].origin], self.index[job.trips[-1].destination]
        level = car.soc_start * kind.battery_kwh - kwh[self.index[car.location], origin]
        level, lacking = max(level, top - kwh[places, origin].min(initial=np.inf)), 0.0
        for trip in job.trips:
            level = (
                max(level, top) if self.index[trip.origin] in places else level
            ) - kind.trip_kwh(trip)
            lacking = max(lacking, floor - level)
        home = max(floor, car.soc_end * kind.battery_kwh) + kwh[last, self.index[car.home]]
        return float(max(lacking, min(home, floor + kwh[last, places].min(initial=np.inf)) - level))

    def _least_kwh(self, kind: VehicleType) -> np.ndarray:
        if kind.name not in self._kwh:
            roads = self.problem.roads
            direct = mix(roads.minutes, roads.km, 0.0, kind.deadhead_kwh(1.0))
            trips = [kind.trip_kwh(trip) for trip in self.scenario.trips]
            self._kwh[kind.name] = self._closure(direct, trips)
        return self._kwh[kind.name]

    @cached_property
    def _minutes(self) -> np.ndarray:
        trips = [trip.minutes for trip in self.scenario.trips]
        return self._closure(self.problem.roads.minutes, trips)

    def _closure(self, deadheads: np.ndarray, trips: list[float]) -> np.ndarray:
        """The least sum from place to place, on deadheads and on trips."""
        weight = deadheads.copy()
        origins = [self.index[trip.origin] for trip in self.scenario.trips]
        np.minimum.at(
            weight, (origins, [self.index[t.destination] for t in self.scenario.trips]), trips
        )
        return best_paths(weight, weight, weight).km
