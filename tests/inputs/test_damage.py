"""Every reader on damaged files: nothing but an InputError may come out.

JAXSCHED_FUZZ_ROUNDS raises the number of attempts.
"""

import io
import json
import os
import random
import re
import shutil
from contextlib import suppress
from datetime import date
from pathlib import Path

import openpyxl
import pytest

import jaxsched
from baselines import families
from baselines.bench.config import read_config
from jaxsched import InputError
from jaxsched.io.checkpoint import checkpointing
from jaxsched.io.gtfs.importing import import_gtfs
from jaxsched.io.gtfs.options import Options
from jaxsched.io.plan_dir import read_result
from jaxsched.io.present import read_present
from jaxsched.io.weights import SHIPPED, read_policy
from jaxsched.search.incumbent import Incumbent
from jaxsched.studies.solves import read_study
from tests.bench.test_families import WEN, klein_instance

pytestmark = pytest.mark.filterwarnings("ignore::jaxsched.io.notes.Assumption")

ROOT = Path(__file__).parents[2]
ODD = [None, True, -1, 0, 1e300, 10**400, 0.5, "", "x", "80%", "25:10", "9999:00", "0001-01-01"]
ODD += [
    [],
    {},
    [[]],
    [None],
    [1, 2],
    {"file": 3},
    {"x": {}},
    "a.csv",
    "\0.csv",
    "a\nb",
    float("nan"),
]
PIECES = [
    b",",
    b";",
    b'"',
    b"\n",
    b"\0",
    b"\xff",
    b"-",
    b":",
    b"9999",
    b"e99",
    b"[",
    b"{",
    b"*a",
    b"%",
]


def mutated(value, rng):
    """A copy with one value somewhere replaced by an odd one, or one key dropped."""
    if not isinstance(value, dict | list) or not value or rng.random() < 0.12:
        return rng.choice(ODD)
    key = rng.choice(list(value)) if isinstance(value, dict) else rng.randrange(len(value))
    changed = value.copy()
    changed[key] = mutated(value[key], rng)
    if rng.random() < 0.05:
        del changed[key]
    return changed


def damaged(data, rng):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        data = data[:at] + rng.choice([*PIECES, b""]) + data[at + rng.choice([0, 1, 1, 6]) :]
    return data


def refusals(attempt, times):
    """Any error but an InputError fails the test."""
    accepted = 0
    for seed in range(times):
        with suppress(InputError):
            attempt(random.Random(seed))
            accepted += 1
    return times - accepted


RATE = {
    "energyratestructure": [[{"rate": 0.1, "adj": 0.01}]],
    "energyweekdayschedule": [[0] * 24],
    "flatdemandstructure": [[{"rate": 5}]],
    "flatdemandmonths": [0],
    "startdate": 0,
    "enddate": 1,
    "demandwindow": 30,
}
CAR = {"brand": "A", "usable_battery_size": 50, "ac_charger": {"max_power": 11}}
CAR["dc_charger"] = {"charging_curve": [{"percentage": 0, "power": 50}]}
PRICES = "time;price\n" + "".join(f"12.01.2026 {hour:02}:00;1,{hour}\n" for hour in range(24))
FRIENDLY = {
    "horizon": {"start": "2026-01-12", "end": "24:00", "step_min": 60},
    "vehicle_types": [
        {"name": "a", "battery_kwh": 99, "curve": {"shape": "cc-cv", "rate_per_hour": 1}},
        {"name": "b", "curve": {"file": "car.json", "vehicle": "A"}, "wear": {"0%": 0, "1": 2}},
    ],
    "vehicles": [{"type": "a", "count": 2, "soc_start": "5%", "arrive": "01:00", "soc_min": 0}],
    "sessions": [{"type": "b", "arrive": "08:00", "depart": "09:00", "kwh": 4, "battery": 40}],
    "chargers": {"max_kw": 9, "types": ["a"], "open": [{"from": "01:00", "days": ["mon"]}]},
    "energy_price": {
        "file": "p.csv",
        "column": 2,
        "fill": 0,
        "unit": "c/kWh",
        "date": "2026-01-12",
    },
    "base_load_kw": [{"from": "01:00", "to": "02:00", "kw": 3}, ["05:00", 2]],
    "limit_kw": {"values": [9, 9], "step_min": 720},
    "tariff": {"file": "rate.json", "tier": 1, "billing_days": 30},
    "trips": {"file": "depart,arrive\n08:00,09:00", "km": 1, "columns": {"depart": "depart"}},
    "deadheads": [{"from": "depot", "to": "b", "minutes": 1, "km": 1, "both_ways": True}],
    "uncertainty": {"reserve": "5%"},
}
ROUNDS = int(os.environ.get("JAXSCHED_FUZZ_ROUNDS", 150))


