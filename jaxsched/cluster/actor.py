"""The process behind one worker. It imports nothing heavy until its threads are sized."""

import os
import pickle
import traceback
from collections.abc import Mapping
from threading import Event
from typing import Any

_signals: dict[int, Event] = {}


def signal(number: int) -> Event:
    """This process's copy of one of the driver's stop signals."""
    return _signals.setdefault(number, Event())


class Host:
    """Holds one object and calls its methods. Payloads are pickles, so that they can be weighed."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        os.environ.update(environment)
        self._held: Any = None

    def stop(self, number: int) -> None:
        """Runs on a second thread, beside the call that it is to end."""
        signal(number).set()

    def run(self, request: bytes) -> tuple[bool, bytes]:
        """Build the object (no method) or call it. An exception is a reply like any other."""
        from ray import cloudpickle

        try:
            method, arguments = pickle.loads(request)
            if method is None:
                self._held = arguments()
                return True, pickle.dumps(None)
            return True, cloudpickle.dumps(getattr(self._held, method)(*arguments))
        except Exception as error:
            trace = traceback.format_exc()
            error.add_note(f"On the worker:\n{trace}")
            try:
                reply = cloudpickle.dumps(error)
                pickle.loads(reply)
            except Exception:
                reply = pickle.dumps(RuntimeError(trace))
            return False, reply
