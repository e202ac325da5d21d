import random

import pytest

import jaxsched
from jaxsched import InputError
from jaxsched.io.gtfs.blocks import chain
from jaxsched.model.itinerary import given_moves
from jaxsched.search.asap import charge_on_arrival

# Eight trips of 25.575 km, or 30.69 kWh, with 20 minutes between them.
SHUTTLE = [f"t{h} long {'AC'[h % 2]} {h:02}:00 {'CA'[h % 2]} {h:02}:40" for h in range(8, 16)]


def buses(found):
    return {name: trip.vehicle for name, trip in found.trips.items()}


def legs(found):
    return {pair: (leg.minutes, leg.km) for pair, leg in found.scenario.deadhead_between.items()}


def test_close_stops_merge_but_a_row_of_them_does_not(feed, imported):
    stops = "stop_id,stop_name,stop_lat,stop_lon,parent_station\n" + "\n".join(
        ["a,A,50,8,", "b,B,50.002,8,", "c,C,50.004,8,", "x,X,50.1,8,S", "y,Y,50.11,8,S"]
    )
    runs = ["1 - a 08:00 x 08:30", "2 - a 09:00 y 09:30", "3 - b 10:00 c 10:30"]
    rows = imported(feed(*runs, stops=stops)).rows("terminals.csv")
    assert {row["stop_id"]: row["terminal"] for row in rows[1:]} == dict(
        zip("abcxy", "AACXX", strict=True)
    )


def test_kept_blocks_list_only_the_deadheads_that_they_drive(feed, imported):
    path = feed("a b A 08:00 B 08:30", "b b C 10:00 A 11:00")
    found = imported(path, depot="50.05,8", deadhead_kmh=30)
    assert legs(found) == {
        ("depot", "Alpha"): (15, 7.228),
        ("Beta", "Gamma"): (29, 14.455),
        ("Alpha", "depot"): (15, 7.228),
    }
    assert legs(imported(path, depot="middle", deadhead_kmh=30)) == legs(found)


def test_reblocking_lists_only_the_deadheads_that_two_trips_could_use(feed, imported):
    found = imported(feed("a b A 08:00 B 08:30", "b b C 10:00 A 11:00"), reblock=True)
    assert {pair for pair in legs(found) if "depot" not in pair} == {("Beta", "Gamma")}
    assert set(buses(found).values()) == {None}


@pytest.mark.parametrize(
    ("depot", "message"), [("8,50", "Latitude comes first"), ("Gama", "did you mean 'Gamma'")]
)
def test_a_depot_that_cannot_be_meant_is_refused(feed, imported, depot, message):
    with pytest.raises(InputError, match=message):
        imported(feed(), depot=depot)


def test_overlapping_trips_of_a_block_go_to_a_second_bus(feed, imported):
    found = imported(feed("a x A 08:00 B 08:30", "b x A 08:10 C 09:00", "c x B 09:30 A 10:00"))
    assert buses(found) == {"a": "block x", "b": "block x #2", "c": "block x"}
    assert "overlap" in found.notes
    assert found.faults() == []


@pytest.mark.parametrize(("leaves", "second"), [("08:45", "block x"), ("08:33", "block x #2")])
def test_a_block_may_beat_an_estimate_at_a_credible_speed(feed, imported, leaves, second):
    found = imported(feed("a x A 08:00 B 08:30", f"b x C {leaves} A 10:00"))
    assert buses(found)["b"] == second
    assert found.faults() == []


def test_trips_without_a_block_share_extra_buses(feed, imported):
    found = imported(feed("a x A 08:00 B 08:30", "b - A 08:00 B 08:30", "c - B 09:00 A 09:30"))
    assert buses(found) == {"a": "block x", "b": "extra 1", "c": "extra 1"}
    assert found.faults() == []


def test_a_feed_without_blocks_is_left_to_the_solver(feed, imported):
    found = imported(feed("a - A 08:00 B 08:30"))
    assert buses(found) == {"a": None}
    assert "no block_id" in found.notes


