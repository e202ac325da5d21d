"""Rotations as a plan. A bus stays as long as was planned, and gains what the true curve gives."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean

from baselines.olsen.construct import Rotation
from baselines.olsen.network import TINY, Link, Network, Station
from jaxsched.model.audit import SLACK_KWH
from jaxsched.model.clock import TIME_TOLERANCE_MIN
from jaxsched.model.plan import Charge, Move, Plan


def replay(network: Network, rotations: Sequence[Rotation]) -> tuple[Plan, dict[str, float]]:
    """The plan, and the figures of the paper's Tables 3 and 4."""
    buses = [_Bus(network, rotation) for rotation in rotations]
    stops = [stop for bus in buses for stop in bus.stops] or [(0.0, 0.0, 0.0)]
    minutes, planned, gained = map(fmean, zip(*stops, strict=True))
    shortfalls = [bus.shortfall_kwh for bus in buses if bus.shortfall_kwh > SLACK_KWH]
    figures = {
        "shortfall_kwh": sum(shortfalls),
        "stranded_buses": len(shortfalls),
        "charging_stops": sum(len(bus.stops) for bus in buses),
        "mean_charging_min": minutes,
        "mean_planned_kwh": planned,
        "mean_gained_kwh": gained,
    }
    moves = tuple(move for bus in buses for move in bus.moves)
    return Plan(moves, tuple(row for bus in buses for row in bus.charges)), figures


class _Bus:
    def __init__(self, network: Network, rotation: Rotation) -> None:
        self.network, self.name = network, rotation.vehicle.name
        self.place, self.minute, self.level_kwh = rotation.start
        self.moves: list[Move] = []
        self.charges: list[Charge] = []
        self.stops: list[tuple[float, float, float]] = []  # minutes, kWh planned, kWh gained
        self.shortfall_kwh = 0.0
        home = network.way_home(rotation.stand(rotation.links), rotation.vehicle.location)
        for link in filter(None, [*rotation.links, home]):
            self._follow(link)

    def _follow(self, link: Link) -> None:
        job = link.job
        if link.station:
            self._deadhead(link.station.place)
            gained = self._charge(link.station, self.minute + link.charge_min)
            self.stops.append((link.charge_min, link.charge_kwh, gained))
        elif not self.moves:  # pull out just in time
            self.minute = max(0.0, job.depart - self.network.leg(self.place, job.origin).minutes)
        self._deadhead(job.origin)
        for part in job.parts:
            station = self.network.station_at.get(part.origin)
            if part.follows and station and part.depart > self.minute + TINY:
                self._charge(station, part.depart)
            self.minute = part.depart
            self._move(part.name, part.destination, part.minutes, self.network.kind.trip_kwh(part))

    def _deadhead(self, destination: str) -> None:
        if destination != self.place:
            leg = self.network.leg(self.place, destination)
            self._move(None, destination, leg.minutes, leg.kwh)

    def _move(self, trip: str | None, destination: str, minutes: float, kwh: float) -> None:
        arrive = self.minute + minutes
        self.moves.append(Move(self.name, trip, self.place, destination, self.minute, arrive))
        self.place, self.minute, self.level_kwh = destination, arrive, self.level_kwh - kwh
        self.shortfall_kwh = max(self.shortfall_kwh, self.network.floor_kwh - self.level_kwh)

    def _charge(self, station: Station, until: float) -> float:
        """Charge until then or until full, in one row a step. Returns the kWh gained."""
        before, step = self.level_kwh, self.network.scenario.clock.step_min
        end = min(until, self.minute + station.true.minutes(max(before, 0.0)))
        first = math.floor((self.minute + TIME_TOLERANCE_MIN) / step) + 1
        last = math.ceil((end - TIME_TOLERANCE_MIN / 2) / step)
        for start, stop in pairwise([self.minute, *(k * step for k in range(first, last)), end]):
            level = max(self.level_kwh, 0.0)
            if (kwh := station.true.reach(level, stop - start) - level) > 0:
                self.charges.append(Charge(self.name, station.charger, start, stop, kwh))
                self.level_kwh += kwh
        self.minute = until
        return self.level_kwh - before
