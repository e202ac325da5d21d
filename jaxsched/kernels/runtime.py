"""Setting JAX up: the device, the persistent compilation cache, and shape buckets."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from contextvars import ContextVar
from functools import cache, partial, wraps
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.core import Tracer
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import get_opaque_trace_state
from jax.sharding import Mesh, NamedSharding, PartitionSpec, SingleDeviceSharding

from jaxsched.kernels.traces import kept
from jaxsched.model.errors import InputError

DEVICE_BYTES = 2**30  # for the work arrays of one batch

# The serial shape leans on the insides of XLA, so other releases than this get the batched one.
_SERIAL_JAX = 0, 10
_OPTIONS: dict[str, Any] = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_enable_fast_min_max": True,
    "xla_cpu_experimental_ynn_fusion_type": "",
}
_SERIAL, _FUSING = ContextVar("serial", default=False), ContextVar("fusing", default=False)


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


def pick_devices(name: str = "auto") -> tuple[jax.Device, ...]:
    """All of this process's devices of a kind for `auto`, `cpu` or `gpu`; one for `gpu:1`."""
    device = pick_device(name)
    return (device,) if ":" in name else tuple(jax.local_devices(backend=device.platform))


def bucket(size: int, least: int = 8) -> int:
    """Round a size up to one of four per doubling, so that similar shapes compile once."""
    grain = max(least, 1 << max(0, (size - 1).bit_length() - 3))
    return max(least, -(-size // grain) * grain)


def kernel(
    function: Callable[..., Any],
    static: Sequence[str] = (),
    wide: bool = False,
    advances: int | None = None,
) -> Callable[..., Any]:
    """`jax.jit`, in the shape that suits where it runs.

    Called directly on a CPU, a kernel gets the compiler options that suit long scans over small
    arrays, and is `serial`. On an accelerator, and inside a caller's `jit`, `grad` or `vmap`, it
    is batched and takes no options. Both shapes give the same results. `wide` is for kernels
    whose arrays are long enough to gain from 512-bit vectors.

    `advances` is the position of an argument whose structure the result has. Such a kernel's trace
    is kept between runs, for calls on one CPU device that pass just the `static` ones by name.
    """
    batched = jax.jit(function, static_argnames=static)

    @wraps(function)
    def on_cpu(*args: Any, **kwargs: Any) -> Any:
        token = _SERIAL.set(jax.__version_info__[:2] == _SERIAL_JAX and _cpu_options() == _OPTIONS)
        try:
            return function(*args, **kwargs)
        finally:
            _SERIAL.reset(token)

    def options() -> dict[str, Any]:
        return _cpu_options() | ({"xla_cpu_prefer_vector_width": 512} if wide else {})

    @cache
    def tuned() -> Callable[..., Any]:
        return jax.jit(on_cpu, static_argnames=static, compiler_options=options())

    @cache
    def from_trace(tree: Any, shapes: tuple, **named: Any) -> Callable[..., Any]:
        @wraps(function)
        def flat(*leaves: Any) -> list[Any]:
            return jax.tree.leaves(on_cpu(*tree.unflatten(leaves), **named))

        label = repr((function.__qualname__, tree, named, options()))
        specs = (jax.ShapeDtypeStruct(*each) for each in shapes)
        folder = jax.config.values["jax_compilation_cache_dir"]
        return jax.jit(kept(flat, folder, label, *specs), compiler_options=options())

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        if not _direct_on_cpu((args, kwargs)):
            return batched(*args, **kwargs)
        if advances is None or set(kwargs) != set(static) or len(kwargs.get("devices", ())) > 1:
            return tuned()(*args, **kwargs)
        leaves, tree = jax.tree.flatten(args)
        found = from_trace(tree, tuple((x.shape, x.dtype) for x in leaves), **kwargs)(*leaves)
        return jax.tree.unflatten(jax.tree.structure(args[advances]), found)

    return call


@cache
def _cpu_options() -> dict[str, Any]:
    """Options come and go between releases of XLA, so they are tried first."""
    for count in range(len(_OPTIONS), 0, -1):
        options = dict(list(_OPTIONS.items())[:count])
        with suppress(RuntimeError, ValueError):
            jax.jit(lambda: None).lower().compile(options)
            return options
    return {}


def _direct_on_cpu(arguments: Any) -> bool:
    with jax.core.eval_context():
        untraced = get_opaque_trace_state()
    arrays = [x for x in jax.tree.leaves(arguments) if isinstance(x, jax.Array)]
    if get_opaque_trace_state() != untraced or any(isinstance(x, Tracer) for x in arrays):
        return False
    first = arrays[0] if arrays else jax.device_put(0)
    return all(device.platform == "cpu" for device in first.devices())


def serial() -> bool:
    """Whether the kernel being traced takes its items one after another, in `fused` code."""
    return _SERIAL.get()


def fused(function: Callable[[], Any]) -> Any:
    """Call a function. In a serial kernel it becomes one piece of machine code, loops and all.

    Otherwise XLA dispatches each operation of each pass of a loop, which costs more than the
    arithmetic of a small array. The function must not sort or multiply matrices.
    """
    if not serial() or _FUSING.get():
        return function()
    token = _FUSING.set(True)
    try:
        program, shapes = jax.make_jaxpr(function, return_shape=True)()
    finally:
        _FUSING.reset(token)

    def whole(inputs: list[jax.Array]) -> tuple[list[jax.Array], list[jax.Array]]:
        # XLA aborts on such a call if it has a parameter that nothing reads, so all are read.
        corners = [lax.slice(x[None], [0] * (x.ndim + 1), [1] * (x.ndim + 1)) for x in inputs]
        return jax.core.eval_jaxpr(program.jaxpr, inputs), corners

    marked = set_xla_metadata(
        jax.jit(whole)(program.consts), xla_cpu_small_call="true", inlineable="false"
    )
    return jax.tree.unflatten(jax.tree.structure(shapes), lax.optimization_barrier(marked)[0])


def each(
    function: Callable[..., Any],
    *batches: Any,
    common: tuple = (),
    devices: Sequence[jax.Device] = (),
) -> Any:
    """Map `function(*common, *items)` over the first axis of the batches, as `shared_out` does.

    A serial kernel takes one item after another, so that each stays in the cache and its
    branches are real. A batched one takes all at once.
    """

    def mapped(*arguments: Any) -> Any:
        one, own = partial(function, *arguments[: len(common)]), arguments[len(common) :]
        if serial():
            return fused(lambda: lax.map(lambda items: one(*items), own))
        return jax.vmap(one)(*own)

    return shared_out(mapped, *batches, common=common, devices=devices)


def shared_out(
    function: Callable[..., Any], *batches: Any, common: tuple, devices: Sequence[jax.Device]
) -> Any:
    """`function(*common, *batches)`, on an equal share of the batches on each device.

    Batches that do not divide are not split. The function must not close over traced arrays.
    """
    if len(devices) > 1 and len(jax.tree.leaves(batches)[0]) % len(devices) == 0:
        split = PartitionSpec("batch")
        specs = (PartitionSpec(),) * len(common) + (split,) * len(batches)
        function = jax.shard_map(
            function, mesh=_mesh(devices), in_specs=specs, out_specs=split, check_vma=False
        )
    return function(*common, *batches)


def sweep(
    visit: Callable[..., Any],
    first: Any,
    rows: Any,
    size: jax.Array,
    blank: Any,
    reverse: bool = False,
) -> tuple[Any, Any]:
    """`lax.scan` over rows of which only `size` are real. A serial kernel skips the padding.

    The outputs of skipped rows are `blank`, which must be what visiting them would give.
    """
    if not serial():
        return lax.scan(visit, first, rows, reverse=reverse)

    def step(done: jax.Array, state: tuple[Any, Any]) -> tuple[Any, Any]:
        at = size - 1 - done if reverse else done
        carry, found = visit(state[0], jax.tree.map(lambda x: take(x, at), rows))
        return carry, jax.tree.map(lambda table, row: put(table, at, row), state[1], found)

    tables = jax.tree.map(lambda x: lax.broadcast(x, [len(jax.tree.leaves(rows)[0])]), blank)
    return lax.fori_loop(np.int32(0), size, step, (first, tables))


def once(function: Callable[[], Any], needed: jax.Array) -> Any:
    """Call a function whose results do not matter unless `needed`.

    A serial kernel branches. That also keeps XLA from computing the results anew inside every
    loop that reads them.
    """
    if not serial():
        return function()
    traced = jax.jit(function)
    shapes = traced.eval_shape()
    return lax.cond(needed, traced, lambda: jax.tree.map(jnp.zeros_like, shapes))


def take(array: jax.Array, *index: Any) -> jax.Array:
    """`array[index]` for int32 scalars, without the handling of negatives that slows a loop."""
    rest = array.shape[len(index) :]
    start, size = [*index, *[np.int32(0)] * len(rest)], [*[1] * len(index), *rest]
    return lax.reshape(lax.dynamic_slice(array, start, size, allow_negative_indices=False), rest)


def put(array: jax.Array, index: Any, item: jax.Array) -> jax.Array:
    """The array with `item` written from the start of `array[index]`, or from `index` on."""
    start = [index, *[np.int32(0)] * (array.ndim - 1)]
    item = lax.expand_dims(item, range(array.ndim - np.ndim(item)))
    return lax.dynamic_update_slice(array, item, start, allow_negative_indices=False)


def single(tree: Any) -> Any:
    """NumPy arrays of 32 bits in place of all numbers."""
    kinds = {"f": np.float32, "i": np.int32, "b": bool}
    return jax.tree.map(lambda x: np.asarray(x, kinds[np.asarray(x).dtype.kind]), tree)


def _mesh(devices: Sequence[jax.Device]) -> Mesh:
    return Mesh(np.array(devices), ("batch",))


def everywhere(devices: Sequence[jax.Device]) -> jax.sharding.Sharding:
    """For `jax.device_put`: a copy on each of the devices."""
    if len(devices) == 1:
        return SingleDeviceSharding(devices[0])
    return NamedSharding(_mesh(devices), PartitionSpec())
