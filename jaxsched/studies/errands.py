"""What `jaxsched submit` sends for each kind of job, and what it does with the replies."""

import json
import shutil
from collections.abc import Mapping, Sequence
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Protocol

from jaxsched.cluster.entry import EARLIER_RESULTS, OUT
from jaxsched.cluster.jobs import Order
from jaxsched.cluster.pool import PACKAGE
from jaxsched.io.atomic import check_writable, write_files
from jaxsched.io.checkpoint import CHECKPOINT
from jaxsched.io.documents import read_document
from jaxsched.io.plan_dir import check_destination, read_plan, read_summary
from jaxsched.io.scenario import load
from jaxsched.model.errors import InputError
from jaxsched.studies.cells import REPORT, TABLE, CellStore, Row
from jaxsched.studies.parcel import SUFFIX, write_parcel
from jaxsched.studies.solves import read_study
from jaxsched.studies.study import write_comparison


class Errand(Protocol):
    """Making one checks its inputs and its destination, before any cluster is troubled."""

    def pack(self, folder: Path) -> Order | None:
        """Put the inputs in an empty folder. None if there is nothing left to do."""

    def receive(self, files: Mapping[str, bytes]) -> None: ...

    def finish(self) -> None:
        """Called once the job has ended, well or not."""


class SolveErrand:
    """The scenario travels in plain form, which holds every table that it names."""

    def __init__(
        self, scenario: Path, start_from: Path | None, options: Sequence[str], out: Path
    ) -> None:
        self._scenario = load(scenario)
        self._start_from, self._options, self._out = start_from, options, out
        self._files: dict[str, bytes] = {}
        check_destination(out, report="--no-report" not in options)
        if start_from:
            read_plan(start_from, self._scenario)

    def pack(self, folder: Path) -> Order:
        (folder / "scenario.json").write_text(json.dumps(self._scenario.to_dict()))
        command = ["jaxsched", "solve", "scenario.json", *self._options]
        command += ["--checkpoint", f"{OUT}/{CHECKPOINT}"]
        if self._start_from:
            (folder / "start").mkdir()
            for path in [*self._start_from.glob("*.csv"), *self._start_from.glob("*.json")]:
                shutil.copyfile(path, folder / "start" / path.name)
            command += ["--start-from", "start"]
        return Order(folder, command, [PACKAGE], keep_back=[CHECKPOINT])

    def receive(self, files: Mapping[str, bytes]) -> None:
        self._files |= files

    def finish(self) -> None:
        """A plan directory is written whole, or not at all."""
        if summary := self._files.pop("summary.json", None):
            stale = [REPORT] if _lists_report(self._out) and REPORT not in self._files else []
            write_files(self._out, self._files | {"summary.json": summary}, stale)


class StudyErrand:
    """Only the missing cells travel, and each is stored here as soon as it is finished."""

    def __init__(self, file: Path, options: Sequence[str], out: Path) -> None:
        self._study, self._store, self._options = read_study(file), CellStore(out), options
        self._missing = [cell for cell in self._study.cells if self._store.finished(cell) is None]
        self.rows: list[Row] = []
        self.received = 0  # cells

    def pack(self, folder: Path) -> Order | None:
        if not self._missing:
            return None
        write_parcel(self._study._replace(cells=self._missing), folder / f"study{SUFFIX}")
        command = ["jaxsched", "study", f"study{SUFFIX}", *self._options]
        return Order(folder, command, [PACKAGE], keep_back=[TABLE, REPORT])

    def receive(self, files: Mapping[str, bytes]) -> None:
        records_last = sorted(files, key=lambda name: name.endswith("cell.json"))
        self.received += sum(name.endswith("cell.json") for name in files)
        write_files(self._store.folder, {name: files[name] for name in records_last})

    def finish(self) -> None:
        self.rows = list(filter(None, map(self._store.stored, self._study.cells)))
        if self.rows:
            self._store.write_table(self.rows)
            write_comparison(self._study, self.rows, self._store.folder)


class TrainingErrand:
    """What an earlier run left in `out` travels too, so that the training goes on from there."""

    def __init__(self, config: Path, out: Path, gpus: float = 0.0) -> None:
        found = PathFinder.find_spec("training", [str(PACKAGE.parent), str(Path.cwd())])
        if found is None or found.origin is None:
            raise InputError("there is no training/ here: submit it from a checkout of jaxsched")
        self._code, self._settings = Path(found.origin).parent, read_document(config)
        self._out, self._gpus = out, gpus
        check_writable(out)

    def pack(self, folder: Path) -> Order:
        (folder / "config.json").write_text(json.dumps(self._settings))
        if (self._out / CHECKPOINT).is_file():
            shutil.copytree(self._out, folder / EARLIER_RESULTS)
        packages = [PACKAGE, self._code]
        return Order(folder, ["training", "config.json"], packages, driver_gpus=self._gpus)

    def receive(self, files: Mapping[str, bytes]) -> None:
        write_files(self._out, files)

    def finish(self) -> None:
        pass


def _lists_report(out: Path) -> bool:
    """Whether a report.html in `out` belongs to the plan that is being replaced."""
    try:
        return REPORT in read_summary(out).get("files", ())
    except InputError:
        return False
