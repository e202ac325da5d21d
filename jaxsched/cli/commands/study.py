"""`jaxsched study`: solve a grid or list of scenarios and compare them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from jaxsched.cli.terminal import say

_MOST_ERRORS = 5


def register(app: typer.Typer) -> None:
    app.command("study")(study)


def study(
    file: Annotated[Path, Argument(metavar="STUDY", help="The study, as YAML or JSON.")],
    out: Annotated[Path, Option("--out", "-o", metavar="DIR", help="Where the results go.")],
    workers: Annotated[int | None, Option(metavar="N", help="Ray workers to solve on.")] = None,
    address: Annotated[str | None, Option(metavar="RAY", help="A Ray cluster's address.")] = None,
    device: Annotated[str, Option(metavar="NAME", help="auto, cpu or gpu.")] = "auto",
    quiet: Annotated[bool, Option("--quiet", "-q", help="Print only what goes wrong.")] = False,
) -> None:
    """Solve a grid or list of scenarios and compare them.

    Writes DIR/results.csv, DIR/report.html and every plan. A cell that is infeasible or fails is a
    row like any other. Run again, it solves only the cells that are missing, changed or failed.
    """
    from jaxsched.studies.parcel import SUFFIX, read_parcel
    from jaxsched.studies.progress import progress_bar
    from jaxsched.studies.solves import read_study
    from jaxsched.studies.study import run_study

    submitted = file.suffix == SUFFIX  # then `submit` sums up, with the cells that stayed at home
    plan = read_parcel(file) if submitted else read_study(file)
    solved = 0
    with progress_bar(len(plan.cells), quiet) as advance:

        def on_row(row: dict[str, Any], new: bool) -> None:
            nonlocal solved
            solved += new
            advance(row, new)

        rows = run_study(plan, out, workers=workers, address=address, device=device, on_row=on_row)
    if not submitted:
        tell(rows, solved, out, quiet)


def tell(rows: Sequence[Mapping[str, Any]], solved: int, out: Path, quiet: bool = False) -> None:
    from jaxsched.report.wording import fact_lines, listed, money

    errors = [f"{row['folder']}: {row['message']}" for row in rows if row["status"] == "error"]
    if errors:
        say("\n".join(["These cells failed:", *listed(errors, _MOST_ERRORS)]), error=True)
    statuses = Counter(row["status"] for row in rows)
    facts = {
        "cells": f"{len(rows)} ({solved} run now, {len(rows) - solved} kept from before)",
        "status": ", ".join(f"{count} {status}" for status, count in statuses.items()),
    }
    if planned := [row for row in rows if row.get("cost") is not None]:
        best = min(planned, key=lambda row: row["cost"])
        facts["cheapest"] = f"{money(best['cost'])}  ({best['folder']})"
    facts["written to"] = f"{out / 'results.csv'}  (open {out / 'report.html'})"
    for line in [] if quiet else fact_lines(facts):
        say(line)
