import json
import pickle
from pathlib import Path

import pytest

from jaxsched import InputError, Scenario, load

# Files like this one are in users' hands: it must load for ever, so never edit it.
FROZEN = Path(__file__).with_name("format-1.json")


def changed(*path, to):
    plain = target = json.loads(FROZEN.read_text())
    for key in path[:-1]:
        target = target[key]
    target[path[-1]] = to
    return plain


def test_format_1_keeps_its_meaning():
    scenario = load(FROZEN)
    bus, van = scenario.vehicles
    out, back = scenario.trips
    # The clocks go from 02:00 to 03:00 on this night.
    assert scenario.clock.text(360) == "2026-03-29T07:00:00+02:00"
    assert (bus.window(scenario.clock), van.window(scenario.clock)) == ((30, 345), (0, 360))
    assert (bus.home, van.home, van.soc_end) == ("yard", "depot", 0)
    assert scenario.chargers[0].open == ((0, 60), (120, 360))
    assert (out.departures(60), back.departures(60)) == ([130], [170, 230])
    kind = scenario.type_named["bus"]
    assert (kind.trip_kwh(out), kind.trip_kwh(back), kind.deadhead_kwh(10)) == (18, 17, 12)
    assert kind.driving_cost(10, 30) == 20
    assert (scenario.chargers[1].count, scenario.chargers[1].efficiency) == (None, 1)
    assert scenario.meters[0].demand_charges[1].window_min == 15


def test_a_scenario_survives_json_and_pickle():
    scenario = load(FROZEN)
    assert Scenario.from_dict(json.loads(json.dumps(scenario.to_dict()))) == scenario
    assert pickle.loads(pickle.dumps(scenario)) == scenario


def test_a_scenario_is_immutable_and_a_copy_is_validated():
    scenario = load(FROZEN)
    with pytest.raises(ValueError, match="frozen"):
        scenario.name = "other"
    with pytest.raises(InputError, match="no meter is named 'main'"):
        scenario.replace(meters=scenario.meters[1:])


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (("format",), 2, "reads format 1, not 2"),
        (("horizon", "step_min"), 7, "not whole steps"),
        (("horizon", "step_min"), 0, "horizon.step_min"),
        (("horizon", "timezone"), "Mars/Base", "not a time zone"),
        (("rules", "power"), "peak", "rules.power"),
        (("vehicle_types", 0, "soc_min"), 0.95, "above soc_max"),
        (("vehicle_types", 0, "battery_kwh"), float("nan"), "vehicle_types[0].battery_kwh"),
        (("vehicle_types", 0, "curve"), [[1, 5], [0, 5]], "rising SoC"),
        (("vehicle_types", 0, "wear"), [[0, 5], [1, 4]], "wear is cumulative"),
        (("vehicles", 0, "soc_start"), 1.5, "vehicles[0].soc_start"),
        (("vehicles", 0, "soc_strat"), 1, "did you mean 'soc_start'?"),
        (("vehicles", 1, "name"), "b1", "'b1' is used twice"),
        (("vehicles", 1, "type"), "vann", "did you mean 'van'?"),
        (("vehicles", 0, "available_from"), "2026-04-01T00:00", "available at no time"),
        (("chargers", 0, "min_kw"), 300, "above max_kw"),
        (("chargers", 0, "count"), 1.5, "chargers[0].count"),
        (("chargers", 0, "open"), [["2026-03-29T01:00", "2026-03-29T00:00"]], "ends before"),
        (("meters", 0, "energy_price"), [1, 2], "has 2 values, but the horizon has 6 steps"),
        (("meters", 0, "limit_kw"), -1, "must not be negative"),
        (("trips", 0, "depart"), "2026-03-29T06:50", "does not fit in the horizon"),
        (("trips", 0, "depart"), 390, "is not a time"),
        (("trips", 0, "types"), ["van"], "not of a type that the trip allows"),
        (("trips", 0, "follows"), "back", "in a circle"),
        (("trips", 1, "from"), "yard", "ends at 'town', not at 'yard'"),
        (("trips", 1, "latest"), "2026-03-29T03:00", "no time between earliest and latest"),
    ],
)
def test_what_is_wrong_is_named(saved, path, value, message):
    plain = changed(*path, to=value)
    for read in (Scenario.from_dict, lambda plain: load(saved(plain))):
        with pytest.raises(InputError) as caught:
            read(plain)
        assert message in str(caught.value)


@pytest.fixture
def saved(tmp_path):
    def write(plain):
        (tmp_path / "scenario.json").write_text(json.dumps(plain))
        return tmp_path / "scenario.json"

    return write


def test_too_many_vehicle_steps_are_refused():
    plain = changed("horizon", "step_min", to=0.01)
    vehicles = [plain["vehicles"][1] | {"name": f"v{n}"} for n in range(1400)]
    with pytest.raises(InputError, match="over the limit of 50,000,000"):
        Scenario.from_dict(plain | {"vehicles": vehicles})
