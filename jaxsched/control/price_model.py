"""A learned warm start: the market's closing prices, predicted from the scenario.

One small network looks at one step of one demand charge or charger at a time, so it serves any
horizon and any site. Prices of energy and of grid limits stay at their opening values.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from jaxsched.control.day import NEVER
from jaxsched.control.policy import Weights
from jaxsched.control.timetable import stays_of
from jaxsched.model.plan import Move
from jaxsched.model.site import Prices, Site

INPUTS = 20
_SMOOTHING_H = (1.0, 4.0)


class Outline(NamedTuple):
    """The network's inputs: D demand charges by window, and C chargers by step."""

    windows: np.ndarray  # [D, W, INPUTS]
    billed: np.ndarray  # [D, W] false for padding
    plugs: np.ndarray  # [C, T, INPUTS]


def price_shapes(width: int) -> dict[str, tuple[int, ...]]:
    return {
        "first": (INPUTS, width),
        "first_bias": (width,),
        "hidden": (width, width),
        "hidden_bias": (width,),
        "output": (width, 2),
        "output_bias": (2,),
    }


def predict_prices(weights: Weights, site: Site, moves: Sequence[Move]) -> Prices:
    shares, rent = shares_and_rents(weights, outline(site, moves), np)
    opening = site.opening_prices()
    return opening._replace(
        windows=shares * opening.windows.sum(axis=1, keepdims=True),
        rent=rent * rent_unit(site) * np.isfinite(site.plugs)[:, None],
    )


def shares_and_rents(weights: Weights, inputs: Outline, numpy: Any) -> tuple[Any, Any]:
    """Each window's share of its demand rate, and each rent in units of `rent_unit`."""

    def network(values: Any) -> Any:
        for layer in ("first", "hidden"):
            values = numpy.tanh(values @ weights[layer] + weights[f"{layer}_bias"])
        return values @ weights["output"] + weights["output_bias"]

    shares = numpy.exp(network(inputs.windows)[..., 0].clip(-30, 30)) * inputs.billed
    shares /= shares.sum(axis=1, keepdims=True) + 1e-20
    return shares, numpy.logaddexp(0, network(inputs.plugs)[..., 1] - 3)


def rent_unit(site: Site) -> float:
    """The price scale times what the slowest charger gives in a step."""
    slowest_kw = min((charger.max_kw for charger in site.scenario.chargers), default=1.0)
    return site.price_scale * slowest_kw * site.step_hours


def outline(site: Site, moves: Sequence[Move]) -> Outline:
    present, arriving_kwh = _traffic(site, moves)
    steps, hours = site.steps, site.steps * site.step_hours
    pressure = np.zeros(site.buy.shape)  # per kWh, were each demand rate spread evenly
    for meter, demand in site.demands:
        covered = np.unique(demand.steps[demand.weights > 0])
        pressure[meter, covered] += demand.rate / (len(covered) or 1) / site.step_hours

    def series(meter: int, chargers: np.ndarray, own: np.ndarray | float) -> np.ndarray:
        here, kwh = present[chargers].max(axis=0), arriving_kwh[chargers].max(axis=0)
        mean_kw = max(kwh.sum() / hours, 1e-9)
        plugs = np.minimum(site.plugs[chargers], here.max()).sum().clip(1)
        price, base = site.buy[meter] / site.price_scale, site.base_kw[meter] / mean_kw
        local = [price - price.mean(), pressure[meter] / site.price_scale, here / plugs]
        wide = [*local, kwh / site.step_hours / mean_kw]
        widths = [max(1, round(span / site.step_hours)) for span in _SMOOTHING_H]
        columns = [
            *local,
            *(uniform_filter1d(x, width, mode="nearest") for x in wide for width in widths),
            price - price.min(),
            price - np.minimum.accumulate(price[::-1])[::-1],
            base - base.mean(),
            here / max(here.max(), 1),
            kwh.cumsum() / hours / mean_kw,
            np.linspace(-1, 1, steps),
            mean_kw / plugs * site.price_scale * site.step_hours / rent_unit(site),
            len(chargers) / len(site.meter),
            own,
        ]
        values = np.stack(np.broadcast_arrays(*columns), axis=-1)
        return 2 * values / (1 + np.abs(values))

    shape = site.opening_prices().windows.shape
    windows, billed = np.zeros((*shape, INPUTS)), np.zeros(shape, bool)
    for at, (meter, demand) in enumerate(site.demands):
        fed, count = np.flatnonzero(site.meter == meter), len(demand.end_min)
        billed[at, :count] = True
        if len(fed) and count:
            middle = demand.steps[:, demand.steps.shape[1] // 2]
            windows[at, :count] = series(meter, fed, demand.rate / hours / site.price_scale)[middle]
    kw = np.array([charger.max_kw for charger in site.scenario.chargers] or [1.0])
    plugs = [series(m, np.array([at]), kw[at] / kw.min()) for at, m in enumerate(site.meter)]
    return Outline(windows, billed, np.array(plugs))


def _traffic(site: Site, moves: Sequence[Move]) -> tuple[np.ndarray, np.ndarray]:
    """[C, T]: the vehicles that could use each charger, and the energy they used to come there."""
    clock = site.scenario.clock
    present, kwh = np.zeros((2, len(site.meter), site.steps))
    for vehicle, stays in zip(site.scenario.vehicles, stays_of(site.scenario, moves), strict=True):
        battery = site.scenario.type_named[vehicle.type].battery_kwh
        before = min(0.0, vehicle.soc_start - vehicle.soc_end) * battery
        for stay in (stay for stay in stays if stay.arrive < NEVER):
            chargers, first = [at for at in stay.chargers if at >= 0], clock.step_of(stay.arrive)
            present[chargers, first : clock.step_of(stay.depart - 0.01) + 1] += 1
            kwh[chargers, first] += stay.kwh - before
            before = stay.kwh
    return present, kwh
