"""Bytes and text from users' files, within limits and in whatever encoding they were saved."""

import codecs
import re
from pathlib import Path

from jaxsched.io.notes import assume
from jaxsched.model.errors import InputError, did_you_mean

MAX_FILE_BYTES = 100_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Whole words of high bytes, or signs that Western text does not use.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{4}|[\x81\x83\x86-\x89\x8b\x8d\x8f\x90\x98\x9b\x9d\xaf\xb8]"
)
_FENCE = re.compile(r"\A\s*?```\w*[ \t]*(?=\n)|(?<=\n)```\s*\Z")


def read_bytes(path: str | Path) -> bytes:
    path = Path(path)
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > MAX_FILE_BYTES
            data = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file" + _similar_file(path)) from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    if too_large or len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: is larger than the limit of {MAX_FILE_BYTES // 10**6} MB")
    return data


def read_text(path: str | Path, encoding: str | None = None) -> str:
    return decode(read_bytes(path), str(path), encoding)


def decode(data: bytes, label: str, encoding: str | None = None) -> str:
    """Text with `\\n` line ends, and without a byte-order mark or a Markdown code fence."""
    encoding = encoding or _encoding_of(data, label)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        cause = f"holds a byte that is not {encoding}; save the file as UTF-8"
        raise InputError(f"{label}, line {_line_of(error)}: {cause}") from None
    except (LookupError, ValueError):
        raise InputError(f"{label}: '{encoding}' is not an encoding such as cp1252") from None
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    return _FENCE.sub("", text) if text[:100].lstrip().startswith("```") else text


def _encoding_of(data: bytes, label: str) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:2000]
    if head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        data.decode()
    except UnicodeDecodeError as error:
        if 0 in head:
            raise InputError(f"{label}: is not a text file") from None
        if _NOT_WESTERN.search(data):
            # A text fits many code pages, so a guess is only a hint, and only for a long one.
            fix = f"save it as UTF-8, or set `encoding` beside `file`{_guess(data)}"
            raise InputError(f"{label}, line {_line_of(error)}: is not UTF-8; {fix}") from None
        # Valid multi-byte letters mean UTF-8 with a stray byte, not a code page.
        if data.decode(errors="ignore").isascii():
            assume(f"{label}: is not UTF-8, and was read as Western European (cp1252)")
            return "cp1252"
    return "utf-8"


def _line_of(error: UnicodeDecodeError) -> int:
    return error.object.count(b"\n", 0, error.start) + 1


def _guess(data: bytes) -> str:
    from charset_normalizer import from_bytes

    sample = data[:200_000]
    best = from_bytes(sample).best() if sum(byte > 127 for byte in sample) > 200 else None
    return f" (perhaps {best.encoding})" if best else ""


def _similar_file(path: Path) -> str:
    try:
        return did_you_mean(path.name, (entry.name for entry in path.parent.iterdir()))
    except OSError:
        return ""
