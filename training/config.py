"""The settings of a training run."""

import hashlib
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, ValidationError

from jaxsched.io.documents import read_document
from jaxsched.model.errors import InputError
from jaxsched.model.fields import Part
from jaxsched.model.problems import problems_of

Count = Annotated[int, Field(ge=1, le=1_000_000)]


class Config(Part):
    format: Literal[1] = 1
    model: Literal["policy", "prices"] = "policy"
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    depots: Count = 24  # to learn from
    held_out: Count = 4  # further depots, only for the learning curve
    vehicles: Annotated[int, Field(ge=2, le=1000)] = 16
    step_min: Literal[5, 10, 15, 30] = 5
    plan_iterations: Count = 1  # of the solver, for each depot's day plan
    width: Annotated[int, Field(ge=1, le=1024)] = 16
    steps: Count = 1000
    depots_per_step: Count = 4  # rounded up to a multiple of the devices
    runs_per_depot: Count = 4
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 0.01
    report_every: Count = 50  # steps between two points of the curve, and between checkpoints

    def fingerprint(self, *fields: str) -> str:
        """Of the named settings, or of all: what was stored under another does not fit."""
        text = self.model_dump_json(include=set(fields) or None)
        return hashlib.sha256(text.encode()).hexdigest()[:12]


def read_config(path: Path | str) -> Config:
    try:
        return Config.model_validate(read_document(path))
    except ValidationError as error:
        raise InputError(*(f"{path}: {each}" for each in problems_of(error, Config))) from None
