"""OCPP SetChargingProfile requests: one default profile for each plug that a plan uses."""

import json
from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta
from itertools import groupby
from typing import Any, Literal

from jaxsched.io.export.rounding import Setpoint, rounded_setpoints
from jaxsched.model.clock import Clock
from jaxsched.model.result import Result

FORMAT = 1
MAX_PERIODS = 1024  # in one schedule of OCPP 2.0.1
Version = Literal["1.6", "2.0.1"]
Period = tuple[int, int]  # the second from which it holds, and watts


def charging_profiles(
    result: Result, version: Version, max_periods: int = MAX_PERIODS
) -> dict[str, Any]:
    """The requests, each with the charger and plug to send it to and the vehicles expected there.

    A plug's schedule spans the horizon and is 0 W between sessions. One with more than
    `max_periods` periods is cut into consecutive profiles on rising stack levels.
    """
    clock = result.scenario.clock
    on_plug: dict[tuple[str, int], list[Setpoint]] = defaultdict(list)
    for setpoint in sorted(rounded_setpoints(result), key=lambda each: each.start_s):
        on_plug[setpoint.charger, setpoint.plug].append(setpoint)
    requests: list[dict[str, Any]] = []
    for (charger, plug), setpoints in sorted(on_plug.items()):
        sessions = list(_sessions(setpoints))
        periods = _periods(setpoints, round(clock.end_min * 60))
        for level, first in enumerate(range(0, len(periods) - 1, max_periods)):
            part = periods[first : first + max_periods + 1]
            requests.append(
                {
                    "charger": charger,
                    "plug": plug,
                    "sessions": [
                        {"vehicle": name, "start": _utc(clock, start), "end": _utc(clock, end)}
                        for name, start, end in sessions
                        if start < part[-1][0] and end > part[0][0]
                    ],
                    "action": "SetChargingProfile",
                    "payload": _payload(version, clock, plug, len(requests) + 1, level, part),
                }
            )
    name = result.scenario.name
    return {"format": FORMAT, "ocpp": version, "scenario": name, "requests": requests}


def profiles_text(profiles: dict[str, Any]) -> str:
    return json.dumps(profiles, indent=1, ensure_ascii=False) + "\n"


def _periods(setpoints: list[Setpoint], end_s: int) -> list[Period]:
    """Each change of one plug's power, then a last entry that marks the horizon's end."""
    changes = {0: 0}
    free_s = 0
    for each in setpoints:
        if each.end_s > free_s:
            changes[max(each.start_s, free_s)] = each.watts
            changes[free_s := each.end_s] = 0
    inside = [period for period in sorted(changes.items()) if period[0] < end_s]
    return [next(run) for _, run in groupby(inside, lambda period: period[1])] + [(end_s, 0)]


def _sessions(setpoints: list[Setpoint]) -> Iterator[tuple[str, int, int]]:
    first = setpoints[0]
    for before, after in zip(setpoints, [*setpoints[1:], None], strict=True):
        if after is None or after.vehicle != before.vehicle or after.start_s > before.end_s:
            yield first.vehicle, first.start_s, before.end_s
            first = after or first


def _payload(
    version: Version, clock: Clock, plug: int, number: int, level: int, part: list[Period]
) -> dict[str, Any]:
    """One request. The last entry of `part` only says when the schedule ends."""
    start_s, end_s = part[0][0], part[-1][0]
    schedule = {
        "startSchedule": _utc(clock, start_s),
        "duration": end_s - start_s,
        "chargingRateUnit": "W",
        "chargingSchedulePeriod": [
            {"startPeriod": second - start_s, "limit": watts} for second, watts in part[:-1]
        ],
    }
    profile = {
        "stackLevel": level,
        "chargingProfilePurpose": "TxDefaultProfile",
        "chargingProfileKind": "Absolute",
        "validFrom": _utc(clock, start_s),
        "validTo": _utc(clock, end_s),
    }
    if version == "1.6":
        own = {"chargingProfileId": number, **profile, "chargingSchedule": schedule}
        return {"connectorId": plug, "csChargingProfiles": own}
    own = {"id": number, **profile, "chargingSchedule": [{"id": number, **schedule}]}
    return {"evseId": plug, "chargingProfile": own}


def _utc(clock: Clock, second: int) -> str:
    moment = clock.start + timedelta(seconds=second)
    places = "milliseconds" if moment.microsecond else "seconds"
    return moment.isoformat(timespec=places).replace("+00:00", "Z")
