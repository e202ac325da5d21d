"""Traced kernels, kept beside the compilation cache.

JAX finds a compiled kernel by its traced program, so with a warm cache most of the wait is tracing.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any

import jax
from jax import export

_DIGEST_BYTES = hashlib.sha256().digest_size
_SETTINGS = "jax_enable_x64", "jax_default_matmul_precision", "jax_threefry_partitionable"


def kept(
    function: Callable[..., Any], folder: str | None, label: str, *shapes: Any
) -> Callable[..., Any]:
    """A function of arrays, from its trace in the folder if there is one.

    `label` must name all that the trace depends on, beside the shapes and the kernels' source.
    """
    if not folder or not Path(folder).is_dir() or (source := _source_digest()) is None:
        return function
    settings = [jax.config.values[name] for name in _SETTINGS]
    key = repr((source, jax.__version__, settings, label, shapes))
    path = Path(folder) / f"trace-{hashlib.sha256(key.encode()).hexdigest()}"
    if (program := _read(path)) is None:
        program = export.export(jax.jit(function), platforms=["cpu"])(*shapes).serialize()
        _write(path, program)
    # Read back even when it is new, so that every run compiles the same program.
    call = export.deserialize(program).call
    return wraps(function)(lambda *arrays: call(*arrays))  # JAX's logs and profiles show the name


@cache
def _source_digest() -> str | None:
    files = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest() if files else None


def _read(path: Path) -> bytearray | None:
    with suppress(OSError):
        content = path.read_bytes()
        digest, program = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        if digest == hashlib.sha256(program).digest():
            return bytearray(program)
    return None


def _write(path: Path, program: bytearray) -> None:
    """A file that is cut short, or that two runs write at once, fails its digest."""
    with suppress(OSError):
        path.write_bytes(hashlib.sha256(program).digest() + program)
