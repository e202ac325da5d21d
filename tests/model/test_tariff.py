import numpy as np
import pytest

from jaxsched.model.parts import DemandCharge, Horizon, Meter
from jaxsched.model.tariff import Demand, Tariff


def clock(step_min, hours=2):
    return Horizon(start="2026-01-12T00:00", hours=hours, step_min=step_min).clock()


def test_the_fleet_uses_up_exports_before_it_buys():
    meter = Meter(
        name="m",
        energy_price=(0.3, 0.3, -0.1, 0.3),
        export_price=0.1,
        base_load_kw=(-10, -50, 5, 70),
        limit_kw=60,
    )
    tariff = Tariff.of(meter, clock(30))
    assert tariff.energy_costs(np.array([30, 30, 30, 0])) == pytest.approx([3.5, 1.5, -1.5, 0])
    assert tariff.headroom_kw.tolist() == [70, 110, 55, 0]


@pytest.mark.parametrize(
    ("terms", "cost"),
    [
        ({}, 2 * 110),
        ({"window_min": 60}, 2 * 60),
        ({"window_min": 60, "rolling": True}, 2 * 100),
        ({"during": ((60, 90),)}, 2 * 90),  # a window that ends at `from` does not count
        ({"during": (), "peak_so_far_kw": 7}, 2 * 7),
        ({"peak_so_far_kw": 500}, 2 * 500),
        ({"billing_days": 30}, 2 * 110 / 12 / 30),
        ({"window_min": 180}, 0),
    ],
)
def test_demand_charges_by_hand(terms, cost):
    charge = DemandCharge(price_per_kw=2, **terms)
    tariff = Tariff.of(Meter(name="m", base_load_kw=10, demand_charges=(charge,)), clock(30))
    assert tariff.demand_cost(np.array([0, 100, 80, 0])) == pytest.approx(cost)


@pytest.mark.parametrize("step", [1, 10, 15, 40])
@pytest.mark.parametrize("window", [5, 15, 25, 60])
@pytest.mark.parametrize("rolling", [False, True])
def test_window_averages_equal_those_taken_minute_by_minute(step, window, rolling):
    load = np.random.default_rng(step * window).uniform(0, 100, 120 // step)
    minutely, stride = np.repeat(load, step), step if rolling else window
    expected = [
        minutely[end - window : end].mean() for end in range(stride, 121, stride) if end >= window
    ]
    demand = Demand.of(
        DemandCharge(price_per_kw=1, window_min=window, rolling=rolling), clock(step)
    )
    assert demand.averages_kw(load) == pytest.approx(expected)
