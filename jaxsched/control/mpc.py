"""Receding-horizon control: around a day plan (Whitaker), or from arrivals alone (Schaden)."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxsched.control.booking import USED_KWH, Bookings
from jaxsched.control.day import NEVER, NO_PLUG, Day
from jaxsched.control.horizon import Floor, Horizon, Stretch, at_the_end, stocks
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
    due: int = 0  # the step of the next solve
    known: np.ndarray | None = None  # [V] who was there at the last one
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
        step = int(seen.step)
        if step >= memory.due or _endangered(day, seen, memory):
            memory.due = step + _steps(day, self.every_min)
            span = slice(step, min(step + _steps(day, self.horizon_min), day.steps))
            stretch = _around_plan(day, seen, memory, span)
            memory.kwh[span] = Horizon(day, stretch).solve(rounds=2, slack_kwh=0.1)
            if _rebook(day, seen, memory, stretch):
                stretch = stretch._replace(plug=memory.booked[span])
                memory.kwh[span] = Horizon(day, stretch).solve(rounds=2, slack_kwh=0.1)
        return Action(memory.booked[step], memory.kwh[step]), memory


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
        if step >= memory.due or (known != memory.known).any():
            memory.due, memory.known = step + _steps(day, self.every_min), known
            self._plan(day, seen, memory, known)
        return Action(memory.booked[step], memory.kwh[step]), memory

    def _plan(self, day: Day, seen: Observation, memory: Memory, known: np.ndarray) -> None:
        step, price = int(seen.step), float(day.shortfall_price)
        span = slice(step, day.steps)
        bounds = at_the_end(day.fleet.end_kwh + day.timetable.stay_kwh[-1], day.steps - step)
        # Without a plan there are no bookings to size the margin on, so it is the next drive's.
        floors = [
            Floor(np.where(known, day.plan.safe_kwh[step:], -NEVER), _SAFETY * price),
            Floor(np.where(known, bounds, -NEVER), price),
        ]
        stretch = _stretch(day, seen, memory, span, floors)._replace(
            peak_kw=np.maximum(seen.peak_kw, 0.0), reference_kwh=0 * memory.kwh[span]
        )
        bookings = Bookings(day, memory.booked, memory.kwh, step)
        bookings.hold(seen.plug, seen.unplugged)
        bookings.settle()
        serve_the_short(bookings, stretch.stock_kwh, floors, known)
        memory.booked = bookings.share_out(known)
        stretch = stretch._replace(plug=memory.booked[span])
        memory.kwh[span] = Horizon(day, stretch).solve(rounds=4, slack_kwh=0.02)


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


def _stretch(
    day: Day, seen: Observation, memory: Memory, span: slice, floors: list[Floor]
) -> Stretch:
    tie = _TIE * float(day.shortfall_price)
    return Stretch(
        first=span.start,
        plug=memory.booked[span],
        present_h=seen.hours.astype(float),
        stock_kwh=seen.stock_kwh.astype(float),
        recent_kw=seen.recent_kw,
        peak_kw=np.maximum(seen.peak_kw, day.plan.peak_kw),
        rate=day.meters.rate,
        later_kw=np.zeros_like(day.plan.load_kw),
        floors=floors,
        reference_kwh=day.plan.kwh[span],
        change_price=tie,
        delay_price=tie / (span.stop - span.start),
    )


def _around_plan(day: Day, seen: Observation, memory: Memory, span: slice) -> Stretch:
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
    stretch = _stretch(day, seen, memory, span, floors)
    return stretch._replace(rate=meters.rate * share, later_kw=plan.load_kw)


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


def _rebook(day: Day, seen: Observation, memory: Memory, stretch: Stretch) -> bool:
    """Seek other plugs, once a stay, for those whom the booked ones leave unsafe or short."""
    step, floors = stretch.first, list(stretch.floors[:2])
    stock = stocks(stretch.stock_kwh, memory.kwh[step : step + len(stretch.plug)])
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
    if not serve_the_short(bookings, stretch.stock_kwh, floors, short, slack):
        return False
    bookings.restore(memory.booked)
    memory.booked = bookings.plug
    return True
