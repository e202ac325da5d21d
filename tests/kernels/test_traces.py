"""Traces that are kept between runs."""

import jax
import numpy as np
import pytest

from jaxsched.kernels.traces import kept


@pytest.fixture
def scale(tmp_path):
    """Multiplies through a kept trace, and notes each time that it had to trace."""

    def run(factor, size=3, folder=tmp_path):
        def function(x):
            run.traced += 1
            return factor * x

        shape = jax.ShapeDtypeStruct((size,), np.float32)
        return list(kept(function, folder, f"times {factor}", shape)(np.ones(size, np.float32)))

    run.traced = 0
    return run


def test_a_trace_serves_only_its_own_label_and_shapes(scale):
    assert scale(2) == scale(2) == [2, 2, 2]
    assert scale.traced == 1
    assert scale(5) == [5, 5, 5]
    assert scale(2, size=2) == [2, 2]
    assert scale.traced == 3


def test_a_kept_kernel_compiles_under_its_own_name(tmp_path):
    def double(x):
        return 2 * x

    shape = jax.ShapeDtypeStruct((3,), np.float32)
    for _ in "written", "read":
        program = jax.jit(kept(double, tmp_path, "double", shape)).lower(shape).as_text()
        assert program.startswith("module @jit_double ")


def test_a_change_of_source_is_traced_anew(scale, monkeypatch):
    scale(2)
    monkeypatch.setattr("jaxsched.kernels.traces._source_digest", lambda: "another release")
    assert scale(2) == [2, 2, 2]
    assert scale.traced == 2


@pytest.mark.parametrize("left", [0, 20, -1])
def test_a_damaged_trace_is_replaced(scale, tmp_path, left):
    scale(2)
    (path,) = tmp_path.iterdir()
    path.write_bytes(path.read_bytes()[:left])
    assert scale(2) == scale(2) == [2, 2, 2]
    assert scale.traced == 2


@pytest.mark.parametrize("folder", [None, "gs://bucket/cache"])
def test_without_a_local_folder_the_function_is_called(scale, folder):
    assert scale(2, folder=folder) == scale(2, folder=folder) == [2, 2, 2]
    assert scale.traced == 2
