"""A draft as the text of scenario.yaml and its tables."""

import csv
import io
import json
import textwrap
from collections.abc import Iterable, Sequence

import numpy as np

from jaxsched.io.gtfs.draft import Draft
from jaxsched.io.gtfs.names import DEPOT, as_text, place_name
from jaxsched.io.gtfs.options import CHARGER_EFFICIENCY

SCENARIO = "scenario.yaml"
BUS = "bus"


def files_of(draft: Draft) -> dict[str, str]:
    files = {
        "trips.csv": _trips(draft),
        "deadheads.csv": _deadheads(draft),
        "terminals.csv": _terminals(draft),
    }
    if draft.duties:
        rows = [(duty.vehicle, BUS, DEPOT, 1, 1) for duty in draft.duties]
        files["vehicles.csv"] = _csv("name type location soc_start soc_end", rows)
        files["blocks.csv"] = _blocks(draft)
    return files | {SCENARIO: _scenario(draft)}


def _csv(header: str, rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header.split())
    writer.writerows(rows)
    # Excel reads UTF-8 as such only after a byte-order mark.
    return text.getvalue() if text.getvalue().isascii() else "\ufeff" + text.getvalue()


def _number(value: float) -> str:
    return f"{value:.6f}".rstrip("0").rstrip(".")


def _trips(draft: Draft) -> str:
    day, places = draft.day, draft.day.network.names
    columns = [
        day.trips["name"],
        [places[place] for place in day.start],
        [places[place] for place in day.end],
        [draft.moment(seconds).isoformat() for seconds in day.depart_s.tolist()],
        map(_number, (day.arrive_s - day.depart_s) / 60),
        map(_number, day.km),
    ]
    if vehicle_of := {trip: duty.vehicle for duty in draft.duties for trip in duty.trips}:
        columns.append([vehicle_of[trip] for trip in day.trips.index])
    header = "name from to depart minutes km" + " vehicle" * bool(vehicle_of)
    return _csv(header, zip(*columns, strict=True))


def _deadheads(draft: Draft) -> str:
    network, names = draft.day.network, draft.day.network.names
    rows = [
        (names[a], names[b], _number(network.minutes[a, b]), _number(network.km[a, b]))
        for a, b in np.argwhere(draft.deadheads).tolist()
    ]
    return _csv("from to minutes km", rows)


def _terminals(draft: Draft) -> str:
    network = draft.day.network
    stops = draft.timetable.stops.loc[list(network.place_of), ["name", "lat", "lon"]]
    rows = [(DEPOT, "", "", *map(_number, network.positions[0]))]
    for stop, name, *position in stops.itertuples():
        terminal = network.names[network.place_of[stop]]
        rows.append((terminal, as_text(stop), place_name(name, stop), *map(_number, position)))
    return _csv("terminal stop_id stop_name lat lon", rows)


def _blocks(draft: Draft) -> str:
    day = draft.day
    rows = [
        (
            duty.vehicle,
            as_text(duty.block),
            len(duty.trips),
            draft.moment(int(day.depart_s[duty.trips[0]])).isoformat(),
            draft.moment(int(day.arrive_s[duty.trips[-1]])).isoformat(),
            round(day.total_km(duty.trips), 1),
            round(day.depth_kwh(duty.trips), 1),
            duty.remark,
        )
        for duty in draft.duties
    ]
    return _csv("vehicle block_id trips first_departure last_arrival km needs_kwh remark", rows)


def _quoted(text: str) -> str:
    return json.dumps("".join(c if c.isprintable() else " " for c in text), ensure_ascii=False)


def _comment(note: str) -> list[str]:
    printable = ("".join(filter(str.isprintable, line)) for line in note.split("\n"))
    wrapper = textwrap.TextWrapper(98, "# ", "#     ", break_on_hyphens=False)
    return [row for line in printable for row in wrapper.wrap(line)]


def _scenario(draft: Draft) -> str:
    options, timetable = draft.day.options, draft.timetable
    off = "# " if draft.duties else ""
    lines = [
        "# Imported from GTFS. The bus, the chargers and the prices are assumptions: edit them.",
        "#",
        *(row for note in draft.notes for row in _comment(note)),
        "",
        "format: 1",
        f"name: {_quoted(f'{timetable.agency}, {draft.service_date}')}",
        "horizon:",
        f"  start: {_quoted(draft.moment(draft.start_s).isoformat())}",
        f"  timezone: {_quoted(timetable.zone.key)}",
        f"  hours: {draft.hours}",
        f"  step_min: {options.step_min}",
    ]
    if options.layover_min:
        lines += ["rules:", f"  min_layover_min: {_number(options.layover_min)}"]
    lines += [
        "",
        "vehicle_types:",
        f"  - name: {BUS}",
        f"    battery_kwh: {_number(options.battery_kwh)}",
        f"    soc_min: {_number(options.soc_min)}",
        f"    kwh_per_km: {_number(options.kwh_per_km)}",
        *["    # With fixed blocks these two only add a constant to the cost."] * bool(off),
        f"    {off}fixed_cost: {_number(options.bus_cost)}  # for each bus that leaves the depot",
        f"    {off}cost_per_km: {_number(options.km_cost)}",
        "",
        "# Every bus starts full, and is full again when the horizon ends.",
    ]
    if draft.duties:
        lines.append("vehicles: vehicles.csv")
    else:
        fields = f"count: {draft.buses}, type: {BUS}, location: {DEPOT}, soc_start: 1, soc_end: 1"
        lines += ["vehicles:", f"  - {{name: {BUS}, {fields}}}"]
    lines += ["trips: trips.csv", "deadheads: deadheads.csv", "", *_sites(draft)]
    return "\n".join(lines) + "\n"


def _sites(draft: Draft) -> list[str]:
    options, names = draft.day.options, draft.day.network.names
    chargers, meters = ["chargers:"], ["", "meters:"]
    for place in (0, *np.flatnonzero(draft.day.has_charger)):
        name = _quoted(names[place]) if place else DEPOT
        chargers += [
            f"  - name: {name}",
            f"    location: {name}",
            f"    meter: {name}",
            f"    max_kw: {_number(options.terminal_kw if place else options.charger_kw)}",
            f"    efficiency: {CHARGER_EFFICIENCY}",
        ]
        meters += [f"  - name: {name}", f"    energy_price: {_number(options.energy_price)}"]
        if options.demand_price:
            charge = f"price_per_kw: {_number(options.demand_price)}, billing_days: 30"
            meters += ["    demand_charges:", f"      - {{{charge}}}"]
        if not place:
            chargers.append(_optional("count", options.plugs, 20, "plugs"))
            meters.append(_optional("limit_kw", options.limit_kw, 2000, "the grid connection"))
    return chargers + meters


def _optional(key: str, value: float | None, example: int, meaning: str) -> str:
    if value is None:
        return f"    # {key}: {example}  # {meaning}; unlimited if left out"
    return f"    {key}: {_number(value)}  # {meaning}"
