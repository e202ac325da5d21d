"""One training run, from its settings to its weights."""

from collections.abc import Callable
from pathlib import Path

from jaxsched.io.atomic import check_writable
from jaxsched.io.weights import write_arrays
from jaxsched.kernels.runtime import use_compilation_cache
from training.config import Config
from training.loop import check_resumable, fit
from training.policy import policy_task
from training.prices import prices_task

TASKS = {"policy": policy_task, "prices": prices_task}


def train(config: Config, out: Path, log: Callable[[str], None] = print) -> Path:
    """Train, or go on from the checkpoint in `out`. Returns the path of the weights."""
    path = out / f"{config.model}.npz"
    check_writable(out, [path.name])
    check_resumable(config, out)
    use_compilation_cache()
    weights = fit(config, TASKS[config.model](config, out, log), out, log)
    write_arrays(path, config.model, weights)
    return path
