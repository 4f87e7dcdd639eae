"""Checks that need other laws of the same class: batches, divergences and derivatives."""

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from ..distributions.bases.kl_divergence import kl_divergence
from ..engine.laws.law import NoFormula
from ..tracing.types import Numeric
from .evidence import Evidence, expect, expect_mean, moved

Formula = Callable[..., Numeric]
_UNIVARIATE_HOOKS = ("_log_tails", "_quantile", "_support")


def _formulas(seen: Evidence) -> list[tuple[str, Formula, Numeric | None]]:
    """The formulas to try: each hook's name, a function of a law and points, and the points."""
    levels = np.array([0.0213, 0.2137, 0.4513, 0.7319, 0.9787])
    points = seen.pilot[: len(levels)]
    if seen.univariate:
        points = np.quantile(seen.pilot, levels, method="lower")
    table: list[tuple[str, str, Formula, Numeric | None]] = [
        ("_log_density", "density", lambda law, x: law.log_prob(x), points),
        ("_log_tails", "lower tail", lambda law, x: law.log_cdf(x), points),
        ("_log_tails", "upper tail", lambda law, x: law.log_sf(x), points),
        ("_quantile", "quantile", lambda law, p: law.icdf(p), levels),
        ("_support", "support", lambda law: law.support()[0], None),
        ("_support", "support", lambda law: law.support()[1], None),
        ("_mean", "mean", lambda law: law.mean(), None),
        ("_variance", "variance", lambda law: law.variance(), None),
        ("_entropy", "entropy", lambda law: law.entropy(), None),
    ]
    if seen.neighbours:
        other = seen.neighbours[0]
        table.append(("_divergence", "divergence", lambda law: kl_divergence(law, other), None))
        table.append(("_divergence", "divergence", partial(kl_divergence, other), None))
    found = []
    for hook, name, formula, at in table:
        if seen.defines(hook) and (seen.univariate or hook not in _UNIVARIATE_HOOKS):
            with contextlib.suppress(NoFormula, ValueError):  # As for laws that must share an n.
                formula(seen.law, *_given(at))
                found.append((f"{name} ({hook})", formula, at))
    return found


def _given(points: Numeric | None) -> list[Numeric]:
    return [] if points is None else [points]


def _expect_same(found: Callable[[], Numeric], wanted: Numeric, fault: str) -> None:
    try:
        x = np.asarray(found())
    except (TypeError, ValueError, IndexError) as error:
        raise AssertionError(f"{fault}: {error}") from error
    expect(x.shape == wanted.shape, f"{fault}: its shape is {x.shape}, not {wanted.shape}")
    expect(np.isclose(x, wanted, 1e-7, 1e-10, equal_nan=True), fault, found=x, alone=wanted)


def check_batches(seen: Evidence) -> None:
    """Each member of a batch, and each point of an array, must get what it would get alone."""
    members = [seen.law, *seen.neighbours]
    members = members if jax.tree.leaves(seen.law) else []
    for name, formula, points in _formulas(seen):
        if points is not None:
            alone = np.stack([formula(seen.law, x) for x in points])
            fault = f"its {name} at an array of points is not what it is at each"
            _expect_same(partial(formula, seen.law, points), alone, fault)
        try:
            each = [np.asarray(formula(law, *_given(points))) for law in members]
        except ValueError:
            continue
        if members:
            at = _given(None if points is None else points[:, None])
            fault = f"its {name} in a batch is not that of each member alone"
            _expect_same(partial(formula, _stacked(members), *at), np.stack(each, len(at)), fault)
    if not members:
        return
    batch, size = _stacked(members), len(members)
    for rule in batch._working()._rules():
        fault = f"its rule on {rule.name} (_rules) must give a flag for each member of a batch"
        expect(np.shape(rule.kept) == (size,), fault)
    if seen.law._method(seen.method).positions(seen.law._working()) is not None:
        each = [np.asarray(seen.draw(law, 16 * size))[i::size] for i, law in enumerate(members)]
        fault = "a batch of laws does not draw as its members do"
        _expect_same(partial(seen.draw, batch, 16), np.stack(each, 1), fault)


def _stacked(laws: list[Any]) -> Any:
    return jax.tree.map(lambda *x: np.stack(x), *laws)


