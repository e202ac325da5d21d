"""Vehicle types for the vehicles that state their own battery, as a spreadsheet of buses does."""

from typing import Any

from jaxsched.io.friendly.context import Record
from jaxsched.io.friendly.fleet import Tables
from jaxsched.io.friendly.vocabulary import OWN_TYPE_KEYS


def derive_types(tables: Tables) -> None:
    """Vehicles that differ from their type in the same way share one new type."""
    kinds = tables["vehicle_types"]
    if not any(key in vehicle.values for vehicle in tables["vehicles"] for key in OWN_TYPE_KEYS):
        return
    if len(kinds) == 1:
        kinds[0].values.setdefault("name", "vehicle")
    named = {kind.values.get("name"): kind for kind in kinds}
    declared = bool(kinds)
    only = next(iter(named)) if len(kinds) == 1 else None if kinds else "vehicle"
    derived: dict[tuple[Any, ...], str] = {}
    for vehicle in tables["vehicles"]:
        own = {key: vehicle.values.pop(key) for key in OWN_TYPE_KEYS if key in vehicle.values}
        if (name := vehicle.values.get("type", only)) is None:
            continue
        vehicle.values["type"] = name
        written = {key: vehicle.place_of(key) for key in own}
        if name not in named and not declared:
            lacking = {"battery_kwh": vehicle.place_of("battery_kwh")}
            kinds.append(Record({"name": name} | own, vehicle.where, lacking | written))
            named[name] = kinds[-1]
        elif name in named and "battery_kwh" in own:
            named[name].values.setdefault("battery_kwh", own["battery_kwh"])
        if name in named and not own.items() <= named[name].values.items():
            key = (name, *own.items())
            if key not in derived:
                derived[key] = f"{name} #{len(derived) + 2}"
                kinds.append(named[name].copy(name=derived[key], **own))
                kinds[-1].written = kinds[-1].written | written
                allow_copy(tables, name, derived[key])
            vehicle.values["type"] = derived[key]


def allow_copy(tables: Tables, original: str, copy: str) -> None:
    """The chargers and trips that allow a type allow its copy too."""
    for record in (*tables["chargers"], *tables["trips"]):
        if original in record.values.get("types", ()):
            record.values["types"] = [*record.values["types"], copy]
