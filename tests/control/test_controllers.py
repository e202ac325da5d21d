import numpy as np
import pytest
from scipy.stats import norm

from jaxsched.api.simulating import plan_day, simulate
from jaxsched.control.mpc import ArrivalsMpc, Mpc
from jaxsched.control.reserve import reserve_kwh
from jaxsched.io.weights import read_arrays, read_policy, write_arrays
from jaxsched.model.errors import InputError
from jaxsched.model.plan import Plan
from jaxsched.model.scenario import Scenario

CALM = {"scale": 0}


def run(scenario, plan, controller, **options):
    return simulate(scenario, controller, plan=plan, **({"runs": 8, "step_min": 60} | options))


def test_threshold_by_hand(yard, yard_plan):
    done = run(yard(uncertainty=CALM), yard_plan, "threshold")
    level = done.outcomes.level_kwh[0, 0]
    # a takes the fast plug and b the slow one, while c waits for the first that comes free.
    first_hour = yard().power_curve("bus", "fast").gain_kwh(60, 1, "average")
    assert level[1] == pytest.approx([min(60 + first_hour, 95), 80, 60], abs=0.01)
    assert level[8] == pytest.approx([95, 95, 95], abs=0.01)
    assert done.outcomes.end_kwh[0, 0] == pytest.approx([95, 95, 95], abs=0.01)


def test_mpc_is_no_dearer_than_its_plan_on_a_calm_day(yard, yard_plan):
    done = run(yard(uncertainty=CALM), yard_plan, Mpc(240, 60))
    assert done.cost == pytest.approx(27, abs=0.01)
    assert not done.short_kwh.any()


@pytest.mark.parametrize("controller", [Mpc(240, 60), "tracking", "policy"])
def test_feedback_makes_up_for_noise(yard, yard_plan, controller):
    blind, fed = (run(yard(), yard_plan, each) for each in ("open-loop", controller))
    assert fed.short_kwh.sum() < blind.short_kwh.sum() / 2
    assert fed.risk == 0


def test_mpc_finds_another_plug_for_a_bus_that_its_booking_fails(yard, yard_plan):
    chargers = [charger.replace(cost_per_hour=0.01) for charger in yard().chargers]
    scenario = yard(uncertainty=CALM, chargers=chargers)  # paid plugs are not booked ahead
    without_c = tuple(row for row in yard_plan.charges if row.vehicle != "c")
    done = run(scenario, Plan(yard_plan.moves, without_c), Mpc(240, 60))
    assert not done.short_kwh.any()


def car_park(late_car_soc):
    car = {"type": "car", "location": "park", "soc_end": 0.8}
    return Scenario.model_validate(
        {
            "horizon": {"start": "2026-01-12T00:00", "hours": 3, "step_min": 60},
            "vehicle_types": [{"name": "car", "battery_kwh": 50}],
            "vehicles": [
                car | {"name": "early", "soc_start": 0.6},
                car
                | {"name": "late", "soc_start": late_car_soc}
                | {"available_from": 60, "available_until": 120},
            ],
            "chargers": [{"name": "ac", "location": "park", "meter": "m", "max_kw": 20}],
            "meters": [{"name": "m", "energy_price": [0.2, 0.1, 0.5], "limit_kw": 10}],
            "uncertainty": CALM,
        }
    )


def test_the_arrivals_variant_does_not_foresee_a_car():
    # The early car waits for the cheap hour, which the late one then needs. Foresight costs 3.
    done = run(car_park(0.6), Plan(), ArrivalsMpc())
    assert done.outcomes.fleet_kw[0, 0, :, 0] == pytest.approx([0, 10, 10], abs=1e-3)
    assert done.cost == pytest.approx(6, abs=1e-3)
    assert run(car_park(0.8), Plan(), ArrivalsMpc()).cost == pytest.approx(1, abs=1e-3)


def test_visitors_start_each_day_afresh():
    scenario = car_park(0.6)
    meter = scenario.meters[0].replace(energy_price=0.1)
    scenario = scenario.replace(horizon=scenario.horizon.replace(hours=24), meters=[meter])
    done = run(scenario, Plan(), "threshold", days=2)
    assert done.outcomes.level_kwh[0, 1, 0] == pytest.approx([50, 30])


def test_a_reserve_is_the_quantile_of_the_driving_noise(yard, yard_plan):
    sigma = np.sqrt((1.2 * 4) ** 2 + 0.05**2 * 4 * 3600)
    sized = reserve_kwh(yard(), yard_plan.moves, 0.03, feedback=True)
    assert sized == pytest.approx(sigma * norm.isf(0.01))
    assert reserve_kwh(yard(uncertainty=CALM), yard_plan.moves, 0.03, feedback=True) == 0


def test_a_day_plan_keeps_its_reserve_or_says_why_not(yard):
    kept = plan_day(yard(), reserve=0.4, solver="asap")
    assert kept.feasible and kept.shortfalls == () and kept.scenario == yard()
    assert kept.audit.level_after_kwh.min() >= 50
    assert "only half" in plan_day(yard(), reserve=0.6, solver="asap").shortfalls[0]
    assert "has none" in plan_day(yard(), reserve=1.0, solver="asap").shortfalls[0]


def test_weights_are_checked(tmp_path):
    weights, path = read_policy(), tmp_path / "weights.npz"
    write_arrays(path, "policy", weights)
    assert all((read_policy(path)[name] == array).all() for name, array in weights.items())
    with pytest.raises(InputError, match="not 'prices'"):
        read_arrays(path, "prices")
    spoilt = {
        "finite numbers": {"hidden": weights["hidden"] * np.nan},
        "must be an array of shape": {"hidden": weights["hidden"][1:]},
        "plain arrays": {"hidden": np.array([{}], object)},
        "reads format 1": {"format": 2},
    }
    for message, change in spoilt.items():
        np.savez(path, **({"format": 1, "kind": "policy"} | weights | change))
        with pytest.raises(InputError, match=message):
            read_policy(path)
    path.write_text("not a zip")
    with pytest.raises(InputError, match=r"not an \.npz"):
        read_policy(path)
