"""A simulation in pictures and in a few lines of text."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxsched.io.simulation_dir import summary_of
from jaxsched.report.page import COLOURS, Block, Card, Cards, Figure, Notes, Table, page
from jaxsched.report.wording import counted, fact_lines, money, percent

if TYPE_CHECKING:
    from jaxsched.control.simulation import Simulation

_MOST_POINTS = 1500
_SHARE_AXIS = {"tickformat": ".0%"}


def simulation_lines(simulation: "Simulation") -> list[str]:
    summary = summary_of(simulation)
    cost, days = summary["cost"], summary["runs"] * summary["days"]
    facts = {
        "mean cost": f"{money(cost['mean'])}  ({_parts(summary)})",
        "5% to 95%": f"{money(cost['p5'])} to {money(cost['p95'])}",
        "below min": f"on {round(simulation.risk * days):,} of {counted(days, 'day')}",
        "short": f"{summary['mean_kwh_short_at_end']:,.1f} kWh at the end, on average",
    }
    return [_subtitle(summary) + f" of {summary['scenario']}", *fact_lines(facts)]


def simulation_report(simulation: "Simulation") -> str:
    summary = summary_of(simulation)
    cost, risk = summary["cost"], simulation.risk
    short = f"{summary['mean_kwh_short_at_end']:,.1f} kWh"
    cards = [
        Card("Mean cost", money(cost["mean"]), _parts(summary)),
        Card("Nine runs in ten", f"{money(cost['p5'])} to {money(cost['p95'])}"),
        Card("Days below the minimum", percent(risk), "any vehicle", "bad" if risk else "good"),
        Card("Missing at the end", short, f"priced at {summary['shortfall_price']:.3g} per kWh"),
    ]
    blocks: list[Block] = [Cards(cards)]
    if simulation.notes:
        blocks.append(Notes("Notes", simulation.notes))
    blocks += [*_over_time(simulation), _costs(simulation), *_risks(simulation)]
    return page(f"Simulation of {summary['scenario']}", blocks, subtitle=_subtitle(summary))


def _subtitle(summary: dict[str, Any]) -> str:
    length = f" of {summary['days']} days" if summary["days"] > 1 else ""
    return f"{summary['controller']} in {counted(summary['runs'], 'run')}{length}"


def _parts(summary: dict[str, Any]) -> str:
    parts = summary["mean_cost_parts"].items()
    return ", ".join(f"{part} {money(cost)}" for part, cost in parts if cost) or "nothing"


def _over_time(simulation: "Simulation") -> list[Figure]:
    day, out, clock = simulation.day, simulation.outcomes, simulation.scenario.clock
    runs, days, steps, vehicles = out.level_kwh.shape
    shown = np.arange(0, days * steps, -(-days * steps // _MOST_POINTS))
    times = [clock.label(step * day.step_min) for step in shown]
    soc = out.level_kwh.reshape(runs, -1, vehicles)[:, shown] / day.fleet.battery_kwh
    load = (out.fleet_kw + day.meters.base_kw).sum(axis=-1).reshape(runs, -1)[:, shown]
    note = f"The median, and the band that holds nine in ten of {counted(runs, 'run')}."
    floor = float((day.fleet.floor_kwh / day.fleet.battery_kwh).min())
    levels = [
        *_band(times, soc.mean(axis=2), "fleet average", COLOURS[0]),
        *_band(times, soc.min(axis=2), "emptiest vehicle", COLOURS[1]),
        _line(times, np.full(len(times), floor), "minimum", COLOURS[3], "dot"),
    ]
    loads = _band(times, load, "all meters", COLOURS[0])
    if simulation.plan.charges:
        planned = (day.plan.load_kw + day.meters.base_kw).sum(axis=-1)[shown % steps]
        loads.append(_line(times, planned, "day plan", COLOURS[7], "dot"))
    return [
        Figure("State of charge", levels, {"yaxis": _SHARE_AXIS}, note),
        Figure("Load", loads, {"yaxis": {"title": {"text": "kW"}, "rangemode": "tozero"}}, note),
    ]


def _line(times: list[str], y: np.ndarray, name: str, colour: str, dash: str) -> dict[str, Any]:
    style = {"color": colour, "dash": dash, "width": 1.5}
    return {"x": times, "y": y.astype(float).round(4), "name": name, "mode": "lines", "line": style}


def _band(times: list[str], values: np.ndarray, name: str, colour: str) -> list[dict[str, Any]]:
    low, middle, high = (
        _line(times, y, name, colour, "solid") | {"legendgroup": name}
        for y in np.quantile(values, [0.05, 0.5, 0.95], axis=0)
    )
    edge = {"line": {"width": 0}, "showlegend": False, "hoverinfo": "skip"}
    return [low | edge, high | edge | {"fill": "tonexty", "fillcolor": colour + "40"}, middle]


def _costs(simulation: "Simulation") -> Figure:
    counts, edges = np.histogram(simulation.cost, bins=min(40, len(simulation.cost)))
    bars = {"type": "bar", "x": (edges[:-1] + edges[1:]) / 2, "y": counts, "name": "runs"}
    axes = {"xaxis": {"title": {"text": "cost"}}, "yaxis": {"title": {"text": "runs"}}}
    return Figure("Cost distribution", [bars], axes | {"showlegend": False}, half=True)


def _risks(simulation: "Simulation") -> list[Block]:
    table = simulation.vehicles_table()
    table = table.assign(margin=table["lowest_soc"] - table["soc_min"])
    table = table.sort_values(["share_below_min", "margin"], ascending=[False, True])
    worst = table.head(25)
    marks = [
        {"x": worst["vehicle"], "y": worst[column], "name": name, "mode": "markers"}
        | {"marker": {"color": colour, "symbol": symbol}}
        for column, name, colour, symbol in (
            ("mean_lowest_soc", "on average", COLOURS[0], "circle"),
            ("lowest_soc", "on the worst day", COLOURS[1], "circle"),
            ("soc_min", "minimum", COLOURS[3], "line-ew-open"),
        )
    ]
    columns = {
        "Vehicle": table["vehicle"],
        "Days below the minimum (%)": (100 * table["share_below_min"]).round(2),
        "Worst dip below it (kWh)": table["worst_kwh_below_min"].round(1),
        "Lowest SoC (%)": (100 * table["lowest_soc"]).round(1),
        "Mean short at the end (kWh)": table["mean_kwh_short_at_end"].round(1),
    }
    rows = list(zip(*(column.tolist() for column in columns.values()), strict=True))
    layout = {"xaxis": {"type": "category"}, "yaxis": _SHARE_AXIS}
    return [
        Figure("Lowest SoC of the vehicles most at risk", marks, layout, half=True),
        Table("Risk per vehicle", list(columns), rows),
    ]
