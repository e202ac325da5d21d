"""The stand-ins for a gain function lie on the side of it that their use needs."""

import numpy as np
import pytest

from baselines import loebel
from baselines.indexed import gains
from baselines.indexed.timeline import Pairing
from baselines.schaden import shapes
from jaxsched.model.curves import PowerCurve

LEVELS = np.linspace(0, 100, 5001)


def bumpy(seed):
    """A curve with slopes of both signs and steps both up and down."""
    rng = np.random.default_rng(seed)
    socs = np.sort(rng.choice(np.linspace(0, 1, 11), 7))
    return PowerCurve.lowest(100, [list(zip(socs, rng.uniform(5, 150, 7), strict=True))])


@pytest.mark.parametrize("mode", ["constant", "average"])
@pytest.mark.parametrize("seed", range(8))
def test_a_raised_table_is_never_below_the_gain_and_close_to_it(seed, mode):
    curve, hours = bumpy(seed), (0.05, 0.4)[seed % 2]
    table = gains.tabulate(curve, hours, mode, 1e-3)
    above = np.interp(LEVELS, table.level_kwh, table.raised_kwh()) - curve.gain_kwh(
        LEVELS, hours, mode
    )
    assert above.min() > -1e-6
    assert np.quantile(above, 0.995) < (1e-6 if mode == "constant" else 2e-3)


@pytest.mark.parametrize("seed", range(8))
def test_lines_of_a_concave_curve(seed):
    curve, hours = shapes.hull(bumpy(seed)), 0.1
    assert (curve.power_kw(LEVELS) >= bumpy(seed).power_kw(LEVELS) - 1e-9).all()
    pairing = Pairing(curve, 0, 100, "hull")
    gains.require_concave(pairing)

    def excess(lines, mode):
        allowed = np.minimum(lines.at(LEVELS).min(axis=1), 100 - LEVELS)
        return allowed - curve.gain_kwh(LEVELS, hours, mode)

    assert np.abs(excess(gains.piece_lines(pairing, hours, "constant"), "constant")).max() < 1e-9
    assert excess(gains.piece_lines(pairing, hours, "average"), "average").min() > -1e-9
    table = loebel.interpolate(pairing, hours, 0.03)
    under = -excess(table.chords(), "average")
    assert under.min() > -1e-8
    assert under.max() <= 1e-8 + min(
        table.excess_kwh.max(), loebel.error_bound_kwh(pairing, hours, 0.03)
    )


def test_a_fit_recovers_the_shape_under_small_ripples():
    socs = np.linspace(0, 1, 31)
    clean = np.interp(socs, [0, 0.4, 0.7, 1], [80, 100, 50, 10])
    curve = PowerCurve.lowest(100, [list(zip(socs, clean + 0.5 * np.cos(socs * 90), strict=True))])
    fitted = shapes.fit(curve, 3)
    assert fitted.edges_kwh == pytest.approx([0, 40, 70, 100], abs=2)
    assert fitted.power_kw(100 * socs) == pytest.approx(clean, abs=0.5)
