"""The tables of a GTFS feed, read from a zip or a folder without unpacking it."""

import codecs
import zipfile
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

import numpy as np
import pandas as pd

from jaxsched.io.gtfs.names import some
from jaxsched.model.errors import ZIP_DAMAGE, InputError, did_you_mean

MAX_ZIP_BYTES = 500 * 2**20
MAX_UNPACKED_BYTES = 2 * 2**30
MAX_MEMBERS = 10_000
MAX_RATIO = 200  # real tables pack 5 to 30 times
MAX_HEADER_BYTES = 2**16
_RATIO_FROM_BYTES = 16 * 2**20
_CHUNK_ROWS = 500_000
_SHOWN_ROWS = 10
_DAMAGE = (*ZIP_DAMAGE, OSError)


class Feed:
    """Tables hold stripped text. A row's index is its line in the file."""

    def __init__(self, path: Path) -> None:
        self.path = path = _sole_zip(path)
        self._zipped = not path.is_dir()
        sizes = _zip_sizes(path) if self._zipped else _folder_sizes(path)
        self._members = self._shallowest_feed(sizes)
        unpacked = sum(sizes[member] for member in self._members.values())
        if unpacked > MAX_UNPACKED_BYTES:
            raise _too_large(path, "its tables hold", unpacked, MAX_UNPACKED_BYTES)
        needed = ("agency", "routes", "trips", "stops", "stop_times")
        missing = [f"{name}.txt" for name in needed if not self.has(name)]
        if not self.has("calendar") and not self.has("calendar_dates"):
            missing.append("calendar.txt or calendar_dates.txt")
        if missing:
            raise InputError(*(f"{path}: the feed has no {name}" for name in missing))

    def has(self, name: str) -> bool:
        return f"{name}.txt" in self._members

    def table(
        self,
        name: str,
        required: Sequence[str],
        optional: Sequence[str] = (),
        where: tuple[str, Collection[str]] | None = None,
    ) -> pd.DataFrame:
        """Some columns of a table; with `where`, only rows whose column has one of the values.

        An absent table has no rows, and an absent optional column is blank.
        """
        columns = [*required, *optional]
        chunks = []
        if self.has(name):
            try:
                chunks = list(self._chunks(name, required, columns, where, "utf-8-sig"))
            except UnicodeDecodeError:
                chunks = list(self._chunks(name, required, columns, where, "cp1252"))
        if not chunks:
            return pd.DataFrame({column: pd.Series(dtype=object) for column in columns})
        return pd.concat(chunks).reindex(columns=columns, fill_value="")

    def refuse(self, name: str, rows: pd.Series, cause: str) -> None:
        """Raise if there are any `rows`. Each value takes the place of `{}` in the cause."""
        problems = [
            f"{self.path}: {name}.txt, line {line}: " + cause.replace("{}", f"{value!s:.60}")
            for line, value in rows.head(_SHOWN_ROWS).items()
        ]
        if len(rows) > _SHOWN_ROWS:
            problems.append(f"{self.path}: {name}.txt: and {len(rows) - _SHOWN_ROWS:,} such lines")
        if problems:
            raise InputError(*problems)

    def numbers(
        self, name: str, column: pd.Series, blank: bool = False, largest: float = 1e15
    ) -> pd.Series:
        """A column as floats. With `blank`, an empty cell is NaN and no error."""
        values = _by_value(column, lambda text: pd.to_numeric(text, errors="coerce"))
        unread = ~np.isfinite(values) & ~(blank & (column == ""))
        self.refuse(name, column[unread], f"{column.name} '{{}}' is not a number")
        cause = f"{column.name} {{}} is not between {-largest:g} and {largest:g}"
        self.refuse(name, column[values.abs() > largest], cause)
        return values

    def seconds(self, name: str, column: pd.Series, blank: bool = False) -> pd.Series:
        """A column of times, as seconds since the start of the service day."""

        def parse(text: pd.Series) -> pd.Series:
            parts = text.str.extract(r"^([0-9]{1,3}):([0-5][0-9])(?::([0-5][0-9]))?$").astype(float)
            return parts[0] * 3600 + parts[1] * 60 + parts[2].fillna(0)

        values = _by_value(column, parse)
        unread = values.isna() & ~(blank & (column == ""))
        self.refuse(name, column[unread], f"{column.name} '{{}}' is not a time such as 25:10:00")
        return values

    def _chunks(
        self,
        name: str,
        required: Sequence[str],
        columns: Sequence[str],
        where: tuple[str, Collection[str]] | None,
        encoding: str,
    ) -> Iterator[pd.DataFrame]:
        with self.open(name) as file:
            head = file.read(MAX_HEADER_BYTES)
        if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            encoding = "utf-16"
        lines = head.decode(encoding, "replace").splitlines()
        blank = next((at for at, line in enumerate(lines) if line.strip()), len(lines))
        if len(head) == MAX_HEADER_BYTES and blank >= len(lines) - 1:
            raise InputError(f"{self.path}: {name}.txt does not start with a line of column names")
        if blank == len(lines):
            return
        found: list[str] = []

        def wanted(column: str) -> bool:
            found.append(column.strip().lower())
            return found[-1] in columns

        with self.open(name) as file:
            try:
                reader = pd.read_csv(
                    file,
                    header=blank,
                    usecols=wanted,
                    dtype=object,
                    na_filter=False,
                    index_col=False,
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    encoding=encoding,
                    encoding_errors="strict" if encoding == "utf-8-sig" else "replace",
                    chunksize=_CHUNK_ROWS,
                )
                self._require(name, required, list(dict.fromkeys(found)))
                for chunk in reader:
                    yield _tidy(chunk.set_axis(chunk.index + blank + 2), where)
            except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
                raise InputError(f"{self.path}: {name}.txt is not valid CSV: {error}") from None

    def _require(self, name: str, required: Sequence[str], found: list[str]) -> None:
        others = [column for column in found if column not in required]
        listed = f"; its columns are {some(found, 12):.200}"
        problems = [
            f"{self.path}: {name}.txt has no column '{column}'"
            + (did_you_mean(column, others) or listed)
            for column in required
            if column not in found
        ]
        if problems:
            raise InputError(*problems)

    @contextmanager
    def open(self, name: str) -> Iterator[IO[bytes]]:
        """The bytes of a table, such as `trips`."""
        member = self._members[f"{name}.txt"]
        try:
            if self._zipped:
                with zipfile.ZipFile(self.path) as archive, archive.open(member) as file:
                    yield file
            else:
                with (self.path / member).open("rb") as file:
                    yield file
        except _DAMAGE as error:
            raise InputError(f"{self.path}: {member} cannot be read: {error}") from None

    def _shallowest_feed(self, sizes: dict[str, int]) -> dict[str, str]:
        """The members of the topmost folder that holds a feed, by file name."""
        paths = {member: PurePosixPath(member.replace("\\", "/")) for member in sizes}
        marks = ("trips.txt", "stop_times.txt", "stops.txt")
        folders = {path.parent for path in paths.values() if path.name.lower() in marks}
        if not folders:
            zips = [member for member in sizes if member.lower().endswith(".zip")]
            hint = f"; name one of the zips in it: {some(zips)}" if zips else ""
            raise InputError(f"{self.path}: no GTFS feed (trips.txt, stop_times.txt) is here{hint}")
        depth = min(len(folder.parts) for folder in folders)
        top = sorted(folder for folder in folders if len(folder.parts) == depth)
        if len(top) > 1:
            listed = some([str(folder) for folder in top])
            raise InputError(f"{self.path}: there are several feeds ({listed}); name one folder")
        return {
            path.name.lower(): member
            for member, path in paths.items()
            if path.parent == top[0] and path.suffix.lower() == ".txt"
        }


