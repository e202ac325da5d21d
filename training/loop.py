"""The optimisation loop that both models share: seeded, resumable and data-parallel."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxsched.io.atomic import write_files
from jaxsched.io.weights import read_arrays, write_arrays
from jaxsched.model.errors import InputError
from jaxsched.report.page import Figure, page
from training.config import Config

CHECKPOINT = "checkpoint.npz"
CURVE_COLUMNS = ("step", "training_loss", "held_out_loss")
_HELD_OUT_DRAWS = 4


class Task(NamedTuple):
    """`examples` has one entry for each depot along its first axis, the held-out ones last."""

    weights: dict[str, Any]
    examples: Any
    loss: Callable[[dict[str, Any], Any, jax.Array], jax.Array]  # weights, one example, key


def fit(
    config: Config, task: Task, out: Path, log: Callable[[str], None], until: int | None = None
) -> dict[str, np.ndarray]:
    """Train from the last checkpoint in `out` to the end, or to step `until`.

    A step's batch and noise depend on the seed and the step alone, so a run that was resumed ends
    with the same weights as one that was not.
    """
    schedule = optax.warmup_cosine_decay_schedule(
        0.0, config.learning_rate, config.steps // 25, config.steps + 1, config.learning_rate / 30
    )
    optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(schedule))
    mesh = Mesh(np.array(jax.local_devices()), ("depots",))
    split, whole = (
        NamedSharding(mesh, spec) for spec in (PartitionSpec("depots"), PartitionSpec())
    )
    size = -(-config.depots_per_step // mesh.size) * mesh.size
    examples = jax.device_put(task.examples, whole)

    def mean_loss(weights: Any, examples: Any, picks: jax.Array, seeds: jax.Array) -> jax.Array:
        batch = jax.tree.map(lambda leaf: leaf[picks], examples)
        batch = jax.lax.with_sharding_constraint(batch, split)
        keys = jax.vmap(jax.random.key)(seeds)
        return jax.vmap(task.loss, in_axes=(None, 0, 0))(weights, batch, keys).mean()

    @jax.jit
    def update(state: Any, examples: Any, picks: jax.Array, seeds: jax.Array) -> Any:
        loss, gradient = jax.value_and_grad(mean_loss)(state[0], examples, picks, seeds)
        changes, memory = optimiser.update(gradient, state[1], state[0])
        return (optax.apply_updates(state[0], changes), memory), loss

    def run(state: Any, picks: np.ndarray, rng: np.random.Generator) -> tuple[Any, float]:
        batch = picks.astype(np.int32), rng.integers(2**32, size=size, dtype=np.uint32)
        state, loss = update(state, examples, *jax.device_put(batch, split))
        return state, float(loss)

    def held_out(state: Any) -> float:
        """Through the same compiled step, whose update is dropped: that saves a compilation."""
        rng = np.random.default_rng([config.seed, 1])
        picks = (
            config.depots + np.arange(_HELD_OUT_DRAWS * config.held_out * size) % config.held_out
        )
        batches = picks.reshape(-1, size)[: -(-_HELD_OUT_DRAWS * config.held_out // size)]
        return float(np.mean([run(state, batch, rng)[1] for batch in batches]))

    state, curve = _resume(config, out, (task.weights, optimiser.init(task.weights)))
    state = jax.device_put(state, whole)
    if curve:
        log(f"resuming after step {curve[-1][0]:.0f}")
    else:
        curve = [(0, 0.0, held_out(state))]
    losses = []
    for step in range(int(curve[-1][0]) + 1, min(until or config.steps, config.steps) + 1):
        rng = np.random.default_rng([config.seed, 2, step])
        state, loss = run(state, rng.choice(config.depots, size, size > config.depots), rng)
        if not np.isfinite(loss):
            raise InputError(f"the loss is not finite at step {step}; lower the learning_rate")
        losses.append(loss)
        if step % config.report_every == 0 or step == config.steps:
            curve.append((step, float(np.mean(losses)), held_out(state)))
            losses.clear()
            _save(config, out, state, curve)
            log("step {:.0f}: training {:.4f}, held out {:.4f}".format(*curve[-1]))
    _write_curve(config, out, curve)
    return {name: np.asarray(array) for name, array in state[0].items()}


def check_resumable(config: Config, out: Path) -> dict[str, np.ndarray] | None:
    """The checkpoint in `out`, if there is one. It must come from the same settings."""
    if not (out / CHECKPOINT).exists():
        return None
    stored = read_arrays(out / CHECKPOINT, "checkpoint")
    if stored.get("config") != int(config.fingerprint(), 16):
        raise InputError(f"{out}: holds a run with other settings; choose another folder")
    return stored


def _resume(config: Config, out: Path, fresh: Any) -> tuple[Any, list[Any]]:
    if (stored := check_resumable(config, out)) is None:
        return fresh, []
    leaves, shape = jax.tree.flatten(fresh)
    state = jax.tree.unflatten(shape, [stored[f"state_{at}"] for at in range(len(leaves))])
    return state, stored["curve"].tolist()


def _save(config: Config, out: Path, state: Any, curve: list[Any]) -> None:
    arrays = {f"state_{at}": leaf for at, leaf in enumerate(jax.tree.leaves(state))}
    facts = {"curve": curve, "config": int(config.fingerprint(), 16)}
    write_arrays(out / CHECKPOINT, "checkpoint", arrays | facts)


def _write_curve(config: Config, out: Path, curve: list[Any]) -> None:
    rows = [
        f"{step:.0f},{f'{training:.6f}' if step else ''},{held:.6f}"
        for step, training, held in curve
    ]
    steps, training, held = np.transpose(curve)
    lines = [
        {"x": steps[1:], "y": training[1:], "name": "training"},
        {"x": steps, "y": held, "name": "held out"},
    ]
    figure = Figure("Loss", lines, {"xaxis": {"title": {"text": "step"}}}, height=480)
    files = {
        "curve.csv": "\n".join([",".join(CURVE_COLUMNS), *rows, ""]),
        "curve.html": page(f"Learning curve of the {config.model} model", [figure]),
    }
    write_files(out, files)
