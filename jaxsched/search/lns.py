"""Adaptive large-neighbourhood search: free some vehicles, and repair by bids or by a MILP."""

import time
from itertools import product

import numpy as np

from jaxsched.exact.compact import Scope
from jaxsched.model.network import Network
from jaxsched.model.schedule import Schedule, Standing, within_curves
from jaxsched.search.lane import Lane
from jaxsched.search.market import SETTLING
from jaxsched.search.neighbourhoods import OPERATORS, Freed, Operator, drawn, stranded
from jaxsched.search.plugs import settled, widened
from jaxsched.search.roulette import Roulette

_DAY_SWEEPS, _SPAN_SWEEPS = 100, 45
_MILP_SECONDS, _MILP_NODES, _MILP_ERROR = 1.0, 20, 1e-3
_MOST_VEHICLES = 60


class Lns:
    def __init__(self) -> None:
        shares = {"bids": 6.0, "milp": 1.0}
        self._roulette: Roulette[tuple[Operator, str]] = Roulette(
            {(operator, repair): shares[repair] for repair, operator in product(shares, OPERATORS)}
        )
        self._milp_nodes = 150.0  # freed nodes; grows while the MILPs finish

    def step(self, lane: Lane) -> float:
        board, began = lane.board, time.monotonic()
        choice, start = self._roulette.choose(), board.best
        operator, repair = choice
        freed = (operator if start.score.feasible else stranded)(board, start, lane.rng)
        vehicles, changed = (self._bid if repair == "bids" else self._branch)(lane, start, freed)
        changed = (
            Standing.of(lane.network, settled(lane.network, changed.schedule))
            if changed.score.conflicts
            else changed
        )
        if changed is start:
            gain = 0.0
        else:
            # Others make room and take up what is freed, so the polish is wider than the repair.
            group = np.union1d(vehicles, lane.groups()[0])
            gain = lane.commit(lane.polished_group(changed, group), group, "lns")
        self._roulette.reward(choice, gain, 1.0 if lane.repeatable else time.monotonic() - began)
        return gain

    def _bid(self, lane: Lane, start: Standing, freed: Freed) -> tuple[np.ndarray, Standing]:
        """A short market: among some vehicles all day, or among many within a span of time."""
        board, count = lane.board, min(len(lane.network), _MOST_VEHICLES)
        all_day = freed.steps == (0, lane.network.site.steps)
        if all_day:
            count = int(count * lane.rng.uniform(0.3, 1.0)) + 1
        vehicles = drawn(freed, max(count, lane.floor().batch), lane.rng)
        network, allowed, sweeps = lane.network.take(vehicles), None, _DAY_SWEEPS
        if not all_day:
            part = start.schedule.take(vehicles)
            wide = widened(network, part, start.without(vehicles), lane.rng)
            allowed, sweeps = _options(network, freed.nodes(network), wide), _SPAN_SWEEPS
        course = SETTLING._replace(begin=lane.rng.uniform(0.2, 0.7))
        part, prices, _ = lane.trade(vehicles, start, course, board.prices, sweeps, 0.5, allowed)
        if board.incumbent.prices is None:
            board.set_prices(prices)
        return vehicles, start.replaced(vehicles, within_curves(network, part))

    def _branch(self, lane: Lane, start: Standing, freed: Freed) -> tuple[np.ndarray, Standing]:
        network, board = lane.network, lane.board
        free = freed.nodes(network)
        per_vehicle = (free & (network.charger >= 0).any(axis=2)).sum() / len(network) + 1
        vehicles = drawn(freed, max(1, round(self._milp_nodes / per_vehicle)), lane.rng)
        part, free = start.schedule.take(vehicles), free[vehicles]
        allowed = _options(network, free, part)
        seconds = board.budget.share(1.0, _MILP_SECONDS).seconds_left
        limits = _MILP_ERROR, 1e-6, seconds, _MILP_NODES if lane.repeatable else None
        others, scope = start.without(vehicles), Scope(part, allowed, free)
        solved = lane.call("branch", vehicles, scope, part, others, *limits)
        self._milp_nodes = max(10.0, self._milp_nodes * (1.15 if solved.finished else 0.7))
        self._milp_nodes = min(self._milp_nodes, float(network.size.sum()))
        if solved.schedule is None:
            return vehicles, start
        changed = start.replaced(vehicles, within_curves(network.take(vehicles), solved.schedule))
        same = (changed.schedule.plug == start.schedule.plug).all() and changed.score >= start.score
        return vehicles, start if same else changed


def _options(network: Network, free: np.ndarray, schedule: Schedule) -> np.ndarray:
    """[V, N, L] every option of the free nodes, and elsewhere the one that is held."""
    held = schedule.plug[..., None] == np.arange(network.charger.shape[2])
    return np.asarray(free[..., None] | held)
