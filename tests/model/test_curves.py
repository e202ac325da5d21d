import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from jaxsched.model.curves import PowerCurve
from jaxsched.model.parts import Charger, VehicleType

BATTERY = 80.0
TAPER = PowerCurve.lowest(100, [((0, 100), (0.5, 100), (1, 0))])


def random_case(seed):
    """Two curves that rise, fall, step and cross, and their lower envelope by interpolation."""
    rng = np.random.default_rng(seed)
    curves = []
    for _ in range(2):
        socs = np.sort(rng.uniform(0, 1, 5))
        socs[2] = socs[rng.integers(1, 3)]
        curves.append(np.column_stack([socs, rng.uniform(10, 150, 5)]))

    def power(level):
        socs = np.asarray(level) / BATTERY
        return np.minimum(*(np.interp(socs, *curve.T) for curve in curves))

    knots = np.concatenate([curve[:, 0] for curve in curves]) * BATTERY
    points = [tuple(map(tuple, curve)) for curve in curves]
    return (
        PowerCurve.lowest(BATTERY, points),
        power,
        knots,
        rng.uniform(0, 70),
        rng.uniform(0.02, 1),
    )


def integrated(power, level, hours, cap=np.inf):
    path = solve_ivp(
        lambda _, y: np.minimum(power(y), cap), (0, hours), [level], rtol=1e-9, max_step=hours / 100
    )
    return min(path.y[0, -1], BATTERY) - level


@pytest.mark.parametrize("seed", range(12))
def test_the_average_gain_solves_the_differential_equation(seed):
    curve, power, _, level, hours = random_case(seed)
    levels = np.linspace(0, BATTERY, 101)
    assert curve.power_kw(levels) == pytest.approx(power(levels))
    gain = curve.gain_kwh(level, hours, "average")
    assert gain == pytest.approx(integrated(power, level, hours), abs=2e-3)
    capped = curve.capped_gain_kwh(level, hours, 45.0)
    assert capped == pytest.approx(integrated(power, level, hours, 45.0), abs=2e-3)


@pytest.mark.parametrize("seed", range(40))
def test_the_constant_gain_is_the_highest_setpoint_that_stays_under_the_curve(seed):
    curve, power, knots, level, hours = random_case(seed)

    def slack(kwh):
        passed = np.concatenate([knots - 1e-9, knots + 1e-9, [0, BATTERY]]).clip(level, level + kwh)
        return power(passed).min() * hours - kwh

    room = BATTERY - level
    expected = room if slack(room) >= 0 else brentq(slack, 0, room)
    assert curve.gain_kwh(level, hours, "constant") == pytest.approx(expected, abs=1e-6)
    assert expected <= curve.gain_kwh(level, hours, "average") + 1e-6


@pytest.mark.parametrize("seed", range(8))
def test_a_setpoint_delivers_its_energy_and_no_lower_one_does(seed):
    curve, power, _, level, hours = random_case(seed)
    wanted = 0.97 * curve.gain_kwh(level, hours, "average")
    setpoint = float(curve.setpoint_kw(level, hours, wanted))
    assert integrated(power, level, hours, setpoint) == pytest.approx(wanted, abs=2e-3)
    assert curve.capped_gain_kwh(level, hours, 0.99 * setpoint) < wanted


@pytest.mark.parametrize("mode", ["average", "constant"])
@pytest.mark.parametrize("seed", range(8))
def test_the_time_for_a_gain_is_the_shortest(seed, mode):
    curve, _, _, level, hours = random_case(seed)
    wanted = 0.9 * curve.gain_kwh(level, hours, mode)
    needed = curve.hours_to_gain(level, wanted, mode)
    assert curve.gain_kwh(level, needed, mode) == pytest.approx(wanted)
    assert curve.gain_kwh(level, 0.99 * needed, mode) < wanted


def test_a_taper_by_hand():
    # Above 50 kWh the power is 2 * (100 - level).
    assert TAPER.gain_kwh(0, 1, "average") == pytest.approx(100 - 50 / np.e)
    assert TAPER.gain_kwh(0, 1, "constant") == pytest.approx(200 / 3)
    assert TAPER.setpoint_kw(0, 1, 40) == 40
    assert TAPER.hours_to_gain(0, 100, "average") == np.inf
    assert TAPER.gain_kwh([[0], [100]], [0, 0.25], "average").tolist() == [[0, 25], [0, 0]]


def test_the_battery_takes_the_lowest_of_three_limits():
    kind = VehicleType(name="bus", battery_kwh=100, curve=((0.2, 40), (0.4, 200)))
    charger = Charger(
        name="c", location="d", meter="m", max_kw=100, efficiency=0.9, curve=((0.8, 99), (0.8, 30))
    )
    assert PowerCurve.of(kind, charger).power_kw([0, 50, 90]) == pytest.approx([40, 90, 30])
