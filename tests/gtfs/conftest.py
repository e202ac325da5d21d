import csv
from datetime import date
from functools import cached_property

import pytest

import jaxsched
from jaxsched.io.gtfs.importing import import_gtfs
from jaxsched.io.gtfs.options import Options
from jaxsched.model.itinerary import given_moves
from jaxsched.search.asap import charge_on_arrival

# All stops lie on one meridian, where 0.1° is 11.1195 km. A2 is 111 m from A.
TABLES = {
    "agency": "agency_name,agency_timezone\nToy Lines,Europe/Berlin",
    "routes": "route_id,route_short_name,route_type\nr1,1,3\nr2,2,704\ntram,T,0",
    "stops": "stop_id,stop_name,stop_lat,stop_lon\nA,Alpha,50,8\nA2,Alpha North,50.001,8\n"
    "M,Middle,50.05,8\nB,Beta,50.1,8\nC,Gamma,50.2,8",
    "calendar": "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,"
    "start_date,end_date\nweek,1,1,1,1,1,0,0,20260101,20260630",
}
TRIPS = ("out b1 A 08:00 B 08:30", "back b1 B 08:40 A2 09:10")


class Imported:
    def __init__(self, folder, draft):
        self.folder, self.draft, self.notes = folder, draft, "\n".join(draft.notes)

    @cached_property
    def scenario(self):
        return jaxsched.load(self.folder / "scenario.yaml")

    @property
    def trips(self):
        return self.scenario.trip_named

    def rows(self, name):
        with (self.folder / name).open(encoding="utf-8-sig", newline="") as file:
            return list(csv.DictReader(file))

    def departure(self, trip):
        return self.scenario.clock.text(self.trips[trip].depart)

    def faults(self):
        """What goes wrong if each bus drives its trips and charges on arrival."""
        plan = charge_on_arrival(self.scenario, given_moves(self.scenario))
        return [fault.message for fault in jaxsched.audit(self.scenario, plan).faults]


@pytest.fixture
def feed(tmp_path):
    """Writes a feed. A trip is `id block stop time stop time ...`, with `-` for a blank."""

    def write(*runs, **tables):
        trips = ["route_id,service_id,trip_id,block_id"]
        calls = ["trip_id,arrival_time,departure_time,stop_id,stop_sequence"]
        for run in runs or TRIPS:
            name, block, *rest = ("" if word == "-" else word for word in run.split())
            trips.append(f"r1,week,{name},{block}")
            for order, (stop, time) in enumerate(zip(rest[::2], rest[1::2], strict=True)):
                time = time and f"{time}:00"
                calls.append(f"{name},{time},{time},{stop},{order + 9}")
        folder = tmp_path / "feed"
        folder.mkdir(exist_ok=True)
        written = TABLES | {"trips": "\n".join(trips), "stop_times": "\n".join(calls)} | tables
        for name, text in written.items():
            if text is not None:
                content = text if isinstance(text, bytes) else f"{text}\n".encode()
                (folder / f"{name}.txt").write_bytes(content)
        return folder

    return write


@pytest.fixture
def imported(tmp_path):
    def run(path, day="2026-01-12", force=False, **options):
        out = tmp_path / "out"
        day = date.fromisoformat(day)
        return Imported(out, import_gtfs(path, day, out, Options(**options), force))

    return run
