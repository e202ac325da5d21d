"""Each rule of the assignment, on a case worked by hand."""

import pytest

from jaxsched.model.audit import audit
from jaxsched.model.parts import Deadhead, Meter
from jaxsched.search.asap import charge_on_arrival
from jaxsched.search.blocks import first_moves, plan_blocks
from jaxsched.search.budget import Budget
from jaxsched.search.incumbent import Incumbent


def test_a_bus_charges_between_trips_rather_than_a_second_being_bought(town):
    trips = [town.trip("a", 60, 80), town.trip("b", 180, 80)]
    found = town.plan(town.buses(2), trips, chargers=[town.charger()])
    assert found.cost == found.lower_bound == 1000
    assert sum(row.battery_kwh for row in found.plan.charges) == pytest.approx(60)


def test_a_battery_can_cost_a_bus_that_diesel_would_not(town):
    trips = [town.trip("a", 60, 80), town.trip("b", 179, 80)]
    found = town.plan(town.buses(3), trips, chargers=[town.charger()])
    assert (found.cost, found.diesel_vehicles) == (2000, 1)
    assert found.lower_bound == pytest.approx(2000)


@pytest.mark.parametrize(
    ("power", "gap", "buses"),
    [("average", 57, 1), ("average", 54, 2), ("constant", 57, 2), ("constant", 120, 1)],
)
def test_the_curve_decides(town, power, gap, buses):
    # At 200 kW × (1 - SoC), going from 50 to 92 kWh takes 30 ln(50 / 8) = 55 minutes.
    kind = town.bus_type(curve=[(0, 200), (1, 0)])
    trips = [town.trip("a", 60, 50), town.trip("b", 120 + gap, 92)]
    chargers = [town.charger(max_kw=200)]
    found = town.plan(
        town.buses(2), trips, {"power": power}, chargers=chargers, vehicle_types=[kind]
    )
    assert found.audit.vehicles_used == buses


def test_types_restrict_trips_and_the_cheaper_type_is_preferred(town):
    kinds = [town.bus_type(), town.bus_type("coach", fixed_cost=3000)]
    fleet = [*town.buses(2, "coach", type="coach"), *town.buses(2)]
    trips = [town.trip("long", 60, types=["coach"]), town.trip("any", 70), town.trip("late", 200)]
    found = town.plan(fleet, trips, vehicle_types=kinds)
    assert found.cost == 4000
    assert town.runner(found)["long"].startswith("coach")


def test_each_bus_returns_to_its_own_depot(town):
    fleet = [*town.buses(2, "west", location="west"), *town.buses(2, "east", location="east")]
    roads = town.roads(("west", "a", 5), ("a", "b", 20), ("b", "east", 7))
    trips = [town.trip("a", 100, origin="a"), town.trip("b", 100, origin="b")]
    found = town.plan(fleet, trips, deadheads=roads)
    assert found.cost == found.lower_bound == 2024
    assert [town.runner(found)[trip][:4] for trip in "ab"] == ["west", "east"]


def test_deadheads_are_strung_together_when_that_is_shorter(town):
    roads = town.roads(("depot", "far", 40), ("depot", "mid", 10), ("mid", "far", 10))
    found = town.plan(town.buses(1), [town.trip("a", 100, origin="far")], deadheads=roads)
    assert found.cost == found.lower_bound == 1040


def test_the_quick_road_is_taken_only_when_the_short_one_is_too_slow(town):
    highway = [
        Deadhead(origin=a, destination=b, minutes=10, km=30)
        for a, b in (("depot", "far"), ("far", "depot"))
    ]
    roads = [*highway, *town.roads(("depot", "mid", 10), ("mid", "far", 10))]
    found = town.plan(town.buses(1), [town.trip("a", 15, origin="far")], deadheads=roads)
    assert found.cost == 1000 + 30 + 20


def test_several_chargers_in_a_row(town):
    roads = town.roads(("depot", "x", 80), ("x", "y", 80), ("y", "z", 80), ("z", "far", 30))
    chargers = [town.charger(place, max_kw=120) for place in "xyz"]
    trips = [town.trip("a", 600, 20, "far")]
    found = town.plan(town.buses(1), trips, chargers=chargers, deadheads=roads)
    assert found.cost == 1540
    assert {row.charger for row in found.plan.charges} == {"plug-x", "plug-y", "plug-z"}


