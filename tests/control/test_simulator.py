from itertools import pairwise
from typing import ClassVar

import numpy as np
import pytest

from jaxsched.api.simulating import simulate
from jaxsched.control.interface import Action
from jaxsched.control.layout import lay_out, shortfall_price
from jaxsched.control.tables import charger_of
from jaxsched.model.audit import audit
from jaxsched.model.errors import InputError
from jaxsched.model.itinerary import given_moves
from jaxsched.model.plan import Charge, Plan
from jaxsched.model.scenario import Scenario
from jaxsched.search.asap import charge_on_arrival

CALM = {"scale": 0}
SILENT = dict.fromkeys(
    ("driving_bias_kw", "driving_noise", "slow_bias_kw", "slow_noise", "arrival_min"), 0
)


def run(scenario, plan, controller="open-loop", **options):
    return simulate(scenario, controller, plan=plan, **({"runs": 1, "step_min": 60} | options))


def test_a_calm_day_costs_what_was_worked_by_hand(yard, yard_plan):
    row = run(yard(uncertainty=CALM), yard_plan).runs_table().iloc[0]
    assert (row.cost_energy, row.cost_demand, row.cost) == pytest.approx((12, 15, 27))
    assert (row.kwh_below_min, row.kwh_short_at_end) == (0, 0)
    assert (row.grid_kwh, row.peak_kw, row.lowest_soc) == pytest.approx((120, 15, 0.4))


def test_a_calm_day_costs_what_the_audit_says_with_every_feature():
    rng = np.random.default_rng(0)
    scenario = Scenario.model_validate(
        {
            "horizon": {"start": "2026-01-12T00:00", "hours": 8, "step_min": 10},
            "vehicle_types": [
                {"name": "van", "battery_kwh": 60, "kwh_per_km": 0.5, "fixed_cost": 7}
                | {"wear": [[0, 0], [0.6, 1], [1, 3]], "cost_per_km": 0.1},
                {"name": "car", "battery_kwh": 40, "curve": [[0, 15], [0.5, 22], [1, 4]]},
            ],
            "vehicles": [
                {"name": "van", "type": "van", "location": "a", "soc_start": 0.3, "soc_end": 0.8},
                {"name": "car", "type": "car", "location": "b", "soc_start": 0.2, "soc_end": 0.7}
                | {"available_from": 33, "available_until": 301},
            ],
            "chargers": [
                {"name": "a", "location": "a", "meter": "a", "max_kw": 22, "efficiency": 0.9},
                {"name": "b", "location": "b", "meter": "b", "max_kw": 11, "open": [[45, 400]]},
            ],
            "meters": [
                {"name": "a", "energy_price": rng.uniform(0.1, 0.3, 48).tolist()}
                | {"base_load_kw": rng.uniform(-9, 9, 48).tolist(), "export_price": 0.05}
                | {"demand_charges": [{"price_per_kw": 2, "window_min": 25}]},
                {"name": "b", "energy_price": 0.2, "limit_kw": 30}
                | {"demand_charges": [{"price_per_kw": 1, "rolling": True, "during": [[0, 60]]}]},
            ],
            "trips": [
                {"name": "out", "vehicle": "van", "from": "a", "to": "b", "km": 30}
                | {"depart": 64, "minutes": 47},
                {"name": "on", "vehicle": "van", "from": "b", "to": "c", "km": 20}
                | {"depart": 142, "minutes": 31},
            ],
            "deadheads": [{"from": "c", "to": "a", "minutes": 21, "km": 10}],
            "uncertainty": CALM,
        }
    )
    plan = charge_on_arrival(scenario, given_moves(scenario))
    truth = audit(scenario, plan)
    assert truth.feasible
    row = run(scenario, plan, step_min=10).runs_table().iloc[0]
    assert row.cost == pytest.approx(truth.total, rel=1e-3)
    for part in ("energy", "demand", "wear"):
        assert row[f"cost_{part}"] == pytest.approx(truth.cost[part], rel=1e-3)


def test_driving_noise_has_whitakers_spread(yard, yard_plan):
    done = run(yard(), Plan(yard_plan.moves), runs=2000)
    used = 60 - done.outcomes.end_kwh
    spread = np.sqrt((1.2 * 4) ** 2 + 0.05**2 * 4 * 3600)  # Table III, over four hours
    assert used.mean() == pytest.approx(40, abs=0.3)
    assert used.std() == pytest.approx(spread, rel=0.03)
    assert abs(np.corrcoef(used[:, 0, :2].T)[0, 1]) < 0.08
    assert done.below_min_kwh.astype(bool).mean() == pytest.approx(0.0966, abs=0.012)  # Φ(−10/σ)


def test_charging_noise_has_whitakers_spread(yard, yard_plan):
    noise = SILENT | {"slow_bias_kw": 1.2, "slow_noise": 0.04167}
    early = Plan(yard_plan.moves, tuple(row for row in yard_plan.charges if row.start < 480))
    gained = run(yard(uncertainty=noise), early, runs=2000).outcomes.end_kwh - 20
    assert gained.mean() == pytest.approx(20, abs=0.25)
    assert gained.std() == pytest.approx(np.hypot(1.2 * 2, 0.04167 * 7200**0.5), rel=0.03)


def test_open_loop_loses_what_a_late_bus_misses(yard, yard_plan):
    on_arrival = Plan(yard_plan.moves, (Charge("a", "slow", 720, 780, 12.0),))
    done = run(yard(uncertainty=SILENT | {"arrival_min": 10}), on_arrival, runs=2000)
    lost = 32 - done.outcomes.end_kwh[:, 0, 0]
    assert lost.min() == pytest.approx(0, abs=1e-4)
    assert lost.mean() == pytest.approx(12 / 60 * 10 / np.sqrt(2 * np.pi), rel=0.08)


