"""Writing files and folders so that a failure leaves what was there before."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxsched.model.errors import InputError

Content = str | bytes
_PREFIX = ".jaxsched-"


def check_writable(folder: Path | str, names: Iterable[str] = ()) -> None:
    """Raise `InputError` unless files of these names can be written in `folder`.

    Call it before long work. It leaves nothing behind, and the folder need not exist.
    """
    folder = Path(folder)
    with _reported(folder):
        nearest = _nearest(folder)
        if not nearest.is_dir():
            raise InputError(f"{folder}: cannot be written, because {nearest} is not a folder")
        with tempfile.TemporaryDirectory(prefix=_PREFIX, dir=nearest) as trial:
            missing = folder.resolve().relative_to(_nearest(folder.resolve()))
            Path(trial, missing).mkdir(parents=True, exist_ok=True)
        for name in names:
            if (folder / name).is_dir():
                raise InputError(f"{folder / name}: is a folder, where a file must be written")


def write_file(path: Path | str, content: Content) -> None:
    """Replace one file in a single step. Text is written as UTF-8, with its line ends as given."""
    path = Path(path)
    write_files(path.parent, {path.name: content})


def write_files(
    folder: Path | str, files: Mapping[str, Content], remove: Iterable[str] = ()
) -> None:
    """Write all of `files` into a folder and delete those in `remove`, or change nothing.

    Files of other names stay as they are. A new folder appears in one rename. In one that exists,
    the last of `files` leaves first and arrives last: while it is there, the set is complete.
    """
    check_writable(folder, files)
    with _reported(Path(folder)):
        folder = Path(folder).resolve()
        work = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=_nearest(folder)))
        try:
            _stage(work / "new", files)
            if folder.exists() or not _rename_whole(work / "new", folder):
                _exchange(work, folder, list(files), list(remove))
        finally:
            shutil.rmtree(work / "new", ignore_errors=True)
            # What a failed rollback could not put back stays in `old`.
            for leftover in (work / "old", work):
                with suppress(OSError):
                    leftover.rmdir()


def set_aside(folder: Path, name: str) -> list[Path]:
    """Copies of a file that a killed `write_files` left in its work folder."""
    return sorted(folder.glob(f"{_PREFIX}*/*/{name}"))


def _stage(folder: Path, files: Mapping[str, Content]) -> None:
    folder.mkdir()
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with (folder / name).open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())


def _rename_whole(staged: Path, folder: Path) -> bool:
    folder.parent.mkdir(parents=True, exist_ok=True)
    try:
        staged.rename(folder)
    except OSError:
        if not folder.is_dir():
            raise
        return False  # another process made the folder meanwhile
    return True


def _exchange(work: Path, folder: Path, names: list[str], remove: list[str]) -> None:
    if len(names) == 1 and not remove and (folder / names[0]).parent.is_dir():
        os.replace(work / "new" / names[0], folder / names[0])
        return
    leaving = [name for name in (*reversed(names), *remove) if _is_file(folder / name)]
    renames = [(folder / name, work / "old" / str(at)) for at, name in enumerate(leaving)]
    renames += [(work / "new" / name, folder / name) for name in names]
    done: list[tuple[Path, Path]] = []
    try:
        for source, target in renames:
            target.parent.mkdir(parents=True, exist_ok=True)
            os.replace(source, target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            os.replace(target, source)
        raise
    shutil.rmtree(work / "old", ignore_errors=True)


def _is_file(path: Path) -> bool:
    return path.is_symlink() or path.is_file()


def _nearest(path: Path) -> Path:
    """The path itself or the closest parent that exists."""
    return next(place for place in (path, *path.absolute().parents) if os.path.lexists(place))


@contextmanager
def _reported(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
