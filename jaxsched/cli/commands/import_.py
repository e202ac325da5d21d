"""`jaxsched import gtfs`: turn a timetable into an editable scenario."""

import datetime
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument

from jaxsched.cli.terminal import say
from jaxsched.io.gtfs.names import count
from jaxsched.io.gtfs.options import Options
from jaxsched.model.errors import InputError

_USUAL = Options()


def register(app: typer.Typer) -> None:
    group = typer.Typer(
        help="Make a scenario from a timetable.", no_args_is_help=True, rich_markup_mode=None
    )
    group.command("gtfs")(gtfs)
    app.add_typer(group, name="import")


def _flag(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text)


def gtfs(
    feed: Annotated[Path, Argument(help="The GTFS feed: a zip or a folder.")],
    date: Annotated[str, _flag("YYYY-MM-DD", "The service date.", "--date")],
    out: Annotated[Path, _flag("DIR", "The folder for scenario.yaml.", "--out", "-o")],
    reblock: Annotated[
        bool, _flag("", "Drop the agency's blocks: the solver assigns trips.", "--reblock")
    ] = False,
    route: Annotated[
        list[str] | None,
        _flag("NAMES", "Only these routes, with commas between. [default: all bus routes]"),
    ] = None,
    depot: Annotated[
        str | None, _flag("LAT,LON", "Or a stop's id or name. [default: the central terminal]")
    ] = None,
    battery_kwh: Annotated[float, _flag("KWH", "The bus's battery.")] = _USUAL.battery_kwh,
    kwh_per_km: Annotated[float, _flag("KWH", "The bus's consumption.")] = _USUAL.kwh_per_km,
    soc_min: Annotated[float, _flag("SOC", "The reserve, from 0 to 0.95.")] = _USUAL.soc_min,
    keep_long_blocks: Annotated[
        bool, _flag("", "Do not split blocks too long for the battery.", "--keep-long-blocks")
    ] = False,
    buses: Annotated[
        int | None, _flag("N", "With --reblock: buses on offer. [default: enough]")
    ] = None,
    bus_cost: Annotated[float, _flag("COST", "With --reblock: per bus used.")] = _USUAL.bus_cost,
    km_cost: Annotated[float, _flag("COST", "With --reblock: per km driven.")] = _USUAL.km_cost,
    layover_min: Annotated[
        float, _flag("MIN", "The least rest between trips in new blocks.")
    ] = _USUAL.layover_min,
    charger_kw: Annotated[float, _flag("KW", "The depot's chargers.")] = _USUAL.charger_kw,
    plugs: Annotated[int | None, _flag("N", "The depot's plugs. [default: unlimited]")] = None,
    limit_kw: Annotated[
        float | None, _flag("KW", "The depot's grid connection. [default: unlimited]")
    ] = None,
    terminal_chargers: Annotated[
        int, _flag("N", "Put chargers at the N busiest terminals.")
    ] = _USUAL.terminal_chargers,
    terminal_kw: Annotated[float, _flag("KW", "Those chargers' power.")] = _USUAL.terminal_kw,
    energy_price: Annotated[float, _flag("COST", "Per kWh.")] = _USUAL.energy_price,
    demand_price: Annotated[
        float, _flag("COST", "Per kW of the 15-minute peak, for 30 days.")
    ] = _USUAL.demand_price,
    step_min: Annotated[int, _flag("MIN", "The length of a step.")] = _USUAL.step_min,
    merge_m: Annotated[float, _flag("M", "Stops this close are one terminal.")] = _USUAL.merge_m,
    deadheads: Annotated[
        Path | None, _flag("FILE", "A table of from, to, minutes, km. [default: estimates]")
    ] = None,
    detour: Annotated[float, _flag("X", "A deadhead's km per straight km.")] = _USUAL.detour,
    deadhead_kmh: Annotated[
        float | None, _flag("KMH", "A deadhead's speed. [default: 1.25 × the speed in service]")
    ] = None,
    distance_unit: Annotated[
        str | None, _flag("m|km|mi|ft", "Of shape_dist_traveled. [default: inferred]")
    ] = None,
    force: Annotated[bool, _flag("", "Replace files that were edited.", "--force")] = False,
) -> None:
    """Turn one service date of a GTFS feed into DIR/scenario.yaml and its tables.

    Each of the agency's blocks becomes a bus. Whatever was assumed is printed, and repeated at the
    top of scenario.yaml.
    """
    try:
        day = datetime.date.fromisoformat(date)
    except ValueError:
        raise InputError(f"--date '{date}' is not a date such as 2026-01-12") from None
    routes = [name.strip() for names in route or () for name in names.split(",")]
    options = Options(
        reblock=reblock,
        routes=tuple(filter(None, routes)),
        depot=depot,
        battery_kwh=battery_kwh,
        kwh_per_km=kwh_per_km,
        soc_min=soc_min,
        keep_long_blocks=keep_long_blocks,
        buses=buses,
        bus_cost=bus_cost,
        km_cost=km_cost,
        layover_min=layover_min,
        charger_kw=charger_kw,
        plugs=plugs,
        limit_kw=limit_kw,
        terminal_chargers=terminal_chargers,
        terminal_kw=terminal_kw,
        energy_price=energy_price,
        demand_price=demand_price,
        step_min=step_min,
        merge_m=merge_m,
        deadheads=deadheads,
        detour=detour,
        deadhead_kmh=deadhead_kmh,
        distance_unit=distance_unit,
    )

    from jaxsched.io.gtfs.importing import import_gtfs

    draft = import_gtfs(feed, day, out, options, force)
    blocks = {duty.block for duty in draft.duties} - {""}
    fleet = f"{count(len(blocks), 'block')} on " if draft.duties else "at most "
    say(
        f"{draft.timetable.agency}, {day:%A} {day}: {count(len(draft.day.km), 'trip')}, "
        f"{draft.day.km.sum():,.0f} km, {fleet}{count(draft.buses, 'bus')}"
    )
    for note in draft.notes:
        say(f"note: {note}")
    say(f"Wrote {out / 'scenario.yaml'}. Check its bus, chargers and prices, then run:")
    say(f"  jaxsched solve {out / 'scenario.yaml'} --out {out / 'plan'}")
