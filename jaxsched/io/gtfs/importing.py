"""Importing a feed into a folder, without losing what a planner has edited there."""

import json
from collections.abc import Iterable
from datetime import date
from hashlib import sha256
from pathlib import Path

from jaxsched.io.atomic import check_writable, write_files
from jaxsched.io.gtfs.draft import Draft, draft_scenario
from jaxsched.io.gtfs.options import Options
from jaxsched.io.gtfs.writing import SCENARIO, files_of
from jaxsched.model.errors import InputError

RECORD = "import.json"  # the checksums of what the last import wrote
FORMAT = 1
_ONLY_WITH_BLOCKS = ("vehicles.csv", "blocks.csv")


def import_gtfs(
    feed: Path, service_date: date, folder: Path, options: Options, force: bool = False
) -> Draft:
    """Write `folder/scenario.yaml` and its tables, or raise `InputError` and write nothing."""
    check_writable(folder, [SCENARIO, RECORD])
    draft = draft_scenario(feed, service_date, options)
    files = {name: text.encode() for name, text in files_of(draft).items()}
    ours = _untouched(folder, [*files, *_ONLY_WITH_BLOCKS])
    in_the_way = [name for name in (*files, RECORD) if (folder / name).exists()]
    if not force and (edited := [name for name in in_the_way if name not in ours]):
        raise InputError(
            f"{folder}: the import would replace {', '.join(edited)}, edited since the last import "
            "or never written by one; choose another --out, or give --force"
        )
    sums = {name: sha256(content).hexdigest() for name, content in files.items()}
    record = {"format": FORMAT, "feed": feed.name, "date": str(service_date), "sha256": sums}
    files = {RECORD: (json.dumps(record, indent=2) + "\n").encode()} | files
    write_files(folder, files, remove=ours - set(files))
    return draft


def _untouched(folder: Path, names: Iterable[str]) -> set[str]:
    """The files of an earlier import that are still as it wrote them."""
    try:
        sums = dict(json.loads((folder / RECORD).read_bytes())["sha256"])
    except (OSError, ValueError, KeyError, TypeError):
        return set()
    present = (name for name in names if (folder / name).is_file())
    return {RECORD} | {
        name
        for name in present
        if sha256((folder / name).read_bytes()).hexdigest() == sums.get(name)
    }
