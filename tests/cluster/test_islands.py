import pytest

from jaxsched.io.scenario import load
from jaxsched.search.budget import Budget
from jaxsched.search.incumbent import Incumbent
from jaxsched.search.islands import plan_blocks_on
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
    """Loses a worker's object once, just as that worker was about to tell its news."""

    def host(self, factory):
        super().host(factory)
        self._factory, self.lost = factory, False

    def submit(self, worker, method, *args):
        if method == "exchange" and not self.lost:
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
