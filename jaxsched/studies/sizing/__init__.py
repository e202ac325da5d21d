"""How many chargers, or how large a grid connection, a day needs."""

from jaxsched.studies.sizing.outcome import Option, Sizing
from jaxsched.studies.sizing.study import size

__all__ = ["Option", "Sizing", "size"]
