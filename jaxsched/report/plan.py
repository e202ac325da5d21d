"""report.html of a plan directory."""

from collections.abc import Iterator

from jaxsched.model.audit import COST_PARTS
from jaxsched.model.digest import session_starts, vehicle_columns
from jaxsched.model.result import Result
from jaxsched.model.tables import Columns
from jaxsched.report import plan_data, wording
from jaxsched.report.page import (
    COLOURS,
    Block,
    Card,
    Cards,
    Drawing,
    Figure,
    Notes,
    Table,
    asset,
    page,
)
from jaxsched.report.wording import counted, money, percent

_MOST_SHORTFALLS = 500
_GREY = "#aab2bd"


def plan_report(result: Result, charging: Columns) -> str:
    """The page for a result and its charging table."""
    scenario, clock = result.scenario, result.scenario.clock
    vehicles = vehicle_columns(scenario, result.plan, result.audit)
    blocks = [
        Cards(list(_cards(result, charging))),
        *_shortfalls(result),
        *_time_charts(result, charging, vehicles),
        _costs(result),
        _convergence(result),
        _vehicle_table(vehicles),
    ]
    subtitle = (
        f"{clock.label(0)} to {clock.label(clock.end_min)} ({scenario.horizon.timezone}) "
        f"in steps of {clock.step_min:g} min · solved in {wording.run_line(result)}"
    )
    return page(scenario.name, blocks, subtitle, script=asset("plan.js"))


def _cards(result: Result, charging: Columns) -> Iterator[Card]:
    scenario = result.scenario
    if result.feasible:
        yield Card("Status", result.status.capitalize(), "passes every rule", "good")
    else:
        yield Card("Status", "Not feasible", wording.VERDICTS[result.status], "bad")
    sessions = counted(len(session_starts(charging)), "session")
    yield Card("Cost", money(result.cost), f"{sum(charging['grid_kwh']):,.0f} kWh in {sessions}")
    if result.solver != "asap" and (saved := wording.saving(result)):
        share = "" if saved[1] is None else f"{percent(saved[1])} "
        yield Card("Saving", money(saved[0]), f"{share}against charging on arrival")
    if result.gap is not None and result.lower_bound is not None:
        proof = f"no plan costs less than {money(result.lower_bound)}"
        yield Card("Proved gap", percent(result.gap), proof)
    elif result.feasible:
        yield Card("Proved gap", "none", "no gap was proved")
    if scenario.trips:
        note = f"of {len(scenario.vehicles):,}, for {counted(len(scenario.trips), 'trip')}"
        if result.diesel_vehicles is not None:
            note += f"; diesel would need {result.diesel_vehicles:,}"
        yield Card("Vehicles used", f"{result.vehicles_used:,}", note)
    else:
        yield Card("Vehicles", f"{len(scenario.vehicles):,}")
    loads = [each.base_kw + result.audit.fleet_kw[name] for name, each in scenario.tariffs.items()]
    if loads:
        step = f"{scenario.clock.step_min:g}-min average"
        note = f"{step}, with the base load" if len(loads) == 1 else f"{step} of all meters"
        yield Card("Highest load", f"{sum(loads[1:], loads[0]).max():,.0f} kW", note)


def _shortfalls(result: Result) -> Iterator[Block]:
    if lines := list(wording.shortfalls(result)):
        if len(lines) > _MOST_SHORTFALLS:
            lines[_MOST_SHORTFALLS:] = [f"... and {len(lines) - _MOST_SHORTFALLS:,} more"]
        note = "This is the least-bad plan. It cannot be run as it stands."
        yield Notes("Shortfalls", lines, "bad", note)


def _time_charts(result: Result, charging: Columns, vehicles: Columns) -> Iterator[Block]:
    clock = {"clock": plan_data.clock_data(result.scenario.clock)}
    if meters := plan_data.meter_data(result):
        note = "Drag to zoom all time charts together; double-click to zoom out."
        yield Drawing("Site load and price", "load", clock | {"meters": meters}, note)
    fleet = plan_data.fleet_data(result, charging, vehicles)
    note = "Click a bar to follow that vehicle's state of charge."
    yield Drawing("Trips, charging and state of charge", "fleet", clock | {"fleet": fleet}, note)
    if chargers := plan_data.plug_data(result, charging):
        note = "Dotted lines are the plugs installed."
        yield Drawing("Plugs in use", "plugs", clock | {"chargers": chargers}, note)


def _costs(result: Result) -> Block:
    plans = [("This plan", result.audit.cost, COLOURS[0])]
    note = ""
    if result.solver != "asap" and result.asap_cost is not None:
        plans.append(("Charging on arrival", dict(result.asap_cost), _GREY))
    elif result.solver != "asap":
        note = "No feasible plan by charging on arrival is at hand to compare with."
    parts = [part for part in COST_PARTS if any(cost.get(part) for _, cost, _ in plans)]
    data = []
    for name, cost, colour in plans:
        values = [cost.get(part, 0.0) for part in parts]
        values.append(sum(values))
        data.append(
            {
                "type": "bar",
                "name": name,
                "x": [*parts, "total"],
                "y": values,
                "text": [money(value) for value in values],
                "textposition": "outside",
                "cliponaxis": False,
                "hoverinfo": "name+text",
                "marker": {"color": colour},
            }
        )
    layout = {"showlegend": True, "yaxis": {"title": {"text": "cost"}}}
    return Figure("Cost by part", data, layout, note, half=True)


def _convergence(result: Result) -> Block:
    title = "Convergence"
    points = [(point.seconds, point.cost, point.lower_bound) for point in result.history]
    if all(cost is None and bound is None for _, cost, bound in points):
        return Notes(title, ["The search recorded no feasible plan or bound."], half=True)
    points.append((max(result.seconds, points[-1][0]), *points[-1][1:]))
    seconds, costs, bounds = zip(*points, strict=True)
    data = [
        {
            "name": name,
            "x": seconds,
            "y": values,
            "mode": "lines+markers",
            "marker": {"size": 4},
            "line": {"shape": "hv", "color": colour},
            "hovertemplate": "%{y:,.2f} after %{x:.1f} s",
        }
        for name, values, colour in (
            ("Best plan", costs, COLOURS[0]),
            ("Proved lower bound", bounds, COLOURS[1]),
        )
        if any(value is not None for value in values)
    ]
    layout = {
        "showlegend": True,
        "xaxis": {"title": {"text": "seconds"}, "rangemode": "tozero"},
        "yaxis": {"title": {"text": "cost"}},
    }
    return Figure(title, data, layout, half=True)


def _vehicle_table(vehicles: Columns) -> Block:
    def scaled(name: str, factor: float = 1.0) -> list[float]:
        return [round(factor * value, 1) + 0.0 for value in vehicles[name]]

    work = {
        "Trips": vehicles["trips"],
        "Trip km": scaled("trip_km"),
        "Deadhead km": scaled("deadhead_km"),
    }
    columns = {
        "Vehicle": vehicles["vehicle"],
        "Type": vehicles["type"],
        **{name: values for name, values in work.items() if any(values)},
        "Charged kWh": scaled("battery_kwh"),
        "SoC at start %": scaled("soc_start", 100),
        "Lowest %": scaled("soc_lowest", 100),
        "Minimum %": scaled("soc_min", 100),
        "At end %": scaled("soc_end", 100),
        "Needed at end %": scaled("soc_end_needed", 100),
    }
    return Table("Vehicles", list(columns), list(zip(*columns.values(), strict=True)))
