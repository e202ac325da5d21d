"""A car's battery and charge curve from Chargeprice's open-ev-data file."""

from collections.abc import Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from jaxsched.io.cells import key_of, number
from jaxsched.io.documents import read_data
from jaxsched.io.notes import assume
from jaxsched.model.errors import InputError

_NAME_PARTS = ("brand", "model", "variant", "release_year")


def read_vehicle(path: Path, wanted: str, current: str = "dc") -> dict[str, Any]:
    """The `battery_kwh`, `curve` and `kwh_per_km` of the entry with this id or these words."""
    data = read_data(path)
    entries = data.get("data") if isinstance(data, dict) else data
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f"{path}: is not an open-ev-data file: it has no list `data`")
    words = _words(wanted)
    found = [e for e in entries if e.get("id") == wanted or words <= _words(_name(e))]
    found = [e for e in found if words in (_words(_name(e)), _words(_name(e, 3)))] or found
    if not found:
        names = {_name(entry, parts) for entry in entries for parts in (2, 3)}
        close = get_close_matches(wanted, sorted(names), n=3, cutoff=0.5)
        hint = "; did you mean " + " or ".join(f"'{name}'" for name in close) + "?" if close else ""
        raise InputError(f"{path}: has no vehicle '{wanted}'{hint}")
    try:
        fields = [_fields(entry, current) for entry in found]
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: the entry for '{wanted}' is incomplete ({error})") from None
    if any(other != fields[0] for other in fields):
        choices = "; ".join(f"'{_name(entry)}' (id {entry.get('id')})" for entry in found[:12])
        raise InputError(f"{path}: '{wanted}' fits {len(found)} vehicles: {choices}")
    charger = found[0].get("dc_charger")
    if current == "dc" and not charger:
        assume(f"{path}: '{_name(found[0])}' has no DC charging, so its AC power is the curve")
    elif current == "dc" and charger.get("is_default_charging_curve"):
        assume(f"{path}: the curve of '{_name(found[0])}' is a generic one, not a measurement")
    return fields[0]


def _name(entry: Mapping[str, Any], parts: int = 4) -> str:
    return " ".join(str(entry[part]) for part in _NAME_PARTS[:parts] if entry.get(part))


def _words(name: str) -> set[str]:
    return set(key_of(name).split("_"))


def _fields(entry: Mapping[str, Any], current: str) -> dict[str, Any]:
    charger = (current == "dc" and entry.get("dc_charger")) or entry["ac_charger"]
    points = charger.get("charging_curve") or [{"percentage": 0, "power": charger["max_power"]}]
    curve = [[number(point["percentage"], scale=0.01), number(point["power"])] for point in points]
    per_100_km = (entry.get("energy_consumption") or {}).get("average_consumption") or 0
    return {
        "battery_kwh": number(entry["usable_battery_size"]),
        "curve": sorted(curve, key=lambda point: point[0]),
        "kwh_per_km": number(per_100_km, scale=0.01),
    }
