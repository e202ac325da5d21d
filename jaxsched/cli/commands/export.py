"""`jaxsched export`: a plan for chargers, spreadsheets or a timetable."""

import os
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from jaxsched.cli.terminal import EXIT_NO_PLAN, say
from jaxsched.model.errors import InputError

if TYPE_CHECKING:
    from jaxsched.model.result import Result


class Target(StrEnum):
    ocpp16 = "ocpp1.6"
    ocpp201 = "ocpp2.0.1"
    excel = "excel"
    gtfs = "gtfs"


_FILE_NAMES = {
    Target.ocpp16: "ocpp1.6.json",
    Target.ocpp201: "ocpp2.0.1.json",
    Target.excel: "plan.xlsx",
    Target.gtfs: "trips.txt",
}


def register(app: typer.Typer) -> None:
    app.command("export")(export)


def export(
    plan_dir: Annotated[Path, Argument(help="A plan directory with its scenario.json.")],
    to: Annotated[Target, Option("--to", "--format", case_sensitive=False, help="What to write.")],
    out: Annotated[
        Path, Option("--out", "-o", metavar="PATH", help="The file, or a folder to put it in.")
    ],
    feed: Annotated[
        Path | None, Option(metavar="PATH", help="For gtfs: the zip or folder that was imported.")
    ] = None,
    max_periods: Annotated[
        int, Option(min=1, max=1024, metavar="N", help="For OCPP: the most periods in a profile.")
    ] = 1024,
    allow_infeasible: Annotated[
        bool, Option("--allow-infeasible", help="Export a plan that breaks rules.")
    ] = False,
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Write a plan as OCPP profiles, an Excel workbook or GTFS blocks.

    Only the workbook is written from a plan that is not feasible; otherwise the exit status is 3.
    """
    from jaxsched.io.atomic import check_writable, write_file
    from jaxsched.io.plan_dir import read_result
    from jaxsched.report.wording import listed, shortfalls

    if (to is Target.gtfs) != (feed is not None):
        raise InputError("--to gtfs and --feed go together: the feed's trips.txt is rewritten")
    path = out / _FILE_NAMES[to] if os.path.isdir(out) or not out.suffix else out
    check_writable(path.parent, [path.name])
    result = read_result(plan_dir)
    if not result.feasible:
        say(f"The plan in {plan_dir} is not feasible:", error=True)
        say("\n".join(listed(shortfalls(result), 5)), error=True)
        if to is not Target.excel and not allow_infeasible:
            say("Nothing was written; --allow-infeasible exports it as it is.", error=True)
            raise typer.Exit(EXIT_NO_PLAN)
    content, what = _content(result, to, feed, max_periods)
    if not force and os.path.lexists(path) and not _holds(path, content):
        raise InputError(f"{path}: exists already; --force replaces it")
    write_file(path, content)
    say(f"Wrote {what} to {path}")


def _content(result: "Result", to: Target, feed: Path | None, periods: int) -> tuple[bytes, str]:
    """The file, and what it holds in words."""
    from jaxsched.report.wording import counted

    if feed is not None:
        from jaxsched.io.export.blocks import reblocked_trips

        text, trips, blocks, notes = reblocked_trips(result.plan, feed)
        for note in notes:
            say(f"note: {note}", error=True)
        return text.encode(), f"{counted(blocks, 'block')} of {counted(trips, 'trip')}"
    if to is Target.excel:
        from jaxsched.io.export.workbook import workbook_bytes

        return workbook_bytes(result), "the workbook"
    from jaxsched.io.export.ocpp import charging_profiles, profiles_text

    profiles = charging_profiles(result, "1.6" if to is Target.ocpp16 else "2.0.1", periods)
    what = counted(len(profiles["requests"]), "SetChargingProfile request")
    return profiles_text(profiles).encode(), what


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content
