"""The car parks behind Schaden's findings, solved once for all of them."""

from functools import cache
from pathlib import Path

import numpy as np

import baselines
from baselines import families
from baselines.indexed.replay import replay
from baselines.indexed.timeline import Schedule, Timeline
from baselines.outcome import Outcome
from baselines.reproduce import Setting
from jaxsched.model.parts import PowerMode
from jaxsched.model.plan import Plan
from jaxsched.model.scenario import Scenario

KW_PER_CAR = 40
CENTS = 100


def groups(setting: Setting) -> list[tuple[int, int]]:
    """Cars and step minutes."""
    return [(5, 5), (5, 10), (10, 5), (10, 10), (20, 10)] if setting.full else [(2, 5), (2, 10)]


def seeds(setting: Setting) -> range:
    return range(setting.seed, setting.seed + (30 if setting.full else 6))


def curves(setting: Setting) -> Path | None:
    """Measured curves, if the folder of public data has them."""
    found = sorted(setting.shared.glob("data/curves/**/ev-data.json")) if setting.shared else []
    return found[0] if found else None


def summary(setting: Setting, text: str, solved: list[int]) -> str:
    """`text` speaks of all rows, so it stands only if each has a solved instance."""
    if not all(solved):
        text = "in some rows no instance was solved in time"
    kind = "measured" if curves(setting) else "our own"
    parks = f"{len(seeds(setting))} car parks a row"
    return f"{text} ({parks}, {kind} curves, {KW_PER_CAR} kW of grid per car)."


def solve(setting: Setting, method: str, scenario: Scenario, pieces: int | None = None) -> Outcome:
    """Without repair, as in the paper. The quick size stops at a gap of 0.05%."""
    limit, gap = (300, 1e-4) if setting.full else (20, 5e-4)
    return baselines.solve(method, scenario, time_limit=limit, gap=gap, pieces=pieces, repair=False)


@cache
def solved(
    setting: Setting, method: str, group: tuple[int, int], power: PowerMode, pieces: int | None
) -> list[Outcome]:
    parks = (
        families.carpark(group[0], seed, group[1], KW_PER_CAR, power, curves(setting))
        for seed in seeds(setting)
    )
    return [solve(setting, method, park, pieces) for park in parks]


def optimal(*runs: list[Outcome]) -> list[tuple[Outcome, ...]]:
    """The instances that every run solved; the paper reports only those."""
    return [
        outcomes
        for outcomes in zip(*runs, strict=True)
        if all(o.stopped_by == "finished" and o.planned is not None for o in outcomes)
    ]


def mean(values: list[float]) -> float | None:
    return float(np.mean(values)) if values else None


def error_percent(scenario: Scenario, plan: Plan | None) -> float:
    """The mean SoC that cars miss when a plan is realised under this scenario's power rule."""
    line = Timeline(scenario, ())
    rows = plan.charges if plan else ()
    planned = {(row.vehicle, scenario.clock.step_of(row.start)): row.battery_kwh for row in rows}
    names = (scenario.vehicles[index].name for index in line.vehicle)
    gain = np.array([planned.get(at, 0.0) for at in zip(names, line.step.tolist(), strict=True)])
    missing = replay(Schedule(line, gain > 0, gain)).shortfalls_kwh()
    batteries = [scenario.type_named[vehicle.type].battery_kwh for vehicle in scenario.vehicles]
    return 100 * float(np.mean(missing / batteries))