class Idle:
    compiled = False

    def start(self, day):
        return None

    def decide(self, day, seen, memory):
        return Action(-1, 0.0), memory


def test_days_depend_on_the_seed_and_the_run_alone(yard, yard_plan):
    scenario, nothing = yard(), Plan(yard_plan.moves)
    many = run(scenario, nothing, runs=70, seed=3).outcomes.end_kwh
    on_the_host = run(scenario, nothing, Idle(), runs=8, seed=3).outcomes.end_kwh
    assert on_the_host == pytest.approx(many[:8], abs=1e-3)
    assert len(np.unique(many[:, 0, 0])) == 70
    assert not np.allclose(run(scenario, nothing, runs=70, seed=4).outcomes.end_kwh, many)


def test_leaving_buses_empty_does_not_pay(yard, yard_plan):
    scenario = yard(uncertainty=CALM)
    row = run(scenario, Plan(yard_plan.moves)).runs_table().iloc[0]
    assert shortfall_price(scenario) == pytest.approx(2 * (0.3 + 1 / 24))
    assert row.kwh_short_at_end == pytest.approx(120)
    assert row.cost == pytest.approx(5 + 120 * shortfall_price(scenario))


def test_days_carry_the_level_and_price_what_is_missing_once(yard, yard_plan):
    short = Plan(yard_plan.moves, yard_plan.charges[:-1])  # c loses 10 kWh a day
    done = run(yard(uncertainty=CALM | {"shortfall_price": 1}), short, days=5)
    days, row = done.days_table(), done.runs_table().iloc[0]
    assert days.kwh_short_at_end.tolist() == pytest.approx([10, 20, 30, 40, 50])
    assert days.kwh_below_min.tolist() == pytest.approx([0, 0, 0, 0, 10])
    assert (row.kwh_short_at_end, row.cost) == pytest.approx((50, 5 * 26 + 50))


def test_a_later_peak_is_billed_for_the_earlier_days_too(yard, yard_plan):
    done = run(yard(), yard_plan, "threshold", runs=64, days=4)
    peaks = done.outcomes.peak_kw
    assert (np.diff(peaks) >= 0).all() and (np.diff(peaks) > 1).any()
    assert done.runs_table().cost_demand.to_numpy() == pytest.approx(4 * peaks[:, -1])


class Reckless:
    """Asks for nonsense, and notes what it is granted."""

    compiled = False
    seen: ClassVar[list] = []

    def start(self, day):
        self.seen.append([])
        return np.random.default_rng(len(self.seen)), self.seen[-1]

    def decide(self, day, seen, memory):
        rng, log = memory
        log.append(seen)
        kwh = rng.choice([-5, 3, 15, 1e9, np.nan, np.inf], 3)
        return Action(
            rng.choice([-1, 0, 1, 7], 3, p=[0.1, 0.3, 0.3, 0.3]), kwh, rng.random(3)
        ), memory


@pytest.mark.parametrize("power", ["average", "constant"])
@pytest.mark.parametrize("one_plug_in", [True, False])
def test_whatever_is_asked_the_audit_accepts_what_is_granted(yard, yard_plan, power, one_plug_in):
    rules = {"power": power, "one_plug_in_per_stay": one_plug_in}
    scenario = yard(uncertainty=CALM, rules=rules, meter={"limit_kw": 40})
    Reckless.seen.clear()
    done = run(scenario, Plan(yard_plan.moves), Reckless(), runs=8)
    assert done.outcomes.grid_kwh.min() > 20
    assert done.outcomes.fleet_kw.max() == pytest.approx(35, abs=1e-3)
    for log in Reckless.seen:
        rows = [
            Charge("abc"[bus], ("slow", "fast")[after.plug[bus]], 60 * step, 60 * step + 60, kwh)
            for step, (before, after) in enumerate(pairwise(log))
            for bus, kwh in enumerate((after.stock_kwh - before.stock_kwh).tolist())
            if after.plug[bus] >= 0
        ]
        faults = audit(scenario, Plan(yard_plan.moves, tuple(rows))).faults
        assert [fault for fault in faults if fault.kind != "energy"] == []


def test_bookings_keep_the_plan_and_never_exceed_the_plugs(yard, yard_plan):
    day = lay_out(yard(), yard_plan)
    booked = day.plan.booked
    assert (booked[day.plan.kwh > 0] >= 0).all()
    assert (booked >= 0).sum() > (day.plan.plug >= 0).sum()
    charger = charger_of(day, np.arange(day.steps)[:, None], np.arange(3), booked)
    assert max((charger == index).sum(axis=1).max() for index in (0, 1)) == 1
    for stay in np.unique(day.timetable.stay):
        plugs = booked.T[stay == day.timetable.stay.T]
        assert np.count_nonzero(np.diff(plugs, prepend=-1, append=-1)) in (0, 2)


class Malformed(Idle):
    def decide(self, day, seen, memory):
        return Action(np.zeros(2), 0.0), memory


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"controller": "treshold"}, "did you mean 'threshold'"),
        ({"controller": object()}, "compiled, start and decide"),
        ({"controller": Malformed(), "runs": 8}, "each of the 3 vehicles"),
        ({"runs": 0}, "runs must be"),
        ({"runs": 10**9}, "over the limit"),
        ({"step_min": 7}, "does not divide"),
        ({"reserve": 5}, "0.05 is 5%"),
        ({"reserve": 0.1}, "cannot go with a plan"),
        ({"plan": Plan((), (Charge("x", "slow", 0, 60, 1),))}, "no such vehicle"),
    ],
)
def test_bad_requests_are_named(yard, yard_plan, options, message):
    with pytest.raises(InputError, match=message):
        run(yard(), **({"plan": yard_plan} | options))
