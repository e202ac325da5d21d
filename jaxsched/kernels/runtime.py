"""Setting JAX up: the device, the persistent compilation cache, and shape buckets."""

import os
from collections.abc import Callable, Sequence
from functools import cache, wraps
from pathlib import Path
from typing import Any

import jax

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
    """`jax.jit`, with the CPU options that suit long scans over small arrays."""

    @cache
    def jitted() -> Callable[..., Any]:
        return jax.jit(function, static_argnames=static, compiler_options=_cpu_options())

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        return jitted()(*args, **kwargs)

    return call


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
