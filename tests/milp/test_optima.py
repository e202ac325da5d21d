"""Optima worked out by hand."""

import math

import pytest

import baselines

SCHADEN = ["schaden-lin", "schaden-lin-cuts", "schaden-glin", "schaden-glin-cuts"]
DEPOT = ["loebel", "whitaker-flow", "whitaker-packing"]
TAPER = {"curve": [[0, 100], [1, 0]]}  # 100 kW less 1 kW per stored kWh
FAST = [{"max_kw": 200}]
AVERAGE, ONE_PLUG_IN = {"power": "average"}, {"one_plug_in_per_stay": True}


def car(start, end, **more):
    return {"soc_start": start, "soc_end": end} | more


def assert_optimum(outcome, cost):
    assert outcome.feasible
    assert outcome.cost == pytest.approx(cost, rel=3e-4)
    assert outcome.lower_bound == pytest.approx(cost, rel=3e-4)
    assert outcome.history[-1].cost == outcome.cost


@pytest.mark.parametrize("name", SCHADEN + DEPOT)
class TestEveryExactMethod:
    def test_cheapest_steps_come_first(self, yard, name):
        assert_optimum(baselines.solve(name, yard()), 20 * 1 + 10 * 2)

    def test_losses_and_the_grid_limit(self, yard, name):
        scenario = yard(chargers=[{"efficiency": 0.75}], meter={"limit_kw": 16})
        assert_optimum(baselines.solve(name, scenario), 16 * 1 + 16 * 2 + 8 * 3)

    def test_negative_prices_fill_the_battery(self, yard, name):
        scenario = yard((-1, -2, 5), [car(0.6, 0.6)], {"soc_max": 0.9})
        assert_optimum(baselines.solve(name, scenario), -2 * 20 - 10)

    def test_a_setpoint_must_hold_to_the_end_of_its_step(self, yard, name):
        # From s, the setpoint p obeys p ≤ 100 − s − p. Ending at 70 kWh needs s ≥ 40.
        scenario = yard((2, 1), [car(0, 0.7)], TAPER, FAST)
        assert_optimum(baselines.solve(name, scenario), 2 * 40 + 30)

    def test_average_power_follows_the_curve(self, yard, name):
        scenario = yard((2, 1), [car(0, 0.7)], TAPER, FAST, rules=AVERAGE)
        first = 100 - 30 * math.e  # an hour leaves 1/e of the room in the battery
        assert_optimum(baselines.solve(name, scenario), 2 * first + 70 - first)

    def test_too_little_time_is_proved_and_explained(self, yard, name):
        outcome = baselines.solve(name, yard((1, 1), [car(0, 0.5)]))
        assert outcome.status == "infeasible"
        assert any("v0" in line and "10.000 kWh short" in line for line in outcome.shortfalls)

    def test_a_battery_above_its_maximum_waits(self, yard, name):
        scenario = yard((-1, -1), [car(0.95, 0.5), car(0.8, 0.5)], {"soc_max": 0.9})
        assert_optimum(baselines.solve(name, scenario), -10)

    def test_nothing_to_charge_with(self, yard, name):
        assert_optimum(baselines.solve(name, yard(vehicles=[car(0.5, 0.5)], chargers=())), 0)


class TestSteppedCurve:
    """40 kW up to 40 kWh, then 10 kW. From 30 kWh, 25 more are due in hours priced 1, 2 and 3."""

    @pytest.fixture
    def scenario(self, yard):
        stepped = {"curve": [[0, 40], [0.4, 40], [0.4, 10], [1, 10]]}
        return yard((1, 2, 3), [car(0.3, 0.55)], stepped, FAST)

    @pytest.mark.parametrize("name", SCHADEN[2:])
    def test_glin_is_exact(self, scenario, name):
        assert_optimum(baselines.solve(name, scenario), 10 + 2 * 10 + 3 * 5)

    @pytest.mark.parametrize("name", SCHADEN[:2])
    def test_lin_plans_on_the_hull_and_falls_short(self, scenario, name):
        # The hull, 40 − (s − 40)/2 kW, allows all 25 kWh in the first hour; 10 arrive.
        outcome = baselines.solve(name, scenario, repair=False)
        assert outcome.status == "no_plan"
        assert outcome.figures["model_cost"] == outcome.lower_bound == pytest.approx(25)
        assert outcome.figures["shortfall_kwh"] == pytest.approx(15)
        assert [row.battery_kwh for row in outcome.plan.charges] == pytest.approx([10])

    def test_repair_makes_up_the_shortfall_and_still_reports_it(self, scenario):
        outcome = baselines.solve("schaden-lin", scenario)
        assert outcome.feasible
        assert outcome.figures["shortfall_kwh"] == pytest.approx(15)

    def test_a_fitted_curve_proves_nothing(self, scenario):
        outcome = baselines.solve("schaden-glin", scenario, pieces=1)
        assert outcome.lower_bound is None
        assert outcome.figures["shortfall_kwh"] > 1


