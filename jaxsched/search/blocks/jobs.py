"""Jobs: trips tied together by `follows`, with the times at which each job may run."""

from dataclasses import dataclass

import numpy as np

from jaxsched.kernels.block_links import LATE_MIN
from jaxsched.model.clock import TIME_TOLERANCE_MIN
from jaxsched.model.parts import Trip
from jaxsched.model.scenario import Scenario

_MOST_TIMINGS = 49  # per job
_MOST_NODES = 6000  # beyond the jobs themselves


@dataclass(frozen=True, eq=False)
class Job:
    trips: tuple[Trip, ...]
    # The departure of each trip, for each way to time the job, the least shifted first.
    timings: tuple[tuple[float, ...], ...]
    earliest_arrival: float
    latest_departure: float
    complete: bool  # whether `timings` holds every way

    @property
    def owners(self) -> set[str]:
        return {trip.vehicle for trip in self.trips if trip.vehicle}

    @property
    def label(self) -> str:
        names = ", ".join(f"'{trip.name}'" for trip in self.trips)
        return f"trip {names}" if len(self.trips) == 1 else f"the chain of trips {names}"

    def fits(self, type_name: str) -> bool:
        return all(trip.fits(type_name) for trip in self.trips)

    def shift_cost(self, timing: tuple[float, ...]) -> float:
        pairs = zip(self.trips, timing, strict=True)
        return sum(trip.shift_cost_per_min * abs(time - trip.depart) for trip, time in pairs)


def jobs_of(scenario: Scenario) -> list[Job]:
    follower = {trip.follows: trip for trip in scenario.trips if trip.follows}
    movable = sum(trip.earliest is not None or trip.latest is not None for trip in scenario.trips)
    most = int(np.clip(_MOST_NODES // max(movable, 1), 3, _MOST_TIMINGS))
    jobs = []
    for trip in scenario.trips:
        if trip.follows is None:
            chain = [trip]
            while chain[-1].name in follower:
                chain.append(follower[chain[-1].name])
            jobs.append(_job(scenario, tuple(chain), most))
    return jobs


def _job(scenario: Scenario, trips: tuple[Trip, ...], most: int) -> Job:
    clock = scenario.clock
    allowed = [
        [
            time
            for time in trip.departures(clock.step_min)
            if -TIME_TOLERANCE_MIN <= time <= clock.end_min - trip.minutes + TIME_TOLERANCE_MIN
        ]
        for trip in trips
    ]
    # Keep only the departures that leave room for the trips before and after them.
    for leg in range(1, len(trips)):
        ready = min(allowed[leg - 1], default=np.inf) + trips[leg - 1].minutes - TIME_TOLERANCE_MIN
        allowed[leg] = [time for time in allowed[leg] if time >= ready]
    for leg in reversed(range(len(trips) - 1)):
        due = max(allowed[leg + 1], default=-np.inf) - trips[leg].minutes + TIME_TOLERANCE_MIN
        allowed[leg] = [time for time in allowed[leg] if time <= due]
    if not allowed[0]:
        return Job(trips, (), trips[-1].depart + trips[-1].minutes, trips[0].depart, True)
    ends = allowed[-1][0] + trips[-1].minutes, allowed[0][-1]
    if all(len(times) == 1 for times in allowed):
        return Job(trips, (tuple(times[0] for times in allowed),), *ends, True)
    pairs = zip(trips, allowed, strict=True)
    shifts = sorted({round(time - trip.depart, 6) for trip, times in pairs for time in times})
    complete = len(trips) == 1 and len(shifts) <= most
    spread = np.linspace(0, len(shifts) - 1, min(most, len(shifts))).round().astype(int)
    wanted = [(shift, shift) for shift in sorted({0.0, *(shifts[at] for at in spread)}, key=abs)]
    wanted += [(shifts[0], 0.0), (0.0, shifts[-1]), (shifts[0], shifts[-1])]  # longer pauses
    timings = dict.fromkeys(_timing(trips, allowed, *shift) for shift in wanted)
    return Job(trips, tuple(timings), *ends, complete)


def _timing(
    trips: tuple[Trip, ...], allowed: list[list[float]], first_shift: float, last_shift: float
) -> tuple[float, ...]:
    """The departures nearest to a shift that grows evenly along the chain."""
    times, ready = [], -np.inf
    shifts = np.linspace(first_shift, last_shift, len(trips))
    for trip, choices, shift in zip(trips, allowed, shifts, strict=True):
        later = [time for time in choices if time >= ready - LATE_MIN] or choices[-1:]
        times.append(later[int(np.argmin(np.abs(np.array(later) - trip.depart - shift)))])
        ready = times[-1] + trip.minutes
    return tuple(times)
