"""The error that bad input raises."""

import zlib
from collections.abc import Iterable
from difflib import get_close_matches
from zipfile import BadZipFile

# What reading a damaged archive raises. The last covers an unknown version, packing or password.
ZIP_DAMAGE = (BadZipFile, zlib.error, EOFError, RuntimeError)


class InputError(ValueError):
    """Input that cannot be used. Each of `problems` names one place and one cause."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A hint to append to a message, or nothing if no known word is close."""
    spelling = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), spelling, n=1)
    return f"; did you mean '{spelling[close[0]]}'?" if close else ""
