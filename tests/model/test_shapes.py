import numpy as np
import pytest
from scipy.integrate import solve_ivp

from jaxsched.model import shapes
from jaxsched.model.curves import PowerCurve


def level_after(points, battery_kwh, level, hours):
    return level + PowerCurve.lowest(battery_kwh, [points]).gain_kwh(level, hours, "average")


def test_linear_charging():
    assert level_after(shapes.linear(50), 100, 10, [1, 2]).tolist() == [60, 100]


@pytest.mark.parametrize("rate", [0.5, 2.0, 4.0])
def test_cc_cv_follows_whitaker_s_closed_form(rate):
    kw, battery, switch = 120, 400, 0.7
    hours, switch_hours = np.linspace(0, 4, 41), switch * battery / kw
    tail = kw * switch_hours - kw / rate * (np.exp(-rate * (hours - switch_hours)) - 1)  # eq. 24
    expected = np.minimum(np.where(hours < switch_hours, kw * hours, tail), battery)
    points = shapes.cc_cv(kw, switch, rate_per_hour=rate, battery_kwh=battery)
    assert level_after(points, battery, 0, hours) == pytest.approx(expected)


def test_the_default_cc_cv_fills_the_battery():
    assert level_after(shapes.cc_cv(100), 100, 0, 2) == 100


def test_first_order_follows_whitaker_s_discrete_model():
    decay = np.exp(-1.5 * 0.25)  # eq. 3 and 4
    points = shapes.first_order(rate_per_hour=1.5, battery_kwh=200)
    assert level_after(points, 200, 60, 0.25) == pytest.approx(decay * 60 - (decay - 1) * 200)
    assert shapes.first_order(kw=300) == points


@pytest.mark.parametrize("tail", ["linear", "logarithmic", "exponential"])
@pytest.mark.parametrize(
    ("battery", "kw", "first_min", "second_min"),
    [(90, 180, 13.5, 27), (300, 300, 27, 54), (500, 414, 32.6, 65.2)],  # Table 1, which rounds
)
def test_olsen_s_tails_have_their_form_and_take_their_time(
    tail, battery, kw, first_min, second_min
):
    points = shapes.olsen(tail, kw, battery)
    socs, power = np.array(points[2:]).T
    form = {"linear": lambda x: x, "logarithmic": np.log}.get(
        tail, lambda x: np.exp(x / (0.8 * battery))
    )
    a = (power[0] - kw) / form(0.65 * battery)
    assert power == pytest.approx(a * form(socs * battery) + kw)
    path = solve_ivp(
        lambda _, x: a * form(x) + kw, (0, second_min / 60), [0.65 * battery], rtol=1e-9
    )
    assert path.y[0, -1] == pytest.approx(0.8 * battery, rel=2e-3)
    reached = level_after(points, battery, 0.2 * battery, np.cumsum([first_min, second_min]) / 60)
    assert reached / battery == pytest.approx([0.65, 0.8], abs=1e-3)


@pytest.mark.parametrize("max_volts", [None, 700, 800])
def test_the_open_circuit_profile_follows_loebel_s_current(max_volts):
    volts, amp_hours = [(0, 550), (0.1, 620), (0.8, 670), (1, 720)], 500

    def soc_per_hour(_, soc):
        headroom = (max_volts or 720) - np.interp(soc, *np.transpose(volts))
        return np.minimum(300, headroom / 0.2) / amp_hours  # eq. 3

    hours = np.linspace(0, 3, 13)
    path = solve_ivp(soc_per_hour, (0, 3), [0], t_eval=hours, rtol=1e-9, max_step=0.01)
    points = shapes.open_circuit(volts, 0.2, 300, max_volts, nominal_volts=650)
    assert level_after(points, 325, 0, hours) / 325 == pytest.approx(path.y[0].clip(0, 1), abs=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: shapes.linear(0), "kw must be above 0"),
        (lambda: shapes.cc_cv(100, 1.0), "switch_soc"),
        (lambda: shapes.cc_cv(100, rate_per_hour=1), "needs battery_kwh"),
        (lambda: shapes.first_order(), "give kw"),
        (lambda: shapes.olsen("linear", 180, 90, tail_minutes=1), "must be from 4.5"),
        (lambda: shapes.open_circuit([(0, 700), (1, 600)], 1, 1), "both rising"),
    ],
)
def test_impossible_shapes_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
