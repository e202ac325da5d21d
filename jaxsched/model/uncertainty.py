"""How a real day departs from the scenario."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from jaxsched.model.fields import Amount, Part, Soc

Spread = Annotated[float, Field(ge=0, le=1000)]


class Uncertainty(Part):
    """The noise that a simulation draws, as standard deviations of normal variables.

    The defaults are Whitaker's (ch. 4, Table III). A bias holds for a day: one for each vehicle
    while it drives, and one for each charger. White noise is in kWh per √second.
    """

    driving_bias_kw: Spread = 1.2
    driving_noise: Spread = 0.05
    slow_bias_kw: Spread = 1.2
    slow_noise: Spread = 0.04167
    fast_bias_kw: Spread = 2.4
    fast_noise: Spread = 0.0833
    fast_above_kw: Amount = 100.0  # a charger with a higher max_kw is a fast one
    arrival_min: Spread = 2.0
    scale: Annotated[float, Field(ge=0, le=100)] = 1.0  # multiplies every deviation above
    shortfall_price: Amount | None = None  # per kWh missing at the end
    reserve: Soc | None = None  # what a day plan keeps above soc_min
    risk: Annotated[float, Field(gt=0, lt=1)] | None = None  # or: the share of days it may fail

    @model_validator(mode="after")
    def _one_reserve(self) -> Self:
        if self.reserve is not None and self.risk is not None:
            raise ValueError("give either a reserve or a risk to size it for, not both")
        return self

    def driving_kwh(self, hours: ArrayLike) -> np.ndarray:
        """The standard deviation of the energy that `hours` of driving take."""
        time = np.asarray(hours, float)
        variance = (self.driving_bias_kw * time) ** 2 + self.driving_noise**2 * 3600 * time
        return self.scale * np.sqrt(variance)
