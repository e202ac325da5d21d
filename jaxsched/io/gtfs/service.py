"""Which bus trips run on a date: routes, calendars and their exceptions."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from jaxsched.io.gtfs.feed import Feed
from jaxsched.io.gtfs.names import count, some
from jaxsched.model.errors import InputError, did_you_mean

BUS_TYPES = (3, 11, *range(700, 800))
WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SUGGESTED_DATES = 7
_SCANNED_DAYS = 400  # from each end of a calendar and around the date asked for


def agency_of(feed: Feed) -> tuple[str, ZoneInfo]:
    """The first agency's name and time zone. GTFS gives all agencies of a feed the same zone."""
    agencies = feed.table("agency", ["agency_timezone"], ["agency_name"])
    if agencies.empty:
        raise InputError(f"{feed.path}: agency.txt has no rows, so the time zone is unknown")
    zones = agencies["agency_timezone"].head(1)
    try:
        zone = ZoneInfo(zones.iloc[0])
    except (KeyError, ValueError, OSError):
        feed.refuse("agency", zones, "'{}' is not a time zone such as Europe/Berlin")
    return agencies["agency_name"].iloc[0] or feed.path.stem, zone


def day_start(day: date, zone: ZoneInfo) -> datetime:
    """GTFS counts from noon less 12 hours, which is not midnight when the clocks change."""
    return datetime.combine(day, time(12), zone).astimezone(UTC) - timedelta(hours=12)


def running_trips(feed: Feed, day: date, routes: Sequence[str], notes: list[str]) -> pd.DataFrame:
    """The rows of trips.txt that run on a service date, on the chosen bus routes."""
    trips = feed.table("trips", ["route_id", "service_id", "trip_id"], ["block_id", "shape_id"])
    trips = trips.drop_duplicates()
    known = feed.table(
        "routes", ["route_id", "route_type"], ["route_short_name", "route_long_name"]
    )
    chosen = trips[trips["route_id"].isin(_route_ids(feed, known, routes))]
    calendar = Calendar(feed)
    today = trips[trips["service_id"].isin(calendar.services(np.datetime64(day)))]
    lost = today["route_id"][~today["route_id"].isin(known["route_id"])]
    feed.refuse("trips", lost, "route_id '{}' is not in routes.txt")
    running = today[today.index.isin(chosen.index)]
    if running.empty:
        what = "none of the chosen routes runs" if routes else "no bus runs"
        hint = calendar.suggest(day, chosen["service_id"].value_counts())
        raise InputError(f"{feed.path}: {what} on {day} ({day:%A}); {hint}")
    ids = running["trip_id"]
    feed.refuse("trips", ids[ids == ""], "trip_id is blank")
    feed.refuse("trips", ids[ids.duplicated()], "trip_id '{}' is used twice")
    if not routes and (others := today["route_id"].nunique() - running["route_id"].nunique()):
        notes.append(f"Left out as rail, tram, ferry or other modes: {count(others, 'route')}.")
    return running


def _route_ids(feed: Feed, routes: pd.DataFrame, wanted: Sequence[str]) -> set[str]:
    """Routes asked for by name are taken whatever their mode; otherwise all bus routes."""
    if not wanted:
        types = feed.numbers("routes", routes["route_type"])
        if not types.isin(BUS_TYPES).any():
            found = some([f"{kind:g}" for kind in sorted(set(types))]) or "none"
            cause = f"no route is a bus route (route_type 3, 11 or 700-799; found: {found})"
            raise InputError(f"{feed.path}: {cause}; --route takes routes of any type")
        return set(routes["route_id"][types.isin(BUS_TYPES)])
    columns = [routes[name] for name in ("route_short_name", "route_id", "route_long_name")]
    labels = [label for label in pd.concat(columns).unique() if label]
    ids: set[str] = set()
    problems = []
    for name in wanted:
        matches = (column.str.casefold() == name.casefold() for column in columns)
        match = next((match for match in matches if match.any()), None)
        if match is None:
            hint = did_you_mean(name, labels) or f"; there are {some(labels, 20)}"
            problems.append(f"{feed.path}: no route is named '{name}'{hint}")
        else:
            ids.update(routes["route_id"][match])
    if problems:
        raise InputError(*problems)
    return ids


class Calendar:
    def __init__(self, feed: Feed) -> None:
        weekly = feed.table("calendar", ["service_id", *WEEKDAYS, "start_date", "end_date"])
        for name in WEEKDAYS:
            flags = weekly[name]
            feed.refuse("calendar", flags[~flags.isin(["0", "1"])], f"{name} '{{}}' is not 0 or 1")
        self._ids = weekly["service_id"].to_numpy()
        self._runs = (weekly[list(WEEKDAYS)] == "1").to_numpy()
        self._first = _dates(feed, "calendar", weekly["start_date"])
        self._last = _dates(feed, "calendar", weekly["end_date"])
        changes = feed.table("calendar_dates", ["service_id", "date", "exception_type"])
        kinds = changes["exception_type"]
        cause = "exception_type '{}' is not 1 (added) or 2 (removed)"
        feed.refuse("calendar_dates", kinds[~kinds.isin(["1", "2"])], cause)
        self._changed_ids = changes["service_id"].to_numpy()
        self._changed_on = _dates(feed, "calendar_dates", changes["date"])
        self._added = (kinds == "1").to_numpy()

    def services(self, day: np.datetime64) -> set[str]:
        regular = (
            self._runs[:, day.astype(date).weekday()] & (self._first <= day) & (day <= self._last)
        )
        changed = self._changed_on == day
        removed = set(self._changed_ids[changed & ~self._added])
        return set(self._ids[regular]) - removed | set(self._changed_ids[changed & self._added])

    def suggest(self, day: date, trips_by_service: pd.Series) -> str:
        """The span of dates that have trips, the nearest of them, and the busiest."""
        marks = np.concatenate([self._first, self._last, self._changed_on[self._added]])
        days = set(self._changed_on[self._added])
        if len(marks):
            asked = np.clip(np.datetime64(day), marks.min(), marks.max())
            around = np.arange(-_SCANNED_DAYS, _SCANNED_DAYS)
            near = np.concatenate([mark + around for mark in (marks.min(), marks.max(), asked)])
            days.update(near[(marks.min() <= near) & (near <= marks.max())], marks)
        sizes = trips_by_service.to_dict()
        trips = {d.item(): sum(sizes.get(s, 0) for s in self.services(d)) for d in sorted(days)}
        served = [d for d in trips if trips[d]]
        if not served:
            return "the calendar gives these trips no date at all"
        nearest = sorted(sorted(served, key=lambda d: abs(d - day))[:_SUGGESTED_DATES])
        busiest = max(served, key=lambda d: (trips[d], -abs(d - day)))
        return (
            f"there is service from {served[0]} to {served[-1]}. Nearest dates with service: "
            + ", ".join(f"{d} ({d:%a})" for d in nearest)
            + f". Busiest: {busiest} ({busiest:%a})"
        )


def _dates(feed: Feed, table: str, column: pd.Series) -> np.ndarray:
    read = {text: _date(text) for text in column.unique()}
    unread = column[column.isin([text for text, day in read.items() if day is None])]
    feed.refuse(table, unread, f"{column.name} '{{}}' is not a date such as 20260112")
    return np.array([read[text] for text in column], dtype="datetime64[D]")


def _date(text: str) -> date | None:
    try:
        return date.fromisoformat(text)
    except ValueError:
        return None
