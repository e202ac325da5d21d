"""Trip and charge scheduling for electric fleets: `jaxsched.solve(jaxsched.load(path))`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxsched.model.version import VERSION as __version__

if TYPE_CHECKING:
    from jaxsched.api.saving import save
    from jaxsched.api.solving import solve
    from jaxsched.io.scenario import load
    from jaxsched.model.audit import audit
    from jaxsched.model.errors import InputError
    from jaxsched.model.plan import Charge, Move, Plan
    from jaxsched.model.result import Result
    from jaxsched.model.scenario import Scenario

# Names load on first use, so that `jaxsched --help` does not wait for JAX.
_HOMES = {
    "Charge": "model.plan",
    "InputError": "model.errors",
    "Move": "model.plan",
    "Plan": "model.plan",
    "Result": "model.result",
    "Scenario": "model.scenario",
    "audit": "model.audit",
    "load": "io.scenario",
    "save": "api.saving",
    "solve": "api.solving",
}

__all__ = [
    "Charge",
    "InputError",
    "Move",
    "Plan",
    "Result",
    "Scenario",
    "__version__",
    "audit",
    "load",
    "save",
    "solve",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxsched' has no attribute '{name}'")
    return getattr(import_module(f"jaxsched.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
