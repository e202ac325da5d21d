"""How a real day departs from the scenario."""

from jaxsched.model.fields import Part


class Uncertainty(Part):
    """The noise that a simulation draws."""
