import itertools
import math

import numpy as np
import pytest

import baselines
from baselines import families
from baselines.families.common import assemble
from baselines.features import Refusal
from baselines.klein.pricing import Pricer, Rules
from baselines.klein.problem import Problem
from baselines.klein.profile import Profile
from jaxsched.api.saving import save
from jaxsched.model.audit import audit


def whole_numbers(seed):
    """One van whose every corner is a whole kWh, so that an optimum charges whole kWh."""
    rng = np.random.default_rng(seed)
    wear = np.cumsum([0, *rng.uniform(0, 3, 4)])
    tour = {"from": "d", "to": "d", "vehicle": "v", "minutes": 60, "shift_cost_per_min": 0.003}
    plug = {"location": "d", "meter": "m"}
    return assemble(
        "whole",
        360,
        60,
        vehicle_types=[
            {
                "name": "k",
                "battery_kwh": 8,
                "soc_min": rng.integers(2) / 8,
                "soc_max": rng.integers(6, 9) / 8,
                "wear": list(zip(np.arange(5) / 4, wear, strict=True)),
            }
        ],
        vehicles=[
            {"name": "v", "type": "k", "location": "d"}
            | {"soc_start": rng.integers(9) / 8, "soc_end": rng.integers(4) / 8}
        ],
        chargers=[plug | {"name": f"c{kw}", "max_kw": kw} for kw in (1, 3)],
        meters=[{"name": "m", "energy_price": rng.uniform(0, 2, 6).tolist()}],
        trips=[
            tour
            | {"name": f"t{i}", "energy_kwh": int(rng.integers(1, 6))}
            | {"depart": 120 + 60 * i, "earliest": 60, "latest": 240}
            for i in range(2)
        ],
    )


def brute_force(scenario, rents, rules):
    """Try every pair of departures, and every charger and whole kWh in the other periods."""
    kind, van, least = scenario.vehicle_types[0], scenario.vehicles[0], math.inf
    worn = np.interp(np.arange(9) / 8, *np.transpose(kind.wear))
    actions = [(None, 0), (0, 0), (0, 1), (1, 0), (1, 1), (1, 2), (1, 3)]
    for periods in itertools.permutations(range(1, 5), 2):
        tours = dict(zip(periods, scenario.trips, strict=True))
        shifts = sum(0.003 * abs(60 * period - trip.depart) for period, trip in tours.items())
        paths = [(round(van.soc_start * 8), shifts)]
        for period, price in enumerate(scenario.meters[0].energy_price):
            if period in tours:
                left = [(level - int(tours[period].energy_kwh), cost) for level, cost in paths]
                paths = [p for p in left if p[0] >= kind.soc_min * 8 and period not in rules.forced]
                continue
            paths = [
                (level + kwh, cost + price * kwh + worn[level + kwh] - worn[level] + rent)
                for plug, kwh in actions
                if (period, plug) not in rules.banned and rules.forced.get(period, plug) == plug
                for rent in [0 if plug is None else rents[period, plug]]
                for level, cost in paths
                if not kwh or level + kwh <= kind.soc_max * 8
            ]
        least = min([least, *(cost for level, cost in paths if level >= van.soc_end * 8)])
    return least


def stepped(seed, vehicles=3):
    """Vans that compete for plugs with stepped curves of any shape."""
    rng = np.random.default_rng(seed)

    def curve():
        knee, (first, second) = rng.uniform(0.2, 0.6), rng.uniform(8, 30, 2)
        return [(0, first), (knee, first), (knee, second), (1, second)]

    tour = {"from": "d", "to": "d", "minutes": 60, "depart": 180, "earliest": 120, "latest": 240}
    plug = {"location": "d", "meter": "m", "max_kw": 50, "count": 1}
    kind = {"name": "k", "battery_kwh": 40, "soc_min": 0.1, "soc_max": 0.9, "fixed_cost": 2}
    return assemble(
        "stepped",
        360,
        60,
        rules={"power": "average"},
        vehicle_types=[kind | {"wear": [(0, 0), (0.5, rng.uniform(1, 7)), (1, 8)]}],
        vehicles=[
            {"name": f"v{i}", "type": "k", "location": "d", "soc_start": rng.uniform(0, 0.3)}
            | {"soc_end": 0.2, "available_from": 60 * (i == 2)}
            for i in range(vehicles)
        ],
        chargers=[
            plug | {"name": "a", "curve": curve(), "efficiency": 0.9},
            plug | {"name": "b", "curve": curve(), "open": [(60, 240)]},
        ],
        meters=[{"name": "m", "energy_price": rng.uniform(0.1, 1, 6).tolist()}],
        trips=[
            tour | {"name": f"t{i}", "vehicle": f"v{i}", "energy_kwh": rng.uniform(15, 30)}
            for i in range(vehicles)
        ],
    )


