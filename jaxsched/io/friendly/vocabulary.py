"""The fields of each table in the friendly form: their kinds, and other names for them."""

from functools import cache
from typing import get_args

from pydantic import BaseModel

from jaxsched.io.tables import Column
from jaxsched.model.parts import Charger, Deadhead, DemandCharge, Meter, Trip, Vehicle, VehicleType

MODELS: dict[str, type[BaseModel]] = {
    "vehicle_types": VehicleType,
    "vehicles": Vehicle,
    "chargers": Charger,
    "meters": Meter,
    "demand_charges": DemandCharge,
    "trips": Trip,
    "deadheads": Deadhead,
}
SERIES = ("energy_price", "export_price", "base_load_kw", "limit_kw")
# Other names for the keys at the top.
SECTIONS = {
    "vehicle_type": "vehicle_types",
    "charger": "chargers",
    "meter": "meters",
    "demand_charge": "demand_charges",
}
# A scenario with one meter may give these at the top.
METER_KEYS = (*SERIES, "demand_charges", "tariff")
# A vehicle may give these in place of its type's.
OWN_TYPE_KEYS = ("battery_kwh", "kwh_per_km", "soc_min", "soc_max")

_KINDS = {
    "time": ("depart", "arrive", "earliest", "latest", "available_from", "available_until"),
    "share": ("soc_min", "soc_max", "soc_start", "soc_end", "efficiency"),
    "kwh/km": ("kwh_per_km", "kwh_per_km_empty"),
    "money": ("fixed_cost", "cost_per_km", "cost_per_hour", "price_per_kw", "shift_cost_per_min"),
    "min": ("minutes", "window_min"),
    "km": ("km",),
    "": ("count", "billing_days"),
    "series": SERIES,
    "windows": ("open", "during"),
    "names": ("types",),
    "flag": ("rolling", "both_ways"),
    "special": ("curve", "wear", "demand_charges", "tariff"),
}
_EXTRA = {
    "vehicles": ("count", *OWN_TYPE_KEYS),
    "meters": ("tariff",),
    "trips": ("arrive",),
    "deadheads": ("both_ways",),
}
_ARRIVES = (
    "arrival",
    "arrive",
    "arrival_time",
    "connection_time",
    "plug_in",
    "start",
    "start_time",
)
_LEAVES = (
    "departure",
    "depart",
    "departure_time",
    "disconnect_time",
    "plug_out",
    "end",
    "end_time",
)
_SOCS = {
    "soc_start": ("start_soc", "initial_soc", "soc_arrival", "arrival_soc", "soc"),
    "soc_end": ("end_soc", "target_soc", "final_soc", "soc_departure", "departure_soc"),
}
_LEGS = {
    "from": ("origin",),
    "to": ("destination",),
    "minutes": ("duration", "duration_min"),
    "km": ("distance", "distance_km", "miles", "distance_mi"),
}
_ALIASES: dict[str, dict[str, tuple[str, ...]]] = {
    "vehicle_types": {"name": ("type", "id"), "battery_kwh": ("battery", "capacity_kwh")},
    "vehicles": {
        "name": ("vehicle", "vehicle_id", "bus", "id"),
        "type": ("vehicle_type",),
        "battery_kwh": ("battery", "capacity_kwh"),
        "available_from": _ARRIVES[:3],
        "available_until": _LEAVES[:3],
        **_SOCS,
    },
    "chargers": {
        "name": ("charger", "id"),
        "max_kw": ("kw", "power_kw", "power"),
        "count": ("plugs",),
    },
    "meters": {"name": ("meter",), "demand_charges": ("demand_charge",)},
    "trips": {
        "name": ("trip", "trip_id", "id"),
        "vehicle": ("vehicle_id", "bus"),
        "depart": ("departure", "departure_time", "start", "start_time"),
        "arrive": ("arrival", "arrival_time", "end", "end_time"),
        "energy_kwh": ("energy", "kwh"),
        "types": ("type", "vehicle_type", "vehicle_types"),
        **_LEGS,
    },
    "deadheads": _LEGS,
}
_ENERGY = ("energy", "kwh", "delivered_energy", "energy_delivered", "kwh_delivered")
_SESSIONS = {
    "name": Column("text", ("session", "session_id", "id", "vehicle")),
    "arrive": Column("time", ("available_from", *_ARRIVES)),
    "depart": Column("time", ("available_until", *_LEAVES)),
    "energy_kwh": Column("kwh", (*_ENERGY, "energy_wh", "requested_energy", "kwh_requested")),
    "battery_kwh": Column("kwh", ("battery", "battery_capacity", "energy_capacity")),
    "type": Column("text", ("vehicle_type",)),
    "location": Column(),
    **{name: Column("share", aliases) for name, aliases in _SOCS.items()},
}


@cache
def columns_of(table: str) -> dict[str, Column]:
    if table == "sessions":
        return _SESSIONS
    fields = {f.serialization_alias or name: f for name, f in MODELS[table].model_fields.items()}
    aliases = _ALIASES.get(table, {})
    return {
        name: Column(_kind(name, fields[name].annotation if name in fields else str), other)
        for name in (*fields, *_EXTRA.get(table, ()))
        for other in [aliases.get(name, ())]
    }


def _kind(name: str, annotation: object) -> str:
    for kind, names in _KINDS.items():
        if name in names:
            return kind
    if (unit := name.rpartition("_")[2]) in ("kw", "kwh", "km", "min"):
        return unit
    return "" if float in (annotation, *get_args(annotation)) else "text"
