"""`jaxsched submit`: run a solve, a study or a training on a cluster, through the Ray Jobs API."""

import tempfile
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from jaxsched.cli.terminal import EXIT_BAD_INPUT, EXIT_INTERRUPTED, EXIT_NO_PLAN, say
from jaxsched.model.errors import InputError

if TYPE_CHECKING:
    from jaxsched.cluster.jobs import JobServer
    from jaxsched.studies.errands import Errand

_EXIT_JOB_FAILED = 1
_PATHS = ("scenario", "file", "start_from", "out", "checkpoint")


class Kind(StrEnum):
    solve = "solve"
    study = "study"
    training = "training"


def register(app: typer.Typer) -> None:
    app.command("submit", context_settings={"ignore_unknown_options": True})(submit)


def submit(
    ctx: typer.Context,
    kind: Annotated[Kind, Argument(metavar="solve|study|training", help="What to run.")],
    address: Annotated[
        str,
        Option(metavar="URL", envvar="RAY_API_SERVER_ADDRESS", help="The cluster's dashboard."),
    ],
    out: Annotated[Path, Option("--out", metavar="DIR", help="Where the results go, here.")],
    arguments: Annotated[
        list[str] | None, Argument(help="That command's own arguments and options.")
    ] = None,
    detach: Annotated[bool, Option("--detach", help="Print the job's id and return.")] = False,
    job: Annotated[
        str | None, Option(metavar="ID", help="Follow a job that this command sent earlier.")
    ] = None,
    gpus: Annotated[float, Option(metavar="N", min=0, help="GPUs for a training run.")] = 0,
    python: Annotated[str, Option(metavar="PATH", help="The cluster's Python.")] = "python",
) -> None:
    """Run a solve, a study or a training on a Ray cluster.

    Sends the input files and this version of jaxsched, shows the log, and brings the results back:

    jaxsched submit solve depot.yaml --time-limit 300 --out plan --address http://HEAD:8265
    """
    from jaxsched.cli.commands.study import tell
    from jaxsched.cluster.jobs import job_server
    from jaxsched.studies.errands import StudyErrand

    if gpus and kind != Kind.training:
        raise InputError(f"--gpus is for training; a {kind} takes --device gpu and --workers N")
    errand = _errand(ctx, kind, arguments or [], out, gpus)
    status = 0
    with tempfile.TemporaryDirectory(prefix="jaxsched-job-") as folder:
        order = None if job else errand.pack(Path(folder))
        if order or job:
            with job_server(address) as server:
                if order:
                    job = server.send(order, python)
                    say(job if detach else f"Sent job {job} to {server.url}.", error=not detach)
                if detach or not job:
                    return
                status = _follow(server, job, errand)
    errand.finish()
    if isinstance(errand, StudyErrand) and errand.rows:
        tell(errand.rows, errand.received, out)
    elif status in (0, EXIT_NO_PLAN):
        say(f"Brought the results to {out}")
    raise typer.Exit(status)


def _errand(ctx: Any, kind: Kind, arguments: list[str], out: Path, gpus: float) -> "Errand":
    from jaxsched.studies.errands import SolveErrand, StudyErrand, TrainingErrand

    if kind == Kind.training:
        if len(arguments) != 1:
            raise InputError("a training run takes one argument: the file of its settings")
        return TrainingErrand(Path(arguments[0]), out, gpus)
    # The command's own parser reads the arguments, so that a slip is found before the upload.
    root = ctx.find_root()
    command = root.command.get_command(root, kind.value)
    given = command.make_context(kind.value, [*arguments, "--out", str(out)], parent=root).params
    options = []
    for parameter in command.params:
        value = given.get(parameter.name)
        if parameter.name not in _PATHS and value is not None and value is not False:
            options += [parameter.opts[0]] if value is True else [parameter.opts[0], str(value)]
    if kind == Kind.study:
        return StudyErrand(Path(given["file"]), options, out)
    if given.get("checkpoint"):
        raise InputError("a job keeps its own checkpoint on the cluster: leave out --checkpoint")
    start = given["start_from"] and Path(given["start_from"])
    return SolveErrand(Path(given["scenario"]), start, options, out)


def _follow(server: "JobServer", job: str, errand: "Errand") -> int:
    """The exit status: the command's own where it has a meaning."""
    try:
        ending = server.follow(job, _show, errand.receive)
    except KeyboardInterrupt:
        say(f"Job {job} runs on. To follow it again, add --job {job}", error=True)
        say(f"To end it: ray job stop {job} --address {server.url}", error=True)
        return EXIT_INTERRUPTED
    if ending.exit_status in (0, EXIT_BAD_INPUT, EXIT_NO_PLAN):
        return ending.exit_status or 0
    say(f"error: job {job} did not finish: {ending.message}", error=True)
    return _EXIT_JOB_FAILED


def _show(line: str) -> None:
    if "written to" not in line:  # it names a scratch folder on the cluster
        say(line)
