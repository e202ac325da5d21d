"""Files sent through a job's log, which is all that the Jobs API lets out of a cluster.

A batch of files is a zip archive, in base 64 over marked lines. Zip's checksums guard it.
"""

import base64
import io
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import PurePosixPath

from jaxsched.cluster import ClusterError
from jaxsched.model.errors import ZIP_DAMAGE

_FAMILY = "@jaxsched-files-"
_MARK = f"{_FAMILY}1 "  # the number is the format's version
_BEGIN, _END = "(", ")"
_LINE = 16_000


def lines_of(files: Mapping[str, bytes]) -> Iterator[str]:
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as batch:
        for name, content in files.items():
            batch.writestr(name, content)
    text = base64.b64encode(archive.getvalue()).decode()
    yield _MARK + _BEGIN
    yield from (_MARK + text[at : at + _LINE] for at in range(0, len(text), _LINE))
    yield _MARK + _END


def is_post(line: str) -> bool:
    return line.startswith(_FAMILY)


class Letterbox:
    """Puts marked lines together again."""

    def __init__(self) -> None:
        self._parts: list[str] = []

    def take(self, line: str) -> dict[str, bytes]:
        """The files of the batch that this line completes, if it does."""
        if not line.startswith(_MARK):
            raise ClusterError("the job was sent by another version of jaxsched; use that one")
        part = line.removeprefix(_MARK).strip()
        if part == _END:
            return _opened("".join(self._parts))
        self._parts = [] if part == _BEGIN else [*self._parts, part]
        return {}


def _opened(text: str) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(base64.b64decode(text))) as batch:
            files = {name: batch.read(name) for name in batch.namelist()}
    except (*ZIP_DAMAGE, ValueError) as error:
        raise ClusterError(f"the job's results were damaged in its log: {error}") from None
    for name in files:
        path = PurePosixPath(name.replace("\\", "/"))
        if path.is_absolute() or ".." in path.parts or not path.parts or ":" in path.parts[0]:
            raise ClusterError(f"the job sent '{name}', which lies outside its results")
    return files
