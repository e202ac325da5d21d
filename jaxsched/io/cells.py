"""Numbers, names and flags as people type them. A bad value raises `ValueError` with the cause."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

# For each of our units, what one of another unit is worth.
UNITS: dict[str, dict[str, float]] = {
    "kwh": {"kwh": 1, "wh": 1e-3, "mwh": 1e3},
    "kw": {"kw": 1, "w": 1e-3, "mw": 1e3},
    "km": {"km": 1, "m": 1e-3, "mi": 1.609344, "mile": 1.609344, "miles": 1.609344},
    "min": {"min": 1, "mins": 1, "minutes": 1, "m": 1, "h": 60, "hours": 60, "s": 1 / 60},
    "h": {"h": 1, "hours": 1, "min": 1 / 60, "minutes": 1 / 60, "d": 24, "day": 24, "days": 24},
    "kwh/km": {"kwh/km": 1, "kwh/100km": 0.01, "wh/km": 1e-3, "kwh/mi": 1 / 1.609344},
    "share": {"%": 0.01, "percent": 0.01, "pct": 0.01},
    "money": dict.fromkeys(("$", "€", "£", "usd", "eur", "gbp", "chf"), 1),
    "": {},
}
_QUANTITY = re.compile(r"[$€£]?([-+]?)[$€£]?\s*([\d.,][\d.,' ]*(?:[eE][-+]?\d+)?)\s*([^\d.,].*)?")
_ORDINARY = re.compile(r"-?[0-9]{1,20}(\.[0-9]{1,20})?")
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_SPELLINGS = {
    ".": re.compile(r"(\d*|[1-9]\d{0,2}([,' ]\d{3})+)(\.\d*)?([eE][-+]?\d+)?"),
    ",": re.compile(r"(\d*|[1-9]\d{0,2}([.' ]\d{3})+)(,\d*)?([eE][-+]?\d+)?"),
}
_FLAGS = dict.fromkeys(("true", "yes", "y", "on", "1", "x", "ja", "wahr"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "off", "0", "nein", "falsch"), False)


def shown(value: Any) -> str:
    """A value as a message quotes it."""
    quoted = repr(value)
    return quoted if len(quoted) <= 60 else quoted[:57] + "..."


def key_of(words: Any) -> str:
    """`Battery (kWh)` and `battery_kwh` give the same key."""
    return re.sub(r"[\W_]+", "_", str(words).casefold()).strip("_")


def number(value: Any, unit: str = "", decimal: str | None = ".", scale: float = 1.0) -> float:
    """A number in `unit`. `scale` converts one that names no unit of its own.

    `decimal` decides only what is ambiguous, such as 1,234; None refuses that.
    """
    if isinstance(value, int | float) and not isinstance(value, bool):
        if abs(value) > 1e300 or math.isnan(value):
            raise ValueError(f"{shown(value)} is not a finite number")
        return _scaled(float(value), scale)
    if isinstance(value, str) and decimal == "." and _ORDINARY.fullmatch(value):
        return _scaled(float(value), scale)
    words = _plain(value) if isinstance(value, str) else ""
    if unit in ("min", "h") and (clock := re.fullmatch(r"(\d{1,4}):([0-5]\d)(:[0-5]\d)?", words)):
        minutes = int(clock[1]) * 60 + int(clock[2]) + int((clock[3] or ":0")[1:]) / 60
        return minutes * UNITS[unit]["min"]
    match = _QUANTITY.fullmatch(words)
    digits = match[2].strip() if match else ""
    marks = _marks(digits)
    if not match or not marks:
        raise ValueError(f"{shown(value)} is not a number")
    if match[3]:
        scale = UNITS[unit].get(match[3].lower().replace(" ", ""), 0)
        if not scale:
            known = f" in {', '.join(UNITS[unit])}" if unit not in ("", "money") else ""
            raise ValueError(f"{shown(value)} is not a number{known}")
    if _AMBIGUOUS.fullmatch(digits):
        if decimal is None:
            whole, part = re.split("[.,]", digits)
            raise ValueError(
                f"{shown(value)} may be {whole}{part} or {whole}.{part}; "
                "set `decimal` beside `file` to '.' or ','"
            )
        marks = decimal
    digits = re.sub(rf"[^\deE+\-{marks[0]}]", "", digits).replace(",", ".")
    return number(float(match[1] + digits), scale=scale)


def decimal_marks(cells: Iterable[Any]) -> set[str]:
    """The decimal marks that some cell proves to be in use."""
    proved = set()
    for cell in set(cells):
        if isinstance(cell, str) and ("." in cell or "," in cell):
            match = _QUANTITY.fullmatch(_plain(cell))
            if match and len(marks := _marks(match[2].strip())) == 1:
                proved.add(marks)
    return proved


def is_number(cell: Any) -> bool:
    try:
        number(cell, "money")
    except ValueError:
        return False
    return True


def share(value: Any) -> float:
    """A SoC or an efficiency: 0.8 or 80%."""
    amount = number(value, "share")
    if 2 <= amount <= 100 and "%" not in str(value):
        raise ValueError(f"{amount:g} is above 1; did you mean {amount:g}%?")
    return amount


def text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(f"{shown(value)} is not a name")
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def names(value: Any) -> list[str]:
    """A list of names, or one text with `|`, `;` or `,` between them."""
    if isinstance(value, list | tuple):
        return [text(item) for item in value]
    items = (item.strip(" '\"") for item in re.split(r"[|;,]", text(value).strip("[]")))
    return [item for item in items if item]


def flag(value: Any) -> bool:
    word = str(value).lower().removesuffix(".0")
    if word not in _FLAGS:
        raise ValueError(f"{shown(value)} is neither true nor false")
    return _FLAGS[word]


def _scaled(amount: float, scale: float) -> float:
    # Rounding makes 57% the very float 0.57.
    return amount if scale == 1 else float(f"{amount * scale:.15g}")


def _plain(words: str) -> str:
    if not words.isascii():
        words = unicodedata.normalize("NFKC", words).replace("−", "-").replace("’", "'")
    return words.strip() if len(words) < 100 else ""


def _marks(digits: str) -> str:
    """The decimal marks with which the digits are a number."""
    if not re.match(r"[.,]?\d", digits):
        return ""
    return "".join(mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(digits))
