"""Why a plan is not feasible: who is short, by how much, when, and what binds."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from jaxsched.exact.compact import Compact
from jaxsched.model.audit import SLACK_KW, SLACK_KWH, Audit, Fault
from jaxsched.model.clock import TIME_TOLERANCE_MIN
from jaxsched.model.itinerary import orders_of
from jaxsched.model.network import Network
from jaxsched.model.parts import Trip
from jaxsched.model.plan import Plan
from jaxsched.model.rows import from_plan
from jaxsched.model.scenario import Scenario
from jaxsched.model.schedule import leaving_kwh, usage
from jaxsched.search.asap import asap

_CHECKED_VEHICLES, _CHECKED_ROWS = 4, 300  # the worst, if this small, are tried alone by the MILP
_CHECK_SECONDS, _CHECKED_ORDERS = 0.3, 6
_CRAWL = 1e-3  # of a curve's highest power


def shortfalls(scenario: Scenario, plan: Plan, found: Audit) -> list[str]:
    """One line per short vehicle, the worst first, after one per other fault."""
    lines = [_explained(scenario, plan, fault) for fault in found.faults if fault.kind != "energy"]
    worst = {
        fault.subject: fault
        for fault in sorted(found.faults, key=lambda fault: round(fault.amount, 3))
        if fault.kind == "energy"
    }
    if worst:
        causes = _Causes(scenario, plan)
        index = {vehicle.name: v for v, vehicle in enumerate(scenario.vehicles)}
        for rank, fault in enumerate(sorted(worst.values(), key=lambda fault: -fault.amount)):
            cause = causes.of(index[fault.subject], fault.minute, rank < _CHECKED_VEHICLES)
            lines.append(f"{fault.message}; {cause}")
    return lines


def _explained(scenario: Scenario, plan: Plan, fault: Fault) -> str:
    trip = scenario.trip_named[fault.subject] if fault.kind == "trip" else None
    if trip is None or trip.vehicle is None or scenario.deadheads:
        return fault.message
    return f"{fault.message}; {_out_of_reach(scenario, plan, trip, trip.vehicle)}"


def _out_of_reach(scenario: Scenario, plan: Plan, trip: Trip, name: str) -> str:
    """Why a vehicle cannot run a trip that is fixed to it."""
    vehicle, clock = scenario.vehicle_named[name], scenario.clock
    (free, until), latest = vehicle.window(clock), trip.departures(clock.step_min)[-1]
    before = [move for move in plan.moves if move.vehicle == name and move.depart <= latest]
    place, free = (
        (before[-1].destination, before[-1].arrive) if before else (vehicle.location, free)
    )
    if free > latest + TIME_TOLERANCE_MIN:
        busy = f"is on trip '{before[-1].trip}'" if before else "is not available"
        return f"time binds: {name} {busy} until {clock.label(free)}"
    if place != trip.origin:
        return f"{name} is at '{place}', and no deadhead leads to '{trip.origin}'"
    if trip.follows and (not before or before[-1].trip != trip.follows):
        return f"{name} cannot run it directly after '{trip.follows}'"
    return f"time binds: {name} must be ready at {clock.label(until)}"


def _manages(alone: Network) -> bool:
    """Charging on arrival may fail where other times or another charger would do."""
    if (alone.charger >= 0).sum() > _CHECKED_ROWS:
        return False
    solved = Compact(alone, alone.site.unused(), proves=False).solve(_CHECK_SECONDS, gap=1e9)
    return solved.finished and solved.bound < np.inf


class _Causes:
    def __init__(self, scenario: Scenario, plan: Plan) -> None:
        self.network = network = Network.of(scenario, plan.moves)
        self.schedule, site = from_plan(network, plan), network.site
        self.used = usage(network, self.schedule)
        endless = replace(site, plugs=site.plugs + np.inf, headroom_kw=site.headroom_kw + np.inf)
        self.alone = replace(network, site=endless)

    @cached_property
    def _alone_kwh(self) -> np.ndarray:
        """[V, J] the levels that each vehicle reaches with the site to itself and no limit."""
        tried = asap(self.alone), self.schedule
        return np.max([leaving_kwh(self.network, own.kwh) for own in tried], axis=0)

    def of(self, v: int, minute: float, check: bool) -> str:
        lacks = self.network.need_kwh[v] - self._alone_kwh[v]
        if lacks.max() <= SLACK_KWH or (check and _manages(self.alone.take(np.array([v])))):
            return self._shared(v, minute)
        if check and any(map(_manages, self._reordered(v))):
            return "the order of its trips binds: alone it could charge enough in another order"
        return self._own(v, lacks)

    def _reordered(self, v: int) -> Iterator[Network]:
        """The vehicle alone, with the trips that it drives in other orders."""
        scenario = self.network.scenario
        driven = [move.trip for move in self.network.moves[v] if move.trip]
        trips = [scenario.trip_named[name] for name in driven]
        for moves in orders_of(scenario, scenario.vehicles[v], trips, _CHECKED_ORDERS).found:
            if [move.trip for move in moves if move.trip] != driven:
                yield replace(Network.of_days(scenario, [(v, moves)]), site=self.alone.site)

    def _own(self, v: int, lacks: np.ndarray) -> str:
        network, stay = self.network, int(np.argmax(lacks > SLACK_KWH))
        offered = (network.charger[v] >= 0) & (network.stay[v] <= stay)[:, None]
        chances = network.stay[v][offered.any(axis=1)]
        last, driven = chances.max(initial=0), network.driven_kwh[v]
        needed = network.need_kwh[v, stay] + driven[stay] - driven[last]
        if needed > network.top_kwh[v, last] + SLACK_KWH:
            return (
                f"the battery binds: it would have to hold {needed:.1f} kWh, "
                f"and holds at most {network.top_kwh[v, last]:.1f}"
            )
        if not len(chances):
            return "time binds: it stands at no open charger that fits it before then"
        level = self._alone_kwh[v, last]
        profiles = np.unique(network.profile[v][offered & (network.stay[v] == last)[:, None]])
        for curves, cause in (
            (network.curves, "the battery binds: its charge curve is at 0 kW"),
            (network.usable, "the battery binds: it takes less than the charger's min_kw"),
        ):
            crawl_kw = _CRAWL * network.top_kw[profiles].max()
            if all(curves[p].power_kw(level + SLACK_KWH) < crawl_kw for p in profiles):
                return f"{cause} at {level:.1f} kWh, and it needs {needed:.1f}"
        order = " with its trips in this order" * bool(network.skippable[v].any() and stay > 1)
        return f"time binds: even alone and at full power it lacks {lacks.max():.1f} kWh{order}"

    def _shared(self, v: int, minute: float) -> str:
        network, site, used = self.network, self.network.site, self.used
        before = network.start[v] <= minute + TIME_TOLERANCE_MIN
        n, option = np.nonzero((network.charger[v] >= 0) & before)
        charger, step = network.charger[v, n, option], network.step[v, n]
        own = usage(network.take(np.array([v])), self.schedule.take(np.array([v])))
        full = (used.plugs - own.plugs)[charger, step] >= site.plugs[charger]
        # The limit holds it back where the others leave less than its charger would draw.
        left_kw = site.headroom_kw - used.limited_kw + own.limited_kw
        drawn_kw = network.top_kw[network.profile[v, n, option]] / site.efficiency[charger]
        # Its own rows in one step can use the limit up between them.
        reached = (used.limited_kw > site.headroom_kw - SLACK_KW)[site.meter[charger], step]
        lost = (1 - left_kw[site.meter[charger], step] / drawn_kw).clip(1e-3 * reached, 1) * ~full
        if lost.sum() > 1e-6 and lost.sum() >= full.sum():
            meter = network.scenario.chargers[np.bincount(charger, lost).argmax()].meter
            return f"the grid limit binds: meter '{meter}' is at its limit while it stands there"
        if full.any():
            name = network.scenario.chargers[np.bincount(charger[full]).argmax()].name
            return f"plugs bind: all of '{name}' are taken while it stands there"
        return "alone it could charge enough: give the search more time"
