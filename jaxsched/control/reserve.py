"""A SoC reserve: planning with a higher minimum than the vehicles really have."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from jaxsched.control.timetable import stays_of
from jaxsched.model.plan import Move
from jaxsched.model.scenario import Scenario
from jaxsched.model.uncertainty import Uncertainty


def raise_minimum(scenario: Scenario, soc: float = 0.0, kwh: float = 0.0) -> Scenario:
    """The scenario with each type's soc_min raised by the larger of `soc` and `kwh`."""
    kinds = [
        kind.replace(soc_min=min(kind.soc_min + max(soc, kwh / kind.battery_kwh), kind.soc_max))
        for kind in scenario.vehicle_types
    ]
    return scenario.replace(vehicle_types=kinds)


def reserve_kwh(scenario: Scenario, moves: Sequence[Move], risk: float, feedback: bool) -> float:
    """The reserve that driving noise uses up, for any vehicle, on at most `risk` of all days.

    With `feedback`, each stay by a charger is taken to undo the error so far. Without, errors
    add up through the day. Every arrival counts as if it were planned to touch the reserve.
    """
    hours = []
    for stays in stays_of(scenario, moves):
        driven = np.array([stay.hours for stay in stays])
        legs = np.diff(driven, prepend=0.0)
        hours += list((legs if feedback else driven)[legs > 0])
    sigma = (scenario.uncertainty or Uncertainty()).driving_kwh(hours)
    sigma = sigma[sigma > 0]
    low, high = 0.0, 40 * sigma.max(initial=0.0)
    for _ in range(50 if len(sigma) else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if ndtr(-middle / sigma).sum() > risk else (low, middle)
    return float(high)
