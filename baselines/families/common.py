"""What the generators and readers share."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, ValidationError

from jaxsched.model.errors import InputError
from jaxsched.model.problems import ScenarioError, problems_of
from jaxsched.model.scenario import Scenario

START = "2026-01-12T00:00:00"

Count = Annotated[int, Field(ge=1, le=100_000)]
Seed = Annotated[int, Field(ge=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Step = Annotated[int, Field(ge=1, le=60)]


def assemble(name: str, minutes: float, step_min: float, **tables: Any) -> Scenario:
    """A scenario from plain tables whose times are minutes since the start."""
    hours = math.ceil(minutes / step_min - 1e-9) * step_min / 60
    horizon = {"start": START, "hours": hours, "step_min": step_min}
    try:
        return Scenario.model_validate({"name": name, "horizon": horizon, **tables})
    except ValidationError as error:
        raise ScenarioError(problems_of(error, Scenario)) from None


def stepped_curve(minutes: np.ndarray, socs: np.ndarray, battery_kwh: float) -> dict[str, Any]:
    """A charger's `max_kw` and `curve` from the corners of a SoC-over-time function."""
    powers = np.diff(socs) * battery_kwh / np.diff(minutes) * 60
    corners = zip(np.repeat(socs, 2)[1:-1].tolist(), np.repeat(powers, 2).tolist(), strict=True)
    return {"max_kw": float(powers.max()), "curve": list(corners)}


@contextmanager
def reading(path: Path, what: str) -> Iterator[str]:
    """Yield a file's text, and blame the file for whatever cannot be made of it."""
    try:
        yield path.read_text(encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(*(f"{path}: {problem}" for problem in error.problems)) from None
    except KeyError as error:
        raise InputError(f"{path}: is not {what}: the key {error} is missing") from None
    except (ValueError, TypeError, IndexError, AttributeError, ArithmeticError) as error:
        raise InputError(f"{path}: is not {what}: {error}") from None