@pytest.mark.parametrize("name", DEPOT)
class TestDepotMethods:
    def test_one_plug_serves_two_vehicles_in_turn(self, yard, name):
        scenario = yard(vehicles=[car(0, 0.2), car(0, 0.1)], chargers=[{"count": 1}])
        assert_optimum(baselines.solve(name, scenario), 20 * 1 + 10 * 2)

    @pytest.mark.parametrize(("rules", "cost"), [({}, 40 + 20), (ONE_PLUG_IN, 20 + 20 + 20 * 5)])
    def test_one_plug_in_forbids_giving_way(self, yard, name, rules, cost):
        guest = car(0, 0.2, available_from=60, available_until=120)
        scenario = yard((1, 1, 1, 5), [car(0, 0.4), guest], chargers=[{"count": 1}], rules=rules)
        assert_optimum(baselines.solve(name, scenario), cost)

    def test_a_demand_charge_flattens_the_load(self, yard, name):
        demand = {"price_per_kw": 10, "window_min": 60}
        meter = {"demand_charges": [demand], "base_load_kw": [0, 10, 0, 0]}
        assert_optimum(baselines.solve(name, yard(meter=meter)), 10 * (3 + 2 + 4) + 10 * 10)

    def test_a_trip_needs_its_energy_before_it_leaves(self, yard, name):
        trip = {"vehicle": "v0", "depart": 60, "energy_kwh": 25, "km": 10}
        kind = {"soc_min": 0.1, "fixed_cost": 7, "cost_per_km": 0.5}
        scenario = yard(vehicles=[car(0.2, 0.2)], kind=kind, trips=[trip])
        assert_optimum(baselines.solve(name, scenario), 15 * 3 + 10 * 2 + 7 + 5)

    def test_opening_hours(self, yard, name):
        scenario = yard(chargers=[{"open": [[0, 60], [120, 240]]}])
        assert_optimum(baselines.solve(name, scenario), 20 * 2 + 10 * 3)


@pytest.mark.parametrize("name", ["schaden-lin", "schaden-glin", "loebel", "whitaker-flow"])
def test_part_of_a_step_counts_its_setpoint_against_the_limit(yard, name):
    scenario = yard((1, 2), [car(0, 0.1, available_from=30)], meter={"limit_kw": 12})
    assert_optimum(baselines.solve(name, scenario), 6 * 1 + 4 * 2)


def test_packing_proves_nothing_where_it_rounds_times(yard):
    outcome = baselines.solve("whitaker-packing", yard((1, 2), [car(0, 0.1, available_from=30)]))
    assert (outcome.cost, outcome.lower_bound) == (pytest.approx(20), None)


@pytest.mark.parametrize("name", ["loebel", "whitaker-flow", "qin"])
def test_deadheads_are_driven_but_void_the_bound(yard, name):
    trip = {"vehicle": "v0", "depart": 120, "to": "town", "minutes": 30, "energy_kwh": 20}
    back = {"from": "town", "to": "yard", "minutes": 30, "km": 10}
    scenario = yard(kind={"kwh_per_km": 1}, vehicles=[car(0.2, 0)], trips=[trip], deadheads=[back])
    outcome = baselines.solve(name, scenario)
    assert outcome.feasible
    assert outcome.lower_bound is None
    assert name == "qin" or outcome.cost == pytest.approx(10)


class TestFlowOptions:
    def test_a_fixed_rate_buys_whole_steps(self, yard):
        outcome = baselines.solve("whitaker-flow", yard(), rate="fixed")
        assert (outcome.cost, outcome.lower_bound) == (pytest.approx(20 * 1 + 20 * 2), None)

    def test_a_fixed_rate_follows_the_taper(self, yard):
        scenario = yard((1, 2), [car(0, 0.6)], TAPER, [{"max_kw": 45}])
        charges = baselines.solve("whitaker-flow", scenario, rate="fixed").plan.charges
        assert [row.battery_kwh for row in charges] == pytest.approx([45, 27.5])

    def test_a_changeover_leaves_a_step_idle(self, yard):
        scenario = yard((1, 2, 3), [car(0, 0.2)] * 2, chargers=[{"count": 1}])
        outcome = baselines.solve("whitaker-flow", scenario, changeover_steps=1)
        assert (outcome.cost, outcome.lower_bound) == (pytest.approx(20 * 1 + 20 * 3), None)

    @pytest.mark.parametrize(("fast_price", "plugs"), [(10, (2, 0)), (1.5, (0, 1))])
    def test_the_cheapest_set_of_plugs(self, yard, fast_price, plugs):
        chargers = [{"count": 3}, {"max_kw": 40, "count": 3}]
        scenario = yard((1, 2), [car(0, 0.4)] * 2, chargers=chargers)
        outcome = baselines.solve(
            "whitaker-flow", scenario, plug_prices={"c0": 1, "c1": fast_price}
        )
        assert (outcome.figures["plugs_c0"], outcome.figures["plugs_c1"]) == plugs
        assert {row.charger for row in outcome.plan.charges} == {"c0" if plugs[0] else "c1"}
        assert (outcome.cost, outcome.lower_bound) == (pytest.approx(120), None)


