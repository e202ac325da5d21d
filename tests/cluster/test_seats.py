import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxsched.cluster import ClusterError, inside_job
from jaxsched.cluster.seats import Seat, default_workers, plan_seats

HEAD, GPU_NODE = {"CPU": 4}, {"CPU": 16, "GPU": 2}


def test_a_private_machine_is_shared_out_and_a_cluster_is_not_hogged():
    assert plan_seats([{"CPU": 8}], 3, "auto", fill=True) == [Seat(2)] * 3
    assert plan_seats([{"CPU": 8}], 3, "auto") == [Seat(1)] * 3


def test_gpus_are_used_where_there_are_some():
    nodes = [HEAD, GPU_NODE, GPU_NODE]
    assert [default_workers(nodes, nodes, device) for device in ("auto", "cpu")] == [4, 36]
    assert plan_seats(nodes, 4, "auto")[0].gpus == 1
    assert plan_seats(nodes, 12, "gpu")[0] == Seat(2, 0.33)
    assert plan_seats(nodes, 12, "cpu")[0] == Seat(1)


def test_a_seat_keeps_jax_to_its_share():
    assert Seat(3).environment.items() >= {"JAX_PLATFORMS": "cpu", "PJRT_NPROC": "3"}.items()
    assert Seat(1, 0.5).environment["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"
    assert not {"JAX_PLATFORMS", "XLA_PYTHON_CLIENT_PREALLOCATE"} & Seat(1, 1).environment.keys()


@pytest.mark.parametrize(
    ("workers", "device", "words"), [(1, "gpu", "has no GPU"), (5, "auto", "cluster has 4")]
)
def test_what_the_cluster_lacks_is_named(workers, device, words):
    with pytest.raises(ClusterError, match=words):
        plan_seats([HEAD], workers, device)


@settings(derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(0, 64), st.integers(1, 8)), min_size=1), st.integers(1, 100))
def test_gpu_seats_always_fit_on_the_nodes(sizes, workers):
    seat = plan_seats([{"CPU": c, "GPU": g} for c, g in sizes], workers, "gpu")[0]
    per_gpu = int(1 / seat.gpus + 1e-9)
    room = [min(g * per_gpu, c // seat.cpus if seat.cpus else workers) for c, g in sizes]
    assert sum(room) >= workers


def test_a_jobs_workers_do_not_fan_out_again(monkeypatch):
    monkeypatch.setenv("RAY_JOB_CONFIG_JSON_ENV_VAR", "{}")
    assert inside_job()
    for name, value in Seat(1).environment.items():
        monkeypatch.setenv(name, value)
    assert not inside_job()
