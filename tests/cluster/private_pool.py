"""Puts a private pool through its paces, prints what it saw, and dies without clearing up."""

import json
import os
import signal
import sys
from functools import partial
from threading import Event

import psutil
import ray  # as a researcher's script would, before jaxsched has set anything

from jaxsched.cluster import WorkerLost
from jaxsched.cluster.pool import ray_workers
from jaxsched.cluster.session import ray_session


class Tally:
    def __init__(self, stop=None):
        self.seen, self.stop = [], stop

    def wait(self):
        return self.stop.wait(300)

    def note(self, value):
        self.seen.append(value)
        return self.seen

    def setting(self, name):
        return os.environ.get(name)

    def pid(self):
        return os.getpid()

    def divide(self, number):
        return 1 / number

    def die(self):
        os._exit(1)


def error_of(future):
    return type(future.exception()).__name__


def descendants():
    return psutil.Process().children(recursive=True)


def alive(processes):
    return [p.pid for p in processes if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]


saw, before = {}, dict(os.environ)
with ray_workers(2, None, "cpu") as pool:
    saw["home is the caller's"] = os.environ.get("HOME") == before.get("HOME")
    stop = Event()
    pool.host(partial(Tally, pool.mirror(stop)))
    calls = [pool.submit(worker, "note", value) for value, worker in enumerate([0, 1, 0, 0])]
    saw["in order"] = [call.result() for call in calls]
    saw["platform"] = pool.submit(1, "setting", "JAX_PLATFORMS").result()
    saw["threads"] = int(pool.submit(1, "setting", "PJRT_NPROC").result())
    home = pool.submit(1, "setting", "HOME").result()
    saw["raised"] = error_of(pool.submit(0, "divide", 0))
    waiting = pool.submit(0, "wait")
    stop.set()
    saw["stopped"] = [waiting.result()]
    os.kill(pool.submit(0, "pid").result(), signal.SIGKILL)
    saw["after a kill"] = [pool.submit(worker, "note", 9).result() for worker in (0, 1)]
    saw["stopped"].append(pool.submit(0, "wait").result())
    saw["restarts"] = pool.restarts
    saw["always dying"] = isinstance(pool.submit(1, "die").exception(), WorkerLost)
    pool.host(lambda: 1 / 0)
    saw["bad factory"] = error_of(pool.submit(0, "note", 0))
    processes = descendants()
saw["left"] = [alive(processes), os.path.exists(home), ray.is_initialized()]
changed = {name for name, _ in before.items() ^ os.environ.items()}
saw["environment"] = sorted(changed - {"PYTHONBREAKPOINT"})  # Ray installs its debugger

with ray_session() as second:
    saw["orphans"] = [process.pid for process in descendants()]
    saw["orphans' home"] = str(second.home)
    print(json.dumps(saw), file=sys.stderr, flush=True)
    os.kill(os.getpid(), signal.SIGKILL)
