"""Plans that need no kernel, and searches that do not wait for one."""

import subprocess
import sys
from threading import Event

import numpy as np
import pytest

import jaxsched
from baselines import families
from jaxsched.model.itinerary import given_moves
from jaxsched.model.network import Network
from jaxsched.model.schedule import Schedule, idle
from jaxsched.search.draft import rounded
from jaxsched.search.station import Station
from jaxsched.search.workers import threads_busy


def network_of(scenario):
    return Network.of(scenario, given_moves(scenario))


def sessions(scenario, kwh):
    """The option that each bus holds in each hour, after rounding an outline of these energies."""
    network, kwh = network_of(scenario), np.array(kwh, float)
    outline = Schedule(idle(network).visit, np.where(kwh > 0, 0, -1), kwh)
    return rounded(network, outline).plug.tolist()


def test_two_buses_that_share_a_plug_in_the_outline_take_turns(depot):
    scenario = depot([1] * 4, [{}, {}], [{"count": 1}], one_plug_in_per_stay=True)
    assert sessions(scenario, [[20, 20, 0, 0], [0, 5, 15, 15]]) == [[0, 0, -1, -1], [-1, -1, 0, 0]]


def test_a_session_spans_a_pause_in_its_outline(depot):
    scenario = depot([1] * 5, chargers=[{"count": 1}], one_plug_in_per_stay=True)
    assert sessions(scenario, [[0, 20, 0, 20, 0]]) == [[-1, 0, 0, 0, -1]]


def test_a_fast_plug_goes_to_the_bus_that_needs_it(depot):
    chargers = [{"count": 1}, {"count": 1, "max_kw": 60}]
    scenario = depot([1] * 2, [{}, {}], chargers, one_plug_in_per_stay=True)
    assert sessions(scenario, [[15, 15], [35, 35]]) == [[0, 0], [1, 1]]


def test_a_car_park_is_planned_and_proved_without_a_kernel(monkeypatch):
    monkeypatch.setattr(Station, "floor", lambda _: pytest.fail("a kernel was asked for"))
    result = jaxsched.solve(
        families.carpark(60, step_min=3), gap=0.01, iterations=5, time_limit=600
    )
    assert (result.feasible, result.stopped_by) == (True, "gap")


def test_a_search_ends_with_a_draft_while_its_kernel_still_compiles(monkeypatch):
    compiled, stop = Event(), Event()
    monkeypatch.setenv("JAXSCHED_THREADS", "2")
    monkeypatch.setattr(Station, "floor", lambda _: compiled.wait())

    def on_progress(step):
        if step.source == "draft":
            stop.set()

    try:
        scenario = families.depot(12, step_min=10)
        result = jaxsched.solve(scenario, time_limit=600, on_progress=on_progress, stop=stop)
        assert threads_busy()
    finally:
        compiled.set()
    assert result.feasible
    assert result.cost < 0.7 * sum(result.asap_cost.values())


STUCK = """
import sys, threading
from jaxsched.cli import main
from jaxsched.search.station import Station

Station.floor = lambda _: threading.Event().wait()
sys.argv[1:] = ["solve", "configs/depot.yaml", "--time-limit", "5", "--gap", "0", "-o", sys.argv[1]]
main()
"""


def test_the_command_does_not_wait_for_a_compilation(tmp_path, request):
    command = [sys.executable, "-c", STUCK, tmp_path / "plan"]
    done = subprocess.run(
        command, cwd=request.config.rootpath, capture_output=True, timeout=300, check=True
    )
    assert b"written to" in done.stdout
    assert (tmp_path / "plan" / "report.html").is_file()
