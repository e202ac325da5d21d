import io
import json
import time

import numpy as np
import pytest

from jaxsched.io.checkpoint import checkpointing
from jaxsched.io.notes import Assumption
from jaxsched.io.scenario import load
from jaxsched.model.errors import InputError
from jaxsched.model.site import Prices
from jaxsched.search.asap import charge_on_arrival
from jaxsched.search.incumbent import Incumbent

PRICES = Prices(*np.random.default_rng(0).random((len(Prices._fields), 1, 12)))


@pytest.fixture
def saved(depot, tmp_path):
    incumbent = Incumbent(load(depot))
    with checkpointing(incumbent, tmp_path / "state.npz"):
        incumbent.offer(charge_on_arrival(incumbent.scenario, []), "asap")
        incumbent.prove(5.5, "test")
        incumbent.prices = PRICES
    return incumbent, tmp_path / "state.npz"


def restored(scenario, path, note):
    incumbent = Incumbent(scenario)
    with pytest.warns(Assumption, match=note), checkpointing(incumbent, path):
        return incumbent


def test_plan_bound_and_prices_come_back(saved):
    before, path = saved
    after = restored(before.scenario, path, "carries on")
    assert (after.plan, after.lower_bound) == (before.plan, 5.5)
    assert after.cost == pytest.approx(18, rel=1e-3)
    np.testing.assert_array_equal(after.prices, PRICES)


def test_a_bound_does_not_carry_over_to_another_scenario(saved):
    before, path = saved
    free = before.scenario.replace(meters=(before.scenario.meters[0].replace(energy_price=0),))
    after = restored(free, path, "another scenario")
    assert (after.lower_bound, after.prices, after.cost) == (None, None, None)


def test_it_is_written_while_the_search_runs(depot, tmp_path):
    deadline = time.monotonic() + 120
    with checkpointing(Incumbent(load(depot)), tmp_path / "state.npz", every_s=0.01):
        while not (tmp_path / "state.npz").exists():
            assert time.monotonic() < deadline
            time.sleep(0.01)


def newer():
    file = io.BytesIO()
    np.savez(file, facts=np.frombuffer(json.dumps({"format": 2}).encode(), np.uint8))
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"", "damaged"), (b"notes", "damaged"), (newer()[:99], "damaged"), (newer(), "not 2")],
    ids=["empty", "text", "cut", "newer"],
)
def test_a_file_that_cannot_be_read_is_left_alone(depot, tmp_path, content, words):
    (path := tmp_path / "state.npz").write_bytes(content)
    with pytest.raises(InputError, match=words), checkpointing(Incumbent(load(depot)), path):
        pass
    assert path.read_bytes() == content
