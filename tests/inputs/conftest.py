import warnings

import pytest

from jaxsched import InputError
from jaxsched.io.notes import Assumption
from jaxsched.io.scenario import load, resolve

BASE = {
    "horizon": {"start": "2026-01-12", "timezone": "Europe/Berlin", "step_min": 60},
    "vehicle_types": [{"name": "bus", "battery_kwh": 300, "kwh_per_km": 1}],
    "vehicles": [{"name": "bus", "count": 2, "soc_start": "80%"}],
    "chargers": [{"name": "plug", "max_kw": 100}],
    "energy_price": 0.1,
}


class Desk:
    """A folder, and a small scenario whose sections a test replaces. It keeps the notes."""

    def __init__(self, folder):
        self.folder, self.notes = folder, ""

    def write(self, name, content):
        (self.folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    def resolve(self, **sections):
        document = BASE | sections
        if isinstance(document["horizon"], dict):
            document["horizon"] = BASE["horizon"] | document["horizon"]
        return self._noting(resolve, document, self.folder)

    def load(self, content, name="scenario.yaml"):
        return self._noting(load, self.folder / self.write(name, content))

    def problems(self, content=None, name="scenario.yaml", **sections):
        with pytest.raises(InputError) as caught:
            self.resolve(**sections) if content is None else self.load(content, name)
        return [problem.replace(f"{self.folder}/", "") for problem in caught.value.problems]

    def _noting(self, read, *arguments):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", Assumption)
            scenario = read(*arguments)
        self.notes = "\n".join(str(w.message) for w in caught if w.category is Assumption)
        return scenario


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)
