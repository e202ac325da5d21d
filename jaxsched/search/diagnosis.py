"""Why a plan is not feasible: who is short, by how much, when, and what binds."""

from dataclasses import replace

import numpy as np

from jaxsched.model.audit import SLACK_KWH, Audit
from jaxsched.model.network import Network
from jaxsched.model.plan import Plan
from jaxsched.model.rows import from_plan
from jaxsched.model.scenario import Scenario
from jaxsched.model.schedule import leaving_kwh, usage
from jaxsched.model.site import Usage
from jaxsched.search.asap import asap


def shortfalls(scenario: Scenario, plan: Plan, found: Audit) -> list[str]:
    """One line per short vehicle, the worst first, after one per other fault."""
    lines = [fault.message for fault in found.faults if fault.kind != "energy"]
    worst = {
        fault.subject: fault
        for fault in sorted(found.faults, key=lambda fault: round(fault.amount, 3))
        if fault.kind == "energy"
    }
    if not worst:
        return lines
    network = Network.of(scenario, plan.moves)
    used, site = usage(network, from_plan(network, plan)), network.site
    endless = replace(site, plugs=site.plugs + np.inf, headroom_kw=site.headroom_kw + np.inf)
    alone_kwh = leaving_kwh(network, asap(replace(network, site=endless)).kwh)
    index = {vehicle.name: v for v, vehicle in enumerate(scenario.vehicles)}
    for name, fault in sorted(worst.items(), key=lambda item: -item[1].amount):
        lines.append(
            f"{fault.message}; {_cause(network, index[name], alone_kwh[index[name]], used, fault.minute)}"
        )
    return lines


def _cause(network: Network, v: int, alone_kwh: np.ndarray, used: Usage, minute: float) -> str:
    scenario, site = network.scenario, network.site
    offered = network.charger[v] >= 0
    lacks = network.need_kwh[v] - alone_kwh
    if lacks.max() > SLACK_KWH:
        stay = int(np.argmax(lacks > SLACK_KWH))
        chances = network.stay[v][offered.any(axis=1) & (network.stay[v] <= stay)]
        last = chances.max(initial=0)
        needed = (
            network.need_kwh[v, stay] + network.driven_kwh[v, stay] - network.driven_kwh[v, last]
        )
        if needed > network.top_kwh[v, last] + SLACK_KWH:
            return (
                f"the battery binds: it would have to hold {needed:.1f} kWh, "
                f"and holds at most {network.top_kwh[v, last]:.1f}"
            )
        if not len(chances):
            return "time binds: it stands at no open charger that fits it before then"
        return f"time binds: even alone and at full power it lacks {lacks.max():.1f} kWh"
    n, option = np.nonzero(offered & (network.until[v] <= minute + 1e-3)[:, None])
    charger, step = network.charger[v, n, option], network.step[v, n]
    full = used.plugs[charger, step] >= site.plugs[charger]
    room_kw = (site.headroom_kw - used.limited_kw)[site.meter[charger], step]
    limited = room_kw < np.maximum(site.min_kw[charger], 0.01)
    if limited.any() and limited.sum() >= full.sum():
        meter = scenario.chargers[np.bincount(charger[limited]).argmax()].meter
        return f"the grid limit binds: meter '{meter}' is at its limit while it stands there"
    if full.any():
        name = scenario.chargers[np.bincount(charger[full]).argmax()].name
        return f"plugs bind: all of '{name}' are taken while it stands there"
    return "alone it could charge enough: give the search more time"