class TestPacking:
    def test_a_trip_moves_off_the_cheap_hour(self, yard):
        trip = {"depart": 60, "earliest": 0, "latest": 60, "shift_cost_per_min": 0.1}
        scenario = yard((3, 1, 4), [car(0.3, 0.3)], trips=[trip | {"energy_kwh": 20}])
        outcome = baselines.solve("whitaker-packing", scenario)
        assert_optimum(outcome, 20 * 1 + 6)
        assert outcome.plan.moves[0].depart == 0

    def test_the_full_vehicle_takes_the_long_trip(self, yard):
        trips = [{"depart": 0, "energy_kwh": 70}, {"depart": 0, "energy_kwh": 10}]
        scenario = yard(vehicles=[car(0.2, 0.2), car(0.9, 0.2)], trips=trips)
        outcome = baselines.solve("whitaker-packing", scenario)
        assert_optimum(outcome, 10)
        assert {move.trip: move.vehicle for move in outcome.plan.moves} == {"t0": "v1", "t1": "v0"}

    def test_more_trips_at_once_than_vehicles(self, yard):
        scenario = yard(trips=[{"depart": 0, "energy_kwh": 1}] * 2)
        assert baselines.solve("whitaker-packing", scenario).status == "infeasible"

    def test_a_full_charge_in_one_step_is_short_on_a_real_charger(self, yard):
        outcome = baselines.solve("whitaker-packing", yard(), variant="tou-costs")
        assert outcome.figures["model_cost"] == outcome.figures["top_charging_kw"] == 80
        assert outcome.figures["shortfall_kwh"] == pytest.approx(10)
        assert (outcome.status, outcome.lower_bound) == ("no_plan", None)

    @pytest.mark.parametrize(("variant", "kwh"), [("variable-rate", 30), ("rinaldi", 80)])
    def test_variants_without_time_of_use_see_the_mean_price(self, yard, variant, kwh):
        outcome = baselines.solve("whitaker-packing", yard(), variant=variant)
        assert outcome.figures["model_bound"] == pytest.approx(kwh * 2.5, rel=2e-4)
        assert outcome.lower_bound is None


class TestQin:
    def rows(self, scenario, **options):
        charges = baselines.solve("qin", scenario, **options).plan.charges
        return [(row.vehicle, row.charger, row.start, round(row.battery_kwh, 6)) for row in charges]

    def test_below_the_threshold_it_charges_to_the_top(self, yard):
        scenario = yard(vehicles=[car(0.6, 0), car(0.75, 0)], kind={"soc_max": 0.9})
        assert self.rows(scenario, rule="single") == [("v0", "c0", 0, 20), ("v0", "c0", 60, 10)]

    def test_the_emptiest_goes_first_and_the_other_waits(self, yard):
        scenario = yard((1, 1, 1), [car(0.65, 0), car(0.6, 0)], chargers=[{"count": 1}])
        expected = [("v0", "c0", 120, 20), ("v1", "c0", 0, 20), ("v1", "c0", 60, 20)]
        assert self.rows(scenario, rule="single") == expected

    @pytest.mark.parametrize(
        ("start", "chargers"), [("12:00", ["c1", "c0"]), ("23:00", ["c1", "c1", "c0"])]
    )
    def test_tiers_by_day_and_night(self, yard, start, chargers):
        horizon = {"start": f"2026-03-02T{start}", "hours": 1, "step_min": 60}
        cars = [car(0.3, 0), car(0.6, 0), car(0.8, 0), car(0.92, 0)]
        scenario = yard((1,), cars, chargers=[{}, {"max_kw": 50}], horizon=horizon)
        assert [row[1] for row in self.rows(scenario, rule="tiered")] == chargers

    def test_the_grid_limit_throttles_the_last_to_plug_in(self, yard):
        scenario = yard((1,), [car(0.1, 0), car(0.2, 0)], meter={"limit_kw": 25})
        assert [row[3] for row in self.rows(scenario, rule="single")] == [20, 5]

    def test_the_search_finds_that_no_charge_is_needed(self, yard):
        outcome = baselines.solve("qin", yard(vehicles=[car(0.5, 0.3)]))
        assert (outcome.status, outcome.cost) == ("feasible", 0)
