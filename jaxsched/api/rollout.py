"""`Rollout`: what many candidate plans deliver and cost, as one JAX function."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxsched.kernels.course import fastest_chargers, pack_course
from jaxsched.kernels.rollout import Outcome, rollout
from jaxsched.kernels.runtime import DEVICE_BYTES, bucket, everywhere, pick_devices
from jaxsched.model.errors import InputError
from jaxsched.model.itinerary import given_moves
from jaxsched.model.network import Network
from jaxsched.model.plan import Plan
from jaxsched.model.result import Result
from jaxsched.model.rows import from_plan, to_plan
from jaxsched.model.scenario import Scenario
from jaxsched.model.schedule import Schedule, idle

_CPU_CHUNK = 128  # candidates whose day on one vehicle stays in the cache
_BYTES_PER_STEP = 48


class Rollout:
    """Drives a fleet through its day under wished charging power, for many candidates at once.

    The moves are those of `plan`, or else the scenario's trips on their vehicles at their stated
    times. Charge curves are followed to within `tolerance_kwh` per step.
    """

    def __init__(
        self,
        scenario: Scenario,
        plan: Plan | Result | None = None,
        *,
        device: str = "auto",
        tolerance_kwh: float = 0.01,
    ) -> None:
        if not 0 < tolerance_kwh < math.inf:
            raise InputError(f"tolerance_kwh must be above 0, not {tolerance_kwh}")
        if not scenario.vehicles:
            raise InputError("the scenario has no vehicles to roll out")
        self.scenario, self._devices = scenario, pick_devices(device)
        self._network, self._visit = _network_and_path(scenario, plan)
        course, self._features = pack_course(self._network, self._visit, tolerance_kwh)
        with jax.ensure_compile_time_eval():
            self._course = jax.device_put(course, everywhere(self._devices))

    @property
    def shape(self) -> tuple[int, int]:
        """Of one candidate: vehicles in the scenario's order, and steps."""
        return len(self._network), self._network.site.steps

    def __call__(
        self, power_kw: ArrayLike, charger: ArrayLike | None = None, *, traces: bool = True
    ) -> Outcome:
        """Roll out `power_kw`, grid-side setpoints of shape `[..., vehicles, steps]`.

        `charger` holds indices into the scenario's chargers, or −1 for none; without it, a vehicle
        that wishes power takes the fastest. Without `traces`, the outcome has no levels and
        delivered energies, and comes sooner.
        """
        power, asked = self._checked(power_kw, charger)
        batch, devices = power.shape[:-2], self._devices
        count = math.prod(batch)
        devices = devices if len(devices) > 1 else ()
        share = max(1, math.ceil(count / len(self._devices)))
        most = max(1, DEVICE_BYTES // (_BYTES_PER_STEP * math.prod(self.shape)))
        most = min(most, _CPU_CHUNK) if self._devices[0].platform == "cpu" else most
        chunk = min(bucket(share, 1), most)
        spare = bucket(math.ceil(share / chunk), 1) * chunk * len(self._devices) - count

        def padded(array: Any) -> Any:
            array = array.reshape(count, *self.shape)
            return _module(array).pad(array, ((0, spare), (0, 0), (0, 0))) if spare else array

        features = self._features._replace(traces=traces, chunk=chunk)
        if len(batch) == 1 and not spare:
            return rollout(self._course, power, asked, features=features, devices=devices)  # type: ignore[no-any-return]
        wishes = jax.tree.map(padded, (power, asked))
        found = rollout(self._course, *wishes, features=features, devices=devices)
        return jax.tree.map(
            lambda x: (x[:count] if spare else x).reshape(*batch, *x.shape[1:]), found
        )

    def wishes(self, plan: Plan | Result) -> tuple[np.ndarray, np.ndarray]:
        """The power and the charger of a plan with this rollout's moves."""
        network = self._network
        schedule = from_plan(network, plan.plan if isinstance(plan, Result) else plan)
        if (schedule.visit != self._visit).any():
            raise InputError("the plan's departures differ: build the Rollout from that plan")
        v, n, _ = rows = schedule.rows()
        cell, own = (v, network.step[v, n]), network.charger[rows]
        kwh, per_kw, charger = *np.zeros((2, *self.shape)), np.full(self.shape, -1, np.int32)
        np.add.at(kwh, cell, schedule.kwh[v, n])
        np.add.at(per_kw, cell, network.hours[rows] * network.site.efficiency[own])
        charger[cell] = own
        return (kwh / per_kw.clip(1e-12)).astype(np.float32), charger

    def plan(self, power_kw: ArrayLike, charger: ArrayLike | None = None) -> Plan:
        """One candidate as a Plan, on the true curves, for `audit` or `solve(start_from=)`."""
        network, site = self._network, self._network.site
        power, asked = jax.tree.map(np.asarray, self._checked(power_kw, charger))
        if power.ndim != 2:
            raise InputError(f"a plan is one candidate of shape {self.shape}, not {power.shape}")
        if asked is None:
            asked = np.where(power > 0, fastest_chargers(network, self._visit), -1)
        power, asked = (np.take_along_axis(x, network.step, axis=1) for x in (power, asked))
        fits = (network.charger == asked[..., None]) & (self._visit & (asked >= 0))[..., None]
        per_kw = (fits * network.hours).sum(axis=2) * site.efficiency[asked.clip(-1)]
        plug, kwh = np.where(fits.any(axis=2), fits.argmax(axis=2), -1), np.zeros(power.shape)
        level = network.start_kwh.copy()
        for n in range(power.shape[1]):
            row = np.arange(len(network)), n, plug[:, n]
            gain = (
                network.gain_kwh(network.profile[row], level, network.hours[row])
                if fits[:, n].any()
                else 0.0
            )
            most = np.minimum(gain, network.ceiling_kwh - level)
            kwh[:, n] = np.minimum(np.nan_to_num(power[:, n]) * per_kw[:, n], most).clip(0)
            kwh[:, n] *= kwh[:, n] >= site.min_kw[asked[:, n].clip(-1)] * per_kw[:, n] - 5e-4
            leaves = self._visit[:, n] & network.leaves[:, n]
            level += kwh[:, n] - leaves * network.drop_kwh[row[0], network.stay[:, n]]
        return to_plan(network, Schedule(self._visit, plug, kwh))

    def _checked(self, power_kw: Any, charger: Any) -> tuple[Any, Any]:
        try:
            power = _array(power_kw).astype(np.float32, copy=False)
        except (TypeError, ValueError):
            raise InputError("power_kw must be an array of numbers") from None
        if power.shape[-2:] != self.shape:
            vehicles, steps = self.shape
            raise InputError(
                f"power_kw must have the shape [..., {vehicles} vehicles, {steps} steps], "
                f"not {list(power.shape)}"
            )
        if charger is None:
            return power, None
        module, asked, count = _module(charger), _array(charger), len(self.scenario.chargers)
        if asked.dtype.kind not in "iu":
            raise InputError(f"charger must hold whole numbers, not {asked.dtype}")
        if module is np and asked.size and not -1 <= asked.min() <= asked.max() < count:
            raise InputError(f"charger must lie between -1 and {count - 1}")
        if asked.shape == power.shape:
            return power, asked
        try:
            return power, module.broadcast_to(asked, power.shape)
        except ValueError:
            shapes = f"{list(asked.shape)} does not fit that of power_kw, {list(power.shape)}"
            raise InputError(f"charger's shape {shapes}") from None


def _module(array: Any) -> Any:
    return jnp if isinstance(array, jax.Array) else np


def _array(values: Any) -> Any:
    return values if isinstance(values, jax.Array) else np.asarray(values)


def _network_and_path(scenario: Scenario, plan: Plan | Result | None) -> tuple[Network, np.ndarray]:
    if plan is None:
        moves = given_moves(scenario)
        driven = {move.trip for move in moves}
        if missing := next((trip.name for trip in scenario.trips if trip.name not in driven), None):
            raise InputError(
                f"trip '{missing}' has no vehicle that can run it: pass a plan that assigns the "
                "trips, as in Rollout(scenario, jaxsched.solve(scenario))"
            )
    else:
        moves = list((plan.plan if isinstance(plan, Result) else plan).moves)
    for move in moves:
        known = move.trip in scenario.trip_named or (
            not move.trip and (move.origin, move.destination) in scenario.deadhead_between
        )
        if not known or move.vehicle not in scenario.vehicle_named:
            raise InputError(f"the plan is of another scenario, which has no {move}")
    network = Network.of(scenario, moves)
    return network, idle(network).visit
