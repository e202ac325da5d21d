"""Generations of the genetic search, all on the device.

An individual is a whole plan with its own prices, and its genes are the vehicles' schedules. In a
generation some vehicles of every individual breed. Each takes its own schedule or a mate's, has a
brood of mutants, and keeps the one that fits best into the rest of its plan, which the prices tell.
Selecting gene by gene gets a decision out of every rollout of a brood, not one per whole plan.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxsched.kernels.auction import Book, Terms, market_round
from jaxsched.kernels.bid import Bid, Offer
from jaxsched.kernels.charging import Curves
from jaxsched.kernels.children import BROOD_DICE, Brood, fittest, mutants, roll
from jaxsched.kernels.fleet import Fleet, Layout
from jaxsched.kernels.genes import EDIT_DICE, PATH_DICE, Days, edits, paths, spread_over_slots
from jaxsched.kernels.runtime import each, kernel, once
from jaxsched.kernels.shared import Shared, site_cost

_CROSSOVER = 0.05  # the chance that a brood comes from the mate's gene
_DICE_POOL = 4096


class Habitat(NamedTuple):
    """All that stays the same. Fleet cells are 1 kWh here."""

    fleet: Fleet
    days: Days
    curves: Curves
    shared: Shared


class Season(NamedTuple):
    """The settings of some generations."""

    terms: Terms
    heat: Float[Array, ""]  # the money by which luck may favour a child
    culled: Int[Array, ""]  # individuals that are replaced at the start
    seed: Int[Array, ""]
    generations: Int[Array, ""]
    order: Int[Array, "R B"]  # the vehicles that breed in each generation


class Population(NamedTuple):
    books: Book  # [I]
    fitness: Float[Array, " I"]  # cost and penalties, as of the end of the last season


def _breed(
    own: Days,
    gene: Bid,
    parent: Bid,
    offer: Offer,
    dice: Float[Array, "_ K"],
    curves: Curves,
    heat: Array,
    layout: Layout,
) -> Bid:
    """One vehicle's next gene. Its present one competes as child 0."""
    for_brood, for_path, for_edits = jnp.split(dice, [BROOD_DICE, BROOD_DICE + PATH_DICE])
    plug, kwh = spread_over_slots(own, parent) if layout.movable else (parent.plug, parent.cells)
    changes = once(
        partial(edits, own, plug, for_edits.reshape(EDIT_DICE, 2, -1), layout.one_plug),
        own.size > 0,
    )
    visit = paths(own, parent.visit, for_path) if layout.movable else parent.visit[:, None]

    base = Brood(parent.visit[:, None], plug[:, None], kwh[:, None])
    brood = mutants(own, curves, base, parent.short, visit, changes, offer, for_brood)
    brood = Brood(
        *(
            jnp.broadcast_to(y, brood.kwh.shape).at[:, 0].set(x)
            for x, y in zip(gene, brood, strict=False)
        )
    )
    luck = -heat * jnp.log(1 - for_brood[-1])
    child, short = fittest(own, curves, brood, offer, luck, layout.one_plug)
    return Bid(*child, short)


def _fitness(
    habitat: Habitat, books: Book, terms: Terms, layout: Layout, split: bool
) -> Float[Array, " I"]:
    """Roll out every individual, as the children of each vehicle."""

    def vehicle(own: Days, paid: Array, genes: Bid) -> Array:
        price, rent = (0 * paid, paid) if layout.one_plug else (paid, 0 * paid)
        brood = Brood(genes.visit.T, genes.plug.T, genes.cells.T)
        rolled = roll(
            own, habitat.curves, brood, Offer(price, rent, zero, zero, zero), layout.one_plug
        )
        return rolled.cost + terms.penalty * jnp.maximum(rolled.short_kwh, 0.0)

    shared, totals, zero = habitat.shared, books.totals, jnp.float32(0)
    genes = jax.tree.map(lambda x: x.swapaxes(0, 1), books.bids)
    # Fused code cannot talk to other devices, so a population that is split takes `vmap`.
    mapped = jax.vmap(vehicle) if split else partial(each, vehicle)
    own = mapped(habitat.days, habitat.fleet.paid, genes).sum(axis=0)
    queue = jnp.maximum(totals.plugs - shared.plugs[:, None], 0.0) * shared.row_kwh[:, None]
    over = jnp.maximum(totals.limited_kw - shared.headroom_kw, 0.0) * shared.step_hours
    broken_kwh = queue.sum(axis=(1, 2)) + over.sum(axis=(1, 2))
    return own + jax.vmap(partial(site_cost, shared))(totals.load_kw) + terms.penalty * broken_kwh


