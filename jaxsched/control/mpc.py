"""Receding-horizon control: around a day plan (Whitaker), or from arrivals alone (Schaden)."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxsched.control.booking import USED_KWH, Bookings
from jaxsched.control.day import NEVER, NO_PLUG, Day
from jaxsched.control.horizon import Floor, Horizon, Situation, Stretch, at_the_end, stocks
from jaxsched.control.interface import Action, Observation
from jaxsched.model.errors import InputError

_SAFETY = 20.0  # a kWh inside the safety margin costs this many missing ones
_BAND_SOC = 0.01  # this far from the planned level, a vehicle is not worth a new peak
_TIE = 1e-3  # of the shortfall price: enough to break ties, too little to change a choice
_WORTH_A_PLUG_SOC = 0.005


@dataclass(eq=False)
class Memory:
    """The last solution. Tables are [T, V]."""

    booked: np.ndarray
    kwh: np.ndarray
    known: np.ndarray | None = None  # [V] who had arrived at the last solve
    tried: set[int] = field(default_factory=set)  # stays in which other plugs were sought


@dataclass(frozen=True)
class Mpc:
    """Solve the next `horizon_min` every `every_min`, and follow the solution in between.

    The terminal cost pulls each vehicle toward its planned level. A billed peak may be reached
    for free; raising it costs the horizon's share of the time that is left to profit from it.
    """

    horizon_min: float = 60.0
    every_min: float = 10.0
    compiled = False

    def __post_init__(self) -> None:
        if not 0 < self.every_min <= self.horizon_min < NEVER:
            raise InputError(
                f"mpc needs a horizon ({self.horizon_min:g} min) at least as long as the time "
                f"between its solves ({self.every_min:g} min), and both above 0"
            )

    def start(self, day: Day) -> Memory:
        return Memory(day.plan.booked.copy(), day.plan.kwh.copy())

    def decide(self, day: Day, seen: Observation, memory: Memory) -> tuple[Action, Memory]:
        return self.decide_together(day, [seen], [memory])[0]

    def decide_together(
        self, day: Day, seen: Sequence[Observation], memories: Sequence[Memory]
    ) -> list[tuple[Action, Memory]]:
        """The same step of several runs, which the simulator prefers to `decide`."""
        step, runs = int(seen[0].step), list(zip(seen, memories, strict=True))
        on_schedule = step % _steps(day, self.every_min) == 0
        if due := [run for run in runs if on_schedule or _endangered(day, *run)]:
            span = slice(step, min(step + _steps(day, self.horizon_min), day.steps))
            stretch = _around_plan(day, span)
            _solve(day, stretch, due)
            if rebooked := [run for run in due if _rebook(day, stretch, *run)]:
                _solve(day, stretch, rebooked)
        return [(Action(memory.booked[step], memory.kwh[step]), memory) for memory in memories]


@dataclass(frozen=True)
class ArrivalsMpc:
    """Schaden's rolling horizon: plan the rest of the day for those who have arrived.

    It knows neither the day plan's charging nor anyone who is still to come. It plans again
    whenever a vehicle first appears, and every `every_min`.
    """

    every_min: float = 10.0
    compiled = False

    def __post_init__(self) -> None:
        if not 0 < self.every_min < NEVER:
            raise InputError(f"the time between solves must be above 0, not {self.every_min:g}")

    def start(self, day: Day) -> Memory:
        shape = day.timetable.stay.shape
        return Memory(np.full(shape, NO_PLUG), np.zeros(shape), known=np.zeros(shape[1], bool))

    def decide(self, day: Day, seen: Observation, memory: Memory) -> tuple[Action, Memory]:
        step = int(seen.step)
        known = memory.known | (seen.hours > 0) | ~day.fleet.visitor
        if step % _steps(day, self.every_min) == 0 or (known != memory.known).any():
            memory.known = known
            self._plan(day, seen, memory, known)
        return Action(memory.booked[step], memory.kwh[step]), memory

    def _plan(self, day: Day, seen: Observation, memory: Memory, known: np.ndarray) -> None:
        step, price = int(seen.step), float(day.shortfall_price)
        span = slice(step, day.steps)
        bounds = at_the_end(day.fleet.end_kwh + day.timetable.stay_kwh[-1], day.steps - step)
        floors = [
            Floor(np.where(known, day.plan.safe_kwh[step:], -NEVER), _SAFETY * price),
            Floor(np.where(known, bounds, -NEVER), price),
        ]
        bookings = Bookings(day, memory.booked, memory.kwh, step)
        bookings.hold(seen.plug, seen.unplugged)
        bookings.settle()
        serve_the_short(bookings, seen.stock_kwh, floors, known)
        memory.booked = bookings.share_out(known)
        nothing, delay = np.zeros_like(memory.kwh[span]), _TIE * price / (day.steps - step)
        stretch = Stretch(step, day.meters.rate, 0 * day.meters.buy, floors, nothing, 0.0, delay)
        situation = Situation(
            memory.booked[span], seen.hours, seen.stock_kwh, seen.recent_kw, seen.peak_kw
        )
        memory.kwh[span] = Horizon(day, stretch, [situation]).solve(rounds=4, slack_kwh=0.02)[0]


def serve_the_short(
    bookings: Bookings,
    stock_kwh: np.ndarray,
    floors: Sequence[Floor],
    among: np.ndarray,
    slack_kwh: np.ndarray | float = USED_KWH,
) -> bool:
    """Seek better sessions for those whom `bookings.kwh` leaves below a floor, soonest first."""
    day, first = bookings.day, bookings.first
    rows = len(floors[0].stock_kwh)
    stock = stocks(stock_kwh, (bookings.kwh * (bookings.plug >= 0))[first:])
    missing = np.max([floor.stock_kwh for floor in floors], axis=0) - stock[:rows]
    short = missing > slack_kwh
    level = np.vstack([np.zeros((first, len(among))), stock]) - day.timetable.stay_kwh
    leaves = np.minimum(first + short.argmax(axis=0), day.timetable.depart[first] / day.step_min)
    changed = False
    for vehicle in sorted(np.flatnonzero(short.any(axis=0) & among).tolist(), key=leaves.item):
        # Each new low is a deadline of its own, and only earlier sessions can meet it.
        rises = np.diff(np.maximum.accumulate(missing[:, vehicle].clip(0)), prepend=0.0)
        for row in np.flatnonzero(rises > USED_KWH).tolist():
            changed |= bookings.serve(vehicle, first + row, rises[row], level[:, vehicle])
    return changed


def _steps(day: Day, minutes: float) -> int:
    return max(1, int(minutes / day.step_min + 1e-6))


def _endangered(day: Day, seen: Observation, memory: Memory) -> bool:
    """Whether the last solution now leaves a vehicle unsafe that this step could help."""
    step = int(seen.step)
    missing = day.plan.need_kwh[step + 1] - seen.stock_kwh - memory.kwh[step]
    helpable = (seen.hours > 0) & (memory.booked[step] >= 0)
    return bool((helpable & (missing > _WORTH_A_PLUG_SOC * day.fleet.battery_kwh)).any())


def _solve(day: Day, stretch: Stretch, runs: list[tuple[Observation, Memory]]) -> None:
    span = slice(stretch.first, stretch.first + len(stretch.reference_kwh))
    situations = [
        Situation(
            memory.booked[span],
            seen.hours,
            seen.stock_kwh,
            seen.recent_kw,
            np.maximum(seen.peak_kw, day.plan.peak_kw),
        )
        for seen, memory in runs
    ]
    solved = Horizon(day, stretch, situations).solve(rounds=2, slack_kwh=0.1)
    for (_, memory), kwh in zip(runs, solved, strict=True):
        memory.kwh[span] = kwh


def _around_plan(day: Day, span: slice) -> Stretch:
    plan, meters, steps, end = day.plan, day.meters, span.stop - span.start, span.stop
    price, band = float(day.shortfall_price), _BAND_SOC * day.fleet.battery_kwh
    safe = plan.safe_kwh[span.start : end + 1].copy()
    safe[-1] = plan.need_kwh[end]
    floors = [Floor(safe, _SAFETY * price), Floor(at_the_end(plan.finish_kwh[end], steps), price)]
    if end < day.steps:
        target, worth = plan.stock_kwh[end], _worth(day, span)
        ahead = np.minimum(target + band, plan.stock_kwh[-1])
        floors += [
            Floor(at_the_end(ahead, steps), worth[0]),
            Floor(at_the_end(target, steps), worth[1] - worth[0]),
            Floor(at_the_end(target - band, steps), price / 2),
        ]
    share = meters.covered[span].sum(axis=0) / meters.covered[span.start :].sum(axis=0).clip(1)
    rate, tie = meters.rate * share, _TIE * price
    return Stretch(span.start, rate, plan.load_kw, floors, plan.kwh[span], tie, tie / steps)


def _worth(day: Day, span: slice) -> tuple[float, np.ndarray]:
    """What a kWh at the horizon's end is worth above the planned level, and [V] just below it.

    Above, it saves the plan's average later price. Below, it is worth at least the dearest price
    at which the plan charges the vehicle within the horizon, or the plan would not.
    """
    plan, meters, chargers = day.plan, day.meters, day.chargers
    tie, later = 3 * _TIE * float(day.shortfall_price), plan.load_kw[span.stop :]
    average = (meters.buy[span.stop :] * later).sum() / max(later.sum(), 1e-9)
    average = max(float(average), 0.0) / chargers.efficiency.min() + tie
    step, vehicle = np.nonzero(plan.kwh[span] > USED_KWH)
    step = step + span.start
    charger = day.timetable.charger[step, plan.plug[step, vehicle], vehicle]
    paid = meters.buy[step, chargers.meter[charger]] / chargers.efficiency[charger]
    below = np.full(len(day.fleet.kind), average)
    np.maximum.at(below, vehicle, paid + tie)
    return average, below


def _rebook(day: Day, stretch: Stretch, seen: Observation, memory: Memory) -> bool:
    """Seek other plugs, once a stay, for those whom the booked ones leave unsafe or short."""
    step, floors = stretch.first, list(stretch.floors[:2])
    stock = stocks(seen.stock_kwh, memory.kwh[step : step + len(stretch.reference_kwh)])
    slack = _WORTH_A_PLUG_SOC * day.fleet.battery_kwh
    short = (np.maximum(floors[0].stock_kwh, floors[1].stock_kwh) > stock + slack).any(axis=0)
    stay = day.timetable.stay[step]
    short &= seen.hours > 0
    short[short] = [number not in memory.tried for number in stay[short].tolist()]
    if not short.any():
        return False
    memory.tried.update(stay[short].tolist())
    bookings = Bookings(day, memory.booked, memory.kwh, step)
    bookings.hold(seen.plug, seen.unplugged)
    bookings.settle()
    if not serve_the_short(bookings, seen.stock_kwh, floors, short, slack):
        return False
    bookings.restore(memory.booked)
    memory.booked = bookings.plug
    return True
