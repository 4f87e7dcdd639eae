"""Whether a law's draws agree with its formulas, and keep the contracts."""

import contextlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..engine.laws.law import NoFormula, knows_reach
from ..tracing.types import FLOAT32, FLOAT64, Array, Numeric
from .evidence import ALPHA, DRAWS, ERRORS, Evidence, expect, expect_mean, moved


def check_draws(seen: Evidence) -> None:
    """Pearson's test in up to 65 cells, in both float widths."""
    from scipy import special  # It takes longer to import than this whole package.

    edges = np.unique(np.quantile(seen.pilot, np.linspace(0.005, 0.995, 64), method="lower"))
    edges = edges[(abs(edges) < 1e30) & ((abs(edges) > 1e-30) | seen.law._discrete)]
    wanted = np.diff(seen.formula("cdf", edges), prepend=0, append=1) * DRAWS
    for x in (seen.draws, np.asarray(seen.draw(seen.law, DRAWS, FLOAT32))):
        cuts = edges.astype(x.dtype)
        if (np.diff(edges) < 1e4 * np.spacing(abs(cuts[1:]))).any() and not seen.law._discrete:
            continue  # Rounding would move draws between the cells.
        counts = np.bincount(np.searchsorted(cuts, x), minlength=len(wanted))
        statistic = ((counts - wanted) ** 2 / np.maximum(wanted, 10)).sum()
        p = special.chdtrc(max(len(edges), 1), statistic)
        expect(p > ALPHA, f"{DRAWS} {x.dtype} draws do not follow cdf", p_value=p)


def check_own_draws(seen: Evidence) -> None:
    expect(~np.isnan(seen.draws), "a draw is NaN")
    log_prob = seen.formula("log_prob", seen.pilot)
    expect(log_prob > -np.inf, "a draw has no density", log_prob=log_prob)


def check_moments(seen: Evidence) -> None:
    """Compare the moments with the draws', unless so few rule a sum that its error means
    nothing."""
    centre = seen.draws.mean(0)
    for name, x in (("mean", seen.draws), ("variance", (seen.draws - centre) ** 2)):
        if seen.defines(f"_{name}"):
            with contextlib.suppress(NoFormula):
                given = seen.formula(name)
                expect(~(given < 0) | (name == "mean"), "the variance is negative", given=given)
                _expect_steady_mean(x, given, f"the {name} is not that of the draws")


def _expect_steady_mean(x: Array, given: Array, fault: str) -> None:
    steady = (x * x).max(0) <= 0.01 * (x * x).sum(0)
    expect(np.isfinite(given) | ~steady, fault, given=given, found=x.mean(0))
    expect_mean(x, np.where(steady, given, np.nan), fault)


def check_entropy(seen: Evidence) -> None:
    entropy, log_prob = seen.formula("entropy"), seen.formula("log_prob", seen.draws[: 2**18])
    if np.isfinite(log_prob).all():
        _expect_steady_mean(-log_prob, entropy, "it is not the mean of -log_prob")


def check_reach(seen: Evidence) -> None:
    if seen.law._discrete and knows_reach(seen.law):
        (least, most), x = seen.law._working()._fetched()._reach(), seen.draws
        fault = "a draw lies beyond _reach, so a dtype that is too small would be let through"
        # Every dtype holds 0.
        expect((x >= np.min(least, initial=0)) & (x <= np.max(most, initial=0)), fault, x=x)


def check_joint_density(seen: Evidence) -> None:
    """Compare the density with the chance of one value or of a box. One on a surface is let be."""
    x, pilot = (y.reshape(len(y), -1) for y in (seen.draws, seen.pilot))
    if seen.law._discrete:
        values, counts = np.unique(pilot, axis=0, return_counts=True)
        low = high = values[counts.argmax()]
        points, volume = low[None], 1.0
    else:
        low, high = np.quantile(pilot, [0.15, 0.85], 0)
        u = np.asarray(seen.rng.stream(2).random((2**17, len(low)))[0])
        points, volume = low + (high - low) * u, np.prod(high - low)
    mass = volume * np.exp(seen.formula("log_prob", points.reshape(-1, *seen.law.event_shape)))
    inside = ((x >= low) & (x <= high)).all(1)
    if inside.sum() > 100 and (
        len(mass) == 1 or (mass.max() < 0.01 * mass.sum() and (mass > 0).mean() > 0.01)
    ):
        error = mass.std() / np.sqrt(len(mass))
        expect_mean(inside, mass.mean(), "it does not give the draws' share of a region", error)
        if not seen.law._discrete:
            _check_total_mass(seen, pilot)


