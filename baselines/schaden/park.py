"""EVS-SOC without its curve constraint: equations 5 and 7 to 11."""

from typing import Annotated

import numpy as np
from pydantic import Field

from baselines.features import Refusal, refuse
from baselines.indexed import gains
from baselines.indexed.ledger import Ledger
from baselines.indexed.run import UNMODELLED
from baselines.indexed.timeline import Timeline
from baselines.schaden import shapes
from jaxsched.model.scenario import Scenario

Pieces = Annotated[int, Field(ge=1, le=100)] | None
_TOLERANCE = 2e-4  # of a step's largest gain: how far a table of E^max-ex may be from it
_DEPOT = (
    "trips",
    "end locations",
    "limited plugs",
    "opening hours",
    "plug costs",
    "demand charges",
)


def lp_solver(new_rows: int) -> str:
    """HiGHS's simplex stalls on the long chains of one-minute steps."""
    return "ipm" if new_rows > 30_000 else "simplex"


class Park:
    """Parked vehicles, and the table of E^max that each group of offers is planned on."""

    def __init__(self, scenario: Scenario, pieces: int | None, concave: bool) -> None:
        refuse(scenario, *_DEPOT, *UNMODELLED)
        self.timeline = line = Timeline(scenario, ())
        if len(line) > len(line.slots):
            vehicle = scenario.vehicles[line.vehicle[np.argmin(np.diff(line.slot))]]
            raise Refusal({"a choice of chargers": f"vehicle '{vehicle.name}'"})
        self.relaxation = line.complete  # no table is anywhere below the true gain
        self.tables: list[tuple[gains.Table, np.ndarray]] = []
        self._top_kwh = np.zeros(len(line))
        for pairing, hours, offers in line.alike():
            curve = shapes.fit(pairing.curve, pieces) if pieces else pairing.curve
            self.relaxation &= curve is pairing.curve
            curve = shapes.hull(curve) if concave else curve
            self._top_kwh[offers] = top_kwh = curve.top_kw * hours
            table = gains.tabulate(curve, hours, scenario.rules.power, _TOLERANCE * top_kwh)
            self.tables.append((table, offers))

    def ledger(self) -> Ledger:
        """Unless some price is negative, no vehicle gains by going beyond its target."""
        nodes, tariffs = self.timeline.nodes, self.timeline.scenario.tariffs.values()
        if any(min(tariff.buy.min(), tariff.sell.min()) < 0 for tariff in tariffs):
            return Ledger.of(self.timeline, self._top_kwh)
        needed = np.zeros(len(self.timeline.scenario.vehicles))
        np.maximum.at(needed, nodes["vehicle"], nodes["floor_kwh"] - nodes["idle_kwh"])
        return Ledger.of(self.timeline, self._top_kwh, needed)
