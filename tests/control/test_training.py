import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from typer.testing import CliRunner

from jaxsched.api.simulating import simulate
from jaxsched.control.layout import lay_out
from jaxsched.control.montecarlo import on_device
from jaxsched.control.policy import Policy, random_weights
from jaxsched.control.price_model import predict_prices
from jaxsched.io.weights import read_price_model
from jaxsched.model.errors import InputError
from jaxsched.model.plan import Plan
from jaxsched.model.site import Site
from training.__main__ import app
from training.config import Config, read_config
from training.depots import random_depot
from training.loop import Task, fit
from training.policy import relative_cost

ROOT = Path(__file__).parents[2]
LINE = Config(depots=6, held_out=2, steps=120, report_every=40, learning_rate=0.2)


def line_task():
    """Fit a slope of 3 from noisy points."""

    def loss(weights, x, key):
        return (weights["slope"] * x - 3 * x - 0.05 * jax.random.normal(key)) ** 2

    return Task({"slope": jnp.zeros(())}, jnp.linspace(1, 2, 8), loss)


def test_a_resumed_run_ends_where_an_unbroken_one_does(tmp_path):
    whole = fit(LINE, line_task(), tmp_path / "whole", print)
    assert whole["slope"] == pytest.approx(3, abs=0.05)
    fit(LINE, line_task(), tmp_path / "broken", print, until=55)
    said = []
    assert fit(LINE, line_task(), tmp_path / "broken", said.append) == whole
    assert said[0] == "resuming after step 40"
    curves = [(tmp_path / name / "curve.csv").read_text() for name in ("whole", "broken")]
    assert curves[0] == curves[1] and len(curves[0].splitlines()) == 5
    with pytest.raises(InputError, match="other settings"):
        fit(LINE.replace(seed=1), line_task(), tmp_path / "broken", print)


def test_two_devices_learn_what_one_does(tmp_path):
    script = (
        "import jax, pathlib, runpy, sys; test = runpy.run_path(sys.argv[1]); "
        "out = pathlib.Path(sys.argv[2]); "
        "weights = test['fit'](test['LINE'], test['line_task'](), out, len); "
        "print(jax.local_device_count(), weights['slope'])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, __file__, tmp_path / "two"],
        env=os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_PLATFORMS": "cpu"},
        cwd=ROOT,
        capture_output=True,
        check=True,
    )
    one = fit(LINE, line_task(), tmp_path / "one", print)["slope"]
    assert list(map(float, done.stdout.split())) == pytest.approx([2, float(one)], abs=1e-4)


def test_the_gradient_through_the_day_lowers_its_cost(yard, yard_plan):
    example = on_device((lay_out(yard(), yard_plan, 60), 27.0))
    weights, key = random_weights(jax.random.key(0), 4), jax.random.key(1)
    both = jax.jit(jax.value_and_grad(lambda weights: relative_cost(8, weights, example, key)))
    cost, gradient = jax.device_get(both(weights))
    slope = sum(np.square(part).sum() for part in gradient.values())
    rate = 1e-3 / slope
    lower, _ = both({name: np.asarray(weights[name]) - rate * gradient[name] for name in weights})
    assert cost - lower == pytest.approx(1e-3, rel=0.2)


def test_the_shipped_weights_beat_an_untrained_network(yard, yard_plan):
    trained, untrained = (
        simulate(yard(), each, plan=yard_plan, runs=256, step_min=60).cost.mean()
        for each in ("policy", Policy(random_weights(jax.random.key(0))))
    )
    assert trained < untrained


def test_random_depots_are_seeded_and_share_their_shapes():
    depots = [random_depot(0, index, 4, 30) for index in range(3)]
    assert depots[0] == random_depot(0, 0, 4, 30) != random_depot(1, 0, 4, 30)
    days = [lay_out(depot, Plan(), 30) for depot in depots]
    assert len({str(jax.tree.map(np.shape, day)) for day in days}) == 1


def test_settings_are_checked(tmp_path):
    assert read_config(ROOT / "configs" / "training-policy.yaml").model == "policy"
    (tmp_path / "bad.yaml").write_text("step: 10\n")
    done = CliRunner().invoke(app, [str(tmp_path / "bad.yaml"), "--out", str(tmp_path / "out")])
    assert done.exit_code == 2 and "did you mean 'steps'" in done.output
    assert not (tmp_path / "out").exists()


def test_predicted_prices_are_admissible_and_shun_the_dear_hours(yard, yard_plan):
    site = Site.of(yard())
    prices = predict_prices(read_price_model(), site, yard_plan.moves)
    assert [part.shape for part in prices] == [part.shape for part in site.opening_prices()]
    assert prices.windows.sum() == pytest.approx(1) and prices.windows.min() >= 0
    assert prices.rent.min() >= 0
    # Nobody charges in the dear hours, so the peak, and with it the demand rate, lies elsewhere.
    assert prices.windows[0, 8:16].mean() < prices.windows[0, :8].mean()
