"""What the tariffs say to the assignment."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from jaxsched.kernels.block_links import Network
from jaxsched.model.plan import Move
from jaxsched.model.scenario import Scenario
from jaxsched.search.blocks.itinerary import moves_of
from jaxsched.search.blocks.problem import Blocks, Problem
from jaxsched.search.blocks.repair import Workshop
from jaxsched.search.blocks.stays import Stays

_SWEEPS = 12


def charging_costs_money(scenario: Scenario) -> bool:
    billed = (t.buy.any() or t.sell.any() or t.demands for t in scenario.tariffs.values())
    worn = any(kind.wear for kind in scenario.vehicle_types)
    rented = any(charger.cost_per_hour for charger in scenario.chargers)
    return bool(scenario.chargers) and (worn or rented or any(billed))


def steered(
    shop: Workshop,
    blocks: Blocks,
    moves: Sequence[Move],
    fleet_kw: dict[str, np.ndarray],
    ease: float,
) -> Iterator[tuple[Blocks, list[Move]]]:
    """Blocks and moves that need less dear energy than these, given a cheap load for each meter.

    In the first variant, a station offers each vehicle only its share of that load, `ease` times
    over, and what a block then lacks is bought at a premium. In the second, a dear station takes a
    toll.
    """
    problem = shop.problem
    prices = _prices(problem)
    if len(prices) < 2:
        return
    rates = (
        demand.rate for tariff in problem.scenario.tariffs.values() for demand in tariff.demands
    )
    # A peak is paid for once, and then serves for hours.
    premium = float(np.ptp(prices[1:])) + sum(rates) / 3
    if premium > 0:
        net = problem.network(_shares(problem, prices, moves, fleet_kw, ease))
        yield from _searched(shop, net, blocks, premium)
    tables, usual = problem.sites.tables, np.median(prices, axis=1)
    toll = (usual - usual[1:].min()).clip(0) * tables.top_kwh / tables.full_min
    if toll[1:].any():
        yield from _searched(shop, problem.network(None, toll * ease / 2), blocks, shop.engine.hard)


def _searched(
    shop: Workshop, net: Network, blocks: Blocks, penalty: float
) -> Iterator[tuple[Blocks, list[Move]]]:
    priced, blocks = shop.varied(net=net), list(blocks)
    for turn in range(_SWEEPS):
        noise = min(penalty * shop.kwh, shop.problem.scale) * 0.05 * (1 - turn / (_SWEEPS - 2))
        crew = shop.crew(blocks, 1 if shop.problem.fixed_cost.any() else len(blocks))
        priced.sweep(blocks, crew, penalty, max(noise, 0.0), exchange=turn % 2 == 1)
    shop.harden(blocks)
    moves = moves_of(replace(priced.engine, compiled=False), blocks, penalty)
    yield blocks, moves
    if (plain := moves_of(shop.engine, blocks)) != moves:
        yield blocks, plain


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
