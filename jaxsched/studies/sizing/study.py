"""Sizing: find the smallest size that runs, then price the day there and at larger sizes."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from threading import Event, Thread

from jaxsched.api import solving
from jaxsched.model.errors import InputError
from jaxsched.model.result import Progress, Result
from jaxsched.model.scenario import Scenario
from jaxsched.search.budget import Budget
from jaxsched.studies.sizing.axes import Axes, Chargers, Connection, Point
from jaxsched.studies.sizing.balance import Balance
from jaxsched.studies.sizing.descent import Attempt, Descent, within
from jaxsched.studies.sizing.outcome import Option, Sizing, Verdict

_SEARCH_SHARE = 0.65  # of the time; the rest prices the sizes that run
_ATTEMPT_SHARE = 0.1
_FIRST_PLAN_SHARE = 0.4
_PATIENCE = 2.0  # an attempt gets this many times as long as the slowest that found a plan
_PRICED_SIZES = 6
_SHOWN_PROOFS = 8
_LEAST_SOLVE_S = 0.5
_POLL_S = 0.05
_YEAR_HOURS = 8760


def size(
    scenario: Scenario,
    *,
    costs: Mapping[str, float] | None = None,
    grid: bool = False,
    meter: str | None = None,
    step_kw: float | None = None,
    years: float | None = None,
    time_limit: float = 150.0,
    seed: int = 0,
    iterations: int | None = None,
    on_attempt: Callable[[Option], None] | None = None,
    stop: Event | None = None,
) -> Sizing:
    """The cheapest counts of chargers that run the day or, with `grid`, the smallest connection.

    `costs` holds the price of one plug of each charger to size; the others keep their counts.
    Without it all chargers are sized, for the least installed kW. With `years`, the choice among
    the sizes priced is by investment plus operating cost over that time.
    """
    rules = {
        "--cost sizes chargers and --grid the connection: give one of them": not (grid and costs),
        "--meter and --step-kw need --grid": grid or (meter is None and step_kw is None),
        "--years needs the chargers' prices: give --cost NAME=PRICE": years is None or costs,
        f"--years must be from 0.01 to 100, not {years}": years is None or 0.01 <= years <= 100,
        f"--time-limit must be more than 0 seconds, not {time_limit:g}": time_limit > 0,
        f"--seed must be from 0 to {2**32 - 1}, not {seed}": 0 <= seed < 2**32,
        f"--iterations must be at least 1, not {iterations}": iterations is None or iterations >= 1,
    }
    if problems := [rule for rule, holds in rules.items() if not holds]:
        raise InputError(*problems)
    axes = Connection.of(scenario, meter, step_kw) if grid else Chargers.of(scenario, costs)
    budget = Budget(time.monotonic() + time_limit, iterations=iterations, stop=stop or Event())
    return _Study(axes, budget, seed, years, on_attempt).run()


@dataclass(eq=False)
class _Study:
    axes: Axes
    budget: Budget
    seed: int
    years: float | None
    on_attempt: Callable[[Option], None] | None
    plans: list[tuple[Point, Result]] = field(default_factory=list)  # with what each needs
    timed_out: dict[Point, float] = field(default_factory=dict)  # with the seconds that each had
    last: Result | None = None
    solves: int = 0

    def __post_init__(self) -> None:
        self.started = time.monotonic()
        self.search = self.budget.share(_SEARCH_SHARE)
        self.attempt_s = self.budget.seconds_left * _ATTEMPT_SHARE
        axes, balance = self.axes, Balance(self.axes)
        self.descent = Descent(
            axes.prices,
            axes.floor,
            axes.ceiling,
            self._attempt,
            lambda point, axis: balance.least(point, axis, self.attempt_s, self.budget.stop),
            lambda: self.search.seconds_left < _LEAST_SOLVE_S,
        )

    def run(self) -> Sizing:
        axes, descent = self.axes, self.descent
        given = axes.given
        if not ((given and descent.works(given)) or descent.works(axes.ceiling)):
            return self._outcome({})
        descent.descend()
        while descent.finished and not descent.spent() and self._forget_hasty_failures():
            descent.descend()
        sizes = [descent.best, *filter(None, [given]), *axes.roomier(descent.best)]
        sizes = [p for p in dict.fromkeys(sizes) if any(within(w, p) for w in descent.working)]
        useful = [p for p in sizes if p == given or within(p, axes.ceiling)]
        return self._outcome(self._priced(useful[:_PRICED_SIZES]))

    def _forget_hasty_failures(self) -> bool:
        """Reopen sizes that got less time than later plans turned out to need."""
        hasty = [p for p, seconds in self.timed_out.items() if seconds * 1.5 < self.attempt_s]
        for point in hasty:
            del self.timed_out[point], self.descent.failed[point]
        return bool(hasty)

    def _solve(self, point: Point, seconds: float, first_plan: bool) -> Result:
        """Start from the cheapest plan that fits the size, else from the one that nearly does."""
        done = Event()

        def hear(progress: Progress) -> None:
            if first_plan and progress.cost is not None:
                done.set()

        def relay() -> None:
            while not done.wait(_POLL_S):
                if self.budget.stop.is_set():
                    done.set()

        def distance(known: tuple[Point, Result]) -> tuple[float, float]:
            excess = tuple(max(0, a - b) for a, b in zip(known[0], point, strict=True))
            return self.descent.price(excess), known[1].cost

        Thread(target=relay, daemon=True).start()
        try:
            self.last = result = solving.solve(
                self.axes.scenario_at(point),
                time_limit=max(seconds, _LEAST_SOLVE_S),
                seed=self.seed,
                start_from=min(self.plans, key=distance)[1].plan if self.plans else None,
                iterations=self.budget.iterations,
                on_progress=hear,
                stop=done,
            )
        finally:
            done.set()
        self.solves += 1
        if result.feasible:
            # The audit accepted the plan at `point`, so rounding must not ask for more.
            self.plans.append((tuple(map(min, self.axes.needed_by(result.plan), point)), result))
        return result

    def _attempt(self, point: Point) -> Attempt:
        seconds = min(self.attempt_s, self.search.seconds_left)
        if not self.plans:  # compilation is still to pay, and without a plan there is no answer
            share = 1.0 if point == self.axes.ceiling else _FIRST_PLAN_SHARE
            seconds = self.search.seconds_left * share
        result = self._solve(point, seconds, first_plan=True)
        if result.feasible and len(self.plans) > 1:
            self.attempt_s = max(self.attempt_s, _PATIENCE * result.seconds)
        elif result.status == "no_plan" and result.stopped_by == "time_limit":
            self.timed_out[point] = seconds
        failure: Verdict = "infeasible" if result.proved_infeasible else "no_plan"
        if self.on_attempt:
            self.on_attempt(self._option(point, "runs" if result.feasible else failure))
        return Attempt(self.plans[-1][0] if result.feasible else None, result.proved_infeasible)

    def _priced(self, sizes: list[Point]) -> dict[Point, Result]:
        """Each size takes the best plan of any smaller size, and the best bound of any larger."""
        solved: dict[Point, Result] = {}
        for index, point in enumerate(sizes):
            if self.budget.seconds_left < _LEAST_SOLVE_S:
                break
            share = (1 if index else 2) / (len(sizes) - index + (not index))
            solved[point] = self._solve(point, self.budget.seconds_left * share, first_plan=False)
        priced = {}
        for point in solved or sizes[:1]:
            best = min((r for need, r in self.plans if within(need, point)), key=lambda r: r.cost)
            own = solved.get(point) or Result(self.axes.scenario_at(point), best.plan)
            bounds = [r.lower_bound for larger, r in solved.items() if within(point, larger)]
            bound = max((min(b, best.cost) for b in bounds if b is not None), default=None)
            priced[point] = replace(own, plan=best.plan, lower_bound=bound)
        return priced

    def _least_bad(self) -> Result:
        largest = self.axes.scenario_at(self.axes.ceiling)
        if self.last and self.last.scenario == largest:
            return self.last
        seconds = min(self.attempt_s, self.budget.seconds_left)
        return self._solve(self.axes.ceiling, seconds, first_plan=True)

    def _option(self, point: Point, verdict: Verdict, result: Result | None = None) -> Option:
        amounts = dict(zip(self.axes.names, self.axes.amounts(point), strict=True))
        investment, total = self.descent.price(point), None
        if result and self.years:
            horizons = self.years * _YEAR_HOURS / self.axes.scenario.horizon.hours
            total = investment + result.cost * horizons
        return Option(amounts, investment, verdict, result, total)

    def _outcome(self, priced: dict[Point, Result]) -> Sizing:
        descent = self.descent
        running = [self._option(point, "runs", result) for point, result in priced.items()]
        failed = {
            point: proved
            for point, proved in descent.failed.items()
            if not any(within(need, point) for need, _ in self.plans)
        }
        if priced:
            ruled_out = sorted(descent.ruled_out(), key=descent.price)
            failed |= dict.fromkeys(ruled_out[-_SHOWN_PROOFS:], True)
            least, given = descent.price(next(iter(priced))), self.axes.given
            failed = {p: v for p, v in failed.items() if descent.price(p) < least or p == given}
        options = running + [
            self._option(point, "infeasible" if proved else "no_plan")
            for point, proved in failed.items()
        ]
        chosen = min(running, key=lambda o: o.total or o.investment, default=None)
        return Sizing(
            kind="chargers" if isinstance(self.axes, Chargers) else "grid",
            priced=isinstance(self.axes, Chargers) and self.axes.priced,
            options=tuple(sorted(options, key=lambda option: option.investment)),
            smallest=running[0] if running else None,
            chosen=chosen,
            lower_bound=descent.lower_bound() if running else None,
            finished=descent.finished,
            result=(chosen and chosen.result) or self._least_bad(),
            solves=self.solves,
            seconds=time.monotonic() - self.started,
        )
