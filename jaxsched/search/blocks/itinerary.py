"""From blocks to moves with times, and back."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from jaxsched.kernels.block_links import Route, uncharged
from jaxsched.model.clock import TIME_TOLERANCE_MIN
from jaxsched.model.plan import Move, Plan
from jaxsched.search.blocks.engine import Engine
from jaxsched.search.blocks.problem import Blocks, Problem


def moves_of(engine: Engine, blocks: Blocks, vehicles: np.ndarray | None = None) -> list[Move]:
    """The trips of every block, with the cheapest deadheads and detours that the battery allows."""
    problem, fine = engine.problem, engine.fine
    busy = np.array([bool(block) for block in blocks]) | (fine.idle(fine.hard) > 0)
    vehicles = np.flatnonzero(busy) if vehicles is None else vehicles[busy[vehicles]]
    if not len(vehicles):
        return []
    found = fine.forwards(fine.hard, vehicles, [blocks[vehicle] for vehicle in vehicles])
    moves: list[Move] = []
    for column, vehicle in enumerate(vehicles.tolist()):
        name = problem.scenario.vehicles[vehicle].name
        nodes = found.nodes[: found.length[column] + 2, column].tolist()
        for at, (source, target) in enumerate(pairwise(nodes)):
            choice, level = int(found.route[at + 1, column]), float(found.level_kwh[at, column])
            moves += _deadheads(problem, vehicle, source, target, choice, level)
            if target < len(problem.timings):
                trips = problem.jobs[problem.job_of[target]].trips
                moves += [
                    Move(name, trip.name, trip.origin, trip.destination, time, time + trip.minutes)
                    for trip, time in zip(trips, problem.timings[target], strict=True)
                ]
    return moves


def blocks_of(problem: Problem, plan: Plan) -> Blocks:
    """The blocks of a plan, perhaps for an earlier scenario: what no longer fits is left out."""
    cars = problem.scenario.vehicles
    number = {car.name: index for index, car in enumerate(cars)}
    runs = {move.trip: move for move in plan.moves if move.vehicle in number}
    blocks: list[list[int]] = [[] for _ in cars]
    for index, job in enumerate(problem.jobs):
        move = runs.get(job.trips[0].name)
        if move and job.timings and job.owners <= {move.vehicle}:
            times = [runs[trip.name].depart if trip.name in runs else 0.0 for trip in job.trips]
            nearest = np.abs(np.array(job.timings) - times).sum(axis=1).argmin()
            blocks[number[move.vehicle]].append(int(problem.first_node[index] + nearest))
    return [tuple(sorted(block, key=problem.time_of)) for block in blocks]


def _deadheads(
    problem: Problem, vehicle: int, source: int, target: int, choice: int, level_kwh: float
) -> Iterator[Move]:
    net, kind, roads = problem.net, problem.kind[vehicle], problem.roads
    place, goal = int(problem.destination_place[source]), int(problem.origin_place[target])
    at = kind, net.destination[source], net.origin[target], choice
    route = Route(*(field[at] for field in net.routes))
    now, due = float(net.arrive[source]), float(net.depart[target])
    spare = due - now - float(route.minutes)
    if spare < -TIME_TOLERANCE_MIN:
        return  # no road gets there in time, which the audit will say
    road, first, last = (int(field[at]) for field in problem.stops)
    router = problem.routers[kind]
    paths, stops = router.chains[road].road, router.waypoints(road, first, last)
    waits = _waits(problem, kind, paths.km, [place, *stops], level_kwh, max(spare, 0.0))
    setting_out, going_home = (node >= len(problem.timings) for node in (source, target))
    depot, sites = place if setting_out else goal, problem.sites
    as_good = sites.at[kind, depot] and sites.alike and not sites.scarce
    if setting_out != going_home and len(stops) == 1 and stops[0] != depot and as_good:
        # The night is spent at the depot, not at a charger on the way.
        ample_min = net.stations.full_min[route.station] + problem.scenario.clock.step_min
        waits = [min(waits[0], float(ample_min))]
    if setting_out and not going_home:
        now += max(spare - sum(waits), 0.0)
    for stop, wait in zip([*stops, goal], [*waits, 0.0], strict=True):
        for onward in paths.places(place, stop):
            now, minutes = min(now, due), float(roads.minutes[place, onward])
            ends = roads.names[place], roads.names[onward]
            yield Move(problem.scenario.vehicles[vehicle].name, None, *ends, now, now + minutes)
            place, now = onward, now + minutes
        now += wait


def _waits(
    problem: Problem, kind: int, km: np.ndarray, places: list[int], level: float, spare_min: float
) -> list[float]:
    """How to share the spare time among the stops, which are `places` after the first."""
    if len(places) < 3:
        return [spare_min] * (len(places) - 1)
    sites, floor = problem.sites, problem.net.floor_kwh[kind]
    kwh = [km[leg] * problem.routers[kind].kwh_per_km for leg in pairwise(places)]
    needs = []
    for stop, used, onward in zip(places[1:], kwh, [*kwh[1:], np.inf], strict=True):
        station, level = sites.at[kind, stop], level - used
        wanted = min(floor + onward, sites.tables.top_kwh[station])
        _, unused = uncharged(sites.tables, station, wanted, 1e6, min(level, wanted))
        needs.append((1e6 - float(unused)) / max(sites.share[station].min(), 0.1))
        level = max(level, wanted)
    # The last stop gets what it can use, and the time that is still left is shared.
    extra = max(spare_min - sum(needs), 0.0) / len(needs)
    ends = np.minimum(np.cumsum(np.array(needs[:-1]) + extra), spare_min)
    return np.diff([0.0, *ends, spare_min]).tolist()
