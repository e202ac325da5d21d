"""The places between which buses drive empty: terminals, the depot, and their deadheads."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxsched.io.gtfs.distances import straight_km
from jaxsched.io.gtfs.names import DEPOT, count, place_name
from jaxsched.io.gtfs.options import Options
from jaxsched.io.gtfs.timetable import Timetable
from jaxsched.model.errors import InputError, did_you_mean

MAX_TERMINALS = 5_000
MAX_DEADHEADS = 20_000
YARD_KM = 1.0  # the least drive between the depot and any stop
_SLOWEST_KMH = 25.0
_EMPTY_SPEEDUP = 1.25  # an empty bus makes no stops
_FARTHEST_DEPOT_KM = 200.0
_POSITION = re.compile(r"\s*([-+]?\d+(?:\.\d*)?)\s*[, ]\s*([-+]?\d+(?:\.\d*)?)\s*")


@dataclass(eq=False)
class Network:
    """Place 0 is the depot, and terminals follow from the busiest down."""

    names: list[str]
    positions: np.ndarray  # [places, 2]: latitude and longitude
    place_of: dict[str, int]  # by stop id
    km: np.ndarray  # [from, to]
    minutes: np.ndarray  # [from, to]
    given: np.ndarray  # [from, to]: from the user's table, and no estimate


def build_network(timetable: Timetable, options: Options, notes: list[str]) -> Network:
    trips, stops = timetable.trips, timetable.stops
    uses = pd.concat([trips["origin"], trips["destination"]]).value_counts().sort_index()
    groups = _terminals(stops.loc[uses.sort_values(ascending=False, kind="stable").index], options)
    groups.sort(key=lambda ids: -uses[ids].sum())
    leaders = stops.loc[[ids[0] for ids in groups]]
    names = _unique_names(leaders)
    terminals = leaders[["lat", "lon"]].to_numpy()
    notes.append(
        f"Trips start or end at {count(len(uses), 'stop')}, merged into "
        f"{count(len(groups), 'terminal')} (within {options.merge_m:g} m, or in one station)."
    )
    if options.depot is None:
        weights = np.array([uses[ids].sum() for ids in groups])
        central = int(np.argmin(_between(terminals) @ weights))
        depot = terminals[central]
        notes.append(
            f"GTFS has no depots: one is assumed beside {names[central + 1]}, the most central "
            "terminal. Give its position with --depot LAT,LON."
        )
    else:
        depot = _depot_position(options.depot, stops, terminals)
    positions = np.vstack([depot, terminals])
    km = _between(positions) * options.detour
    km[0, 1:] = km[1:, 0] = km[0, 1:].clip(YARD_KM)
    kmh = options.deadhead_kmh or _empty_kmh(trips)
    if options.deadheads is None:
        notes.append(f"Deadheads are straight lines × {options.detour:g}, at {kmh:g} km/h.")
    place_of = {stop: place for place, ids in enumerate(groups, 1) for stop in ids}
    minutes = np.ceil(km / kmh * 60 - 1e-9).clip(0)
    return Network(names, positions, place_of, km.round(3), minutes, np.zeros(km.shape, bool))


def useful_deadheads(
    network: Network, trips: pd.DataFrame, layover_min: float, notes: list[str]
) -> np.ndarray:
    """[from, to]: the deadheads that some pair of trips could use, and those of the depot."""
    places = np.arange(len(network.names))
    arrives = trips.groupby("end")["arrive_s"].min().reindex(places).to_numpy()
    leaves = trips.groupby("start")["depart_s"].max().reindex(places).to_numpy()
    useful = arrives[:, None] + (network.minutes + layover_min) * 60 <= leaves
    np.fill_diagonal(useful, False)
    if useful.sum() > MAX_DEADHEADS:
        nearest = MAX_DEADHEADS // len(places)
        order = np.argsort(np.where(useful, network.km, np.inf), axis=1, kind="stable")
        useful &= (np.argsort(order, axis=1) < nearest) | network.given
        notes.append(f"Each terminal has deadheads to its {nearest} nearest, and to the depot.")
    useful[0], useful[:, 0] = np.isfinite(leaves), np.isfinite(arrives)
    return useful


def _between(positions: np.ndarray) -> np.ndarray:
    lat, lon = positions.T
    return straight_km(lat[:, None], lon[:, None], lat, lon)


def _terminals(stops: pd.DataFrame, options: Options) -> list[list[str]]:
    """From the busiest down, each stop joins the nearest terminal in reach or founds one.

    Reach is measured from the founding stop, so a row of close stops never becomes one terminal.
    """
    groups: list[list[str]] = []
    founders = np.empty((len(stops), 2))
    of_station: dict[str, int] = {}
    for stop, lat, lon, station in stops[["lat", "lon", "station"]].itertuples():
        metres = straight_km(lat, lon, *founders[: len(groups)].T) * 1000
        if station in of_station:
            group = of_station[station]
        elif groups and metres.min() <= options.merge_m:
            group = int(metres.argmin())
        else:
            group, founders[len(groups)] = len(groups), (lat, lon)
            groups.append([])
        groups[group].append(stop)
        if station:
            of_station[station] = group
        if len(groups) > MAX_TERMINALS:
            cause = f"the trips have more terminals than the limit of {MAX_TERMINALS:,}"
            raise InputError(f"{cause}; choose one depot's routes with --route")
    return groups


def _unique_names(leaders: pd.DataFrame) -> list[str]:
    names, taken = [DEPOT], {DEPOT}
    for stop, stop_name in leaders["name"].items():
        name = place_name(stop_name, stop)
        while name.casefold() in taken:
            name = place_name(f"{name} ({stop})", stop)
        names.append(name)
        taken.add(name.casefold())
    return names


def _depot_position(text: str, stops: pd.DataFrame, terminals: np.ndarray) -> np.ndarray:
    placed = stops.dropna(subset="lat")
    named = placed[placed["name"].str.casefold() == text.strip().casefold()]
    if text in placed.index:
        return placed.loc[text, ["lat", "lon"]].to_numpy(float)
    if len(named):
        return named[["lat", "lon"]].to_numpy(float)[0]
    if not (match := _POSITION.fullmatch(text)):
        cause = "is no stop's id or name, and no position such as 47.61,-122.33"
        raise InputError(f"--depot '{text}' {cause}" + did_you_mean(text, placed["name"]))
    lat, lon = map(float, match.groups())
    away_km = straight_km(lat, lon, *terminals.T).min()
    if abs(lat) > 90 or abs(lon) > 180 or away_km > _FARTHEST_DEPOT_KM:
        raise InputError(
            f"--depot {text} is {away_km:,.0f} km from the nearest terminal. Latitude comes "
            f"first: the busiest terminal is at {terminals[0, 0]:.4f},{terminals[0, 1]:.4f}"
        )
    return np.array([lat, lon])


def _empty_kmh(trips: pd.DataFrame) -> float:
    hours = (trips["arrive_s"] - trips["depart_s"]).sum() / 3600
    in_service = trips["km"].sum() / hours if hours else 0.0
    return round(float(np.clip(in_service * _EMPTY_SPEEDUP, _SLOWEST_KMH, 80.0)))
