"""Controllers under noise: cost, risk and speed. `python -m benchmarks.control [--full]`."""

import argparse
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from baselines import families
from jaxsched.api.replanning import replan, rest_of
from jaxsched.api.simulating import CONTROLLERS, plan_day, simulate
from jaxsched.control import rollout
from jaxsched.control.interface import Controller
from jaxsched.control.layout import lay_out
from jaxsched.control.montecarlo import on_device
from jaxsched.control.policy import Policy, random_weights
from jaxsched.control.projection import project
from jaxsched.control.replanning import changed_kwh
from jaxsched.control.simulation import Simulation
from jaxsched.io.scenario import load
from jaxsched.io.weights import read_policy
from jaxsched.model.itinerary import given_moves
from jaxsched.model.present import Present
from jaxsched.model.result import Result
from jaxsched.model.scenario import Scenario
from jaxsched.search.asap import charge_on_arrival

RUNS = 1000


class Case(NamedTuple):
    scenario: Scenario
    plan_seconds: float
    mpc_runs: int
    names: tuple[str, ...] = ("threshold", "open-loop", "tracking", "untrained", "policy", "mpc")


def cases(shared: Path | None, full: bool) -> Iterator[Case]:
    """Training draws its depots from a generator of its own, so it has seen none of these."""

    def named(name: str, stand_in: Callable[[], Scenario]) -> Scenario:
        return load(shared / "cases" / f"{name}.json") if shared else stand_in()

    yield Case(named("depot-30", families.depot), 15, 304 if full else 48)
    for seed in (1, 2, 3) if full else ():
        yield Case(families.depot(seed=seed), 15, 104)
    large = Case(named("depot-300", lambda: families.depot(300)), 60 if full else 30, 24)
    fewer = ("threshold", "open-loop", "policy", "mpc")
    yield large if full else large._replace(mpc_runs=2, names=fewer)
    if shared:
        yield Case(load(shared / "cases" / "arlington-blocks.json"), 15, 104 if full else 8)


def controller(name: str) -> Controller:
    return Policy(random_weights(jax.random.key(0))) if name == "untrained" else CONTROLLERS[name]()


def controller_rows(case: Case, plan: Result) -> Iterator[list[Any]]:
    """Ratios are taken over the days that both controllers met."""
    done: dict[str, Simulation] = {}
    for name in case.names:
        runs = case.mpc_runs if name == "mpc" else RUNS
        done[name] = simulate(case.scenario, controller(name), plan=plan, runs=runs)

    def ratio(name: str, other: str) -> str:
        both = min(len(done[name].cost), len(done[other].cost))
        return f"{done[name].cost[:both].mean() / done[other].cost[:both].mean():.1%}"

    for name, each in done.items():
        cost, short = each.cost, each.short_kwh.sum(axis=2).mean()
        error = cost.std(ddof=1) / len(cost) ** 0.5
        yield [
            f"{case.scenario.name} (plan {plan.cost:,.2f})",
            name,
            len(cost),
            f"{cost.mean():,.2f} ± {error:.2f}",
            ratio(name, "threshold"),
            ratio(name, "mpc"),
            f"{each.risk:.1%}",
            f"{short:,.1f}",
            f"{each.seconds:.1f}",
        ]


def replan_rows(plan: Result) -> Iterator[list[Any]]:
    """The repair alone, after SoC errors of 1.5% and delays of 6 minutes for a quarter."""
    scenario, rng = plan.scenario, np.random.default_rng(0)
    for share, dead in ((0.3, 0.0), (0.6, 0.0), (0.3, 0.2)):
        minute = share * scenario.clock.end_min
        late = {vehicle.name: 6.0 for vehicle in scenario.vehicles[::4]}
        vehicles = rest_of(plan, Present(minute, delay_min=late)).scenario.vehicles
        present = Present(
            minute,
            soc={v.name: float(np.clip(rng.normal(v.soc_start, 0.015), 0, 1)) for v in vehicles},
            delay_min=late,
            plugs={c.name: round(c.count * (1 - dead)) for c in scenario.chargers if c.count},
        )
        started = time.perf_counter()
        found = replan(plan, present, time_limit=0)
        seconds, rest = time.perf_counter() - started, rest_of(plan, present)
        changed = changed_kwh(rest, found.plan) / sum(row.battery_kwh for row in rest.plan.charges)
        when = scenario.clock.label(minute)[-5:]
        yield [scenario.name, when, f"{dead:.0%}", found.status, f"{changed:.1%}", f"{seconds:.2f}"]


def decision_ms(vehicles: int) -> float:
    """The median time of the network, the guard and the projection, with the transfer back."""
    scenario, policy = families.depot(vehicles), Policy(read_policy())
    day = on_device(lay_out(scenario, charge_on_arrival(scenario, given_moves(scenario))))
    start = rollout.Start(day.fleet.start_kwh, day.meters.floor_kw)
    seen = jax.jit(rollout.begin)(day, rollout.draw(day, jax.random.key(0)), start).seen
    memory = jax.jit(policy.start)(day)
    decide = jax.jit(lambda day, seen, memo: project(day, seen, policy.decide(day, seen, memo)[0]))
    times = []
    for _ in range(200):
        started = time.perf_counter()
        jax.device_get(decide(day, seen, memory))
        times.append(time.perf_counter() - started)
    return 1000 * float(np.median(times))


def print_row(row: list[Any]) -> None:
    print("| " + " | ".join(map(str, row)) + " |", flush=True)


def print_head(*columns: str) -> None:
    print()
    print_row(list(columns))
    print_row(["---"] * len(columns))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, help="the folder that holds cases/")
    parser.add_argument("--full", action="store_true", help="more depots and more days of mpc")
    options = parser.parse_args()
    print_head(
        *("Scenario", "Controller", "Days", "Mean cost", "Of threshold", "Of mpc"),
        *("Days below the minimum", "kWh short", "Seconds, with compilation"),
    )
    plans = []
    for case in cases(options.shared, options.full):
        plans.append(plan_day(case.scenario, time_limit=case.plan_seconds))
        for row in controller_rows(case, plans[-1]):
            print_row(row)
    print_head("Scenario", "Replan at", "Dead plugs", "Status", "Energy changed", "Seconds")
    for plan in plans:
        for row in replan_rows(plan):
            print_row(row)
    print(f"\nOne decision of the policy for 1,000 vehicles: {decision_ms(1000):.2f} ms")
    for plan in plans:
        for note in plan.shortfalls:
            print(f"{plan.scenario.name}: {note}")


if __name__ == "__main__":
    main()
