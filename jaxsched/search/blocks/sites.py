"""Stations: the chargers of one place, as the block search sees them for one vehicle type.

A station has the curve of its fastest charger. Opening hours, grid limits and slower chargers
become the share of each moment that is on offer at that curve.
"""

from dataclasses import dataclass

import numpy as np

from jaxsched.kernels.block_links import Stations
from jaxsched.model.curves import PowerCurve
from jaxsched.model.parts import Charger, VehicleType
from jaxsched.model.scenario import Scenario
from jaxsched.search.blocks.roads import Roads

_KNOTS = 2049
_MOST_CELLS = 4096
_LONGEST_ROW_MIN = 15.0


@dataclass(frozen=True, eq=False)
class Sites:
    tables: Stations
    at: np.ndarray  # [types, places]: the station, or 0
    place: np.ndarray  # [stations]
    chargers: list[list[Charger]]  # by station, fastest first
    share: np.ndarray  # [stations, cells]; a step is a whole number of cells
    scarce: bool  # whether plugs, hours or limits can turn a vehicle away
    alike: bool  # whether energy costs the same at every station

    @classmethod
    def of(cls, scenario: Scenario, roads: Roads) -> "Sites":
        clock = scenario.clock
        cells = clock.steps * int(max(1, min(clock.step_min, _MOST_CELLS // clock.steps)))
        at = np.zeros((len(scenario.vehicle_types), len(roads.names)), np.int32)
        places, shares = [0], [np.ones(cells)]
        chargers: list[list[Charger]] = [[]]
        profiles = [(np.linspace(0, 1, _KNOTS),) * 2]
        for row, kind in enumerate(scenario.vehicle_types):
            for name, here in usable_chargers(scenario, kind).items():
                curves = [scenario.power_curve(kind.name, charger.name) for charger in here]
                at[row, roads.index[name]] = len(places)
                places.append(roads.index[name])
                chargers.append(here)
                profiles.append(_profile(scenario, kind, curves[0]))
                offers = [
                    _offer_kw(scenario, charger, curve, cells)
                    for charger, curve in zip(here, curves, strict=True)
                ]
                shares.append(np.max(offers, axis=0).clip(0, curves[0].top_kw) / curves[0].top_kw)
        levels, minutes = np.moveaxis(np.array(profiles), 1, 0)
        even = np.linspace(0, 1, _KNOTS)
        reached = np.array([np.interp(even * t[-1], t, kwh) for kwh, t in profiles])
        knots = [0, -1] if np.allclose(reached, levels, rtol=0, atol=1e-6) else slice(None)
        tables = Stations(
            levels[:, -1],
            minutes[:, -1],
            minutes[:, knots],
            reached[:, knots],
            None,
            np.zeros(len(places)),
            np.asarray(clock.end_min),
        )
        share = np.array(shares)
        limited = any(np.isfinite(tariff.headroom_kw).any() for tariff in scenario.tariffs.values())
        counted = any(charger.count is not None for here in chargers for charger in here)
        scarce = limited or counted or bool((share < 1 - 1e-9).any())
        terms = {(c.meter, c.efficiency, c.cost_per_hour) for here in chargers for c in here}
        return cls(tables, at, np.array(places), chargers, share, scarce, len(terms) < 2)

    def offering(self, trust: np.ndarray | None, toll: np.ndarray | None) -> Stations:
        """The tables, with each step's offer scaled by `trust` [stations, steps]."""
        share = self.share
        if trust is not None:
            share = (share * np.repeat(trust, share.shape[1] // trust.shape[1], axis=1)).clip(0, 1)
        if not self.scarce and toll is None and (share > 1 - 1e-9).all():
            return self.tables
        offered = np.pad(share.cumsum(axis=1), ((0, 0), (1, 0))) * self.tables.end_min
        toll = self.tables.toll if toll is None else toll
        return self.tables._replace(offered=offered / share.shape[1], toll=toll)


def usable_chargers(scenario: Scenario, kind: VehicleType) -> dict[str, list[Charger]]:
    """The chargers that can give this type anything, by place, fastest first."""
    found: dict[str, list[tuple[float, Charger]]] = {}
    levels = np.linspace(kind.soc_min, kind.soc_max, 16, endpoint=False) * kind.battery_kwh
    for charger in scenario.chargers:
        if charger.fits(kind.name) and charger.count != 0 and charger.open != ():
            curve = scenario.power_curve(kind.name, charger.name)
            if kind.soc_max > 0 and curve.top_kw > max(
                0, charger.min_kw * charger.efficiency - 1e-9
            ):
                speed = float(curve.power_kw(levels).mean())
                found.setdefault(charger.location, []).append((speed, charger))
    return {
        place: [charger for _, charger in sorted(here, key=lambda entry: -entry[0])]
        for place, here in found.items()
    }


def _profile(
    scenario: Scenario, kind: VehicleType, curve: PowerCurve
) -> tuple[np.ndarray, np.ndarray]:
    """Evenly spaced levels up to the highest within reach, and the minutes from empty to each."""
    clock, top = scenario.clock, kind.soc_max * kind.battery_kwh
    for _ in range(2):
        levels = np.linspace(0, top, _KNOTS)
        middle = (levels[1:] + levels[:-1]) / 2
        power = curve.power_kw(middle)
        if scenario.rules.power == "constant":
            # One setpoint holds through a row, so a row runs at the power of its far end.
            hours = min(clock.step_min, _LONGEST_ROW_MIN) / 60
            far = np.minimum(middle + curve.gain_kwh(middle, hours, "constant"), middle[-1])
            power = np.minimum(power, curve.power_kw(far))
        slow = 60 * np.diff(levels) / power.clip(1e-9)
        # A stretch that takes longer than the horizon ends the table, unless it comes first.
        stuck = slow > clock.end_min
        wall = np.flatnonzero(stuck & (np.cumsum(~stuck) > 0))
        if not len(wall):
            break
        top = levels[wall[0]]
    return levels, np.append(0.0, np.cumsum(np.minimum(slow, clock.end_min)))


def _offer_kw(scenario: Scenario, charger: Charger, curve: PowerCurve, cells: int) -> np.ndarray:
    """The battery-side power that one vehicle alone could draw in each cell."""
    clock = scenario.clock
    headroom = np.repeat(scenario.tariffs[charger.meter].headroom_kw, cells // clock.steps)
    if scenario.rules.power == "constant":
        headroom = np.where(headroom >= charger.min_kw, headroom, 0.0)
    power = np.minimum(curve.top_kw, headroom * charger.efficiency)
    if charger.open is None:
        return power
    edges = np.linspace(0, clock.end_min, cells + 1)
    opened = sum(np.diff(edges.clip(start, end)) for start, end in charger.open)
    return power * np.minimum(opened / edges[1], 1.0)
