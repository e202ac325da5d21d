"""One service day of a feed as trips with ends, times and lengths."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from jaxsched.io.gtfs.distances import straight_km, trip_km
from jaxsched.io.gtfs.feed import Feed
from jaxsched.io.gtfs.names import count, some, trip_name
from jaxsched.io.gtfs.service import agency_of, day_start, running_trips
from jaxsched.model.errors import InputError

MAX_TRIPS = 200_000
_DAY_S = 86_400
_USUAL_KMH = 20.0  # only where no trip of the feed has a speed
_ROUNDED_AWAY_KM = 1.0  # a trip this short can take no time in a timetable of whole minutes


@dataclass(frozen=True, eq=False)
class Timetable:
    """`trips` is in order of departure, with `name`, `block`, `origin` and `destination` (stop
    ids), `depart_s` and `arrive_s` (whole seconds since `zero`) and `km`.

    `stops` has `name`, `lat`, `lon` and `station` by stop id, for every stop of the feed.
    """

    agency: str
    zone: ZoneInfo
    zero: datetime
    trips: pd.DataFrame
    stops: pd.DataFrame


def read_timetable(
    feed: Feed, day: date, routes: Sequence[str], unit: str | None, notes: list[str]
) -> Timetable:
    agency, zone = agency_of(feed)
    listed = running_trips(feed, day, routes, notes).set_index("trip_id")
    stops = _stops(feed)
    trips = _ends(_calls(feed, set(listed.index), stops))
    if unusable := [name for name in listed.index if name not in trips.index]:
        notes.append(
            f"Left out because stop_times.txt gives them no times: "
            f"{count(len(unusable), 'trip')} ({some(unusable, 3)})."
        )
    if trips.empty:
        raise InputError(f"{feed.path}: stop_times.txt has no times for the trips of {day}")
    if stubs := list(trips.index[trips["calls"] == 1]):
        notes.append(
            f"Kept with one stop and 0 km: {count(len(stubs), 'trip')} ({some(stubs, 3)})."
        )
    trips = trips.join(listed[["block_id", "shape_id"]]).rename(columns={"block_id": "block"})
    trips["km"] = trip_km(feed, trips, stops, unit, notes).round(3)
    trips = _repeat(feed, _complete_times(trips, notes), notes)
    trips = trips.sort_values(["depart_s", "arrive_s", "name"], ignore_index=True)
    columns = ["name", "block", "origin", "destination", "depart_s", "arrive_s", "km"]
    return Timetable(agency, zone, day_start(day, zone), trips[columns], stops)


def _stops(feed: Feed) -> pd.DataFrame:
    rows = feed.table("stops", ["stop_id", "stop_lat", "stop_lon"], ["stop_name", "parent_station"])
    rows = rows.drop_duplicates(["stop_id", "stop_lat", "stop_lon"])
    ids = rows["stop_id"]
    feed.refuse("stops", ids[ids.duplicated()], "stop_id '{}' is used twice")
    stops = pd.DataFrame(
        {
            "name": rows["stop_name"],
            "lat": feed.numbers("stops", rows["stop_lat"], blank=True, largest=90),
            "lon": feed.numbers("stops", rows["stop_lon"], blank=True, largest=180),
            "station": rows["parent_station"],
            "line": rows.index,
        }
    ).set_axis(ids.to_numpy())
    # Exporters write 0, 0 for a position that they do not know.
    off = np.hypot(stops["lat"], stops["lon"])
    unknown = off.isna() | ((off == 0) & (off[off > 0].min() > 1))
    stops.loc[unknown, ["lat", "lon"]] = np.nan
    for axis in ("lat", "lon"):
        stops[axis] = stops[axis].fillna(stops["station"].map(stops[axis]))
    return stops


def _calls(feed: Feed, trip_ids: set[str], stops: pd.DataFrame) -> pd.DataFrame:
    """The trips' rows of stop_times.txt, in the order driven."""
    table = "stop_times"
    rows = feed.table(
        table,
        ["trip_id", "stop_id", "stop_sequence"],
        ["arrival_time", "departure_time", "shape_dist_traveled"],
        where=("trip_id", trip_ids),
    )
    rows = rows[rows["stop_id"] != ""]  # zones of demand-responsive service
    ids = rows["stop_id"]
    feed.refuse(table, ids[~ids.isin(stops.index)], "stop_id '{}' is not in stops.txt")
    arrive = feed.seconds(table, rows["arrival_time"], blank=True)
    depart = feed.seconds(table, rows["departure_time"], blank=True)
    calls = pd.DataFrame(
        {
            "trip": rows["trip_id"].astype("category"),
            "order": feed.numbers(table, rows["stop_sequence"]),
            "stop": ids,
            "arrive": arrive.fillna(depart),
            "depart": depart.fillna(arrive),
            "stated": feed.numbers(table, rows["shape_dist_traveled"], blank=True),
            "lat": ids.map(stops["lat"]).astype(float),
            "lon": ids.map(stops["lon"]).astype(float),
        }
    ).sort_values(["trip", "order"], kind="stable")
    first, last = (~calls["trip"].duplicated(keep) for keep in ("first", "last"))
    lost = stops.loc[calls["stop"][(first | last) & calls["lat"].isna()].unique()]
    cause = "trips start or end at stop '{}', which has no position"
    feed.refuse("stops", pd.Series(lost.index, lost["line"]), cause)
    lat, lon = calls["lat"].ffill(), calls["lon"].ffill()
    calls["leg_km"] = np.where(first, 0.0, straight_km(lat.shift(), lon.shift(), lat, lon))
    # The first stop's distance is often left blank where it is 0.
    calls.loc[first, "stated"] = calls["stated"][first].fillna(0.0)
    calls.loc[~(first | last), "stated"] = np.nan
    times = calls.groupby("trip", observed=True)
    start = times["depart"].transform("first")
    for column in ("arrive", "depart"):  # 23:50 then 00:10, where 24:10 was meant
        calls.loc[calls[column] < start - _DAY_S / 2, column] += _DAY_S
    timed = calls.dropna(subset="arrive")
    ends = timed[~timed["trip"].duplicated("last") & timed["trip"].duplicated()]
    early = ends["trip"][ends["arrive"] < start[ends.index]]
    feed.refuse(table, early, "trip '{}' arrives at its last stop before it leaves its first")
    return calls


