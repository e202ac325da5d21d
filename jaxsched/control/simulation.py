"""Running a controller through random days, and what comes of it."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from jaxsched.control.day import Day
from jaxsched.control.interface import Controller
from jaxsched.control.layout import lay_out
from jaxsched.control.montecarlo import BatchRunner, batch_runner, batch_size, in_batches
from jaxsched.control.rollout import Start
from jaxsched.kernels.runtime import pick_device
from jaxsched.model.audit import audit
from jaxsched.model.errors import InputError
from jaxsched.model.plan import Plan
from jaxsched.model.scenario import Scenario

if TYPE_CHECKING:
    import pandas as pd

COST_PARTS = ("energy", "demand", "wear", "plugs", "operation", "shortfall")
NOTICED_KWH = 0.01  # less than this is float32's rounding
MAX_VEHICLE_DAYS = 50_000_000
_TRACED_RUNS, _TRACED_CELLS = 200, 20_000_000


class Outcomes(NamedTuple):
    """Arrays over runs R and days N. Only the first runs are traced step by step."""

    costs: np.ndarray  # [R, N, parts]
    peak_kw: np.ndarray  # [R, N] the highest billed peak, or the highest load if none is billed
    grid_kwh: np.ndarray  # [R, N]
    lowest_kwh: np.ndarray  # [R, N, V] after any driving
    end_kwh: np.ndarray  # [R, N, V]
    level_kwh: np.ndarray  # [traced, N, T, V]
    fleet_kw: np.ndarray  # [traced, N, T, M]


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """What a controller made of each random day."""

    scenario: Scenario
    plan: Plan
    controller: str
    seed: int
    day: Day
    outcomes: Outcomes
    seconds: float
    notes: tuple[str, ...] = ()

    @property
    def cost(self) -> np.ndarray:
        """Each run's cost over all of its days, with missing energy priced in."""
        return self.outcomes.costs.sum(axis=(1, 2))

    @property
    def below_min_kwh(self) -> np.ndarray:
        """[runs, days, vehicles]: how far below soc_min each vehicle fell."""
        return _noticed(self.day.fleet.floor_kwh - self.outcomes.lowest_kwh)

    @property
    def short_kwh(self) -> np.ndarray:
        """[runs, days, vehicles]: how far below soc_end each vehicle ended."""
        return _noticed(self.day.fleet.end_kwh - self.outcomes.end_kwh)

    @property
    def risk(self) -> float:
        """The share of days on which some vehicle falls below its minimum."""
        return float(self.below_min_kwh.any(axis=2).mean())

    def days_table(self) -> "pd.DataFrame":
        """One row for each day of each run."""
        import pandas as pd

        out, below = self.outcomes, self.below_min_kwh
        run, day = np.indices(out.peak_kw.shape)
        columns = {
            "run": run,
            "day": day,
            "cost": out.costs.sum(axis=2),
            "kwh_below_min": below.sum(axis=2),
            "kwh_short_at_end": self.short_kwh.sum(axis=2),
            "vehicles_below_min": (below > 0).sum(axis=2),
            "lowest_soc": self._lowest_soc().min(axis=2),
            "peak_kw": out.peak_kw,
            "grid_kwh": out.grid_kwh,
        } | {f"cost_{part}": out.costs[..., at] for at, part in enumerate(COST_PARTS)}
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})

    def runs_table(self) -> "pd.DataFrame":
        """The rows of runs.csv: one for each run, over all of its days."""
        days = self.days_table().drop(columns="day")
        rules = dict.fromkeys(days.columns[1:], "sum") | {"lowest_soc": "min", "peak_kw": "max"}
        runs = days.groupby("run", as_index=False).agg(rules)
        settled = _settled(self.day, self.outcomes.peak_kw.shape[1])
        runs["kwh_short_at_end"] = (self.short_kwh * settled).sum(axis=(1, 2))
        runs["vehicles_below_min"] = self.below_min_kwh.any(axis=1).sum(axis=1)
        return runs

    def vehicles_table(self) -> "pd.DataFrame":
        """Each vehicle's risk."""
        import pandas as pd

        lowest, below = self._lowest_soc(), self.below_min_kwh
        return pd.DataFrame(
            {
                "vehicle": [vehicle.name for vehicle in self.scenario.vehicles],
                "share_below_min": (below > 0).mean(axis=(0, 1)),
                "worst_kwh_below_min": below.max(axis=(0, 1)),
                "mean_kwh_short_at_end": self.short_kwh.mean(axis=(0, 1)),
                "soc_min": self.day.fleet.floor_kwh / self.day.fleet.battery_kwh,
                "mean_lowest_soc": lowest.mean(axis=(0, 1)),
                "lowest_soc": lowest.min(axis=(0, 1)),
            }
        )

    def _lowest_soc(self) -> np.ndarray:
        fleet = self.day.fleet
        parked = self.day.timetable.stay_kwh[-1] == 0
        return np.where(parked, fleet.start_kwh, self.outcomes.lowest_kwh) / fleet.battery_kwh

    def __repr__(self) -> str:
        runs, mean = len(self.cost), self.cost.mean()
        return f"Simulation({self.controller}, {runs} runs, cost={mean:.6g}, risk={self.risk:.3g})"


