"""Polylines as costs of a program, against their values by interpolation."""

import numpy as np
import pytest

from jaxsched.exact.highs import Program
from jaxsched.exact.wear import piecewise_costs


def lines(seed):
    """Five zigzags with repeated points, of which the last is a single point."""
    rng = np.random.default_rng(seed)
    x = np.sort(rng.integers(0, 9, (5, 7))).astype(float)
    x[-1] = 3
    y = np.take_along_axis(rng.normal(size=(5, 9)), x.astype(int), axis=1)
    return x, y, *rng.uniform(x[:, 0], x[:, -1], (2, 5))


def charged(x, y, at, near=None):
    program = Program()
    piecewise_costs(program, program.variables(len(at), at, at), x, y, near)
    return program.solve(relax=near is not None, mip_rel_gap=0.0).objective


def true(x, y, at):
    return sum(map(np.interp, at, x, y))


@pytest.mark.parametrize("seed", range(15))
def test_binaries_give_the_true_cost(seed):
    x, y, at, _ = lines(seed)
    assert charged(x, y, at) == pytest.approx(true(x, y, at), abs=1e-5)


@pytest.mark.parametrize("seed", range(15))
def test_the_convex_cost_is_true_at_its_own_point_and_too_low_nowhere(seed):
    x, y, at, near = lines(seed)
    assert charged(x, y, near, near) == pytest.approx(true(x, y, near))
    assert charged(x, y, at, near) >= true(x, y, at) - 1e-9


def test_a_variable_is_held_within_its_line():
    x, y = np.array([[1.0, 1, 2]]), np.zeros((1, 3))
    assert [charged(x, y, np.array([at])) for at in (0.5, 1.5, 2.5)] == [np.inf, 0, np.inf]
