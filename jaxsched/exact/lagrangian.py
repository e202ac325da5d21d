"""The Lagrangian bound: at any prices, the vehicles' best replies less the worth of the site."""

import numpy as np

from jaxsched.model.network import Network
from jaxsched.model.site import Prices


def admissible(network: Network, prices: Prices) -> Prices:
    """The nearest prices for which the bound holds, whatever rounding did to them."""
    site = network.site
    prices = Prices(*(np.nan_to_num(np.asarray(x, float), posinf=0, neginf=0) for x in prices))
    windows = np.zeros_like(prices.windows)
    for kept, weights, (_, demand) in zip(windows, prices.windows, site.demands, strict=False):
        weights = weights[: len(demand.end_min)].clip(0)
        kept[: len(weights)] = weights * min(1.0, demand.rate / max(weights.sum(), 1e-300))
    return Prices(
        np.where(site.solar_kw > 0, prices.energy, site.buy),
        prices.limit.clip(0) * np.isfinite(site.headroom_kw),
        windows,
        prices.rent.clip(0) * np.isfinite(network.plugs)[:, None],
    )


def site_term(network: Network, prices: Prices) -> float:
    """What the site adds to the replies of the whole fleet. `prices` must be admissible."""
    site, rows = network.site, np.nonzero(network.charger >= 0)
    charger = network.charger[rows]
    drawn_kw = network.most_kwh[rows] / site.efficiency[charger] / site.step_hours
    most_kw = np.minimum(site.total(charger, network.step[rows[:2]], drawn_kw), site.headroom_kw)
    # The bill less the price is piecewise linear in the load, so it is least at one of its ends.
    loads = 0 * most_kw, np.minimum(site.solar_kw, most_kw), most_kw
    bills = [site.bills(load) - prices.energy * load * site.step_hours for load in loads]
    total = float(np.min(bills, axis=0).sum())
    for weights, (meter, demand) in zip(prices.windows, site.demands, strict=False):
        above_floor = demand.averages_kw(site.base_kw[meter]) - demand.floor_kw
        total += demand.rate * demand.floor_kw + weights[: len(above_floor)] @ above_floor
    total -= (prices.limit * np.nan_to_num(site.headroom_kw, posinf=0)).sum() * site.step_hours
    return float(total - prices.rent.sum(axis=1) @ np.nan_to_num(network.plugs, posinf=0))
