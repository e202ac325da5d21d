"""The searches of the portfolio. Each step returns its gain, as a share of the cost."""

import math

import numpy as np

from jaxsched.exact.compact import Scope
from jaxsched.model.schedule import Schedule, Standing, idle, paid_per_kwh, within_curves
from jaxsched.search.board import FEW_VEHICLES
from jaxsched.search.draft import rounded
from jaxsched.search.lane import GROUP_NODES, Lane
from jaxsched.search.market import SETTLING, sharded_market
from jaxsched.search.plugs import settled

_FIRST_SWEEPS, _MOST_SWEEPS = 100.0, 400.0
_REHEATS = 4  # one run in this many is fresh
_REPLUG = 0.008, 0.03  # the range of what a further session costs in the market
_SHARD_VEHICLES = 100  # with fewer per worker, the wire costs more than it saves
_DRAFT_PASSES = 4
_HAGGLE_S = 2.0  # at most, since the market's compilation waits for it
_PARENT_SWEEPS, _PARENTS = 12, 4
_EVOLVE_SECONDS, _GENERATIONS = 3.0, 200
_EXACT_ERROR, _LEAST_BAD_GAP = 1e-5, 0.01
_REPRICINGS = 4


def _offer(lane: Lane, schedule: Schedule, source: str) -> float:
    before = lane.board.best.score
    standing = lane.polished(schedule, source)
    lane.board.remember(standing)
    lane.board.consider(standing, source)
    if standing.score[:2] != before[:2]:
        return 0.01 * (standing.score < before)
    return max(0.0, before.cost - standing.score.cost) / max(abs(before.cost), 1e-9)


class Market:
    """Whole runs of the market: ever longer fresh ones, and between them from the best plan."""

    def __init__(self) -> None:
        self._sweeps, self._runs = _FIRST_SWEEPS, 0

    def shards(self, lane: Lane) -> bool:
        workers = lane.workers
        return not workers.local and 1 < workers.count <= len(lane.network) / _SHARD_VEHICLES

    def open_sharded(self, lane: Lane) -> Schedule:
        board, budget = lane.board, lane.board.budget.share(0.4)
        board.compiled.add("market")
        schedule, prices = sharded_market(
            lane.workers, lane.network, board.prices, self._sweeps, budget, lane.rng
        )
        board.set_prices(prices)
        return schedule

    def step(self, lane: Lane, bids: Schedule | None = None) -> float:
        board, prices = lane.board, lane.board.prices
        if bids is None:
            self._runs += 1
            start, course, sweeps = None, SETTLING, self._sweeps
            if self._runs % _REHEATS != 1 and board.elites and board.best.score.feasible:
                start, sweeps = board.best, _FIRST_SWEEPS
                course = SETTLING._replace(begin=lane.rng.uniform(0.35, 0.75))
            else:
                self._sweeps = min(2 * sweeps, _MOST_SWEEPS)
            bids, prices, _ = lane.trade(lane.everyone, start, course, prices, sweeps, 0.45)
        gain = _offer(lane, bids, "market")
        if gain > 0 or board.incumbent.prices is None:
            board.set_prices(prices)
        return gain


def sessions(lane: Lane) -> float:
    """Look for a plan with few plug-ins, which depots prefer where it costs about the same."""
    lane, board = lane.in_sessions(), lane.board
    course = SETTLING._replace(replug=float(np.exp(lane.rng.uniform(*np.log(_REPLUG)))))
    start = board.tidy if lane.rng.random() < 0.7 else None
    if start is not None:
        course = course._replace(begin=lane.rng.uniform(0.2, 0.7))
    bids, _, _ = lane.trade(lane.everyone, start, course, board.prices, 2 * _FIRST_SWEEPS, 0.25)
    return board.consider(lane.polished(bids, "market"), "market")


def draft(lane: Lane, outline: Schedule) -> None:
    """Round the relaxation, and polish that for as long as it gains and no kernel is ready."""
    board, standing = lane.board, lane.polished(rounded(lane.network, outline), "draft")
    for _ in range(_DRAFT_PASSES):
        board.consider(standing, "draft")
        if board.done or board.compiled:
            return
        before, standing = standing.score, lane.polished(standing.schedule, "draft")
        if standing.score >= (*before[:2], before.cost - 1e-4 * abs(before.cost)):
            break
    board.consider(standing, "draft")


