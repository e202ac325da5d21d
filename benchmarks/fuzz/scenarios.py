"""Seeded small scenarios that mix every feature of the format, most of them feasible."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import permutations
from typing import Any, TypeVar

import numpy as np

from jaxsched.model.scenario import Scenario

T = TypeVar("T")
Plain = dict[str, Any]
_FRAME_SEEDS = 25  # fleets that share a site, and so mostly a compiled kernel


class _Dice:
    def __init__(self, *seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def chance(self, share: float) -> bool:
        return bool(self.rng.random() < share)

    def pick(self, *items: T) -> T:
        return items[int(self.rng.integers(len(items)))]

    def count(self, least: int, most: int) -> int:
        return int(self.rng.integers(least, most + 1))

    def number(self, low: float, high: float, digits: int = 2) -> float:
        return round(float(self.rng.uniform(low, high)), digits)

    def maybe(self, share: float, **fields: Any) -> Plain:
        return fields if self.chance(share) else {}


class _Maker:
    """`frame` decides what shapes the arrays, and `dice` all the rest."""

    def __init__(self, frame: _Dice, dice: _Dice, vehicles: int, most_steps: int) -> None:
        self.frame, self.dice, self.vehicles = frame, dice, vehicles
        self.step = frame.pick(5, 10, 15, 15, 20, 30, 60)
        self.steps = 1 if frame.chance(0.03) else frame.count(most_steps // 3, most_steps)
        self.end = self.step * self.steps
        self.places = ["depot", "north", "south"][: frame.pick(1, 1, 2, 2, 3)]
        self.money = dice.pick(1, 1, 1, 1, 1, 1, 150, 1e4, 1e-3)
        # This power fills a battery of 100 kWh in a fair part of the horizon.
        self.kw = round(100 * 60 / self.end * frame.number(0.8, 2.5), 1)

    def time(self, dice: _Dice, low: float, high: float) -> float:
        minute = dice.number(low, max(low, high), dice.pick(0, 0, 2))
        minute = round(minute / self.step) * self.step if dice.chance(0.5) else minute
        return float(min(max(minute, low), max(low, high)))

    def spans(self, dice: _Dice) -> list[list[float]]:
        """Some that touch, overlap, or leave a gap shorter than a step."""
        spans = [[self.time(dice, 0, self.end / 3), self.time(dice, self.end / 3, self.end)]]
        while dice.chance(0.5) and spans[-1][1] < self.end:
            opens = spans[-1][1] + self.step * dice.pick(0, 0.2, 1, -0.5)
            spans.append([opens, self.time(dice, opens + self.step / 2, self.end + self.step)])
        return spans

    def curve(self, kw: float) -> list[list[float]]:
        dice = self.frame
        knee, low = dice.number(0.3, 0.8, 1), dice.number(0.2, 0.7)
        shapes: list[list[tuple[float, float]]] = [
            [(knee, 1), (1, low)],
            [(knee, 1), (dice.pick(0.9, 1), 0)],
            [(knee, 1), (knee, low)],
            [(knee, low), (knee, 1)],
            [(0, low), (knee, 1), (1, low / 2)],
            [(knee / 2, 1), (knee, low), (1, low * 0.8)],
            [(soc / 4, dice.number(0.2, 1.2)) for soc in range(5)],
        ]
        return [[soc, round(share * kw, 3)] for soc, share in dice.pick(*shapes)]

    def vehicle_type(self, name: str, size: float) -> Plain:
        dice = self.frame
        socs = sorted({dice.number(0, 1, 1) for _ in range(dice.count(1, 4))} | {dice.pick(0, 1)})
        wear = np.cumsum([dice.number(0, 5) * size * self.money for _ in socs])
        return {
            "name": name,
            "battery_kwh": size * dice.pick(100, 100, 77.3, 130),
            "kwh_per_km": size,
            **dice.maybe(0.5, soc_min=dice.number(0, 0.25)),
            **dice.maybe(0.4, soc_max=dice.number(0.75, 1)),
            **dice.maybe(0.45, curve=self.curve(self.kw * size)),
            **dice.maybe(0.2, wear=list(zip(socs, wear.tolist(), strict=True))),
            **dice.maybe(0.2, kwh_per_km_empty=0.7 * size),
            **dice.maybe(0.2, fixed_cost=10 * self.money, cost_per_km=0.1 * self.money),
            **dice.maybe(0.1, cost_per_hour=2 * self.money),
        }

    def charger(self, index: int, meters: Sequence[str], sizes: dict[str, float]) -> Plain:
        dice, kind = self.frame, list(sizes)[index % len(sizes)]
        kw = round(self.kw * sizes[kind] * dice.pick(0.5, 1, 1, 2), 2)
        plugs = dice.count(max(1, self.vehicles // 4), max(1, 2 * self.vehicles // 3))
        hourly = kw * self.money * dice.number(0.01, 0.2)
        return {
            "name": f"plug-{index}",
            "location": dice.pick("depot", *self.places) if index else "depot",
            "meter": dice.pick(*meters),
            "max_kw": kw,
            **dice.maybe(0.6, count=0 if dice.chance(0.05) else plugs),
            **dice.maybe(0.2, min_kw=kw * dice.pick(0.1, 0.3, 0.6, 1)),
            **dice.maybe(0.4, efficiency=dice.number(0.8, 1)),
            **dice.maybe(0.1, curve=self.curve(kw)),
            **dice.maybe(0.15, types=[kind]),
            **self.dice.maybe(0.25, open=self.spans(self.dice)),
            **dice.maybe(0.15, cost_per_hour=hourly),
        }

    def series(self, low: float, high: float, unit: float) -> float | list[float]:
        dice = self.dice
        values = [dice.number(low, high) * unit for _ in range(self.steps)]
        held = dice.pick(1, 1, 2, 3)
        return values[0] if dice.chance(0.2) else [values[t - t % held] for t in range(self.steps)]

    def demand_charge(self, kw: float) -> Plain:
        dice = self.frame
        return {
            "price_per_kw": self.dice.number(0, 0.3) * self.money * self.end / 60,
            "window_min": dice.pick(15, self.step, 2 * self.step, 1.5 * self.step, self.step / 2),
            "rolling": dice.chance(0.4),
            **dice.maybe(0.3, during=self.spans(dice)),
            **dice.maybe(0.2, billing_days=self.end / 1440 * dice.pick(0.5, 3)),
            **dice.maybe(0.3, peak_so_far_kw=kw * dice.number(0, 0.6)),
        }

    def meter(self, name: str, size: float) -> Plain:
        dice, kw = self.dice, self.kw * size * max(1, self.vehicles / 2)
        price = self.series(dice.pick(0.05, 0.05, -0.15), 0.4, self.money)
        return {
            "name": name,
            **dice.maybe(0.94, energy_price=price),
            **dice.maybe(0.4, export_price=self.series(-0.05, dice.pick(0.05, 0.5), self.money)),
            **dice.maybe(0.5, base_load_kw=self.series(dice.pick(0, -0.8), 0.4, kw)),
            **dice.maybe(0.4, limit_kw=self.series(0.2, 1.2, kw)),
            "demand_charges": [self.demand_charge(kw) for _ in range(self.frame.pick(0, 0, 1, 2))],
        }

    def day(self, name: str, kind: Plain) -> tuple[Plain, list[Plain]]:
        dice, step, trips = self.dice, self.step, list[Plain]()
        low, high = kind.get("soc_min", 0), kind.get("soc_max", 1)
        since = self.time(dice, 0, self.end / 3) * dice.chance(0.3)
        until = self.time(dice, 2 * self.end / 3, self.end) if dice.chance(0.3) else self.end
        first = place = dice.pick("depot", "depot", *self.places)
        free, count = since, dice.pick(0, 1, 1, 2, 2, 3)
        for index in range(count):
            room = (until - free) / (count - index)
            pause = dice.pick(room, room, room, room, step / 2, 0)
            depart = min(self.time(dice, free + pause / 4, free + 0.7 * pause), until)
            length = dice.pick(room / 3, room / 3, room / 3, step / 2, 0)
            arrive = min(self.time(dice, depart, depart + length), until)
            reach = step * dice.pick(1, 1, 2, 2.5, self.steps / 2)
            kwh = kind["battery_kwh"] * dice.number(0, 0.35)
            window = {
                "earliest": depart - reach * dice.pick(0, 1, 1),
                "latest": depart + reach * dice.pick(0, 1, 1),
                "shift_cost_per_min": dice.pick(0, 0.2, 2) * self.money / step,
            }
            trip = {
                "name": f"{name}-{index}",
                "from": place,
                "to": (place := dice.pick("depot", place, *self.places)),
                "depart": depart,
                "minutes": round(arrive - depart, 6),
                "vehicle": name,
                **dice.pick({"energy_kwh": kwh}, {"km": kwh / kind["kwh_per_km"]}),
                **self.dice.maybe(0.35, **window),
                **dice.maybe(0.1 * bool(index), follows=f"{name}-{index - 1}"),
            }
            trips.append(trip)
            free = arrive
        start = dice.number(low + 0.2, high, dice.pick(1, 2))
        vehicle = {
            "name": name,
            "type": kind["name"],
            "location": first,
            "end_location": place,
            "soc_start": dice.pick(*[start] * 9, 1.0, high, low / 2),
            "soc_end": dice.pick(*[dice.number(0.2, 0.7)] * 8, 0.0, high, min(start, high)),
            **({"available_from": since} if since else {}),
            **({"available_until": until} if until < self.end else {}),
        }
        return vehicle, trips

    def plain(self) -> Plain:
        frame = self.frame
        sizes = frame.pick(*[[1.0]] * 4, *[[1.0, 1.5]] * 4, [0.07, 10.0])
        kinds = [self.vehicle_type(f"type-{index}", size) for index, size in enumerate(sizes)]
        meters = [self.meter(name, max(sizes)) for name in ["main", "side"][: frame.pick(1, 1, 2)]]
        names = [meter["name"] for meter in meters]
        size_of = {kind["name"]: size for kind, size in zip(kinds, sizes, strict=True)}
        count = 0 if frame.chance(0.02) else frame.count(1, 3)
        days = [self.day(f"bus-{v}", kinds[v % len(kinds)]) for v in range(self.vehicles)]
        return {
            "horizon": {"start": "2026-03-02T00:00", "hours": self.end / 60, "step_min": self.step},
            "rules": {
                "power": frame.pick("constant", "average"),
                "one_plug_in_per_stay": frame.chance(0.4),
            },
            "vehicle_types": kinds,
            "vehicles": [vehicle for vehicle, _ in days],
            "chargers": [self.charger(index, names, size_of) for index in range(count)],
            "meters": meters if count or frame.chance(0.5) else [],
            "trips": [trip for _, trips in days for trip in trips],
        }


def tiny(seed: int) -> Scenario:
    """One to three vehicles on their own trips, over at most nine steps."""
    dice = _Dice(1, seed)
    return _scenario("tiny", seed, _Maker(dice, dice, dice.pick(1, 2, 2, 3), 9).plain())


def long(seed: int) -> Scenario:
    """One to three vehicles on their own trips, over up to 96 steps."""
    dice = _Dice(5, seed)
    return _scenario("long", seed, _Maker(dice, dice, dice.pick(1, 2, 2, 3), 96).plain())


def fleet(seed: int) -> Scenario:
    """Five to eight vehicles on their own trips. Neighbouring seeds share their site."""
    dice = _Dice(2, seed)
    return _eased("fleet", seed, _Maker(_Dice(3, seed // _FRAME_SEEDS), dice, dice.count(5, 8), 18))


def crowd(seed: int) -> Scenario:
    """Too many vehicles and steps for the MILP to settle the matter."""
    dice = _Dice(6, seed)
    return _eased("crowd", seed, _Maker(dice, dice, dice.count(20, 60), 120))


def _eased(family: str, seed: int, maker: _Maker) -> Scenario:
    plain = maker.plain()
    for vehicle in plain["vehicles"]:  # or one of so many would nearly always fall short
        vehicle["soc_start"] = max(vehicle["soc_start"], 0.6)
        vehicle["soc_end"] *= 0.7
    for trip in plain["trips"]:
        trip |= {key: trip[key] * 0.6 for key in ("km", "energy_kwh") if key in trip}
    return _scenario(family, seed, plain)


def routed(seed: int, assignable: float = 0.7) -> Scenario:
    """One to three vehicles, with deadheads and with trips that any of them may run."""
    dice = _Dice(4, seed)
    maker = _Maker(dice, dice, dice.pick(1, 2, 2, 3), 9)
    plain = maker.plain()
    for trip in plain["trips"]:
        if dice.chance(assignable):
            kind = next(v["type"] for v in plain["vehicles"] if v["name"] == trip["vehicle"])
            trip |= {"vehicle": None, **dice.maybe(0.2, types=[kind])}
    plain["deadheads"] = [
        {"from": a, "to": b, "minutes": maker.step * dice.pick(0, 0.3, 1), "km": dice.number(0, 6)}
        for a, b in permutations(maker.places, 2)
        if dice.chance(0.85)
    ]
    for vehicle in plain["vehicles"]:
        vehicle |= dice.maybe(0.3, end_location=None)
    return _scenario("routed", seed, plain)


def _scenario(family: str, seed: int, plain: Plain) -> Scenario:
    """Through the plain form, so that times are those that a saved copy would hold."""
    made = Scenario.model_validate(plain | {"name": f"{family}-{seed}"})
    return Scenario.from_dict(made.to_dict())


FAMILIES: dict[str, Callable[[int], Scenario]] = {
    "tiny": tiny,
    "long": long,
    "fleet": fleet,
    "crowd": crowd,
    "routed": routed,
    "routed-blocks": partial(routed, assignable=0.0),
}
