"""The search for a lower bound: prices from relaxations and the market, proved in float64."""

import math
import time

import numpy as np

from jaxsched.model.network import Network
from jaxsched.model.schedule import Schedule
from jaxsched.model.site import Prices
from jaxsched.search.lane import Lane
from jaxsched.search.market import PRICING

_WHOLE_ROWS, _SAMPLE_NODES, _SAMPLES = 32_000, 5000, 8
_CELL_WORK = 1.5e7  # nodes × cells in one evaluation of the bound
_CELLS = 270, 4100
_FINER, _FINEST_CELLS = 4, 8200
_ASCENT_SWEEPS = 120


class Proof:
    def __init__(self, lane: Lane, one_order: bool) -> None:
        """Without `one_order`, trips can swap places, and only the Lagrangian bound covers that."""
        self.lane, self.board, self.one_order = lane, lane.board, one_order
        nodes = int((lane.network.charger >= 0).sum()) + 1
        self.cells = int(np.clip(_CELL_WORK / nodes, *_CELLS))
        self.value, self.sweeps = -math.inf, float(_ASCENT_SWEEPS)
        self._seconds, self._refined = 0.0, -math.inf  # of an evaluation; the value last refined

    def evaluate(self, prices: Prices) -> float:
        if self.board.done:
            return -math.inf
        began = time.monotonic()
        value, replies = self.lane.call("bound", prices, self.cells)
        self._seconds = time.monotonic() - began
        if value > self.value:
            self.value, self.board.duals, self.board.replies = value, prices, replies
        self.board.prove(math.inf if value > _dearest(self.lane.network) else value, "lagrangian")
        return float(value)

    def relax(self) -> Schedule | None:
        """One LP for a small fleet, whose outline is returned. A large one gets its prices from
        the LPs of samples."""
        lane, board, network = self.lane, self.board, self.lane.network
        coupled = network.site.demands or np.isfinite(network.site.plugs).any()
        if (network.charger >= 0).sum() <= _WHOLE_ROWS / (2.5 if coupled else 1):
            relaxed = lane.call("relax", lane.everyone, board.budget.share(0.5).seconds_left)
            if self.one_order:
                board.prove(relaxed.bound, "relaxation")
            self.evaluate(relaxed.prices or network.site.opening_prices())
            return relaxed.outline  # type: ignore[no-any-return]
        mean, count = None, 0
        for vehicles in lane.groups(_SAMPLE_NODES)[:_SAMPLES]:
            prices = lane.call("relax", vehicles, board.budget.share(0.25).seconds_left).prices
            if prices is not None:
                count += 1
                mean = prices if mean is None else mean.towards(prices, 1 / count)
                if self.evaluate(prices) < self.value and board.duals is not None:
                    self.evaluate(board.duals.towards(prices, 0.3))
        self.evaluate(mean or network.site.opening_prices())
        return None

    def ascend(self) -> bool:
        """Let the market look for better prices. Says whether that closed a share of the gap."""
        lane, board, before = self.lane, self.board, self.board.bound
        known = board.duals or board.prices
        start = board.best if board.best.score.feasible else None
        # Where plugs are scarce, the market's closing rents are a far better start than an LP's.
        opening = board.prices if self.sweeps == _ASCENT_SWEEPS else known
        _, _, prices = lane.trade(lane.everyone, start, PRICING, opening, self.sweeps, 0.25)
        self.sweeps *= 2
        self.evaluate(prices)
        self.evaluate(known.towards(prices, 0.5 if board.duals is prices else 0.2))
        if not board.best.score.feasible:
            self._refute(prices)
            return False
        if board.bound - before > 0.1 * (board.best.score.cost - before):
            return True
        self._refine()
        return False

    def _refine(self) -> None:
        """Prove the best prices again on a finer grid, whose rounding gives less away."""
        board, cells = self.board, min(_FINER * self.cells, _FINEST_CELLS)
        affordable = _FINER * self._seconds < board.budget.share(0.3).seconds_left
        if affordable and not board.proved and self.value > self._refined:
            self._refined = self.value
            board.prove(self.lane.call("bound", board.duals, cells)[0], "lagrangian")

    def _refute(self, prices: Prices) -> None:
        """Where plugs or limits cannot serve the fleet, their prices lift the bound without end."""
        limit, rent = 1e6 * prices.limit, 1e6 * prices.rent
        self.evaluate(prices._replace(limit=limit, rent=rent))
        flat = np.full_like(limit, 1e6 * self.lane.network.site.price_scale)
        self.evaluate(prices._replace(limit=flat, rent=0 * rent))


def _dearest(network: Network) -> float:
    """More than any plan can cost. A bound above it proves that there is none."""
    site = network.site
    drawn_kw = network.top_kw.max() * len(network) / site.efficiency.min()
    hours = site.steps * site.step_hours
    energy = np.abs([site.buy, site.sell]).max() * drawn_kw * hours
    peaks = sum(demand.rate * (demand.floor_kw + drawn_kw) for _, demand in site.demands)
    wear = max((line.y[-1] for line in network.wear if line), default=0.0) * network.stays.sum()
    trips = network.scenario.trips
    shifts = sum(trip.shift_cost_per_min * (hours * 60 + abs(trip.depart)) for trip in trips)
    plugs = site.cost_per_hour.max() * hours * len(network)
    return float(2 * (energy + peaks + wear + shifts + plugs + network.fixed_cost.sum()) + 1)
