"""How GTFS identifiers become names in a scenario."""

from urllib.parse import quote

DEPOT = "depot"
_FORMULA_STARTS = "=+-@"


def clock_text(seconds: float) -> str:
    """A GTFS time, which runs past 24:00:00 after midnight."""
    minutes, second = divmod(round(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"


def as_text(identifier: str) -> str:
    """Percent-encode a first character that a spreadsheet would read as a formula."""
    if identifier.startswith(tuple(_FORMULA_STARTS)):
        return f"%{ord(identifier[0]):02X}{identifier[1:]}"
    return identifier


def trip_name(trip_id: str, start_s: float | None = None) -> str:
    """The `trip_id` itself, or `trip_id@HH:MM:SS` for one run of a frequency-based trip."""
    return as_text(trip_id) + ("" if start_s is None else f"@{clock_text(start_s)}")


def place_name(stop_name: str, stop_id: str) -> str:
    """A stop's name on one line, with no start that a spreadsheet would read as a formula."""
    words = "".join(c if c.isprintable() else " " for c in stop_name).split()
    return " ".join(words).lstrip(_FORMULA_STARTS + " ") or f"stop {quote(stop_id)}"


def some(names: list[str], most: int = 5) -> str:
    """The first few names of a list, for a message."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def count(number: int, noun: str) -> str:
    plural = "es" if noun.endswith("s") else "s"
    return f"{number:,} {noun}{'' if number == 1 else plural}"
