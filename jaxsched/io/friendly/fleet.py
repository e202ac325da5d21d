"""Vehicles, trips and deadheads: counts, times of day, and the defaults that are obvious."""

import re
from collections import Counter
from collections.abc import Iterable

from jaxsched.io.cells import shown
from jaxsched.io.friendly.context import Context, Record, Where
from jaxsched.io.series.windows import minutes_near, minutes_of, stay
from jaxsched.model.consistency import MAX_VEHICLE_STEPS

MAX_VEHICLES = 100_000
Tables = dict[str, list[Record]]


def fill_defaults(tables: Tables) -> None:
    """Names for what has none; the type, meter and location wherever there is only one."""
    kinds, vehicles, chargers = tables["vehicle_types"], tables["vehicles"], tables["chargers"]
    _name(kinds, "vehicle", _given(vehicles, "type"))
    _name(tables["meters"], "grid", _given(chargers, "meter"))
    _name(chargers, "charger", set())
    _default(vehicles, "type", _given(kinds, "name"))
    _default(chargers, "meter", _given(tables["meters"], "name"))
    stops = _given(tables["trips"], "from") | _given(tables["trips"], "to")
    sites = _given(vehicles, "location") | _given(chargers, "location")
    sites = sites or {stop for stop in stops if stop.lower() == "depot"} or stops or {"depot"}
    _default(chargers, "location", sites)
    _default(vehicles, "location", sites)


def expand_vehicles(tables: Tables, context: Context) -> None:
    """`count: 12` makes name-01 to name-12, or name-1 and so on where the trips spell it so."""
    used = _given(tables["trips"], "vehicle")
    numbered = {
        (match[1], int(match[2])): name
        for name in sorted(used)
        if (match := re.fullmatch(r"(.*?)[-_ ]?(\d{1,6})", name))
    }
    entries, tables["vehicles"] = tables["vehicles"], []
    counts = [_count(entry, context) for entry in entries]
    size, steps = sum(count or 1 for count in counts), context.clock.steps
    if size > MAX_VEHICLES or size * steps > MAX_VEHICLE_STEPS:
        limits = f"{MAX_VEHICLES:,} vehicles and {MAX_VEHICLE_STEPS:,} vehicles × steps"
        cause = f"{size:,} vehicles and {steps:,} steps are over the limits of {limits}"
        context.report(Where(("vehicles",)), cause)
        context.unread.add("vehicles")
        return
    totals, made = Counter[str](), Counter[str]()
    stems = [e.values.get("name", e.values.get("type", "vehicle")) for e in entries]
    for stem, count in zip(stems, counts, strict=True):
        totals[stem] += 1 if count is None else count
    for entry, stem, count in zip(entries, stems, counts, strict=True):
        _window(entry, context)
        if "name" in entry.values and (count is None or (totals[stem] == 1 and stem in used)):
            tables["vehicles"].append(entry)
        elif "name" not in entry.values and len(entries) == 1 and len(used) == (count or 1):
            tables["vehicles"] += [entry.copy(name=name) for name in sorted(used)]
        else:
            for _ in range(1 if count is None else count):
                made[stem] += 1
                name = f"{stem}-{made[stem]:0{len(str(totals[stem]))}}"
                name = name if name in used else numbered.get((stem, made[stem]), name)
                tables["vehicles"].append(entry.copy(name=name))


def resolve_trips(tables: Tables, context: Context) -> None:
    homes = {v.values["name"]: v.values.get("location") for v in tables["vehicles"]}
    only_home = next(iter(homes.values())) if len(set(homes.values())) == 1 else None
    taken = _given(tables["trips"], "name")
    for row, trip in enumerate(tables["trips"], 1):
        values = trip.values
        if "name" not in values:
            values["name"] = f"trip-{row}" + "b" * (f"trip-{row}" in taken)
        home = homes.get(values.get("vehicle"), only_home)
        if home and "from" not in values and "to" not in values:
            values["from"] = values["to"] = home
        _trip_times(trip, context)


def add_return_legs(tables: Tables) -> None:
    legs = tables["deadheads"]
    for leg in list(legs):
        if leg.values.pop("both_ways", False) and {"from", "to"} <= leg.values.keys():
            legs.append(leg.copy(**{"from": leg.values["to"], "to": leg.values["from"]}))


def _given(records: Iterable[Record], field: str) -> set[str]:
    return {record.values[field] for record in records if field in record.values}


def _default(records: Iterable[Record], field: str, choices: set[str]) -> None:
    if len(choices) == 1:
        for record in records:
            record.values.setdefault(field, next(iter(choices)))


def _name(records: list[Record], stem: str, referred_to: set[str]) -> None:
    if len(records) == 1:
        _default(records, "name", referred_to if len(referred_to) == 1 else {stem})
    for row, record in enumerate(records, 1):
        record.values.setdefault("name", f"{stem}-{row}")


def _count(entry: Record, context: Context) -> int | None:
    count = entry.values.pop("count", None)
    if count is not None and (count < 0 or count != int(count)):
        context.report(entry.place_of("count"), f"must be a whole number, not {count:g}")
        context.unread.add("vehicles")
        return 1
    return None if count is None else int(count)


def _window(vehicle: Record, context: Context) -> None:
    clock, times = context.clock, {}
    written = {k: vehicle.values.pop(k, None) for k in ("available_from", "available_until")}
    for field, value in written.items():
        if value is not None:
            with context.catching(vehicle.place_of(field)):
                times[field] = minutes_of(value, clock)
    with context.catching(vehicle.where):
        if len(times) == 2:
            ends = stay(written["available_from"], written["available_until"], clock)
            times = dict(zip(written, ends, strict=True))
        elif times.get("available_until") == 0:  # the time of day at which the horizon starts
            times["available_until"] = stay(clock.moment(1e-3), written["available_until"], clock)[
                1
            ]
        vehicle.values |= {field: clock.text(time) for field, time in times.items()}


def _trip_times(trip: Record, context: Context) -> None:
    clock, values = context.clock, trip.values
    written = {key: values.pop(key, None) for key in ("depart", "arrive", "earliest", "latest")}
    if written["arrive"] is not None or context.is_reported(trip.place_of("arrive")):
        trip.written = trip.written | {"minutes": trip.place_of("arrive")}
    depart = None
    for field, value in written.items():
        if value is None:
            continue
        with context.catching(trip.place_of(field)):
            if depart is None:
                time = minutes_of(value, clock)
            else:
                time = minutes_near(value, clock, depart, after=field != "earliest")
            if field != "arrive":
                values[field] = clock.text(time)
                depart = time if field == "depart" else depart
            elif depart is None:
                values.setdefault("minutes", 0.0)  # What is wrong is `depart`.
            elif time < depart:
                raise ValueError(f"{clock.label(time)} is before depart, {clock.label(depart)}")
            elif abs(values.setdefault("minutes", time - depart) - (time - depart)) >= 1:
                cause = f"is {time - depart:g} min after depart"
                raise ValueError(f"{cause}, but minutes is {shown(values['minutes'])}")
