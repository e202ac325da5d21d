"""The driver's end of one worker: it feeds an actor, and replaces it when it dies."""

import logging
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from threading import Lock
from typing import Any

from jaxsched.cluster import WorkerLost
from jaxsched.cluster.actor import Host
from jaxsched.cluster.seats import Seat

TRIES = 3  # of one call, on as many processes
_RESEAT_WAIT_S = 4.0  # for a seat that may have left with its node

_log = logging.getLogger(__name__)


class Worker:
    """`build` and `call` block, and belong on `queue`, whose one thread keeps them in order."""

    def __init__(self, index: int, seat: Seat) -> None:
        self.index, self.seat = index, seat
        self.queue = ThreadPoolExecutor(1, f"jaxsched-worker-{index}")
        self.restarts = self.bytes_moved = 0
        self.crowded = self._closed = self._dead = False
        self._factory: bytes | None = None
        self._unbuilt: Exception | None = None
        self._actor: Any = None
        self._room: Any = None
        self._stopped: list[int] = []
        self._lock = Lock()
        self._take(seat)

    def seated(self, seconds: float) -> bool:
        return self._room is None or bool(self._room.wait(max(1, math.ceil(seconds))))

    def build(self, request: bytes) -> None:
        self._factory = self._unbuilt = None
        try:
            self.call(request)
            self._factory = request
        except Exception as error:
            self._unbuilt = error

    def stop(self, number: int) -> None:
        with self._lock:
            self._stopped.append(number)
            if not self._closed:
                self._actor.stop.remote(number)

    def kill(self) -> None:
        with self._lock:
            self._closed = True
            self._release()

    def call(self, request: bytes) -> Any:
        from ray.exceptions import RayError

        if self._unbuilt:
            raise self._unbuilt
        for _ in range(TRIES):
            try:
                if self._dead:
                    self._replace()
                return self._exchange(request)
            except RayError as error:
                self._dead, cause = True, error
        reason = str(cause).strip().rpartition("\n")[2]
        raise WorkerLost(f"worker {self.index} died {TRIES} times on one call: {reason}")

    def _exchange(self, request: bytes) -> Any:
        import ray

        succeeded, reply = ray.get(self._actor.run.remote(request))
        self.bytes_moved += len(request) + len(reply)
        if not succeeded:
            raise pickle.loads(reply)
        return pickle.loads(reply)

    def _replace(self) -> None:
        self._take(self.seat)
        self.restarts += 1
        _log.warning("worker %d died and is being rebuilt", self.index)
        self.crowded = not self.seated(_RESEAT_WAIT_S)
        if self.crowded:
            self._take(Seat(0))
        if self._factory is not None:
            self._exchange(self._factory)
        self._dead = False

    def _take(self, seat: Seat) -> None:
        """Give up the present actor, if any, and queue for a new one on `seat`."""
        import ray
        from ray.util.scheduling_strategies import PlacementGroupSchedulingStrategy

        with self._lock:
            if self._closed:
                raise WorkerLost(f"worker {self.index} was closed")
            self._release()
            options: dict[str, Any] = {"num_cpus": seat.cpus, "num_gpus": seat.gpus}
            if seat.cpus or seat.gpus:
                # A reservation tells a full cluster from a slow start, which an actor does not.
                self._room = ray.util.placement_group([{"CPU": seat.cpus, "GPU": seat.gpus}])
                options["scheduling_strategy"] = PlacementGroupSchedulingStrategy(self._room)
            host = ray.remote(Host).options(max_concurrency=2, **options)
            self._actor = host.remote(seat.environment)
            for number in self._stopped:
                self._actor.stop.remote(number)

    def _release(self) -> None:
        import ray

        if self._actor is not None:
            ray.kill(self._actor)
        if self._room is not None:
            ray.util.remove_placement_group(self._room)
            self._room = None
