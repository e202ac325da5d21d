"""Putting trips on buses: the agency's blocks made drivable, and a greedy chaining of the rest."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxsched.io.gtfs.names import count, some
from jaxsched.io.gtfs.network import Network
from jaxsched.io.gtfs.options import CHARGER_EFFICIENCY, Options

_FASTEST_KMH = 80.0
_ROUNDING_S = 60  # timetables are in whole minutes
_MARGIN_KWH = 0.1  # left to the solver's rounding
_IDLE_KM_PER_HOUR = 2.0  # how much driving an hour of waiting is worth in the greedy chaining
_DETAILED_BLOCKS = 10


class Duty(NamedTuple):
    """One bus's day. `trips` are row numbers of the timetable, in the order driven."""

    vehicle: str
    block: str
    trips: list[int]
    remark: str = ""


@dataclass(eq=False)
class Day:
    """The trips as arrays, and what it takes to drive several of them in a row."""

    network: Network
    options: Options
    trips: pd.DataFrame  # the timetable's, with places `start` and `end`

    def __post_init__(self) -> None:
        self.start, self.end, self.depart_s, self.arrive_s, self.km = (
            self.trips[name].to_numpy() for name in ("start", "end", "depart_s", "arrive_s", "km")
        )
        places = np.arange(len(self.network.names))
        self.has_charger = (places > 0) & (places <= self.options.terminal_chargers)

    def connects(self, before: int, after: int) -> bool:
        minutes = self.network.minutes[self.end[before], self.start[after]]
        return bool(self.arrive_s[before] + minutes * 60 <= self.depart_s[after] + 1e-6)

    def total_km(self, trips: list[int]) -> float:
        empty = self.network.km[[0, *self.end[trips]], [*self.start[trips], 0]]
        return float(self.km[trips].sum() + empty.sum())

    def depths_kwh(self, trips: list[int]) -> np.ndarray:
        """For each trip, the deepest discharge of a day that ends in the depot after it.

        The bus leaves full, and charges wherever it lays over at a terminal's charger.
        """
        km, rate = self.network.km, self.options.kwh_per_km
        kwh_per_s = self.options.terminal_kw * CHARGER_EFFICIENCY / 3600
        depths, used, deepest, place, free_s = np.empty(len(trips)), 0.0, 0.0, 0, 0
        for at, trip in enumerate(trips):
            if place == self.start[trip] and self.has_charger[place]:
                used = max(0.0, used - kwh_per_s * (self.depart_s[trip] - free_s))
            used += rate * (km[place, self.start[trip]] + self.km[trip])
            deepest, place, free_s = max(deepest, used), self.end[trip], self.arrive_s[trip]
            depths[at] = max(deepest, used + rate * km[place, 0])
        return depths

    def depth_kwh(self, trips: list[int]) -> float:
        return float(self.depths_kwh(trips)[-1])

    def fits(self, trips: list[int]) -> bool:
        return self.depth_kwh(trips) <= self.options.usable_kwh


def agency_duties(day: Day, notes: list[str]) -> list[Duty]:
    """A bus for each block, and more where one bus cannot drive it."""
    grouped = day.trips[day.trips["block"] != ""].groupby("block", sort=False)
    blocks = {block: list(rows) for block, rows in grouped.groups.items()}
    _trust_connections(day, list(blocks.values()), notes)
    duties: list[Duty] = []
    tangled: list[str] = []
    long: list[tuple[float, str, list[int], int]] = []
    for block, trips in blocks.items():
        strands = _untangle(day, trips)
        parts: list[tuple[list[int], str]] = []
        for strand in strands:
            pieces, remarks = [strand], ["trips overlap"] * (len(strands) > 1)
            if not day.fits(strand):
                pieces = pieces if day.options.keep_long_blocks else _relieve(day, strand)
                long.append((day.depth_kwh(strand), block, strand, len(pieces)))
                remarks.append("too long for one battery")
            parts += [(piece, "; ".join(remarks)) for piece in pieces]
        tangled += [block] * (len(strands) > 1)
        for number, (piece, remark) in enumerate(parts, 1):
            name = f"block {block}" + f" #{number}" * (number > 1)
            duties.append(Duty(name, block, piece, remark))
    if tangled:
        notes.append(
            f"Trips overlap, or lie too far apart for one bus, in {count(len(tangled), 'block')}; "
            f"further buses (#2, ...) take those trips: {some(tangled, 20)}."
        )
    if long:
        notes.append(_long_blocks_note(day, sorted(long, reverse=True)))
    if loose := list(day.trips.index[day.trips["block"] == ""]):
        chains = chain(day, loose, np.ones_like(day.network.given))
        duties += [Duty(f"extra {n}", "", trips, "no block") for n, trips in enumerate(chains, 1)]
        names = some(list(day.trips["name"][loose]), 3)
        notes.append(
            f"Without a block: {count(len(loose), 'trip')} ({names}), "
            f"put on {count(len(chains), 'extra bus')}."
        )
    return duties