def check_size(scenario: Scenario, runs: int, days: int) -> None:
    for name, value in (("runs", runs), ("days", days)):
        if not isinstance(value, int | np.integer) or value < 1:
            raise InputError(f"{name} must be a whole number of at least 1, not {value!r}")
    if (size := runs * days * len(scenario.vehicles)) > MAX_VEHICLE_DAYS:
        raise InputError(
            f"runs × days × vehicles is {size:,}, over the limit of {MAX_VEHICLE_DAYS:,}; "
            "split the runs over several seeds"
        )
    if days > 1 and scenario.horizon.hours % 24:
        raise InputError(
            f"days can only follow each other if the horizon is whole days long, "
            f"not {scenario.horizon.hours:g} hours"
        )


def run_days(
    scenario: Scenario,
    plan: Plan,
    controller: Controller,
    runs: int,
    days: int = 1,
    seed: int = 0,
    step_min: float | None = None,
    device: str = "auto",
    on_progress: Callable[[int], None] | None = None,
) -> Simulation:
    """Play the scenario `days` times in a row, in each of `runs` runs."""
    check_size(scenario, runs, days)
    started, where = time.monotonic(), pick_device(device)
    day = lay_out(scenario, plan, step_min)
    play = batch_runner(day, controller, seed, where)
    priced = audit(scenario, Plan(plan.moves)).cost
    operation = priced["shifts"] + priced["driving"] + priced["vehicles"]
    traced = max(1, min(_TRACED_RUNS, _TRACED_CELLS // (days * day.timetable.stay.size)))

    def work(batch: np.ndarray) -> Outcomes:
        kept = max(0, min(traced, runs) - int(batch[0]))
        return _chain(scenario, day, play, batch, days, operation, kept)

    size = batch_size(day, controller, runs, where)
    parts = in_batches(
        work, runs, size, controller.compiled or hasattr(controller, "decide_together"), on_progress
    )
    outcomes = jax.tree.map(lambda *arrays: np.concatenate(arrays)[:runs], *parts)
    name = getattr(controller, "name", type(controller).__name__)
    return Simulation(scenario, plan, name, seed, day, outcomes, time.monotonic() - started)


def _chain(
    scenario: Scenario,
    day: Day,
    play: BatchRunner,
    runs: np.ndarray,
    days: int,
    operation: float,
    traced: int,
) -> Outcomes:
    """Days in a row. A day that raises a peak pays for the earlier days of its period too."""
    fleet, meters, settled = day.fleet, day.meters, _settled(day, days)
    periods = [charge.billing_days for meter in scenario.meters for charge in meter.demand_charges]
    daily = np.array([period is not None for period in periods], bool)
    length = [max(1, round(p * 24 / scenario.horizon.hours)) if p else days for p in periods]
    level, peak = (np.tile(x, (len(runs), 1)) for x in (fleet.start_kwh, meters.floor_kw))
    billed, found = np.zeros_like(peak), []
    for date in range(days):
        elapsed = date % np.array(length, int)
        if date:
            peak, billed = peak * (elapsed > 0), billed * (elapsed > 0)
        level = np.where(fleet.visitor, fleet.start_kwh, level)
        end, trace = play(runs, date, Start(level.astype(np.float32), peak.astype(np.float32)))
        level, peak = end.level_kwh, end.peak_kw.astype(float)
        bill = meters.rate * peak * np.where(daily, elapsed + 1, 1)
        missing = (_noticed(fleet.end_kwh - level) * settled[date]).sum(axis=1)
        energy, wear, plugs = end.costs.T
        costs: Any = energy, (bill - billed).sum(axis=1), wear, plugs, operation
        costs, billed = np.broadcast_arrays(*costs, day.shortfall_price * missing), bill
        highest = peak if periods else (trace.fleet_kw + meters.base_kw).max(axis=1)
        found.append(
            Outcomes(
                np.stack(costs, axis=1),
                highest.max(axis=1),
                trace.fleet_kw.sum(axis=(1, 2), dtype=float) * day.step_min / 60,
                end.lowest_kwh,
                level,
                trace.level_kwh[:traced].copy(),
                trace.fleet_kw[:traced].copy(),
            )
        )
    return Outcomes(*(np.stack(field, axis=1) for field in zip(*found, strict=True)))


def _settled(day: Day, days: int) -> np.ndarray:
    """[days, V]: whose missing energy is priced. Before the last day, most carry it over."""
    return (np.arange(days) == days - 1)[:, None] | day.fleet.visitor


def _noticed(kwh: np.ndarray) -> np.ndarray:
    return np.where(kwh > NOTICED_KWH, kwh, 0.0)
