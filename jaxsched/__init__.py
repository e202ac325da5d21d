"""Trip and charge scheduling for electric fleets: `jaxsched.solve(jaxsched.load(path))`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxsched.model.version import VERSION as __version__

if TYPE_CHECKING:
    from jaxsched.api.replanning import replan
    from jaxsched.api.rollout import Rollout
    from jaxsched.api.saving import save
    from jaxsched.api.simulating import simulate
    from jaxsched.api.solving import solve
    from jaxsched.control.interface import Action, Controller
    from jaxsched.io.scenario import load
    from jaxsched.model.audit import audit
    from jaxsched.model.errors import InputError
    from jaxsched.model.plan import Charge, Move, Plan
    from jaxsched.model.present import Present
    from jaxsched.model.result import Result
    from jaxsched.model.scenario import Scenario

# Names load on first use, so that `jaxsched --help` does not wait for JAX.
_HOMES = {
    "Action": "control.interface",
    "Charge": "model.plan",
    "Controller": "control.interface",
    "InputError": "model.errors",
    "Move": "model.plan",
    "Plan": "model.plan",
    "Present": "model.present",
    "Result": "model.result",
    "Rollout": "api.rollout",
    "Scenario": "model.scenario",
    "audit": "model.audit",
    "load": "io.scenario",
    "replan": "api.replanning",
    "save": "api.saving",
    "simulate": "api.simulating",
    "solve": "api.solving",
}

__all__ = [
    "Action",
    "Charge",
    "Controller",
    "InputError",
    "Move",
    "Plan",
    "Present",
    "Result",
    "Rollout",
    "Scenario",
    "__version__",
    "audit",
    "load",
    "replan",
    "save",
    "simulate",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxsched' has no attribute '{name}'")
    return getattr(import_module(f"jaxsched.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
