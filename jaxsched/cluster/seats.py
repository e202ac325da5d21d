"""How many workers a cluster takes, and the share of it that each one gets."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxsched.cluster import WORKER_VARIABLE, ClusterError
from jaxsched.model.errors import InputError

_THREAD_VARIABLES = (
    "PJRT_NPROC",  # the only one that XLA hears
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "JAXSCHED_THREADS",
)
_GPU_SHARES = 100  # a worker's part of a GPU is a whole number of these
_CPUS_BESIDE_A_GPU = 4  # for HiGHS and the host side of JAX

Nodes = Sequence[Mapping[str, float]]  # each node's `CPU` and `GPU` counts


class Seat(NamedTuple):
    """What one worker reserves."""

    cpus: int
    gpus: float = 0.0

    @property
    def environment(self) -> dict[str, str]:
        """What the worker must set before it imports JAX."""
        variables = dict.fromkeys(_THREAD_VARIABLES, str(max(1, self.cpus)))
        if not self.gpus:
            variables["JAX_PLATFORMS"] = "cpu"  # reserving no GPU does not hide them
        elif self.gpus < 1:
            variables["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # else each takes 75% of it
        return variables | {WORKER_VARIABLE: "1"}


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_request(workers: int | None, device: str) -> None:
    """Refuse what no cluster could give, before one is started."""
    if workers is not None and workers < 1:
        raise InputError(f"the number of workers must be 1 or more, not {workers}")
    if device not in ("auto", "cpu", "gpu", "cuda"):
        raise InputError(
            f"with workers the device is auto, cpu or gpu, not '{device}': Ray picks each one's GPU"
        )


def default_workers(nodes: Nodes, free: Nodes, device: str) -> int:
    """One worker per free GPU where there are GPUs to use, and else per free CPU."""
    kind = "GPU" if device != "cpu" and any(node.get("GPU") for node in nodes) else "CPU"
    return max(1, int(sum(node.get(kind, 0) for node in free)))


def plan_seats(nodes: Nodes, workers: int, device: str, fill: bool = False) -> list[Seat]:
    """A seat for each worker. They are all alike, so that any node can take over any of them.

    More workers than GPUs share them in equal fractions. A CPU worker takes one CPU of a shared
    cluster, or with `fill` an equal part of all of them.
    """
    sizes = [(int(node.get("CPU", 0)), int(node.get("GPU", 0))) for node in nodes]
    total = sum(cpus for cpus, _ in sizes)
    with_gpus = [(cpus, gpus) for cpus, gpus in sizes if gpus]
    if with_gpus and device != "cpu":
        return [_gpu_seat(with_gpus, workers)] * workers
    if device in ("gpu", "cuda"):
        raise ClusterError(
            f"the device '{device}' was asked for, but the Ray cluster has no GPU "
            f"({len(sizes)} node(s), {total} CPUs); use --device cpu"
        )
    if workers > total:
        raise ClusterError(f"{workers} worker(s) need a CPU each, but the Ray cluster has {total}")
    return [Seat(total // workers if fill else 1)] * workers


def _gpu_seat(sizes: list[tuple[int, int]], workers: int) -> Seat:
    total = sum(gpus for _, gpus in sizes)
    per_gpu = math.ceil(workers / total)
    if per_gpu > _GPU_SHARES:
        raise ClusterError(f"{workers} workers are too many for the Ray cluster's {total} GPU(s)")
    cpus = min(_CPUS_BESIDE_A_GPU, *(cpus // (gpus * per_gpu) for cpus, gpus in sizes))
    return Seat(cpus, _GPU_SHARES // per_gpu / _GPU_SHARES)
