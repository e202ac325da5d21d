"""Löbel's Theorem 11 and Proposition 12: the error of chords of the charge increment."""

import numpy as np

from baselines import loebel
from baselines.indexed.timeline import Pairing
from baselines.reproduce import Finding, Setting
from jaxsched.model.curves import PowerCurve

BATTERY_KWH, TOP_KW, KNEE_SOC, HOURS = 400.0, 300.0, 0.6, 5 / 60
TOP_SOC = 0.95
WH = 1000


def run(setting: Setting) -> Finding:
    """Beyond the knee the power falls as 1 − u², which starts level, or as 1 − u, with a kink."""
    rows, broken, safe, ours_holds = [], set(), True, True
    for name, exponent, pieces in (("smooth", 2, 200 if setting.full else 60), ("kinked", 1, 1)):
        u = np.linspace(0, 1, pieces + 1)
        points = zip(1 - (1 - KNEE_SOC) * (1 - u), TOP_KW * (1 - u**exponent), strict=True)
        curve = PowerCurve.lowest(BATTERY_KWH, [list(points)])
        pairing = Pairing(curve, 0.0, TOP_SOC * BATTERY_KWH, name)
        bend = TOP_KW * exponent * (exponent - 1) / ((1 - KNEE_SOC) * BATTERY_KWH) ** 2  # ‖f''‖
        for width in (0.1, 0.05, 0.02, 0.01) if setting.full else (0.1, 0.05, 0.02):
            table = loebel.interpolate(pairing, HOURS, width)
            level = np.linspace(0, table.level_kwh[-1], 20_001)
            error = curve.gain_kwh(level, HOURS, "average") - table.chords().at(level).min(axis=1)
            theirs = HOURS * (width * BATTERY_KWH) ** 2 / 8 * bend
            ours = loebel.error_bound_kwh(pairing, HOURS, width)
            safe &= bool(error.min() > -1e-9)
            ours_holds &= bool(error.max() <= ours)
            broken |= {name} if error.max() > theirs else set()
            rows.append((name, width, WH * float(error.max()), WH * theirs, WH * ours))
    verdicts = (f"{'fails' if n in broken else 'holds'} for the {n}" for n in ("smooth", "kinked"))
    return Finding(
        "Löbel: the error bound",
        "for a concave profile, chords of the increment never overstate it (Theorem 11) and "
        "understate it by at most θh²‖f''‖/8 (Proposition 12).",
        f"the chords {'never' if safe else 'sometimes'} overstate it. The bound "
        f"{' profile and '.join(verdicts)} one: f'' of the falling part does not see a kink at the "
        "knee, which the paper allows. The bound that `loebel` reports, from the paper's equation "
        f"7, {'holds' if ours_holds else 'fails'} ({BATTERY_KWH:g} kWh, {TOP_KW:g} kW, θ = 5 min).",
        safe and not broken,
        ("profile", "h (SoC)", "error (Wh)", "Proposition 12 (Wh)", "equation 7 (Wh)"),
        rows,
    )
