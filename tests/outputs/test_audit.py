"""The audit against hand-worked costs, each kind of fault, and an independent judge."""

import importlib.util
import random

import pytest

from jaxsched.io.plan_csv import table_text
from jaxsched.model.audit import audit
from jaxsched.model.plan import Charge, Move, Plan
from tests.outputs.cases import DAY, PLAN, TRIP, A, B, depot, plain, varied


def demand(**fields):
    return {"meters": {"demand_charges": [{"price_per_kw": 10} | fields]}}


# The fleet draws 40, 20, 0 and 0 kW in four hours priced 0.1, 0.2, 0.3 and 0.4.
@pytest.mark.parametrize(
    ("changes", "costs"),
    [
        ({}, {}),
        ({"chargers": {"efficiency": 0.8}}, {"energy": 10}),
        ({"meters": {"energy_price": [-0.1, 0.1, 0, 0]}}, {"energy": -2}),
        ({"meters": {"base_load_kw": 25}}, {}),
        # 30 kWh of solar forgo 0.05 each, 10 are bought at 0.1; then 20 of solar.
        ({"meters": {"base_load_kw": -30, "export_price": 0.05}}, {"energy": 3.5}),
        (demand(), {"demand": 400}),
        (demand(window_min=120), {"demand": 300}),
        (demand(window_min=90), {"demand": 10 * (40 * 60 + 20 * 30) / 90}),
        (demand(window_min=90, rolling=True), {"demand": 10 * (40 * 30 + 20 * 60) / 90}),
        (demand(during=[[DAY + "01:00", DAY + "04:00"]]), {"demand": 200}),
        (demand(peak_so_far_kw=55), {"demand": 550}),
        (demand(billing_days=30), {"demand": 400 / 6 / 30}),
        # a goes from 20% to 60%: 0.6 + 0.8. b goes from 50% to 70%: 1.6.
        ({"vehicle_types": {"wear": [[0, 0], [0.5, 1], [1, 5]]}}, {"wear": 3}),
        ({"chargers": {"cost_per_hour": 1.5}}, {"plugs": 3}),
        ({"vehicle_types": {"cost_per_km": 2, "cost_per_hour": 10}}, {"driving": 75}),
        ({"vehicle_types": {"fixed_cost": 100}}, {"vehicles": 100}),
        (
            {
                "trips": {
                    "depart": DAY + "02:00",
                    "earliest": DAY + "01:00",
                    "shift_cost_per_min": 2,
                }
            },
            {"shifts": 120},
        ),
    ],
)
def test_costs_by_hand(changes, costs):
    found = audit(depot(**changes), PLAN)
    assert found.faults == []
    assert {k: v for k, v in found.cost.items() if v} == pytest.approx({"energy": 8} | costs)
    assert found.total == pytest.approx(sum(({"energy": 8} | costs).values()))
    assert found.vehicles_used == 1


def charging(*rows):
    return Plan((TRIP,), rows)


def driving(*moves):
    return Plan(moves, (A, B))


TAPER = {"vehicle_types": {"curve": [[0, 60], [0.6, 30], [1, 30]]}}  # 60 - level / 2 kW up to 60%
TWO_TYPES = [*plain()["vehicle_types"], {"name": "van", "battery_kwh": 9}]
SECOND = plain()["trips"][0] | {"name": "u", "depart": DAY + "02:35", "minutes": 5, "km": 0}
BOTH = driving(TRIP, Move("a", "u", "yard", "yard", 155, 160))
LOOP = {"deadheads": [{"from": "yard", "to": "far", "minutes": 10, "km": 0}]}


