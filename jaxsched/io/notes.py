"""Telling the user what a reader had to assume."""

import warnings


class Assumption(UserWarning):
    """Input was usable only by assuming something, which the message states."""


def assume(message: str) -> None:
    warnings.warn(message, Assumption, stacklevel=2)
