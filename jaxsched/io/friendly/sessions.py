"""Charging sessions as vehicles that each arrive, need some energy and leave."""

import math
from collections import Counter
from typing import Any

from jaxsched.io.cells import number
from jaxsched.io.dates import stamp
from jaxsched.io.friendly.batteries import allow_copy
from jaxsched.io.friendly.context import Context, Record, Where
from jaxsched.io.friendly.fleet import Tables
from jaxsched.io.friendly.records import records_of
from jaxsched.io.friendly.vocabulary import columns_of
from jaxsched.io.notes import assume
from jaxsched.io.series import windows
from jaxsched.model.errors import did_you_mean

_WHERE = Where(("sessions",))
_ARRIVAL_SOC = 0.2  # where a session gives only its energy
_BATTERY_KWH = 100.0  # where the scenario has no vehicle type


def add_sessions(value: Any, tables: Tables, context: Context) -> None:
    sessions = records_of("sessions", value, _WHERE, context)
    _read_socs(sessions, context)
    stays = [(s, stay) for s in sessions if (stay := _stay(s, context)) is not None]
    clock, notes = context.clock, Counter[str]()
    inside = [
        (s, (first, last)) for s, (first, last) in stays if last > 0 and first < clock.end_min
    ]
    if stays and not inside and context.timed:
        first, last = min(stay[0] for _, stay in stays), max(stay[1] for _, stay in stays)
        span = f"{clock.label(first)} to {clock.label(last)}"
        context.report(_WHERE, f"none is in the horizon; they run from {span}")
    elif len(inside) < len(stays):
        assume(context.describe(_WHERE, f"{len(inside):,} of {len(stays):,} are in the horizon"))
    if not tables["vehicle_types"] and "vehicle_types" not in context.unread:
        most = max((s.values.get("energy_kwh", 0.0) for s, _ in inside), default=0.0)
        size = max(_BATTERY_KWH, math.ceil(most))
        tables["vehicle_types"].append(Record({"name": "car", "battery_kwh": size}, _WHERE))
        unsized = sum("battery_kwh" not in session.values for session, _ in inside)
        notes[f"have no vehicle type and were given a battery of {size:g} kWh"] = unsized
    if len(tables["vehicle_types"]) == 1:
        tables["vehicle_types"][0].values.setdefault("name", "car")
    kinds = {kind.values.get("name"): kind for kind in tables["vehicle_types"]}
    seen = Counter[str]()
    for row, (session, stay) in enumerate(inside, 1):
        name = session.values.get("name", f"session-{row}")
        seen[name] += 1
        name += f" #{seen[name]}" * (seen[name] > 1)
        if any(context.is_reported(session.place_of(key)) for key in columns_of("sessions")):
            continue
        with context.catching(session.where):
            kind = _kind(session, kinds, name)
            if "battery_kwh" in session.values:
                tables["vehicle_types"].append(kind)
                allow_copy(tables, session.values["type"], kind.values["name"])
            vehicle = _vehicle(session, kind.values, stay, context, notes)
            tables["vehicles"].append(Record(vehicle | {"name": name}, session.where))
    for message, count in notes.items():
        if count:
            assume(context.describe(_WHERE, f"{count:,} of {len(inside):,} {message}"))


def _read_socs(sessions: list[Record], context: Context) -> None:
    """Logs often give per cent without saying so, which any value above 1 gives away."""
    bare = []
    for session in sessions:
        for field in session.values.keys() & {"soc_start", "soc_end"}:
            written = session.values.pop(field)
            with context.catching(session.place_of(field)):
                session.values[field] = number(written, "share")
                if "%" not in str(written) and session.place_of(field).row == session.where.row:
                    bare.append((session.values, field))
    if 2 * sum(values[field] > 1 for values, field in bare) > len(bare):
        assume(context.describe(_WHERE, "SoC was read as per cent"))
        for values, field in bare:
            values[field] = round(values[field] / 100, 12)


def _stay(session: Record, context: Context) -> tuple[float, float] | None:
    times = []
    for field in ("arrive", "depart"):
        with context.catching(session.place_of(field)):
            if field not in session.values:
                raise ValueError("is missing")
            times.append(stamp(session.values[field]))
    if len(times) == 2:
        with context.catching(session.place_of("depart")):
            first, last = windows.stay(times[0], times[1], context.clock)
            if last < first:
                raise ValueError(f"{context.clock.label(last)} is before the arrival")
            return first, last
    return None


def _kind(session: Record, kinds: dict[Any, Record], name: str) -> Record:
    """The session's type, or a copy of it for a session that gives its own battery."""
    if "type" not in session.values and len(kinds) != 1:
        raise ValueError("needs a `type`, since the scenario has not just one")
    wanted = session.values.setdefault("type", next(iter(kinds), None))
    if wanted not in kinds:
        hint = did_you_mean(wanted, filter(None, kinds))
        raise ValueError(f"no vehicle type is named '{wanted}'{hint}")
    if "battery_kwh" not in session.values:
        return kinds[wanted]
    kind = kinds[wanted].copy(name=f"{wanted} {name}", battery_kwh=session.values["battery_kwh"])
    kind.written = kind.written | {"battery_kwh": session.place_of("battery_kwh")}
    return kind


def _vehicle(
    session: Record,
    kind: dict[str, Any],
    stay: tuple[float, float],
    context: Context,
    notes: Counter[str],
) -> dict[str, Any]:
    clock, values = context.clock, session.values
    start, end = _socs(values, kind, notes)
    first, last = max(stay[0], 0.0), min(stay[1], clock.end_min)
    if (first, last) != stay:
        notes["cross an end of the horizon, and need only their share of the energy"] += 1
        start, end = (
            start + (end - start) * (t - stay[0]) / (stay[1] - stay[0]) for t in (first, last)
        )
    vehicle = {"type": kind.get("name"), "soc_start": start, "soc_end": end}
    vehicle |= {"available_from": clock.text(first), "available_until": clock.text(last)}
    return vehicle | {key: values[key] for key in ("location",) if key in values}


def _socs(values: dict[str, Any], kind: dict[str, Any], notes: Counter[str]) -> tuple[float, float]:
    """Two SoCs decide; with fewer, the energy gives the rest."""
    start, end = values.get("soc_start"), values.get("soc_end")
    if start is not None and end is not None:
        return start, end
    if "energy_kwh" not in values:
        raise ValueError("needs energy_kwh, or both soc_start and soc_end")
    battery, low, high = kind.get("battery_kwh", 0), kind.get("soc_min", 0), kind.get("soc_max", 1)
    if battery <= 0 or values["energy_kwh"] < 0:
        raise ValueError("needs a battery above 0 kWh, and an energy that is not negative")
    rise = values["energy_kwh"] / battery
    if start is None and end is None:
        notes[f"give no SoC, and arrive at {_ARRIVAL_SOC:.0%} if the energy then fits"] += 1
        start = max(low, min(_ARRIVAL_SOC, high - rise))
    start = end - rise if start is None else start
    if start < -1e-9 or start + rise > high + 1e-9:
        raise ValueError(f"{values['energy_kwh']:g} kWh do not fit the battery of {battery:g} kWh")
    return max(start, 0.0), min(start + rise, high)
