"""One solve: blocks, their charging and the bounds, each with its share of the time."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxsched.model.audit import Audit, audit
from jaxsched.model.plan import Move, Plan
from jaxsched.model.scenario import Scenario
from jaxsched.search.asap import charge_on_arrival
from jaxsched.search.blocks.detours import rerouted
from jaxsched.search.blocks.dispatch import Dispatch, dispatch
from jaxsched.search.blocks.engine import Engine
from jaxsched.search.blocks.exchange import exchanged
from jaxsched.search.blocks.feedback import charging_costs_money, steered, tolled
from jaxsched.search.blocks.gaps import Gaps
from jaxsched.search.blocks.improve import Search, first_blocks
from jaxsched.search.blocks.itinerary import blocks_of, moves_of
from jaxsched.search.blocks.problem import Blocks, Problem
from jaxsched.search.blocks.proofs import Proofs
from jaxsched.search.blocks.repair import Workshop
from jaxsched.search.blocks.settle import settled
from jaxsched.search.blocks.stopovers import stopovers
from jaxsched.search.budget import Budget
from jaxsched.search.charging import optimise
from jaxsched.search.incumbent import Incumbent

_GRACE_S = 1.5  # past the deadline, for the first blocks and for the last charging
_WORTH_COMPILING = 60  # assignable jobs
_MANY_JOBS = 1500
_MOST_SETBACKS = 12  # times in a row that the chargers may fail a set of blocks
_MOST_TO_EXCHANGE = 100  # vehicles
_EASES = (1.0, 1.5)
_CHARGING_S = 0.2  # per vehicle, to optimise the charging of one set of blocks
_AMPLE_S = 4.0  # per vehicle, to optimise the charging of several sets of blocks


def workshop(problem: Problem, budget: Budget, seed: int) -> Workshop:
    """The operators for the first blocks, compiled only if that is sure to pay."""
    many = (problem.job_owner < 0).sum() > _MANY_JOBS
    engine = Engine(problem, problem.net, 2 if many else 3, bool(many) and _has(budget, 15))
    patient = replace(budget, deadline=budget.deadline + _GRACE_S)
    return Workshop(engine, np.random.default_rng(seed), patient)


class Planner:
    def __init__(self, incumbent: Incumbent, budget: Budget, seed: int) -> None:
        self.incumbent, self.budget, self.seed = incumbent, budget, seed
        self.scenario, self.problem = incumbent.scenario, Problem(incumbent.scenario)
        self.proofs = Proofs(self.problem, incumbent)
        self.shop = workshop(self.problem, budget, seed)
        self.priced = charging_costs_money(self.scenario)
        self.free = int((self.problem.job_owner < 0).sum())
        self.trust = np.ones((len(self.problem.sites.place), self.scenario.clock.steps))
        # The cheapest blocks that the quick dispatch could not serve, for the optimiser to try.
        self.unserved: tuple[float, list[Move]] = math.inf, []
        self.congested = self.cut_short = False
        self.serve_s = 0.0

    def run(self, start: Plan | None) -> None:
        incumbent, budget, shop = self.incumbent, self.budget, self.shop
        blocks, lean = first_blocks(shop, self.proofs.relaxed.chains)
        if start is not None:
            incumbent.offer(start, "start")
            earlier = blocks_of(self.problem, start)
            shop.untangle(earlier)
            shop.harden(earlier)
            blocks = blocks if shop.score(blocks).beats(shop.score(earlier)) else earlier
        setback = self._serve(shop, blocks)
        self.proofs.first(budget.share(0.15))
        cost = incumbent.audit.cost
        # Where blocks cost nothing but their charging, only the tariffs can tell good from bad.
        if cost["vehicles"] + cost["driving"] + cost["shifts"] > 0 or not incumbent.audit.feasible:
            if self.free >= _WORTH_COMPILING and _has(budget, 6):
                self.shop = shop.varied(compiled=True)
            self._search(blocks, lean, setback, budget.share(self._share(bool(setback))))
        self._hope()
        self._charge()
        if self.priced and incumbent.audit.feasible and self.serve_s < 1:
            plain = audit(self.scenario, charge_on_arrival(self.scenario, incumbent.plan.moves))
            incumbent.asap_cost = plain.cost if plain.feasible else None
        self.proofs.conclude(self.congested)

    def _share(self, congested: bool) -> float:
        """Of the time, for the blocks. Short of time, the charging goes first if it hides more."""
        found, bound = self.incumbent.audit, self.incumbent.lower_bound
        if not self.priced or congested or not found.feasible or bound is None:
            return 0.6 if self.priced or congested else 1.0
        fleet = sum(found.cost[part] for part in ("vehicles", "driving", "shifts"))
        in_charging = found.total - fleet - self.proofs.charging
        if in_charging < 0.75 * (found.total - bound):
            return 0.6
        needed = _CHARGING_S * found.vehicles_used / max(self.budget.seconds_left, 1e-3)
        return float(np.clip(1 - needed, 0.25, 0.6))

    def _done(self) -> bool:
        """Within the gap; and since vehicles can dwarf all else, near it without them too."""
        found, gap = self.incumbent, self.budget.gap
        if not found.within(gap) or found.lower_bound is None:
            return False
        running = found.audit.total - found.audit.cost["vehicles"]
        return found.audit.total - found.lower_bound <= 10 * gap * abs(running) + 1e-6

    def _search(
        self, blocks: Blocks, lean: Blocks | None, setback: Dispatch | None, budget: Budget
    ) -> None:
        """Improve the blocks. Where the chargers fail them, trust those chargers less and mend."""
        budget = replace(budget, deadline=budget.deadline - 2 * self.serve_s)
        self.shop.budget, fewest = budget, self.proofs.relaxed.fewest
        search = Search(self.shop, blocks, lean, fewest)
        setbacks = steps = eased = 0
        fresh, due = False, 0.0
        while not budget.spent and not self._done() and steps != budget.iterations:
            steps += 1
            if setback:
                setbacks += 1
                if setbacks > (_MOST_SETBACKS if self.free else 3):
                    break
                self.trust *= (1 + 2 * setback.served) / 3
                search, fresh, due = self._mended(search, lean), True, 0.0
            elif not search.exhausted and (self.free or (self.problem.movable and steps < 8)):
                fresh |= search.step()
            elif not fresh and eased < 3 and self.free and self.trust.min() < 1:
                self.trust, eased = (1 + self.trust) / 2, eased + 1
                search = self._mended(search, lean)
            elif not fresh:
                break
            setback = None
            waits = budget.iterations is None and time.monotonic() < due and not search.exhausted
            if fresh and not waits:
                setback, fresh = self._serve(search.shop, search.best), False
                setbacks, due = setbacks * bool(setback), time.monotonic() + 8 * self.serve_s
            self.proofs.from_prices(search, budget.share(0.25))
        if fresh:
            self._serve(search.shop, search.best)

    def _mended(self, old: Search, lean: Blocks | None) -> Search:
        shop = self.shop.varied(net=self.problem.network(self.trust))
        blocks = list(old.best)
        short = np.flatnonzero(shop.measure(blocks)[1])
        penalty = 60 * shop.money / shop.kwh
        shop.sweep(blocks, shop.around(short, shop.crew(blocks, 0)), penalty, shop.money / 10)
        shop.retime(blocks, short, shop.engine.hard)
        search = Search(shop, blocks, lean, old.fewest)
        shop.harden(blocks)
        search.consider(blocks)
        return search

    def _serve(self, shop: Workshop, blocks: Blocks) -> Dispatch | None:
        """Charge the blocks and offer the plan, or return how the chargers failed them."""
        started = time.monotonic()
        moves = moves_of(shop.engine, blocks)
        found = dispatch(self.problem, moves, self.budget)
        failed = not self._offer(found.plan, "blocks")
        cost, hopeless = self.shop.measure(blocks)
        if not (failed or found.short_kwh[hopeless == 0].any()):
            self.serve_s = time.monotonic() - started
            return None
        if self.free:
            patient = shop.varied(net=self.problem.net, compiled=False)
            patient.budget = replace(self.budget, deadline=self.budget.deadline + _GRACE_S)
            self._offer(settled(patient, blocks, found), "blocks")
        self.serve_s = time.monotonic() - started
        if not self.problem.missing(blocks) and cost.sum() < self.unserved[0]:
            self.unserved = float(cost.sum()), moves
        self.congested = True
        return found

    def _offer(self, plan: Plan, source: str) -> bool:
        """Offer a plan unless it gives a trip to a vehicle that can't finish its day."""
        if not self.free:
            self.incumbent.offer(plan, source)
            return True
        if self.incumbent.audit.feasible:  # which no faulty plan can displace
            return self.incumbent.offer(plan, source).feasible
        if drivable := self._drivable(audit(self.scenario, plan), plan):
            self.incumbent.offer(plan, source)
        return drivable

    def _drivable(self, found: Audit, plan: Plan) -> bool:
        stranded = {fault.subject for fault in found.faults if fault.kind == "energy"}
        trips = self.scenario.trip_named
        runs = (trips[move.trip] for move in plan.moves if move.trip and move.vehicle in stranded)
        return all(trip.name in self.problem.tied for trip in runs)

    def _hope(self) -> None:
        """Try trips that are left out with every station at its best, since shares are cautious."""
        incumbent, problem = self.incumbent, self.problem
        if incumbent.audit.feasible or incumbent.proved_infeasible or not problem.sites.scarce:
            return
        shop = self.shop.varied(net=problem.network(np.full_like(self.trust, 1e6)), compiled=False)
        shop.budget, blocks = self.budget.share(0.3), blocks_of(problem, incumbent.plan)
        if not shop.budget.spent:
            shop.harden(blocks)
            self._serve(shop, blocks)

    def _charge(self) -> None:
        """Hand the moves to the charging optimiser, and let its answer steer the assignment."""
        self.budget = replace(self.budget, deadline=self.budget.deadline - min(self.serve_s, 3.0))
        incumbent, budget = self.incumbent, self.budget
        cost = incumbent.audit.cost
        fleet = cost["vehicles"] + cost["driving"] if incumbent.audit.feasible else math.inf
        hopeful = self.unserved[1] and not incumbent.proved_infeasible
        if hopeful and self.unserved[0] < fleet - self.shop.money and not self._done():
            self._optimise(self.unserved[1], None, budget.share(0.5 if self.priced else 1.0))
        if not self.priced:
            return
        if incumbent.audit.feasible and not self._done():
            self.shop.budget = budget.share(0.1)
            for moves in tolled(self.shop, blocks_of(self.problem, incumbent.plan)):
                self._offer(dispatch(self.problem, moves, budget).plan, "blocks")
        # The optimiser is slow on a large fleet, which then gets one run on the likeliest moves.
        ample = _has(budget, _AMPLE_S * incumbent.audit.vehicles_used)
        for plan in self._candidates():
            if self.free and self.problem.movable and not ample:
                plan = self._on_time(plan, budget.share(0.5))
            self._optimise(list(plan.moves), plan, budget.share(0.35 if ample and self.free else 1))
        for ease in _EASES if ample else ():
            if other := self._steered(incumbent.audit.fleet_kw, ease):
                self._optimise(list(other.moves), other, budget.share(0.4))
        if ample and self.free and budget.iterations is None and self.cut_short:
            self._optimise(list(incumbent.plan.moves), incumbent.plan, budget)

    def _candidates(self) -> Iterator[Plan]:
        """Quick plans for the optimiser, the likeliest first."""
        plain, ideal_kw = self.incumbent.plan, self.proofs.ideal_kw
        # Detours gain more than steering does, so short of time steering gets what is left.
        needed = _CHARGING_S * self.incumbent.audit.vehicles_used
        pressed = bool(self.scenario.deadheads) and not _has(self.budget, needed)
        other = None if pressed else self._steered(ideal_kw, 1.0)
        other = self._exchanged(other or plain) or other
        plans = [other, plain] if other else [plain]
        if detoured := self._detoured(plans[0]):
            plans.insert(0 if audit(self.scenario, detoured).feasible else len(plans), detoured)
        yield plans[0]
        if pressed and (other := self._steered(ideal_kw, 1.0, share=0.5)):
            yield self._detoured(other) or other
        yield from plans[1:]

    def _on_time(self, plan: Plan, budget: Budget) -> Plan:
        """Optimise without moving any trip, which converges sooner and makes a good start."""
        if budget.spent or self._done():
            return plan
        plan = optimise(self._still(plan), plan.moves, budget, self.seed, plan)
        self._offer(plan, "charging")
        return plan

    def _exchanged(self, plan: Plan) -> Plan | None:
        """A quick plan with tails swapped at market prices, where charging is most of the cost."""
        found, budget = self.incumbent.audit, self.budget
        fleet = found.cost["vehicles"] + found.cost["driving"]
        worthwhile = self.free and found.feasible and fleet < found.total / 2 and not self._done()
        small = len(self.scenario.vehicles) <= _MOST_TO_EXCHANGE
        if not (worthwhile and small and _has(budget, 15)):
            return None
        moves = exchanged(self._still(plan), plan.moves, budget.share(0.45), self.seed)
        return dispatch(self.problem, moves, budget).plan

    def _detoured(self, plan: Plan) -> Plan | None:
        """A quick plan for the same blocks, with the detours that pay under the tariffs."""
        problem, budget, stops = self.problem, self.budget, self.proofs.stops
        if not self.scenario.deadheads or budget.spent or self._done():
            return None
        if stops is None:
            stops = stopovers(problem, Gaps.planned(problem, plan.moves), budget.share(0.2)).places
        moves = None if stops is None else rerouted(problem, plan.moves, stops)
        return None if moves is None else dispatch(problem, moves, budget).plan

    def _still(self, plan: Plan) -> Scenario:
        """The scenario with every trip held to its time in a plan."""
        times = {move.trip: move.depart for move in plan.moves}
        trips = [
            trip.replace(depart=times[trip.name], earliest=None, latest=None)
            if trip.name in times
            else trip
            for trip in self.scenario.trips
        ]
        return self.scenario.replace(trips=trips)

    def _steered(
        self, fleet_kw: dict[str, np.ndarray], ease: float, share: float = 0.25
    ) -> Plan | None:
        """A quick plan with other blocks, which should suit a load like `fleet_kw`."""
        plan, budget = self.incumbent.plan, self.budget
        if (
            not self.free
            or not self.incumbent.audit.feasible
            or self._done()
            or not _has(budget, 2 + 10 * self.serve_s)
        ):
            return None
        self.shop.budget = budget.share(share)
        moves = steered(self.shop, blocks_of(self.problem, plan), plan.moves, fleet_kw, ease)
        if moves is None:
            return None
        return dispatch(self.problem, moves, budget).plan

    def _optimise(self, moves: list[Move], start: Plan | None, budget: Budget) -> None:
        if not budget.spent and not self._done():
            self._offer(optimise(self.scenario, moves, budget, self.seed, start), "charging")
            self.cut_short |= budget.spent


def _has(budget: Budget, seconds: float) -> bool:
    """Whether there is time for something. A counted search does not look at the clock."""
    return not budget.spent and (budget.iterations is not None or budget.seconds_left > seconds)
