"""A feed's day with a fleet, a depot and a horizon: everything that an import decides."""

import math
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np

from jaxsched.io.gtfs.blocks import Day, Duty, agency_duties, chain, note_long_trips
from jaxsched.io.gtfs.feed import Feed
from jaxsched.io.gtfs.matrix import apply_matrix
from jaxsched.io.gtfs.names import count
from jaxsched.io.gtfs.network import build_network, useful_deadheads
from jaxsched.io.gtfs.options import CHARGER_EFFICIENCY, Options
from jaxsched.io.gtfs.timetable import Timetable, read_timetable
from jaxsched.model.consistency import MAX_VEHICLE_STEPS
from jaxsched.model.errors import InputError
from jaxsched.model.parts import MAX_HOURS, MAX_STEPS

_SPARE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Draft:
    service_date: date
    timetable: Timetable
    day: Day
    duties: list[Duty]  # none where the solver assigns the trips
    buses: int
    deadheads: np.ndarray  # [from, to]: the legs to write
    start_s: int
    hours: int
    notes: list[str]

    def moment(self, seconds: int) -> datetime:
        """The local time of a GTFS time."""
        return (self.timetable.zero + timedelta(seconds=seconds)).astimezone(self.timetable.zone)


def draft_scenario(path: Path, service_date: date, options: Options) -> Draft:
    if not 1901 <= service_date.year <= 8999:
        raise InputError(f"--date {service_date} is out of range")
    notes: list[str] = []
    feed = Feed(path)
    timetable = read_timetable(feed, service_date, options.routes, options.distance_unit, notes)
    network = build_network(timetable, options, notes)
    if options.deadheads is not None:
        apply_matrix(options.deadheads, network, timetable.stops, notes)
    trips = timetable.trips.assign(
        start=timetable.trips["origin"].map(network.place_of),
        end=timetable.trips["destination"].map(network.place_of),
    )
    day = Day(network, options, trips)
    duties: list[Duty] = []
    if options.reblock or (trips["block"] == "").all():
        if not options.reblock:
            notes.append("The trips have no block_id, so the solver assigns them (--reblock).")
        deadheads = useful_deadheads(network, trips, options.layover_min, notes)
        buses = _buses_on_offer(day, deadheads, notes)
    elif options.buses is not None:
        raise InputError("--buses needs --reblock: with the agency's blocks, each has its bus")
    else:
        duties = agency_duties(day, notes)
        deadheads, buses = _driven_deadheads(day, duties), len(duties)
    note_long_trips(day, notes)
    start_s, hours = _horizon(day, duties, notes)
    steps = hours * 60 // options.step_min
    if hours > MAX_HOURS or steps > MAX_STEPS or buses * steps > MAX_VEHICLE_STEPS:
        raise InputError(
            f"{count(buses, 'bus')} over {hours:,} hours make a scenario past the limits; give a "
            "longer --step-min, a higher --charger-kw or fewer routes with --route"
        )
    return Draft(service_date, timetable, day, duties, buses, deadheads, start_s, hours, notes)


def _buses_on_offer(day: Day, deadheads: np.ndarray, notes: list[str]) -> int:
    if day.options.buses is None:
        enough = len(chain(day, list(day.trips.index), deadheads))
        buses = math.ceil(enough * (1 + _SPARE_SHARE))
        notes.append(f"The solver may use up to {count(buses, 'bus')}, and pays for each it uses.")
        return buses
    ended = np.searchsorted(np.sort(day.arrive_s), day.depart_s, side="right")
    peak = int((np.arange(1, len(ended) + 1) - ended).max())
    if day.options.buses < peak:
        notes.append(f"Expect no plan: {peak} trips run at once, on --buses {day.options.buses}.")
    return day.options.buses


def _driven_deadheads(day: Day, duties: list[Duty]) -> np.ndarray:
    driven = np.zeros_like(day.network.given)
    for duty in duties:
        driven[[0, *day.end[duty.trips]], [*day.start[duty.trips], 0]] = True
    np.fill_diagonal(driven, False)
    return driven


def _horizon(day: Day, duties: list[Duty], notes: list[str]) -> tuple[int, int]:
    """Whole hours from the first pull-out: 24, or more if the last bus needs more to refill."""
    options, minutes = day.options, day.network.minutes
    start_s = int((day.depart_s - minutes[0, day.start] * 60).min() // 3600 * 3600)
    home_s = day.arrive_s + minutes[day.end, 0] * 60
    s_per_kwh = 3600 / (options.charger_kw * CHARGER_EFFICIENCY)
    if duties:
        refills = ((d.trips[-1], min(day.depth_kwh(d.trips), options.usable_kwh)) for d in duties)
        full_s = max(home_s[last] + kwh * s_per_kwh for last, kwh in refills)
    else:
        full_s = home_s.max() + options.usable_kwh * s_per_kwh
    hours = max(24, math.ceil((full_s + options.step_min * 60 - start_s) / 3600))
    if hours > 24:
        notes.append(f"The horizon has {hours} hours, so that the last bus home can refill.")
    return start_s, hours
