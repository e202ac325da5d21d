import math

import numpy as np
import pytest

from jaxsched.model import linearise
from jaxsched.model.curves import PowerCurve
from jaxsched.model.floored import floored, loses_nothing

CURVES = {
    "taper": [(0.6, 100), (1, 0)],
    "steps down": [(0.3, 100), (0.3, 60), (0.7, 60), (0.7, 20)],
    "steps up": [(0.7, 20), (0.7, 100)],
    "hump": [(0, 30), (0.4, 100), (0.6, 35), (0.8, 70), (1, 10)],
}
HOURS, BATTERY_KWH = 0.2, 77.3
RAMP_KWH = 2.1e-4  # a jump of the gain is a ramp about this wide
modes = pytest.mark.parametrize("mode", ["constant", "average"])


def curve_named(name):
    return PowerCurve.lowest(BATTERY_KWH, [CURVES[name]])


@modes
@pytest.mark.parametrize("error_kwh", [0.1, 1e-3])
@pytest.mark.parametrize("name", CURVES)
def test_lines_keep_to_their_side_and_their_error(name, mode, error_kwh):
    curve = curve_named(name)
    below, above, hull = (
        line(curve, HOURS, mode, error_kwh)
        for line in (linearise.below, linearise.above, linearise.hull)
    )
    level = np.concatenate([np.linspace(0, BATTERY_KWH, 20_001), curve.edges_kwh, below.x, above.x])
    gain, ahead = (curve.gain_kwh(level + shift, HOURS, mode) for shift in (0, RAMP_KWH))
    smooth = np.abs(ahead - gain) < 0.01
    assert (below(level) <= np.where(smooth, gain, ahead) + 5e-5).all()
    assert (above(level) >= gain - 5e-5).all()
    assert (gain - below(level))[smooth].max() <= error_kwh + 5e-5
    assert (above(level) - gain)[smooth].max() <= error_kwh + 5e-5
    assert (hull(level) >= above(level) - 1e-9).all()
    assert (np.diff(hull.slopes) <= 1e-9).all()


@pytest.mark.parametrize("tolerance", [0.0, 0.5])
def test_concave_runs_cover_a_line_within_their_tolerance(tolerance):
    line = linearise.above(curve_named("hump"), HOURS, "average", 0.02)
    runs = line.concave_runs(tolerance)
    assert len(runs) > 1
    assert [run.x[0] for run in runs] + [BATTERY_KWH] == [0] + [run.x[-1] for run in runs]
    for run in runs:
        level = np.linspace(run.x[0], run.x[-1], 500)
        excess = run(level) - line(level)
        assert -1e-9 <= excess.min() <= excess.max() <= tolerance + 1e-9
        assert (np.diff(run.slopes) <= 1e-9).all()


@pytest.mark.parametrize("error_kwh", [1e-2, 1e-3])
def test_it_takes_fewer_chords_than_loebels_bound_asks_for(error_kwh):
    """Chords of width h miss a function by at most h² max|f''| / 8 (his Proposition 12)."""
    curve, level = curve_named("taper"), np.linspace(0, BATTERY_KWH, 2001)
    gain = curve.gain_kwh(level, HOURS, "average")
    curvature = np.abs(np.diff(gain, 2)).max() / level[1] ** 2
    chords = math.ceil(BATTERY_KWH / math.sqrt(8 * error_kwh / curvature))
    knots = np.linspace(0, BATTERY_KWH, chords + 1)
    even = np.interp(level, knots, curve.gain_kwh(knots, HOURS, "average"))
    assert np.abs(gain - even).max() <= error_kwh
    assert len(linearise.below(curve, HOURS, "average", error_kwh).slopes) < chords


@modes
@pytest.mark.parametrize("least_kw", [25, 60, 100])
@pytest.mark.parametrize("name", CURVES)
def test_what_min_kw_leaves_of_a_curve_against_rows_of_every_length(name, least_kw, mode):
    curve, level = curve_named(name), np.linspace(0.01, BATTERY_KWH, 150)
    hours = np.linspace(0, HOURS, 2001)
    gains = curve.gain_kwh(level[:, None], hours, mode)
    best = (gains * (gains >= least_kw * hours - 1e-9)).max(axis=1)
    usable = floored(curve, least_kw)
    gain = usable.gain_kwh(level, HOURS, mode)
    assert (gain <= best + 0.011).all()
    assert not loses_nothing(usable, mode) or (gain >= best - 1e-6).all()
