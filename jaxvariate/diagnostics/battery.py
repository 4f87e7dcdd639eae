"""A quick battery of every test that applies to a generator."""

import contextlib
import warnings
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from ..generators.base import Generator
from ..generators.keys import RngLike, check_before
from ..generators.mrg32k3a import MRG32k3a
from ..generators.replay import Replay
from ..inputs.arguments import as_index, require
from .fit import chi_square_test, ks_test
from .independence import autocorrelation_test, runs_test, serial_test
from .period import cycle_length
from .samples import in_double_precision
from .spectral import spectral_test

# RANDU has a merit near 0.01, and well-chosen generators over 0.6.
_LEAST_MERIT = 0.1
_TESTS = {
    "Kolmogorov-Smirnov": ks_test,
    "Chi-square": chi_square_test,
    **{f"Autocorrelation at lag {k}": partial(autocorrelation_test, lag=k) for k in (1, 2, 3)},
    "Runs up and down": runs_test,
    **{f"Serial in {k} dimensions": partial(serial_test, dim=k) for k in (2, 3)},
}


class Row(NamedTuple):
    name: str
    statistic: float
    # Corrected for the number of tests; None for a check that is not statistical.
    pvalue: float | None
    passed: bool


class BatteryResult(NamedTuple):
    """The outcome of `diagnostics.battery`, which prints as a table.

    Args:
        rows: For each test, a named tuple of `name`, `statistic`, `pvalue` and `passed`. The
            p-value is corrected for the number of tests, and is None for a check that is not
            statistical.

    Example:
        >>> import jaxvariate as jv
        >>> from jaxvariate import diagnostics
        >>> result = diagnostics.battery(jv.LCG(65539, 0, 2**31, 1), n=100_000)
        >>> [row.name for row in result.rows if not row.passed]
        ['Serial in 3 dimensions', 'Least spectral merit']
    """

    rows: tuple[Row, ...]

    @property
    def passed(self) -> bool:
        """Whether every test passed."""
        return all(row.passed for row in self.rows)

    def __repr__(self) -> str:
        width = max(len(row.name) for row in self.rows)
        lines = [f"{'test':{width}}  {'statistic':>11}  {'corrected p':>11}  passed"]
        for name, statistic, pvalue, passed in self.rows:
            shown = "" if pvalue is None else f"{pvalue:.3g}"
            lines.append(
                f"{name:{width}}  {statistic:11.5g}  {shown:>11}  {'yes' if passed else 'NO'}"
            )
        return "\n".join([*lines, "passed" if self.passed else "FAILED"])


@in_double_precision
def battery(
    rng: RngLike, *, n: int | None = None, streams: int | None = None, alpha: float = 0.001
) -> BatteryResult:
    """Every test that applies to a generator, with its lattice and its cycle.

    A test that cannot run, as on constant numbers, fails. Passing is necessary and far from
    sufficient.

    Args:
        rng: A generator or a key.
        n: How many numbers to test; by default, a million.
        streams: For an `MRG32k3a`, also test this many streams, interleaved.
        alpha: The most often that a good generator may fail, by Holm's correction.

    Returns:
        A `diagnostics.BatteryResult`.

    Raises:
        TypeError: For `streams` with another generator.
        ValueError: For a bad n or alpha.

    Example:
        >>> import jaxvariate as jv
        >>> from jaxvariate import diagnostics
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> diagnostics.battery(rng, n=100_000).passed
        True
    """
    check_before(rng, 0)
    require("alpha", alpha, 0 < alpha < 1, "between 0 and 1")
    rng = rng if isinstance(rng, Generator) else MRG32k3a.from_key(rng)
    if n is None:
        n = len(rng._bits) - int(rng._position) if isinstance(rng, Replay) else 2**20
    n = as_index("n", n, 1000)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "this draw takes")  # The cycle has a row of its own.
        samples = {"": np.asarray(rng.random(n)[0])}
    if streams is not None:
        if not isinstance(rng, MRG32k3a):
            raise TypeError(f"only MRG32k3a has streams, got {type(rng).__name__}")
        each = n // as_index("streams", streams, 2, n)
        u = jax.vmap(lambda stream: stream.random(each)[0])(rng.stream(np.arange(streams)))
        samples[" across streams"] = np.asarray(u).T.ravel()
    results = {
        name + where: _run(test, u) for where, u in samples.items() for name, test in _TESTS.items()
    }
    corrected = _holm(np.array([pvalue for _, pvalue in results.values()]))
    rows = [
        Row(name, results[name][0], float(p), bool(p > alpha))
        for name, p in zip(results, corrected, strict=True)
    ]
    return BatteryResult((*rows, *_structure(rng, n)))


def _run(test: Any, u: Any) -> tuple[float, float]:
    try:
        return test(u)[1:3]
    except ValueError:
        return np.nan, 0.0


def _holm(pvalues: Any) -> Any:
    order = np.argsort(pvalues)
    scaled = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(scaled, 1)[np.argsort(order)]


def _structure(rng: Generator, n: int) -> list[Row]:
    rows = []
    # Neither applies to a Replay, nor to every MRG or combination.
    with contextlib.suppress(TypeError, ValueError):
        merit = min(spectral_test(rng).merit)
        rows.append(Row("Least spectral merit", merit, None, merit >= _LEAST_MERIT))
    with contextlib.suppress(TypeError, ValueError):
        cycle = cycle_length(rng)
        rows.append(Row("Cycle length", float(cycle), None, cycle >= n))
    return rows
