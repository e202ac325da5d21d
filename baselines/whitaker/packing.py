"""The bin-packing MILP of chapter 5: trips and charging steps are packed into vehicles."""

import math
from typing import Literal

import numpy as np

from baselines.features import refuse, used
from baselines.indexed import gains
from baselines.indexed.ledger import add_meters, add_plug_counts
from baselines.indexed.run import UNMODELLED, Run
from baselines.indexed.starts import threshold_start
from baselines.indexed.timeline import Pairing, Schedule, Timeline
from baselines.outcome import Outcome
from baselines.whitaker.departures import Departures
from jaxsched.exact.highs import Program
from jaxsched.model.clock import TIME_TOLERANCE_MIN as SLACK_MIN
from jaxsched.model.plan import Plan
from jaxsched.model.scenario import Scenario
from jaxsched.search.budget import Budget

Variant = Literal["vr-tou", "variable-rate", "tou-costs", "rinaldi"]
_ROUTING = ("trips between different places", "trips that follow others", "end locations")


def solve(
    scenario: Scenario,
    budget: Budget,
    start_from: Plan | None = None,
    *,
    variant: Variant = "vr-tou",
    warm_start: bool = True,
    repair: bool = True,
) -> Outcome:
    """`rinaldi` fills a battery in one step and ignores time-of-use and demand prices.

    `tou-costs` adds those prices, `variable-rate` the charge curve, and `vr-tou` both. As in the
    paper, a plan for fixed trips starts the search: `start_from`, or one that is found first.
    """
    refuse(scenario, *_ROUTING, "a minimum layover", *UNMODELLED)
    run = Run(scenario, budget, repair)
    partial, time_of_use = variant in ("vr-tou", "variable-rate"), "tou" in variant
    bins = _Bins(scenario, partial, time_of_use)
    departures, program, start = bins.departures, bins.program, None
    chosen = departures.first_fit() if start_from is None else departures.of(start_from.moves)
    timeline = Timeline(scenario, departures.moves(chosen))
    if start_from is not None:
        start = run.complete(program, *bins.encode_plan(start_from)).values
    elif warm_start:
        if partial:
            start = threshold_start(run, timeline, program, bins.encode, bins.schedule)
        if len(departures) > len(scenario.trips):
            fixed = bins.runs, chosen.astype(float)
            start = run.search(program, bins.schedule, start, 0.3, fixed).values
    solution = run.search(program, bins.schedule, start)
    run.prove(solution, variant == "vr-tou" and bins.complete)
    if run.planned:
        rates = (row.battery_kwh / scenario.clock.step_hours for row in run.planned.charges)
        run.figures["top_charging_kw"] = max(rates, default=0.0)
    return run.outcome(timeline, solution.status == "stopped")


