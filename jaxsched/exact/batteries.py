"""Batteries in a linear program: the energy of each row, and the levels that follow."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from jaxsched.exact.highs import Program
from jaxsched.model.network import Network

Rows = tuple[np.ndarray, np.ndarray, np.ndarray]  # vehicle, node, option; sorted


class Batteries:
    """Levels are variables only at each stay's end and after every `span` nodes.

    Nodes are in the order of time and one that is not visited gains nothing, so a level is a
    plain sum whichever path the vehicle takes.
    """

    def __init__(
        self, program: Program, network: Network, rows: Rows, span: int, soft: np.ndarray
    ) -> None:
        """Vehicles marked `soft` may end a stay short, at a cost far above any price."""
        self.program, self.network, self.rows = program, network, rows
        v, n, _ = rows
        self.stay = network.stay[v, n]
        self.hours, self.profile = network.hours[rows], network.profile[rows]
        self.most_kwh = np.minimum(network.most_kwh[rows], network.ceiling_kwh[v])
        self.kwh = program.variables(len(v), upper=self.most_kwh)

        owner, stay = np.nonzero(np.arange(network.drop_kwh.shape[1]) < network.stays[:, None])
        stay_of_row = (np.cumsum(network.stays) - network.stays)[v] + self.stay
        node = np.cumsum(np.diff(v * network.step.shape[1] + n, prepend=-1) != 0)
        part = (node - node[np.searchsorted(stay_of_row, stay_of_row)]) // span
        parts = np.ones(len(owner), int)
        np.maximum.at(parts, stay_of_row, part + 1)
        last = np.cumsum(parts) - 1
        first = last - parts + 1
        self._part = first[stay_of_row] + part

        lowest = np.full(parts.sum(), -np.inf)
        need = network.need_kwh[owner, stay]
        lowest[last] = np.where(soft[owner], -np.inf, need)
        top = np.repeat(network.top_kwh[owner, stay], parts)
        self._level = program.variables(len(lowest), lowest, top)
        self.leaving = np.full(network.drop_kwh.shape, -1)
        self.leaving[owner, stay] = self._level[last]
        change, earlier = np.zeros(len(lowest)), self._level - 1
        change[first] = np.where(stay, -network.drop_kwh[owner, stay - 1], network.start_kwh[owner])
        earlier[first[stay == 0]] = -1
        balance = program.require((self._level, 1), (earlier, -1), lower=change, upper=change)
        program.add(balance[self._part], self.kwh, -1)

        short = np.full(len(network), -1)
        short[soft] = program.variables(int(soft.sum()), cost=shortfall_price(network))
        own = soft[owner]
        program.require((self._level[last[own]], 1), (short[owner[own]], 1), lower=need[own])

    def level_terms(self, which: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The level before some rows' nodes, as (position in `which`, variable, coefficient)."""
        v, n, _ = self.rows
        node = v * self.network.step.shape[1] + n
        begin = np.searchsorted(node, node[which])
        count = np.searchsorted(self._part, self._part[which], side="right") - begin
        position = np.repeat(np.arange(len(which)), count)
        later = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count - begin, count)
        return (
            np.append(np.arange(len(which)), position),
            np.append(self._level[self._part[which]], self.kwh[later]),
            np.append(np.ones(len(which)), -np.ones(len(position))),
        )

    def cuts(self, which: np.ndarray, slope: np.ndarray) -> sparse.coo_array:
        """The left side of `kwh - slope × level ≤ intercept` for some rows."""
        position, column, sign = self.level_terms(which)
        entries = np.append(-slope[position] * sign, np.ones(len(which)))
        at = np.append(position, np.arange(len(which))), np.append(column, self.kwh[which])
        return sparse.coo_array((entries, at), shape=(len(which), self.program.columns))

    def alike(self, which: np.ndarray) -> Iterator[tuple[np.ndarray, int, float]]:
        """Split rows into those with one profile and length, which share a gain function."""
        lengths, length = np.unique(self.hours[which].round(9), return_inverse=True)
        key = self.profile[which] * len(lengths) + length
        order = np.argsort(key, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(key[order])) + 1) if len(which) else ():
            yield which[own], int(self.profile[which[own[0]]]), float(lengths[length[own[0]]])

    def node_kwh(self, values: np.ndarray) -> np.ndarray:
        kwh = np.zeros(self.network.step.shape)
        np.add.at(kwh, self.rows[:2], values[self.kwh].clip(0))
        return kwh

    def tie_breaks(self) -> np.ndarray:
        """A cost from 0 to 1 for each row, that rises through a stay and differs between stays.

        Without such costs a large LP has many optima. The simplex then wanders to a far one after
        every round of cuts, which oversteps other curves.
        """
        stay = self.rows[0] * self.network.drop_kwh.shape[1] + self.stay
        first, end = (np.searchsorted(stay, stay, side) for side in ("left", "right"))
        base, rise = np.random.default_rng(0).random((2, len(stay)))[:, first]
        return (base + rise * (np.arange(len(stay)) - first) / (end - first)) / 2


def shortfall_price(network: Network) -> float:
    """A price per kWh short that no saving on the bill can match."""
    site = network.site
    rates = sum(demand.rate for _, demand in site.demands) / site.step_hours
    wear = max((line.slopes.max(initial=0) for line in network.wear if line), default=0.0)
    dearest = np.abs([site.buy, site.sell]).max() + rates + wear + site.price_scale
    plugs = site.cost_per_hour.max() * site.step_hours + network.shift_cost.max(initial=0)
    return float(100 * (dearest / site.efficiency.min() + plugs))
