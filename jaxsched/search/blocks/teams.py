"""Teams: some vehicles whose blocks are worth rebuilding together."""

import numpy as np

from jaxsched.search.blocks.pricing import MOST_GROUPS, most_nodes
from jaxsched.search.blocks.problem import Block, Blocks
from jaxsched.search.blocks.repair import Workshop

MOST_EXTRA = 16  # jobs from no block that a team may take on


def team_of(shop: Workshop, blocks: Blocks, size: float, support: list[Block]) -> np.ndarray:
    """Vehicles with about `size` jobs, and some spares.

    A team grows by the vehicles that run the other jobs of a block in `support`, or else by one
    whose job would follow one of the team's well.
    """
    problem, rng, group = shop.problem, shop.rng, shop.problem.group
    nodes = np.array([node for block in blocks for node in block], int)
    runner = np.repeat(shop.everyone, list(map(len, blocks)))
    runner_of = dict(zip(problem.job_of[nodes].tolist(), runner.tolist(), strict=True))
    mixes = [{runner_of.get(job, -1) for job in problem.job_of[list(b)].tolist()} for b in support]
    mixes = [mix - {-1} for mix in mixes]
    team: list[int] = []
    free = np.ones(len(blocks), bool)
    while free[runner].any() and (taken := sum(len(blocks[v]) for v in team)) < size:
        members = set(team)
        near = [new for mix in mixes if mix & members and len(new := mix - members) in (1, 2)]
        appeal = shop.money * rng.random(len(nodes))
        if near and rng.random() < 0.9:
            appeal -= 2 * shop.money * np.isin(runner, list(near[rng.integers(len(near))]))
        elif team and rng.random() < 0.9:
            appeal = appeal / 4 + _link_costs(shop, blocks, rng.choice(team), nodes)
        vehicle = int(runner[np.where(free[runner], appeal, np.inf).argmin()])
        free[vehicle] = False
        fits = taken + len(blocks[vehicle]) <= most_nodes(problem) - MOST_EXTRA
        room = MOST_GROUPS - (len(problem.leaders) > MOST_GROUPS)  # keep one for a spare
        if fits and len({*group[team], group[vehicle]}) <= room:
            team.append(vehicle)
    for spare in rng.permutation([v for v in shop.crew(blocks, 4) if not blocks[v]]):
        if len({*group[team], group[spare]}) <= MOST_GROUPS:
            team.append(int(spare))
    return np.array(team, int)


def _link_costs(shop: Workshop, blocks: Blocks, vehicle: int, nodes: np.ndarray) -> np.ndarray:
    """How badly each node would follow a random one of the vehicle's."""
    net, source = shop.engine.net, shop.rng.choice(blocks[vehicle])
    road = shop.problem.kind[vehicle], net.destination[source], net.origin[nodes], 0
    wait = net.depart[nodes] - net.arrive[source] - net.routes.minutes[road]
    cost = net.routes.cost[road] + shop.money * np.sqrt(wait.clip(0) / 120)
    return np.where(wait >= 0, cost, 1e3 * shop.money)