class _Bins:
    """`runs` is the paper's y, `plug` its x, `level` its s and `gain` its g."""

    def __init__(self, scenario: Scenario, partial: bool, time_of_use: bool) -> None:
        self.scenario, self.partial, self.program = scenario, partial, Program()
        self.departures = Departures(scenario)
        self.kinds = [scenario.type_named[vehicle.type] for vehicle in scenario.vehicles]
        self.shape = len(scenario.vehicles), scenario.clock.steps
        self.complete = not used(scenario, "trips off the step grid", "deadheads", "plug costs")
        self.complete &= all(trip.minutes > SLACK_MIN for trip in scenario.trips)
        self.vehicle, self.charger, self.step = np.nonzero(self._open())
        self._add_trips()
        self._add_charging(time_of_use)
        if scenario.rules.one_plug_in_per_stay:
            self._add_one_plug_in()

    def _open(self) -> np.ndarray:
        """[vehicles, chargers, steps]: whether the vehicle may be on the charger all that step."""
        scenario, clock = self.scenario, self.scenario.clock
        opens = np.arange(clock.steps) * clock.step_min

        def within(*spans: tuple[float, float]) -> np.ndarray:
            since, until = np.reshape(spans, (-1, 2)).T[:, :, None].clip(0, clock.end_min)
            edges = np.append(since, until) / clock.step_min
            self.complete &= bool(np.allclose(edges, edges.round(), rtol=0, atol=1e-6))
            inside = (since - SLACK_MIN <= opens) & (opens + clock.step_min <= until + SLACK_MIN)
            return inside.any(axis=0)

        allowed = np.zeros((self.shape[0], len(scenario.chargers), clock.steps), bool)
        hours = [
            within(*([(0, math.inf)] if c.open is None else c.open)) for c in scenario.chargers
        ]
        for i, vehicle in enumerate(scenario.vehicles):
            present = within(vehicle.window(clock)) & ~self.departures.taken[i]
            for j, charger in enumerate(scenario.chargers):
                here = charger.location == vehicle.location and charger.fits(vehicle.type)
                allowed[i, j] = present & hours[j] & (here and charger.count != 0)
        return allowed

    def _add_trips(self) -> None:
        """Constraints 1 to 4. `away` counts the trips under way, in place of the big-M rows."""
        program, options = self.program, self.departures
        self.runs = program.variables(len(options), upper=1, cost=options.cost, integer=True)
        covered = program.constraints(len(self.scenario.trips), 1, 1)
        program.add(covered[options.trip], self.runs)
        self.away = program.variables(self.shape, upper=1)
        change = program.require((self.away, 1), lower=0, upper=0)
        program.add(change[:, 1:], self.away[:, :-1], -1)
        program.add(change[options.vehicle, options.first], self.runs, -1)
        back = options.after < self.shape[1]
        program.add(change[options.vehicle[back], options.after[back]], self.runs[back])
        for i, kind in enumerate(self.kinds):
            if kind.fixed_cost:
                moved = program.variables(1, upper=1, cost=kind.fixed_cost)
                program.require((self.away[i], 1), (moved, -1), upper=0)

    def _add_charging(self, time_of_use: bool) -> None:
        """Constraints 6 to 10, the plug counts and the bill."""
        program, scenario, options = self.program, self.scenario, self.departures
        at, hours = (self.vehicle, self.step), scenario.clock.step_hours
        battery, floor, ceiling = np.reshape(
            [(k.battery_kwh, k.soc_min, k.soc_max) for k in self.kinds], (-1, 3)
        ).T
        floor, ceiling = floor * battery, ceiling * battery
        first, last = np.reshape([(v.soc_start, v.soc_end) for v in scenario.vehicles], (-1, 2)).T
        first, last = first * battery, last * battery
        low = np.repeat(np.minimum(floor, first)[:, None], self.shape[1] + 1, axis=1)
        high = np.repeat(np.maximum(ceiling, first)[:, None], self.shape[1] + 1, axis=1)
        low[:, 0], high[:, 0], low[:, -1] = first, first, np.maximum(low[:, -1], last)
        level = program.variables(low.shape, low, high)
        cost = np.array([c.cost_per_hour for c in scenario.chargers])[self.charger] * hours
        self.plug = program.variables(len(self.step), upper=1, cost=cost, integer=True)
        self.gain = program.variables(len(self.step))

        program.add(program.require((self.away, 1), upper=1)[at], self.plug)
        balance = program.require((level[:, 1:], 1), (level[:, :-1], -1), lower=0, upper=0)
        program.add(balance[at], self.gain, -1)
        program.add(balance[options.vehicle, options.first], self.runs, options.kwh)
        # A vehicle that starts outside its SoC range may stay there until it drives or charges.
        under, over = np.flatnonzero(first < floor), (first > ceiling)[self.vehicle]
        lift = (floor - first)[under, None]
        program.require((level[under, 1:], 1), (self.away[under], -lift), lower=first[under, None])
        after = level[self.vehicle, self.step + 1]
        start, surplus = first[self.vehicle[over]], (first - ceiling)[self.vehicle[over]]
        program.require((after[over], 1), (self.plug[over], surplus), upper=start)

        top = (ceiling - low[:, 1])[self.vehicle].clip(0)
        if self.partial:
            top = np.minimum(top, self._add_curves(level[at]))
        else:
            program.require((after, 1), (self.plug, -top), lower=low[self.vehicle, 1])
        program.require((self.gain, 1), (self.plug, -top), upper=0)
        add_plug_counts(program, scenario, self.plug, self.charger, self.step)
        every = np.full(len(self.step), hours)
        add_meters(program, scenario, self.gain, self.charger, self.step, every, time_of_use)

    def _add_curves(self, level: np.ndarray) -> np.ndarray:
        """The lines of constraint 8. Returns each gain's limit at the highest power."""
        scenario, top = self.scenario, np.zeros(len(level))
        types = np.array([kind.name for kind in self.kinds], str)[self.vehicle]
        for name, index in sorted(set(zip(types.tolist(), self.charger.tolist(), strict=True))):
            pairing = Pairing.of(scenario, name, scenario.chargers[index])
            gains.require_concave(pairing)
            lines = gains.piece_lines(pairing, scenario.clock.step_hours, scenario.rules.power)
            own, sloped = (types == name) & (self.charger == index), lines.slope != 0
            top[own] = pairing.curve.top_kw * scenario.clock.step_hours
            self.program.require(
                (self.gain[own, None], 1),
                (level[own, None], -lines.slope[sloped]),
                upper=lines.intercept[sloped],
            )
        return top

    def _add_one_plug_in(self) -> None:
        """A vehicle has one plug-in to spend, and gets it back by leaving on a trip."""
        program, options = self.program, self.departures
        grid = np.full((self.shape[0], len(self.scenario.chargers), self.shape[1] + 1), -1)
        grid[self.vehicle, self.charger, self.step + 1] = self.plug
        plug_in = program.variables(len(self.plug), upper=1)
        before = grid[self.vehicle, self.charger, self.step]
        program.require((plug_in, 1), (self.plug, -1), (before, 1), lower=0)
        spent = program.variables(self.shape, upper=1)
        rows = program.require((spent, 1), lower=0)
        program.add(rows[:, 1:], spent[:, :-1], -1)
        program.add(rows[self.vehicle, self.step], plug_in, -1)
        program.add(rows[options.vehicle, options.first], self.runs)

    def _grid(self, dtype: type) -> np.ndarray:
        return np.zeros((self.shape[0], len(self.scenario.chargers), self.shape[1]), dtype)

    def encode(self, schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
        """The integer variables, and their values in a schedule."""
        line, plugged = schedule.timeline, self._grid(bool)
        on = schedule.plugged & (line.hours > self.scenario.clock.step_hours - SLACK_MIN / 30)
        plugged[line.vehicle[on], line.charger[on], line.step[on]] = True
        values = self.departures.of(line.moves), plugged[self.vehicle, self.charger, self.step]
        return np.append(self.runs, self.plug), np.concatenate(values)

    def encode_plan(self, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        scenario, line = self.scenario, Timeline(self.scenario, plan.moves)
        rows = {(r.vehicle, r.charger, scenario.clock.step_of(r.start)) for r in plan.charges}
        plugged = [
            (scenario.vehicles[i].name, scenario.chargers[j].name, step) in rows
            for i, j, step in zip(line.vehicle, line.charger, line.step, strict=True)
        ]
        return self.encode(Schedule(line, np.array(plugged, bool), np.zeros(len(line))))

    def schedule(self, values: np.ndarray) -> Schedule:
        line = Timeline(self.scenario, self.departures.moves(values[self.runs] > 0.5))
        plugged, gain = self._grid(bool), self._grid(float)
        plugged[self.vehicle, self.charger, self.step] = values[self.plug] > 0.5
        gain[self.vehicle, self.charger, self.step] = values[self.gain].clip(0)
        at = line.vehicle, line.charger, line.step
        return Schedule(line, plugged[at], gain[at] * plugged[at])
