import json
import random
import subprocess
import sys

import pytest

from jaxsched.cluster import ClusterError
from jaxsched.cluster.entry import EARLIER_RESULTS
from jaxsched.cluster.jobs import _Log
from jaxsched.cluster.post import lines_of
from jaxsched.studies.errands import TrainingErrand

FRAIL = """
import os, pathlib, signal, sys
out = pathlib.Path(sys.argv[-1])
if not out.exists():
    out.mkdir()
    for name in ("first", "private", ".half"):
        (out / name).write_text(name)
    os.kill(os.getpid(), signal.SIGKILL)
(out / "second").write_text("second")
print("no end of line", end="")
sys.exit(3)
"""


def read(*texts):
    lines, files = [], {}
    log = _Log(lines.append, files.update)
    for pieces in texts:
        log.rewind()
        for piece in pieces:
            log.read(piece)
    return lines, files


def test_a_log_read_twice_and_in_pieces_gives_everything_once():
    files = {"a/noise.bin": random.Random(0).randbytes(50_000), "empty": b""}
    text = "\n".join(["before", *lines_of(files), "after", ""])
    pieces = [text[at : at + 777] for at in range(0, len(text), 777)]
    assert read(pieces[:40], pieces, [text]) == (["before", "after"], files)


def test_a_lost_line_is_noticed():
    lines = list(lines_of({"noise": random.Random(0).randbytes(50_000)}))
    with pytest.raises(ClusterError, match="damaged"):
        read([f"{line}\n" for line in lines[:2] + lines[3:]])


@pytest.mark.parametrize("name", ["../up", "/root", "a/../../up", "..\\up", "c:/drive"])
def test_results_stay_in_their_folder(name):
    with pytest.raises(ClusterError, match="outside"):
        read([f"{line}\n" for line in lines_of({name: b""})])


def test_a_killed_driver_is_started_again_on_what_it_left(tmp_path):
    (tmp_path / "frail.py").write_text(FRAIL)
    order = {"format": 1, "command": ["frail"], "keep_back": ["private"]}
    (tmp_path / "job.json").write_text(json.dumps(order))
    command = [sys.executable, "-m", "jaxsched.cluster.entry"]
    job = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    lines, files = read([job.stdout])
    assert job.returncode == 3, job.stderr
    assert lines == ["The driver was killed by signal 9.", "no end of line"]
    assert files == {"first": b"first", "second": b"second"}


def test_a_training_takes_its_code_and_its_last_checkpoint_along(tmp_path):
    (config := tmp_path / "config.yaml").write_text("steps: 5\n")
    errand = TrainingErrand(config, tmp_path / "run")
    errand.receive({"checkpoint.npz": b"half way"})
    (parcel := tmp_path / "parcel").mkdir()
    order = errand.pack(parcel)
    assert [package.name for package in order.packages] == ["jaxsched", "training"]
    assert json.loads((parcel / order.command[1]).read_text()) == {"steps": 5}
    assert (parcel / EARLIER_RESULTS / "checkpoint.npz").read_bytes() == b"half way"
