"""The stays at which given moves let vehicles charge, and the least that each must leave with."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxsched.kernels.block_links import Stations, offered_min, uncharged
from jaxsched.model.plan import Move
from jaxsched.search.blocks.problem import Problem

SHORTEST_ROW_MIN = 5e-3


@dataclass(frozen=True, eq=False)
class Stays:
    """Arrays over stays, by vehicle and then by time."""

    vehicle: np.ndarray
    station: np.ndarray
    start: np.ndarray
    end: np.ndarray
    used_kwh: np.ndarray  # from this stay to the vehicle's next
    least_kwh: np.ndarray  # on leaving, to reach that stay or the end
    later: np.ndarray  # how many stays of the vehicle follow
    first_kwh: np.ndarray  # [vehicles]: the level on reaching the first stay
    stranded_kwh: np.ndarray  # [vehicles]: short before any stay, if positive

    @classmethod
    def of(
        cls, problem: Problem, moves: Sequence[Move], vehicles: np.ndarray | None = None
    ) -> "Stays":
        scenario, first_kwh = problem.scenario, problem.start_kwh.copy()
        driven: dict[str, list[Move]] = {car.name: [] for car in scenario.vehicles}
        for move in moves:
            driven[move.vehicle].append(move)
        rows: list[list[float]] = []
        stranded_kwh = np.zeros(len(first_kwh))
        for index in range(len(first_kwh)) if vehicles is None else np.sort(vehicles).tolist():
            car = scenario.vehicles[index]
            kind, station_at = scenario.type_named[car.type], problem.sites.at[problem.kind[index]]
            floor, own = kind.soc_min * kind.battery_kwh, list[list[float]]()
            (free, until), place = car.window(scenario.clock), car.location
            for leg in (*driven[car.name], None):
                station, leave = (
                    station_at[problem.roads.index[place]],
                    leg.depart if leg else until,
                )
                if station and leave - free >= SHORTEST_ROW_MIN:
                    own.append([index, station, free, leave, 0.0, 0.0])
                if leg is None:
                    break
                if leg.trip:
                    kwh = kind.trip_kwh(scenario.trip_named[leg.trip])
                else:
                    kwh = kind.deadhead_kwh(scenario.deadhead_between[leg[2:4]].km)
                if own:
                    own[-1][4] += kwh
                    own[-1][5] = floor + own[-1][4]
                else:
                    first_kwh[index] -= kwh
                    stranded_kwh[index] = floor - first_kwh[index]
                free, place = leg.arrive, leg.destination
            if own:
                own[-1][5] = max(own[-1][5], problem.end_kwh[index] + own[-1][4])
            else:
                lacking = problem.end_kwh[index] - first_kwh[index]
                stranded_kwh[index] = max(stranded_kwh[index], lacking)
            rows += [[*row, len(own) - 1 - at] for at, row in enumerate(own)]
        table = np.array(rows).reshape(-1, 7).T
        vehicle, station, later = table[[0, 1, 6]].astype(int)
        return cls(
            vehicle, station, table[2], table[3], table[4], table[5], later, first_kwh, stranded_kwh
        )

    def needs(self, stations: Stations, trust: np.ndarray) -> np.ndarray:
        """The least level on leaving each stay, if later ones give `trust` of their most."""
        minutes = trust * offered_min(stations, self.station, self.start, self.end)
        need = self.least_kwh.copy()
        for later in range(1, self.later.max(initial=0) + 1):
            at = np.flatnonzero(self.later == later)
            station = self.station[at + 1]
            top = stations.top_kwh[station]
            # Where a later stay can't fill the battery far enough, only an earlier level can help.
            beyond = need[at + 1] > top + 1e-3
            entry, _ = uncharged(stations, station, need[at + 1], minutes[at + 1], np.float64(0))
            entry = np.where(beyond | (minutes[at + 1] <= 0), need[at + 1], entry)
            need[at] = np.maximum(need[at], entry + self.used_kwh[at])
        return need
