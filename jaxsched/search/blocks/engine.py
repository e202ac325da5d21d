"""Runs the block kernels: compiled on large batches, in NumPy on those too small to repay it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxsched.kernels import block_labels
from jaxsched.kernels.block_labels import Labels, Step
from jaxsched.kernels.block_links import SHORT_KWH, Network
from jaxsched.search.blocks.problem import Block, Problem

_STEPS, _PAIRS = 128, 2048  # the compiled batch sizes; a larger batch goes in pieces
_FINE_LABELS = 12


class Rollout(NamedTuple):
    """Blocks rolled forwards. Position 0 is the vehicle's start, and the last is its end."""

    nodes: np.ndarray  # [positions, blocks], padded with the terminal
    length: np.ndarray  # [blocks]: jobs
    labels: Labels  # [labels, positions, blocks]
    value: np.ndarray  # [blocks]: cost, with the penalty and the vehicle
    short_kwh: np.ndarray  # [blocks]; 0 for a block that the battery can run
    route: np.ndarray  # [positions, blocks]: of the link into each position
    level_kwh: np.ndarray  # [positions, blocks]: after each position, on those routes


@dataclass(frozen=True, eq=False)
class Engine:
    problem: Problem
    net: Network
    count: int = 3  # labels
    compiled: bool = False
    paid: bool = True  # whether a vehicle's fixed cost counts

    @property
    def hard(self) -> float:
        """A penalty per kWh that nothing outweighs."""
        return 2e4 * self.problem.scale

    @cached_property
    def fine(self) -> "Engine":
        """The engine for final answers, with enough labels to find the cheapest detours."""
        return replace(self, count=_FINE_LABELS, compiled=False)

    @cached_property
    def on_device(self) -> Network:
        return self.placed(self.net)

    def placed(self, arrays: Any) -> Any:
        """Arrays where the kernels will run."""
        with jax.enable_x64(True):
            return jax.device_put(arrays) if self.compiled else arrays

    def extend(self, penalty: float, kind: Any, source: Any, target: Any, head: Labels) -> Step:
        return self._run(block_labels.extend, penalty, kind, source, target, head)

    def precede(self, penalty: float, kind: Any, source: Any, target: Any, tail: Labels) -> Labels:
        return self._run(block_labels.precede, penalty, kind, source, target, tail)

    def join(
        self, penalty: float, kind: Any, source: Any, target: Any, head: Labels, tail: Labels
    ) -> np.ndarray:
        return self._run(block_labels.join, penalty, kind, source, target, head, tail)

    def starts(self, vehicles: np.ndarray) -> Labels:
        """The labels of vehicles that have yet to move."""
        fields = self.problem.fixed_cost[vehicles] * self.paid, self.problem.start_kwh[vehicles]
        return Labels(*(np.tile(field, (self.count, 1)) for field in fields))

    def idle(self, penalty: float) -> np.ndarray:
        """What each vehicle costs if it runs no trip."""
        cost, short_kwh = self._idle
        return cost + penalty * short_kwh

    def forwards(self, penalty: float, vehicles: np.ndarray, blocks: Sequence[Block]) -> Rollout:
        found = self._forwards(penalty, vehicles, blocks)
        empty = found.length == 0
        return found._replace(
            value=np.where(empty, self.idle(penalty)[vehicles], found.value),
            short_kwh=np.where(empty, self._idle[1][vehicles], found.short_kwh),
        )

    def backwards(
        self, penalty: float, vehicles: np.ndarray, nodes: np.ndarray, length: np.ndarray
    ) -> Labels:
        """Labels [labels, positions, blocks] of the tails from each position on."""
        problem = self.problem
        kind, terminal = problem.kind[vehicles], problem.terminal[vehicles]
        cost = np.zeros((self.count, *nodes.shape))
        need = cost + np.maximum(problem.end_kwh[vehicles], self.net.floor_kwh[kind])
        for at in range(len(nodes) - 2, 0, -1):
            live = np.flatnonzero(length >= at)
            target = np.where(length[live] == at, terminal[live], nodes[at + 1, live])
            tail = Labels(cost[:, at + 1, live], need[:, at + 1, live])
            found = self.precede(penalty, kind[live], nodes[at, live], target, tail)
            cost[:, at, live], need[:, at, live] = found
        return Labels(cost, need)

    def laid_out(self, vehicles: np.ndarray, blocks: Sequence[Block]) -> tuple[np.ndarray, ...]:
        """Nodes [positions, blocks] between each vehicle's terminals, and the blocks' lengths."""
        length = np.array([len(block) for block in blocks], int)
        nodes = np.tile(self.problem.terminal[vehicles], (length.max(initial=0) + 2, 1))
        for column, block in enumerate(blocks):
            nodes[1 : len(block) + 1, column] = block
        return nodes, length

    def _forwards(self, penalty: float, vehicles: np.ndarray, blocks: Sequence[Block]) -> Rollout:
        nodes, length = self.laid_out(vehicles, blocks)
        kind, routes = self.problem.kind[vehicles], self.net.routes.minutes.shape[-1]
        cost, level, lent = np.zeros((3, self.count, *nodes.shape))
        pick = np.zeros(cost.shape, int)
        cost[:, 0], level[:, 0] = self.starts(vehicles)
        for at in range(1, len(nodes)):
            live = np.flatnonzero(length + 1 >= at)
            head = Labels(cost[:, at - 1, live], level[:, at - 1, live])
            step = self.extend(penalty, kind[live], nodes[at - 1, live], nodes[at, live], head)
            cost[:, at, live], level[:, at, live] = step.labels
            lent[:, at, live], pick[:, at, live] = step.lent_kwh, step.pick
        every = np.arange(len(blocks))
        label, short_kwh = np.zeros(len(blocks), int), np.zeros(len(blocks))
        route, reached = np.zeros(nodes.shape, int), level[0].copy()
        for at in range(len(nodes) - 1, 0, -1):
            short_kwh += lent[label, at, every]
            reached[at] = level[label, at, every]
            label, route[at] = np.divmod(pick[label, at, every], routes)
        value = cost[0, length + 1, every]
        value -= penalty * short_kwh * (short_kwh <= SHORT_KWH)
        short_kwh = np.where(np.isfinite(value), short_kwh * (short_kwh > SHORT_KWH), np.inf)
        return Rollout(nodes, length, Labels(cost, level), value, short_kwh, route, reached)

    @cached_property
    def _idle(self) -> tuple[np.ndarray, np.ndarray]:
        problem, leaders = self.problem, self.problem.leaders
        found = self._forwards(self.hard, leaders, [()] * len(leaders))
        terminal = problem.terminal[leaders]
        at_home = problem.origin_place[terminal] == problem.destination_place[terminal]
        pair = problem.kind[leaders], self.net.destination[terminal], self.net.origin[terminal]
        stays = at_home & (self.net.routes.minutes[(*pair, found.route[1])] == 0)
        content = at_home & (problem.start_kwh >= problem.end_kwh)[leaders]
        cost = found.value - self.hard * found.short_kwh - stays * found.labels.cost[0, 0]
        short_kwh = np.where(content, 0.0, found.short_kwh)
        return np.where(content, 0.0, cost)[problem.group], short_kwh[problem.group]

    def _run(self, kernel: Callable[..., Any], penalty: float, *batch: Any) -> Any:
        size, piece = len(batch[0]), _PAIRS if kernel is block_labels.join else _STEPS
        compiled = self.compiled and size > piece // 16 * (piece == _PAIRS)
        if not compiled and size <= _PAIRS:
            return kernel(self.net, penalty, *batch)
        layout: Any
        arrays, layout = jax.tree.flatten(batch)
        piece = piece if compiled else _PAIRS
        if compiled and size % piece:
            arrays = [_padded(x, size + -size % piece) for x in arrays]
        run = self.call if compiled else lambda kernel, *rest: kernel(self.net, *rest)
        parts = [
            run(
                kernel, float(penalty), *layout.unflatten([x[..., at : at + piece] for x in arrays])
            )
            for at in range(0, size, piece)
        ]
        return jax.tree.map(lambda *x: np.concatenate(x, axis=-1)[..., :size], *parts)

    def call(self, kernel: Callable[..., Any], *arguments: Any) -> Any:
        """Run a kernel on the network."""
        if not self.compiled:
            return kernel(self.net, *arguments)
        with jax.enable_x64(True):  # a bus may cost a million times a kilometre
            net = self.on_device
            return block_labels.compiled(kernel, net.depart.device.platform)(net, *arguments)


def _padded(array: np.ndarray, size: int) -> np.ndarray:
    padded = np.zeros((*array.shape[:-1], size), array.dtype)
    padded[..., : array.shape[-1]] = array
    return padded


def taken(labels: Labels, *index: Any) -> Labels:
    """The labels at an index of the batch axes."""
    return Labels(labels.cost[(slice(None), *index)], labels.kwh[(slice(None), *index)])
