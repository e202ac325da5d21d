"""Every way to run a trip in the packing model: a vehicle and a time of departure."""

from collections.abc import Iterable

import numpy as np

from jaxsched.model.clock import TIME_TOLERANCE_MIN as SLACK_MIN
from jaxsched.model.plan import Move
from jaxsched.model.scenario import Scenario


class Departures:
    """Arrays with an entry for each way. It takes the vehicle for steps `first` to `after` − 1."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, clock = scenario, scenario.clock
        kinds = [scenario.type_named[vehicle.type] for vehicle in scenario.vehicles]
        windows = [vehicle.window(clock) for vehicle in scenario.vehicles]
        ways = []
        for j, trip in enumerate(scenario.trips):
            times = trip.departures(clock.step_min)
            for i, (vehicle, kind) in enumerate(zip(scenario.vehicles, kinds, strict=True)):
                if trip.vehicle not in (None, vehicle.name) or vehicle.location != trip.origin:
                    continue
                since, until = windows[i][0] - SLACK_MIN, windows[i][1] - trip.minutes + SLACK_MIN
                kwh, cost = kind.trip_kwh(trip), kind.driving_cost(trip.km, trip.minutes)
                for time in times if trip.fits(kind.name) else ():
                    if since <= time <= until:
                        shift = abs(time - trip.depart)
                        total = cost + trip.shift_cost_per_min * shift
                        ways.append((j, i, time, time + trip.minutes, shift, kwh, total))
        table = np.reshape(ways, (-1, 7))
        self._keep(table)

        # Steps that a trip with only one way takes are closed to all else. In a mixed fleet this
        # removes most of the ways onto the vehicles that have blocks.
        forced = np.bincount(self.trip, minlength=len(scenario.trips))[self.trip] == 1
        self.taken = np.zeros((len(kinds), clock.steps), bool)
        for way in np.flatnonzero(forced):
            self.taken[self.vehicle[way], self.first[way] : self.after[way]] = True
        self._keep(table[forced | self._free(self.taken, np.arange(len(self)))])

    def __len__(self) -> int:
        return len(self.trip)

    def _keep(self, table: np.ndarray) -> None:
        clock = self.scenario.clock
        self.trip, self.vehicle = table[:, :2].T.astype(int)
        self.depart, self.arrive, self.shift_min, self.kwh, self.cost = table[:, 2:].T
        first = (self.depart + SLACK_MIN) // clock.step_min
        self.first = first.clip(0, clock.steps - 1).astype(int)
        after = np.ceil((self.arrive - SLACK_MIN) / clock.step_min)
        self.after = after.clip(self.first + 1, clock.steps).astype(int)

    def _free(self, taken: np.ndarray, ways: np.ndarray) -> np.ndarray:
        so_far, vehicle = np.pad(taken.cumsum(axis=1), ((0, 0), (1, 0))), self.vehicle[ways]
        return so_far[vehicle, self.after[ways]] == so_far[vehicle, self.first[ways]]

    def moves(self, chosen: np.ndarray) -> list[Move]:
        trips, vehicles = self.scenario.trips, self.scenario.vehicles
        columns = (x[chosen].tolist() for x in (self.trip, self.vehicle, self.depart, self.arrive))
        return [
            Move(vehicles[i].name, trips[j].name, trips[j].origin, trips[j].destination, *times)
            for j, i, *times in zip(*columns, strict=True)
        ]

    def of(self, moves: Iterable[Move]) -> np.ndarray:
        """Which ways the moves take."""
        driven = {move.trip: move for move in moves}
        index = {vehicle.name: i for i, vehicle in enumerate(self.scenario.vehicles)}
        own = [driven.get(trip.name) for trip in self.scenario.trips]
        pairs = [(index[move.vehicle], move.depart) if move else (-1, 0) for move in own]
        vehicle, depart = np.reshape(pairs, (-1, 2))[self.trip].T
        return (vehicle == self.vehicle) & (np.abs(depart - self.depart) <= SLACK_MIN)

    def first_fit(self) -> np.ndarray:
        """Trips in order, each as near to its time as it can be, on the longest-rested vehicle.

        Trips that name a vehicle go first. A trip that fits nowhere is left out.
        """
        trips, chosen = self.scenario.trips, np.zeros(len(self), bool)
        taken, rested = np.zeros_like(self.taken), np.zeros(len(self.taken))
        edges = np.searchsorted(self.trip, np.arange(len(trips) + 1))
        for j in sorted(range(len(trips)), key=lambda j: (not trips[j].vehicle, trips[j].depart)):
            ways = np.arange(edges[j], edges[j + 1])
            if len(ways := ways[self._free(taken, ways)]):
                way = ways[np.lexsort((rested[self.vehicle[ways]], self.shift_min[ways]))[0]]
                chosen[way] = taken[self.vehicle[way], self.first[way] : self.after[way]] = True
                rested[self.vehicle[way]] = self.arrive[way]
        return chosen
