"""A study with its scenarios resolved, in one file that can travel to a cluster."""

import json
import zipfile
from hashlib import sha256
from pathlib import Path

from jaxsched.model.errors import ZIP_DAMAGE, InputError
from jaxsched.studies.cells import Cell
from jaxsched.studies.solves import Study, Task

FORMAT = 1
SUFFIX = ".cells"


def write_parcel(study: Study, path: Path) -> None:
    names = {cell.task.scenario: sha256(cell.task.scenario).hexdigest() for cell in study.cells}
    cells = [
        [cell.labels, cell.key, names[cell.task.scenario], *cell.task[1:]] for cell in study.cells
    ]
    with zipfile.ZipFile(path, "w") as parcel:
        index = {"format": FORMAT, "name": study.name, "cells": cells}
        parcel.writestr("index.json", json.dumps(index))
        for scenario, name in names.items():
            parcel.writestr(name, scenario)


def read_parcel(path: Path) -> Study:
    try:
        with zipfile.ZipFile(path) as parcel:
            files = {name: parcel.read(name) for name in parcel.namelist()}
        index = json.loads(files["index.json"])
        if index["format"] == FORMAT:
            cells = [
                Cell(labels, Task(files[scenario], *rest), key)
                for labels, key, scenario, *rest in index["cells"]
            ]
            return Study(index["name"], cells)
    except (*ZIP_DAMAGE, KeyError, ValueError, TypeError):
        raise InputError(f"{path}: is not a study that `jaxsched submit` packed") from None
    raise InputError(f"{path}: this jaxsched reads format {FORMAT}, not {index['format']!r}")
