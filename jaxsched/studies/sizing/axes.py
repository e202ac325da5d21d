"""What is sized: counts of chargers, or one grid connection, as points of whole numbers."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from jaxsched.model.errors import InputError, did_you_mean
from jaxsched.model.plan import Plan
from jaxsched.model.scenario import Scenario

Point = tuple[int, ...]
_LARGEST = 1e12
_NOISE_KW = 1e-3


@dataclass(frozen=True)
class Chargers:
    """A point is the number of plugs of each charger in `names`."""

    scenario: Scenario
    names: tuple[str, ...]
    prices: tuple[float, ...]
    priced: bool  # if not, a plug's price is its kW

    @classmethod
    def of(cls, scenario: Scenario, costs: Mapping[str, float] | None) -> "Chargers":
        known = scenario.charger_named
        problems = [] if known else ["the scenario has no chargers to size"]
        for name, cost in (costs or {}).items():
            if name not in known:
                hint = did_you_mean(name, known) or f"; there are {', '.join(known):.200}"
                problems.append(f"no charger is named '{name}'{hint}")
            if not 0 < cost <= _LARGEST:
                problems.append(f"the cost of '{name}' must be a positive number, not {cost:g}")
        if problems:
            raise InputError(*problems)
        prices = costs or {name: charger.max_kw for name, charger in known.items()}
        return cls(scenario, tuple(prices), tuple(prices.values()), bool(costs))

    @property
    def floor(self) -> Point:
        return (0,) * len(self.names)

    @property
    def ceiling(self) -> Point:
        """A plug for every vehicle that fits: more change nothing."""
        chargers = (self.scenario.charger_named[name] for name in self.names)
        return tuple(sum(c.fits(v.type) for v in self.scenario.vehicles) for c in chargers)

    @property
    def given(self) -> Point | None:
        counts = tuple(self.scenario.charger_named[name].count for name in self.names)
        return None if None in counts else tuple(count or 0 for count in counts)

    def amounts(self, point: Point) -> tuple[float, ...]:
        return point

    def scenario_at(self, point: Point) -> Scenario:
        counts = dict(zip(self.names, point, strict=True))
        chargers = [c.replace(count=counts.get(c.name, c.count)) for c in self.scenario.chargers]
        return self.scenario.replace(chargers=chargers)

    def needed_by(self, plan: Plan) -> Point:
        step_of = self.scenario.clock.step_of
        held = {(row.charger, step_of(row.start), row.vehicle) for row in plan.charges}
        peaks: dict[str, int] = {}
        for (name, _), plugs in Counter(key[:2] for key in held).items():
            peaks[name] = max(peaks.get(name, 0), plugs)
        return tuple(peaks.get(name, 0) for name in self.names)

    def roomier(self, point: Point) -> list[Point]:
        """Larger sizes worth comparing with `point`, the most telling first."""
        more = [
            tuple(n + max(1, n // 10) * (axis == grown) for axis, n in enumerate(point))
            for grown in range(len(point))
        ]
        return [*more, *(tuple(math.ceil(n * factor) for n in point) for factor in (1.5, 2))]


@dataclass(frozen=True)
class Connection:
    """A point is one meter's limit, the same in every step, in multiples of `step_kw`."""

    scenario: Scenario
    meter: str
    step_kw: float

    @classmethod
    def of(cls, scenario: Scenario, meter: str | None, step_kw: float | None) -> "Connection":
        fed = list(dict.fromkeys(charger.meter for charger in scenario.chargers))
        if not fed:
            raise InputError("the scenario has no chargers, so there is no connection to size")
        if meter is None and len(fed) > 1:
            raise InputError(f"name the meter to size with --meter: {', '.join(fed):.200}")
        if meter is not None and meter not in fed:
            hint = did_you_mean(meter, fed) or f"; there are {', '.join(fed):.200}"
            raise InputError(f"no meter with chargers is named '{meter}'{hint}")
        if step_kw is not None and not 0.01 <= step_kw <= _LARGEST:
            raise InputError(f"--step-kw must be at least 0.01, not {step_kw:g}")
        small = len(scenario.vehicles) * max(c.max_kw for c in scenario.chargers) < 1000
        return cls(scenario, meter or fed[0], step_kw or (1.0 if small else 5.0))

    @property
    def names(self) -> tuple[str, ...]:
        return (self.meter,)

    @property
    def prices(self) -> tuple[float, ...]:
        return (self.step_kw,)

    @property
    def floor(self) -> Point:
        """The connection must carry the base load, whatever the fleet does."""
        return self._point(self._base_kw.max())

    @property
    def ceiling(self) -> Point:
        fleet = len(self.scenario.vehicles)
        chargers = (c for c in self.scenario.chargers if c.meter == self.meter)
        # A vehicle can have a setpoint in each of several short stays within a step.
        rows = fleet + len(self.scenario.trips)
        kw = sum(c.max_kw * rows for c in chargers if c.count != 0)
        return self._point(self._base_kw.max() + kw)

    @property
    def given(self) -> Point | None:
        limit = next(m.limit_kw for m in self.scenario.meters if m.name == self.meter)
        return max(self._point(limit), self.floor) if isinstance(limit, int | float) else None

    def amounts(self, point: Point) -> tuple[float, ...]:
        return (round(point[0] * self.step_kw, 9),)

    def scenario_at(self, point: Point) -> Scenario:
        (limit_kw,) = self.amounts(point)
        meters = [
            meter.replace(limit_kw=limit_kw) if meter.name == self.meter else meter
            for meter in self.scenario.meters
        ]
        return self.scenario.replace(meters=meters)

    def needed_by(self, plan: Plan) -> Point:
        clock, load_kw = self.scenario.clock, self._base_kw.copy()
        constant = self.scenario.rules.power == "constant"
        for row in plan.charges:
            charger = self.scenario.charger_named[row.charger]
            minutes = row.end - row.start if constant else clock.step_min
            if charger.meter == self.meter and minutes > 0:
                kwh = row.battery_kwh / charger.efficiency
                load_kw[clock.step_of(row.start)] += kwh * 60 / minutes
        return max(self._point(load_kw.max()), self.floor)

    def roomier(self, point: Point) -> list[Point]:
        return [(math.ceil(point[0] * factor),) for factor in (1.1, 1.5, 1.25, 2, 1.05)]

    @property
    def _base_kw(self) -> np.ndarray:
        return self.scenario.tariffs[self.meter].base_kw

    def _point(self, kw: float) -> Point:
        return (max(0, math.ceil((kw - _NOISE_KW) / self.step_kw)),)


Axes = Chargers | Connection
