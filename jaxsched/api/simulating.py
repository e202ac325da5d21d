"""`simulate`: a scenario, a day plan and a controller through many random days."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxsched.api import solving
from jaxsched.api.replanning import checked_plan
from jaxsched.control.interface import Controller
from jaxsched.control.layout import control_clock
from jaxsched.control.mpc import ArrivalsMpc, Mpc
from jaxsched.control.policy import Policy
from jaxsched.control.reserve import raise_minimum, reserve_kwh
from jaxsched.control.rules import OpenLoop, Threshold, Tracking
from jaxsched.control.simulation import Simulation, check_size, run_days
from jaxsched.io import simulation_dir
from jaxsched.io.weights import read_policy
from jaxsched.kernels.runtime import pick_device, use_compilation_cache
from jaxsched.model.errors import InputError, did_you_mean
from jaxsched.model.itinerary import given_moves
from jaxsched.model.plan import Plan
from jaxsched.model.result import Result
from jaxsched.model.scenario import Scenario
from jaxsched.model.uncertainty import Uncertainty
from jaxsched.report.simulation import simulation_report

CONTROLLERS: dict[str, Callable[[], Controller]] = {
    "open-loop": OpenLoop,
    "threshold": Threshold,
    "tracking": Tracking,
    "mpc": Mpc,
    "mpc-arrivals": ArrivalsMpc,
    "policy": lambda: Policy(read_policy()),
}
DEFAULT_RISK = 0.001
_PLAN_GAP = 0.01  # noise costs more than the last percent of a day plan


def simulate(
    scenario: Scenario,
    controller: str | Controller = "policy",
    *,
    runs: int = 100,
    days: int = 1,
    seed: int = 0,
    plan: Plan | Result | None = None,
    reserve: float | None = None,
    risk: float | None = None,
    time_limit: float = 30.0,
    step_min: float | None = None,
    device: str = "auto",
    on_progress: Callable[[int], None] | None = None,
) -> Simulation:
    """Run a controller through `runs` random days, or chains of `days` days.

    Without a `plan`, `plan_day` makes one from `reserve`, `risk` and `time_limit`. The same seed
    gives every controller the same days. `on_progress` hears how many runs are done.
    """
    use_compilation_cache()
    chosen = _controller(controller)
    check_size(scenario, runs, days)
    control_clock(scenario, step_min)
    pick_device(device)
    _check_reserve(reserve, risk)
    notes: tuple[str, ...] = ()
    if plan is not None and (reserve, risk) != (None, None):
        raise InputError("a reserve or a risk shapes a new day plan, so it cannot go with a plan")
    if plan is None and isinstance(chosen, Threshold | ArrivalsMpc) and _is_timetabled(scenario):
        plan = Plan(tuple(given_moves(scenario)))
    elif plan is None:
        plan = plan_day(
            scenario,
            reserve=reserve,
            risk=risk,
            feedback=not isinstance(chosen, OpenLoop),
            time_limit=time_limit,
            seed=seed,
            device=device,
        )
        notes = plan.shortfalls
    else:
        notes = checked_plan(scenario, plan.plan if isinstance(plan, Result) else plan)
    day_plan = plan.plan if isinstance(plan, Result) else plan
    done = run_days(scenario, day_plan, chosen, runs, days, seed, step_min, device, on_progress)
    name = controller if isinstance(controller, str) else done.controller
    return replace(done, controller=name, notes=notes)


def plan_day(
    scenario: Scenario,
    *,
    reserve: float | None = None,
    risk: float | None = None,
    feedback: bool = True,
    **options: Any,
) -> Result:
    """Solve with a SoC reserve: `reserve` of each battery, or enough for a `risk` of failing.

    The options go to `solve`. If no plan keeps the reserve, half of it is tried and then none,
    and the result's `shortfalls` say so.
    """
    _check_reserve(reserve, risk)
    if reserve is None and risk is None:
        noise = scenario.uncertainty or Uncertainty()
        reserve, risk = noise.reserve, noise.risk
    options, bare, kwh = {"gap": _PLAN_GAP} | options, None, 0.0
    if reserve is None:
        if any(trip.vehicle is None for trip in scenario.trips):
            options["start_from"] = bare = solving.solve(scenario, **options)
        moves = given_moves(scenario) if bare is None else bare.plan.moves
        # The default is the same for all controllers, so that they can be compared.
        kwh = reserve_kwh(scenario, moves, risk or DEFAULT_RISK, feedback or risk is None)
    wanted = f"{kwh:.1f} kWh" if reserve is None else f"{reserve:.1%}"
    attempts = [(1.0, ()), (0.5, (f"the day plan keeps only half of the reserve of {wanted}",))]
    if not (kwh or reserve) or not scenario.trips or (bare and not bare.feasible):
        attempts = []
    for share, warnings in attempts:
        raised = raise_minimum(scenario, share * (reserve or 0.0), share * kwh)
        found = solving.solve(raised, **options)
        if found.feasible:
            notes = (*warnings, *_gap_note(found))
            # The bound was proved for the raised minimum, and does not hold without it.
            return replace(found, scenario=scenario, lower_bound=None, history=(), shortfalls=notes)
    found = bare or solving.solve(scenario, **options)
    if not found.feasible:
        why = "no feasible day plan was found, so the least-bad one is used"
        return replace(found, shortfalls=(why, *found.shortfalls[:5]))
    lost = (f"no day plan was found that keeps the reserve of {wanted}, so it has none",)
    return replace(found, shortfalls=(*(lost if attempts else ()), *_gap_note(found)))


def save_simulation(simulation: Simulation, folder: Path | str, report: bool = True) -> Path:
    """Write runs.csv, risk.csv, simulation.json and the report, whole or not at all."""
    folder = Path(folder)
    page = simulation_report(simulation) if report else None
    simulation_dir.write_simulation_dir(simulation, folder, page)
    return folder


def _gap_note(result: Result) -> tuple[str, ...]:
    """A poor day plan makes every controller that follows it look poor."""
    if result.gap is None or result.gap <= 5 * _PLAN_GAP:
        return ()
    return (f"the day plan's proved gap is {result.gap:.0%}; a longer time limit may lower it",)


def _controller(controller: str | Controller) -> Controller:
    if isinstance(controller, str):
        if controller not in CONTROLLERS:
            hint = did_you_mean(controller, CONTROLLERS) or f"; use {', '.join(CONTROLLERS)}"
            raise InputError(f"there is no controller '{controller}'{hint}")
        return CONTROLLERS[controller]()
    if isinstance(controller, type) or not isinstance(controller, Controller):
        raise InputError("a controller is a name, or an object with compiled, start and decide")
    return controller


def _check_reserve(reserve: float | None, risk: float | None) -> None:
    if reserve is not None and risk is not None:
        raise InputError("give either a reserve or a risk to size it for, not both")
    if reserve is not None and not 0 <= reserve <= 1:
        raise InputError(f"a reserve is a share of the battery (0.05 is 5%), not {reserve:g}")
    if risk is not None and not 0 < risk < 1:
        raise InputError(f"a risk is a share of days above 0 (0.01 is 1%), not {risk:g}")


def _is_timetabled(scenario: Scenario) -> bool:
    """Whether the scenario leaves no choice about who drives when."""
    step_min = scenario.clock.step_min
    return not scenario.deadheads and all(
        trip.vehicle and len(trip.departures(step_min)) == 1 for trip in scenario.trips
    )