def _tidy(chunk: pd.DataFrame, where: tuple[str, Collection[str]] | None) -> pd.DataFrame:
    chunk.columns = [column.strip().lower() for column in chunk.columns]
    chunk = chunk.loc[:, ~chunk.columns.duplicated()]
    if where:
        chunk = chunk[_stripped(chunk[where[0]]).isin(where[1])]
    chunk = pd.DataFrame({column: _stripped(chunk[column]) for column in chunk.columns})
    return chunk[(chunk != "").any(axis=1)]


def _stripped(column: pd.Series) -> pd.Series:
    codes, texts = pd.factorize(column.fillna(""))
    stripped = np.array([text.strip() for text in texts], dtype=object)
    return pd.Series(stripped[codes], column.index, dtype=object)


def _by_value(column: pd.Series, parse: Callable[[pd.Series], pd.Series]) -> pd.Series:
    """Parse each distinct text once: a timetable repeats most of them."""
    codes, texts = pd.factorize(column)
    return pd.Series(parse(pd.Series(texts, dtype=object)).to_numpy(float)[codes], column.index)


def _sole_zip(path: Path) -> Path:
    """A folder that holds one zip and no feed of its own stands for that zip."""
    zips = list(path.glob("*.zip")) if path.is_dir() else []
    return zips[0] if len(zips) == 1 and not (path / "trips.txt").exists() else path


def _folder_sizes(folder: Path) -> dict[str, int]:
    files = (file for pattern in ("*", "*/*") for file in folder.glob(pattern) if file.is_file())
    return {file.relative_to(folder).as_posix(): file.stat().st_size for file in files}


def _zip_sizes(path: Path) -> dict[str, int]:
    """The declared sizes. `zipfile` never reads past them, so a false one gains nothing."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file or folder")
    if path.stat().st_size > MAX_ZIP_BYTES:
        raise _too_large(path, "the zip has", path.stat().st_size, MAX_ZIP_BYTES)
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (*_DAMAGE, ValueError) as error:
        cause = f"a feed is a zip or a folder, and this cannot be read as a zip ({error})"
        raise InputError(f"{path}: {cause}") from None
    if len(members) > MAX_MEMBERS:
        raise InputError(f"{path}: {len(members):,} files are over the limit of {MAX_MEMBERS:,}")
    for member in members:
        if member.file_size > max(_RATIO_FROM_BYTES, MAX_RATIO * member.compress_size):
            raise InputError(
                f"{path}: {member.filename} unpacks to {member.file_size / 2**20:,.0f} MB, over "
                f"the limit of {MAX_RATIO} times its packed size; no real timetable does that"
            )
    return {member.filename: member.file_size for member in members if not member.is_dir()}


def _too_large(path: Path, what: str, size: int, limit: int) -> InputError:
    return InputError(
        f"{path}: {what} {size / 2**20:,.0f} MB, over the limit of {limit / 2**20:,.0f} MB; "
        "cut the feed down to one agency first"
    )
