"""Who may hold which plug when. Feedback then only has to choose energies.

A booking table is [T, V] of plug kinds. It never asks more of a charger than it has plugs, and
under `one_plug_in_per_stay` it gives a stay one unbroken session.
"""

from collections.abc import Iterator

import numpy as np

from jaxsched.control.day import NO_PLUG, Day
from jaxsched.control.tables import cells_of, charger_of, gain_kwh, span_on

USED_KWH = 1e-4
_SPARE = 1.3  # a new session is this much longer than its energy needs


class Bookings:
    """A booking table from step `first` on, with the plugs that it leaves free."""

    def __init__(self, day: Day, plug: np.ndarray, kwh: np.ndarray, first: int = 0) -> None:
        """Keep of `plug` only the sessions that deliver `kwh`, without their idle ends."""
        self.day, self.first = day, first
        self.kwh = kwh.copy()
        self.fixed = np.zeros(plug.shape[1], bool)  # may not choose again in the present stay
        self.closed = np.zeros(plug.shape[1], bool)  # gets no plug in the present stay
        self.plug = np.where(_between_uses(day, (kwh > USED_KWH) & (plug >= 0)), plug, NO_PLUG)
        self.plug[:first] = NO_PLUG
        self.free = np.tile(day.chargers.count, (day.steps, 1))
        step, vehicle = np.nonzero(self.plug >= 0)
        charger = charger_of(day, step, vehicle, self.plug[step, vehicle])
        lost = span_on(day, step, vehicle, charger)[1] == 0
        self.plug[step[lost], vehicle[lost]] = NO_PLUG
        np.subtract.at(self.free, (step[~lost], charger[~lost]), 1)

    def hold(self, plugged: np.ndarray, unplugged: np.ndarray) -> None:
        """Respect the present: under one plug-in, who is plugged in stays so or is done."""
        if not self.day.one_plug_in:
            return
        self.closed, self.fixed = unplugged & (plugged < 0), unplugged | (plugged >= 0)
        for vehicle in np.flatnonzero(self.fixed).tolist():
            stay = self._stay_at(vehicle, self.first)
            booked = stay[self.plug[stay, vehicle] >= 0]
            self._assign(vehicle, stay, NO_PLUG)
            if plugged[vehicle] >= 0:
                steps = np.arange(self.first, booked.max(initial=self.first) + 1)
                usable = self._hours(vehicle, steps, plugged[vehicle]) > 0
                self._assign(vehicle, steps[np.cumprod(usable) > 0], plugged[vehicle])

    def settle(self) -> None:
        """Cut sessions short wherever a charger has more of them than plugs."""
        day = self.day
        for step, charger in np.argwhere(self.free < 0).tolist():
            while self.free[step, charger] < 0:
                everyone = np.arange(self.plug.shape[1])
                used = charger_of(day, np.asarray(step), everyone, self.plug[step])
                users = np.flatnonzero(used == charger)
                stays = [self._stay_at(vehicle, step) for vehicle in users.tolist()]
                left = [self.kwh[stay, at].sum() for at, stay in zip(users, stays, strict=True)]
                loser = np.lexsort((left, self.fixed[users] & (step == self.first)))[0]
                steps = stays[loser] if day.one_plug_in else np.array([step])
                self._assign(users[loser], steps, NO_PLUG)

    def serve(self, vehicle: int, before: int, missing_kwh: float, level: np.ndarray) -> bool:
        """Find longer or faster sessions for `missing_kwh` more, in the steps up to `before`.

        `level` is the vehicle's expected level in each step. Returns whether anything changed.
        """
        changed = False
        for stay in reversed(list(self._stays(vehicle))):
            if missing_kwh <= 0:
                break
            if stay[0] >= before or (self.closed[vehicle] and self._present(vehicle, stay)):
                continue
            old, useful = self.plug[stay, vehicle], stay < before
            has = (self._gains(vehicle, stay, old, level) * useful).sum()
            self._assign(vehicle, stay, NO_PLUG)
            wanted = has + _SPARE * missing_kwh
            kwh, steps, plug = self._best_session(vehicle, stay, old, useful, level, wanted)
            if kwh > has + USED_KWH:
                self._assign(vehicle, steps, plug)
                missing_kwh, changed = missing_kwh - (kwh - has) / _SPARE, True
            else:
                self._assign(vehicle, stay, old)
        return changed

    def share_out(self, among: np.ndarray | None = None, upgrade: bool = True) -> np.ndarray:
        """Hand out the plugs that are left and cost nothing, and return the table."""
        among = np.ones(self.plug.shape[1], bool) if among is None else among
        stays = [
            (vehicle, stay)
            for vehicle in np.flatnonzero(among).tolist()
            for stay in self._stays(vehicle)
            if not (self.fixed[vehicle] and self._present(vehicle, stay))
        ]
        # Short stays first: they have the fewest other ways to make up for a bad trip.
        stays.sort(key=lambda item: len(item[1]))
        for improve in (self._seed, self._upgrade)[: 1 + upgrade]:
            for vehicle, stay in stays:
                improve(vehicle, stay)
        self._widen()
        return self.plug

    def restore(self, former: np.ndarray) -> None:
        """Give back what is still free of a former table, without breaking a session."""
        stay = self.day.timetable.stay
        lost = (former >= 0) & (self.plug < 0)
        lost[: self.first] = False
        step, vehicle = np.nonzero(lost)
        charger = charger_of(self.day, step, vehicle, former[step, vehicle])
        wanted = np.zeros_like(self.free)
        np.add.at(wanted, (step, charger), 1)
        clash = wanted[step, charger] > self.free[step, charger]
        changed = stay[(self.plug >= 0) & (self.plug != former)]
        kept = ~np.isin(stay[step, vehicle], np.append(changed, stay[step, vehicle][clash]))
        self.plug[step[kept], vehicle[kept]] = former[step[kept], vehicle[kept]]
        np.subtract.at(self.free, (step[kept], charger[kept]), 1)
        self._widen()

    def _widen(self) -> None:
        steps = range(self.first, self.day.steps)
        for step in steps[1:]:
            self._extend(step - 1, step)
        for step in reversed(steps[:-1]):
            self._extend(step + 1, step)

    def _stays(self, vehicle: int) -> Iterator[np.ndarray]:
        """The steps of each stay that is still to come."""
        table, day = self.day.timetable, self.day
        steps = np.arange(self.first, day.steps)
        steps = steps[table.arrive[steps, vehicle] < (steps + 1) * day.step_min]
        if len(steps):
            yield from np.split(steps, np.flatnonzero(np.diff(table.stay[steps, vehicle])) + 1)

    def _stay_at(self, vehicle: int, step: int) -> np.ndarray:
        stay = self.day.timetable.stay[step:, vehicle]
        return step + np.flatnonzero(stay == stay[0])

    def _present(self, vehicle: int, stay: np.ndarray) -> bool:
        number = self.day.timetable.stay[:, vehicle]
        return bool(number[stay[0]] == number[self.first])

    def _hours(self, vehicle: int, steps: np.ndarray, plug: np.ndarray | int) -> np.ndarray:
        who = np.asarray(vehicle)
        return span_on(self.day, steps, who, charger_of(self.day, steps, who, np.asarray(plug)))[1]

    def _gains(
        self, vehicle: int, steps: np.ndarray, plug: np.ndarray | int, level: np.ndarray
    ) -> np.ndarray:
        who = np.asarray(vehicle)
        charger = charger_of(self.day, steps, who, np.asarray(plug))
        return gain_kwh(self.day, who, charger, level[steps], self._hours(vehicle, steps, plug))

    def _assign(self, vehicle: int, steps: np.ndarray, plug: np.ndarray | int) -> None:
        for kind, change in ((self.plug[steps, vehicle], 1), (np.asarray(plug), -1)):
            charger = charger_of(self.day, steps, np.asarray(vehicle), kind)
            self.free[steps, charger] += change * (charger >= 0)
        self.plug[steps, vehicle] = plug

    def _openings(self, vehicle: int, stay: np.ndarray, plug: int) -> list[np.ndarray]:
        """The unbroken runs of a stay's steps in which a plug of this kind is free."""
        charger = self.day.timetable.charger[stay[0], plug, vehicle]
        steps = stay[(self.free[stay, charger] > 0) & (self._hours(vehicle, stay, plug) > 0)]
        return np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1) if len(steps) else []

    def _best_session(
        self,
        vehicle: int,
        stay: np.ndarray,
        old: np.ndarray,
        useful: np.ndarray,
        level: np.ndarray,
        wanted_kwh: float,
    ) -> tuple[float, np.ndarray, int]:
        """The session on the slowest plug that gives `wanted_kwh`, or else the best there is."""
        best = 0.0, stay[:0], NO_PLUG
        fixed = self.fixed[vehicle] and self._present(vehicle, stay)
        for plug in range(self.day.timetable.charger.shape[1]):
            runs = self._openings(vehicle, stay[useful], plug)
            if runs and not self.day.one_plug_in:
                runs = [np.concatenate(runs)]
            for steps in runs:
                if fixed and (plug != old[0] or steps[0] != self.first):
                    continue
                reach = np.cumsum(self._gains(vehicle, steps, plug, level))
                last = min(int(np.searchsorted(reach, wanted_kwh)), len(steps) - 1)
                if reach[last] > best[0] and best[0] < wanted_kwh:
                    best = reach[last], steps[: last + 1], plug
        return best

    def _gratis(self, vehicle: int, stay: np.ndarray) -> list[int]:
        """The plug kinds of a stay that cost nothing to hold, fastest first."""
        chargers = self.day.timetable.charger[stay[0], :, vehicle]
        gratis = (chargers >= 0) & (self.day.chargers.cost_per_hour[chargers] == 0)
        return np.flatnonzero(gratis)[::-1].tolist()

    def _seed(self, vehicle: int, stay: np.ndarray) -> None:
        """Give a stay without a session one step, which can then grow."""
        if self.plug[stay, vehicle].max() >= 0:
            return
        for plug in reversed(self._gratis(vehicle, stay)):
            if runs := self._openings(vehicle, stay, plug):
                steps = max(runs, key=len)
                charger = self.day.timetable.charger[stay[0], plug, vehicle]
                quietest = np.argmax(self.free[steps[::-1], charger])
                return self._assign(vehicle, steps[::-1][[quietest]], plug)

    def _upgrade(self, vehicle: int, stay: np.ndarray) -> None:
        """Move a session to a charger that is at least as good at every level, if one is free."""
        steps = stay[self.plug[stay, vehicle] >= 0]
        kinds = self.plug[steps, vehicle]
        if not len(steps) or kinds.min() != kinds.max():
            return
        chargers, here = self.day.chargers, self.day.timetable.charger[stay[0], :, vehicle]
        curve, old = chargers.curve[self.day.fleet.kind[vehicle]], here[kinds[0]]
        for plug in self._gratis(vehicle, stay):
            new = here[plug]
            if (
                plug > kinds[0]
                and self.free[steps, new].min() > 0
                and chargers.meter[new] == chargers.meter[old]
                and chargers.efficiency[new] >= chargers.efficiency[old]
                and chargers.min_kw[new] <= chargers.min_kw[old]
                and (chargers.power_kw[curve[new]] >= chargers.power_kw[curve[old]] - 1e-6).all()
                and (self._hours(vehicle, steps, plug) >= self._hours(vehicle, steps, kinds)).all()
            ):
                return self._assign(vehicle, steps, plug)

    def _extend(self, source: int, step: int) -> None:
        """Let the sessions of step `source` grow into the next or the previous `step`."""
        day, stay = self.day, self.day.timetable.stay
        keen = (self.plug[source] >= 0) & (self.plug[step] < 0) & (stay[source] == stay[step])
        vehicle, at = np.flatnonzero(keen), np.asarray(step)
        if not len(vehicle):
            return
        charger = charger_of(day, at, vehicle, self.plug[source, vehicle])
        fits = (span_on(day, at, vehicle, charger)[1] > 0) & ~(
            day.chargers.cost_per_hour[charger] > 0
        )
        if day.one_plug_in:  # a session stays unbroken, also around a short closure
            early, late = sorted((source, step))
            fits &= day.chargers.opens[late, charger] <= day.chargers.closes[early, charger] + 1e-6
        order = np.argsort(charger[fits], kind="stable")
        vehicle, charger = vehicle[fits][order], charger[fits][order]
        lucky = np.arange(len(charger)) - np.searchsorted(charger, charger) < self.free[at, charger]
        self.plug[step, vehicle[lucky]] = self.plug[source, vehicle[lucky]]
        np.subtract.at(self.free[step], charger[lucky], 1)


def _between_uses(day: Day, used: np.ndarray) -> np.ndarray:
    """The cells from a stay's first use to its last; without the one-plug-in rule, the uses."""
    if not day.one_plug_in:
        return used
    stay = day.timetable.stay
    step = np.broadcast_to(cells_of(day)[0], stay.shape)
    first, last = (np.full(stay.max() + 1, fill) for fill in (day.steps, -1))
    np.minimum.at(first, stay[used], step[used])
    np.maximum.at(last, stay[used], step[used])
    return (first[stay] <= step) & (step <= last[stay])
