import json

import pytest
from typer.testing import CliRunner

from jaxsched.api.saving import save
from jaxsched.cli import build_app
from jaxsched.model.result import Result
from tests.outputs.cases import PLAN, depot, plain


@pytest.fixture(scope="session")
def run():
    """Runs the command line in this process. An exception that it lets out fails the test."""
    app = build_app()
    return lambda *words: CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.fixture
def scenario_file(tmp_path):
    path = tmp_path / "depot.json"
    path.write_text(json.dumps(plain()))
    return path


@pytest.fixture
def plan_dir(tmp_path):
    return save(Result(depot(), PLAN), tmp_path / "plan", report=False)
