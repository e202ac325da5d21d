"""The unit of a series, as its heading or the user states it."""

import re
from typing import NamedTuple

_PREFIXES = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_ENERGY = re.compile(r"(?<![a-z])([kmg]?)w(h?)(?![a-z])")
_HUNDREDTHS = re.compile(r"(?<![a-z])(c|ct|cents?|p|pence|rp|[öø]re|ore|snt)(?![a-z])|¢")


class Unit(NamedTuple):
    scale: float  # to money per kWh, to kW, or to kWh
    per_row: bool = False  # an energy, which the length of its row turns into power


def unit_in(words: str, is_price: bool) -> Unit | None:
    """The unit in a text such as `Price [EUR/MWh]`, `p/kWh` or `load_kw`, if it names one."""
    words = words.lower()
    found = list(_ENERGY.finditer(words))
    if not found:
        return Unit(0.01) if is_price and re.search("cents|pence|¢", words) else None
    size, is_energy = _PREFIXES[found[-1][1]], bool(found[-1][2])
    is_rate = re.search(r"(/|per|eur|usd|gbp)[ _]*$", words[: found[-1].start()])
    if not is_price:
        if is_rate and is_energy:
            raise ValueError(f"'{words}' is a price, but a power or an energy is needed")
        return Unit(size, is_energy)
    if not is_energy:
        raise ValueError(f"'{words}' is a power, but a price per kWh or MWh is needed")
    return Unit((0.01 if _HUNDREDTHS.search(words) else 1.0) / size)
