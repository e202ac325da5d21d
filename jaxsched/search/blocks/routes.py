"""The few routes worth trying between two places: direct, or by one charger or several in a row."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxsched.kernels.block_links import Route
from jaxsched.model.parts import VehicleType
from jaxsched.search.blocks.roads import Paths, Roads, best_paths, mix
from jaxsched.search.blocks.sites import Sites

_SHORTLIST = 6  # stations looked at between two places, besides the nearest to each
_CHUNK = 4096  # pairs of places ranked at once
_NEVER = 1e30


class Stops(NamedTuple):
    """Which road and which stations a route takes. A station is -1 on a direct route."""

    road: np.ndarray
    first: np.ndarray
    last: np.ndarray


@dataclass(frozen=True, eq=False)
class _Chains:
    """For one kind of road: strings of stations in which every hop is within a battery's range."""

    road: Paths
    hops: Paths  # between stations
    pace: np.ndarray  # [stations]: minutes per kWh as a stop on the way, at worst


class Router:
    """The routes of one vehicle type from the places `rows` to the places `columns`."""

    def __init__(
        self, roads: Roads, sites: Sites, kind: VehicleType, row: int, kwh_price: float
    ) -> None:
        self.sites = sites
        self.stations = sites.at[row][sites.at[row] > 0]
        self.places = sites.place[self.stations]
        self.kwh_per_km = kind.deadhead_kwh(1.0)
        self.rates = kind.cost_per_hour / 60, kind.cost_per_km + kwh_price * self.kwh_per_km
        self.floor_kwh = kind.soc_min * kind.battery_kwh
        self.steady = (sites.share[self.stations] > 1e-9).all(axis=1)
        self.speed = (sites.tables.top_kwh / sites.tables.full_min)[self.stations]
        self.chains = [self._chains(road) for road in roads.choices(kind)]

    def table(self, rows: np.ndarray, columns: np.ndarray, detours: int) -> tuple[Route, Stops]:
        """Arrays [rows, columns, routes]. The first route is the quickest direct one."""
        origin, destination = (x.ravel() for x in np.meshgrid(rows, columns, indexing="ij"))
        parts = [
            self._choose(origin[at : at + _CHUNK], destination[at : at + _CHUNK], detours)
            for at in range(0, len(origin), _CHUNK)
        ]
        fields = [np.concatenate(field) for field in zip(*parts, strict=True)]
        fields = [field.reshape(len(rows), len(columns), -1) for field in fields]
        return Route(*fields[:-3]), Stops(*fields[-3:])

    def waypoints(self, road: int, first: int, last: int) -> list[int]:
        """The places at which a route charges."""
        if first < 0:
            return []
        return [int(self.places[at]) for at in (first, *self.chains[road].hops.places(first, last))]

    def _chains(self, road: Paths) -> _Chains:
        tables, pairs = self.sites.tables, np.ix_(self.places, self.places)
        minutes, km = road.minutes[pairs], road.km[pairs]
        kwh = mix(minutes, km, 0.0, self.kwh_per_km)
        top = tables.top_kwh[self.stations]
        able = (kwh <= top[:, None] - self.floor_kwh) & self.steady[:, None]
        able |= np.eye(len(top), dtype=bool)
        minutes, km = np.where(able, minutes, np.inf), np.where(able, km, np.inf)
        pace = np.ones(len(top))
        for at, station in enumerate(self.stations):
            levels = np.linspace(0, top[at], tables.minutes_at.shape[1])
            highest = self.floor_kwh + kwh[at, able[at]].max()
            used = (levels[1:] >= self.floor_kwh) & (levels[:-1] <= highest)
            slopes = np.diff(tables.minutes_at[station]) / np.diff(levels)
            pace[at] = slopes[used].max(initial=1e-9) / self.sites.share[station].min().clip(1e-9)
        return _Chains(road, best_paths(km + 1e-6 * minutes, minutes, km), pace)

    def _choose(
        self, origin: np.ndarray, destination: np.ndarray, detours: int
    ) -> list[np.ndarray]:
        roads = range(len(self.chains))
        direct = _side_by_side([self._direct(road, origin, destination) for road in roads])
        if not len(self.stations):
            return direct
        fields = _side_by_side([self._detours(road, origin, destination) for road in roads])
        route, last = Route(*fields[:-3]), fields[-1]
        kwh, slow = route.before_kwh + route.between_kwh + route.after_kwh, -self.speed[last]
        measures = route.cost, route.minutes, route.before_kwh, route.after_kwh, kwh, slow
        thrift = route.cost + 1e-3 * kwh + 1e-4 * route.minutes + 1e-6 * route.after_kwh
        ends = route.before_kwh + route.after_kwh
        aims = [0.0, ends, slow, route.after_kwh, route.before_kwh]
        # Where a charger may be taken, shut or dear, one that is worse all round is still of use.
        beaten = 1e12 if self.sites.scarce or not self.sites.alike else _NEVER
        handicap = np.where(np.isfinite(route.minutes), 0.0, _NEVER)
        pairs, picks, found = np.arange(len(origin)), [], []
        for turn in range(min(detours, last.shape[1])):
            aim = aims[turn] if turn < len(aims) else 0.0
            pick = np.argmin(handicap + 1e6 * aim + thrift, axis=1)
            picks.append(pick)
            found.append(handicap[pairs, pick] < _NEVER)
            worse = np.ones(last.shape, bool)
            for measure in measures:
                worse &= measure >= measure[pairs, pick, None] - 1e-9
            same = last == last[pairs, pick, None]
            handicap = np.maximum(handicap, worse * np.where(same, _NEVER, beaten))
        chosen = [np.take_along_axis(field, np.transpose(picks), axis=1) for field in fields]
        chosen[0] = np.where(np.transpose(found), chosen[0], np.inf)
        return _side_by_side([direct, chosen])

    def _direct(self, road: int, origin: np.ndarray, destination: np.ndarray) -> list[np.ndarray]:
        paths, pair = self.chains[road].road, (origin[:, None], destination[:, None])
        minutes, km = paths.minutes[pair], _finite(paths.km[pair])
        zero, none = np.zeros(km.shape), np.full(km.shape, -1, np.int32)
        cost = self.rates[0] * _finite(minutes) + self.rates[1] * km
        route = Route(minutes, cost, zero, zero, km * self.kwh_per_km, zero + 1, zero, none + 1)
        return [*route, none + 1 + road, none, none]

    def _detours(self, road: int, origin: np.ndarray, destination: np.ndarray) -> list[np.ndarray]:
        chains = self.chains[road]
        out, back = (origin[:, None], self.places), (self.places, destination[:, None])
        out_km, back_km = chains.road.km[out], chains.road.km[back]
        near_origin = np.argmin(np.where(self.steady, out_km, np.inf), axis=1)[:, None]
        near_destination = np.argmin(back_km, axis=1)[:, None]
        single = np.argsort(out_km + back_km, axis=1, kind="stable")[:, :_SHORTLIST]
        if len(self.stations) > _SHORTLIST:
            single = np.hstack([single, near_origin, near_destination])
        first = np.hstack([single, single * 0 + near_origin, single]).astype(np.int32)
        last = np.hstack([single, single, single * 0 + near_destination]).astype(np.int32)
        lead = np.take_along_axis(chains.road.minutes[out], first, 1)
        lead = lead + chains.hops.minutes[first, last]
        minutes = lead + np.take_along_axis(chains.road.minutes[back], last, 1)
        before, after = np.take_along_axis(out_km, first, 1), np.take_along_axis(back_km, last, 1)
        km = [_finite(part) for part in (before, chains.hops.km[first, last], after)]
        cost = self.rates[0] * _finite(minutes) + self.rates[1] * sum(km)
        kwh = [part * self.kwh_per_km for part in km]
        several = chains.hops.onward[first, last] != last
        pace = np.where(several, chains.pace[self.steady].max(initial=0.0), chains.pace[first])
        station = self.stations[last]
        return [minutes, cost, *kwh, pace, _finite(lead), station, first * 0 + road, first, last]


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)


def _side_by_side(groups: list[list[np.ndarray]]) -> list[np.ndarray]:
    return [np.hstack(field) for field in zip(*groups, strict=True)]
