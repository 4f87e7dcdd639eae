"""Whether a univariate law's formulas agree with each other."""

from functools import partial

import jax
import numpy as np

from ..tracing.extension.x64 import in_x64
from ..tracing.types import FLOAT64, Array, Numeric
from .evidence import Evidence, expect

# Clear of round numbers, where a density may have a kink.
_LEVELS = np.append(np.geomspace(1e-12, 0.01, 11), np.linspace(0.0213, 0.4913, 24))


def _quantiles(seen: Evidence, levels: Numeric = _LEVELS) -> tuple[Array, Array]:
    return seen.formula("icdf", levels), seen.formula("isf", levels)


def check_support(seen: Evidence) -> None:
    low, high = seen.formula("support")
    expect(low <= high, "the ends are out of order", low=low, high=high)
    x = seen.pilot
    expect((x >= low) & (x <= high), "a draw lies outside it", x=x, low=low, high=high)
    x = np.concatenate(_quantiles(seen))
    expect((x >= low) & (x <= high), "a quantile lies outside it", x=x, low=low, high=high)
    # Formulas are trusted all over the support, so they must hold out to its ends.
    steps = np.geomspace(1e-3, 1e3, 25) * (np.ptp(np.quantile(seen.pilot, [0.25, 0.75])) or 1)
    for tail, end, last, side in (("cdf", low, x.min(), -1), ("sf", high, x.max(), 1)):
        beyond = last + side * np.minimum(steps + seen.law._discrete, abs(end - last) * 0.999)
        beyond = beyond[abs(beyond - last) > 1e-6 * abs(last)] if np.isfinite(last) else x[:0]
        p = seen.formula(tail, beyond)
        expect(p <= 1e-9, f"it reaches where {tail} is wrong", x=beyond, **{tail: p})


def check_tails(seen: Evidence) -> None:
    x = np.sort(seen.pilot)[::16]
    p, q = seen.formula("cdf", x), seen.formula("sf", x)
    expect(abs(p + q - 1) < 1e-9, "cdf and sf do not sum to 1", x=x, cdf=p, sf=q)
    expect(np.diff(p) > -1e-9, "cdf falls", x=x[1:])


def check_quantiles(seen: Evidence) -> None:
    p, greatest = np.append(2.0**-64, _LEVELS), np.finfo(float).max
    for tail, x, side in zip(("cdf", "sf"), _quantiles(seen, p), (1, -1), strict=True):
        near = np.clip(x, -greatest / 2, greatest / 2)
        slack = side * (1e-12 * abs(near) + 1e-14 * abs(np.median(seen.pilot)) + 1e-300)
        less, more = (seen.formula(tail, y) for y in (near - slack, near + slack))
        fits = (less <= p * (1 + 1e-6) + 1e-9 * (p < 1e-6)) & (more >= p * (1 - 1e-6) - 1e-14)
        expect(fits | np.isinf(x), f"they do not invert {tail}", p=p, x=x, **{tail: more})
        advice = "a draw could be infinite; write the upper tail in u.q, and the lower in u.p"
        expect(np.isfinite(x) | (more >= p), advice, p=p)


def check_density(seen: Evidence) -> None:
    ordered = np.sort(seen.pilot)
    if seen.law._discrete:
        x = np.unique(ordered)[:256]
        before, after = np.nextafter(x, -np.inf) - 1e-300, x
        width = np.ones(())
    else:
        x = np.unique(ordered[np.isfinite(ordered)][8:-8:16])
        width = 1e-3 * np.minimum(*np.stack([np.diff(x)[:-1], np.diff(x)[1:]]))
        x, width = (y[width > 1e-10 * abs(x[1:-1]) + 1e-290] for y in (x[1:-1], width))
        before, after = x - width / 2, x + width / 2
    mass, below = np.exp(seen.formula("log_prob", x)) * width, seen.formula("cdf", before)
    rise = np.where(
        below < 0.5,
        seen.formula("cdf", after) - below,
        seen.formula("sf", before) - seen.formula("sf", after),
    )
    agree = abs(mass - rise) <= 1e-3 * rise + 1e-13
    # One of the points may lie on a jump in the density.
    expect(
        agree | (np.sum(~agree) <= (not seen.law._discrete)),
        "it is not the rise in cdf",
        x=x,
        density=mass / width,
        rise=rise / width,
    )


def check_closed_forms(seen: Evidence) -> None:
    if not (seen.defines("_mean") or seen.defines("_variance")):
        return
    law = seen.law._working()._with_tables()
    numerical = jax.jit(partial(in_x64, lambda law: law._cast(FLOAT64)._member_moments()))(law)
    for power, name, found in zip((1, 2), ("mean", "variance"), numerical, strict=True):
        if not seen.defines(f"_{name}"):
            continue
        given = seen.formula(name)
        if np.isfinite(found):
            size = abs(found) + (name == "mean") * np.ptp(np.quantile(seen.pilot, [0.25, 0.75]))
            fault = f"the {name} is not that of the quantiles"
            expect(abs(given - found) <= 1e-4 * size + 1e-12, fault, given=given, found=found)
        elif np.isinf(numerical[1]) and (seen.law._discrete or _has_power_tail(seen, power)):
            fault = f"the {name} does not exist, so _{name} must be infinite, or NaN if undefined"
            sound = np.isnan(given) | (given == found) | np.isnan(found) & np.isinf(given)
            expect(sound | (power == 2) & (given == np.inf), fault, given=given)


def _has_power_tail(seen: Evidence, power: int) -> bool:
    """Whether a tail falls steadily, and so slowly that this moment is infinite.

    Quadrature alone would say that of a wide lognormal law too.
    """
    logs = np.log(abs(np.array(_quantiles(seen, np.exp([-16.0, -24.0, -32.0])))))
    near, far = np.diff(logs).T / 8
    return bool(
        (
            np.isinf(logs[:, -1]) & (logs[:, -1] > 0) | (far * power > 0.999) & (far > 0.99 * near)
        ).any()
    )
