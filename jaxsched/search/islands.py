"""Trip assignment on many workers: each searches from its own seed, and the best plan migrates."""

import time
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from threading import Event, Thread
from typing import NamedTuple

from jaxsched.model.plan import Plan
from jaxsched.model.scenario import Scenario
from jaxsched.search.budget import Budget
from jaxsched.search.incumbent import Incumbent
from jaxsched.search.workers import Workers

_EXCHANGE_S = 1.0
_RETURN_S = 0.5  # for the last plans to travel and be audited
_GRACE_S = 1.5  # after the end, for an island that is slow to stop


class Order(NamedTuple):
    """Enough to start a search, as a worker that was rebuilt has heard no earlier one."""

    seed: int
    seconds: float
    gap: float
    iterations: int | None
    migrant: Plan | None
    lower_bound: float | None


class News(NamedTuple):
    plan: Plan | None  # if it is better than the last one told
    source: str
    lower_bound: float | None
    proved_infeasible: bool
    asap_cost: dict[str, float] | None
    diesel_vehicles: int | None
    notes: list[str]
    began: bool  # this order started the search
    ended: bool


class Island:
    """The search runs on a thread, so that the worker can answer while it goes on."""

    def __init__(self, scenario: Scenario) -> None:
        self._incumbent, self._stop = Incumbent(scenario), Event()
        self._told = self._incumbent.plan
        self._search: Thread | None = None
        self._error: Exception | None = None

    def ready(self) -> None:
        """Import what the search needs, before its seconds are counted."""
        import jaxsched.search.blocks  # noqa: F401

    def exchange(self, order: Order) -> News:
        own, began = self._incumbent, self._search is None
        if order.seconds <= 0:
            self._stop.set()
        if order.lower_bound is not None:
            own.prove(order.lower_bound, "migration")
        if self._search is None:
            self._search = Thread(target=self._run, args=(order,), daemon=True)
            self._search.start()
        elif order.migrant is not None:
            own.offer(order.migrant, "migration")
            self._told = order.migrant if own.plan is order.migrant else self._told
        self._search.join(_EXCHANGE_S)
        ended, plan = not self._search.is_alive(), own.plan
        if self._error:
            raise self._error
        better, self._told = None if plan is self._told else plan, plan
        source = own.history[-1].source if own.history else "blocks"
        facts = own.lower_bound, own.proved_infeasible, own.asap_cost, own.diesel_vehicles
        return News(better, source, *facts, list(own.notes), began, ended)

    def _run(self, order: Order) -> None:
        from jaxsched.search.blocks import plan_blocks

        budget = Budget(time.monotonic() + order.seconds, order.gap, order.iterations, self._stop)
        try:
            plan_blocks(self._incumbent, budget, order.seed, order.migrant)
        except Exception as error:
            self._error = error


def plan_blocks_on(
    workers: Workers, incumbent: Incumbent, budget: Budget, seed: int, start: Plan | None = None
) -> None:
    """`plan_blocks` on every worker. A counted search has no migration, so that it repeats."""
    workers.host(partial(Island, incumbent.scenario))
    if start is not None:
        incumbent.offer(start, "start")
    migrates = budget.iterations is None
    count = workers.count if migrates else 1
    calls: dict[Future, int] = {workers.submit(k, "ready"): k for k in range(count)}
    holds: dict[int, Plan] = {}  # the best plan that each island is known to have
    proved, give_up = False, None

    def order(island: int) -> Order:
        seconds = 0.0 if proved else max(0.0, budget.seconds_left - _RETURN_S)
        if island not in holds:
            migrant = start if not migrates or not incumbent.audit.feasible else incumbent.plan
            # A first plan is worth more than the last half second.
            seconds = seconds or 1e-3
        else:
            news = migrates and incumbent.audit.feasible and holds[island] is not incumbent.plan
            migrant = incumbent.plan if news else None
        holds[island] = incumbent.plan
        bound = incumbent.lower_bound if migrates else None
        return Order(seed + island, seconds, budget.gap, budget.iterations, migrant, bound)

    while calls:
        for call in wait(calls, 0.2, FIRST_COMPLETED).done:
            island, news = calls.pop(call), call.result()
            if news is not None:
                _hear(incumbent, news)
                if news.plan is incumbent.plan:
                    holds[island] = incumbent.plan
                elif news.began and migrates and news.plan is None:
                    holds[island] = Plan()  # it may be a rebuilt one, which has lost everything
                proved |= news.ended and incumbent.within(budget.gap)
            if news is None or not news.ended:
                calls[workers.submit(island, "exchange", order(island))] = island
        if (proved or budget.spent) and incumbent.audit.feasible:
            give_up = give_up or time.monotonic() + _GRACE_S
            if time.monotonic() > give_up:
                return


def _hear(incumbent: Incumbent, news: News) -> None:
    if news.plan is not None:
        incumbent.offer(news.plan, news.source)
    if news.lower_bound is not None:
        incumbent.prove(news.lower_bound, news.source)
    incumbent.proved_infeasible |= news.proved_infeasible
    incumbent.asap_cost = incumbent.asap_cost or news.asap_cost
    incumbent.diesel_vehicles = incumbent.diesel_vehicles or news.diesel_vehicles
    if news.ended and news.notes and (not incumbent.notes or news.plan is incumbent.plan):
        incumbent.notes[:] = news.notes
