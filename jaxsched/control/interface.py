"""What a controller sees, what it answers, and the Protocol that joins the two."""

from typing import Any, NamedTuple, Protocol, runtime_checkable

from jaxsched.control.day import Day, Table


class Observation(NamedTuple):
    """What is known as a step starts. An arrival is known from the step in which it happens."""

    step: Table  # []
    level_kwh: Table  # [V] now, or on arrival within this step
    driven_kwh: Table  # [V] the nominal energy of what has been driven today
    driven_h: Table  # [V]
    extra_kwh: Table  # [V] what that driving took beyond its nominal energy
    hours: Table  # [V] by a charger in this step; 0 while away
    since_min: Table  # [V] the minute at which those hours begin
    plug: Table  # [V] the plug kind held in the last step of this stay, or -1
    unplugged: Table  # [V] has had its one plug-in of this stay
    recent_kw: Table  # [M, W] each meter's load in the last steps, the latest last
    peak_kw: Table  # [D] billed so far

    @property
    def stock_kwh(self) -> Table:
        return self.level_kwh + self.driven_kwh


class Action(NamedTuple):
    """A wish for one step. The simulator grants what plugs, curves and grid limits allow."""

    plug: Table  # [V] 0 for the slowest charger at the vehicle's place, 1 for the next; -1 none
    kwh: Table  # [V] into the battery
    priority: Table = 0.0  # [V] in 0..1: who gets a plug that several want


@runtime_checkable
class Controller(Protocol):
    """Decides each step of one day. The simulator runs it on many days at once.

    With `compiled`, both methods are traced by JAX and the memory is a pytree of fixed shape.
    Without, they are called with NumPy arrays and the memory may be anything.
    """

    @property
    def compiled(self) -> bool: ...

    def start(self, day: Day) -> Any:
        """The memory with which a day begins."""

    def decide(self, day: Day, seen: Observation, memory: Any) -> tuple[Action, Any]:
        """The action for this step, and the memory for the next."""
