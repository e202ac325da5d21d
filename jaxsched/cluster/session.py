"""The one way to start or join Ray."""

import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from jaxsched.cluster import ClusterError, inside_job, loopback
from jaxsched.cluster.address import Address
from jaxsched.cluster.janitor import janitor

_OBJECT_STORE_BYTES = 2**30  # only scenarios and plans pass through it; beyond this Ray spills


class Session(NamedTuple):
    private: bool  # started here, for this caller alone
    address: str
    dashboard: str | None = None
    home: Path | None = None  # of a private instance


@contextmanager
def ray_session(
    address: str | None = None,
    *,
    cpus: int = 1,
    gpus: int | None = None,
    dashboard: bool = False,
    packages: Sequence[Path] = (),
) -> Iterator[Session]:
    """Be connected to Ray, and leave this process and machine as they were.

    A connection that the caller has made already is used and left open. Otherwise this joins
    `address`, or the cluster of the surrounding job, and sends `packages` to its nodes. Failing
    those, it starts a private instance on loopback with `cpus` and `gpus` (None: those found),
    whose processes die with the thread that entered.
    """
    ray = sys.modules.get("ray")
    with ExitStack() as stack:
        if ray is not None and ray.is_initialized():
            yield Session(private=False, address=address or "auto")
        elif address is not None or inside_job():
            yield _join(stack, address or "auto", packages)
        else:
            yield _start(stack, cpus, gpus, dashboard)


def _start(stack: ExitStack, cpus: int, gpus: int | None, dashboard: bool) -> Session:
    home = stack.enter_context(loopback.private_home())
    ray = stack.enter_context(configured_ray(loopback.private_settings()))

    @stack.callback
    def stop() -> None:
        processes = loopback.processes_of(home)
        try:
            ray.shutdown()
        finally:
            loopback.end(processes)

    with loopback.environment(loopback.home_settings(home)):
        context = _init(
            stack,
            ray,
            "cannot start Ray on this machine, which may be too busy",
            address="local",
            num_cpus=cpus,
            num_gpus=gpus,
            include_dashboard=dashboard,
            dashboard_port=0 if dashboard else None,
            object_store_memory=_object_store_bytes(),
            _temp_dir=str(home),
        )
    stack.enter_context(janitor(home))
    url = f"http://{context.dashboard_url}" if dashboard else None
    return Session(True, context.address_info["gcs_address"], url, home)


def _join(stack: ExitStack, text: str, packages: Sequence[Path]) -> Session:
    if text == "auto":
        text = os.environ.get("RAY_ADDRESS") or "auto"
    address = Address.parse(_running_here() if text == "auto" else text)
    if address.is_web:
        raise ClusterError(
            f"{text} is a dashboard's address, which `jaxsched submit` takes; to join a cluster "
            "give HOST:6379 on one of its nodes, or ray://HOST:10001 from elsewhere"
        )
    address.knock()
    settings = loopback.QUIET | (loopback.ON_LOOPBACK if address.is_loopback else {})
    ray = stack.enter_context(configured_ray(settings))
    if not address.scheme and not ray._private.services.find_node_ids():
        raise ClusterError(
            f"this machine is not a node of the Ray cluster at {address}: use `jaxsched submit`, "
            f"or the address {address._replace(scheme='ray', port=10001)}"
        )
    stack.callback(ray.shutdown)
    # A job has its code already, and Ray refuses a second list of modules.
    code = {"py_modules": list(map(str, packages))} if packages and not inside_job() else None
    failure = f"cannot join the Ray cluster at {address}"
    _init(stack, ray, failure, address=str(address), runtime_env=code)
    return Session(False, str(address))


def _running_here() -> str:
    """The address of the cluster that this machine is a node of."""
    with configured_ray(loopback.ON_LOOPBACK):  # looking needs no address of our own
        from ray._private.services import get_ray_address_from_environment

        try:
            return str(get_ray_address_from_environment("auto", None))
        except ConnectionError:
            raise ClusterError(
                "cannot reach a Ray cluster at 'auto': none runs on this machine, "
                "and RAY_ADDRESS is not set"
            ) from None


@contextmanager
def configured_ray(settings: Mapping[str, str]) -> Iterator[Any]:
    """Ray under `settings`. It caches them on import, and the caller may import it too."""
    try:
        with loopback.environment(settings):
            import ray

            _reread_environment()
            yield ray
    finally:
        if "ray" in sys.modules:
            _reread_environment()


def _reread_environment() -> None:
    from ray._private import ray_constants
    from ray._raylet import AuthenticationTokenLoader, Config

    name, default = ray_constants.ENABLE_RAY_CLUSTERS_ENV_VAR, sys.platform == "linux"
    ray_constants.ENABLE_RAY_CLUSTER = ray_constants.env_bool(name, default)
    Config.initialize("")
    AuthenticationTokenLoader.instance().reset_cache()


def _init(stack: ExitStack, ray: Any, failure: str, **options: Any) -> Any:
    if threading.current_thread() is threading.main_thread():
        # Ray turns SIGTERM into an exit. That suits us, unless the caller has a handler.
        handler = signal.getsignal(signal.SIGTERM)
        if handler is not None:
            stack.callback(signal.signal, signal.SIGTERM, handler)
    else:
        handler = None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"os\.fork\(\)")  # JAX's; each fork execs at once
            warnings.filterwarnings("ignore", category=FutureWarning, module="ray")
            return ray.init(logging_level=logging.ERROR, log_to_driver=False, **options)
    except Exception as error:  # Ray raises anything from ValueError to a bare Exception
        raise ClusterError(f"{failure}: {error}") from error
    finally:
        if callable(handler):
            signal.signal(signal.SIGTERM, handler)


def _object_store_bytes() -> int:
    """Ray's default is 30% of the memory, and it warns where /dev/shm is smaller."""
    return max(80 * 2**20, min(_OBJECT_STORE_BYTES, psutil.virtual_memory().available // 8))
