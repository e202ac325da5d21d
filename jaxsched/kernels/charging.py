"""One row of charging for many candidates at once: what rollouts and breeding both step through.

Candidates lie along the last axis. A curve is a short sum of ramps whose coefficients are the
same for all of them, so a row is plain arithmetic in vector registers, with no table look-up.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxsched.kernels.runtime import bucket, once, take
from jaxsched.model.linearise import Polyline, below
from jaxsched.model.network import Network

_FINE_KWH = 1e-4
_LONG_SHARE = 0.05  # of a curve's range: a straight piece this long is kept exactly
_MOST_KNOTS = 48  # each is unrolled


class Curves(NamedTuple):
    """Piecewise-linear functions of the level. A row is: first value, K knots, K − 1 slopes."""

    gain: tuple[Float[Array, "Q _"], ...]  # per charger option; row 0 gains nothing
    wear: Float[Array, "R _"] | None  # cumulative, per vehicle type


def pack_curves(network: Network, tolerance_kwh: float) -> tuple[Curves, np.ndarray]:
    """The curves, and [V, N, L] the row of `gain` that each option of each node has."""
    row, tables = np.zeros(network.charger.shape, np.int32), []
    for option in range(network.charger.shape[2]):
        v, n = np.nonzero(network.charger[..., option] >= 0)
        lengths, length = np.unique(network.hours[v, n, option].round(9), return_inverse=True)
        key = network.profile[v, n, option] * len(lengths) + length
        keys, which = np.unique(key, return_inverse=True)
        row[v, n, option] = which + 1
        lines: list[Polyline | None] = [None]
        for profile, hours in zip(keys // len(lengths), lengths[keys % len(lengths)], strict=True):
            line = below(network.usable[profile], float(hours), network.site.power, _FINE_KWH)
            top = network.ceiling_kwh[v[network.profile[v, n, option] == profile]].max()
            lines.append(_thinned(line.between(0.0, top), tolerance_kwh))
        tables.append(_table(lines))
    wear = _table(network.wear) if any(network.wear) else None
    return Curves(tuple(tables), wear), row  # type: ignore[arg-type]


def _thinned(line: Polyline, tolerance: float) -> Polyline:
    """Few of a line's knots, between which chords miss it by at most `tolerance`."""
    long = np.flatnonzero(np.diff(line.x) > _LONG_SHARE * np.ptp(line.x))
    kept = np.unique([0, *long, *(long + 1), len(line.x) - 1])
    while len(kept) < _MOST_KNOTS:
        missed = np.abs(line.y - np.interp(line.x, line.x[kept], line.y[kept]))
        if missed.max() <= tolerance:
            break
        kept = np.union1d(kept, missed.argmax())
    if len(kept) > 1 and abs(line.y[kept[1]] - line.y[0]) < 1e-9:
        kept = kept[1:]  # a line is level before its first knot anyway
    return Polyline(line.x[kept], line.y[kept])


def _table(lines: list[Polyline | None]) -> np.ndarray:
    knots = bucket(max((len(line.x) for line in lines if line), default=1), 2)
    table = np.zeros((bucket(len(lines)), 2 * knots), np.float32)
    for row, line in zip(table, lines, strict=False):
        if line:
            x, y = (np.pad(axis, (0, knots - len(axis)), "edge") for axis in (line.x, line.y))
            x = x.astype(np.float32)  # a steep ramp must rise by its height over its rounded width
            row[:] = y[0], *x, *(np.diff(y) / np.diff(x).clip(1e-9))
    return table


def lines_at(table: Array, row: Int[Array, ""], level: Float[Array, " P"]) -> Array:
    """The function in one row of a table, at many levels."""
    own, knots = take(table, row), table.shape[1] // 2
    value, *rest = jnp.split(own, 2 * knots)
    capped = [jnp.minimum(level, knot) for knot in rest[:knots]]
    for slope, low, high in zip(rest[knots:], capped, capped[1:], strict=False):
        value = value + slope * (high - low)
    return value


def most_kwh(
    curves: Curves,
    row: Int[Array, " L"],
    ceiling_kwh: Float[Array, ""],
    level_kwh: Float[Array, " P"],
    plug: Int[Array, " P"],
) -> Float[Array, " P"]:
    """The most that a row gains on the option `plug`; nothing on −1."""

    def most() -> Array:
        gain = jnp.zeros_like(level_kwh)
        for option, table in enumerate(curves.gain):
            gain = jnp.where(plug == option, lines_at(table, row[option], level_kwh), gain)
        return jnp.maximum(jnp.minimum(gain, ceiling_kwh - level_kwh), 0.0)

    return once(most, row.max() > 0)


def on_option(values: Float[Array, "... L"], plug: Array) -> Array:
    """The value of the option that each candidate holds, or 0."""
    chosen = jnp.zeros(plug.shape, values.dtype)
    for option in range(values.shape[-1]):
        chosen = jnp.where(plug == option, values[..., option, None], chosen)
    return chosen
