"""The rows that every time-indexed model has: battery balance, meters and plugs."""

import numpy as np

from baselines.indexed.gains import Lines
from baselines.indexed.timeline import Schedule, Timeline
from jaxsched.exact.highs import Program
from jaxsched.model.scenario import Scenario


class Ledger:
    """A program with a level per node, a gain per offer and the bill, but no charge curve."""

    def __init__(
        self, timeline: Timeline, low_kwh: np.ndarray, high_kwh: np.ndarray, top_kwh: np.ndarray
    ) -> None:
        self.timeline, self.low_kwh, self.high_kwh = timeline, low_kwh, high_kwh
        self.program = program = Program()
        program.offset = timeline.driving_cost
        self.level = program.variables(len(timeline.nodes), low_kwh, high_kwh)
        self.gain = program.variables(len(timeline), upper=top_kwh)
        self.plug = np.full(len(timeline), -1)  # binaries, where a method has made them

        node, idle = timeline.slots["node"], timeline.nodes["idle_kwh"]
        change = idle[node + 1] - idle[node]
        balance = program.require(
            (self.level[node + 1], 1), (self.level[node], -1), lower=change, upper=change
        )
        program.add(balance[timeline.slot], self.gain, -1)
        add_meters(
            program, timeline.scenario, self.gain, timeline.charger, timeline.step, timeline.hours
        )

    @classmethod
    def of(
        cls,
        timeline: Timeline,
        top_kwh: np.ndarray | None = None,
        most_kwh: np.ndarray | None = None,
    ) -> "Ledger":
        """With levels narrowed to those that gains of at most `top_kwh` can reach and need."""
        top_kwh = timeline.top_kwh if top_kwh is None else top_kwh
        nodes = timeline.nodes
        reach = np.zeros(len(nodes))
        np.maximum.at(reach, timeline.node + 1, top_kwh)
        # The energy charged so far never falls, and rises by at most `reach` from node to node.
        low = (nodes["floor_kwh"] - nodes["idle_kwh"]).clip(0)
        high = nodes["ceiling_kwh"] - nodes["idle_kwh"]
        if most_kwh is not None:
            high = np.minimum(high, most_kwh[nodes["vehicle"]])
        for own in np.split(np.arange(len(nodes)), np.unique(timeline.first_node)[1:]):
            full = reach[own].cumsum()
            needed = full + np.maximum.accumulate((low[own] - full)[::-1])[::-1]
            low[own] = np.maximum.accumulate(needed)
            high[own] = full + np.minimum.accumulate(high[own] - full)
        low = np.where(low - high < 1e-7, np.minimum(low, high), low)
        return cls(timeline, nodes["idle_kwh"] + low, nodes["idle_kwh"] + high, top_kwh)

    def useful(self, offers: np.ndarray, lines: Lines) -> tuple[np.ndarray, np.ndarray]:
        """The (offer, line) pairs in which the line is the lowest at some possible level."""
        node = self.timeline.node[offers]
        first = lines.at(self.low_kwh[node]).argmin(axis=1)
        last = lines.at(self.high_kwh[node]).argmin(axis=1)
        wanted = (lines.slope <= lines.slope[first, None]) & (
            lines.slope >= lines.slope[last, None]
        )
        row, line = np.nonzero(wanted)
        return offers[row], line

    def limit(self, offers: np.ndarray, lines: Lines) -> tuple[np.ndarray, np.ndarray]:
        """Keep the offers' gains under the lines. Returns the new rows, and the line of each."""
        offer, line = self.useful(offers, lines)
        level = self.level[self.timeline.node[offer]]
        rows = self.program.require(
            (self.gain[offer], 1), (level, -lines.slope[line]), upper=lines.intercept[line]
        )
        return rows, line

    def add_binaries(self) -> None:
        """A vehicle gains only where it is plugged in, and is on one charger at a time."""
        line, program = self.timeline, self.program
        rate = np.array([charger.cost_per_hour for charger in line.scenario.chargers])
        cost = rate[line.charger] * line.hours
        self.plug = program.variables(len(line), upper=1, cost=cost, integer=True)
        program.require((self.gain, 1), (self.plug, -line.top_kwh), upper=0)
        program.add(program.constraints(len(line.slots), upper=1)[line.slot], self.plug)

    def schedule(self, values: np.ndarray) -> Schedule:
        plugged = (self.plug < 0) | (values[self.plug] > 0.5)
        return Schedule(self.timeline, plugged, np.where(plugged, values[self.gain].clip(0), 0.0))


def add_plug_counts(
    program: Program, scenario: Scenario, plug: np.ndarray, charger: np.ndarray, step: np.ndarray
) -> None:
    counts = np.array([np.inf if c.count is None else c.count for c in scenario.chargers])
    rows = program.constraints((len(counts), scenario.clock.steps), upper=counts[:, None])
    program.add(rows[charger, step], plug)


def add_meters(
    program: Program,
    scenario: Scenario,
    gain: np.ndarray,
    charger: np.ndarray,
    step: np.ndarray,
    hours: np.ndarray,
    time_of_use: bool = True,
) -> None:
    """Bill gains, given flat with their chargers, steps and hours, and hold the grid limits.

    Without `time_of_use`, energy has its mean price throughout and peaks cost nothing.
    """
    clock = scenario.clock
    loss = 1 / np.array([c.efficiency for c in scenario.chargers])[charger]
    meter = np.array([c.meter for c in scenario.chargers], str)[charger]
    for name, tariff in scenario.tariffs.items():
        own = meter == name
        price = tariff.buy if time_of_use else tariff.buy.mean()
        load_kw = program.variables(clock.steps, 0, tariff.headroom_kw, price * clock.step_hours)
        total = program.require((load_kw, -clock.step_hours), lower=0, upper=0)
        program.add(total[step[own]], gain[own], loss[own])
        brief = hours[own] < clock.step_hours - 1e-9
        if scenario.rules.power == "constant" and brief.any():
            setpoints = program.constraints(clock.steps, upper=tariff.headroom_kw)
            program.add(setpoints[step[own]], gain[own], loss[own] / hours[own])
        if not time_of_use:
            continue
        sunny = np.flatnonzero(tariff.base_kw < 0)
        saving = (tariff.buy - tariff.sell)[sunny] * clock.step_hours
        solar_kw = program.variables(len(sunny), 0, -tariff.base_kw[sunny], -saving)
        program.require((solar_kw, 1), (load_kw[sunny], -1), upper=0)
        for demand in tariff.demands:
            peak_kw = program.variables(1, demand.floor_kw, cost=demand.rate)
            base_kw = demand.averages_kw(tariff.base_kw)
            windows = program.constraints(len(base_kw), lower=base_kw)
            program.add(windows, peak_kw)
            program.add(windows[:, None], load_kw[demand.steps], -demand.weights)