def chain(day: Day, trips: list[int], allowed: np.ndarray) -> list[list[int]]:
    """Give each trip in turn to the nearest bus that can still get home after it, or a new one.

    No bus charges during the day, so the solver can always do with this many.
    """
    network, options = day.network, day.options
    reach_km = (options.usable_kwh - _MARGIN_KWH) / max(options.kwh_per_km, 1e-9)
    allowed = allowed | np.eye(len(allowed), dtype=bool)
    chains: list[list[int]] = []
    places, frees_s, driven = np.zeros(len(trips), int), np.zeros(len(trips)), np.zeros(len(trips))
    for trip in trips:
        start, buses = day.start[trip], len(chains)
        at = places[:buses]
        empty_km = network.km[at, start]
        idle_s = day.depart_s[trip] - frees_s[:buses] - network.minutes[at, start] * 60
        needed_km = empty_km + day.km[trip] + network.km[day.end[trip], 0]
        able = allowed[at, start] & (idle_s >= 0) & (driven[:buses] + needed_km <= reach_km)
        if able.any():
            bus = int(np.where(able, empty_km + idle_s / 3600 * _IDLE_KM_PER_HOUR, np.inf).argmin())
        else:
            bus = buses
            chains.append([])
        chains[bus].append(trip)
        driven[bus] += network.km[places[bus], start] + day.km[trip]
        places[bus], frees_s[bus] = day.end[trip], day.arrive_s[trip] + options.layover_min * 60
    return chains


def note_long_trips(day: Day, notes: list[str]) -> None:
    """Name the trips that a full battery cannot drive from the depot and back."""
    km = day.network.km[0, day.start] + day.km + day.network.km[day.end, 0]
    kwh, options = km * day.options.kwh_per_km, day.options
    if names := list(day.trips["name"][kwh > options.usable_kwh]):
        notes.append(
            f"Too long for the battery's usable {options.usable_kwh:,.0f} kWh even alone, from the "
            f"depot and back: {count(len(names), 'trip')} ({some(names)}). Expect no plan unless "
            f"you give --battery-kwh {options.battery_for(kwh.max())}, a nearer --depot, or "
            "--terminal-chargers."
        )


def _trust_connections(day: Day, blocks: list[list[int]], notes: list[str]) -> None:
    """The agency knows its roads: shorten an estimate that a block beats at a credible speed."""
    network, shortened = day.network, set()
    for before, after in (pair for trips in blocks for pair in pairwise(trips)):
        leg = day.end[before], day.start[after]
        gap_s = day.depart_s[after] - day.arrive_s[before]
        credible = gap_s >= 0 and network.km[leg] <= _FASTEST_KMH * (gap_s + _ROUNDING_S) / 3600
        if credible and not day.connects(before, after) and not network.given[leg]:
            network.minutes[leg] = gap_s // 6 / 10
            shortened.add(leg)
    if shortened:
        notes.append(
            f"Shortened to the time that the blocks allow: {count(len(shortened), 'deadhead')}."
        )


def _untangle(day: Day, trips: list[int]) -> list[list[int]]:
    """Each trip goes to the bus of its block that reaches it with the least driving."""
    strands: list[list[int]] = []
    for trip in trips:
        if able := [strand for strand in strands if day.connects(strand[-1], trip)]:
            min(able, key=lambda s: day.network.km[day.end[s[-1]], day.start[trip]]).append(trip)
        else:
            strands.append([trip])
    return strands


def _relieve(day: Day, trips: list[int]) -> list[list[int]]:
    """Cut a block into the fewest pieces that fit the battery, as evenly as can be."""

    def cut(most_kwh: float) -> list[list[int]]:
        pieces, rest = [], trips
        while rest:
            size = int(np.flatnonzero(day.depths_kwh(rest) <= most_kwh).max(initial=0)) + 1
            pieces.append(rest[:size])
            rest = rest[size:]
        return pieces

    low, high = 0.0, day.options.usable_kwh - _MARGIN_KWH
    best = cut(high)
    while high - low > 1:
        middle = (low + high) / 2
        pieces = cut(middle)
        if len(pieces) <= len(best) and all(map(day.fits, pieces)):
            best, high = pieces, middle
        else:
            low = middle
    return best


def _long_blocks_note(day: Day, long: list[tuple[float, str, list[int], int]]) -> str:
    options = day.options
    lines = [
        f"Too long for the battery's usable {options.usable_kwh:,.0f} kWh: "
        f"{count(len(long), 'block')}."
    ]
    for kwh, block, trips, buses in long[:_DETAILED_BLOCKS]:
        shared = f", now shared by {buses} buses" * (buses > 1)
        lines.append(f"  block {block}: {day.total_km(trips):,.0f} km, {kwh:,.0f} kWh{shared}")
    if rest := [block for _, block, _, _ in long[_DETAILED_BLOCKS:]]:
        lines.append(f"  and {some(rest, 100)} (see blocks.csv)")
    lines.append(
        "  They are kept whole, so expect no feasible plan."
        if options.keep_long_blocks
        else "  A fresh bus (#2, ...) takes over at a terminal; --keep-long-blocks turns that off."
    )
    lines.append(
        f"  Or give --battery-kwh {options.battery_for(long[0][0])}, charge at layovers with "
        "--terminal-chargers N, or let the solver make new blocks with --reblock."
    )
    return "\n".join(lines)
