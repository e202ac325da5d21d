import json

import pytest

from jaxsched.io.scenario import load, read_document
from jaxsched.model.errors import InputError
from jaxsched.studies.changes import PathError, changed

TRIPS = (
    "name,vehicle,depart,arrive,km,energy_kwh\na,van-1,01:00,02:00,10,\nb,van-2,01:00,02:00,5,8\n"
)


@pytest.fixture(params=["friendly", "plain"])
def change(request, depot):
    """Changes the same scenario, as a planner writes it and in plain form."""
    first, second = (vehicle.name for vehicle in load(depot).vehicles)
    (depot.parent / "trips.csv").write_text(TRIPS.replace("van-1", first).replace("van-2", second))
    depot.write_text(depot.read_text() + "trips: trips.csv\n")
    document = read_document(depot) if request.param == "friendly" else load(depot).to_dict()
    before = json.dumps(document)
    yield lambda changes: changed(document, depot.parent, changes)
    assert json.dumps(document) == before


@pytest.mark.parametrize(
    "path",
    ["plugs", "chargers.count", "chargers.wall.count", "chargers.w*.count", "chargers.0.count"],
)
def test_rows_are_picked_by_name_pattern_or_number(change, path):
    assert change({path: 7}).chargers[0].count == 7


def test_one_vehicle_of_a_counted_row_can_differ(change):
    name = change({}).vehicles[1].name
    fleet = change({f"vehicles.{name}.soc_start": "40%"}).vehicles
    assert [vehicle.soc_start for vehicle in fleet] == [0.2, 0.4]


def test_consumption_scales_both_ways_of_giving_it(change):
    scenario = change({"consumption": "x1.5"})
    assert [scenario.vehicle_types[0].trip_kwh(trip) for trip in scenario.trips] == [15, 12]


def test_a_factor_scales_series_defaults_and_counts(change):
    scenario = change({"energy_price": "x2", "chargers.efficiency": "x0.9", "plugs": "x1.5"})
    assert scenario.meters[0].energy_price == pytest.approx([0.6] * 4 + [0.2] * 8)
    assert (scenario.chargers[0].efficiency, scenario.chargers[0].count) == (0.9, 3)


def test_a_factor_scales_a_curves_power_but_not_its_soc(change):
    scenario = change({"chargers.curve": [[0, 20], [0.5, 10]], "chargers.wall.curve": "x2"})
    assert scenario.chargers[0].curve == ((0, 40), (0.5, 20))


def test_null_removes_a_field_of_a_table_in_a_file(change):
    assert [trip.vehicle for trip in change({"trips.vehicle": None}).trips] == [None, None]


def test_absent_sections_are_made(change):
    assert change({"rules.power": "average"}).rules.power == "average"


def test_fleet_size_adds_and_drops_vehicles(change):
    fleet = change({"fleet_size": 5}).vehicles
    assert len({vehicle.name for vehicle in fleet}) == 5
    assert {vehicle.soc_end for vehicle in fleet} == {0.5}
    smaller = change({"fleet_size": 1, "trips.vehicle": None})
    assert (len(smaller.vehicles), len(smaller.trips)) == (1, 2)


def test_a_smaller_fleet_does_not_drop_its_trips_in_silence(change):
    with pytest.raises(InputError) as error:
        change({"fleet_size": 1})
    assert not isinstance(error.value, PathError)


def test_a_new_step_length_resamples_daily_prices(depot):
    scenario = changed(read_document(depot), depot.parent, {"horizon.step_min": 60})
    assert scenario.meters[0].energy_price == pytest.approx([0.3] * 2 + [0.1] * 4)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"chargers.cuont": 1}, "did you mean 'count'"),
        ({"chargers.wal.count": 1}, "did you mean 'wall'"),
        ({"max_kw": 1}, "did you mean 'chargers.max_kw'"),
        ({"limit_kw": "x2"}, "nothing there to change"),
        ({"chargers.location": "x2"}, "not a number"),
        ({"consumption": 1.2}, "such as x1.1"),
        ({"fleet_size": 2.5}, "number of vehicles"),
        ({"horizon.hours.more": 1}, "inside a plain value"),
    ],
)
def test_a_path_that_names_nothing_says_so(change, changes, words):
    with pytest.raises(PathError, match=words):
        change(changes)