@pytest.mark.parametrize(
    ("changes", "plan", "kind", "subject", "amount", "words"),
    [
        ({}, charging(A, B._replace(battery_kwh=15)), "energy", "b", 5, "short"),
        ({"vehicle_types": {"soc_min": 0.34}}, PLAN, "energy", "a", 4, "below its minimum"),
        ({}, charging(A, B._replace(start=0, end=30)), "plugs", "dc", 1, "2 vehicles on 1"),
        ({"meters": {"limit_kw": 45, "base_load_kw": 8}}, PLAN, "limit", "site", 3, "over"),
        ({"chargers": {"max_kw": 37}}, PLAN, "curve", "a", 3, "allows 37"),
        (TAPER, PLAN, "curve", "a", 40 - 100 / 3, "allows"),
        (TAPER | {"rules": {"power": "average"}}, PLAN, "curve", "a", 40 - 39.3469, "allows"),
        ({}, driving(), "trip", "t", 1, "no vehicle"),
        ({"chargers": {"min_kw": 25}}, PLAN, "rule", "b", 1, "min_kw"),
        ({"chargers": {"open": [[DAY + "00:00", DAY + "01:30"]]}}, PLAN, "rule", "b", 1, "closed"),
        (
            {"vehicle_types": {"soc_max": 0.7}},
            charging(A, B._replace(battery_kwh=21)),
            "rule",
            "b",
            1,
            "soc_max",
        ),
        ({}, charging(A, B._replace(start=90, end=150)), "rule", "b", 1, "leaves its step"),
        ({}, charging(A, B, Charge("a", "dc", 120, 140, 1)), "rule", "a", 1, "before it is free"),
        (
            {},
            charging(A, B._replace(end=90), Charge("b", "dc", 90, 120, 1)),
            "rule",
            "b",
            1,
            "two rows",
        ),
        (
            {},
            charging(A, B._replace(battery_kwh=22), Charge("b", "dc", 120, 180, -1)),
            "rule",
            "b",
            1,
            "negative",
        ),
        ({}, charging(A, B, B._replace(vehicle="c")), "rule", "c", 1, "no such vehicle"),
        ({}, charging(A, B, B._replace(charger="ac")), "rule", "b", 1, "no 'ac'"),
        ({}, charging(A, B, B._replace(battery_kwh=float("nan"))), "rule", "b", 1, "not a number"),
        ({}, driving(TRIP._replace(depart=70, arrive=160)), "rule", "a", 1, "may not leave"),
        ({}, driving(TRIP._replace(arrive=140)), "rule", "a", 1, "takes 90 min"),
        ({}, driving(TRIP, Move("b", None, "yard", "yard", 200, 210)), "rule", "b", 1, "lacks"),
        (LOOP, driving(TRIP, Move("b", None, "yard", "far", 200, 210)), "rule", "b", 1, "ends at"),
        (
            {"vehicles": {"available_from": DAY + "00:30"}},
            PLAN,
            "rule",
            "a",
            1,
            "before it is free",
        ),
        (
            {"rules": {"one_plug_in_per_stay": True}},
            charging(A, B, Charge("b", "dc", 180, 240, 1)),
            "rule",
            "b",
            1,
            "second time",
        ),
        (
            {
                "rules": {"min_layover_min": 6},
                "trips": [*plain()["trips"], SECOND | {"vehicle": None}],
            },
            BOTH,
            "rule",
            "a",
            1,
            "layover",
        ),
        (
            {"trips": [*plain()["trips"], SECOND | {"vehicle": "b"}]},
            BOTH,
            "rule",
            "a",
            1,
            "in place of 'b'",
        ),
        (
            {
                "vehicle_types": TWO_TYPES,
                "trips": [*plain()["trips"], SECOND | {"vehicle": None, "types": ["van"]}],
                "vehicles": [
                    *plain()["vehicles"],
                    {"name": "c", "type": "van", "location": "yard", "soc_start": 1},
                ],
            },
            BOTH,
            "rule",
            "a",
            1,
            "wrong type",
        ),
    ],
)
def test_each_fault_alone(changes, plan, kind, subject, amount, words):
    (fault,) = audit(depot(**changes), plan).faults
    assert (fault.kind, fault.subject) == (kind, subject)
    assert fault.amount == pytest.approx(amount, abs=1e-3)
    assert words in fault.message


def test_a_limit_holds_on_setpoints_or_on_averages():
    half_hour = charging(A, B._replace(end=90))  # 40 kW for half a step
    meter = {"limit_kw": [40, 30, 30, 30]}
    assert audit(depot(meters=meter, rules={"power": "average"}), half_hour).feasible
    assert [fault.amount for fault in audit(depot(meters=meter), half_hour).faults] == [10]


def test_plans_rank_by_rules_then_energy_then_cost():
    plans = [
        PLAN,
        charging(A, B._replace(start=180, end=240)),
        charging(A, B._replace(battery_kwh=19)),
        charging(A),
        driving(),
    ]
    ranks = [audit(depot(), plan).rank for plan in plans]
    assert ranks == sorted(set(ranks))


def mutated(plan, rng):
    charges, moves = list(plan.charges), list(plan.moves)
    row, move = charges.pop(rng.randrange(len(charges))), moves.pop(rng.randrange(len(moves)))
    size = rng.choice([-1, 1]) * rng.choice([1e-4, 0.003, 0.2, 4, 15])
    rows = [
        [],
        [row, row],
        [row._replace(battery_kwh=max(0.0, row.battery_kwh + size))],
        [row._replace(start=max(0, row.start + size))],
        [row._replace(end=row.end + size)],
        [row._replace(start=row.start + 15, end=row.end + 15)],
        [row._replace(vehicle=move.vehicle)],
        [row, Charge(move.vehicle, "dc", 705, 720, abs(size))],
        [row, row._replace(vehicle=move.vehicle, battery_kwh=0.0)],
    ]
    runs = [
        [],
        [move, move],
        [move._replace(depart=move.depart + size, arrive=move.arrive + size)],
        [move._replace(arrive=move.arrive + size)],
        [move._replace(vehicle=row.vehicle)],
        [move._replace(destination="far")],
        [move._replace(trip=None)],
    ]
    if rng.random() < 0.7:
        return Plan((*moves, move), (*charges, *rng.choice(rows)))
    return Plan((*moves, *rng.choice(runs)), (*charges, row))


@pytest.mark.parametrize("seed", range(8))
def test_an_independent_judge_agrees_on_mutated_plans(shared, tmp_path, seed):
    spec = importlib.util.spec_from_file_location("judge", shared / "referee.py")
    spec.loader.exec_module(judge := importlib.util.module_from_spec(spec))
    result, rng, verdicts = varied(seed), random.Random(seed), set()
    scenario = result.scenario
    for plan in [result.plan, *(mutated(result.plan, rng) for _ in range(30))]:
        for file, names, rows in (
            ("charging.csv", Charge._fields, plan.charges),
            ("moves.csv", ("vehicle", "trip", "from", "to", "depart", "arrive"), plan.moves),
        ):
            columns = dict(zip(names, zip(*rows, strict=True), strict=True))
            (tmp_path / file).write_text(table_text(columns, scenario.clock))
        theirs, ours = judge.judge(scenario.to_dict(), tmp_path), audit(scenario, plan)
        assert ours.feasible == theirs["feasible"], (ours.faults, theirs["faults"])
        for part, cost in ours.cost.items():
            assert cost == pytest.approx(theirs["cost"].get(part, 0), abs=1e-6), part
        verdicts.add(ours.feasible)
    assert verdicts == {True, False}
