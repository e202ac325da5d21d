"""The JSON Schema of the friendly form, which editors use to complete and check a scenario."""

import json
from typing import Any

from jaxsched.io.friendly.horizon import HORIZON_KEYS
from jaxsched.io.friendly.records import TABLE_OPTIONS
from jaxsched.io.friendly.resolving import TABLES
from jaxsched.io.friendly.vocabulary import METER_KEYS, SECTIONS, columns_of
from jaxsched.io.series.exports import SERIES_OPTIONS
from jaxsched.io.series.urdb import TARIFF_OPTIONS
from jaxsched.model.scenario import FORMAT, Scenario
from jaxsched.model.shapes import SHAPES

Schema = dict[str, Any]
_TEXT = {"type": "string"}
_DESCRIPTIONS = {
    "battery_kwh": "The capacity that a SoC of 100% stands for",
    "soc_end": "The least SoC at the end",
    "count": "How many: identical vehicles, or a charger's plugs",
    "max_kw": "The most power per plug, on the grid's side",
    "types": "The vehicle types that are allowed; all if left out",
    "energy_price": "Money per kWh bought",
    "export_price": "Money per kWh exported",
    "base_load_kw": "The site's other load; negative for solar",
    "limit_kw": "The most that the whole meter may draw",
    "billing_days": "The horizon pays its share of a bill of this many days",
    "follows": "The trip that the same vehicle runs directly before this one",
    "wear": "Points of SoC and cumulative cost",
}


def schema_text() -> str:
    return json.dumps(scenario_schema(), indent=1, ensure_ascii=False) + "\n"


def scenario_schema() -> Schema:
    """It knows keys and shapes. Ranges, names and files are checked on loading."""
    meter = columns_of("meters")
    sections = {
        "$schema": _TEXT,
        "format": {"const": FORMAT},
        "name": _ref("name"),
        "horizon": _object({key: _horizon_field(key) for key in HORIZON_KEYS}),
        **{table: _ref(table) for table in (*TABLES, "sessions")},
        **{key: _field(key, meter[key].kind) for key in METER_KEYS},
        **{other: _ref(table) for other, table in SECTIONS.items()},
    }
    definitions = _kinds()
    for table in (*TABLES, "demand_charges", "sessions"):
        definitions |= _table(table)
    plain = Scenario.model_json_schema()["$defs"]
    for name in ("rules", "uncertainty"):
        fields = plain[name.title()]["properties"]
        sections[name] = _object({key: _setting(field) for key, field in fields.items()})
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "jaxsched scenario",
        **_object(sections),
        "patternProperties": {"^x-": {}},
        "required": ["horizon"],
        "definitions": definitions,
    }


def _ref(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def _object(properties: Schema) -> Schema:
    return {"type": "object", "properties": properties, "additionalProperties": False}


def _options(names: tuple[str, ...]) -> Schema:
    return {name: {} for name in names} | {"file": _TEXT}


def _horizon_field(key: str) -> Schema:
    return _TEXT if key in ("start", "date", "end", "timezone") else _ref("number")


def _setting(field: Schema) -> Schema:
    if "enum" in field:
        return {"enum": field["enum"]}
    return _ref("flag" if field.get("type") == "boolean" else "number")


def _field(name: str, kind: str) -> Schema:
    if kind == "special":
        kind = "curve" if name == "wear" else name
    elif kind not in ("time", "share", "series", "windows", "names", "flag"):
        kind = "name" if kind == "text" else "number"
    if name in _DESCRIPTIONS:
        return {"description": _DESCRIPTIONS[name], "allOf": [_ref(kind)]}
    return _ref(kind)


def _table(table: str) -> Schema:
    fields = {name: _field(name, column.kind) for name, column in columns_of(table).items()}
    aliases = [alias for column in columns_of(table).values() for alias in column.aliases]
    entry = _object(fields | _options(TABLE_OPTIONS))
    if aliases:  # accepted, but not offered
        entry["patternProperties"] = {f"^({'|'.join(aliases)})$": {}}
    one = _ref(f"{table}_entry")
    path = {"type": "string", "description": "The path of a CSV or Excel file, or inline CSV"}
    alone = [one, path, *([{"type": "number"}] if table == "demand_charges" else [])]
    by_name = {"type": "object", "additionalProperties": one}
    listed = {"type": ["array", "null"], "items": {"anyOf": alone}}
    return {f"{table}_entry": entry, table: {"anyOf": [listed, *alone, by_name]}}


def _kinds() -> Schema:
    series_file = _object(_options((*SERIES_OPTIONS, "scale", "add"))) | {"required": ["file"]}
    windows = {"type": "object", "not": {"required": ["file"]}}
    return {
        "name": {"type": ["string", "number", "null"]},
        "names": {"type": ["array", "string", "null"], "items": _ref("name")},
        "number": {"type": ["number", "string", "null"], "pattern": "^[-+$€£]*[0-9.]"},
        "share": {
            "description": "0.8 or 80%",
            "type": ["number", "string", "null"],
            "minimum": 0,
            "maximum": 1,
            "pattern": "^[0-9.]+ ?%?$",
        },
        "flag": {"type": ["boolean", "string"]},
        "time": {"description": "06:30, 25:10 or 2026-01-12T06:30", "type": ["string", "null"]},
        "windows": {
            "description": "22:00-06:00, Mon-Fri 16:00-21:00, [from, to], or a list of these",
            "type": ["string", "array", "object", "null"],
        },
        "series": {
            "description": "A number, a value per step, daily windows, or a file",
            "anyOf": [{"type": ["number", "string", "array", "null"]}, series_file, windows],
        },
        "curve": {
            "description": "[soc, kW] points, a shape, a table or an open-ev-data file",
            "type": ["array", "string", "object", "null"],
            "examples": list(SHAPES),
        },
        "tariff": {
            "description": "An OpenEI URDB rate",
            "anyOf": [_TEXT, _object(_options(TARIFF_OPTIONS))],
        },
    }
