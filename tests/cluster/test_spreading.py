from functools import partial

import numpy as np
import pytest

from jaxsched.io.scenario import load
from jaxsched.model.itinerary import given_moves
from jaxsched.model.network import Network
from jaxsched.model.schedule import Standing
from jaxsched.search.budget import Budget
from jaxsched.search.incumbent import Incumbent
from jaxsched.search.islands import plan_blocks_on
from jaxsched.search.market import sharded_market
from jaxsched.search.station import Station
from jaxsched.search.workers import Threads

TIMETABLE = """\
horizon: {start: 2026-03-10 00:00, hours: 6, step_min: 30}
vehicle_types: [{name: bus, battery_kwh: 100, kwh_per_km: 1, fixed_cost: 100}]
vehicles: [{name: bus, count: 4, soc_start: 100%}]
trips: |
  depart, arrive, km
  01:00,  02:00,  10
  01:30,  02:30,  10
  03:00,  04:00,  10
  03:30,  04:30,  KM
"""


class Forgetful(Threads):
    """Loses a worker's object once, just as it was about to answer, as a Ray pool would."""

    def __init__(self, count, method="exchange", after=0):
        super().__init__(count)
        self._method, self._after = method, after

    def host(self, factory):
        super().host(factory)
        self._factory, self.lost = factory, False

    def submit(self, worker, method, *args):
        self._after -= method == self._method
        if self._after < 0 and not self.lost:
            super().submit(worker, method, *args).result()
            self._hosted[worker], self.lost = self._factory(), True
        return super().submit(worker, method, *args)


def planned(tmp_path, km, workers, **limits):
    (tmp_path / "day.yaml").write_text(TIMETABLE.replace("KM", str(km)))
    incumbent = Incumbent(load(tmp_path / "day.yaml"))
    with workers:
        plan_blocks_on(workers, incumbent, Budget.of(600, **limits), seed=0)
    return incumbent


@pytest.mark.parametrize("kind", [Threads, Forgetful])
def test_two_overlapping_pairs_of_trips_take_two_buses(tmp_path, kind):
    found = planned(tmp_path, 10, kind(2))
    assert (found.cost, found.lower_bound) == pytest.approx((200, 200))
    assert found.diesel_vehicles == 2


def test_the_reason_for_no_plan_comes_back(tmp_path):
    found = planned(tmp_path, 500, Threads(2), iterations=3)
    assert found.cost is None
    assert found.proved_infeasible
    assert found.notes


def test_a_sharded_market_finds_the_cheap_hours_although_a_shard_is_lost(depot):
    """Eight vans need 240 kWh, and four plugs give 320 kWh in the hours that cost 0.1."""
    depot.write_text(
        depot.read_text().replace("van, count: 2", "van, count: 8").replace("count: 2", "count: 4")
    )
    scenario = load(depot)
    network = Network.of(scenario, given_moves(scenario))
    with Forgetful(2, "bid", after=20) as workers:
        workers.host(partial(Station, network, network, "cpu"))
        prices, rng = network.site.opening_prices(), np.random.default_rng(0)
        bids, _ = sharded_market(workers, network, prices, 60, Budget(iterations=1), rng)
    score = Standing.of(network, bids).score
    assert workers.lost
    assert score.conflicts == 0
    assert score.short_kwh < 1
    assert score.cost == pytest.approx(24, rel=0.1)
