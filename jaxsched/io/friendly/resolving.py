"""From a document in the friendly form, the plain one or any mixture, to a Scenario."""

import re
from difflib import get_close_matches
from typing import Any

from jaxsched.io import cells
from jaxsched.io.friendly.batteries import derive_types
from jaxsched.io.friendly.checking import checked_part, checked_scenario
from jaxsched.io.friendly.context import Context, Record, Where
from jaxsched.io.friendly.curves import resolve_curves
from jaxsched.io.friendly.fleet import (
    Tables,
    add_return_legs,
    expand_vehicles,
    fill_defaults,
    resolve_trips,
)
from jaxsched.io.friendly.horizon import plain_horizon
from jaxsched.io.friendly.meters import resolve_meter
from jaxsched.io.friendly.records import records_of
from jaxsched.io.friendly.sessions import add_sessions
from jaxsched.io.friendly.vocabulary import METER_KEYS, MODELS, SECTIONS
from jaxsched.io.notes import assume
from jaxsched.model.scenario import FORMAT, Scenario

TABLES = tuple(table for table in MODELS if table != "demand_charges")


def resolve_friendly(document: dict[str, Any], context: Context) -> Scenario:
    given, places = _sections(document, context)
    if str(given.get("format", FORMAT)) not in (str(FORMAT), f"{FORMAT}.0"):
        cause = f"this jaxsched reads format {FORMAT}, not {given['format']!r:.40}; upgrade it"
        context.report(places["format"], cause)
        context.raise_problems()
    head = {
        key: _typed(value)
        for key, value in given.items()
        if key in Scenario.model_fields and key not in (*TABLES, "format", "horizon")
    }
    if "name" in head:
        head["name"] = given["name"]
    head["horizon"] = plain_horizon(given.get("horizon"), context)
    tables = {t: records_of(t, given.get(t), places.get(t, Where()), context) for t in TABLES}
    derive_types(tables)
    for table in ("vehicle_types", "vehicles"):
        if not tables[table] and table not in given and "sessions" not in given:
            context.report(places.get(table, Where((table,))), "is missing")
            context.unread.add(table)
    _add_meter(given, places, tables, context)
    resolve_curves(tables["vehicle_types"], tables["chargers"], context)
    if "sessions" in given:
        add_sessions(given["sessions"], tables, context)
    fill_defaults(tables)
    expand_vehicles(tables, context)
    resolve_trips(tables, context)
    add_return_legs(tables)
    for meter in tables["meters"]:
        charges = (
            checked_part("demand_charges", c, context) for c in resolve_meter(meter, context)
        )
        meter.values["demand_charges"] = [charge for charge in charges if charge is not None]
    scenario = checked_scenario(head, tables, context)
    _note_free_trips(scenario, tables["trips"], context)
    return scenario


def _note_free_trips(scenario: Scenario, trips: list[Record], context: Context) -> None:
    """A blank cell is a default, and the defaults for distance and consumption are 0."""
    blank = [trip for trip in trips if not trip.values.keys() & {"km", "energy_kwh"}]
    if blank:
        others = f", as do {len(blank) - 1:,} more trips" * (len(blank) > 1)
        cause = f"has neither km nor energy_kwh, so it uses no energy{others}"
        assume(context.describe(blank[0].where, cause))
    by_km = any(trip.km and trip.energy_kwh is None for trip in scenario.trips)
    if by_km and not any(kind.kwh_per_km for kind in scenario.vehicle_types):
        assume(context.describe(Where(), "no type has a kwh_per_km, so driving uses no energy"))


def _sections(
    document: dict[str, Any], context: Context
) -> tuple[dict[str, Any], dict[str, Where]]:
    """The keys at the top under their usual names, and where each was written."""
    known = (*Scenario.model_fields, *METER_KEYS, "sessions")
    given: dict[str, Any] = {}
    places: dict[str, Where] = {}
    for key, value in document.items():
        name, where = SECTIONS.get(cells.key_of(key), cells.key_of(key)), Where((str(key),))
        if key == "$schema" or str(key).startswith("x-") or value is None:
            continue
        if name not in known:
            context.known_keys({str(key): value}, known, Where())
            for meant in get_close_matches(name, known, n=1):
                places.setdefault(meant, where)
                context.unread.add(meant)
        elif name in given:
            context.report(where, f"gives {name} a second time")
        else:
            given[name], places[name] = value, where
    return given, places


def _typed(value: Any) -> Any:
    """Reads the percentages in a section that has no friendly form of its own."""
    if isinstance(value, dict):
        return {key: _typed(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_typed(item) for item in value]
    if isinstance(value, str) and re.fullmatch(r"-?\d{1,9}(\.\d{1,20})? ?%", value):
        return cells.number(value, "share")
    return value


def _add_meter(
    given: dict[str, Any], places: dict[str, Where], tables: Tables, context: Context
) -> None:
    meters, at_top = tables["meters"], [key for key in METER_KEYS if key in given]
    unmetered = any("meter" not in charger.values for charger in tables["chargers"])
    if not meters and (at_top or unmetered):
        meters.append(Record({}, Where()))
        if not at_top and "meters" not in context.unread:
            assume(context.describe(Where(), "there are no `meters`, so energy is free"))
    for key in at_top:
        if len(meters) > 1 or key in meters[0].values:
            context.report(places[key], "belongs in one of the `meters`, and only there")
        else:
            meters[0].values[key] = given[key]
            meters[0].written = meters[0].written | {key: places[key]}
