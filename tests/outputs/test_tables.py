import math
import random
from collections import defaultdict

import pandas as pd
import pytest

from jaxsched.model.digest import session_columns, vehicle_columns
from jaxsched.model.plan import Charge, Plan
from jaxsched.model.plugs import assign_plugs
from jaxsched.model.result import Result
from jaxsched.model.tables import charging_columns
from tests.outputs.cases import PLAN, TRIP, A, B, depot, varied


def test_the_charging_table_by_hand():
    plan = Plan((TRIP,), (B._replace(end=90), A))
    table = Result(depot(chargers={"efficiency": 0.8}), plan).charging_table()
    assert table.drop(columns=["start", "end"]).to_dict("list") == {
        "vehicle": ["a", "b"],
        "charger": ["dc", "dc"],
        "battery_kwh": [40, 20],
        "grid_kwh": [50, 25],
        "setpoint_kw": [50, 50],
        "soc_start": [0.2, 0.5],
        "soc_end": [0.6, 0.7],
        "plug": [1, 1],
    }
    assert table.end[1].isoformat() == "2026-01-12T01:30:00+01:00"


def test_a_setpoint_under_a_taper_is_above_the_average_power():
    # At 30 kW, a reaches the knee at 35 kWh after half an hour, and then takes 10 kW.
    kind = {"curve": [[0.35, 50], [0.35, 10]]}
    scenario = depot(vehicle_types=kind, rules={"power": "average"}, chargers={"efficiency": 0.9})
    table = Result(scenario, Plan((), (A._replace(battery_kwh=20),))).charging_table()
    assert table.setpoint_kw[0] == pytest.approx(30 / 0.9)


def test_the_load_and_moves_tables():
    result = Result(depot(meters={"base_load_kw": 5}), PLAN)
    load = result.load_table()
    assert load.total_kw.tolist() == [45, 25, 5, 5]
    assert load.energy_cost.sum() == pytest.approx(8)
    assert load.limit_kw.isna().all()
    assert result.moves_table().arrive[0] == pd.Timestamp("2026-01-12T02:30+01:00")


def test_tables_of_an_empty_plan_keep_their_columns():
    full, empty = Result(depot(), PLAN), Result(depot(chargers=[], meters=[]), Plan())
    for table in (Result.charging_table, Result.moves_table, Result.load_table):
        assert table(empty).empty
        assert list(table(empty)) == list(table(full))


def test_times_follow_a_clock_change():
    scenario = depot(horizon={"start": "2026-10-25T01:00"}, trips=[])
    starts = Result(scenario, Plan()).load_table().start.dt.strftime("%H%z").tolist()
    assert starts == ["01+0200", "02+0200", "02+0100", "03+0100"]


def test_sessions_and_vehicles_add_up():
    result = varied(1)
    charging = charging_columns(result.scenario, result.plan, result.audit)
    sessions = session_columns(charging)
    assert len(sessions["start"]) < len(charging["start"])
    assert math.fsum(sessions["grid_kwh"]) == pytest.approx(math.fsum(charging["grid_kwh"]))
    result = Result(depot(), PLAN)
    vehicles = vehicle_columns(result.scenario, PLAN, result.audit)
    assert vehicles["soc_end"] == pytest.approx([0.3, 0.7])
    assert (vehicles["soc_lowest"], vehicles["trip_km"]) == ([0.2, 0.5], [30, 0])


def hourly(**steps):
    pairs = [(name, step) for name, own in steps.items() for step in own]
    return Plan((), tuple(Charge(name, "dc", 60 * at, 60 * at + 60, 1) for name, at in pairs))


@pytest.mark.parametrize(("count", "plugs"), [(None, [1, 1, 2]), (2, [1, 1, 2]), (1, [1, 1, 1])])
def test_a_paused_vehicle_keeps_its_plug_unless_it_is_needed(count, plugs):
    scenario = depot(chargers={"count": count})
    assert assign_plugs(scenario, hourly(a=[0, 2], b=[1])).tolist() == plugs


@pytest.mark.parametrize("seed", range(20))
def test_plugs_are_never_shared_changed_or_invented(seed):
    rng, names = random.Random(seed), [f"v{at}" for at in range(6)]
    fleet = [{"name": name, "type": "bus", "location": "yard", "soc_start": 0} for name in names]
    changes = {"horizon": {"hours": 24}, "meters": {"energy_price": 0}, "chargers": {"count": 3}}
    steps = defaultdict(list)
    for step in range(24):
        for name in rng.sample(names, rng.randint(1, 3)):
            steps[name].append(step)
    plan = hourly(**steps)
    plugs = assign_plugs(depot(vehicles=fleet, trips=[], **changes), plan)
    held = {(row.vehicle, row.start): plug for row, plug in zip(plan.charges, plugs, strict=True)}
    assert set(plugs) <= {1, 2, 3}
    assert len({(plug, start) for (_, start), plug in held.items()}) == len(held)
    assert all(held.get((name, start + 60), plug) == plug for (name, start), plug in held.items())
