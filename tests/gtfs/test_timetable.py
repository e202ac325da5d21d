import pytest

from jaxsched import InputError

DEGREE_KM = 111.195
CALLS = "trip_id,arrival_time,departure_time,stop_id,stop_sequence,shape_dist_traveled\n"
CHANGES = "service_id,date,exception_type\n"
HEADWAYS = "trip_id,start_time,end_time,headway_secs\n"


def test_a_trip_keeps_its_id_times_and_ends(feed, imported):
    found = imported(feed())
    trip = found.trips["back"]
    assert (trip.origin, trip.destination, trip.minutes) == ("Beta", "Alpha", 30)
    assert found.departure("back") == "2026-01-12T08:40:00+01:00"
    assert found.trips["out"].km == pytest.approx(0.1 * DEGREE_KM * 1.15, abs=1e-3)
    assert found.faults() == []


def test_exceptions_add_and_remove_dates(feed, imported):
    path = feed(calendar_dates=CHANGES + "week,20260112,2\nweek,20260117,1")
    assert len(imported(path, "2026-01-17").trips) == 2
    with pytest.raises(InputError, match="no bus runs on 2026-01-12") as raised:
        imported(path, "2026-01-12")
    assert "2026-01-13 (Tue)" in str(raised.value)
    assert "2026-01-11" not in str(raised.value)


def test_exceptions_can_be_the_only_calendar(feed, imported):
    path = feed(calendar=None, calendar_dates=CHANGES + "week,20260201,1")
    assert len(imported(path, "2026-02-01").trips) == 2


def test_a_date_far_from_the_feed_gets_the_span_of_service(feed, imported, tmp_path):
    with pytest.raises(InputError, match="service from 2026-01-01 to 2026-06-30"):
        imported(feed(), "2031-05-05")
    assert not (tmp_path / "out").exists()


def test_only_buses_are_taken_unless_routes_are_named(feed, imported):
    runs = [f"{name} - A 08:00 B 08:30" for name in "abc"]
    path = feed(*runs, trips="route_id,service_id,trip_id\nr1,week,a\nr2,week,b\ntram,week,c")
    assert set(imported(path).trips) == {"a", "b"}
    assert set(imported(path, routes=("2",)).trips) == {"b"}
    assert set(imported(path, routes=("r1", "t")).trips) == {"a", "c"}
    with pytest.raises(InputError, match="no route is named 'trams'; did you mean 'tram'"):
        imported(path, routes=("trams",))


def test_times_past_midnight_fall_on_the_next_day(feed, imported):
    found = imported(feed("owl b A 25:10 B 25:50", "wrapped c A 23:50 B 00:20"))
    assert found.departure("owl") == "2026-01-13T01:10:00+01:00"
    assert found.trips["wrapped"].minutes == 30
    assert found.faults() == []


@pytest.mark.parametrize(
    ("day", "early", "late"),
    [
        ("2026-03-29", "2026-03-29T00:30:00+01:00", "2026-03-29T08:00:00+02:00"),
        ("2026-10-25", "2026-10-25T02:30:00+02:00", "2026-10-25T08:00:00+01:00"),
    ],
)
def test_times_count_from_noon_less_twelve_hours(feed, imported, day, early, late):
    changes = CHANGES + f"week,{day},1"
    path = feed("a b A 01:30 B 04:00", "b b B 08:00 A 08:30", calendar_dates=changes)
    found = imported(path, day)
    assert (found.departure("a"), found.departure("b")) == (early, late)
    assert found.trips["a"].minutes == 150


def test_frequencies_run_up_to_but_not_at_their_end(feed, imported):
    spans = HEADWAYS + "f,06:00:00,07:00:00,1800\nf,07:00:00,07:50:00,1200"
    found = imported(feed("f - A 00:00 B 00:25", frequencies=spans))
    assert list(found.trips) == [f"f@{t}:00" for t in ("06:00", "06:30", "07:00", "07:20", "07:40")]
    assert {trip.minutes for trip in found.trips.values()} == {25}
    assert found.departure("f@07:20:00") == "2026-01-12T07:20:00+01:00"


