"""What the tariffs say to the assignment."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxsched.model.plan import Move
from jaxsched.model.scenario import Scenario
from jaxsched.search.blocks.itinerary import moves_of
from jaxsched.search.blocks.problem import Blocks, Problem
from jaxsched.search.blocks.repair import Workshop
from jaxsched.search.blocks.stays import Stays

_SWEEPS = 10


def charging_costs_money(scenario: Scenario) -> bool:
    billed = (t.buy.any() or t.sell.any() or t.demands for t in scenario.tariffs.values())
    worn = any(kind.wear for kind in scenario.vehicle_types)
    rented = any(charger.cost_per_hour for charger in scenario.chargers)
    return bool(scenario.chargers) and (worn or rented or any(billed))


def tolled(shop: Workshop, blocks: Blocks) -> Iterator[list[Move]]:
    """Moves for when dear stations take a toll, if some are dearer than others."""
    problem, tables = shop.problem, shop.problem.sites.tables
    usual = np.median(_prices(problem), axis=1)
    toll = (usual - usual[1:].min(initial=np.inf)).clip(0) * tables.top_kwh / tables.full_min
    # A toll is paid for all the time that a stay could use, which is more than it will.
    for part in (0.6, 0.2) if toll.any() else ():
        priced = shop.varied(net=problem.network(None, part * toll))
        yield moves_of(priced.engine, _searched(shop, priced, blocks, shop.engine.hard))


def steered(
    shop: Workshop,
    blocks: Blocks,
    moves: Sequence[Move],
    fleet_kw: dict[str, np.ndarray],
    ease: float,
) -> list[Move] | None:
    """Moves that get by on a cheap load for each meter better than these do, if any are found.

    A station offers each vehicle only its share of that load, `ease` times over, and what a block
    then lacks is bought at a premium.
    """
    problem, prices = shop.problem, _prices(shop.problem)
    if len(prices) < 2 or not fleet_kw:
        return None
    rates = (
        demand.rate for tariff in problem.scenario.tariffs.values() for demand in tariff.demands
    )
    # A kW of peak is paid for once, and then serves for hours.
    premium = float(np.ptp(prices[1:])) + sum(rates) / 3
    if premium <= 0:
        return None
    priced = shop.varied(net=problem.network(_shares(problem, prices, moves, fleet_kw, ease)))
    found = _searched(shop, priced, blocks, premium / 2)
    before, after = (
        priced.engine.forwards(premium / 2, shop.everyone, x).value.sum() for x in (blocks, found)
    )
    gains = after < before - 1e-6 and len(problem.missing(found)) <= len(problem.missing(blocks))
    return moves_of(shop.engine, found) if gains else None


def _searched(shop: Workshop, priced: Workshop, blocks: Blocks, penalty: float) -> Blocks:
    blocks = list(blocks)
    for turn in range(_SWEEPS if (shop.problem.job_owner < 0).any() else 0):
        noise = 0.05 * min(penalty * shop.kwh, shop.money * 10) * max(0, 1 - turn / (_SWEEPS - 3))
        crew = shop.crew(blocks, 1 if shop.problem.fixed_cost.any() else len(blocks))
        priced.sweep(blocks, crew, penalty, noise, exchange=turn % 2 == 1)
    if shop.measure(blocks)[1].any():
        shop.sweep(blocks, shop.crew(blocks, 0), shop.engine.hard, 0.0)
        shop.harden(blocks)
    return blocks


def _prices(problem: Problem) -> np.ndarray:
    """[stations, steps]: money per kWh into the battery."""
    prices = np.zeros((len(problem.sites.chargers), problem.scenario.clock.steps))
    for station, chargers in enumerate(problem.sites.chargers[1:], 1):
        tariffs = [problem.scenario.tariffs[charger.meter] for charger in chargers]
        each = [
            (np.where(t.base_kw < 0, t.sell, t.buy) + c.cost_per_hour / c.max_kw) / c.efficiency
            for c, t in zip(chargers, tariffs, strict=True)
        ]
        prices[station] = np.min(each, axis=0)
    return prices


def _shares(
    problem: Problem,
    prices: np.ndarray,
    moves: Sequence[Move],
    fleet_kw: dict[str, np.ndarray],
    ease: float,
) -> np.ndarray:
    """[stations, steps]: the share of its full power that a vehicle can count on cheaply."""
    scenario, sites, stays = problem.scenario, problem.sites, Stays.of(problem, moves)
    edges = np.arange(scenario.clock.steps + 1) * scenario.clock.step_min
    station_kw = 60 * sites.tables.top_kwh / sites.tables.full_min
    meters = [chargers[0].meter if chargers else "" for chargers in sites.chargers]
    asked = {meter: np.zeros(len(edges) - 1) for meter in meters}
    for station, start, end in zip(stays.station, stays.start, stays.end, strict=True):
        asked[meters[station]] += station_kw[station] * np.diff(edges.clip(start, end)) / edges[1]
    shares = np.ones(prices.shape)
    cheap = prices <= np.quantile(prices[1:], 0.25)
    for station, meter in enumerate(meters[1:], 1):
        share = ease * fleet_kw[meter] / np.maximum(asked[meter], station_kw[station])
        plenty = cheap[station] & (not scenario.tariffs[meter].demands)
        shares[station] = np.where(plenty, 1.0, share.clip(0, 1))
    return shares
