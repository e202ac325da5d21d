import csv
import json

import numpy as np
import pytest

from jaxsched.model.errors import InputError
from jaxsched.studies.cells import Cell, fingerprint
from jaxsched.studies.runner import run_cells


class Squares:
    def __init__(self, fails=None, error=ZeroDivisionError):
        self.done, self.fails, self.error = [], fails, error

    def __call__(self, number, folder):
        if number == self.fails:
            raise self.error("no luck")
        self.done.append(number)
        (folder / f"{number}.txt").write_text(str(number**2))
        return {"status": "fine", "square": np.int64(number**2)}


def cells(*numbers):
    return [Cell({"place": at}, number, fingerprint(number)) for at, number in enumerate(numbers)]


def table(out):
    with (out / "results.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def test_every_cell_has_a_row_and_a_folder(tmp_path):
    rows = run_cells(Squares(), cells(3, 4), tmp_path)
    assert [(row["place"], row["square"]) for row in table(tmp_path)] == [("0", "9"), ("1", "16")]
    assert (tmp_path / rows[1]["folder"] / "4.txt").read_text() == "16"


def test_only_what_is_missing_or_changed_runs_again(tmp_path):
    first = run_cells(Squares(), cells(1, 2, 3), tmp_path)
    (tmp_path / first[2]["folder"] / "3.txt").unlink()
    (tmp_path / first[1]["folder"] / "notes.md").write_text("mine")
    work, heard = Squares(), []
    rows = run_cells(work, cells(1, 5, 3, 4), tmp_path, on_row=lambda _, new: heard.append(new))
    assert (work.done, heard) == ([5, 3, 4], [False, True, True, True])
    assert rows[0] == first[0]
    names = {path.name for path in (tmp_path / rows[1]["folder"]).iterdir()}
    assert names == {"5.txt", "cell.json", "notes.md"}


def test_a_failure_is_a_row_and_is_tried_again(tmp_path):
    rows = run_cells(Squares(fails=2), cells(1, 2, 3), tmp_path)
    assert [row["status"] for row in rows] == ["fine", "error", "fine"]
    assert rows[1]["message"] == "ZeroDivisionError: no luck"
    trace = tmp_path / rows[1]["folder"] / "error.txt"
    assert "Traceback" in trace.read_text()
    run_cells(work := Squares(), cells(1, 2, 3), tmp_path)
    assert work.done == [2]
    assert not trace.exists()


def test_an_interrupt_keeps_the_finished_cells(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        run_cells(Squares(3, KeyboardInterrupt), cells(1, 2, 3, 4), tmp_path)
    assert [row["square"] for row in table(tmp_path)] == ["1", "4"]
    run_cells(work := Squares(), cells(1, 2, 3, 4), tmp_path)
    assert work.done == [3, 4]


def test_a_damaged_record_is_redone_and_a_newer_one_refused(tmp_path):
    record = tmp_path / run_cells(Squares(), cells(2), tmp_path)[0]["folder"] / "cell.json"
    record.write_text(record.read_text()[:20])
    run_cells(work := Squares(), cells(2), tmp_path)
    assert work.done == [2]
    record.write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="reads format 1, not 2"):
        run_cells(Squares(), cells(2), tmp_path)


def test_odd_labels_stay_inside_the_folder_and_out_of_formulas(tmp_path):
    labels = ["../..", "=1+1", "é" * 300, "a/b", "a-b", "-5"]
    rows = run_cells(Squares(), [Cell({"x": x}, 1, "key") for x in labels], tmp_path)
    folders = {(tmp_path / row["folder"]).resolve() for row in rows}
    assert len(folders) == len(labels)
    assert {folder.parent for folder in folders} == {tmp_path / "cells"}
    assert [row["x"] for row in table(tmp_path)] == [labels[0], "'=1+1", *labels[2:]]


def test_someone_elses_table_is_not_overwritten(tmp_path):
    (tmp_path / "results.csv").write_text("precious")
    with pytest.raises(InputError, match="choose another folder"):
        run_cells(Squares(), cells(1), tmp_path)
    assert (tmp_path / "results.csv").read_text() == "precious"


def test_twin_cells_are_refused(tmp_path):
    with pytest.raises(InputError, match="same labels"):
        run_cells(Squares(), cells(1) * 2, tmp_path)
