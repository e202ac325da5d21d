"""Movable departures in a program: a unit of flow through each vehicle's nodes."""

import numpy as np

from jaxsched.exact.highs import Program
from jaxsched.model.network import Network


def add_paths(program: Program, network: Network, kept: np.ndarray | None = None) -> np.ndarray:
    """[V, N] the variable that says a node is visited, or -1 where it always is.

    `kept` marks nodes that must be visited.
    """
    index = np.arange(network.step.shape[1])
    own = network.skippable.any(axis=1, keepdims=True) & (index < network.size[:, None])
    visit, flow = np.full((2, *own.shape), -1)
    least = 0 if kept is None else kept[own]
    visit[own] = program.variables(own.sum(), least, 1, network.shift_cost[own], integer=True)
    program.offset += network.shift_cost[~own].sum()
    heads = own & (network.head == index)
    entering = (index == 0)[np.nonzero(heads)[1]]
    flow[heads] = program.constraints(heads.sum(), entering, entering)
    v, n = np.nonzero(own)
    program.add(flow[v, network.head[v, n]], visit[own])
    v, n = np.nonzero(own & (network.then < network.size[:, None]))
    # Where there is no charger, arrivals enter one chain of departures at different points.
    inner = network.head[v, network.then[v, n]] != network.then[v, n]
    program.add(flow[v, network.head[v, network.then[v, n]]], visit[v, n], -1)
    for vehicle, node in zip(v[inner], n[inner], strict=True):
        target = network.then[vehicle, node]
        row = program.require((visit[vehicle, node], 1), upper=1)
        program.add(row, visit[vehicle, network.head[vehicle, target] : target])
    return visit
