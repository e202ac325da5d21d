"""Network weights as .npz files: plain arrays with a version and a kind, and never a pickle."""

import io
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxsched.control.policy import weight_shapes
from jaxsched.control.price_model import price_shapes
from jaxsched.io.atomic import write_file
from jaxsched.model.errors import ZIP_DAMAGE, InputError

FORMAT = 1
MAX_BYTES = 256 << 20
SHIPPED = Path(__file__).parent.parent / "control" / "weights"


def write_arrays(path: Path | str, kind: str, arrays: Mapping[str, Any]) -> None:
    content = io.BytesIO()
    plain: dict[str, Any] = {name: np.asarray(array) for name, array in arrays.items()}
    np.savez(content, format=FORMAT, kind=kind, **plain)
    write_file(path, content.getvalue())


def read_arrays(path: Path | str, kind: str) -> dict[str, np.ndarray]:
    """The arrays of a file of this kind, all of them finite numbers."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_BYTES >> 20} MB")
        with np.load(path, allow_pickle=False) as stored:
            arrays = {name: np.asarray(stored[name]) for name in stored.files}
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except (*ZIP_DAMAGE, ValueError, MemoryError) as error:
        raise InputError(f"{path}: is not an .npz file of plain arrays: {error}") from None
    version, found = (str(arrays.pop(name, "none")) for name in ("format", "kind"))
    if found != kind:
        raise InputError(f"{path}: its kind is '{found}', not '{kind}'")
    if version != str(FORMAT):
        raise InputError(f"{path}: this jaxsched reads format {FORMAT}, not {version}; upgrade it")
    for name, array in arrays.items():
        if array.dtype.kind not in "fiub" or not np.isfinite(array).all():
            raise InputError(f"{path}: '{name}' holds something other than finite numbers")
    return arrays


def read_policy(path: Path | str | None = None) -> dict[str, np.ndarray]:
    """The weights of a dispatch policy; by default those that come with the package."""
    return _network(path, "policy", weight_shapes)


def read_price_model(path: Path | str | None = None) -> dict[str, np.ndarray]:
    """The weights of the learned warm start; by default those that come with the package."""
    return _network(path, "prices", price_shapes)


def _network(
    path: Path | str | None, kind: str, shapes: Callable[[int], dict[str, tuple[int, ...]]]
) -> dict[str, np.ndarray]:
    path = path or SHIPPED / f"{kind}.npz"
    weights = read_arrays(path, kind)
    for name, shape in shapes(np.size(weights.get("first_bias", 0))).items():
        if name not in weights or weights[name].shape != shape:
            raise InputError(f"{path}: '{name}' must be an array of shape {shape}")
    return {name: array.astype(np.float32) for name, array in weights.items()}