def _ends(calls: pd.DataFrame) -> pd.DataFrame:
    """A row for each trip that has a time. `lead` and `tail` are the shares of its
    way that lie before its first time and after its last."""
    along = calls.groupby("trip", observed=True)["leg_km"].cumsum()
    calls = calls.assign(timed_km=along.where(calls["arrive"].notna()))
    trips = calls.groupby("trip", observed=True).agg(
        origin=("stop", "first"),
        destination=("stop", "last"),
        depart_s=("depart", "first"),
        arrive_s=("arrive", "last"),
        calls=("order", "size"),
        lines_km=("leg_km", "sum"),
        lead=("timed_km", "first"),
        tail=("timed_km", "last"),
        stated_first=("stated", "first"),
        stated=("stated", "last"),
    )
    trips.index = trips.index.astype(object)
    trips["stated"] -= trips["stated_first"]
    trips["arrive_s"] = np.maximum(trips["arrive_s"], trips["depart_s"])
    whole = trips["lines_km"].clip(lower=1e-9)
    trips["lead"], trips["tail"] = trips["lead"] / whole, (whole - trips["tail"]) / whole
    return trips[trips["depart_s"].notna()]


def _complete_times(trips: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Extend times to ends that have none, and give a duration to trips that take no time."""
    seconds = trips["arrive_s"] - trips["depart_s"]
    timed_km = trips["km"] * (1 - trips["lead"] - trips["tail"])
    pace = (seconds / timed_km).where((seconds > 0) & (timed_km > 1e-6))
    usual = pace.median() if pace.notna().any() else 3600 / _USUAL_KMH
    pace = pace.fillna(usual)
    instant = (seconds == 0) & (timed_km > _ROUNDED_AWAY_KM)
    before = (trips["km"] * trips["lead"] * pace).round()
    after = ((trips["km"] * trips["tail"] + timed_km * instant) * pace).round()
    if blank := list(trips.index[((before > 0) | (after > 0)) & ~instant]):
        notes.append(
            f"Blank times at a first or last stop were estimated from the distance: "
            f"{count(len(blank), 'trip')} ({some(blank, 3)})."
        )
    if instant.any():
        notes.append(
            f"Trips that take no time in the feed now run at its median {3600 / usual:.0f} km/h: "
            f"{count(instant.sum(), 'trip')} ({some(list(trips.index[instant]), 3)})."
        )
    depart, arrive = trips["depart_s"] - before, trips["arrive_s"] + after
    return trips.assign(depart_s=depart.astype(int), arrive_s=arrive.astype(int))


def _repeat(feed: Feed, trips: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Name the trips, and put one run for each headway in the place of those in frequencies.txt."""
    table, columns = "frequencies", ["trip_id", "start_time", "end_time", "headway_secs"]
    rows = feed.table(table, columns, where=("trip_id", set(trips.index))).drop_duplicates()
    start, end = (feed.seconds(table, rows[column]) for column in columns[1:3])
    headway = feed.numbers(table, rows["headway_secs"])
    feed.refuse(table, rows["headway_secs"][headway < 1], "headway_secs {} is not positive")
    feed.refuse(table, rows["end_time"][end < start], "end_time {} is before start_time")
    runs = np.ceil((end - start) / headway).clip(lower=1).to_numpy(int)
    single = trips[~trips.index.isin(rows["trip_id"])]
    if (total := len(single) + runs.sum()) > MAX_TRIPS:
        cause = f"{total:,} trips are over the limit of {MAX_TRIPS:,}; choose some with --route"
        raise InputError(f"{feed.path}: {cause}")
    single = single.assign(name=[trip_name(trip_id) for trip_id in single.index])
    repeated = trips.loc[rows["trip_id"].repeat(runs)]
    nth = np.arange(runs.sum()) - np.repeat(runs.cumsum() - runs, runs)
    depart = (start.to_numpy().repeat(runs) + nth * headway.to_numpy().repeat(runs)).astype(int)
    repeated = repeated.assign(
        name=[trip_name(*run) for run in zip(repeated.index, depart.tolist(), strict=True)],
        arrive_s=depart + (repeated["arrive_s"] - repeated["depart_s"]).to_numpy(),
        depart_s=depart,
    ).drop_duplicates("name")
    if len(repeated):
        patterns = count(rows["trip_id"].nunique(), "trip")
        notes.append(f"frequencies.txt repeats {patterns} as {count(len(repeated), 'run')}.")
    every = pd.concat([single, repeated]) if len(repeated) else single
    if twice := list(every["name"][every["name"].duplicated()]):
        raise InputError(f"{feed.path}: two trips would be named {some(twice)}; rename a trip_id")
    return every
