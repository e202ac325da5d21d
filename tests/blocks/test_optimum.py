"""Tiny random towns against brute force, and a larger one for the compiled search."""

import math
from functools import cache
from itertools import combinations, pairwise, permutations, product

import numpy as np
import pytest

from jaxsched.exact.flows import Events, Timelines
from jaxsched.exact.pooled import pooled_bound
from jaxsched.model.parts import DemandCharge, Meter
from jaxsched.search.blocks import lagrange
from jaxsched.search.blocks.problem import Problem
from jaxsched.search.blocks.relaxed import Relaxed
from jaxsched.search.budget import Budget

PLUGS = ("depot", "p0", "p1")


def random_town(town, seed, trips=6, buses=2):
    """Two depots, two more chargers of 1 kWh a minute, and straight roads."""
    rng = np.random.default_rng(seed)
    places = ["depot", "yard", "p0", "p1", "a", "b", "c", "d"]
    at = dict(zip(places, rng.uniform(0, 30, (len(places), 2)), strict=True))
    roads = town.roads(*((a, b, math.dist(at[a], at[b])) for a, b in combinations(places, 2)))
    runs = [
        town.trip(
            f"t{n}", rng.uniform(60, 700), rng.uniform(20, 55), *map(str, rng.choice(places[3:], 2))
        )
        for n in range(trips)
    ]
    fleet = [*town.buses(buses), *town.buses(buses, "yard", location="yard")]
    return town.scenario(fleet, runs, chargers=[town.charger(p) for p in PLUGS], deadheads=roads)


def brute_force(scenario):
    """Every split of the trips among the buses, with every string of chargers on every link."""
    km = {pair: leg.km for pair, leg in scenario.deadhead_between.items()}
    strings = [stops for count in range(4) for stops in permutations(PLUGS, count)]

    def drive(level, path, minutes):
        legs = [km.get(pair, 0.0) for pair in pairwise(path)]
        spare = minutes - sum(legs)
        for stop, leg in enumerate(legs):
            gain = min(spare, 100 - level) if stop else 0.0
            level, spare = level + gain - leg, spare - gain
            if level < 0 or spare < 0:
                return math.inf, 0.0
        return sum(legs), level

    @cache
    def block_cost(home, trips):
        labels, place, free = [(1000.0, 100.0)], home, 0.0
        legs = [(t.origin, t.depart, t.energy_kwh, t.destination, t.minutes) for t in trips]
        for origin, depart, kwh, destination, minutes in (*legs, (home, 1440, 0, home, 0)):
            reached = sorted(
                (cost + way[0], way[1] - kwh)
                for cost, level in labels
                for stops in strings
                if (way := drive(level, (place, *stops, origin), depart - free))[1] >= kwh
            )
            labels = []
            for cost, level in reached:
                labels += [(cost, level)] * (not labels or level > labels[-1][1])
            place, free = destination, depart + minutes
        return labels[0][0] if labels else math.inf

    trips = sorted(scenario.trips, key=lambda trip: trip.depart)
    return min(
        sum(
            block_cost(
                car.location, tuple(t for t, to in zip(trips, split, strict=True) if to is car)
            )
            for car in scenario.vehicles
            if any(to is car for to in split)
        )
        for split in product(scenario.vehicles, repeat=len(trips))
    )


@pytest.mark.parametrize("seed", range(10))
def test_the_optimum_is_found_and_never_above_the_bound(town, seed):
    scenario = random_town(town, seed)
    optimum, found = brute_force(scenario), town.solve(scenario)
    if optimum == math.inf:
        assert not found.audit.feasible and found.notes
        return
    assert found.cost == pytest.approx(optimum, abs=1e-3)
    assert 0.97 * optimum <= found.lower_bound <= optimum + 1e-6
    prices = np.random.default_rng(seed).uniform(-200, 900, len(scenario.trips))
    bounds = lagrange.priced_bounds(Problem(scenario), prices, Budget())
    assert bounds[found.audit.vehicles_used] <= optimum + 1e-6


def test_the_compiled_search_is_repeatable_and_near_its_bound(town):
    scenario = random_town(town, 1, trips=60, buses=15)
    first, second = (town.solve(scenario, iterations=5, seed=3) for _ in range(2))
    assert first.audit.feasible and first.plan == second.plan
    assert first.lower_bound <= first.cost <= 1.02 * first.lower_bound


@pytest.mark.parametrize("seed", range(5))
def test_the_time_space_network_pairs_as_many_as_the_full_graph(seed):
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import maximum_bipartite_matching

    rng = np.random.default_rng(seed)
    origin, destination = rng.integers(0, 5, (2, 80))
    depart, minutes = rng.integers(0, 300, 80), rng.integers(0, 40, (5, 5))
    arrive = depart + rng.integers(1, 60, 80)
    able = arrive[:, None] + minutes[destination[:, None], origin] <= depart
    pairs = Timelines.of(Events(destination, arrive), Events(origin, depart), minutes).most_pairs()
    assert len(pairs) == (maximum_bipartite_matching(csr_array(able)) >= 0).sum()
    assert all(able[pair] for pair in pairs)
    assert all(len(set(side)) == len(pairs) for side in zip(*pairs, strict=True))


@pytest.mark.parametrize(("window", "fewest", "flows"), [({}, 2, 1), ({"latest": 200}, 1, 2)])
def test_the_fewest_vehicles_take_a_second_flow_only_if_trips_can_move(
    town, monkeypatch, window, fewest, flows
):
    solved, most_pairs = [], Timelines.most_pairs
    monkeypatch.setattr(Timelines, "most_pairs", lambda own: solved.append(own) or most_pairs(own))
    trips = [town.trip("a", 120), town.trip("b", 150, **window), town.trip("c", 400)]
    relaxed = Relaxed(Problem(town.scenario(town.buses(3), trips)))
    assert (len(relaxed.chains), relaxed.fewest, len(solved)) == (2, fewest, flows)


@pytest.mark.parametrize(
    ("meter", "bound"),
    [
        ({"energy_price": 0.2}, 0.2 * 80 / 0.8),
        ({"energy_price": -0.1}, -0.1 * 130 / 0.8),  # paid to fill the battery
        (
            {"demand_charges": [DemandCharge(price_per_kw=23, window_min=30)]},
            100,
        ),  # 23 parked hours
        ({"limit_kw": 1}, math.inf),
    ],
)
def test_the_pooled_bound_by_hand(town, meter, bound):
    fleet, trips = town.buses(1, soc_start=0.5, soc_end=0.5), [town.trip("a", 720, 80)]
    parts = {"chargers": [town.charger(efficiency=0.8)], "meters": [Meter(name="meter", **meter)]}
    found = pooled_bound(town.scenario(fleet, trips, **parts), 0.0, 60, Budget().stop).bound
    assert found == pytest.approx(bound, abs=0.01) and found <= bound
