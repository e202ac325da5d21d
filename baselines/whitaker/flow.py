"""The network-flow MILP of chapters 3 and 4: plugs flow between resting and charging vehicles."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from baselines import qin
from baselines.features import refuse
from baselines.indexed import gains
from baselines.indexed.ledger import Ledger
from baselines.indexed.run import UNMODELLED, Run
from baselines.indexed.starts import lingering, threshold_start
from baselines.indexed.timeline import Schedule, Timeline
from baselines.outcome import Outcome
from jaxsched.model.errors import InputError, did_you_mean
from jaxsched.model.itinerary import given_moves
from jaxsched.model.scenario import Scenario
from jaxsched.search.budget import Budget


def solve(
    scenario: Scenario,
    budget: Budget,
    *,
    rate: Literal["variable", "fixed"] = "variable",
    changeover_steps: Annotated[int, Field(ge=0, le=10_000)] = 0,
    plug_prices: dict[str, Annotated[float, Field(ge=0, allow_inf_nan=False)]] | None = None,
    warm_start: bool = True,
    repair: bool = True,
) -> Outcome:
    """With `plug_prices`, first find the cheapest numbers of those chargers' plugs that suffice.

    `changeover_steps` keeps a plug idle between two vehicles, as the paper's graph does.
    """
    refuse(scenario, "unassigned trips", "movable trips", *UNMODELLED)
    for name in plug_prices or ():
        if name not in scenario.charger_named:
            hint = did_you_mean(name, scenario.charger_named)
            raise InputError(f"plug_prices: the scenario has no charger '{name}'{hint}")
    run = Run(scenario, budget, repair)
    timeline = Timeline(scenario, given_moves(scenario))
    network = _Network(timeline, rate == "fixed", changeover_steps)
    ledger, whole = network.ledger, rate == "variable" and not changeover_steps

    start, fixed = None, None
    if warm_start and whole:
        start = threshold_start(run, timeline, ledger.program, network.encode, ledger.schedule)
    elif warm_start:
        start = network.near_thresholds(run)
    if plug_prices:
        start, fixed = network.fewest_plugs(run, plug_prices, start)
    solution = run.search(ledger.program, ledger.schedule, start, fixed=fixed)
    run.prove(solution, whole and fixed is None and timeline.complete)
    return run.outcome(timeline, solution.status == "stopped")


class _Network:
    def __init__(self, timeline: Timeline, fixed_rate: bool, changeover_steps: int) -> None:
        for pairing, _ in timeline.pairings:
            gains.require_concave(pairing)
        self.timeline, self.ledger = timeline, Ledger.of(timeline)
        self.ledger.add_binaries()
        self._add_flow(changeover_steps)
        for pairing, hours, offers in timeline.alike():
            lines = gains.piece_lines(pairing, hours, timeline.scenario.rules.power)
            self.ledger.limit(offers, lines)
            if fixed_rate:
                self._hold_full_rate(offers, lines)

    def _add_flow(self, changeover_steps: int) -> None:
        """One graph per charger. The charging edges are the ledger's binaries.

        Whole charging edges make the plug counts hold, so the other edges can be continuous.
        """
        line, program, charging = self.timeline, self.ledger.program, self.ledger.plug
        scenario, steps = line.scenario, line.scenario.clock.steps
        most = [len(line.slots) if c.count is None else c.count for c in scenario.chargers]
        self.most_plugs = np.array(most, float)
        self.plugs = program.variables(len(most), upper=self.most_plugs, integer=True)
        enter, leave = program.variables((2, len(line)), upper=1)
        resting = program.variables((len(most), steps))

        rest = program.constraints((len(most), steps + 1), 0, 0)  # inflow − outflow
        program.add(rest[:, 0], self.plugs)
        program.add(rest[:, -1], self.plugs, -1)
        program.add(rest[:, 1:], resting)
        program.add(rest[:, :-1], resting, -1)
        program.add(rest[line.charger, line.step], enter, -1)
        program.add(rest[line.charger, np.minimum(line.step + 1 + changeover_steps, steps)], leave)

        # The vertex before each charging edge, and one more after the last edge of a run.
        goes_on = line.previous >= 0
        vertex = program.require((enter, 1), (charging, -1), lower=0, upper=0)
        program.add(vertex[goes_on], charging[line.previous[goes_on]])
        program.add(vertex[goes_on], leave[line.previous[goes_on]], -1)
        last = np.setdiff1d(np.arange(len(line)), line.previous)
        program.require((charging[last], 1), (leave[last], -1), lower=0, upper=0)
        if scenario.rules.one_plug_in_per_stay:  # the group constraints
            program.add(program.constraints(line.stays, upper=1)[line.stay], enter)

    def _hold_full_rate(self, offers: np.ndarray, lines: gains.Lines) -> None:
        """A vehicle that is plugged in gains as much as one of the lines, so the lowest, gives."""
        ledger, program = self.ledger, self.ledger.program
        offer, line = ledger.useful(offers, lines)
        node, slope, intercept = self.timeline.node[offer], lines.slope[line], lines.intercept[line]
        on_line = program.variables(len(offer), upper=1, integer=True)
        one_line = program.require((ledger.plug[offers], -1), lower=0, upper=0)
        program.add(one_line[np.searchsorted(offers, offer)], on_line)
        big_m = intercept + np.maximum(slope * ledger.low_kwh[node], slope * ledger.high_kwh[node])
        program.require(
            (ledger.gain[offer], 1),
            (ledger.level[node], -slope),
            (on_line, -big_m),
            lower=intercept - big_m,
        )

    def encode(self, schedule: Schedule) -> tuple[np.ndarray, np.ndarray]:
        """The integer variables, and their values in a schedule."""
        return np.append(self.ledger.plug, self.plugs), np.append(schedule.plugged, self.most_plugs)

    def near_thresholds(self, run: Run) -> np.ndarray | None:
        """A start for models in which a rule's plugs are no solution: the best subset of them."""
        ledger = self.ledger
        for schedule in qin.starts(self.timeline, run.budget.share(0.6)):
            unused = ledger.plug[~lingering(schedule).plugged]
            fixed = unused, np.zeros(len(unused))
            found = run.search(ledger.program, ledger.schedule, share=0.3, fixed=fixed)
            if found.status != "infeasible":
                return found.values
        return None

    def fewest_plugs(
        self, run: Run, prices: dict[str, float], start: np.ndarray | None
    ) -> tuple[np.ndarray | None, tuple[np.ndarray, np.ndarray] | None]:
        """Section IV-B of chapter 3, in half of the time. Returns a start and the counts to fix."""
        program, scenario = self.ledger.program, self.timeline.scenario
        price = np.array([prices.get(charger.name, 0.0) for charger in scenario.chargers])
        solver = program.solver(**run.mip_options(program))
        solver.set_costs(np.arange(program.columns), 0.0)
        solver.set_costs(self.plugs, price)
        whole = None if start is None else (np.arange(len(start)), start)
        solution = solver.run(run.seconds(0.5), run.budget.stop, whole)
        if solution.values is None:
            return None, None
        sized = np.array([charger.name in prices for charger in scenario.chargers])
        counts = solution.values[self.plugs].round()
        run.forget_plans()  # they use more plugs
        run.figures |= {f"plugs_{scenario.chargers[i].name}": counts[i] for i in sized.nonzero()[0]}
        run.figures["plugs_proved_fewest"] = float(solution.status == "optimal")
        return solution.values, (self.plugs[sized], counts[sized])
