"""ConstructVS (Algorithm 1) and AddPC (Algorithm 2)."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from baselines.olsen.network import TINY, Job, Link, Network, Stand
from jaxsched.model.parts import Vehicle
from jaxsched.search.budget import Budget


@dataclass
class Rotation:
    """One bus's day so far. It can always still get home."""

    vehicle: Vehicle
    start: Stand
    links: list[Link] = field(default_factory=list)
    # The same jobs with whichever charges leave the most energy: all that AddPC could achieve.
    fullest: list[Link] = field(default_factory=list)
    cost: float = 0.0  # of its deadheads

    def stand(self, links: Sequence[Link]) -> Stand:
        return links[-1].after if links else self.start


def construct(network: Network, budget: Budget) -> tuple[list[Rotation], list[str]]:
    """Give each trip in turn to the bus that it costs least. Also names the trips left out."""
    idle: dict[Stand, list[Vehicle]] = defaultdict(list)
    for vehicle in reversed(network.scenario.vehicles):
        level = vehicle.soc_start * network.kind.battery_kwh
        idle[Stand(vehicle.location, 0.0, level)].append(vehicle)
    rotations: list[Rotation] = []
    notes = []
    for job in network.jobs():
        if budget.spent:
            notes.append(f"time ran out before trip '{job.parts[0].name}'")
            break
        best = _cheapest(network, rotations, job)
        if best is None:
            fresh = [Rotation(waiting[-1], start) for start, waiting in idle.items() if waiting]
            if (best := _cheapest(network, fresh, job)) is None:
                why = "no bus can run it and get home" if fresh else "every bus is in use"
                notes.append(f"trip '{job.parts[0].name}' is left out: {why}")
                continue
            idle[best[0].start].pop()
            rotations.append(best[0])
        rotation, links = best
        rotation.links = links
        rotation.cost = sum(link.cost for link in links)
        if network.partial:
            fullest = _fullest_link(network, rotation, job)
            rotation.fullest = [*rotation.fullest, fullest] if fullest else rotation.links
    return rotations, notes


def _cheapest(
    network: Network, rotations: Sequence[Rotation], job: Job
) -> tuple[Rotation, list[Link]] | None:
    """Lines 5 to 17. Buses are tried by their direct deadhead, which a detour only adds to."""
    compatible = []
    for index, rotation in enumerate(rotations):
        place, minute, level = rotation.stand(rotation.links)
        if minute <= job.depart + TINY:
            leg = network.leg(place, job.origin)
            if minute + leg.minutes <= job.depart + TINY:
                compatible.append((leg.cost, minute, -level, index))
            elif leg.minutes == math.inf:  # there may still be a way through a station
                compatible.append((0.0, minute, -level, index))
    least, best = math.inf, None
    for direct, _, _, index in sorted(compatible):
        if direct >= least:
            break
        rotation = rotations[index]
        if links := _extended(network, rotation, job):
            added = sum(link.cost for link in links) - rotation.cost
            if added < least - TINY:
                least, best = added, (rotation, links)
    return best


def _extended(network: Network, rotation: Rotation, job: Job) -> list[Link] | None:
    """The rotation with one more job, charging only if it must."""
    depot, stand = rotation.vehicle.location, rotation.stand(rotation.links)
    for charge in (False, True):
        if (link := network.link(stand, job, charge)) and network.way_home(link.after, depot):
            return [*rotation.links, link]
    if not network.partial:
        return None
    fullest = _fullest_link(network, rotation, job)
    if fullest is None or not network.way_home(fullest.after, depot):
        return None
    return _add_partial_charges(network, rotation, job) or [*rotation.fullest, fullest]


def _fullest_link(network: Network, rotation: Rotation, job: Job) -> Link | None:
    stand = rotation.stand(rotation.fullest)
    links = filter(None, (network.link(stand, job, charge) for charge in (False, True)))
    return max(links, key=lambda link: link.after.level_kwh, default=None)


def _add_partial_charges(network: Network, rotation: Rotation, job: Job) -> list[Link] | None:
    """AddPC: insert charges into earlier gaps, the greatest intake first, until the job fits."""
    links, depot = rotation.links, rotation.vehicle.location
    while True:
        options = []
        for gap, link in enumerate(links):
            stand = links[gap - 1].after if gap else rotation.start
            if not link.station and (detour := network.link(stand, link.job, True)):
                options.append((-detour.charge_kwh, gap, detour))
        better = None
        for _, gap, detour in sorted(options, key=lambda option: option[:2]):
            changed = _driven(network, [*links[:gap], detour], links[gap + 1 :])
            if changed is None or changed[-1].after.level_kwh <= links[-1].after.level_kwh + TINY:
                continue
            for charge in (False, True):
                last = network.link(changed[-1].after, job, charge)
                if last and network.way_home(last.after, depot):
                    return [*changed, last]
            better = better or changed
        if better is None:
            return None
        links = better


def _driven(network: Network, head: list[Link], tail: Collection[Link]) -> list[Link] | None:
    """`head`, then the jobs of `tail` with their charges worked out again."""
    for old in tail:
        stand = head[-1].after
        link = network.link(stand, old.job, True) if old.station else None
        if (link := link or network.link(stand, old.job, False)) is None:
            return None
        head.append(link)
    return head
