"""One scenario through the solvers and their parts, and what they must agree on."""

import math
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from typing import NamedTuple

import numpy as np

import jaxsched
from benchmarks.fuzz.witness import witness
from jaxsched.exact.compact import Compact
from jaxsched.model.audit import SLACK_KWH, audit
from jaxsched.model.itinerary import trip_orders
from jaxsched.model.network import Network
from jaxsched.model.plan import Plan
from jaxsched.model.result import Result
from jaxsched.model.rows import to_plan
from jaxsched.model.scenario import Scenario
from jaxsched.model.schedule import Schedule, Standing, idle
from jaxsched.model.site import Prices, Site
from jaxsched.search.draft import rounded
from jaxsched.search.plugs import settled
from jaxsched.search.station import Station

Judge = Callable[[Result], str | None]  # says where it differs from the audit
_OPTIMUM = 1e-4
_MOST_ORDERS = 64


class Finding(NamedTuple):
    kind: str
    text: str


class Trial:
    """Collects plans and bounds from many sources. `findings` holds them against each other."""

    def __init__(self, scenario: Scenario, judge: Judge | None = None) -> None:
        self.scenario, self.judge = scenario, judge
        self.costs: dict[str, float] = {}  # of feasible plans
        self.bounds: dict[str, float] = {}  # infinite claims that there is no plan
        self.results: dict[str, Result] = {}
        self._found: list[Finding] = []
        site = Site.of(scenario)
        rates = sum(demand.rate for _, demand in site.demands) / site.step_hours
        rates += max(
            (c.cost_per_hour / (c.max_kw * c.efficiency) for c in scenario.chargers), default=0.0
        )
        dearest = np.abs([site.buy, site.sell]).max() + rates + site.price_scale
        # A plan may lack the audit's tolerance of energy, which a bound does not know of.
        self.slack = 1e-6 + float(SLACK_KWH * dearest) * len(scenario.vehicles)

    @contextmanager
    def _guarded(self, source: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            place = f"{frame.filename.rpartition('/')[2]}:{frame.lineno}"
            self._found.append(Finding("crash", f"{source}: {error!r} at {place}"))

    def _plan(self, source: str, plan: Plan) -> None:
        if (found := audit(self.scenario, plan)).feasible:
            self.costs[source] = found.total

    def search(self, tries: int = 6) -> None:
        if (plan := witness(self.scenario, tries)) is not None:
            self._plan("witness", plan)

    def solve(
        self, solver: str, seconds: float, iterations: int | None, twice: bool = False
    ) -> None:
        with self._guarded(solver):
            options = {"solver": solver, "time_limit": seconds, "iterations": iterations}
            result = self.results[solver] = jaxsched.solve(self.scenario, **options)  # type: ignore[arg-type]
            self._plan(solver, result.plan)
            proofs = [step.lower_bound for step in result.history if step.lower_bound is not None]
            self.bounds[solver] = max(proofs, default=-math.inf)
            if result.proved_infeasible:
                self.bounds[solver] = math.inf
            faults = [f for f in result.audit.faults if f.kind not in ("energy", "trip")]
            if faults and not self.scenario.name.startswith("routed"):
                self._found.append(Finding("broken rule", f"{solver}: {faults[0].message}"))
            if not result.feasible and not result.shortfalls:
                self._found.append(Finding("unexplained", solver))
            if result.seconds > 1.1 * seconds + 2:
                self._found.append(Finding("overrun", f"{solver}: {result.seconds:.1f} s"))
            if self.judge and (text := self.judge(result)):
                self._found.append(Finding("disagreement", f"{solver}: {text}"))
            if twice and result.stopped_by != "time_limit":
                again = jaxsched.solve(self.scenario, **options)  # type: ignore[arg-type]
                if again.plan != result.plan:
                    self._found.append(Finding("not repeatable", solver))

    def causes(self, solver: str) -> None:
        """Hold what is said to bind against the same vehicle alone, without counts or limits."""
        result, scenario = self.results.get(solver), self.scenario
        lines = result.shortfalls if result and result.status == "infeasible" else ()
        for vehicle, line in product(scenario.vehicles, lines):
            if line.startswith(f"{vehicle.name} at"):
                alone = scenario.replace(
                    vehicles=[vehicle],
                    trips=[trip for trip in scenario.trips if trip.vehicle == vehicle.name],
                    chargers=[c.replace(count=c.count and None) for c in scenario.chargers],
                    meters=[meter.replace(limit_kw=None) for meter in scenario.meters],
                )
                shared = any(f"{what} bind" in line for what in ("plugs", "limit", "its trips"))
                if jaxsched.solve(alone, iterations=1).feasible != shared or "bind" not in line:
                    self._found.append(Finding("wrong cause", line))

    def parts(self, seed: int = 0) -> None:
        """Every bound and the polish on their own, for a scenario whose trips have vehicles."""
        orders, rng = trip_orders(self.scenario, _MOST_ORDERS), np.random.default_rng(seed)
        if not all(own.found and own.complete for own in orders):
            return
        with self._guarded("parts"):
            days = [(v, moves) for v, own in enumerate(orders) for moves in own.found]
            variants = Network.of_days(self.scenario, days)
            network = variants.take(np.flatnonzero(np.diff(variants.vehicle, prepend=-1)))
            station, everyone = Station(network, variants, "cpu"), np.arange(len(network))
            relaxed, unused = station.relax(everyone, 10.0), network.site.unused()
            solved = Compact(network, unused, error=1e-3).solve(10.0, 1e-3, nodes=20)
            if len(variants) == len(network):
                self.bounds |= {"relaxation": relaxed.bound, "compact": solved.bound}
            duals = relaxed.prices or network.site.opening_prices()
            for cells in (40, 700):
                for name, prices in (("duals", duals), ("noise", _shaken(network, duals, rng))):
                    self.bounds[f"replies to {name}, {cells}"] = station.bound(prices, cells)[0]
            starts = {"compact": solved.schedule, "noise": _noise(network, rng)}
            starts["outline"] = relaxed.outline and rounded(network, relaxed.outline)
            self._schedule("draft", network, station.draft(everyone, seed, 10.0))
            for name, bids in starts.items():
                if bids is not None:
                    start = settled(network, bids)
                    self._schedule(f"settled {name}", network, start)
                    polished = station.polish(everyone, start, unused, seed, 10.0).schedule
                    self._schedule(f"polished {name}", network, polished)

    def _schedule(self, source: str, network: Network, schedule: Schedule) -> None:
        """Searches rank by the quick score, so it must tell what the audit would."""
        score, plan = Standing.of(network, schedule).score, to_plan(network, schedule)
        found = audit(self.scenario, plan)
        self._plan(source, plan)
        faults = [fault for fault in found.faults if fault.kind != "energy" or score.feasible]
        if faults and not score.conflicts:
            self._found.append(Finding("score", f"{source}: misses {faults[0].message}"))
        elif score.feasible and abs(score.cost - found.total) > self._near(found.total):
            text = f"{source}: {score.cost:.6g}, audited at {found.total:.6g}"
            self._found.append(Finding("score", text))

    def _near(self, cost: float) -> float:
        return _OPTIMUM * abs(cost) + self.slack

    def findings(self, optimal: Sequence[str] = ()) -> list[Finding]:
        """`optimal` names the solvers that no other source may beat."""
        found = list(self._found)
        if not self.costs:
            return found
        best = min(self.costs, key=self.costs.__getitem__)
        cost = self.costs[best]
        for source, bound in self.bounds.items():
            if bound > cost + 1e-6 * abs(cost) + self.slack:
                found.append(Finding("false bound", f"{source}: {bound:.7g}, {best}: {cost:.7g}"))
        for solver in self.results.keys() - {"asap"}:
            if solver not in self.costs:
                found.append(Finding("missed plan", f"{solver}, but not {best}"))
            elif solver in optimal and self.costs[solver] > cost + self._near(cost):
                text = f"{solver}: {self.costs[solver]:.7g}, {best}: {cost:.7g}"
                found.append(Finding("not optimal", text))
        return found


def _shaken(network: Network, prices: Prices, rng: np.random.Generator) -> Prices:
    site = network.site
    size = site.price_scale * rng.choice([0.03, 0.3, 3.0])
    units = 1.0, 1.0, site.step_hours, float(network.most_kwh.max())
    return Prices._make(
        own + size * unit * rng.normal(size=own.shape)
        for own, unit in zip(prices, units, strict=True)
    )


def _noise(network: Network, rng: np.random.Generator) -> Schedule:
    """Bids with no regard for anything but the chargers that exist."""
    end = network.scenario.clock.end_min
    times = [np.sort(rng.uniform(0, end, len(moves))).tolist() for moves in network.moves]
    visit = idle(network, times).visit
    plug = rng.integers(network.charger.shape[2], size=visit.shape).astype(np.int32)
    most = np.take_along_axis(network.most_kwh, plug[..., None], axis=2)[..., 0]
    held = visit & (most > 0) & (rng.random(visit.shape) < 0.8)
    return Schedule(visit, np.where(held, plug, -1), held * most * rng.random(visit.shape))
