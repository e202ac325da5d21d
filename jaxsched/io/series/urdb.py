"""A rate of OpenEI's Utility Rate Database as a meter's prices and demand charges."""

import calendar
from collections import defaultdict
from collections.abc import Mapping
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Any

from jaxsched.io.cells import number, shown
from jaxsched.io.documents import parse_json
from jaxsched.io.files import read_text
from jaxsched.io.notes import assume
from jaxsched.io.series.steps import Segment, on_steps
from jaxsched.io.series.windows import Span, clipped, local_days, merged, wall_minutes
from jaxsched.model.clock import Clock
from jaxsched.model.errors import InputError, did_you_mean

TARIFF_OPTIONS = ("file", "label", "tier", "billing_days", "peak_so_far_kw")
_KW_PER_HP = 0.7457
_LEFT_OUT = {
    "fixed charges": ("fixedchargefirstmeter", "fixedmonthlycharge"),
    "minimum charges": ("mincharge", "minmonthlycharge", "annualmincharge"),
    "reactive power": ("demandreactivepowercharge",),
    "terms given only as text": ("demandattrs", "energyattrs", "fixedattrs"),
}


def read_tariff(
    path: Path, clock: Clock, options: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The meter's fields in plain form. Each approximation is reported as an `Assumption`."""
    options = options or {}
    data = parse_json(read_text(path), str(path))
    if isinstance(data, str):  # Some tools store the response as a JSON string.
        data = parse_json(data, str(path))
    try:
        return _Rate(_pick(data, clock, options), str(path), clock, options).meter()
    except (ValueError, OverflowError, OSError) as error:
        raise InputError(f"{path}: {error}") from None


def _pick(data: Any, clock: Clock, options: Mapping[str, Any]) -> dict[str, Any]:
    items = data.get("items", [data]) if isinstance(data, dict) else data
    listed = items if isinstance(items, list) else []
    rates = [{k.lower(): v for k, v in rate.items()} for rate in listed if isinstance(rate, dict)]
    rates = [rate for rate in rates if any(key.endswith("structure") for key in rate)]
    if not rates:
        raise ValueError("holds no URDB rate: there is no `energyratestructure`")
    if "label" in options:
        wanted = str(options["label"])
        known = [str(rate.get(key)) for rate in rates for key in ("label", "name")]
        rates = [rate for rate in rates if wanted in (rate.get("label"), rate.get("name"))]
        if not rates:
            raise ValueError(f"has no rate '{wanted}'" + did_you_mean(wanted, known))
    rates = [rate for rate in rates if _in_force(rate, clock)] or rates
    if len(rates) > 1:
        choices = ", ".join(f"{rate.get('label')} ({rate.get('name')})" for rate in rates[:10])
        raise ValueError(f"holds {len(rates)} rates; set `label` beside `file` to one of {choices}")
    return rates[0]


def _in_force(rate: Mapping[str, Any], clock: Clock) -> bool:
    now = clock.start.timestamp()
    return number(rate.get("startdate") or now) <= now <= number(rate.get("enddate") or now)


class _Rate:
    def __init__(
        self, rate: dict[str, Any], label: str, clock: Clock, options: Mapping[str, Any]
    ) -> None:
        self.rate, self.label, self.clock, self.options = rate, label, clock, options
        self.hours: list[tuple[date, int, Span]] = []
        for day in local_days(clock):
            edges = [wall_minutes(clock, day, timedelta(hours=hour)) for hour in range(25)]
            for hour in range(24):
                spans = clipped([(edges[hour], edges[hour + 1])], clock)
                self.hours += [(day, hour, span) for span in spans]

    def meter(self) -> dict[str, Any]:
        meter = self._energy() | {"demand_charges": self._demand_charges()}
        self._note_the_rest()
        return meter

    def _note(self, message: str) -> None:
        assume(f"{self.label}: {message}")

    def _entry(self, key: str, *indices: int) -> Any:
        value = self.rate.get(key)
        for index in indices:
            if not isinstance(value, list) or not 0 <= index < len(value):
                raise ValueError(f"`{key}` has no entry {list(indices)}")
            value = value[index]
        return value

    def _period(self, kind: str, day: date, hour: int) -> int:
        if kind == "flatdemand":
            return int(number(self._entry("flatdemandmonths", day.month - 1)))
        key = f"{kind}{'weekend' if day.weekday() >= 5 else 'weekday'}schedule"
        if kind == "coincident":
            key = next(
                (k for k in self.rate if k == "coincidentschedule"), "coincidentrateschedule"
            )
        return int(number(self._entry(key, day.month - 1, hour)))

    def _tier(self, key: str, period: int) -> dict[str, Any]:
        """The tier that the next kWh or kW falls in: the last, unless the user says otherwise."""
        tiers = self._entry(key, period)
        if not (isinstance(tiers, list) and tiers and all(isinstance(t, dict) for t in tiers)):
            raise ValueError(f"`{key}` period {period} is not a list of tiers: {shown(tiers)}")
        chosen = int(number(self.options.get("tier", len(tiers))))
        if chosen < 1:
            raise ValueError("`tier` counts from 1")
        tier = tiers[min(chosen, len(tiers)) - 1]
        if len(tiers) > 1:
            what = "energy" if key.startswith("energy") else "demand"
            used = f"tier {min(chosen, len(tiers))} of {len(tiers)} ({_price(tier):g})"
            self._note(f"tiers depend on a whole month: all {what} is priced at {used}; see `tier`")
        return tier

    def _energy(self) -> dict[str, Any]:
        if not self.rate.get("energyratestructure"):
            self._note("has no energy rates, so energy is free unless `energy_price` is given")
            return {}
        periods = [self._period("energy", day, hour) for day, hour, _ in self.hours]
        tiers = {period: self._tier("energyratestructure", period) for period in set(periods)}
        netted = self.rate.get("usenetmetering") or self.rate.get("dgrules") == "Net Metering"
        fuel = "fueladjustmentsmonthly"
        buy, sell = [], []
        for (day, _, span), period in zip(self.hours, periods, strict=True):
            extra = number(self._entry(fuel, day.month - 1) or 0) if self.rate.get(fuel) else 0.0
            price = round(_price(tiers[period]) + extra, 12)
            buy.append(Segment(*span, price))
            sell.append(
                Segment(*span, number(tiers[period].get("sell") or (price if netted else 0)))
            )
        series = {"energy_price": buy} | (
            {"export_price": sell} if any(s.value for s in sell) else {}
        )
        return {field: on_steps(segments, self.clock) for field, segments in series.items()}

    def _demand_charges(self) -> list[dict[str, Any]]:
        charges = [
            charge
            for kind, key, unit in (
                ("flatdemand", "flatdemandstructure", "flatdemandunit"),
                ("demand", "demandratestructure", "demandrateunit"),
                ("coincident", "coincidentratestructure", "coincidentrateunit"),
            )
            if self.rate.get(key)
            for charge in self._charges(kind, key, str(self.rate.get(unit) or "kW").lower())
        ]
        if charges and "billing_days" not in self.options:
            self._note("the horizon pays its share of a month's demand charges; see `billing_days`")
        if charges and not self.rate.get("demandwindow"):
            self._note("gives no demand window; 15 minutes were assumed")
        return charges

    def _charges(self, kind: str, key: str, unit: str) -> list[dict[str, Any]]:
        spans: dict[int, list[Span]] = defaultdict(list)
        for day, hour, span in self.hours:
            spans[self._period(kind, day, hour)].append(span)
        if kind == "coincident":
            self._note("coincident demand is billed at the site's own peak, not at the grid's")
        if "kva" in unit:
            self._note("demand is billed per kVA; a power factor of 1 was assumed")
        start = self.clock.moment(0)
        days = self.options.get("billing_days", calendar.monthrange(start.year, start.month)[1])
        charges = []
        for period, hours in sorted(spans.items()):
            charge = {
                "price_per_kw": _price(self._tier(key, period))
                / (_KW_PER_HP if "hp" in unit else 1),
                "window_min": number(self.rate.get("demandwindow") or 15),
                "billing_days": 1.0 if "daily" in unit else number(days),
                "peak_so_far_kw": number(self.options.get("peak_so_far_kw", 0), "kw"),
            }
            during = [[self.clock.text(time) for time in span] for span in merged(hours)]
            if charge["price_per_kw"] < 0:
                self._note(f"a demand credit of {-charge['price_per_kw']:g} per kW was left out")
            elif charge["price_per_kw"] > 0:
                charges.append(charge | {"during": during} if len(spans) > 1 else charge)
        return charges

    def _note_the_rest(self) -> None:
        rate = self.rate
        if not _in_force(rate, self.clock):
            first, last = (
                datetime.fromtimestamp(number(rate[key]), UTC).date()
                if rate.get(key)
                else "any day"
                for key in ("startdate", "enddate")
            )
            self._note(f"is in force from {first} to {last}, and was used outside those dates")
        ratchets = rate.get("demandratchetpercentage")
        if rate.get("lookbackpercent") or (isinstance(ratchets, list) and any(ratchets)):
            self._note("the ratchet is not modelled; give the kW it bills as `peak_so_far_kw`")
        if any(
            rate.get(f"{kind}weekdayschedule") != rate.get(f"{kind}weekendschedule")
            for kind in ("energy", "demand")
        ):
            self._note("holidays are priced as ordinary weekdays")
        if left_out := [name for name, keys in _LEFT_OUT.items() if any(map(rate.get, keys))]:
            self._note(f"left out of the cost: {', '.join(left_out)}")


def _price(tier: Mapping[str, Any]) -> float:
    return round(number(tier.get("rate") or 0) + number(tier.get("adj") or 0), 12)
