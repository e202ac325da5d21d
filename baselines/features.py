"""The features of a scenario that a method may be unable to model, and its refusal."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from jaxsched.model.clock import TIME_TOLERANCE_MIN
from jaxsched.model.errors import InputError
from jaxsched.model.scenario import Scenario

Users = Callable[[Scenario], Iterable[str]]


class Refusal(InputError):
    """A method cannot model a scenario. `features` maps each feature to where it is used."""

    def __init__(self, features: Mapping[str, str], method: str = "this method") -> None:
        super().__init__(*(f"{method} cannot model {k} ({v})" for k, v in features.items()))
        self.features, self.method = dict(features), method

    def __reduce__(self) -> tuple[type, tuple[dict[str, str], str]]:
        return Refusal, (self.features, self.method)


def _parts(table: str, uses: Callable[..., object]) -> Users:
    """The rows of one table of a scenario for which `uses(row, scenario)` holds."""
    noun = table.removesuffix("s").replace("_", " ")
    return lambda s: (f"{noun} '{row.name}'" for row in getattr(s, table) if uses(row, s))


def _rule(name: str, holds: Callable[[Scenario], object]) -> Users:
    return lambda s: [name] if holds(s) else []


def _off_grid(minutes: float, scenario: Scenario) -> bool:
    step = scenario.clock.step_min
    return abs(minutes - step * round(minutes / step)) > TIME_TOLERANCE_MIN


def _export_premium(name: str, scenario: Scenario) -> bool:
    tariff = scenario.tariffs[name]
    return bool(((tariff.base_kw < 0) & (tariff.sell > tariff.buy)).any())


FEATURES: dict[str, Users] = {
    "trips": _parts("trips", lambda t, s: True),
    "unassigned trips": _parts("trips", lambda t, s: t.vehicle is None),
    "trips fixed to vehicles": _parts("trips", lambda t, s: t.vehicle is not None),
    "movable trips": _parts("trips", lambda t, s: len(t.departures(s.clock.step_min)) > 1),
    "trips that follow others": _parts("trips", lambda t, s: t.follows),
    "trips limited to vehicle types": _parts(
        "trips", lambda t, s: not all(map(t.fits, s.type_named))
    ),
    "trips off the step grid": _parts(
        "trips", lambda t, s: _off_grid(t.depart, s) or _off_grid(t.minutes, s)
    ),
    "trips between different places": _parts("trips", lambda t, s: t.origin != t.destination),
    "shift costs": _parts("trips", lambda t, s: t.shift_cost_per_min),
    "deadheads": lambda s: (f"from '{d.origin}' to '{d.destination}'" for d in s.deadheads),
    "a minimum layover": _rule("rules.min_layover_min", lambda s: s.rules.min_layover_min),
    "one plug-in per stay": _rule(
        "rules.one_plug_in_per_stay", lambda s: s.rules.one_plug_in_per_stay
    ),
    "constant power": _rule("rules.power", lambda s: s.rules.power == "constant"),
    "average power": _rule("rules.power", lambda s: s.rules.power == "average"),
    "several vehicle types": lambda s: (
        f"vehicle type '{name}'" for name in list(Counter(v.type for v in s.vehicles))[1:]
    ),
    "battery wear": _parts("vehicle_types", lambda k, s: k.wear),
    "vehicle costs": _parts("vehicle_types", lambda k, s: k.fixed_cost),
    "driving costs": _parts("vehicle_types", lambda k, s: k.cost_per_km or k.cost_per_hour),
    "availability windows": _parts(
        "vehicles", lambda v, s: v.window(s.clock) != (0.0, s.clock.end_min)
    ),
    "end locations": _parts("vehicles", lambda v, s: v.home != v.location),
    "a required final charge": _parts(
        "vehicles", lambda v, s: v.soc_end > s.type_named[v.type].soc_min
    ),
    "limited plugs": _parts(
        "chargers", lambda c, s: c.count is not None and c.count < len(s.vehicles)
    ),
    "minimum charging power": _parts("chargers", lambda c, s: c.min_kw),
    "opening hours": _parts("chargers", lambda c, s: c.open is not None),
    "plug costs": _parts("chargers", lambda c, s: c.cost_per_hour),
    "chargers limited to vehicle types": _parts(
        "chargers", lambda c, s: not all(map(c.fits, s.type_named))
    ),
    "energy prices": _parts("meters", lambda m, s: np.any(m.energy_price)),
    "grid limits": _parts("meters", lambda m, s: m.limit_kw is not None),
    "demand charges": _parts("meters", lambda m, s: m.demand_charges),
    "on-site generation": _parts("meters", lambda m, s: np.min(m.base_load_kw) < 0),
    "export prices above the energy price": _parts(
        "meters", lambda m, s: _export_premium(m.name, s)
    ),
}


def used(scenario: Scenario, *features: str) -> dict[str, str]:
    """Those of the named `FEATURES` that the scenario uses, each with its first user."""
    first = {name: next(iter(FEATURES[name](scenario)), None) for name in features}
    return {name: user for name, user in first.items() if user}


def refuse(scenario: Scenario, *features: str) -> None:
    """Raise one `Refusal` for all the named `FEATURES` that the scenario uses."""
    if found := used(scenario, *features):
        raise Refusal(found)
