"""A first plan for vehicles that share nothing but plugs: a small market that needs no kernel.

All vehicles bid a few times while rents rise and fall with demand. Then they book their plugs in
random order, and those who come too late bid again.
"""

import numpy as np

from jaxsched.model.network import Network
from jaxsched.model.schedule import Schedule, idle
from jaxsched.search.budget import Budget
from jaxsched.search.days import CELLS, Days

_MOST_ROWS = 60_000  # padding included; with more, the market's kernel is compiled about as soon
_FEWEST_CELLS = 4  # that a step gains; with fewer, rounding down wastes the plugs
_BIDDING_ROUNDS, _BOOKING_ROUNDS = 8, 30
# Rents move in multiples of a row's energy times the spread of prices.
_FIRST_STEP, _DECAY, _LATE_STEP, _OUSTING_STEP = 0.6, 0.8, 0.2, 0.3
_FULL_GROWTH = 1.5  # per round, of the surcharge on a plug that is booked


def suits(network: Network) -> bool:
    site = network.site
    shared = site.demands or np.isfinite(site.headroom_kw).any() or site.solar_kw.any()
    coarse = network.slowest_kwh * CELLS >= _FEWEST_CELLS * network.ceiling_kwh
    sized = network.charger.size <= _MOST_ROWS and (network.charger >= 0).any()
    return bool(not shared and not site.one_plug and coarse.all() and sized)


def haggled(network: Network, budget: Budget, rng: np.random.Generator) -> Schedule | None:
    """A schedule within the plug counts that leaves nobody short, if one is found in time."""
    days, plugs, waiting = Days(network), network.plugs[:, None], np.arange(len(network))
    unit = network.site.price_scale * np.median(network.most_kwh[network.charger >= 0])
    rent = network.site.unused().plugs
    for done in range(_BIDDING_ROUNDS if np.isfinite(plugs).any() else 0):
        if budget.spent or (bids := days.cheapest(waiting, rent)) is None:
            return None
        excess = _held(network, bids).sum(axis=0) / plugs.clip(1) - 1
        rent = (rent + _FIRST_STEP * _DECAY**done * unit * excess).clip(0)
    schedule, booked = idle(network), np.zeros((len(network), *rent.shape), bool)
    for done in range(_BOOKING_ROUNDS):
        used = booked.sum(axis=0)
        surcharge = (used >= plugs) * unit * _FULL_GROWTH**done
        if budget.spent or (bids := days.cheapest(waiting, rent + surcharge)) is None:
            return None
        schedule, wanted = schedule.put(waiting, bids), _held(network.take(waiting), bids)
        excess = (used + wanted.sum(axis=0)) / plugs.clip(1) - 1
        waiting, ousted = _book(booked, plugs, waiting, wanted, rng)
        if not len(waiting):
            return schedule
        rent = rent + unit * (_LATE_STEP * excess.clip(0) + _OUSTING_STEP * ousted)
    return None


def _held(network: Network, schedule: Schedule) -> np.ndarray:
    """[V, C, T] the plugs that each vehicle holds."""
    held = np.zeros((len(network), len(network.plugs), network.site.steps), bool)
    v, n, _ = rows = schedule.rows()
    held[v, network.charger[rows], network.step[v, n]] = True
    return held


def _book(
    booked: np.ndarray,
    plugs: np.ndarray,
    vehicles: np.ndarray,
    wanted: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Enter wishes in `booked`. Returns who is left waiting, and [C, T] how many were ousted.

    A vehicle that asks for a full charger in spite of the surcharge ousts one of its holders.
    """
    used, waiting = booked.sum(axis=0), []
    surcharged, ousted = used >= plugs, np.zeros(used.shape)
    for at in rng.permutation(len(vehicles)):
        if (wanted[at] & (used >= plugs) & ~surcharged).any():
            waiting.append(vehicles[at])
            continue
        while len(clashes := np.argwhere(wanted[at] & (used >= plugs))):
            charger, step = clashes[0]
            holder = rng.choice(np.flatnonzero(booked[:, charger, step]))
            used -= booked[holder]
            booked[holder] = False
            ousted[charger, step] += 1
            waiting.append(holder)
        booked[vehicles[at]] = wanted[at]
        used += wanted[at]
    return np.array(waiting, int), ousted
