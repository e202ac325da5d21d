"""The `bench` command."""

from pathlib import Path
from typing import Annotated

import typer

from baselines.families import command as families

BROKEN = 1


def register(app: typer.Typer) -> None:
    app.command()(bench)
    families.register(app)


def bench(
    config: Annotated[Path, typer.Argument(help="The benchmark, as YAML or JSON.")],
    out: Annotated[
        Path | None, typer.Option(help="Where the results go; out/NAME for NAME.yaml.")
    ] = None,
    workers: Annotated[int | None, typer.Option(help="Ray workers that run cells.")] = None,
    address: Annotated[str | None, typer.Option(help="A Ray cluster's address.")] = None,
) -> None:
    """Run methods × instances × seeds with equal time and cores, and compare them.

    Writes results.csv, table.md and report.html. Run again, it does only what is missing.
    """
    from baselines.bench import run
    from jaxsched.studies.cells import FAILED

    out = out or Path("out", config.stem)
    contests = run.bench(config, out, workers, address)
    typer.echo((out / run.MARKDOWN).read_text(encoding="utf-8"))
    typer.echo(f"Written to {out}: results.csv, table.md and report.html", err=True)
    failed = any(each.row["status"] == FAILED for contest in contests for each in contest.runs)
    if failed or any(contest.contradictions() for contest in contests):
        raise typer.Exit(BROKEN)
