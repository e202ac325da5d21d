"""The places of a scenario, and the best strings of deadheads between them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxsched.model.parts import VehicleType
from jaxsched.model.scenario import Scenario


@dataclass(frozen=True, eq=False)
class Paths:
    """One path between every two places. Both measures are infinite where there is none."""

    minutes: np.ndarray  # [places, places]
    km: np.ndarray
    onward: np.ndarray  # the next place on the path

    def places(self, origin: int, destination: int) -> list[int]:
        """The places after `origin`, up to and including `destination`."""
        found = []
        while origin != destination:
            origin = int(self.onward[origin, destination])
            found.append(origin)
        return found


def best_paths(weight: np.ndarray, minutes: np.ndarray, km: np.ndarray) -> Paths:
    """Floyd and Warshall's closure, over only the places that can be both entered and left."""
    weight, minutes, km = weight.copy(), minutes.copy(), km.copy()
    onward = np.tile(np.arange(len(weight), dtype=np.int32), (len(weight), 1))
    given = np.isfinite(weight)
    for via in np.flatnonzero((given.sum(axis=0) > 1) & (given.sum(axis=1) > 1)):
        row, column = np.nonzero(weight[:, via, None] + (weight[via] + 1e-9) < weight)
        for measure in (weight, minutes, km):
            measure[row, column] = measure[row, via] + measure[via, column]
        onward[row, column] = onward[row, via]
    return Paths(minutes, km, onward)


class Roads:
    """Deadheads need not be complete or obey the triangle inequality, so they are strung up."""

    def __init__(self, scenario: Scenario) -> None:
        names = {charger.location for charger in scenario.chargers}
        names.update(place for car in scenario.vehicles for place in (car.location, car.home))
        for legs in (scenario.trips, scenario.deadheads):
            names.update(leg.origin for leg in legs)
            names.update(leg.destination for leg in legs)
        self.names = sorted(names)
        self.index = {name: index for index, name in enumerate(self.names)}
        self.minutes, self.km = np.full((2, len(names), len(names)), np.inf)
        legs = scenario.deadheads
        at = [self.index[x.origin] for x in legs], [self.index[x.destination] for x in legs]
        self.minutes[at], self.km[at] = [x.minutes for x in legs], [x.km for x in legs]
        np.fill_diagonal(self.minutes, 0.0)
        np.fill_diagonal(self.km, 0.0)
        self._found: dict[tuple[float, float], Paths] = {}

    def paths(self, per_minute: float, per_km: float) -> Paths:
        """The paths that minimise a mix of time and distance."""
        if (per_minute, per_km) not in self._found:
            weight = mix(self.minutes, self.km, per_minute, per_km)
            self._found[per_minute, per_km] = best_paths(weight, self.minutes, self.km)
        return self._found[per_minute, per_km]

    @cached_property
    def least_minutes(self) -> np.ndarray:
        return self.paths(1.0, 0.0).minutes

    @cached_property
    def least_km(self) -> np.ndarray:
        return self.paths(0.0, 1.0).km

    def least_cost(self, kind: VehicleType, per_kwh: float = 0.0) -> np.ndarray:
        """What driving from place to place costs this type at least, with energy at `per_kwh`."""
        rates = kind.cost_per_hour / 60, kind.cost_per_km + per_kwh * kind.deadhead_kwh(1.0)
        paths = self._cheapest(*rates)
        return mix(paths.minutes, paths.km, *rates)

    def choices(self, kind: VehicleType) -> list[Paths]:
        """The quickest, the cheapest and the shortest paths, as far as they differ."""
        found = [self.paths(1.0, 0.0)]
        cheapest = self._cheapest(kind.cost_per_hour / 60, kind.cost_per_km)
        for paths in (cheapest, self.paths(0.0, 1.0)):
            if all((paths.km < other.km - 1e-6).any() for other in found):
                found.append(paths)
        return found

    def _cheapest(self, per_minute: float, per_km: float) -> Paths:
        if per_minute and per_km:
            return self.paths(per_minute, per_km)
        return self.paths(1.0, 0.0) if per_minute else self.paths(0.0, 1.0)


def mix(minutes: np.ndarray, km: np.ndarray, per_minute: float, per_km: float) -> np.ndarray:
    """A weighted sum that stays infinite where there is no path, even if a weight is 0."""
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(minutes), per_minute * minutes + per_km * km, np.inf)
