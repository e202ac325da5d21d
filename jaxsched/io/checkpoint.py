"""A solve's best plan, bound and prices in one file, from which a killed solve carries on."""

import hashlib
import io
import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event, Thread
from typing import Any

import numpy as np

from jaxsched.io.atomic import check_writable, write_file
from jaxsched.io.notes import assume
from jaxsched.model.errors import ZIP_DAMAGE, InputError
from jaxsched.model.plan import Charge, Move, Plan
from jaxsched.model.scenario import Scenario
from jaxsched.model.site import Prices
from jaxsched.model.version import VERSION
from jaxsched.search.incumbent import Incumbent

FORMAT = 1
CHECKPOINT = "checkpoint.npz"  # its name in a plan directory
SOURCE = "checkpoint"
EVERY_S = 5.0

_log = logging.getLogger(__name__)


@contextmanager
def checkpointing(
    incumbent: Incumbent, path: Path | str | None, every_s: float = EVERY_S
) -> Iterator[None]:
    """Restore `incumbent` from `path` if it is there, and keep that file up to date meanwhile."""
    if path is None:
        yield
        return
    path, done = Path(path), Event()
    check_writable(path.parent, [path.name])
    identity = _identity(incumbent.scenario)
    if path.exists():
        _restore(incumbent, path, identity)

    def keep_up() -> None:
        saved: tuple[Any, ...] = (None, None, None)
        last = False
        while not last:
            last = done.wait(every_s)
            state = incumbent.plan, incumbent.lower_bound, incumbent.prices
            if any(new is not old for new, old in zip(state, saved, strict=True)):
                try:
                    write_file(path, _encoded(identity, *state))
                    saved = state
                except InputError as error:  # a full disk must not end the search
                    _log.warning("no checkpoint: %s", error)

    writer = Thread(target=keep_up, name="jaxsched-checkpoint", daemon=True)
    writer.start()
    try:
        yield
    finally:
        done.set()
        writer.join()


def _identity(scenario: Scenario) -> str:
    """A bound is a proof for one scenario only."""
    return hashlib.sha256(json.dumps(scenario.to_dict(), sort_keys=True).encode()).hexdigest()


def _encoded(identity: str, plan: Plan, bound: float | None, prices: Prices | None) -> bytes:
    facts = {"format": FORMAT, "version": VERSION, "scenario": identity, "lower_bound": bound}
    text = json.dumps(facts | {"moves": plan.moves, "charges": plan.charges}, default=float)
    arrays: dict[str, Any] = {} if prices is None else prices._asdict()
    file = io.BytesIO()
    np.savez(file, facts=np.frombuffer(text.encode(), np.uint8), **arrays)
    return file.getvalue()


def _restore(incumbent: Incumbent, path: Path, identity: str) -> None:
    try:
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        facts = json.loads(arrays.pop("facts").tobytes())
        if facts["format"] != FORMAT:
            found = facts["format"]
            raise InputError(f"{path}: this jaxsched reads format {FORMAT}, not {found!r}")
        plan = Plan(
            tuple(Move(*row) for row in facts["moves"]),
            tuple(Charge(*row) for row in facts["charges"]),
        )
        same_scenario, same_version = facts["scenario"] == identity, facts["version"] == VERSION
        bound = facts["lower_bound"]
    except InputError:
        raise
    except (*ZIP_DAMAGE, OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{path}: is damaged, or not a checkpoint; delete it to start afresh"
        ) from None
    if not same_scenario:
        assume(f"{path}: is the checkpoint of another scenario, so the solve starts afresh")
        return
    incumbent.offer(plan, SOURCE)
    if same_version and bound is not None:
        incumbent.prove(bound, SOURCE)
    if same_version and set(arrays) == set(Prices._fields):
        incumbent.prices = Prices(**arrays)
    assume(f"{path}: the solve carries on from this checkpoint")
