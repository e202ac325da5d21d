"""Setting JAX up: the device, the persistent compilation cache, and shape buckets."""

import os
from collections.abc import Callable, Sequence
from functools import cache, wraps
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxsched.model.errors import InputError


def use_compilation_cache() -> None:
    """Keep compiled kernels between runs, unless the user has given JAX a cache already.

    `JAXSCHED_CACHE` names the folder; set to nothing, it turns the cache off.
    """
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = os.environ.get("JAXSCHED_CACHE", str(home / "jaxsched"))
    if folder and not jax.config.values["jax_compilation_cache_dir"]:
        try:
            Path(folder).mkdir(parents=True, exist_ok=True)
        except OSError:
            return  # a read-only home only costs the compilation time
        jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def pick_device(name: str = "auto") -> jax.Device:
    """The device for `auto`, `cpu`, `gpu` or `gpu:1`."""
    platform, _, index = name.partition(":")
    try:
        return jax.devices(None if platform == "auto" else platform)[int(index or 0)]
    except (RuntimeError, IndexError, ValueError):
        present = ", ".join(f"{device.platform}:{device.id}" for device in jax.devices())
        hint = "; a GPU needs the `cuda` extra" if platform in ("gpu", "cuda") else ""
        raise InputError(f"there is no device '{name}': JAX sees {present}{hint}") from None


def bucket(size: int, least: int = 8) -> int:
    """Round a size up to one of four per doubling, so that similar shapes compile once."""
    grain = max(least, 1 << max(0, (size - 1).bit_length() - 3))
    return max(least, -(-size // grain) * grain)


def kernel(function: Callable[..., Any], static: Sequence[str] = ()) -> Callable[..., Any]:
    """`jax.jit`, with the CPU options that suit long scans over small arrays.

    Inside another `jit`, `grad` or `vmap` JAX takes no options, and the caller's hold.
    """
    plain = jax.jit(function, static_argnames=static)

    @cache
    def tuned() -> Callable[..., Any]:
        return jax.jit(function, static_argnames=static, compiler_options=_cpu_options())

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        # Without traced arguments, only a new value tells that a `jit` is recording.
        values = jax.tree.leaves((args, kwargs, jax.device_put(0)))
        nested = any(isinstance(value, jax.core.Tracer) for value in values)
        return (plain if nested or not on_cpu() else tuned())(*args, **kwargs)

    return call


def on_cpu() -> bool:
    """Whether kernels take the shape that suits a CPU. Either shape is right on any device."""
    return jax.default_backend() == "cpu"


def fused(function: Callable[..., Any], *args: Any) -> Any:
    """Call a function, which a CPU compiles as one piece of machine code, loops and all.

    Otherwise XLA dispatches each operation of each pass of a loop, and that costs more than the
    arithmetic of a small array. The function must not scatter, sort or multiply matrices.
    """
    if not (on_cpu() and _cpu_options()):
        return function(*args)
    return set_xla_metadata(jax.jit(function)(*args), xla_cpu_small_call="true", inlineable="false")


def each(function: Callable[..., Any], *batches: Any, devices: Sequence[jax.Device] = ()) -> Any:
    """Map a function over the first axis, in equal shares on several devices if it divides.

    A CPU takes one item after another, so that each stays in its cache and branches are real.
    An accelerator takes all at once.
    """

    def mapped(*batches: Any) -> Any:
        if on_cpu():
            return lax.map(lambda items: function(*items), batches)
        return jax.vmap(function)(*batches)

    return shared_out(mapped, *batches, devices=devices)


def shared_out(function: Callable[..., Any], *batches: Any, devices: Sequence[jax.Device]) -> Any:
    """Call a function on an equal share of the first axis on each device, if it divides."""
    if len(devices) < 2 or len(jax.tree.leaves(batches)[0]) % len(devices):
        return function(*batches)
    mesh, split = everywhere(devices).mesh, PartitionSpec("batch")
    return jax.shard_map(function, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)(
        *batches
    )


def everywhere(devices: Sequence[jax.Device]) -> NamedSharding:
    """For `jax.device_put`: a copy on each of the devices."""
    return NamedSharding(Mesh(np.array(devices), ("batch",)), PartitionSpec())


@cache
def _cpu_options() -> dict[str, Any]:
    """XLA's older CPU emitters run our scans three times faster and compile them in half the time.

    Options come and go between releases of XLA, so they are tried first.
    """
    options = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_enable_fast_min_max": True}
    try:
        jax.jit(lambda: None).lower().compile(options)
    except (RuntimeError, ValueError):
        return {}
    return options
