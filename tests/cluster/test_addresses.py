"""Every address here is a loopback port that the test itself holds."""

import socket
from http.server import BaseHTTPRequestHandler, HTTPServer
from threading import Thread

import pytest
from typer.testing import CliRunner

from jaxsched.cli import build_app
from jaxsched.cluster import ClusterError, address
from jaxsched.cluster.address import Address


@pytest.fixture
def closed():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))  # and never listens
        yield f"127.0.0.1:{held.getsockname()[1]}"


def refusal(*words):
    run = CliRunner().invoke(build_app(), list(map(str, words)))
    assert run.exit_code == 2, (run.output, run.exception)
    return run.output


@pytest.mark.parametrize(
    ("text", "parsed"),
    [
        ("head", ("", "head", 6379)),
        ("[::1]:7000", ("", "::1", 7000)),
        ("ray://head", ("ray", "head", 10001)),
        ("http://head:8265/", ("http", "head", 8265)),
    ],
)
def test_addresses_are_read(text, parsed):
    assert Address.parse(text) == parsed
    assert Address.parse(str(Address.parse(text))) == parsed


@pytest.mark.parametrize("text", ["", "head:port", "head:99999", "ftp://head", "[::1"])
def test_nonsense_is_no_address(text):
    with pytest.raises(ClusterError, match="not a Ray address"):
        Address.parse(text)


@pytest.mark.parametrize("command", ["solve", "study", "submit solve", "submit study"])
def test_an_unreachable_cluster_is_a_clear_error(command, closed, depot, write_study, tmp_path):
    file = depot if "solve" in command else write_study("")
    output = refusal(*command.split(), file, "--out", tmp_path / "out", "--address", closed)
    assert "cannot reach a Ray cluster at" in output
    assert closed in output
    assert not (tmp_path / "out").exists()


def test_a_dashboard_is_not_a_head(closed, write_study, tmp_path):
    output = refusal("study", write_study(""), "--out", tmp_path, "--address", f"http://{closed}")
    assert "jaxsched submit" in output


@pytest.mark.parametrize("scheme", ["", "http"])
def test_a_silent_port_is_given_up(scheme, monkeypatch):
    monkeypatch.setattr(address, "KNOCK_S", 0.1)
    with socket.create_server(("127.0.0.1", 0)) as mute, pytest.raises(ClusterError, match="not a"):
        Address(scheme, *mute.getsockname()).knock()


def test_a_web_server_is_not_a_head():
    with HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as server:
        Thread(target=server.handle_request, daemon=True).start()
        with pytest.raises(ClusterError, match="not a Ray head"):
            Address("", *server.server_address).knock()


def test_submit_checks_its_input_before_the_cluster(closed, depot, tmp_path):
    common = "--out", tmp_path / "out", "--address", closed
    assert "--time-limit" in refusal("submit", "solve", depot, "--time-limt", 5, *common)
    assert "missing.yaml" in refusal("submit", "solve", tmp_path / "missing.yaml", *common)
    assert "--device gpu" in refusal("submit", "solve", depot, "--gpus", 1, *common)
