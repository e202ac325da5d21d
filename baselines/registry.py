"""Every method by name. A method is a function `(scenario, budget, **options) -> Outcome`."""

import inspect
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxsched.model.errors import InputError, did_you_mean

if TYPE_CHECKING:
    from baselines.outcome import Outcome
    from jaxsched.model.scenario import Scenario


class Method(NamedTuple):
    target: str  # module:function, imported on first use
    summary: str

    def function(self) -> Callable[..., "Outcome"]:
        module, name = self.target.split(":")
        return getattr(import_module(f"baselines.{module}"), name)

    def options(self) -> dict[str, inspect.Parameter]:
        """The function's keyword-only parameters."""
        parameters = inspect.signature(self.function(), eval_str=True).parameters
        return {name: p for name, p in parameters.items() if p.kind is p.KEYWORD_ONLY}


METHODS = {
    "schaden-lin": Method("schaden:lin", "LP on the concave hulls of the curves"),
    "schaden-lin-cuts": Method("schaden:lin_cuts", "the same LP by cutting planes"),
    "schaden-glin": Method("schaden:glin", "MILP for curves of any shape"),
    "schaden-glin-cuts": Method("schaden:glin_cuts", "the same MILP with separated links"),
    "loebel": Method("loebel:solve", "charge increments for concave charging profiles"),
    "whitaker-flow": Method("whitaker.flow:solve", "network-flow MILP with demand charges"),
    "whitaker-packing": Method("whitaker.packing:solve", "bin-packing MILP for routes and plugs"),
    "qin": Method("qin:solve", "charge on arrival below a threshold"),
    "olsen": Method("olsen:solve", "ConstructVS with full charges"),
    "olsen-partial": Method("olsen:solve_partial", "ConstructVS with partial charges (AddPC)"),
    "klein-bp": Method("klein:solve_bp", "branch-and-price"),
    "klein-mip": Method("klein:solve_mip", "the compact MIP"),
}


def solve(
    name: str, scenario: "Scenario", *, time_limit: float = 60.0, gap: float = 1e-4, **options: Any
) -> "Outcome":
    """Run one method. Raises `Refusal` if it cannot model the scenario."""
    from baselines.features import Refusal
    from jaxsched.search.budget import Budget

    if not time_limit > 0:
        raise InputError(f"the time limit must be above 0 seconds, not {time_limit:g}")
    if not gap >= 0:
        raise InputError(f"the gap must be 0 or more, not {gap:g}")
    budget = Budget.of(time_limit, gap)
    checked = checked_options(name, options)
    try:
        outcome = METHODS[name].function()(scenario, budget, **checked)
    except Refusal as refusal:
        raise Refusal(refusal.features, name) from None
    return replace(outcome, solver=name)


def checked_options(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """A method's options in the types of its signature. Values may come as text or JSON.

    Every method accepts `seed`; those that draw no random numbers never see it.
    """
    from pydantic import TypeAdapter, ValidationError

    if name not in METHODS:
        hint = did_you_mean(name, METHODS) or f"; the methods are {', '.join(METHODS)}"
        raise InputError(f"there is no method '{name}'{hint}")
    known, checked = METHODS[name].options(), {}
    for key, value in options.items():
        if key in known:
            if isinstance(value, str) and value.startswith(("{", "[")):
                with suppress(ValueError):
                    value = json.loads(value)
            try:
                checked[key] = TypeAdapter(known[key].annotation).validate_python(value)
            except ValidationError as error:
                cause = error.errors()[0]["msg"].replace("Input should", "must")
                raise InputError(f"{name}: option {key} {cause}, not {value!r}") from None
        elif key != "seed":
            hint = did_you_mean(key, known) or f"; it has {', '.join(known) or 'none'}"
            raise InputError(f"{name} has no option '{key}'{hint}")
    return checked
