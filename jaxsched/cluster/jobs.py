"""The client's side of the Ray Jobs API: send a folder and a command, and follow the log."""

import asyncio
import json
import logging
import secrets
import shlex
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from jaxsched.cluster import ClusterError, entry, loopback
from jaxsched.cluster.address import Address
from jaxsched.cluster.post import Letterbox, is_post
from jaxsched.cluster.session import configured_ray
from jaxsched.model.errors import InputError

_DASHBOARD_PORT = 8265
_MOST_UPLOAD_BYTES = 100 * 2**20  # the dashboard's own limit
_POLL_S = 1.0


class Order(NamedTuple):
    """What a job does. `folder` holds its inputs, and is its working directory."""

    folder: Path
    command: Sequence[str]  # a module and its arguments; `--out` is added
    packages: Sequence[Path] = ()  # code to send, so that the cluster runs this very version
    keep_back: Sequence[str] = ()  # outputs that are not to be sent home
    driver_gpus: float = 0.0


class Ending(NamedTuple):
    exit_status: int | None  # None if the job was stopped, or never ran
    message: str


@contextmanager
def job_server(text: str) -> Iterator["JobServer"]:
    """The dashboard at http://HOST:8265. Whatever goes wrong with it is a `ClusterError`."""
    address = Address.parse(text, web_port=_DASHBOARD_PORT)
    if not address.is_web:
        raise ClusterError(f"jobs go to a dashboard, such as http://{address.host}:8265")
    address.knock()
    url = text if "://" in text else str(address)
    # These variables would take precedence over the address that we pass.
    settings = {"RAY_ADDRESS": url, "RAY_API_SERVER_ADDRESS": url}
    with configured_ray(loopback.QUIET | loopback.ON_LOOPBACK | settings):
        from ray.exceptions import RayError
        from ray.job_submission import JobSubmissionClient

        before = logging.root.manager.disable
        logging.disable(logging.INFO)
        try:
            yield JobServer(JobSubmissionClient(url), url)
        except (OSError, RuntimeError, RayError) as error:
            raise ClusterError(f"the Ray cluster at {url} failed a request: {error}") from error
        finally:
            logging.disable(before)


class JobServer:
    def __init__(self, client: Any, url: str) -> None:
        self._client, self.url = client, url

    def send(self, order: Order, python: str = "python") -> str:
        """Upload and start a job, and return its id."""
        if order.driver_gpus:
            self._require_gpus(order.driver_gpus)
        for package in order.packages:
            ignore = shutil.ignore_patterns("__pycache__", ".*")
            shutil.copytree(package, order.folder / package.name, ignore=ignore)
        facts = {"command": order.command, "keep_back": order.keep_back}
        (order.folder / entry.ORDER).write_text(json.dumps({"format": entry.FORMAT, **facts}))
        size = sum(path.stat().st_size for path in order.folder.rglob("*"))
        if size > _MOST_UPLOAD_BYTES:
            raise InputError(f"the job's inputs take {size >> 20} MB, and Ray accepts 100 MB")
        job: str = self._client.submit_job(
            entrypoint=shlex.join([python, "-m", entry.__name__]),
            submission_id=f"jaxsched-{secrets.token_hex(4)}",
            runtime_env={"working_dir": str(order.folder)},
            entrypoint_num_gpus=order.driver_gpus or None,
        )
        return job

    def follow(
        self, job: str, on_line: Callable[[str], None], on_files: Callable[[dict[str, bytes]], None]
    ) -> Ending:
        """Replay a job's log from its start, and keep up with it until the job ends."""
        try:
            info = self._client.get_job_info(job)
        except RuntimeError:
            raise ClusterError(f"the Ray cluster at {self.url} has no job '{job}'") from None
        log = _Log(on_line, on_files)
        while not info.status.is_terminal():
            asyncio.run(self._tail(job, log))
            time.sleep(_POLL_S)
            info = self._client.get_job_info(job)
        # A tail may stop short of the last lines.
        log.rewind()
        log.read(self._client.get_job_logs(job))
        return Ending(info.driver_exit_code, (info.message or "").partition(", last available")[0])

    async def _tail(self, job: str, log: "_Log") -> None:
        from aiohttp import ClientError

        log.rewind()
        with suppress(ClientError, RuntimeError):  # the caller asks whether the job has ended
            async for text in self._client.tail_job_logs(job):
                log.read(text)

    def _require_gpus(self, gpus: float) -> None:
        """Ray would let the job wait a quarter of an hour for them."""
        from ray.util.state import list_nodes

        nodes = list_nodes(self.url, filters=[("state", "=", "ALIVE")], limit=10_000, timeout=10)
        most = max((node.resources_total.get("GPU", 0) for node in nodes), default=0)
        if most < gpus:
            raise ClusterError(
                f"{gpus:g} GPU(s) were asked for, but no node of the Ray cluster at {self.url} "
                f"has more than {most:g}"
            )


class _Log:
    """Hands on each whole line once, however often and in whatever pieces the log is read."""

    def __init__(
        self, on_line: Callable[[str], None], on_files: Callable[[dict[str, bytes]], None]
    ) -> None:
        self._on_line, self._on_files = on_line, on_files
        self._letterbox = Letterbox()
        self._handed = self._at = 0
        self._unfinished = ""

    def rewind(self) -> None:
        self._at, self._unfinished = 0, ""

    def read(self, text: str) -> None:
        *lines, self._unfinished = (self._unfinished + text).split("\n")
        for line in lines:
            self._at += 1
            if self._at <= self._handed:
                continue
            self._handed = self._at
            if not is_post(line):
                self._on_line(line)
            elif files := self._letterbox.take(line):
                self._on_files(files)
