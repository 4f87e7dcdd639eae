"""The envelope that the tangents of a log-concave density make."""

import jax.numpy as jnp
from jax import lax

from ...arrays.words import from_words, to_words
from ...extend import INVERSION, Array, Probability, Univariate, parameter
from ...numerics.elementary import expm1_ratio, log, log1p
from ...numerics.tangents import PIECES, Hull
from ...tracing.fences import isolated
from ...tracing.types import FLOAT64

_ROWS = ("starts", "ends", "slopes", "tops", "squeezes", "below", "above")


class TangentEnvelope(Univariate):
    """The piecewise exponential law under a `Hull`."""

    # [rows, pieces] of float64, as words. `tops` is scaled to a density; `below` and `above` are
    # the masses up to each piece's end and from its start.
    _table: Array = parameter(ndim=3)

    _methods = {"inversion": INVERSION}
    _serves_one_member = True

    @staticmethod
    def table_of(hull: Hull) -> tuple[Array, Array]:
        """The table from which a hull is drawn, and the log of the hull's area."""
        widths, peak = hull.ends - hull.starts, hull.tops.max()
        fall = -abs(hull.slopes) * widths
        masses = jnp.exp(hull.tops - peak) * widths * expm1_ratio(fall)
        total = masses.sum()
        hull = hull._replace(tops=hull.tops - peak - jnp.log(total))
        below, above = jnp.cumsum(masses) / total, jnp.cumsum(masses[::-1])[::-1] / total
        return to_words(jnp.stack([*hull, below, above])), peak + jnp.log(total)

    def _row(self, name: str) -> Array:
        return from_words(jnp.asarray(self._table)[_ROWS.index(name)], FLOAT64)

    def _support(self) -> tuple[Array, Array]:
        return self._row("starts")[0], self._row("ends")[-1]

    def _located(self, u: Probability) -> tuple[Array, Array, Array]:
        """The quantile, the log density there, and the squeeze."""

        def columns() -> Array:
            slopes, rising = self._row("slopes"), self._row("slopes") > 0
            below, above = self._row("below"), self._row("above")
            below, above = jnp.append(0, below), jnp.append(above, 0)
            # Measured from each piece's top, in the tail that is precise there.
            top = jnp.where(rising, self._row("ends"), self._row("starts"))
            offset = jnp.where(rising, below[1:], above[:-1])
            step = jnp.where(rising, -1, 1) * jnp.exp(-self._row("tops"))
            return jnp.stack([top, offset, step, slopes, self._row("tops"), self._row("squeezes")])

        # A chain of selects over so few pieces vectorises, and a table look-up would not.
        below, rows = self._row("below"), isolated(columns)
        passed = [u.p > below[i] for i in range(PIECES - 1)]

        def chosen(row: Array) -> Array:
            entries = [lax.broadcast(x, u.p.shape) for x in jnp.unstack(row)]
            for flag, entry in zip(passed, entries[1:], strict=True):
                entries[0] = lax.select(flag, entry, entries[0])
            return entries[0]

        top, offset, step, slope, log_top, squeeze = map(chosen, rows)
        flat = (offset - jnp.where(slope > 0, u.p, u.q)) * step
        fall = jnp.maximum(flat * slope, 2.0**-53 - 1)
        ratio = jnp.where(abs(fall) < 1e-17, 1, log1p(fall) / fall)
        return top + flat * ratio, log_top + fall * ratio, squeeze

    def _quantile(self, u: Probability) -> Array:
        return jnp.clip(self._located(u.astype(FLOAT64))[0], *self._support())

    def _piece_at(self, x: Array) -> list[Array]:
        piece = jnp.minimum(jnp.searchsorted(self._row("ends"), x), PIECES - 1)
        return [self._row(name)[piece] for name in _ROWS]

    def _log_density(self, x: Array) -> Array:
        start, end, slope, top, *_ = self._piece_at(x)
        return top + slope * (x - jnp.where(slope > 0, end, start))

    def _log_tails(self, x: Array) -> tuple[Array, Array]:
        start, end, slope, _, _, below, above = self._piece_at(x)
        height = jnp.exp(self._log_density(x))
        p = below - height * (end - x) * expm1_ratio(slope * (end - x))
        q = above - height * (x - start) * expm1_ratio(slope * (start - x))
        return log(jnp.clip(p, 0, 1)), log(jnp.clip(q, 0, 1))
