"""Destroy operators: each picks the vehicles and steps of a schedule that are planned anew."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxsched.model.network import Network
from jaxsched.model.schedule import Standing, leaving_kwh
from jaxsched.search.board import Board


class Freed(NamedTuple):
    weight: np.ndarray  # [V] how much each vehicle is wanted
    steps: tuple[int, int]  # first and last

    def nodes(self, network: Network) -> np.ndarray:
        """[V, N] the nodes in those steps."""
        return (network.step >= self.steps[0]) & (network.step <= self.steps[1])


Operator = Callable[[Board, Standing, np.random.Generator], Freed]


def _around(standing: Standing, step: int, rng: np.random.Generator) -> tuple[int, int]:
    half = max(2, int(standing.network.site.steps * rng.uniform(0.06, 0.25)))
    return step - half, step + half


def _inside(standing: Standing, steps: tuple[int, int]) -> np.ndarray:
    step = standing.network.step
    return (step >= steps[0]) & (step <= steps[1]) & (standing.network.charger >= 0).any(axis=2)


def _pick(weights: np.ndarray, rng: np.random.Generator) -> int:
    """A flat index, drawn in proportion to the weights."""
    weights = weights.ravel().clip(0) + 1e-12
    return int(rng.choice(len(weights), p=weights / weights.sum()))


def anyone(board: Board, standing: Standing, rng: np.random.Generator) -> Freed:
    return Freed(np.ones(len(standing.network)), (0, standing.network.site.steps))


def time_window(board: Board, standing: Standing, rng: np.random.Generator) -> Freed:
    steps = _around(standing, _pick(standing.used.load_kw.sum(axis=0), rng), rng)
    return Freed(_inside(standing, steps).sum(axis=1).astype(float), steps)


def full_charger(board: Board, standing: Standing, rng: np.random.Generator) -> Freed:
    """Those on a charger when it is full, and some who could be."""
    network, site = standing.network, standing.network.site
    full = (standing.used.plugs >= site.plugs[:, None]) * (
        board.prices.rent + 1e-6 * site.price_scale
    )
    charger, step = divmod(_pick(full, rng), site.steps)
    near = (network.charger == charger) & (np.abs(network.step - step) <= 1)[..., None]
    holds = near & (standing.schedule.plug[..., None] == np.arange(near.shape[2]))
    return Freed(3.0 * holds.any(axis=(1, 2)) + near.any(axis=(1, 2)), _around(standing, step, rng))


def peak(board: Board, standing: Standing, rng: np.random.Generator) -> Freed:
    """Those who charge where the peaks and the limits make energy dearest."""
    site = standing.network.site
    surcharge = site.load_price(board.prices) - board.prices.energy + board.prices.limit
    steps = _around(standing, _pick((surcharge * standing.used.load_kw).sum(axis=0), rng), rng)
    return Freed((standing.schedule.kwh * _inside(standing, steps)).sum(axis=1), steps)


def overpaying(board: Board, standing: Standing, rng: np.random.Generator) -> Freed:
    """Those with the worst reduced cost: they pay most above their best reply."""
    network, site, prices, replies = (
        standing.network,
        standing.network.site,
        board.duals,
        board.replies,
    )
    if prices is None or replies is None:
        return anyone(board, standing, rng)
    v, n, _ = rows = standing.schedule.rows()
    charger, step = network.charger[rows], network.step[v, n]
    per_kwh = (site.load_price(prices) + prices.limit)[site.meter[charger], step] / site.efficiency[
        charger
    ]
    paid = np.bincount(
        v, per_kwh * standing.schedule.kwh[v, n] + prices.rent[charger, step], len(network)
    )
    return Freed((paid + standing.own[:, 2] - replies).clip(0) ** 2, (0, site.steps))


def stranded(board: Board, standing: Standing, rng: np.random.Generator) -> Freed:
    """A vehicle that is short, and those who charge while it stands before that."""
    network, schedule = standing.network, standing.schedule
    v = _pick(standing.own[:, 0] + standing.own[:, 1], rng)
    stay = (network.need_kwh - leaving_kwh(network, schedule.kwh))[v].argmax()
    stands = np.zeros(network.site.steps)
    own = (network.charger[v] >= 0).any(axis=1) & (network.stay[v] <= stay)
    stands[network.step[v, own]] = 0.5 ** (stay - network.stay[v, own])
    weight = (stands[network.step] * (schedule.plug >= 0)).sum(axis=1)
    weight[v] = 1e9
    return Freed(weight, (0, network.site.steps))


OPERATORS: tuple[Operator, ...] = (anyone, time_window, full_charger, peak, overpaying)


def drawn(freed: Freed, count: int, rng: np.random.Generator) -> np.ndarray:
    """That many vehicles, by weight and without repeats."""
    weight = np.nan_to_num(freed.weight, posinf=1e9)
    keys = rng.exponential(size=len(weight)) / (weight + 1e-3 * np.median(weight) + 1e-12)
    return np.sort(np.argsort(keys)[:count])
