import json
import re
import warnings
from pathlib import Path

import jsonschema
import pytest
from typer.testing import CliRunner

import jaxsched
from jaxsched.cli import build_app
from jaxsched.io.documents import read_document
from jaxsched.io.notes import Assumption
from jaxsched.model.itinerary import given_moves
from jaxsched.search.asap import charge_on_arrival

ROOT = Path(__file__).parents[2]
SCHEMA = ROOT / "docs" / "scenario.schema.json"
FIXED = ["jaxsched/io/starter.yaml", "configs/depot.yaml", "configs/car-park/scenario.yaml"]
EXAMPLES = [*FIXED, "configs/two-routes/scenario.yaml", "tests/model/format-1.json"]


def run(*arguments):
    return CliRunner().invoke(build_app(), [str(argument) for argument in arguments])


@pytest.mark.parametrize("example", EXAMPLES)
def test_examples_load_without_a_note_and_fit_the_schema(example):
    with warnings.catch_warnings():
        warnings.simplefilter("error", Assumption)
        scenario = jaxsched.load(ROOT / example)
    validator = jsonschema.Draft7Validator(json.loads(SCHEMA.read_text("utf-8")))
    validator.validate(read_document(ROOT / example))
    validator.validate(scenario.to_dict())


@pytest.mark.parametrize("example", FIXED)
def test_examples_are_feasible(example):
    scenario = jaxsched.load(ROOT / example)
    assert jaxsched.audit(scenario, charge_on_arrival(scenario, given_moves(scenario))).feasible


def test_the_published_schema_is_current():
    assert run("init", "--schema").stdout == SCHEMA.read_text("utf-8"), "jaxsched init --schema"


@pytest.mark.parametrize(
    "wrong", [{"vehicels": []}, {"vehicles": [{"soc_start": 80}]}, {"chargers": [{"maxkw": 1}]}]
)
def test_the_schema_catches_slips(wrong):
    validator = jsonschema.Draft7Validator(json.loads(SCHEMA.read_text("utf-8")))
    assert not validator.is_valid(read_document(ROOT / "configs" / "depot.yaml") | wrong)


@pytest.mark.parametrize(("given", "written"), [("a.yml", "a.yml"), ("new", "new/scenario.yaml")])
def test_init_writes_a_scenario_once(tmp_path, given, written):
    assert run("init", tmp_path / given).exit_code == 0
    assert len(jaxsched.load(tmp_path / written).vehicles) == 4
    (tmp_path / written).write_text("mine")
    assert run("init", tmp_path / given).exit_code == 2
    assert (tmp_path / written).read_text() == "mine"


def test_the_manual_s_snippets_load(desk):
    """Each snippet without a file replaces its sections in the page's first, whole example."""
    page = (ROOT / "docs" / "scenario.md").read_text("utf-8")
    whole, *snippets = re.findall(r"```yaml\n(.*?)```", page, re.DOTALL)
    base = read_document(desk.folder / desk.write("whole.yaml", whole))
    assert len(snippets) > 3
    for snippet in snippets:
        sections = read_document(desk.folder / desk.write("part.yaml", snippet))
        if not re.search(r"\.(csv|xlsx|json)", snippet):
            assert desk.load(json.dumps(base | sections), "s.json").vehicles
