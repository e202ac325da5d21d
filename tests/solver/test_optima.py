"""Optima worked out by hand. Unless a case says otherwise, one bus needs 30 kWh from 20 kW."""

import math

import pytest

import jaxsched

TAPER = {"curve": [[0.2, 20], [0.6, 0]]}  # half of what is missing to 60 kWh, per hour
ONE_PLUG = {"one_plug_in_per_stay": True}
AVERAGE = {"power": "average"}
MOVABLE = {"depart": 0, "latest": 120, "energy_kwh": 0}
PEAK = {"price_per_kw": 1, "window_min": 60}


def demand(**charge):
    return {"demand_charges": [PEAK | charge]}


CASES = {
    "the cheapest steps": (20 + 2 * 10, {"prices": [3, 1, 2, 4]}),
    "losses": (20 + 2 * 17.5, {"prices": [3, 1, 2, 4], "chargers": [{"efficiency": 0.8}]}),
    # One setpoint e reaches 20 + e, where the curve must still allow it: e = (60 - level) / 3.
    "a taper under one setpoint": (
        40 / 3 + 2 * (20 - 40 / 3),
        {"prices": [1, 2], "bus": TAPER, "buses": [{"soc_end": 0.4}]},
    ),
    "a taper that is followed": (
        2 * 20 - 40 * (1 - math.exp(-0.5)),
        {"prices": [1, 2], "bus": TAPER, "buses": [{"soc_end": 0.4}], **AVERAGE},
    ),
    "a dear hour that lifts the battery over a step of its curve": (
        3 * 5 + 20,
        {"prices": [3, 1], "bus": {"curve": [[0.25, 5], [0.25, 20]]}, "buses": [{"soc_end": 0.45}]},
    ),
    "a start exactly on a step of the curve": (
        20,
        {
            "prices": [1],
            "bus": {"battery_kwh": 77.3, "curve": [[0.7, 1], [0.7, 20]]},
            "buses": [{"soc_start": 0.7, "soc_end": 0.7 + 20 / 77.3}],
        },
    ),
    "a level peak": (30 + 10, {"prices": [1, 1, 1], "meter": demand()}),
    "a peak around the base load": (
        30 + 15,
        {"prices": [1, 1, 1], "meter": demand() | {"base_load_kw": [15, 0, 0]}},
    ),
    "a peak that is already paid for": (
        18 + 1.5 * 12 + 18,
        {"prices": [1, 1.5, 9], "meter": demand(peak_so_far_kw=18)},
    ),
    "a peak in some hours only": (30 + 10, {"prices": [1, 1], "meter": demand(during=[[0, 60]])}),
    "a peak billed by the month": (
        30 + 15 / 12 / 30,
        {"prices": [1, 1], "meter": demand(billing_days=30)},
    ),
    # The middle hour counts in both windows, so the outer hours take everything.
    "rolling windows": (
        30 + 7.5,
        {"prices": [1, 1, 1], "meter": demand(window_min=120, rolling=True)},
    ),
    "one plug for two": (
        20 * 1 + 20 * 2 + 10 * 3 + 10 * 4,
        {"prices": [3, 1, 2, 4], "buses": [{}, {}], "chargers": [{"count": 1}]},
    ),
    "two stays in one step hold one plug": (
        10,
        {
            "prices": [1, 5],
            "buses": [{"soc_end": 0.3}, {"soc_end": 0}],
            "chargers": [{"count": 1}],
            "trips": [{"depart": 15, "minutes": 30}],
        },
    ),
    "a change of charger": (
        20 + 10,
        {"prices": [1, 1, 5], "chargers": [{"open": [[0, 60]]}, {"open": [[60, 180]]}]},
    ),
    "one plug-in": (
        20 + 5 * 10,
        {"prices": [1, 1, 5], "chargers": [{"open": [[0, 60]]}, {"open": [[60, 180]]}], **ONE_PLUG},
    ),
    "a charger that opens within a step": (
        5 + 2 * 20 + 3 * 5,
        {"prices": [1, 2, 3], "chargers": [{"open": [[45, 180]]}]},
    ),
    "a limit above the base load": (
        10 + 2 * 15 + 3 * 5,
        {"prices": [1, 2, 3], "meter": {"limit_kw": 15, "base_load_kw": [5, 0, 0]}},
    ),
    "a limit on the setpoint of a short stay": (
        5 + 2 * 5,
        {
            "prices": [1, 2],
            "buses": [{"available_from": 30, "soc_end": 0.3}],
            "meter": {"limit_kw": 10},
        },
    ),
    "a limit on the average of a short stay": (
        10,
        {
            "prices": [1, 2],
            "buses": [{"available_from": 30, "soc_end": 0.3}],
            "meter": {"limit_kw": 10},
            **AVERAGE,
        },
    ),
    "solar": (
        0.5 * 15 + 2 * 15,
        {"prices": [2, 3], "meter": {"base_load_kw": [0, -15], "export_price": 0.5}},
    ),
    # The first 10 kWh of the first hour forgo 3 each, and only then come the cheap ones.
    "exports that pay more than imports cost": (
        3 * 10 + 10,
        {
            "prices": [1, 2.1],
            "buses": [{"soc_end": 0.4}],
            "meter": {"base_load_kw": [-10, 0], "export_price": 3},
        },
    ),
    "negative prices fill the battery": (
        -2 * 20 - 15,
        {"prices": [-1, 5, -2], "bus": {"soc_max": 0.55}},
    ),
    "min_kw in the middle of a session": (
        20 + 3 * 15 + 2 * 15,
        {
            "prices": [1, 3, 2],
            "buses": [{"soc_end": 0.7}],
            "chargers": [{"min_kw": 15}],
            **ONE_PLUG,
        },
    ),
    "min_kw by a short row": (20 + 2 * 10, {"prices": [1, 2], "chargers": [{"min_kw": 20}]}),
    # 5 kWh at 20 kW and 5 kWh at 10 kW take 45 minutes, which averages over 12 kW.
    "min_kw on average over a slow piece": (
        10,
        {
            "prices": [1],
            "bus": {"curve": [[0.25, 20], [0.25, 10]]},
            "buses": [{"soc_end": 0.3}],
            "chargers": [{"min_kw": 12}],
            **AVERAGE,
        },
    ),
    "plug time": (30 + 4 * 1.5, {"prices": [1, 1, 1], "chargers": [{"cost_per_hour": 4}]}),
    "plug time under a limit": (
        30 + 4 * 2,
        {"prices": [1, 1, 1], "chargers": [{"cost_per_hour": 4}], "meter": {"limit_kw": 15}},
    ),
    "plug time against a pause": (
        20 + 2 * 10 + 15 * 1.5,
        {"prices": [1, 2, 1], "chargers": [{"cost_per_hour": 15}], **ONE_PLUG},
    ),
    # Above 50 kWh wear adds 2 a kWh, so only 5 kWh are worth taking before the trip.
    "wear": (
        5 + 2 * 15,
        {
            "prices": [1, 9, 2],
            "bus": {"wear": [[0, 0], [0.5, 0], [1, 100]]},
            "buses": [{"soc_start": 0.45, "soc_end": 0.45}],
            "trips": [{"depart": 60, "energy_kwh": 20}],
        },
    ),
    "a shift that pays": (
        30 + 120 * 0.1,
        {"prices": [1, 1, 5], "trips": [MOVABLE | {"shift_cost_per_min": 0.1}]},
    ),
    "a shift that does not pay": (
        20 + 5 * 10,
        {"prices": [1, 1, 5], "trips": [MOVABLE | {"shift_cost_per_min": 1}]},
    ),
    "a shift that frees the plug": (
        40 + 60 * 0.1,
        {
            "prices": [1, 1],
            "buses": [{"soc_end": 0.4}, {"soc_end": 0.4, "available_from": 60}],
            "chargers": [{"count": 1}],
            "trips": [MOVABLE | {"shift_cost_per_min": 0.1}],
        },
    ),
    # Alone, bus0 would keep its order and charge in the last hour, which bus1 needs.
    "trips that must swap to share a plug": (
        40 + 120 * 0.1,
        {
            "prices": [1, 1, 1],
            "buses": [{"soc_end": 0.4}, {"soc_end": 0.4, "available_from": 120}],
            "chargers": [{"count": 1}],
            "trips": [MOVABLE | {"shift_cost_per_min": 0.1}, {"depart": 60}],
        },
    ),
    "no chargers": (0, {"prices": [1], "buses": [{"soc_end": 0.2}], "chargers": []}),
    "no vehicles": (0, {"prices": [1], "buses": []}),
    "zero prices": (0, {"prices": [0, 0]}),
    "a full battery": (0, {"prices": [-1], "buses": [{"soc_start": 1}], "bus": {"soc_max": 0.9}}),
    "a start below the minimum": (
        20 + 2 * 10,
        {"prices": [1, 2, 0], "bus": {"soc_min": 0.4}, "trips": [{"depart": 120, "energy_kwh": 10}]}
        | {"buses": [{"soc_end": 0}]},
    ),
    "prices in millions": (40e6, {"prices": [3e6, 1e6, 2e6]}),
    "prices in millionths": (40e-6, {"prices": [3e-6, 1e-6, 2e-6]}),
}


@pytest.mark.parametrize("name", CASES)
def test_the_optimum_is_found_and_proved(depot, name):
    cost, parts = CASES[name]
    result = jaxsched.solve(depot(**parts), iterations=5)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(cost, rel=1e-4, abs=1e-9)
    assert result.lower_bound <= cost + 1e-6 * abs(cost) + 1e-9


def test_kleins_published_optimum(shared):
    scenario = jaxsched.load(shared / "cases" / "vans-3.json")
    result = jaxsched.solve(scenario, iterations=2, time_limit=600)
    assert result.cost == pytest.approx(421.070714, rel=1e-4)
    assert result.lower_bound <= 421.070714 + 1e-4


def test_a_cheap_plug_that_tapers_loses_to_a_dear_one(depot):
    # At 5 kW the cheap plug would take six hours and cost 24; the dear one takes 1.5 and costs 12.
    tapering = {"max_kw": 40, "cost_per_hour": 4, "curve": [[0.1, 40], [0.1, 5]]}
    chargers = [tapering, {"cost_per_hour": 8}]
    result = jaxsched.solve(depot([1] * 8, chargers=chargers), iterations=1)
    assert result.cost == pytest.approx(30 + 12, rel=1e-4)
