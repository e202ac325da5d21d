"""Vehicle scheduling without batteries, as flows on a time-space network.

Arrivals wait along a timeline at their place, and so do departures. Of all the deadheads from one
place that make the same departure, only the latest needs an arc, so the network grows with trips
× places and never with the square of the trips (Kliewer, Mellouli and Suhl's aggregation).
"""

from collections import deque
from dataclasses import dataclass
from threading import Event
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from jaxsched.exact.highs import Program


class Events(NamedTuple):
    place: np.ndarray
    minute: np.ndarray


@dataclass(frozen=True, eq=False)
class Timelines:
    """Nodes are the arrivals and then the departures."""

    arrivals: Events
    departures: Events
    tail: np.ndarray
    head: np.ndarray

    @classmethod
    def of(cls, arrivals: Events, departures: Events, minutes: np.ndarray) -> "Timelines":
        """`minutes` [places, places] is the least time from place to place."""
        count = len(arrivals.place)
        came, go = (np.lexsort((x.minute, x.place)) for x in (arrivals, departures))
        place, minute = arrivals.place[came], arrivals.minute[came]
        waits = place[1:] == place[:-1]
        tails, heads = [came[:-1][waits]], [came[1:][waits]]
        for line in np.split(go, np.flatnonzero(np.diff(departures.place[go])) + 1):
            if len(line):
                ready = minute + minutes[place, departures.place[line[0]]]
                match = np.searchsorted(departures.minute[line], ready)
                latest = np.append(~waits | (match[1:] != match[:-1]), True) & (match < len(line))
                tails += [came[latest], count + line[:-1]]
                heads += [count + line[match[latest]], count + line[1:]]
        return cls(arrivals, departures, np.concatenate(tails), np.concatenate(heads))

    def most_pairs(self) -> list[tuple[int, int]]:
        """As many pairs of an arrival and a departure as can be made."""
        came, go = len(self.arrivals.place), len(self.departures.place)
        source, sink = came + go, came + go + 1
        tail = np.concatenate([self.tail, np.full(came, source), came + np.arange(go)])
        head = np.concatenate([self.head, np.arange(came), np.full(go, sink)])
        room = np.append(np.full(len(self.tail), came), np.ones(came + go)).astype(np.int32)
        arcs = tail.astype(np.int32), head.astype(np.int32)
        graph = sparse.csr_array((room, arcs), shape=(sink + 1, sink + 1))
        flow = np.asarray(maximum_flow(graph, source, sink).flow[arcs]).ravel()
        return self._pairs(*np.split(flow, [len(self.tail), len(self.tail) + came]))

    def cheapest(
        self,
        cost: np.ndarray,
        least: np.ndarray,
        most: np.ndarray,
        price: np.ndarray,
        seconds: float,
        stop: Event,
    ) -> float:
        """The least cost when each node gives or takes `least` to `most` vehicles at a `price`.

        `cost` is [places, places]. Infinite if there is no flow; minus infinity if time ran out.
        """
        came = len(self.arrivals.place)
        place = np.append(self.arrivals.place, self.departures.place)
        program = Program()
        arcs = program.variables(len(self.tail), cost=cost[place[self.tail], place[self.head]])
        ends = program.variables(len(place), least, most, price)
        balance = program.constraints(len(place), 0.0, 0.0)
        program.add(balance[self.tail], arcs, -1.0)
        program.add(balance[self.head], arcs, 1.0)
        program.add(balance, ends, np.where(np.arange(len(place)) < came, 1.0, -1.0))
        return program.solve(seconds, stop).bound

    def _pairs(
        self, flow: np.ndarray, given: np.ndarray, took: np.ndarray
    ) -> list[tuple[int, int]]:
        """Split a flow into pairs, first in, first out."""
        came, used = len(given), np.flatnonzero(flow > 0)
        out: dict[int, list[tuple[int, int]]] = {}
        for arc in used[np.argsort(-self.head[used], kind="stable")].tolist():
            out.setdefault(int(self.tail[arc]), []).append((int(self.head[arc]), int(flow[arc])))
        waiting: list[deque[int]] = [deque() for _ in range(came + len(took))]
        first, second = (np.lexsort((x.minute, x.place)) for x in (self.arrivals, self.departures))
        pairs = []
        for node in (*first.tolist(), *(came + second).tolist()):
            here = waiting[node]
            if node < came:
                here.extend([node] * given[node])
            else:
                pairs += [(here.popleft(), node - came) for _ in range(took[node - came])]
            for head, amount in out.get(node, ()):
                waiting[head].extend(here.popleft() for _ in range(amount))
        return pairs