def haggle(lane: Lane) -> bool:
    """Share the plugs out without a kernel, and polish once. Says whether that made a plan."""
    board, network = lane.board, lane.network
    bids = lane.call("haggle", lane.seed(), board.budget.share(1.0, _HAGGLE_S).seconds_left)
    if bids is None:
        return False
    bids, nobody = settled(network, bids), network.site.unused()
    board.consider(Standing.of(network, bids), "draft")
    found = lane.call("polish", lane.everyone, bids, nobody, lane.seed(), board.budget.seconds_left)
    board.consider(Standing.of(network, found.schedule), "draft")
    board.publish()
    return board.best.score.feasible


def regroup(lane: Lane) -> float:
    """Polish a new random group of the best schedule."""
    vehicles = lane.groups()[0]
    return lane.commit(lane.polished_group(lane.board.best, vehicles), vehicles, "polish")


def breed(lane: Lane) -> float:
    """Evolve the best schedules so far. Short runs of the market stand in for missing parents."""
    board = lane.board
    if not board.can_run("genetic"):
        return regroup(lane)
    parents = [own.schedule for own in (board.best, *board.elites)]
    while len(parents) < _PARENTS and not board.done:
        bids, prices, _ = lane.trade(
            lane.everyone, None, SETTLING, board.prices, _PARENT_SWEEPS, 0.08
        )
        parents.append(within_curves(lane.network, bids))
        board.set_prices(prices)
    if board.done:
        return 0.0
    seconds = board.budget.share(0.4, _EVOLVE_SECONDS).seconds_left
    generations = _GENERATIONS if lane.repeatable else None
    child = lane.call("evolve", parents, board.prices, lane.seed(), seconds, generations)
    board.compiled.add("genetic")
    return _offer(lane, child, "genetic")


def branch(lane: Lane, seconds: float, nodes: int | None, one_order: bool) -> bool:
    """The compact MILP of the whole fleet. Says whether it ran to its end."""
    board, network = lane.board, lane.network
    start = board.best.schedule if board.best.score.feasible else None
    few = len(network) <= FEW_VEHICLES
    gap = min(board.budget.gap, 1e-6) if few else board.budget.gap
    unused = network.site.unused()
    solved = lane.call(
        "branch", lane.everyone, None, start, unused, _EXACT_ERROR, gap, seconds, nodes
    )
    if solved.schedule is not None:
        _offer_solved(lane, solved.schedule)
    if one_order:
        board.prove(solved.bound, "exact")
    cost, feasible = board.best.score.cost, board.best.score.feasible
    if solved.finished and not (feasible and cost - solved.bound <= (gap + 1e-5) * abs(cost)):
        # No plan exists, or the proof's looser rules led astray: keep to the plan's own rules.
        gap = gap if solved.bound < math.inf else max(gap, _LEAST_BAD_GAP * (not few))
        _branch_strictly(lane, gap, seconds, nodes)
    return bool(solved.finished)


def _offer_solved(lane: Lane, schedule: Schedule) -> Standing:
    """Offer a MILP's schedule both unpolished and polished. Returns the former."""
    standing = Standing.of(lane.network, settled(lane.network, schedule))
    lane.board.consider(standing, "exact")
    _offer(lane, schedule, "exact")
    return standing


def _branch_strictly(lane: Lane, gap: float, seconds: float, nodes: int | None) -> None:
    """The MILP prices plug time as if at full power, so it runs again at what its plan paid."""
    board, network = lane.board, lane.network
    budget, unused = board.budget.share(1.0, seconds), network.site.unused()
    rate = network.plug_cost_per_kwh
    for _ in range(1 + _REPRICINGS):
        start, feasible = board.best.schedule, board.best.score.feasible
        scope = Scope.whole(network, start if feasible else idle(network))
        scope = scope._replace(plug_cost_per_kwh=rate)
        limits = 10 * _EXACT_ERROR, gap, budget.seconds_left, nodes
        found = lane.call("branch", lane.everyone, scope, start, unused, *limits).schedule
        if found is None:
            return
        standing = _offer_solved(lane, found)
        paid = paid_per_kwh(network, standing.schedule)
        if budget.spent or not (board.best.score.feasible and (paid > 1.01 * rate).any()):
            return
        rate = np.maximum(rate, paid)


def steady(lane: Lane) -> None:
    """Even out the setpoints of the best schedule, at no cost worth a digit."""
    board = lane.board
    for vehicles in lane.groups(GROUP_NODES // 2):
        best = board.best
        if board.done:
            return
        part, others = best.schedule.take(vehicles), best.without(vehicles)
        even = best.replaced(
            vehicles, lane.call("steady", vehicles, part, others, board.budget.seconds_left)
        )
        allowed = 2e-6 * abs(best.score.cost) * len(vehicles) / len(lane.network)
        if even.score[:2] <= best.score[:2] and even.score.cost <= best.score.cost + allowed:
            board.best = even
