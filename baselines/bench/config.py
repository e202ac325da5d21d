"""A benchmark file, and the cells that it stands for."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from baselines import families
from baselines.bench.measure import Job, Task
from baselines.registry import METHODS, checked_options
from jaxsched.api.solving import SOLVERS
from jaxsched.io.documents import read_document
from jaxsched.io.scenario import load
from jaxsched.model.errors import InputError, did_you_mean
from jaxsched.model.fields import Amount, Name, Part, Positive
from jaxsched.model.problems import problems_of
from jaxsched.model.scenario import Scenario
from jaxsched.studies.cells import Cell, fingerprint

FORMAT = 1


class Entrant(Part):
    """A baseline or one of jaxsched's solvers. A bare name stands for `{name: ...}`."""

    name: Name
    label: Name | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _bare_name(cls, value: Any) -> Any:
        return {"name": value} if isinstance(value, str) else value

    @property
    def title(self) -> str:
        options = (f"{key}={value}" for key, value in self.options.items())
        return self.label or " ".join([self.name, *options])

    def checked_options(self) -> dict[str, Any]:
        if "seed" in self.options:
            raise InputError(f"{self.name}: seeds go in `seeds`, not in the options")
        if self.name in METHODS:
            return checked_options(self.name, self.options)
        if self.name not in SOLVERS:
            known = [*SOLVERS, *METHODS]
            hint = did_you_mean(self.name, known) or f"; the methods are {', '.join(known)}"
            raise InputError(f"there is no method '{self.name}'{hint}")
        if self.options:
            raise InputError(f"{self.name}: jaxsched's solvers take no options here")
        return {}


class Instance(Part):
    name: Name | None = None
    family: Name | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)
    file: Path | None = None
    format: Literal["scenario", "klein", "wen"] = "scenario"
    methods: tuple[Entrant, ...] = ()  # besides those of the whole benchmark
    time_limit: Positive | None = None
    best_known: float | None = None

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.family is None) == (self.file is None):
            raise ValueError("give either `family` or `file`")
        if self.file and self.parameters:
            raise ValueError("`parameters` belong to a `family`, not to a `file`")
        return self

    def scenario(self, folder: Path) -> Scenario:
        if self.file is None:
            curves = self.parameters.get("curves")
            beside = {"curves": folder / curves} if isinstance(curves, str) else {}
            return families.generate(str(self.family), self.parameters | beside)
        path = folder / self.file.expanduser()
        return load(path) if self.format == "scenario" else families.read(self.format, path)


class Config(Part):
    format: Literal[1] = 1
    name: Name = "Benchmark"
    time_limit: Positive = 60.0
    cores: Annotated[int, Field(ge=1)] = 1
    gap: Amount = 1e-3
    compilation_cache: bool = False
    seeds: Annotated[tuple[Annotated[int, Field(ge=0)], ...], Field(min_length=1)] = (0,)
    methods: tuple[Entrant, ...] = ()
    instances: Annotated[tuple[Instance, ...], Field(min_length=1)]


def read_config(path: Path) -> Config:
    document = read_document(path)
    with _blamed(str(path)):
        if document.get("format", FORMAT) != FORMAT:
            found = document["format"]
            raise InputError(f"format: this jaxsched reads format {FORMAT}, not {found!r}")
        try:
            return Config.model_validate(document)
        except ValidationError as error:
            raise InputError(*map(str, problems_of(error, Config))) from None


def cells_of(config: Config, path: Path, run: str) -> tuple[list[Cell], dict[str, float]]:
    """Every cell, and the best known costs by instance. All is checked before anything runs."""
    cells, best_known, names = [], {}, set()
    for index, instance in enumerate(config.instances):
        with _blamed(f"{path}: instances[{index}]"):
            scenario = instance.scenario(path.parent)
            name = instance.name or scenario.name
            entrants = (*config.methods, *instance.methods)
            if name in names:
                raise InputError(f"'{name}' is used twice; give each instance its own `name`")
            if not entrants:
                raise InputError("has no `methods`")
            title, uses = Counter(entrant.title for entrant in entrants).most_common(1)[0]
            if uses > 1:
                raise InputError(f"the method '{title}' is listed twice")
            options = [entrant.checked_options() for entrant in entrants]
        names.add(name)
        if instance.best_known is not None:
            best_known[name] = instance.best_known
        text = scenario.model_dump_json(by_alias=True, exclude_defaults=True)
        digest = hashlib.sha256(text.encode()).hexdigest()
        limit = instance.time_limit or config.time_limit
        for seed in dict.fromkeys(config.seeds):
            for entrant, checked in zip(entrants, options, strict=True):
                job = Job(entrant.name, checked, seed, limit, config.gap)
                task = Task(job, text, config.cores, config.compilation_cache, run)
                labels = {"instance": name, "method": entrant.title, "seed": seed}
                key = fingerprint(digest, job, config.cores, config.compilation_cache)
                cells.append(Cell(labels, task, key))
    return cells, best_known


@contextmanager
def _blamed(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(*(f"{place}: {problem}" for problem in error.problems)) from None
