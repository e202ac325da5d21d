"""Long-lived workers on Ray actors, which are rebuilt when they die."""

import logging
import math
import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from threading import Lock
from time import monotonic
from typing import Any

from jaxsched.cluster import ClusterError, WorkerLost
from jaxsched.cluster.actor import Host
from jaxsched.cluster.seats import Seat, check_request, default_workers, plan_seats, usable_cores
from jaxsched.cluster.session import ray_session

PACKAGE = Path(__file__).parents[1]
TRIES = 3  # of one call, on as many processes
ROOM_WAIT_S = 10.0  # for a seat that others hold, or that left with its node

_log = logging.getLogger(__name__)


@contextmanager
def ray_workers(
    workers: int | None,
    address: str | None = None,
    device: str = "auto",
    *,
    most: int | None = None,
    packages: Sequence[Path] = (),
) -> Iterator["RayWorkers"]:
    """Workers on the cluster at `address`, on that of the surrounding job, or on a private Ray.

    Without a number there is one per free GPU, or else CPU, but no more than `most`.
    `packages` are folders of Python code that the workers need beside jaxsched.
    """
    check_request(workers, device)
    cpus = max(workers or 1, usable_cores())
    gpus = 0 if device == "cpu" else None
    with ray_session(address, cpus=cpus, gpus=gpus, packages=(PACKAGE, *packages)) as session:
        import ray

        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        if workers is None:
            free = nodes if session.private else [ray.available_resources()]
            workers = min(default_workers(nodes, free, device), most or sys.maxsize)
        pool = RayWorkers(plan_seats(nodes, workers, device, fill=session.private))
        try:
            pool.wait_until_seated()
            yield pool
        finally:
            pool.close()


class RayWorkers:
    """Each worker runs its calls one at a time, in the order in which they were submitted."""

    local = False

    def __init__(self, seats: Sequence[Seat]) -> None:
        self.count = len(seats)
        self.device = "gpu" if seats[0].gpus else "cpu"
        self._workers = [_Worker(index, seat) for index, seat in enumerate(seats)]

    def host(self, factory: Callable[[], object]) -> None:
        """Have every worker hold its own `factory()` from now on, and again after each death.

        This does not wait. What the factory raises, the calls after it raise.
        """
        request = _request(None, factory)
        for worker in self._workers:
            worker.queue.submit(worker.build, request)

    def submit(self, worker: int, method: str, *arguments: Any) -> Future[Any]:
        """Call a method of the worker's object. After a death it is called on a new object."""
        target = self._workers[worker]
        return target.queue.submit(target.call, _request(method, arguments))

    def crowded(self, worker: int) -> bool:
        """Whether the worker lost its seat with a node, and now shares the CPUs of others."""
        return self._workers[worker].crowded

    @property
    def restarts(self) -> int:
        return sum(worker.restarts for worker in self._workers)

    @property
    def bytes_moved(self) -> int:
        """The size of all requests and replies so far."""
        return sum(worker.bytes_moved for worker in self._workers)

    def wait_until_seated(self) -> None:
        deadline = monotonic() + ROOM_WAIT_S
        if not all(worker.seated(deadline - monotonic()) for worker in self._workers):
            seat = self._workers[0].seat
            raise ClusterError(
                f"the Ray cluster has no room for {self.count} worker(s) of {seat.cpus} CPU(s) and "
                f"{seat.gpus:g} GPU each: other jobs hold them; wait, or ask for fewer workers"
            )

    def close(self) -> None:
        for worker in self._workers:
            worker.kill()
        for worker in self._workers:
            worker.queue.shutdown(cancel_futures=True)


def _request(method: str | None, arguments: Any) -> bytes:
    """Pickled at once, so that the caller may go on to change its arrays."""
    from ray import cloudpickle

    return bytes(cloudpickle.dumps((method, arguments)))


class _Worker:
    """One actor, and the thread that feeds it and replaces it."""

    def __init__(self, index: int, seat: Seat) -> None:
        self.index, self.seat = index, seat
        self.queue = ThreadPoolExecutor(1, f"jaxsched-worker-{index}")
        self.restarts = self.bytes_moved = 0
        self.crowded = self._closed = self._dead = False
        self._factory: bytes | None = None
        self._unbuilt: Exception | None = None
        self._actor: Any = None
        self._room: Any = None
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
        self.crowded = not self.seated(ROOM_WAIT_S)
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
            self._actor = ray.remote(Host).options(**options).remote(seat.environment)

    def _release(self) -> None:
        import ray

        if self._actor is not None:
            ray.kill(self._actor)
        if self._room is not None:
            ray.util.remove_placement_group(self._room)
            self._room = None
