"""`jaxsched replan`: a new plan for the rest of the day."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from jaxsched.cli.terminal import EXIT_NO_PLAN, say


def register(app: typer.Typer) -> None:
    app.command("replan")(replan)


def replan(
    plan_dir: Annotated[Path, Argument(help="The last plan's directory.")],
    state: Annotated[Path, Argument(help="A table of the present, as CSV or Excel.")],
    out: Annotated[Path, Option("--out", "-o", metavar="DIR", help="The plan directory to write.")],
    now: Annotated[
        str | None, Option(metavar="TIME", help="The present, in place of the table's time.")
    ] = None,
    time_limit: Annotated[
        float, Option(metavar="S", help="For the full solver, should the repair fall short.")
    ] = 10.0,
    no_report: Annotated[bool, Option("--no-report", help="Leave out report.html.")] = False,
    quiet: Annotated[bool, Option("--quiet", "-q", help="Print only what goes wrong.")] = False,
) -> None:
    """Repair a plan from the present on, and change as little as possible.

    The table has the columns time, vehicle, soc, charger, delay_min, plugs, meter and peak_kw.
    What it leaves out is taken to be as planned. Without a feasible plan, the least-bad one is
    written and the exit status is 3.
    """
    from jaxsched.api.replanning import replan_rest, replugged, rest_of
    from jaxsched.api.saving import save
    from jaxsched.control.replanning import changed_kwh
    from jaxsched.io.plan_dir import check_destination, read_result
    from jaxsched.io.present import read_present
    from jaxsched.report.wording import VERDICTS, cost_line, fact_lines, listed

    last = read_result(plan_dir)
    rest = rest_of(last, read_present(state, last.scenario, now))
    check_destination(out, report=not no_report)
    result = replan_rest(rest, time_limit)
    save(result, out, report=not no_report)
    planned = sum(row.battery_kwh for row in rest.plan.charges)
    facts = {
        "cost": cost_line(result.audit),
        "changed": f"{changed_kwh(rest, result.plan):,.1f} kWh of the {planned:,.1f} still planned",
        "written to": str(out),
    }
    lines = [f"{VERDICTS[result.status]} from {result.scenario.clock.label(rest.minute)}"]
    lines += fact_lines(facts)
    if not result.feasible:
        lines += ["The least-bad plan falls short:", *listed(result.shortfalls, 20)]
    if not quiet or not result.feasible:
        say("\n".join(lines), error=quiet)
    if moved := replugged(rest, result.plan):
        say(f"note: this plan needs a second plug-in of {', '.join(moved)}", error=True)
    if not result.feasible:
        raise typer.Exit(EXIT_NO_PLAN)
