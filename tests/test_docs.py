"""The manual is true: its commands and snippets run, and its links and flags exist."""

import json
import re
import shlex
import shutil
from functools import cache
from pathlib import Path
from urllib.parse import unquote

import pytest
import typer
from typer.testing import CliRunner

from jaxsched.api import solving
from jaxsched.cli import build_app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z0-9-]*")
COMMAND = re.compile(r"(?:^|\$ |&& |-- |uv run |python -m |bin/)jaxsched +(.*)")
SHORT_S = 2
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def fences(page):
    return FENCE.findall(page.read_text(encoding="utf-8"))


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def spans(page):
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose(page))]


def code_lines(page):
    shell = [text for kind, text in fences(page) if kind in ("", "sh", "bash", "console")]
    indented = re.findall(r"^ {4}(.*)", prose(page).replace("\\\n", " "), re.MULTILINE)
    return [*"\n".join(shell).replace("\\\n", " ").splitlines(), *indented]


@pytest.fixture
def project(tmp_path, monkeypatch):
    """A scratch folder that looks like the project's, in which every solve is short and local."""
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    solve = solving.solve

    def short(scenario, **options):
        limit = min(options.get("time_limit", SHORT_S), SHORT_S)
        return solve(scenario, **options | {"time_limit": limit, "workers": None, "address": None})

    monkeypatch.setattr(solving, "solve", short)
    return tmp_path


def test_the_tutorial_runs_as_written(project):
    output = ""
    for kind, text in fences(ROOT / "docs" / "tutorial.md"):
        if kind == "text":
            assert text in output
        elif kind == "yaml":
            scenario = project / "riverton" / "scenario.yaml"
            kept, _ = scenario.read_text(encoding="utf-8").split("\nmeters:\n")
            scenario.write_text(f"{kept}\n{text}", encoding="utf-8")
        else:
            for program, *words in map(shlex.split, text.splitlines()):
                shorter = ["--time-limit", str(2 * SHORT_S)] * ("--time-limit" in words)
                done = CliRunner().invoke(build_app(), words + shorter, catch_exceptions=False)
                assert (program, done.exit_code) == ("jaxsched", 0), done.output
                output = done.output
    profiles = json.loads((project / "riverton" / "profiles.json").read_text())
    assert "chargingSchedulePeriod" in str(profiles)
    for named in re.findall(r"`((?:riverton|reblocked)/\S+)`", prose(ROOT / "docs/tutorial.md")):
        assert (project / named).exists()


@pytest.mark.parametrize("name", ["README.md", "docs/api.md"])
def test_python_snippets_run(project, name):
    page = ROOT / name
    snippets = [text for kind, text in fences(page) if kind == "python"] if page.exists() else []
    if not snippets:
        pytest.skip(f"{name} has no Python")
    names = {"__name__": "__main__"}
    for snippet in snippets:
        exec(compile(snippet, name, "exec"), names)


def anchors(page):
    headings = re.findall(r"^#+ +(.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_relative_links_resolve(page):
    text = re.sub(r"`[^`]*`", "code", prose(page))
    for link in re.findall(r"\]\(([^)\s]+)", text) + re.findall(r'src="([^"]+)"', text):
        if not re.match(r"[a-z]+:", link):
            path, _, anchor = unquote(link).partition("#")
            target = page.parent / path if path else page
            assert target.exists(), link
            assert not anchor or target.suffix != ".md" or anchor in anchors(target), link


@cache
def command_line():
    return typer.main.get_command(build_app())


def flags_of(command):
    return {"--help", *(flag for p in command.params for flag in (*p.opts, *p.secondary_opts))}


def all_flags(command):
    return flags_of(command).union(*map(all_flags, getattr(command, "commands", {}).values()))


def unknown_in(line):
    """The subcommand or the flags of one `jaxsched` line that do not exist."""
    command, words = command_line(), re.split(r" (?:#|--|&&|\|) ", line)[0].split()
    while words and hasattr(command, "commands") and re.fullmatch(r"[a-z][\w-]*", words[0]):
        if (word := words.pop(0)) not in command.commands:
            return {word}
        command = command.commands[word]
    unknown = set(FLAG.findall(" ".join(words))) - flags_of(command)
    if command.name == "submit" and words and words[0] in command_line().commands:
        unknown -= flags_of(command_line().commands[words[0]])
    return unknown


def test_the_check_notices_what_does_not_exist():
    assert unknown_in("import gtfs FEED --date D [--reblock]  # --no") == set()
    assert unknown_in("import netex FEED") == {"netex"}
    assert unknown_in("check a b --reblock") == {"--reblock"}


@each_page
def test_commands_and_their_flags_exist(page):
    shown = (COMMAND.search(line.strip()) for line in code_lines(page) + spans(page))
    assert {match[0]: wrong for match in shown if match and (wrong := unknown_in(match[1]))} == {}


@cache
def flags_of_other_programs():
    """Those that baselines, training and benchmarks spell out, or could derive from a parameter."""
    folders = ("baselines", "training", "benchmarks")
    text = "".join(f.read_text(encoding="utf-8") for d in folders for f in (ROOT / d).rglob("*.py"))
    parameters = re.findall(r"(\w+): Annotated\[", text)
    return {*FLAG.findall(text), *(f"--{name.replace('_', '-')}" for name in parameters)}


@each_page
def test_flags_named_on_their_own_exist(page):
    alone = [span for span in spans(page) if span.startswith("--")]
    # A page may also explain a flag of another tool, in a command that it shows.
    commands = [line for line in code_lines(page) + spans(page) if line not in alone]
    known = all_flags(command_line()) | flags_of_other_programs()
    assert set(FLAG.findall(" ".join(alone))) - known <= set(FLAG.findall(" ".join(commands)))
