"""The entry point of a job: `python -m jaxsched.cluster.entry` in a folder with job.json.

It runs the job's command, starts it again if it is killed, and posts each result file to the log
as it appears, so that what is finished outlives the job.
"""

import json
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from threading import Lock, Thread

from jaxsched.cluster.post import lines_of

FORMAT = 1
ORDER = "job.json"
EARLIER_RESULTS = "earlier"  # a folder that the output starts as, if it is there
OUT = "{out}"  # in a command, the folder of the results
TRIES = 3
_LOOK_EVERY_S = 1.0
_printing = Lock()


def main() -> int:
    order = json.loads(Path(ORDER).read_bytes())
    if order["format"] != FORMAT:
        raise SystemExit(f"{ORDER}: this jaxsched reads format {FORMAT}, not {order['format']}")
    with tempfile.TemporaryDirectory(prefix="jaxsched-job-") as scratch:
        outbox = _Outbox(Path(scratch, "out"), order["keep_back"])
        words = [word.replace(OUT, str(outbox.folder)) for word in order["command"]]
        command = [sys.executable, "-m", *words, "--out", str(outbox.folder)]
        if Path(EARLIER_RESULTS).is_dir():
            shutil.copytree(EARLIER_RESULTS, outbox.folder)
        for _ in range(TRIES):
            status = _run(command, outbox)
            if status >= 0 or -status in (signal.SIGTERM, signal.SIGINT):
                break
            _print([f"The driver was killed by signal {-status}."])
    return status if status >= 0 else 128 - status


def _run(command: list[str], outbox: "_Outbox") -> int:
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as driver:
        # One writer for the log, or a line of the driver's could land inside one of ours.
        relay = Thread(target=_relay, args=(driver.stdout,), daemon=True)
        relay.start()
        while driver.poll() is None:
            with suppress(subprocess.TimeoutExpired):
                driver.wait(_LOOK_EVERY_S)
            outbox.post()
        relay.join(10)
        outbox.post()
        return driver.returncode


def _relay(stream: Iterable[bytes]) -> None:
    for line in stream:
        _print([line.decode(errors="replace").rstrip("\r\n")])


def _print(lines: Iterable[str]) -> None:
    with _printing:
        for line in lines:
            sys.stdout.buffer.write(line.encode() + b"\n")
        sys.stdout.buffer.flush()


class _Outbox:
    def __init__(self, folder: Path, keep_back: list[str]) -> None:
        self.folder, self._keep_back = folder, keep_back
        self._sent: dict[str, tuple[int, int]] = {}

    def post(self) -> None:
        """Send what is new or changed. Hidden files are writes in progress."""
        files = {}
        with suppress(OSError):  # a folder that moves under us is seen next time
            for path in self.folder.rglob("*"):
                name = path.relative_to(self.folder).as_posix()
                if "/." in f"/{name}" or name in self._keep_back or not path.is_file():
                    continue
                stat = path.stat()
                if self._sent.get(name) != (stamp := (stat.st_mtime_ns, stat.st_size)):
                    files[name] = path.read_bytes()
                    self._sent[name] = stamp
        if files:
            _print(lines_of(files))


if __name__ == "__main__":
    sys.exit(main())
