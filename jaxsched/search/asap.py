"""Charge on arrival: what depots do without a scheduler, and what savings are measured against.

A waiting vehicle takes the fastest free plug, the one that leaves soonest first, and charges
flat out until it is full or holds all that the rest of its horizon needs.
"""

from collections.abc import Sequence

import numpy as np

from jaxsched.model import linearise
from jaxsched.model.network import Network
from jaxsched.model.plan import Move, Plan
from jaxsched.model.rows import to_plan
from jaxsched.model.scenario import Scenario
from jaxsched.model.schedule import IDLE_KWH, Schedule, idle, stay_totals

_WAITING, _DONE = -1, -2


def charge_on_arrival(scenario: Scenario, moves: Sequence[Move]) -> Plan:
    network = Network.of(scenario, moves)
    return to_plan(network, asap(network))


def asap(network: Network) -> Schedule:
    site, schedule = network.site, idle(network)
    v, n = np.nonzero(schedule.visit & (network.charger >= 0).any(axis=2))
    stay, step = network.stay[v, n], network.step[v, n]
    departs = stay_totals(network, network.until * (network.leaves & schedule.visit))[v, stay]
    # A vehicle with two stays in one step has a second turn in it.
    first = np.flatnonzero(np.diff(v * site.steps + step, prepend=-1))
    turn = np.arange(len(v)) - np.repeat(first, np.diff(first, append=len(v)))
    order = np.lexsort((departs, turn, step))
    cuts = np.flatnonzero(np.diff(step[order]) | np.diff(turn[order])) + 1
    yard = _Yard(network, schedule)
    for rows in np.split(order, cuts) if len(order) else ():
        yard.serve(v[rows], n[rows], step[rows[0]])
    return schedule


def _queue(line: np.ndarray, amount: np.ndarray) -> np.ndarray:
    """How much stands before each entry in its own line."""
    order = np.argsort(line, kind="stable")
    before = np.cumsum(amount[order]) - amount[order]
    ahead = np.empty(len(line))
    ahead[order] = before - before[np.searchsorted(line[order], line[order])]
    return ahead


class _Yard:
    def __init__(self, network: Network, schedule: Schedule) -> None:
        self.network, self.schedule, site = network, schedule, network.site
        self.gained = np.zeros(len(network))
        self.on = np.full(network.drop_kwh.shape, _WAITING)
        self.free = np.repeat(site.plugs[:, None], site.steps, axis=1)
        self.room_kw = site.headroom_kw.copy()
        self.last = np.full(len(network), -1)  # the charger and step that a vehicle held last
        needed = (network.need_kwh + network.driven_kwh).max(axis=1, keepdims=True)
        self.enough_kwh = np.minimum(network.top_kwh, needed - network.driven_kwh)

    def _gain(self, profile: np.ndarray, level: np.ndarray, hours: np.ndarray) -> np.ndarray:
        site, gain = self.network.site, np.zeros(len(level))
        whole = np.abs(hours - site.step_hours) < 1e-9
        for index in np.unique(profile[whole]):
            own = whole & (profile == index)
            line = linearise.below(self.network.usable[index], site.step_hours, site.power)
            gain[own] = line(level[own])
        gain[~whole] = self.network.gain_kwh(profile[~whole], level[~whole], hours[~whole])
        return gain

    def serve(self, v: np.ndarray, n: np.ndarray, step: int) -> None:
        network, site = self.network, self.network.site
        stay = network.stay[v, n]
        level = network.start_kwh[v] + self.gained[v] - network.driven_kwh[v, stay]
        wanted = self.enough_kwh[v, stay] - level
        was, plug = self.on[v, stay], np.full(len(v), -1)
        for keeping in (True, False):
            for option in reversed(range(network.charger.shape[2])):
                charger = network.charger[v, n, option]
                asks = (plug < 0) & (wanted > 1e-4) & (charger >= 0)
                if keeping:
                    unbroken = self.last[v] == charger * site.steps + step - 1
                    unbroken &= network.joins[v, n, option]
                    asks &= (was == option) & (unbroken | (not site.one_plug))
                elif site.one_plug:
                    asks &= was == _WAITING
                rows = np.flatnonzero(asks)
                new = self.last[v[rows]] != charger[rows] * site.steps + step
                served = ~new | (_queue(charger[rows], new * 1) < self.free[charger[rows], step])
                plug[rows[served]] = option
                np.subtract.at(self.free[:, step], charger[rows[served & new]], 1)
        self.on[v, stay] = np.where(was == _WAITING, _WAITING, _DONE)
        v, n, stay, level, wanted, plug = (x[plug >= 0] for x in (v, n, stay, level, wanted, plug))
        charger, hours = network.charger[v, n, plug], network.hours[v, n, plug]
        most = self._gain(network.profile[v, n, plug], level, hours)
        kwh, meter = np.minimum(wanted, most), site.meter[charger]
        per_kw = site.efficiency[charger] * (hours if site.power == "constant" else site.step_hours)
        least_kwh = site.min_kw[charger] * site.efficiency[charger] * hours
        # A row under `min_kw` is cut short, which only a session's last row can be.
        counted = (
            np.maximum(kwh, least_kwh * (kwh > IDLE_KWH) * (site.power == "constant")) / per_kw
        )
        room = (self.room_kw[meter, step] - _queue(meter, counted)).clip(0)
        cut = room < counted - 1e-9
        kwh = np.where(cut, np.where(room * per_kw >= least_kwh, room * per_kw, 0.0), kwh)
        np.subtract.at(self.room_kw[:, step], meter, np.where(cut, kwh / per_kw, counted))
        ends = (most < 1e-4) | ((kwh > IDLE_KWH) & (kwh < least_kwh - 1e-6))
        ends |= ~network.reaches[v, n, plug]
        self.on[v, stay] = np.where(ends, _DONE, plug)
        self.last[v] = charger * site.steps + step
        self.gained[v] += kwh
        self.schedule.plug[v, n], self.schedule.kwh[v, n] = plug, kwh
