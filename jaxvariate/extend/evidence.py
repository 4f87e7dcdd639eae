"""What `check_law` knows of a law, and how it says that a check has failed."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from ..distributions.bases.discrete import Discrete
from ..distributions.bases.distribution import Distribution
from ..distributions.bases.on_the_line import OnTheLine
from ..distributions.bases.univariate import Univariate
from ..engine.evaluation.float32 import is_built_in
from ..engine.laws.law import Law, definer_of
from ..generators.mrg32k3a import MRG32k3a
from ..tracing.types import FLOAT64, DType, Numeric, in_float64

DRAWS = 2**20
# A right law fails each statistical test with about this probability, or by so many standard
# errors.
ALPHA, ERRORS = 1e-7, 6


class Evidence:
    """One law, in 64-bit mode, with its draws."""

    def __init__(self, law: Distribution, method: str | None) -> None:
        # Differences need more digits than a law that was built with x64 off has.
        self.law: Any = in_float64(law)
        self.name = repr(law)
        self.method, self.rng = method, MRG32k3a.from_seed(24)
        self.univariate = isinstance(law, Univariate) and not law.event_shape

    def draw(self, law: Distribution, n: int, dtype: DType = FLOAT64) -> Numeric:
        return law.sample(self.rng, n, dtype=dtype, method=self.method)[0]

    @functools.cached_property
    def draws(self) -> Numeric:
        return np.asarray(self.draw(self.law, DRAWS))

    @functools.cached_property
    def pilot(self) -> Numeric:
        """A small sample that is independent of `draws`, and so can choose where they are
        counted."""
        return np.asarray(
            self.law.sample(self.rng.stream(1), 4096, dtype=FLOAT64, method=self.method)[0]
        )

    @functools.cached_property
    def neighbours(self) -> list[Any]:
        """Other laws of its class: for each parameter in turn, one that differs in that."""
        leaves, structure = jax.tree.flatten(self.law)
        found = []
        for i, x in enumerate(map(np.asarray, leaves)):
            whole = [x + 1, x - 1] if x.dtype.kind in "iuf" else []
            shares = (0.6, -0.4, 0.1, -0.02) if x.dtype.kind == "f" else ()
            for moved in [*(x + share * _direction(x) for share in shares), *whole]:
                law = jax.tree.unflatten(
                    structure, [*leaves[:i], np.asarray(moved), *leaves[i + 1 :]]
                )
                with contextlib.suppress(ValueError):  # It breaks a rule, or its draws fail.
                    self.draw(law, 64)
                    found += [law] * (not np.array_equal(moved, x))
                    break
        return found

    def directions(self, tree: Any) -> Iterator[tuple[str, Any]]:
        """The name of each real leaf of a law and its points, with a tangent that moves it."""
        named, structure = jax.tree.flatten_with_path(tree)
        zeros = [np.zeros(np.shape(x), jax.typeof(x).to_tangent_aval().dtype) for _, x in named]
        for i, (path, x) in enumerate(named):
            if x.dtype.kind == "f" and np.isfinite(x).all():
                names = [key.name for key in path if hasattr(key, "name")]
                tangent = [*zeros[:i], _direction(np.asarray(x)), *zeros[i + 1 :]]
                yield ".".join(names) or "the point", jax.tree.unflatten(structure, tangent)

    def defines(self, hook: str) -> bool:
        """Whether the law has this hook, and not the stand-in of a base class."""
        return definer_of(self.law, hook) not in (Law, OnTheLine, Univariate, Discrete)

    def is_users(self, hook: str) -> bool:
        return not is_built_in(definer_of(self.law, hook))

    def formula(self, name: str, *points: Numeric) -> Numeric:
        return np.asarray(getattr(self.law, name)(*points))


def _direction(x: Numeric) -> Numeric:
    """A change in proportion to x, and unequal among its entries, so that shares change too."""
    sizes = np.where(x == 0, x.ndim == 0, np.nan_to_num(x, posinf=0, neginf=0))
    return np.asarray(sizes * np.linspace(1, 0.5, x.size).reshape(x.shape), x.dtype)


def moved(tree: Any, direction: Any, step: Numeric) -> Any:
    """A law or its points after a step along one of `Evidence.directions`."""
    return jax.tree.map(
        lambda x, d: x + step * d if x.dtype.kind == "f" and d.any() else x, tree, direction
    )


def expect_mean(values: Numeric, given: Numeric, fault: str, error: Numeric = 0) -> None:
    """Raise unless `given` is the mean of the values, within their error, or is not finite."""
    found, error = values.mean(0), np.sqrt(values.var(0) / len(values) + error**2)
    close = abs(found - given) <= ERRORS * error + 1e-6 * abs(given) + 1e-12
    expect(close | ~np.isfinite(given), fault, given=given, found=found)


def expect(ok: Numeric, fault: str, **shown: Numeric) -> None:
    """Raise with the first place at which `ok` is false."""
    if not np.all(ok):
        place = np.argmin(ok)
        values = (
            f"{name} = {np.broadcast_to(x, np.shape(ok)).flat[place]:.8g}"
            for name, x in shown.items()
        )
        raise AssertionError(fault + (f" ({', '.join(values)})" if shown else ""))