def test_blank_times_are_skipped_within_a_trip_and_extended_to_its_ends(feed, imported):
    found = imported(feed("inner a A 08:00 M - B 08:30", "outer b A - M 08:10 B 08:20 C -"))
    assert found.trips["inner"].minutes == 30
    assert found.departure("outer") == "2026-01-12T08:00:00+01:00"
    assert found.trips["outer"].minutes == 40
    assert "Blank times" in found.notes


def test_a_trip_that_takes_no_time_gets_the_usual_speed(feed, imported):
    found = imported(feed("usual a A 08:00 B 08:30", "instant b A 09:00 C 09:00"))
    assert found.trips["instant"].minutes == pytest.approx(60, abs=0.02)


def test_trips_without_stop_times_are_named_and_left_out(feed, imported):
    found = imported(feed("real a A 08:00 B 08:30", "ghost a"))
    assert list(found.trips) == ["real"]
    assert "1 trip (ghost)" in found.notes


@pytest.mark.parametrize("km", [11.3, 13.0])
@pytest.mark.parametrize(
    ("unit", "per_km"), [("m", 1000), ("km", 1), ("mi", 0.621371), ("ft", 3280.84)]
)
def test_the_unit_of_distances_is_inferred(feed, imported, unit, per_km, km):
    calls = CALLS + f"t,08:30:00,08:30:00,B,10,{km * per_km}\nt,08:00:00,08:00:00,A,9,"
    found = imported(feed("t b", stop_times=calls))
    assert found.trips["t"].km == pytest.approx(km, abs=2e-3)
    assert f"in {unit} (inferred)" in found.notes


def test_a_given_unit_is_believed(feed, imported):
    calls = CALLS + "t,08:00:00,08:00:00,A,1,2\nt,08:30:00,08:30:00,B,2,14"
    found = imported(feed("t b", stop_times=calls), distance_unit="mi")
    assert found.trips["t"].km == pytest.approx(12 * 1.609344, abs=1e-3)


def test_a_loop_with_two_stops_keeps_its_stated_length(feed, imported):
    calls = CALLS + "t,08:00:00,08:00:00,A,1,0\nt,08:30:00,08:30:00,A2,2,9500"
    assert imported(feed("t b", stop_times=calls)).trips["t"].km == 9.5


def test_a_short_turn_takes_only_its_part_of_the_shape(feed, imported):
    path = feed(
        "whole a A 08:00 C 09:00",
        "short b M 08:00 B 08:20",
        trips="route_id,service_id,trip_id,shape_id\nr1,week,whole,s\nr1,week,short,s",
        shapes="shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence\n"
        "s,50.2,8,30\ns,50,8,4\ns,50.25,8,20",
    )
    trips = imported(path).trips
    assert trips["whole"].km == pytest.approx(0.3 * DEGREE_KM, abs=1e-2)
    assert trips["short"].km == pytest.approx(0.05 * DEGREE_KM, abs=1e-2)


def test_identifiers_stay_text(feed, imported):
    names = ["007", "7", "NA", "1e3", "1.10", "Total", "true", "=1+1"]
    stops = "stop_id,stop_name,stop_lat,stop_lon\nA,=cmd(),50,8\nB,Depot,50.1,8\nC,Depot,50.2,8"
    runs = [f"{name} {name} A 08:00 {'BC'[n % 2]} 08:30" for n, name in enumerate(names)]
    found = imported(feed(*runs, stops=stops), terminal_chargers=3)
    assert set(found.trips) == {*names[:-1], "%3D1+1"}
    assert {trip.destination for trip in found.trips.values()} == {"Depot (B)", "Depot (C)"}
    for table in ("trips.csv", "vehicles.csv", "deadheads.csv", "terminals.csv", "blocks.csv"):
        assert not any(cell.startswith("=") for row in found.rows(table) for cell in row.values())
