"""How long each trip is: from the feed's distances, its shapes, or its stops."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxsched.io.gtfs.feed import Feed
from jaxsched.io.gtfs.names import count

EARTH_KM = 6371.0088
KM_PER_UNIT = {"m": 1e-3, "km": 1.0, "mi": 1.609344, "ft": 0.3048e-3}
STOP_TO_STOP_DETOUR = 1.15  # road km per km of straight lines between a trip's stops
_SHORTEST = 0.9  # no road is shorter than those lines; the rest allows for misplaced stops
_AT_THE_END_KM = 0.3
_FASTEST_KMH = 120.0


def straight_km(lat1: ArrayLike, lon1: ArrayLike, lat2: ArrayLike, lon2: ArrayLike) -> np.ndarray:
    """Great-circle distances between points in degrees."""
    a, x, b, y = (np.radians(np.asarray(v, float)) for v in (lat1, lon1, lat2, lon2))
    chord = np.sin((b - a) / 2) ** 2 + np.cos(a) * np.cos(b) * np.sin((y - x) / 2) ** 2
    return 2 * EARTH_KM * np.arcsin(np.sqrt(chord.clip(0, 1)))


def trip_km(
    feed: Feed, trips: pd.DataFrame, stops: pd.DataFrame, unit: str | None, notes: list[str]
) -> pd.Series:
    """Each trip's length from the best source that is believable for it.

    `trips` has its ends, its times, `shape_id`, `stated` (in the feed's unknown unit) and
    `lines_km` (straight from stop to stop).
    """
    lines = trips["lines_km"]
    shaped = _shape_km(feed, trips, stops)
    shaped = shaped.where(shaped >= _SHORTEST * lines)
    measured = shaped.fillna(lines * STOP_TO_STOP_DETOUR)
    stated = trips["stated"].where(trips["stated"] > 0)
    hours = (trips["arrive_s"] - trips["depart_s"]) / 3600
    how = "as given" if unit else "inferred"
    if unit:
        stated = stated * KM_PER_UNIT[unit]
    else:
        unit = _likeliest_unit(stated, measured, lines, hours)
        stated = stated * KM_PER_UNIT[unit]
        # Without a shape, a loop that lists few stops can be far longer than its lines.
        longest = np.maximum(3 * measured + 1, shaped.isna() * hours * _FASTEST_KMH)
        stated = stated.where((stated >= _SHORTEST * lines) & (stated <= longest))
    sources = {
        f"shape_dist_traveled in {unit} ({how})": stated.notna(),
        "the shapes": stated.isna() & shaped.notna(),
        f"straight lines between stops × {STOP_TO_STOP_DETOUR}": stated.isna() & shaped.isna(),
    }
    used = [f"{name} for {count(m.sum(), 'trip')}" for name, m in sources.items() if m.any()]
    notes.append(f"Distances: {'; '.join(used)}.")
    return stated.fillna(measured)


def _likeliest_unit(
    stated: pd.Series, measured: pd.Series, lines: pd.Series, hours: pd.Series
) -> str:
    """The unit that brings stated lengths closest to measured ones without beating a crow."""
    both = stated.notna() & (measured > _AT_THE_END_KM)
    if not both.any():
        return "m" if (stated / hours.clip(lower=0.1) > 1000).any() else "km"
    to_measured, to_lines = ((stated / other)[both].median() for other in (measured, lines))

    def misfit(unit: str) -> tuple[bool, float]:
        km = KM_PER_UNIT[unit]
        return to_lines * km < 0.95, abs(np.log(to_measured * km))

    best = min(KM_PER_UNIT, key=misfit)
    return best if misfit(best)[1] < 1 else min(KM_PER_UNIT, key=lambda unit: misfit(unit)[1])


def _shape_km(feed: Feed, trips: pd.DataFrame, stops: pd.DataFrame) -> pd.Series:
    columns = ["shape_id", "shape_pt_lat", "shape_pt_lon", "shape_pt_sequence"]
    used = set(trips["shape_id"]) - {""}
    if not used:
        return pd.Series(np.nan, trips.index)
    rows = feed.table("shapes", columns, where=("shape_id", used))
    points = pd.DataFrame(
        {
            "lat": feed.numbers("shapes", rows["shape_pt_lat"], largest=90),
            "lon": feed.numbers("shapes", rows["shape_pt_lon"], largest=180),
            "order": feed.numbers("shapes", rows["shape_pt_sequence"]),
        }
    ).sort_values("order", kind="stable")
    shapes = {name: part.to_numpy()[:, :2] for name, part in points.groupby(rows["shape_id"])}
    at = dict(zip(stops.index, stops[["lat", "lon"]].to_numpy(), strict=True))
    keys = list(zip(trips["shape_id"], trips["origin"], trips["destination"], strict=True))
    lengths = {
        (shape, first, last): _between(shapes[shape], at[first], at[last])
        for shape, first, last in set(keys)
        if len(shapes.get(shape, ())) > 1
    }
    cut, whole = np.array([lengths.get(key, (np.nan, np.nan)) for key in keys]).T
    return pd.Series(np.where(cut >= _SHORTEST * trips["lines_km"], cut, whole), trips.index)


def _between(shape: np.ndarray, first: np.ndarray, last: np.ndarray) -> tuple[float, float]:
    """A shape's km between two stops, and in all. Short turns often borrow the whole shape."""
    along = np.append(0.0, straight_km(*shape[:-1].T, *shape[1:].T).cumsum())
    start, end = 0.0, along[-1]
    if straight_km(*shape[0], *first) > _AT_THE_END_KM:
        start = _passes(shape, along, first).min()
    if straight_km(*shape[-1], *last) > _AT_THE_END_KM:
        end = _passes(shape, along, last).max()
    return end - start, along[-1]


def _passes(shape: np.ndarray, along: np.ndarray, stop: np.ndarray) -> np.ndarray:
    """The km along a shape at which it comes closest to a stop, or within 20 m of that."""
    flat = np.radians(shape - stop) * EARTH_KM * [1.0, np.cos(np.radians(stop[0]))]
    legs = np.diff(flat, axis=0)
    share = (-(flat[:-1] * legs).sum(axis=1) / (legs**2).sum(axis=1).clip(1e-12)).clip(0, 1)
    off_km = np.hypot(*(flat[:-1] + share[:, None] * legs).T)
    return (along[:-1] + share * np.diff(along))[off_km <= off_km.min() + 0.02]