@pytest.mark.parametrize("target", ["friendly", "plain", "rate.json", "car.json"])
def test_odd_values_raise_only_input_errors(desk, target):
    plain = json.loads((ROOT / "tests" / "model" / "format-1.json").read_text())
    desk.write("p.csv", PRICES)

    def attempt(rng):
        parts = {"friendly": FRIENDLY, "plain": plain, "rate.json": RATE, "car.json": [CAR]}
        if rng:
            parts[target] = mutated(parts[target], rng)
        for name in ("rate.json", "car.json"):
            desk.write(name, json.dumps(parts[name]))
        desk.load(json.dumps(parts["plain" if target == "plain" else "friendly"]), "s.json")

    attempt(None)
    assert 0 < refusals(attempt, ROUNDS // (1 if "." not in target else 5)) < ROUNDS


@pytest.mark.parametrize("section", ["yaml", "trips", "energy_price", "sessions", "xlsx"])
def test_damaged_files_raise_only_input_errors(desk, section):
    book, packed = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["depart", "minutes"])
    book.save(packed)
    data = {
        "yaml": (ROOT / "configs" / "depot.yaml").read_bytes()[:1000],
        "trips": b"name,depart,arrive,km\na,2026-01-12 08:00,09:00,1.5\nb,12/01/2026 8:00,25:00,2",
        "energy_price": PRICES.encode(),
        "sessions": b"arrival,departure,energy (Wh),soc\n2026-01-12 08:00+01:00,17:00,9000,20%",
        "xlsx": packed.getvalue(),
    }[section]

    def attempt(rng):
        if section == "yaml":
            return desk.load(damaged(data, rng))
        name = desk.write("table.csv", damaged(data, rng))
        return desk.resolve(**{"trips" if section == "xlsx" else section: name})

    assert refusals(attempt, ROUNDS // 3) > 0


WORDS = [b"", b"0", b"-1", b"0.5", b"1e999", b"nan", b"null", b"true", b"x", b"[]", b"{}", b"25:61"]


def garbled(data, rng):
    """Damaged bytes, or an odd word for another, or a line lost or doubled, or an early end."""
    word = rng.choice(list(re.finditer(rb"[\w.:+-]+", data)))
    lines = data.splitlines(keepends=True)
    line = rng.randrange(len(lines))
    lines[line] *= rng.choice([0, 2])
    reworded = data[: word.start()] + rng.choice(WORDS) + data[word.end() :]
    cut = data[: rng.randrange(len(data))]
    return rng.choice([damaged(data, rng), reworded, reworded, reworded, b"".join(lines), cut])


def plan_directory(folder):
    shutil.copytree(ROOT / "tests" / "outputs" / "frozen_v1", folder)
    return sorted(folder.iterdir()), lambda: read_result(folder).audit


def gtfs_feed(folder):
    shutil.copytree(ROOT / "configs" / "riverton", folder)

    def read():
        import_gtfs(folder, date(2026, 3, 2), folder.parent / "out", Options(), True)
        return jaxsched.load(folder.parent / "out" / "scenario.yaml")

    return sorted(folder.iterdir()), read


def state_table(folder):
    shutil.copytree(ROOT / "configs", folder)
    path, scenario = folder / "depot-now.csv", jaxsched.load(folder / "depot.yaml")
    return [path], lambda: read_present(path, scenario)


def study(folder):
    shutil.copytree(ROOT / "configs", folder)
    return [folder / "study.yaml"], lambda: read_study(folder / "study.yaml")


def bench_config(folder):
    shutil.copytree(ROOT / "configs", folder)
    return [folder / "bench-quick.yaml"], lambda: read_config(folder / "bench-quick.yaml")


def policy(folder):
    shutil.copytree(SHIPPED, folder)
    return [folder / "policy.npz"], lambda: read_policy(folder / "policy.npz")


def checkpoint(folder):
    folder.mkdir()
    path, result = folder / "state.npz", read_result(ROOT / "tests" / "outputs" / "frozen_v1")

    def read():
        with checkpointing(incumbent := Incumbent(result.scenario), path):
            incumbent.offer(result.plan, "start")

    read()
    return [path], read


def published(form, text):
    def lay_out(folder):
        folder.mkdir()
        (folder / form).write_text(text)
        return [folder / form], lambda: families.read(form, folder / form)

    return pytest.param(lay_out, id=form)


@pytest.mark.parametrize(
    "lay_out",
    [
        *(plan_directory, gtfs_feed, state_table, study, bench_config, policy, checkpoint),
        *(published("wen", WEN), published("klein", json.dumps(klein_instance(), indent=0))),
    ],
)
def test_damaged_stores_raise_only_input_errors(tmp_path, lay_out):
    paths, read = lay_out(tmp_path / "in")
    read()

    def attempt(rng):
        path = rng.choice(paths)
        whole = path.read_bytes()
        path.write_bytes(garbled(whole, rng))
        try:
            read()
        finally:
            path.write_bytes(whole)

    assert refusals(attempt, ROUNDS // 5) > 0


@pytest.mark.parametrize("lay_out", [policy, checkpoint])
@pytest.mark.parametrize("field", [6, 8, 10], ids=["version", "password", "packing"])
def test_an_archive_that_cannot_be_unpacked_is_named(tmp_path, lay_out, field):
    [path], read = lay_out(tmp_path / "in")
    data = bytearray(path.read_bytes())
    data[data.rindex(b"PK\1\2") + field] = 201  # in the last entry of the zip's directory
    path.write_bytes(data)
    with pytest.raises(InputError, match=path.name):
        read()