def check_divergence(seen: Evidence) -> None:
    if not seen.defines("_divergence"):
        return
    own = np.asarray(kl_divergence(seen.law, seen.law))
    expect(abs(own) < 1e-9, "_divergence from itself is not 0", found=own)
    x = seen.draws[: 2**18]
    log_p = seen.formula("log_prob", x)
    for other in seen.neighbours:
        try:
            given = np.asarray(kl_divergence(seen.law, other))
        except ValueError:  # They differ in what they must share.
            continue
        gaps, fault = log_p - np.asarray(other.log_prob(x)), f"_divergence from {other!r} is not"
        if np.isfinite(gaps).all():
            # It may be infinite even so, through what happens where no draw has gone.
            expect(given == given, f"{fault} a number")
            expect_mean(gaps, given, f"{fault} the mean of log p - log q over draws from p")
        elif (gaps == np.inf).any() and seen.is_users("_divergence"):  # Ours may compare angles.
            expect(given == np.inf, f"{fault} infinite, though that lacks some draws", given=given)


def check_derivatives(seen: Evidence) -> None:
    """The slope of each formula in each parameter, and in the point, against differences."""
    for name, formula, points in _formulas(seen):
        if seen.law._discrete and name.startswith(("quantile", "support")):
            continue
        moving = points is not None and not (seen.law._discrete or seen.law.event_shape)
        inputs = seen.law, _given(points) if moving else []

        def of_inputs(
            inputs: Any, formula: Formula = formula, points: Numeric | None = points
        ) -> Numeric:
            return formula(inputs[0], *(inputs[1] or _given(points)))

        for leaf, direction in seen.directions(inputs):
            _check_slope(of_inputs, inputs, direction, f"the slope of its {name} in {leaf}")


def _check_slope(function: Formula, inputs: Any, direction: Any, subject: str) -> None:
    def at(step: float) -> Numeric:
        return np.asarray(function(moved(inputs, direction, step)))

    step = 4e-3 if any(trace.uses_float32 for trace in inputs[0]._traces()) else 1e-5
    try:
        before, value, after = map(at, (-step, 0.0, step))
        slope = np.asarray(jax.jvp(function, (inputs,), (direction,))[1])
    except (TypeError, ValueError) as error:
        if isinstance(error, ValueError) or "stop_gradient" in str(error):
            return  # It is refused, or the parameter is at an end of its range.
        raise
    # At a kink, any slope between those of the two sides will do.
    low, high = np.sort([(value - before) / step, (after - value) / step], 0)
    slack = 1e-4 * np.maximum(abs(low), abs(high)) + 1e-6 * (1 + abs(value))
    fits = (slope >= low - slack) & (slope <= high + slack) | ~np.isfinite(high - low)
    fault = f"{subject} is not what differences give, so a gradient would be wrong"
    expect(fits, fault, slope=slope, differences=(low + high) / 2)


def check_openings(seen: Evidence) -> None:
    """Check that at each edge, the outcomes that open gain all the mass that the others lose."""
    law = seen.law
    if not (seen.defines("_openings") and seen.univariate and law._discrete):
        return
    for name, value in law._stored().items():
        declared = law._parameters[name]
        edges = set(declared.edges) - {np.inf, *declared.refused_edges(has_openings=True)}
        for edge in edges if np.ndim(value) == 0 else ():
            step = 1e-7 * (1 - 2 * edge)
            with contextlib.suppress(ValueError):  # Another rule may forbid the edge.
                on, near = (law._replace(**{name: np.asarray(edge + x)}) for x in (0.0, step))
                _check_openings_at(on, near, abs(step), f"as {name} leaves {edge}")


def _check_openings_at(on: Any, near: Any, step: float, when: str) -> None:
    listed = 0.0
    for (is_open, *_), (_, chance, value) in zip(
        on._working()._openings(), near._working()._openings(), strict=True
    ):
        if is_open:
            gained, listed = np.exp(near.log_prob(value)) / step, listed + chance / step
            fault = f"_openings does not give the mass that {value} gains {when}"
            expect(abs(chance / step - gained) <= 1e-4 * gained, fault, gained=gained)
    low, high = on.support()
    opened = (near.cdf(low - 1) + near.sf(high)) / step
    fault = f"_openings leaves out an outcome that opens {when}"
    expect(opened <= listed * (1 + 1e-4) + 1e-4, fault, listed=listed, opened=opened)
