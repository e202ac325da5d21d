"""Training the dispatch policy by gradients through the simulator."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsched.api.saving import save
from jaxsched.api.simulating import plan_day
from jaxsched.control.day import Day
from jaxsched.control.layout import lay_out
from jaxsched.control.montecarlo import on_device
from jaxsched.control.policy import Policy, random_weights
from jaxsched.control.rollout import Start, roll
from jaxsched.io.plan_dir import SUMMARY, read_result
from jaxsched.model.result import Result
from training.config import Config
from training.depots import random_depot
from training.loop import Task

# Coming within this share of the battery of soc_min is penalised, so that the gradient does not
# wait for the rare day that falls below it.
_NEAR_SOC = 0.015
_DANGER = 10.0  # shortfall prices per kWh inside that margin


def policy_task(config: Config, out: Path, log: Callable[[str], None]) -> Task:
    count = config.depots + config.held_out
    results = [_planned(config, index, out, log) for index in range(count)]
    days = [lay_out(result.scenario, result.plan, config.step_min) for result in results]
    examples = _stacked(days), np.array([result.cost for result in results])
    weights = random_weights(jax.random.key(config.seed), config.width)
    return Task(weights, on_device(examples), partial(relative_cost, config.runs_per_depot))


def relative_cost(
    runs: int, weights: dict[str, Any], example: tuple[Day, jax.Array], key: jax.Array
) -> jax.Array:
    """The mean cost of some random days, with the danger priced in, over the day plan's cost."""
    day, planned = example
    fleet = day.fleet

    def cost(key: jax.Array) -> jax.Array:
        end, _ = roll(day, Policy(weights), key, Start(fleet.start_kwh, day.meters.floor_kw))
        missing = jax.nn.relu(fleet.end_kwh - end.level_kwh).sum()
        close = jax.nn.relu(fleet.floor_kwh + _NEAR_SOC * fleet.battery_kwh - end.lowest_kwh).sum()
        bill = end.costs.sum() + day.meters.rate @ end.peak_kw
        return bill + day.shortfall_price * (missing + _DANGER * close)

    return jnp.mean(jax.vmap(cost)(jax.random.split(key, runs))) / planned


def _planned(config: Config, index: int, out: Path, log: Callable[[str], None]) -> Result:
    """A depot with its day plan, which is kept so that a resumed run need not solve again."""
    settings = config.fingerprint("seed", "vehicles", "step_min", "plan_iterations")
    folder = out / "plans" / f"{settings}-{index}"
    if not (folder / SUMMARY).exists():
        scenario = random_depot(config.seed, index, config.vehicles, config.step_min)
        found = plan_day(
            scenario, solver="market", iterations=config.plan_iterations, time_limit=math.inf
        )
        save(found, folder, report=False)
        log(f"planned depot {index}: {found.status}, cost {found.cost:.2f}")
    return read_result(folder)


def _stacked(days: list[Day]) -> Day:
    stays = max(len(day.timetable.sigma_min) for day in days)

    def padded(day: Day) -> Day:
        sigma = np.pad(day.timetable.sigma_min, (0, stays - len(day.timetable.sigma_min)))
        return day._replace(timetable=day.timetable._replace(sigma_min=sigma))

    return jax.tree.map(lambda *leaves: np.stack(leaves), *map(padded, days))
