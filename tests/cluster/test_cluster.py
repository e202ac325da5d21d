"""Jobs and faults on a real Ray cluster of several nodes."""

import csv
import json
import signal
import sys

import numpy as np
import pytest

from baselines import families
from jaxsched.io.plan_dir import read_result
from jaxsched.studies.study import run_study

JAXSCHED = "-m", "jaxsched"
STUDY = "solvers: asap\ngrid: {energy_price: %s}\n"
SLOW_CELLS = """
import os, pathlib, sys, time
from jaxsched.studies.cells import Cell
from jaxsched.studies.runner import run_cells

address, out, gates = sys.argv[1], sys.argv[2], pathlib.Path(sys.argv[3])

def work(number, folder):
    with (gates / f"{number}.began").open("a") as file:
        print(os.getpid(), file=file)
    while not (gates / f"{number}.open").exists():
        time.sleep(0.05)
    return {"square": number**2}

cells = [Cell({"number": number}, number, "key") for number in range(6)]
run_cells(work, cells, out, address=address, device="cpu", workers=int(sys.argv[4]))
"""
GPU_SEATS = """
import json, os, sys
from jaxsched.cluster.pool import ray_workers

class Probe:
    def sees(self):
        names = "CUDA_VISIBLE_DEVICES", "XLA_PYTHON_CLIENT_PREALLOCATE", "JAX_PLATFORMS"
        return [os.environ.get(name) for name in names]

with ray_workers(2, sys.argv[1], "gpu") as pool:
    pool.host(Probe)
    print(json.dumps([pool.submit(worker, "sees").result() for worker in range(2)]))
"""