def _check_total_mass(seen: Evidence, pilot: Array) -> None:
    """Add up the density past the draws, where a formula may not know that it is outside."""
    low, high = np.quantile(pilot, [0.1, 0.9], 0)
    u = np.asarray(seen.rng.stream(3).random((2**17, len(low)))[0])
    points = (low + (high - low) * (3 * u - 1)).reshape(-1, *seen.law.event_shape)
    mass = np.prod(3 * (high - low)) * np.exp(seen.formula("log_prob", points))
    fault = "it must be -inf outside the support, but is NaN or adds up to more than 1"
    capped = np.minimum(mass, 1e3)
    expect(capped.mean() < 1.001 + ERRORS * capped.std() / len(mass) ** 0.5, fault)


def check_gradients(seen: Evidence) -> None:
    """The slope of the mean of a smooth function, against differences on the same uniforms."""
    low, centre, high = np.quantile(seen.pilot, [0.2, 0.4, 0.8], 0, method="lower")
    spread = np.where(high > low, high - low, 1)
    for name, direction in () if seen.law._discrete else seen.directions(seen.law):

        def squashed(step: Numeric, direction: Any = direction) -> Array:
            return jnp.arctan(
                (seen.draw(moved(seen.law, direction, step), 2**17) - centre) / spread
            )

        try:
            slopes = np.asarray(jax.jvp(squashed, (0.0,), (1.0,))[1])
            step = np.float64(0.02 / np.fmax(np.nanmedian(abs(slopes)), 1))
            differences = np.asarray(squashed(step) - squashed(-step)) / (2 * step)
        except (TypeError, ValueError) as error:
            if isinstance(error, ValueError | NoFormula) or "stop_gradient" in str(error):
                continue  # It is refused, or the parameter is at an end of its range.
            raise
        found = differences.mean(0)
        fault = f"the slope of the draws in {name} is not that of their law"
        expect_mean(slopes - differences + found, found, fault, 0.003 * abs(differences).mean(0))


def check_canonical(seen: Evidence) -> None:
    """Check that `_canonical` changes nothing a second time, as it runs whenever JAX rebuilds a
    law."""
    if seen.is_users("_canonical"):
        again = seen.law._working()._canonical()._stored()
        for name, x in seen.law._working()._stored().items():
            for once, twice in zip(*map(jax.tree.leaves, (x, again[name])), strict=True):
                expect(np.isclose(once, twice, 1e-6), f"_canonical changes {name} a second time")


def check_contracts(seen: Evidence) -> None:
    law, options = seen.law, {"dtype": FLOAT64, "method": seen.method}
    whole = np.asarray(seen.draw(law, 64))

    def same(x: Numeric, fault: str) -> None:
        expect(np.shape(x) == whole.shape and np.isclose(x, whole, 1e-8, 1e-12).all(), fault)

    same(
        jax.jit(lambda law: seen.draw(law, 64))(law),
        "the draws differ when the law is passed into jit",
    )
    if law._method(seen.method).positions(law._working()) is not None:
        first, rng = law.sample(seen.rng, 32, **options)
        same(
            np.concatenate([first, law.sample(rng, 32, **options)[0]]),
            "two draws of 32 are not one of 64",
        )
    if jax.tree.leaves(law):
        pair = jax.tree.map(lambda x: np.stack([x, x]), law)
        same(jax.vmap(lambda law: seen.draw(law, 64))(pair)[1], "the draws differ under vmap")
