"""Where a search's heavy work runs: threads of this process, or actors of a cluster."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Event
from typing import Any, Protocol

_CALLS: set[Future[Any]] = set()  # that threads of this process have not finished


def threads_busy() -> bool:
    """Whether a call that its search abandoned still runs. Python waits for it before it exits."""
    return bool(_CALLS)


class Workers(Protocol):
    """Long-lived workers that each hold one object and run its methods in the order asked."""

    count: int
    local: bool  # the workers share this process's memory and clock

    def host(self, factory: Callable[[], object]) -> None:
        """Give every worker its own `factory()`, in place of what it held.

        A worker that dies is rebuilt from the factory and its call is made again.
        """

    def submit(self, worker: int, method: str, *args: Any) -> "Future[Any]": ...

    def mirror(self, stop: Event) -> Event:
        """A stop signal to put in a factory, which is set on the workers once `stop` is."""


class Threads:
    """Workers in this process. XLA and HiGHS release the interpreter, so they run side by side."""

    local = True

    def __init__(self, count: int) -> None:
        self.count = count
        self._pools = [ThreadPoolExecutor(1, f"jaxsched-{index}") for index in range(count)]
        self._hosted: list[object] = []

    def host(self, factory: Callable[[], object]) -> None:
        self._hosted = [factory() for _ in self._pools]

    def submit(self, worker: int, method: str, *args: Any) -> "Future[Any]":
        future = self._pools[worker].submit(getattr(self._hosted[worker], method), *args)
        _CALLS.add(future)
        future.add_done_callback(_CALLS.discard)
        return future

    def mirror(self, stop: Event) -> Event:
        return stop

    def __enter__(self) -> "Threads":
        return self

    def __exit__(self, *_: object) -> None:
        for pool in self._pools:
            pool.shutdown(wait=False, cancel_futures=True)
