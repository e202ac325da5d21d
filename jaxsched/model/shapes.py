"""Charge curves by name, as `(soc, kW)` points on the battery's side."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from jaxsched.model.curves import PowerCurve

Points = tuple[tuple[float, float], ...]
_CUT_OFF = 0.1  # the share of its full power that a CC-CV curve keeps at a full battery
_TAIL_PIECES = 8


def linear(kw: float) -> Points:
    """Constant power, so that the SoC rises linearly."""
    _positive(kw=kw)
    return ((0.0, kw), (1.0, kw))


def cc_cv(
    kw: float,
    switch_soc: float = 0.8,
    rate_per_hour: float | None = None,
    end_kw: float | None = None,
    battery_kwh: float | None = None,
) -> Points:
    """Constant power, then `kw * exp(-rate * t)` (Whitaker 2024, ch. 4, eq. 23).

    Power that decays exponentially in time falls linearly in the stored energy, so the points are
    exact. The tail is set by its rate, or by the power `end_kw` at a full battery.
    """
    _positive(kw=kw)
    if not 0 <= switch_soc < 1:
        raise ValueError("switch_soc must be at least 0 and below 1")
    if rate_per_hour is None:
        end_kw = _CUT_OFF * kw if end_kw is None else end_kw
        if not 0 <= end_kw <= kw:
            raise ValueError("end_kw must be between 0 and kw")
        return ((0.0, kw), (switch_soc, kw), (1.0, end_kw))
    if end_kw is not None or battery_kwh is None:
        raise ValueError("rate_per_hour needs battery_kwh, and excludes end_kw")
    _positive(rate_per_hour=rate_per_hour, battery_kwh=battery_kwh)
    fall = rate_per_hour * battery_kwh  # kW per unit of SoC
    last = min(1.0, switch_soc + kw / fall)
    return ((0.0, kw), (switch_soc, kw), (last, max(0.0, kw - fall * (last - switch_soc))))


def first_order(
    kw: float | None = None, rate_per_hour: float | None = None, battery_kwh: float | None = None
) -> Points:
    """The battery converges on full at a fixed rate (Whitaker 2024, ch. 3, eq. 5).

    `kw`, the power into an empty battery, is another way to give the rate.
    """
    if rate_per_hour is not None and battery_kwh is not None:
        _positive(rate_per_hour=rate_per_hour, battery_kwh=battery_kwh)
        kw = rate_per_hour * battery_kwh
    elif kw is None or rate_per_hour is not None:
        raise ValueError("give kw, or rate_per_hour and battery_kwh")
    _positive(kw=kw)
    return ((0.0, kw), (1.0, 0.0))


def olsen(
    tail: str,
    kw: float,
    battery_kwh: float,
    switch_soc: float = 0.65,
    full_soc: float = 0.8,
    tail_minutes: float | None = None,
) -> Points:
    """Constant power, then `kw + a * g(stored kWh)` (Olsen and Kliewer 2020, eq. 4 to 6).

    As in the paper, `a` is fitted so that the tail takes `tail_minutes`, by default twice the time
    from 20% to the switch. Above `full_soc` the power stays at its last value.
    """
    _positive(kw=kw, battery_kwh=battery_kwh)
    if not 0 < switch_soc < full_soc <= 1:
        raise ValueError("switch_soc must lie between 0 and full_soc, which is at most 1")
    if tail_minutes is None:
        tail_minutes = 2 * 60 * (switch_soc - 0.2) * battery_kwh / kw
    socs = np.linspace(switch_soc, full_soc, 2 if tail == "linear" else _TAIL_PIECES + 1)
    stored = socs * battery_kwh
    fall = {"linear": stored, "logarithmic": np.log(stored), "exponential": np.exp(socs / full_soc)}
    if fall[tail][0] < 0:
        raise ValueError("a logarithmic tail must start above 1 kWh")

    def points(depth: float) -> Points:
        power = kw * (1 - depth * fall[tail] / fall[tail][-1])
        return ((0.0, kw), (switch_soc, kw), *zip(socs.tolist(), power.tolist(), strict=True))

    def minutes(depth: float) -> float:
        curve = PowerCurve.lowest(battery_kwh, [points(depth)])
        return 60 * float(curve.hours_to_gain(stored[0], stored[-1] - stored[0], "average"))

    low, high = 0.0, 1 - 1e-6
    if not minutes(low) - 1e-9 <= tail_minutes <= minutes(high):
        raise ValueError(f"tail_minutes must be from {minutes(low):.1f} to {minutes(high):.1f}")
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if minutes(middle) < tail_minutes else (low, middle)
    return points(high)


def open_circuit(
    volts: Sequence[tuple[float, float]],
    resistance_ohm: float,
    max_amps: float,
    max_volts: float | None = None,
    nominal_volts: float | None = None,
) -> Points:
    """The current is `min(max_amps, (max_volts - volts(soc)) / R)` (Löbel et al. 2023, eq. 3).

    `volts` holds `(soc, open-circuit voltage)` points. The SoC rises in proportion to the current,
    which `nominal_volts` (by default the mean open-circuit voltage) turns into power.
    """
    if len(volts) < 2 or any(b[0] <= a[0] or b[1] < a[1] for a, b in pairwise(volts)):
        raise ValueError("volts needs two or more points, with SoC and voltage both rising")
    known, voltage = np.array(volts, float).T
    socs = np.union1d(known, [0.0, 1.0])
    voltage = np.interp(socs, known, voltage)
    max_volts = float(voltage[-1]) if max_volts is None else max_volts
    nominal = float(np.trapezoid(voltage, socs)) if nominal_volts is None else nominal_volts
    _positive(resistance_ohm=resistance_ohm, max_amps=max_amps, nominal_volts=nominal)
    if max_volts <= voltage[0]:
        raise ValueError("max_volts must be above the empty battery's voltage")
    switches = np.interp([max_volts - resistance_ohm * max_amps, max_volts], voltage, socs)
    knots = np.union1d(socs[(socs == 0) | (socs >= switches[0])], switches)
    amps = ((max_volts - np.interp(knots, socs, voltage)) / resistance_ohm).clip(0, max_amps)
    return tuple(zip(knots.tolist(), (amps * nominal / 1000).tolist(), strict=True))


def _positive(**amounts: float) -> None:
    for name, amount in amounts.items():
        if not 0 < amount < 1e12:
            raise ValueError(f"{name} must be above 0")


SHAPES: dict[str, Callable[..., Points]] = {
    "linear": linear,
    "cc-cv": cc_cv,
    "first-order": first_order,
    "olsen-linear": partial(olsen, "linear"),
    "olsen-logarithmic": partial(olsen, "logarithmic"),
    "olsen-exponential": partial(olsen, "exponential"),
    "open-circuit": open_circuit,
}