def rows_of(out):
    with (out / "results.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def submit(cluster):
    def run(*words, status=0):
        where = "--address", cluster.dashboard, "--python", sys.executable
        return cluster.run(*JAXSCHED, "submit", *words, *where, status=status)

    return run


def test_a_submitted_study_comes_home_and_sends_only_what_is_missing(submit, write_study, tmp_path):
    out = tmp_path / "out"
    command = "study", write_study(STUDY % "[1]"), "--out", out
    run_study(command[1], out)
    write_study(STUDY % "[1, 2, 3]")
    output = submit(*command)
    assert "[2/2]" in output
    assert "2 run now, 1 kept" in output
    rows = rows_of(out)
    assert [float(row["cost"]) for row in rows] == pytest.approx([60, 120, 180], rel=1e-3)
    assert read_result(out / rows[2]["folder"]).feasible
    assert "Cost against energy_price" in (out / "report.html").read_text()


def test_a_detached_solve_is_fetched_later_with_its_exit_status(submit, depot, tmp_path):
    """The scenario names a table by a relative path, which the job's folder does not have."""
    text = depot.read_text().replace("chargers:\n  - {name: wall, max_kw: 20, count: 2}\n", "")
    depot.write_text(text + "chargers: chargers.csv\n")
    (tmp_path / "chargers.csv").write_text("name,max_kw\nfeeble,1\n")
    command = "solve", depot, "--solver", "asap", "--no-report", "--out", tmp_path / "plan"
    job = submit(*command, "--detach").split()[-1]
    assert job.startswith("jaxsched-")
    submit(*command, "--job", job, status=3)
    result = read_result(tmp_path / "plan")
    assert (result.feasible, result.scenario.chargers[0].name) == (False, "feeble")


def test_gpus_that_the_cluster_lacks_are_refused(cluster, submit, depot, tmp_path):
    solve = "solve", depot, "--out", tmp_path / "plan", "--address", cluster.address
    assert "has no GPU" in cluster.run(*JAXSCHED, *solve, "--device", "gpu", status=2)
    (config := tmp_path / "config.yaml").write_text("steps: 1\n")
    training = "training", config, "--out", tmp_path / "run", "--gpus", 1
    assert "more than 0" in submit(*training, status=2)


def test_a_study_outlives_a_worker_a_node_and_its_driver(cluster, tmp_path):
    """The node also claims a GPU, to see two workers share it."""
    node = cluster.add_node(cpus=1, gpus=1)
    seen = json.loads(cluster.run("-c", GPU_SEATS, cluster.address).splitlines()[-1])
    assert [sees[:2] for sees in seen] == [["0", "false"]] * 2

    def began(number):
        file = tmp_path / f"{number}.began"
        return file.read_text().split() if file.exists() else []

    def open_gates(*numbers):
        for number in numbers:
            (tmp_path / f"{number}.open").touch()

    out = tmp_path / "out"
    command = "-c", SLOW_CELLS, cluster.address, out, tmp_path
    driver = cluster.start(*command, 2)
    try:
        cluster.wait_for(lambda: began(0) and began(1), driver)
        cluster.workers(node)[0].kill()
        cluster.wait_for(lambda: len(began(0) + began(1)) == 3, driver)
        cluster.remove_node(node)
        cluster.wait_for(lambda: len(began(0) + began(1)) == 4, driver)
        open_gates(0, 1, 2)
        cluster.wait_for(lambda: len(list(out.glob("cells/*/cell.json"))) == 3, driver)
        driver.kill()
        cluster.finish(driver, -signal.SIGKILL)
    finally:
        cluster.kill(driver)
    before = [began(number) for number in range(3)]
    open_gates(3, 4, 5)
    cluster.run(*command, 1)
    assert [began(number) for number in range(3)] == before
    assert [row["square"] for row in rows_of(out)] == ["0", "1", "4", "9", "16", "25"]


def test_a_solve_outlives_its_driver_a_worker_and_a_node(cluster, tmp_path):
    """Scarce plugs and a gap of 0 keep it searching until it is interrupted."""
    node = cluster.add_node()
    scenario, state, log = (tmp_path / name for name in ("depot.json", "state.npz", "log"))
    depot = families.depot(15, slow_per_30=6, fast_per_30=4, step_min=15)
    scenario.write_text(json.dumps(depot.to_dict()))
    command = *JAXSCHED, "solve", scenario, "--out", tmp_path / "plan", "--no-report"
    command += "--address", cluster.address, "--workers", 2, "--checkpoint", state
    command += "--solver", "market", "--gap", 0, "--time-limit", 3000

    def saved():
        return dict(np.load(state)) if state.exists() else {}

    driver = cluster.start(*command)
    try:
        cluster.wait_for(lambda: "rent" in saved(), driver)
        driver.kill()
        cluster.finish(driver, -signal.SIGKILL)
        bound = json.loads(saved()["facts"].tobytes())["lower_bound"]
        first = cluster.workers()

        def new_workers(node=None):
            return [worker for worker in cluster.workers(node) if worker not in first]

        with log.open("w") as file:
            driver = cluster.start(*command, stdout=file)
        cluster.wait_for(lambda: len(new_workers()) == 2, driver)
        cluster.wait_for(lambda: new_workers(node), driver)[0].kill()
        cluster.wait_for(lambda: log.read_text().count("being rebuilt") == 1, driver)
        cluster.wait_for(lambda: new_workers(node), driver)
        cluster.remove_node(node)
        cluster.wait_for(lambda: log.read_text().count("being rebuilt") >= 2, driver)
        cluster.wait_for(lambda: len(new_workers()) == 2, driver)
        driver.send_signal(signal.SIGINT)
        cluster.finish(driver)
    finally:
        cluster.kill(driver)
    result = read_result(tmp_path / "plan")
    assert (result.feasible, result.stopped_by) == (True, "interrupt")
    assert result.history[0].source == "checkpoint"
    assert result.cost <= result.history[0].cost * (1 + 1e-4)
    assert bound is None or bound <= result.lower_bound <= result.cost
    assert "search ends" not in log.read_text()