def test_fixed_blocks_get_their_deadheads_and_a_detour(town):
    roads = town.roads(("depot", "a", 10), ("a", "plug", 3), ("plug", "depot", 12))
    trips = [town.trip(name, at, 60, "a", vehicle="bus1") for name, at in (("a", 60), ("b", 240))]
    found = town.plan(town.buses(2), trips, chargers=[town.charger("plug")], deadheads=roads)
    assert found.cost == 1000 + 20 + 6
    assert set(town.runner(found).values()) == {"bus1"}


def test_a_chain_stays_together_and_charges_at_its_stop(town):
    trips = [
        town.trip("out", 60, 70, "depot", "stop"),
        town.trip("back", 165, 70, "stop", "depot", follows="out"),
        town.trip("between", 130, 1, "stop", minutes=5),
    ]
    roads = town.roads(("depot", "stop", 20))
    found = town.plan(town.buses(3), trips, chargers=[town.charger("stop")], deadheads=roads)
    runner = town.runner(found)
    assert runner["out"] == runner["back"] != runner["between"]
    assert found.cost == 2040


def test_without_deadheads_trips_are_the_only_way_home(town):
    trips = [
        town.trip(f"{name}{at}", at + later, 10, *ends)
        for at in (60, 90, 400)
        for name, later, ends in (("out", 0, ("depot", "far")), ("back", 100, ("far", "depot")))
    ]
    assert town.plan(town.buses(4), trips).cost == 2000


@pytest.mark.parametrize(("layover", "buses"), [(5, 1), (6, 2)])
def test_the_layover_comes_on_top_of_the_deadhead(town, layover, buses):
    trips = [town.trip("a", 60, destination="far"), town.trip("b", 135)]
    roads = town.roads(("depot", "far", 10))
    found = town.plan(town.buses(2), trips, {"min_layover_min": layover}, deadheads=roads)
    assert found.audit.vehicles_used == found.diesel_vehicles == buses


def test_fixed_movable_and_assignable_trips_mix(town):
    trips = [
        town.trip("fixed", 120, vehicle="bus2"),
        town.trip("fixed-movable", 150, vehicle="bus2", latest=300, shift_cost_per_min=0.1),
        town.trip("movable", 90, earliest=0, shift_cost_per_min=0.2),
        town.trip("free", 400),
    ]
    found = town.plan(town.buses(3), trips)
    assert found.cost == pytest.approx(1000 + 30 * 0.1 + 30 * 0.2)
    assert set(town.runner(found).values()) == {"bus2"}


def test_availability_and_an_end_elsewhere(town):
    fleet = [
        *town.buses(1, "late", available_from=300),
        *town.buses(1, "early", available_until=200),
        *town.buses(1, "moved", end_location="yard", available_from=900),
    ]
    trips = [town.trip("a", 60), town.trip("b", 400)]
    found = town.plan(fleet, trips, deadheads=town.roads(("depot", "yard", 9)))
    assert town.runner(found) == {"a": "early0", "b": "late0"}
    assert found.cost == 3009


def test_a_bus_that_starts_empty_charges_first_and_ends_full(town):
    fleet = town.buses(2, soc_start=0.05, soc_end=0.9)
    kinds = [town.bus_type(soc_min=0.1)]
    found = town.plan(
        fleet, [town.trip("a", 60, 50)], chargers=[town.charger()], vehicle_types=kinds
    )
    assert found.cost == 1000
    assert sum(row.battery_kwh for row in found.plan.charges) == pytest.approx(2 * 85 + 50)


def test_trips_of_no_length(town):
    trips = [town.trip(name, 60, 1, minutes=0) for name in "abc"]
    assert town.plan(town.buses(3), trips).cost == 1000


@pytest.mark.parametrize("power", ["constant", "average"])
@pytest.mark.parametrize(
    ("charger", "meter", "buses"),
    [({}, {}, 2), ({"count": 1}, {}, 3), ({}, {"limit_kw": 60}, 3), ({"open": [(0, 130)]}, {}, 4)],
)
def test_scarce_charging_changes_the_assignment(town, power, charger, meter, buses):
    trips = [town.trip(f"{n}-{at}", at, 80) for n in range(2) for at in (60, 180)]
    parts = {"chargers": [town.charger(**charger)], "meters": [Meter(name="meter", **meter)]}
    found = town.plan(town.buses(4), trips, {"power": power}, **parts)
    assert found.audit.vehicles_used == buses


@pytest.mark.parametrize("power", ["constant", "average"])
def test_one_plug_in_and_a_least_power(town, power):
    trips = [town.trip(f"{n}-{at}", at + 7 * n, 61) for n in range(3) for at in (60, 300, 540)]
    chargers = [town.charger(count=2, min_kw=40, efficiency=0.9)]
    rules = {"power": power, "one_plug_in_per_stay": True}
    meters = [Meter(name="meter", limit_kw=105)]
    found = town.plan(town.buses(3, soc_end=0.8), trips, rules, chargers=chargers, meters=meters)
    assert found.cost == 3000