@partial(kernel, static=["layout", "brood", "devices"], wide=True)
def evolve(
    habitat: Habitat,
    population: Population,
    season: Season,
    layout: Layout,
    brood: int,
    devices: tuple[jax.Device, ...] = (),
) -> Population:
    """Replace the least fit by winners of tournaments, breed for a season, and judge everyone."""
    fitness, (count, batch) = population.fitness, (len(population.fitness), season.order.shape[1])
    rows = BROOD_DICE + PATH_DICE + 2 * EDIT_DICE
    # Broods read their dice from one pool, at random places: a generator would cost more than they.
    drawn = jax.random.uniform(jax.random.key(season.seed), (rows + 1, _DICE_POOL))
    pool, spare = drawn[:-1], drawn[-1]

    def dice(turn: Array | int, *shape: int) -> Array:
        size = math.prod(shape)
        return spare[(turn * size + jnp.arange(size)) % (_DICE_POOL - 3)].reshape(shape)

    def tournament(two: Float[Array, "2 I"]) -> Int[Array, " I"]:
        one, other = (two * count).astype(jnp.int32)
        return jnp.where(fitness[one] <= fitness[other], one, other)

    def individual(
        habitat: Habitat,
        season: Season,
        pool: Array,
        vehicles: Array,
        book: Book,
        mate: Bid,
        luck: Array,
    ) -> Book:
        def child(own: Days, gene: Bid, other: Bid, offer: Offer, luck: Array) -> Bid:
            parent = jax.tree.map(partial(jnp.where, luck[0] < _CROSSOVER), other, gene)
            start = (luck[1] * (_DICE_POOL - brood)).astype(jnp.int32)
            own_dice = lax.dynamic_slice_in_dim(pool, start, brood, axis=1)
            return _breed(own, gene, parent, offer, own_dice, habitat.curves, season.heat, layout)

        def reply(_: Fleet, genes: Bid, offers: Offer) -> Bid:
            days = jax.tree.map(lambda x: x[vehicles], habitat.days)
            return each(child, days, genes, mate, offers, luck)

        fleet, shared = habitat.fleet, habitat.shared
        return market_round(fleet, reply, shared, book, season.terms, vehicles, layout)

    def generation(index: Array, state: tuple[Book, Array]) -> tuple[Book, Array]:
        books, summed_kw = state
        luck, vehicles = dice(index + 1, count, batch + 1, 2), season.order[index]
        mates = tournament(luck[:, -1].T)
        genes = jax.tree.map(lambda x: x[mates[:, None], vehicles], books.bids)
        common = habitat, season, pool, vehicles
        books = each(individual, books, genes, luck[:, :-1], common=common, devices=devices)
        return books, summed_kw + books.totals.load_kw

    rank = jnp.argsort(jnp.argsort(fitness))
    winners = tournament(dice(0, 2, count))
    winners = jnp.where(rank[winners] < count - season.culled, winners, jnp.argmin(fitness))
    survivors = jnp.where(rank < count - season.culled, jnp.arange(count), winners)
    books, fitness = jax.tree.map(lambda x: x[survivors], population)
    first = books, jnp.zeros_like(books.totals.load_kw)
    books, summed_kw = lax.fori_loop(0, season.generations, generation, first)
    # A plan's load flutters around what the polish would make of it, so its mean is billed.
    steady = books._replace(totals=books.totals._replace(load_kw=summed_kw / season.generations))
    return Population(books, _fitness(habitat, steady, season.terms, layout, len(devices) > 1))
