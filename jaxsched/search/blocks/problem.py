"""A scenario as arrays for the block search."""

from collections.abc import Sequence

import numpy as np

from jaxsched.kernels.block_links import FIXED, FREE, TERMINAL, Network, Route, offered_min
from jaxsched.model.parts import Trip, VehicleType
from jaxsched.model.scenario import Scenario
from jaxsched.search.blocks.jobs import jobs_of
from jaxsched.search.blocks.roads import Roads
from jaxsched.search.blocks.routes import Router, Stops
from jaxsched.search.blocks.sites import Sites

Block = tuple[int, ...]  # nodes, in order of time
Blocks = list[Block]  # one for each vehicle of the scenario

_FEW_JOBS = 700  # up to here, more routes are kept between two places


class Problem:
    """Nodes are first each job at each of its timings, then one terminal for each group.

    A *group* is vehicles that can stand in for each other. Its terminal arrives where and when
    they start, and departs where and when they must end.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.roads = Roads(scenario)
        self.sites = Sites.of(scenario, self.roads)
        self.jobs = jobs_of(scenario)
        self.timings = [timing for job in self.jobs for timing in job.timings]
        counts = [len(job.timings) for job in self.jobs]
        self.first_node = np.append(0, np.cumsum(counts)).astype(int)
        self.job_of = np.repeat(np.arange(len(self.jobs)), counts)
        self.movable = len(self.timings) > np.count_nonzero(counts)
        # The trips whose vehicle is given, by name or through a chain.
        self.tied = {trip.name for job in self.jobs if job.owners for trip in job.trips}
        self._fleet()
        self.kwh_prices = [_kwh_price(scenario, kind) for kind in scenario.vehicle_types]
        self.routers = [
            Router(self.roads, self.sites, kind, row, self.kwh_prices[row])
            for row, kind in enumerate(scenario.vehicle_types)
        ]
        self._nodes()

    def nodes_of(self, job: int) -> range:
        return range(self.first_node[job], self.first_node[job + 1])

    def time_of(self, node: int) -> tuple[float, float]:
        """The key that orders a block."""
        return self.net.depart[node], self.net.arrive[node]

    def missing(self, blocks: Sequence[Block]) -> list[int]:
        """The jobs that are in no block."""
        run = np.zeros(len(self.jobs), bool)
        run[self.job_of[[node for block in blocks for node in block]]] = True
        return np.flatnonzero(~run).tolist()

    def network(self, trust: np.ndarray | None = None, toll: np.ndarray | None = None) -> Network:
        """The network when stations offer the share `trust` of each step, at a `toll`."""
        stations = self.sites.offering(trust, toll)
        pause_min = offered_min(stations, self.net.pause_station, *self._pauses[:, :, None])
        shape = self.net.pause_station.shape
        return self.net._replace(stations=stations, pause_min=np.broadcast_to(pause_min, shape))

    def _fleet(self) -> None:
        scenario = self.scenario
        number = {vehicle.name: index for index, vehicle in enumerate(scenario.vehicles)}
        self.job_owner = np.array(
            [number[min(j.owners)] if j.owners else -1 for j in self.jobs], int
        )
        owners = set(self.job_owner.tolist())
        kinds = {kind.name: row for row, kind in enumerate(scenario.vehicle_types)}
        groups: dict[tuple[object, ...], int] = {}
        endings: dict[tuple[object, ...], int] = {}
        rows = []
        for index, car in enumerate(scenario.vehicles):
            start, end = car.window(scenario.clock)
            ending = car.type, car.home, car.soc_end, end
            key = *ending, car.location, car.soc_start, start, index in owners and car.name
            group = groups.setdefault(key, len(groups))
            rows.append((kinds[car.type], group, endings.setdefault(ending, len(endings))))
        # Vehicles of one `ending` put the same value on every tail.
        self.kind, self.group, self.ending = np.array(rows, int).reshape(-1, 3).T
        self.leaders = np.unique(self.group, return_index=True)[1]  # a vehicle of each group
        self.terminal = len(self.timings) + self.group
        types = [scenario.vehicle_types[row] for row in self.kind]
        self.fixed_cost = np.array([kind.fixed_cost for kind in types])
        sizes = np.array([kind.battery_kwh for kind in types])
        self.start_kwh = sizes * [car.soc_start for car in scenario.vehicles]
        self.end_kwh = sizes * [car.soc_end for car in scenario.vehicles]
        self.owner = np.append(self.job_owner[self.job_of], np.full(len(groups), -1))

    def _nodes(self) -> None:
        scenario, place = self.scenario, self.roads.index
        kinds, size = scenario.vehicle_types, len(self.owner)
        floor = np.array([kind.soc_min * kind.battery_kwh for kind in kinds])
        top = np.array([kind.soc_max * kind.battery_kwh for kind in kinds])
        np.maximum.at(top, self.kind, self.start_kwh)
        # Legs between which no vehicle can charge are one leg to the battery.
        stops = {self.roads.names[at] for at in self.sites.place[1:]}
        legs = 1 + max((sum(t.origin in stops for t in j.trips[1:]) for j in self.jobs), default=0)
        cost, kwh = np.zeros((len(kinds), size)), np.zeros((legs, len(kinds), size))
        pause_station = np.zeros((legs - 1, len(kinds), size), np.int32)
        self._pauses = np.zeros((2, legs - 1, size))
        rows = []
        for node, timing in enumerate(self.timings):
            job, leg = self.jobs[self.job_of[node]], 0
            for at, trip in enumerate(job.trips):
                if at and trip.origin in stops:
                    start = min(timing[at - 1] + job.trips[at - 1].minutes, timing[at])
                    self._pauses[:, leg, node] = start, timing[at]
                    pause_station[leg, :, node] = self.sites.at[:, place[trip.origin]]
                    leg += 1
                for row, kind in enumerate(kinds):
                    kwh[leg, row, node] += kind.trip_kwh(trip)
                    fits = trip.fits(kind.name) and len(job.owners) < 2
                    cost[row, node] += kind.driving_cost(trip.km, trip.minutes) if fits else np.inf
            if len(job.timings) > 1:
                cost[:, node] += job.shift_cost(timing)
            first, last = job.trips[0], job.trips[-1]
            ends = place[first.origin], place[last.destination]
            rows.append((*ends, timing[0], timing[-1] + last.minutes, _tie(first), _tie(last)))
        cost += kwh.sum(axis=0) * np.array(self.kwh_prices)[:, None]
        for vehicle in self.leaders:
            car, row = scenario.vehicles[vehicle], self.kind[vehicle]
            start, end = car.window(scenario.clock)
            rows.append((place[car.home], place[car.location], end, start, TERMINAL, TERMINAL))
            kwh[0, row, self.terminal[vehicle]] = max(0.0, self.end_kwh[vehicle] - floor[row])
        table = np.array(rows).T
        self.origin_place, self.destination_place, begins, finishes = table[[0, 1, 4, 5]].astype(
            int
        )
        columns, origin = np.unique(self.origin_place, return_inverse=True)
        starts, destination = np.unique(self.destination_place, return_inverse=True)
        routes = self._routes(starts, columns)
        dearest = max(routes.cost.max(), cost[np.isfinite(cost)].max(initial=0.0))
        # What one more vehicle can cost: the unit of all penalties.
        self.scale = float(self.fixed_cost.max() + 2 * dearest) or 1.0
        self.net = Network(
            *(origin, destination, table[2].copy(), table[3].copy(), begins, finishes),
            *(cost, kwh, np.zeros(pause_station.shape), pause_station, routes, self.sites.tables),
            *(floor, top, np.asarray(scenario.rules.min_layover_min)),
            *(np.asarray(3 * self.scale), np.asarray(2 * top.max())),
        )
        self.net = self.network()

    def _routes(self, rows: np.ndarray, columns: np.ndarray) -> Route:
        detours = 6 if len(self.jobs) <= _FEW_JOBS else 3
        tables = [router.table(rows, columns, detours) for router in self.routers]
        packed = []
        for route, stops in tables:
            used = np.isfinite(route.minutes).any(axis=(0, 1))
            used[0] = True
            packed.append([field[:, :, used] for field in (*route, *stops)])
        width = max(fields[0].shape[2] for fields in packed)
        for fields in packed:  # a type with fewer routes repeats its last
            wide = np.arange(width).clip(max=fields[0].shape[2] - 1)
            fields[:] = [field[:, :, wide] for field in fields]
        stacked = [np.ascontiguousarray(np.stack(field)) for field in zip(*packed, strict=True)]
        self.stops = Stops(*stacked[-3:])
        return Route(*stacked[:-3])


def _tie(trip: Trip) -> int:
    return FREE if trip.vehicle is None else FIXED


def _kwh_price(scenario: Scenario, kind: VehicleType) -> float:
    """A guess at what one more kWh costs, so that the search spares energy as well as distance."""
    prices = [
        np.quantile(scenario.tariffs[charger.meter].buy, 0.25) / charger.efficiency
        for charger in scenario.chargers
        if charger.fits(kind.name)
    ]
    wear = (kind.wear[-1][1] - kind.wear[0][1]) / kind.battery_kwh if kind.wear else 0.0
    return max(0.0, float(min(prices, default=0.0))) + wear