def test_the_tariff_changes_the_route(town):
    roads = town.roads(("depot", "cheap", 2))
    chargers = [town.charger(), town.charger("cheap", meter="cheap")]
    meters = [Meter(name="meter", energy_price=1.0), Meter(name="cheap", energy_price=0.1)]
    trips = [town.trip("a", 60, 80), town.trip("b", 300, 80)]
    found = town.plan(town.buses(1), trips, chargers=chargers, meters=meters, deadheads=roads)
    assert found.cost == pytest.approx(1000 + 4 + 6.4, abs=0.01)


def test_too_small_a_fleet_is_proved_and_the_rest_is_planned(town):
    trips = [town.trip(name, 60) for name in "abc"] + [town.trip("later", 300)]
    found = town.solve(town.scenario(town.buses(2), trips))
    assert found.proved_infeasible and found.diesel_vehicles == 3
    (fault,) = found.audit.faults
    assert found.notes == [
        f"trip '{fault.subject}' can't be run: the fleet is too small: "
        "the timetable needs at least 3 vehicles, not 2"
    ]


@pytest.mark.parametrize(
    ("trip", "cause"),
    [
        ({"kwh": 130}, "30.0 kWh more"),
        ({"kwh": 70, "origin": "far"}, "10.0 kWh more"),
        ({"origin": "island"}, "get to it and home again"),
        ({"types": ["coach"]}, "no vehicle of a type"),
    ],
)
def test_a_trip_that_nobody_can_run_is_named_with_its_cause(town, trip, cause):
    trips = [town.trip("good", 60), town.trip("bad", 300, **trip)]
    kinds, roads = [town.bus_type(), town.bus_type("coach")], town.roads(("depot", "far", 20))
    parts = {"vehicle_types": kinds, "deadheads": roads, "chargers": [town.charger()]}
    found = town.solve(town.scenario(town.buses(2), trips, **parts))
    assert [(fault.kind, fault.subject) for fault in found.audit.faults] == [("trip", "bad")]
    assert found.proved_infeasible
    assert "'bad'" in found.notes[0] and cause in found.notes[0]


def test_fixed_trips_that_clash_are_named(town):
    trips = [
        town.trip("a", 60, vehicle="bus0"),
        town.trip("b", 90, vehicle="bus0"),
        town.trip("c", 300),
    ]
    found = town.solve(town.scenario(town.buses(2), trips))
    assert found.proved_infeasible and len(found.audit.faults) == 1
    assert "'bus0' has no time for it and trip" in found.notes[0]


def test_trips_are_shed_when_the_chargers_cannot_cope(town):
    trips = [town.trip(f"{n}-{at}", at, 80) for n in range(2) for at in (60, 180)]
    found = town.solve(town.scenario(town.buses(2), trips, chargers=[town.charger(count=1)]))
    assert [fault.kind for fault in found.audit.faults] == ["trip"]
    assert found.audit.faults[0].subject in found.notes[0]


def test_no_vehicles_and_no_trips(town):
    assert town.solve(town.scenario([], [town.trip("a", 60)])).proved_infeasible
    assert town.plan(town.buses(2), [], deadheads=town.roads(("depot", "a", 1))).cost == 0


def test_a_start_is_kept_and_completed(town):
    trips = [town.trip("a", 60), town.trip("b", 200)]
    earlier = town.plan(town.buses(3)[2:], trips).plan
    found = town.solve(town.scenario(town.buses(3), [*trips, town.trip("c", 400)]), start=earlier)
    assert town.runner(found) == dict.fromkeys("abc", "bus2")


def test_first_moves_can_be_charged_on_arrival(town):
    trips = [town.trip(f"t{n}", 60 + 50 * n, 55, "a") for n in range(9)]
    parts = {"chargers": [town.charger()], "deadheads": town.roads(("depot", "a", 8))}
    scenario = town.scenario(town.buses(6), trips, **parts)
    assert audit(scenario, charge_on_arrival(scenario, first_moves(scenario, Budget()))).feasible


def test_a_stop_before_the_start_still_returns(town):
    budget, found = Budget(), Incumbent(town.scenario(town.buses(1), [town.trip("a", 60)]))
    budget.stop.set()
    plan_blocks(found, budget, 0)
    assert found.cost == 1000 and not found.proved_infeasible
