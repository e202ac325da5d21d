"""Many random days in batches, and several days in a row."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsched.control import rollout
from jaxsched.control.day import Day
from jaxsched.control.interface import Action, Controller, Observation
from jaxsched.control.rollout import Ending, Start, Trace
from jaxsched.control.rules import OpenLoop, Threshold, Tracking
from jaxsched.model.errors import InputError

BatchRunner = Callable[[np.ndarray, int, Start], tuple[Ending, Trace]]  # runs, day, their starts
_BATCH_VEHICLES = 8192  # vehicles × runs whose state still fits a CPU's cache
_BATCH_RUNS = 64
_HOST_VEHICLES, _HOST_RUNS = 640, 20
_GPU_CELLS = 50_000_000  # runs × steps × vehicles of one batch's trace


def on_device(tree: Any, device: jax.Device | None = None) -> Any:
    """Float32 and int32 copies of a tree of NumPy arrays."""

    def narrow(leaf: Any) -> np.ndarray:
        leaf = np.asarray(leaf)
        return leaf.astype({"f": np.float32, "i": np.int32}.get(leaf.dtype.kind, leaf.dtype))

    return jax.device_put(jax.tree.map(narrow, tree), device)


def run_key(seed: Any, run: Any, date: Any) -> jax.Array:
    """A day's luck depends on these alone: not on the controller, nor on the number of runs."""
    return jax.random.fold_in(jax.random.fold_in(jax.random.key(seed), run), date)


def batch_size(day: Day, controller: Controller, runs: int, device: jax.Device) -> int:
    vehicles = len(day.fleet.kind)
    if not controller.compiled:
        batches = -(-runs // max(1, min(_HOST_RUNS, _HOST_VEHICLES // vehicles)))
        return -(-runs // batches)  # as even as can be, since a padded run costs like any other
    if device.platform != "cpu":
        return max(1, min(runs, _GPU_CELLS // (vehicles * day.steps)))
    return max(1, min(_BATCH_RUNS, _BATCH_VEHICLES // vehicles))


def batch_runner(day: Day, controller: Controller, seed: int, device: jax.Device) -> BatchRunner:
    """A function that plays one day for a batch of runs."""
    arrays = on_device(day, device)
    word = np.uint32(seed % 2**32)
    if not controller.compiled:
        return partial(_play_on_host, day, arrays, controller, word)
    # Only the rules are known to be immutable, so that one compilation can serve many calls.
    reusable = type(controller) in (OpenLoop, Threshold, Tracking)
    compiled = _compiled_once(controller) if reusable else _compiled(controller)
    return lambda runs, date, start: jax.device_get(compiled(arrays, word, runs, date, start))


def _compiled(controller: Controller) -> Callable[..., tuple[Ending, Trace]]:
    def play(day: Day, seed: Any, run: Any, date: Any, start: Start) -> tuple[Ending, Trace]:
        return rollout.roll(day, _Checked(controller), run_key(seed, run, date), start)

    return jax.jit(jax.vmap(play, in_axes=(None, None, 0, None, 0)))


_compiled_once: Any = lru_cache(maxsize=8)(_compiled)


def in_batches(
    work: Callable[[np.ndarray], Any],
    runs: int,
    size: int,
    threads: bool,
    on_progress: Callable[[int], None] | None,
) -> list[Any]:
    """Call `work` on batches of run numbers. The last is padded, so that all have one shape."""
    batches = [np.arange(first, first + size, dtype=np.int32) for first in range(0, runs, size)]
    done = [work(batches[0])]  # alone, so that it compiles once
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, 8))
    try:
        for result in (pool.map if threads else map)(work, batches[1:]):
            if on_progress:
                on_progress(len(done) * size)
            done.append(result)
    finally:
        pool.shutdown(cancel_futures=True)
    if on_progress:
        on_progress(runs)
    return done


class _Checked:
    """A compiled controller whose answers go through `_shaped`."""

    compiled = True

    def __init__(self, controller: Controller) -> None:
        self.inner, self.start = controller, controller.start

    def decide(self, day: Day, seen: Observation, memory: Any) -> tuple[Action, Any]:
        return _shaped(self.inner, day, self.inner.decide(day, seen, memory))


def _shaped(controller: Controller, day: Day, answer: Any) -> tuple[Action, Any]:
    """Give an action its full shape, and say so if it does not fit."""
    numpy: Any = jnp if controller.compiled else np
    shape = day.fleet.kind.shape
    try:
        action, memory = answer
        fields = zip(Action(*action), (np.int32, np.float32, np.float32), strict=True)
        arrays = [numpy.broadcast_to(numpy.asarray(x, kind), shape) for x, kind in fields]
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{type(controller).__name__}.decide must return (Action, memory), with one plug and "
            f"one energy for each of the {shape[0]} vehicles: {error}"
        ) from None
    return Action(*arrays), memory


@jax.jit
@partial(jax.vmap, in_axes=(None, None, 0, None, 0))
def _begin(day: Day, seed: Any, run: Any, date: Any, start: Start) -> tuple[Any, rollout.State]:
    luck = rollout.draw(day, run_key(seed, run, date))
    return luck, rollout.begin(day, luck, start)


@jax.jit
@partial(jax.vmap, in_axes=(None, None, 0, 0, 0))
def _advance(day: Day, step: Any, luck: Any, state: rollout.State, action: Action) -> Any:
    state = state._replace(seen=state.seen._replace(step=step))
    return rollout.advance(day, luck, state, action)


def _play_on_host(
    day: Day,
    arrays: Day,
    controller: Controller,
    seed: Any,
    runs: np.ndarray,
    date: int,
    start: Start,
) -> tuple[Ending, Trace]:
    luck, state = _begin(arrays, seed, runs, date, start)
    memories, traces = [controller.start(day) for _ in runs], []
    for step in range(day.steps):
        fields = [np.array(field) for field in state.seen]
        seen = [Observation(*run) for run in zip(*fields, strict=True)]
        if hasattr(controller, "decide_together"):
            answers = controller.decide_together(day, seen, memories)
        else:
            answers = [controller.decide(day, *run) for run in zip(seen, memories, strict=True)]
        actions, kept = zip(*(_shaped(controller, day, each) for each in answers), strict=True)
        memories = list(kept)
        batch = Action(*map(np.stack, zip(*actions, strict=True)))
        state, trace = _advance(arrays, np.int32(step), luck, state, batch)
        traces.append([np.asarray(field) for field in trace])
    stacked = (np.stack(field, axis=1) for field in zip(*traces, strict=True))
    return jax.device_get(rollout.ending(state)), Trace(*stacked)