def test_a_profile_is_the_lower_envelope_of_what_it_was_offered():
    rng = np.random.default_rng(0)
    for _ in range(30):
        starts = rng.integers(0, 9, 12).astype(float)
        segments = np.c_[starts, starts + rng.integers(1, 5, 12), rng.integers(-2, 3, (12, 2))]
        profile = Profile(1.0, 11.0)
        for segment in segments.tolist():
            profile.offer(*segment)
        for level in rng.uniform(1, 11, 40):
            values = [a + b * level for start, end, a, b in segments if start < level <= end]
            assert profile.at(level) == pytest.approx(min(values, default=math.inf))


def test_two_labels_together_dominate_one_that_neither_dominates_alone():
    profile = Profile(0.0, 10.0)
    for intercept, slope in ((0.0, 1.0), (10.0, -1.0), (6.0, 0.0)):
        profile.offer(0.0, 10.0, intercept, slope)
    assert profile.segments() == [(0, 5, 0, 1), (5, 10, 10, -1)]


@pytest.mark.parametrize("seed", range(40))
def test_pricing_matches_brute_force(seed):
    scenario, rng = whole_numbers(seed), np.random.default_rng([seed, 1])
    problem = Problem.of(scenario)
    rents = rng.uniform(-1, 1, (6, 2)).clip(0)
    banned, forced = ((int(p), int(rng.integers(2))) for p in rng.permutation(6)[:2])
    for rules in (Rules(), Rules(frozenset([banned]), dict([forced]))):
        found = Pricer(problem.vans[0]).cheapest(rents, rules)
        assert (found[0] if found else math.inf) == pytest.approx(
            brute_force(scenario, rents, rules)
        )
        if found:
            value, schedule = found
            held = frozenset(charge[:2] for charge in schedule.charges)
            judged = audit(scenario, problem.plan([schedule]))
            assert judged.faults == []
            assert rules.allow(held)
            assert judged.total + sum(rents[slot] for slot in held) == pytest.approx(value)


@pytest.mark.parametrize("seed", [5, 7, 12, 13])
def test_branch_and_price_and_the_compact_mip_agree(seed):
    # Seeds 7 and 12 have a fractional root, and so need branching.
    scenario = stepped(seed)
    tree, mip = (baselines.solve(name, scenario, gap=0) for name in ("klein-bp", "klein-mip"))
    assert tree.status == mip.status
    assert tree.status in ("optimal", "infeasible")
    if tree.feasible:
        assert (tree.cost, tree.lower_bound) == pytest.approx((mip.cost, mip.cost), abs=1e-4)


@pytest.mark.parametrize("method", ["klein-bp", "klein-mip"])
def test_too_few_plugs_are_proved_infeasible(method):
    assert baselines.solve(method, stepped(0, vehicles=8)).status == "infeasible"


@pytest.mark.parametrize(
    ("number", "optimum"), [(0, 421.0707144), (1, 358.061213), (2, 325.860064), (4, 329.460200)]
)
def test_the_known_optima_are_proved(shared, referee, tmp_path, number, optimum):
    path = next((shared / "data" / "klein").glob(f"exp1-MIP-{number}-*"))
    outcome = baselines.solve("klein-bp", families.read("klein", path))
    assert (outcome.cost, outcome.lower_bound) == pytest.approx((optimum, optimum), abs=1e-6)
    assert referee(save(outcome, tmp_path, report=False))["feasible"]


def test_a_run_that_is_out_of_time_claims_nothing():
    outcome = baselines.solve("klein-bp", stepped(0), time_limit=1e-9)
    assert (outcome.status, outcome.lower_bound) == ("no_plan", None)


@pytest.mark.parametrize("method", ["klein-bp", "klein-mip"])
def test_what_the_model_lacks_is_refused_by_name(method):
    with pytest.raises(Refusal) as refused:
        baselines.solve(method, families.depot(2))
    expected = {"demand charges", "one plug-in per stay", "charge curves with sloped pieces"}
    assert set(refused.value.features) == expected
    scenario = stepped(0)
    with pytest.raises(Refusal, match="negative prices"):
        baselines.solve(method, scenario.replace(meters=[{"name": "m", "energy_price": -1}]))
