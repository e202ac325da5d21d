"""Long-lived workers on Ray actors, which are rebuilt when they die."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from threading import Event, Thread
from time import monotonic
from typing import Any, cast

from jaxsched.cluster import ClusterError, WorkerLost
from jaxsched.cluster.actor import signal
from jaxsched.cluster.seats import Seat, check_request, default_workers, plan_seats, usable_cores
from jaxsched.cluster.session import ray_session
from jaxsched.cluster.worker import Worker

PACKAGE = Path(__file__).parents[1]
ROOM_WAIT_S = 10.0  # for seats that other jobs hold
_WATCH_S = 0.2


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


@contextmanager
def outliving_workers() -> Iterator[None]:
    """End a search, and not the solve, if its workers cannot be kept alive."""
    try:
        yield
    except WorkerLost as error:
        logging.getLogger(__name__).warning("the search ends with its best plan so far: %s", error)


class RayWorkers:
    """Each worker runs its calls one at a time, in the order in which they were submitted."""

    local = False

    def __init__(self, seats: Sequence[Seat]) -> None:
        self.count = len(seats)
        self.device = "gpu" if seats[0].gpus else "cpu"
        self._numbers, self._closed = count(), Event()
        self._workers = [Worker(index, seat) for index, seat in enumerate(seats)]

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

    def mirror(self, stop: Event) -> Event:
        """A stand-in for `stop` to put in a factory. On a worker it is an event that follows it."""
        number = next(self._numbers)

        def watch() -> None:
            while not self._closed.is_set():
                if stop.wait(_WATCH_S):
                    for worker in self._workers:
                        worker.stop(number)
                    return

        Thread(target=watch, name="jaxsched-stop", daemon=True).start()
        return cast(Event, _Mirror(number))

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
        self._closed.set()
        for worker in self._workers:
            worker.kill()
        for worker in self._workers:
            worker.queue.shutdown(cancel_futures=True)


class _Mirror:
    def __init__(self, number: int) -> None:
        self._number = number

    def __reduce__(self) -> tuple[Any, ...]:
        return signal, (self._number,)


def _request(method: str | None, arguments: Any) -> bytes:
    """Pickled at once, so that the caller may go on to change its arrays."""
    from ray import cloudpickle

    return bytes(cloudpickle.dumps((method, arguments)))
