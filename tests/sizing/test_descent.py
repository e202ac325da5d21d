import random
from itertools import product

import pytest

from jaxsched import InputError
from jaxsched.studies.sizing.descent import Attempt, Descent, within


def searched(prices, ceiling, runs, least=lambda point, axis: 0, proves=False, most=10**6):
    tried = []

    def attempt(point):
        tried.append(point)
        return Attempt(point if runs(point) else None, proves)

    floor = (0,) * len(prices)
    descent = Descent(prices, floor, ceiling, attempt, least, lambda: len(tried) >= most)
    assert descent.works(ceiling)
    descent.descend()
    return descent, tried


@pytest.mark.parametrize("seed", range(60))
def test_the_descent_finds_what_brute_force_finds(seed):
    pick = random.Random(seed)
    axes = 1 + seed % 3
    prices = [pick.choice([0.1, 0.3, 1, 2.5, 7]) for _ in range(axes)]
    corners = [tuple(pick.randint(0, 8) for _ in range(axes)) for _ in range(4)]

    def runs(point):
        return any(within(corner, point) for corner in corners)

    descent, tried = searched(prices, (8,) * axes, runs, proves=seed % 2 == 0)
    cheapest = min(descent.price(p) for p in product(range(9), repeat=axes) if runs(p))
    assert descent.finished
    assert descent.price(descent.best) == cheapest
    assert descent.lower_bound() == (cheapest if seed % 2 == 0 else 0)
    assert not any(map(runs, descent.ruled_out()))
    assert len(set(tried)) == len(tried)


def test_one_axis_takes_a_logarithmic_number_of_attempts():
    descent, tried = searched([5], (1000,), lambda point: point[0] >= 137)
    assert descent.best == (137,)
    assert len(tried) <= 11


def test_what_the_balance_rules_out_is_never_attempted():
    descent, tried = searched(
        [1, 4], (20, 20), lambda p: p[0] + 3 * p[1] >= 12, lambda p, axis: max(0, 12 - 3 * p[1])
    )
    assert descent.best == (12, 0)
    assert descent.lower_bound() == 12
    assert all(slow + 3 * fast >= 12 for slow, fast in tried)


def test_a_search_out_of_time_says_so():
    descent, _ = searched([1], (1000,), lambda point: point[0] >= 137, most=3)
    assert not descent.finished
    assert descent.best == (250,)


def test_too_many_mixes_are_refused():
    with pytest.raises(InputError, match="two or three at a time"):
        searched([1] * 6, (30,) * 6, lambda point: True)
