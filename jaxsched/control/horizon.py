"""The linear program of one replanning step: energies on booked plugs over a stretch of steps."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from jaxsched.control.day import NEVER, Day
from jaxsched.control.tables import charger_of, gain_kwh, span_on
from jaxsched.exact.highs import Program, Solver

Gain = Callable[[Day, np.ndarray, np.ndarray, np.ndarray, np.ndarray], np.ndarray]
_EAGER_CELLS = 1500  # up to here, every bent curve gets a row before it is overshot


class Floor(NamedTuple):
    """Stocks [H + 1, V] to stay above, and what each kWh below them costs."""

    stock_kwh: np.ndarray
    price: np.ndarray | float  # one, or [V]


class Stretch(NamedTuple):
    """What is wanted of the H steps from `first` on."""

    first: int
    rate: np.ndarray  # [D] per kW of a higher peak
    later_kw: np.ndarray  # [T, M] the fleet's load, of which the steps after the stretch count
    floors: Sequence[Floor]
    reference_kwh: np.ndarray  # [H, V]
    change_price: float  # per kWh away from the reference
    delay_price: float = 0.0  # per kWh and step, which breaks ties toward charging early


class Situation(NamedTuple):
    """Where one run stands when the stretch begins."""

    plug: np.ndarray  # [H, V] booked
    present_h: np.ndarray  # [V] by a charger in the first step
    stock_kwh: np.ndarray  # [V]
    recent_kw: np.ndarray  # [M, W] each meter's load before the first step
    peak_kw: np.ndarray  # [D] that is paid for anyway


class Cells(NamedTuple):
    """The booked steps by run, vehicle and time. A session is the cells of one stay."""

    run: np.ndarray
    vehicle: np.ndarray
    offset: np.ndarray  # steps since the stretch began
    charger: np.ndarray
    hours: np.ndarray
    session: np.ndarray
    opening: np.ndarray  # [sessions] the first cell of each

    @classmethod
    def of(cls, day: Day, first: int, runs: Situation) -> "Cells":
        run, vehicle, offset = np.nonzero(runs.plug.transpose(0, 2, 1) >= 0)
        charger = charger_of(day, first + offset, vehicle, runs.plug[run, offset, vehicle])
        hours = span_on(day, first + offset, vehicle, charger)[1]
        hours = np.where(offset == 0, np.minimum(hours, runs.present_h[run, vehicle]), hours)
        run, vehicle, offset, charger, hours = (
            x[hours > 0] for x in (run, vehicle, offset, charger, hours)
        )
        fresh = _changes(day.timetable.stay[first + offset, vehicle]) | _changes(run)
        return cls(run, vehicle, offset, charger, hours, fresh.cumsum() - 1, np.flatnonzero(fresh))


class Horizon:
    """One stretch as a program in HiGHS. Curves enter as tangents where they are overshot.

    The R runs share nothing but the program, because building one costs more than solving it.
    """

    def __init__(
        self, day: Day, stretch: Stretch, situations: Sequence[Situation], gain: Gain = gain_kwh
    ) -> None:
        self.day, self.stretch, self.gain = day, stretch, gain
        self.runs = Situation(*(np.array(field) for field in zip(*situations, strict=True)))
        self.cells = cells = Cells.of(day, stretch.first, self.runs)
        self.stock_kwh = self.runs.stock_kwh[cells.run, cells.vehicle].astype(float)
        # The level at each cell if nothing were charged.
        driven_kwh = day.timetable.stay_kwh[stretch.first + cells.offset, cells.vehicle]
        self.bare_kwh = self.stock_kwh - driven_kwh
        curve = day.chargers.curve[day.fleet.kind[cells.vehicle], cells.charger]
        self.most_kwh = day.chargers.top_kw[curve] * cells.hours
        self.least_kwh = (day.chargers.min_kw * day.chargers.efficiency)[cells.charger]
        self.least_kwh *= cells.hours
        self.kept_kwh = np.minimum(
            stretch.reference_kwh[cells.offset, cells.vehicle], self.most_kwh
        )

    def solve(self, rounds: int, slack_kwh: float, whole_rows: bool = False) -> np.ndarray:
        """[R, H, V] energies within `slack_kwh` of the curves, from at most `rounds` solves.

        With `whole_rows`, all but the last energy of a session are nothing or at least what
        `min_kw` gives.
        """
        if not len(self.cells.run):
            return np.zeros(self.runs.plug.shape)
        solver, kwh = self._build(), self.kept_kwh
        if len(kwh) <= _EAGER_CELLS * len(self.runs.plug) or not kwh.any():
            level = self._levels(kwh)
            self._cut(solver, self._gain(level) < self.most_kwh - slack_kwh, level)
        for left in reversed(range(rounds)):
            values = solver.run().values
            if values is None:
                break
            kwh = values[self.more] + np.where(self.keep >= 0, values[self.keep], 0.0)
            level = self._levels(kwh)
            over = kwh > self._gain(level) + slack_kwh
            small = self._too_small(kwh) if whole_rows else np.zeros(len(kwh), bool)
            if not left or not (over.any() or small.any()):
                break
            self._cut(solver, over, level)
            self._round(solver, small, kwh)
        for _ in range(2):  # a lower level can lower the next gain, where a curve rises
            kwh = np.minimum(kwh, self._gain(self._levels(kwh)) + slack_kwh)
        return self._table(kwh.clip(0))

    def _build(self) -> Solver:
        day, stretch, cells, program = self.day, self.stretch, self.cells, Program()
        count = len(cells.run)
        delay, change = stretch.delay_price * cells.offset, stretch.change_price
        # An energy is the part of the reference that is kept, plus more.
        planned = self.kept_kwh > 0
        self.keep = np.full(count, -1)
        self.keep[planned] = program.variables(
            int(planned.sum()), upper=self.kept_kwh[planned], cost=delay[planned] - change
        )
        self.more = program.variables(
            count, upper=self.most_kwh - self.kept_kwh, cost=delay + change
        )
        self.energy = np.stack([self.keep, self.more])

        owner = cells.vehicle[cells.opening]
        top = day.fleet.top_kwh[owner] - self.bare_kwh[cells.opening]
        gained = program.variables(len(owner), upper=top.clip(0))  # up to each session's end
        self.before = np.where(_changes(owner) | _changes(cells.run[cells.opening]), -1, gained - 1)
        balance = program.require((gained, 1.0), (self.before, -1.0), lower=0, upper=0)
        program.add(balance[cells.session], self.energy, -1.0)
        self._add_floors(program, gained)
        load = self._add_meters(program)
        if len(day.meters.rate):
            self._add_peaks(program, load)
        self.columns = program.columns
        return program.solver(presolve="off")

    def _add_floors(self, program: Program, gained: np.ndarray) -> None:
        cells, floors, (runs, steps, vehicles) = (
            self.cells,
            self.stretch.floors,
            self.runs.plug.shape,
        )
        latest = np.full((runs, steps + 1, vehicles), -1)
        latest[cells.run, cells.offset + 1, cells.vehicle] = cells.session
        latest = np.maximum.accumulate(latest, axis=1)
        reached = np.nonzero(latest >= 0)
        session, owner = latest[reached], cells.vehicle[cells.opening]
        wanted = np.full((len(floors), len(owner)), -NEVER)
        price = np.zeros_like(wanted)
        for at, floor in enumerate(floors):
            np.maximum.at(wanted[at], session, floor.stock_kwh[reached[1:]])
            price[at] = floor.price[owner] if isinstance(floor.price, np.ndarray) else floor.price
        wanted -= self.stock_kwh[cells.opening]
        binds = (wanted > 0) & (price > 0)
        short = program.variables(int(binds.sum()), cost=price[binds])
        program.require((gained[np.nonzero(binds)[1]], 1.0), (short, 1.0), lower=wanted[binds])

    def _add_meters(self, program: Program) -> np.ndarray:
        """Returns the fleet's load [R, H, M]."""
        day, cells, meters = self.day, self.cells, self.day.meters
        (runs, steps, _), step_h = self.runs.plug.shape, day.step_min / 60
        span = slice(self.stretch.first, self.stretch.first + steps)
        at = cells.run, cells.offset, day.chargers.meter[cells.charger]
        to_grid = 1 / day.chargers.efficiency[cells.charger]
        buy, sell, base = meters.buy[span], meters.sell[span], meters.base_kw[span]
        headroom = np.where(meters.headroom_kw[span] < NEVER, meters.headroom_kw[span], np.inf)
        load = program.variables((runs, *buy.shape), upper=headroom, cost=buy * step_h)
        program.add(program.require((load, -step_h), lower=0, upper=0)[at], self.energy, to_grid)
        if (sunny := (base < 0) & (sell < buy)).any():
            saving = (buy - sell)[sunny] * step_h
            solar = program.variables((runs, len(saving)), upper=-base[sunny], cost=-saving)
            program.require((solar, 1.0), (load[:, sunny], -1.0), upper=0)
        if day.constant_power and np.isfinite(headroom).any():
            limit = program.constraints(load.shape, upper=headroom)
            program.add(limit[at], self.energy, to_grid / cells.hours)
        return load

    def _add_peaks(self, program: Program, load: np.ndarray) -> None:
        """Every billed window that holds a step of the stretch, with what lies before and after."""
        stretch, meters, (runs, steps, _) = self.stretch, self.day.meters, load.shape
        width = meters.weights.shape[-1]
        span = slice(stretch.first, stretch.first + steps + width - 1)
        ahead = meters.base_kw[span].copy()
        ahead[steps:] += stretch.later_kw[span][steps:]
        past = self.runs.recent_kw.transpose(0, 2, 1)[:, 1:]
        known = np.concatenate([past, np.tile(ahead, (runs, 1, 1))], axis=1)
        column = np.full(known.shape, -1)
        column[:, width - 1 : width - 1 + steps] = load
        end, demand, which = np.nonzero(meters.weights[span].any(axis=-1))
        held = slice(None), end[:, None] + np.arange(width), meters.demand_meter[demand, None]
        weights = meters.weights[span][end, demand, which]
        peak = program.variables(self.runs.peak_kw.shape, self.runs.peak_kw, cost=stretch.rate)
        rows = program.require((peak[:, demand], -1.0), upper=-(known[held] * weights).sum(axis=-1))
        program.add(rows[..., None], column[held], weights)

    def _cut(self, solver: Solver, where: np.ndarray, level_kwh: np.ndarray) -> None:
        """Bound some cells by a line that touches the curve at `level_kwh`."""
        cell = np.flatnonzero(where)
        if not len(cell):
            return
        cells, fleet = self.cells, self.day.fleet
        vehicle, level = cells.vehicle[cell], level_kwh[cell]
        reach = fleet.battery_kwh[vehicle] / 200
        gain, low, high = (self._gain(level + side * reach, cell) for side in (0, -1, 1))
        # On a cliff of the curve, the tangent would forbid the levels beyond it.
        steepest = -gain / (fleet.top_kwh[vehicle] - level).clip(1e-3)
        slope = np.maximum((high - low) / (2 * reach), np.maximum(steepest, -1.0))
        slope = np.minimum(slope, gain / level.clip(1.0) / 2)
        first = cells.opening[cells.session[cell]]
        count = np.where(np.abs(slope) > 1e-9, cell - first, 0)
        own = np.arange(len(cell))
        row = np.repeat(own, count)
        earlier = first[row] + np.arange(len(row)) - np.repeat(count.cumsum() - count, count)
        terms = [(own, self.before[cells.session[cell]], -slope)]
        for energy in self.energy:
            terms += [(own, energy[cell], np.ones(len(cell))), (row, energy[earlier], -slope[row])]
        rows, columns, values = map(np.concatenate, zip(*terms, strict=True))
        kept = (columns >= 0) & (np.abs(values) > 1e-9)
        shape = len(cell), self.columns
        matrix = sparse.csr_array((values[kept], (rows[kept], columns[kept])), shape=shape)
        solver.add_rows(matrix, -np.inf, gain + slope * (self.bare_kwh[cell] - level))

    def _too_small(self, kwh: np.ndarray) -> np.ndarray:
        used, cell = kwh > 1e-6, np.arange(len(kwh))
        last = np.maximum.reduceat(cell * used, self.cells.opening)[self.cells.session]
        return used & (kwh < self.least_kwh - 1e-6) & (cell < last)

    def _round(self, solver: Solver, small: np.ndarray, kwh: np.ndarray) -> None:
        """Forbid the smallest of the energies below `min_kw`, and lift the others to it."""
        cell = np.flatnonzero(small)
        if not len(cell):
            return
        least = self.least_kwh[cell]
        lifted = (kwh[cell] > least / 3) & (self._gain(self._levels(kwh))[cell] >= least)
        columns, kept = self.energy[:, cell], np.minimum(self.kept_kwh[cell], least)
        lower = np.stack([kept, least - kept]) * lifted
        upper = np.stack([self.kept_kwh, self.most_kwh - self.kept_kwh])[:, cell] * lifted
        solver.set_bounds(columns[columns >= 0], lower[columns >= 0], upper[columns >= 0])

    def _gain(self, level_kwh: np.ndarray, cell: np.ndarray | slice = slice(None)) -> np.ndarray:
        cells = self.cells
        return self.gain(
            self.day, cells.vehicle[cell], cells.charger[cell], level_kwh, cells.hours[cell]
        )

    def _levels(self, kwh: np.ndarray) -> np.ndarray:
        """The level before each cell."""
        cells = self.cells
        gained = self._table(kwh).cumsum(axis=1)[cells.run, cells.offset, cells.vehicle]
        return self.bare_kwh + gained - kwh

    def _table(self, kwh: np.ndarray) -> np.ndarray:
        table = np.zeros(self.runs.plug.shape)
        table[self.cells.run, self.cells.offset, self.cells.vehicle] = kwh
        return table


def _changes(values: np.ndarray) -> np.ndarray:
    return np.diff(values, prepend=-1) != 0


def at_the_end(stock_kwh: np.ndarray, steps: int) -> np.ndarray:
    """A floor's table that asks for something only after the last of `steps`."""
    bounds = np.full((steps + 1, len(stock_kwh)), -NEVER)
    bounds[-1] = stock_kwh
    return bounds


def stocks(start_kwh: np.ndarray, kwh: np.ndarray) -> np.ndarray:
    """[H + 1, V]: the stock before each step and after the last."""
    return np.vstack([start_kwh, kwh]).cumsum(axis=0)