def test_a_long_block_is_named_and_shared_evenly(feed, imported):
    found = imported(feed(*SHUTTLE), battery_kwh=250)
    assert list(buses(found).values()) == ["block long"] * 4 + ["block long #2"] * 4
    assert "block long: 207 km, 248 kWh, now shared by 2 buses" in found.notes
    assert found.faults() == []


def test_each_remedy_for_a_long_block_works(feed, imported):
    path = feed(*SHUTTLE)
    kept = imported(path, battery_kwh=250, keep_long_blocks=True)
    assert len(kept.scenario.vehicles) == 1
    assert "--battery-kwh 280" in kept.notes
    assert "below its minimum" in kept.faults()[0]
    for remedy in ({"battery_kwh": 280}, {"battery_kwh": 250, "terminal_chargers": 1}):
        found = imported(path, **remedy)
        assert (len(found.scenario.vehicles), found.faults()) == (1, [])


def test_a_trip_beyond_the_battery_is_named(feed, imported):
    found = imported(feed("far x A 08:00 C 09:00"), battery_kwh=30, reblock=True)
    assert "even alone, from the depot and back: 1 trip (far)" in found.notes


def test_the_horizon_lets_the_last_bus_refill(feed, imported):
    found = imported(feed("a x A 04:30 C 05:30", "b x C 26:00 A 27:50"), charger_kw=20)
    assert found.scenario.horizon.hours > 24
    assert found.faults() == []


@pytest.mark.parametrize("seed", range(4))
def test_any_timetable_is_drivable_with_its_blocks_and_with_the_buses_on_offer(
    feed, imported, seed
):
    pick, runs = random.Random(seed), []
    for trip in range(60):
        start = pick.randrange(0, 1600)
        times = [f"{t // 60}:{t % 60:02}" for t in (start, start + pick.randrange(0, 70))]
        a, b = pick.choices(["A", "A2", "M", "B", "C"], k=2)
        runs.append(f"t{trip} {pick.choice('wxyz-')} {a} {times[0]} {b} {times[1]}")
    options = {"battery_kwh": 130, "layover_min": 4, "terminal_chargers": seed % 2}
    assert imported(feed(*runs), **options).faults() == []

    found = imported(feed(*runs), reblock=True, **options)
    day, scenario = found.draft.day, found.scenario
    chains = chain(day, list(day.trips.index), found.draft.deadheads)
    assert len(chains) < len(scenario.vehicles)
    fixed = [
        scenario.trips[trip].replace(vehicle=vehicle.name)
        for vehicle, trips in zip(scenario.vehicles, chains, strict=False)
        for trip in trips
    ]
    blocked = scenario.replace(trips=fixed)
    plan = charge_on_arrival(blocked, given_moves(blocked))
    assert jaxsched.audit(scenario, plan).faults == []


@pytest.mark.parametrize(
    ("table", "km"),
    [
        ("From;To;Minutes;Distance (m)\nA2;depot;12,5;4000\nA;depot;7;1000", 4),
        (",depot,Alpha\ndepot,0,12.5\nAlpha,12.5,0", 1),
    ],
)
def test_a_given_matrix_replaces_the_estimates(feed, imported, tmp_path, table, km):
    (tmp_path / "roads.csv").write_text(table)
    found = imported(feed(), deadheads=tmp_path / "roads.csv", depot="A")
    assert legs(found) == {("depot", "Alpha"): (12.5, km), ("Alpha", "depot"): (12.5, km)}


def test_all_faults_of_a_matrix_are_reported(feed, imported, tmp_path):
    (tmp_path / "roads.csv").write_text("from,to,minutes\nAlpah,B,3\nA,B,-1\nA,,2")
    with pytest.raises(InputError) as raised:
        imported(feed(), deadheads=tmp_path / "roads.csv")
    first, second, third = raised.value.problems
    assert "row 2" in first and "did you mean 'Alpha'" in first
    assert "row 3" in second and "row 4" in third
