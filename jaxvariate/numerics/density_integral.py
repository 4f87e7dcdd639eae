"""The distribution function of an unnormalised density, to near rounding, on the host."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..tracing.types import Numeric

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_HUGE, _MOST_CELLS, _MOST_PEAKS = 1e150, 400_000, 256


class _Pole(NamedTuple):
    """A pole at an end: within `width`, the mass up to a distance d is mass (d / width)^power."""

    width: float = 0.0
    mass: float = 0.0
    power: float = 1.0


class DensityIntegral:
    """Finds the modes, cuts the range into cells around them, and integrates each cell."""

    def __init__(
        self, log_density: Callable[[Numeric], Numeric], low: float, high: float, points: Numeric
    ) -> None:
        self._log_density, self._low, self._high = log_density, max(low, -_HUGE), min(high, _HUGE)
        anchors = [x for x in (0.0, low, high, *points) if self._low <= x <= self._high]
        grid = self._ladders(anchors, np.geomspace(1e-150, _HUGE, 16_001))
        grid = np.union1d(grid, np.linspace(self._low, self._high, 2**15))[1:-1]
        peaks, self.log_peak = self._peaks(grid)
        self._poles = self._pole(low, 1), self._pole(high, -1)
        start, stop = self._low + self._poles[0].width, self._high - self._poles[1].width
        edges = np.union1d(
            self._ladders(anchors, 2.0 ** np.arange(-960, 500)),
            self._ladders(peaks, 2.0 ** np.arange(-60, 120)),
        )
        edges = np.union1d(edges, np.linspace(start, stop, 2**12))
        self._edges, masses = self._refined(edges[(edges >= start) & (edges <= stop)])
        self._below = np.cumsum([self._poles[0].mass, *masses])
        self._above = np.cumsum([self._poles[1].mass, *masses[::-1]])[::-1]
        self.total = self._below[-1] + self._poles[1].mass
        far = abs(self._edges[1:] + self._edges[:-1]) > _HUGE / 1e6
        if not 0 < self.total < np.inf or masses[far].sum() > 1e-13 * self.total:
            raise ValueError("the density is not integrable: its tail still holds mass at 1e144")

    def _ladders(self, anchors: Numeric, distances: Numeric) -> Numeric:
        points = np.add.outer(anchors, np.concatenate([-distances, [0], distances]))
        return np.unique(np.clip(points, self._low, self._high))

    def _log(self, x: Numeric) -> Numeric:
        values = self._log_density(x)
        # A formula may overflow or cancel at scales far from any that it was written for.
        bad = (
            np.isnan(values)
            & (abs(x) < 1e30)
            & (abs(x) > 1e-30)
            & (x > self._low)
            & (x < self._high)
        )
        if bad.any():
            where = x[bad][np.argmin(abs(np.log(abs(x[bad]))))]
            raise ValueError(
                f"log_density is NaN at x = {where}; give -inf where the density is zero"
            )
        return np.where(values < np.inf, values, -np.inf)

    def density(self, x: Numeric) -> Numeric:
        return np.exp(self._log(x) - self.log_peak)

    def _peaks(self, grid: Numeric) -> tuple[Numeric, float]:
        values = self._log(grid)
        if values.max() == -np.inf:
            raise ValueError(
                "the density is zero wherever it was tried; name a better place in `points`"
            )
        padded = np.pad(values, 1, constant_values=-np.inf)
        tops = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
        tops = tops[np.argsort(values[tops])[-_MOST_PEAKS:]]
        left, right = grid[np.maximum(tops - 1, 0)], grid[np.minimum(tops + 1, len(grid) - 1)]
        for _ in range(12):
            near = np.linspace(left, right, 33)
            found = self._log(near)
            best, each = found.argmax(0), np.arange(len(tops))
            left, right = near[np.maximum(best - 1, 0), each], near[np.minimum(best + 1, 32), each]
        return near[best, each], float(max(found.max(), values.max()))

    def _pole(self, end: float, inwards: int) -> _Pole:
        """Floats are too sparse near an end to integrate a pole, so take it as a power law."""
        if not np.isfinite(end):
            return _Pole()
        width = 2.0 ** np.floor(np.log2(max(abs(end) * 2**-30, 1e-140)))
        logs = self._log(end + inwards * width * np.array([1, 1 / 4, 1 / 16]))
        powers = 1 - np.diff(logs) / np.log(4)
        if not (powers[0] < 0.9999 and abs(powers[0] - powers[1]) < 1e-4):
            return _Pole()
        if powers[0] < 1e-6:
            raise ValueError(
                f"the density is not integrable: it grows like 1 / distance or faster at {end}"
            )
        return _Pole(width, np.exp(logs[0] - self.log_peak) * width / powers[0], powers[0])

    def _integral(self, start: Numeric, end: Numeric) -> Numeric:
        return (end - start) * (_WEIGHTS @ self.density(start + (end - start) * _NODES[:, None]))

    def _refined(self, edges: Numeric) -> tuple[Numeric, Numeric]:
        start, end = edges[:-1], edges[1:]
        starts, masses, settled = [], [], 0.0
        for _ in range(80):
            middle = (start + end) / 2
            mass = self._integral(start, end)
            error = abs(mass - self._integral(start, middle) - self._integral(middle, end))
            # A jump just inside an end escapes both rules, but not a look at the end itself.
            inner = self.density(start + (end - start) * np.array([1e-11, 3e-3, 6e-3])[:, None])
            outer = self.density(end - (end - start) * np.array([1e-11, 3e-3, 6e-3])[:, None])
            for a, b, c in (inner, outer):
                jump = abs(a - b)
                error += np.where(jump > 8 * abs(b - c) + 1e-4 * b, jump * (end - start), 0)
            total, spacing = settled + mass.sum(), np.spacing(np.maximum(abs(start), abs(end)))
            # The second term is what rounding the nodes to floats costs.
            allowed = np.minimum(
                1e-14 * total, 1e-8 * mass + 1e-30 * total
            ) + 4 * mass * spacing / (end - start)
            split = (error > allowed) & (end - start > 2 * spacing)
            starts.append(start[~split])
            masses.append(mass[~split])
            settled += float(mass[~split].sum())
            start, end = (
                np.append(start[split], middle[split]),
                np.append(middle[split], end[split]),
            )
            if not len(start) or len(start) > _MOST_CELLS:
                break
        if len(start) > 100:
            raise ValueError(
                f"the density is too rough to integrate near x = {np.median(start):.6g}: is it "
                "noisy, computed in float32, or infinite inside the range?"
            )
        masses.append(self._integral(start, end))
        firsts = np.concatenate([*starts, start])
        order = np.argsort(firsts)
        return np.append(firsts[order], edges[-1]), np.concatenate(masses)[order]

    def tails(self, x: Numeric) -> tuple[Numeric, Numeric]:
        """P(X <= x) and P(X > x)."""
        edges, (first, last) = self._edges, self._poles
        inside = np.clip(x, edges[0], edges[-1])
        cell = np.clip(np.searchsorted(edges, inside) - 1, 0, len(edges) - 2)
        lower = self._below[cell] <= self._above[cell + 1]
        part = self._integral(np.where(lower, edges[cell], edges[cell + 1]), inside)
        tail = np.where(lower, self._below[cell] + part, self._above[cell + 1] - part)
        for pole, distance, side in ((first, x - self._low, True), (last, self._high - x, False)):
            within = distance < pole.width
            tail = np.where(within, pole.mass * (distance.clip(0) / pole.width) ** pole.power, tail)
            lower = np.where(within, side, lower)
        tail = tail / self.total
        return np.where(lower, tail, 1 - tail), np.where(lower, 1 - tail, tail)

    def quantile(self, p: Numeric, q: Numeric) -> Numeric:
        """The quantile, by Newton's method inside the right cell, with bisection as a safeguard."""
        edges, lower = self._edges, p <= q
        below, above = p * self.total, q * self.total
        cell = np.where(
            lower, np.searchsorted(self._below, below), np.searchsorted(-self._above, -above)
        )
        cell = np.clip(cell - 1, 0, len(edges) - 2)
        low, high = edges[cell], edges[cell + 1]
        origin = np.where(lower, low, high)
        wanted = np.where(lower, below - self._below[cell], self._above[cell + 1] - above)
        x, live = (low + high) / 2, np.arange(len(p))
        for step in range(100):
            at = x[live]
            excess = self._integral(origin[live], at) - wanted[live]
            low[live], high[live] = (
                np.where(excess < 0, at, low[live]),
                np.where(excess < 0, high[live], at),
            )
            newton = at - excess / self.density(at)
            fine = (newton >= low[live]) & (newton <= high[live]) & (step % 8 != 7)
            close = abs(excess) <= 1e-15 * np.minimum(below, above)[live]
            x[live] = np.where(close, at, np.where(fine, newton, (low[live] + high[live]) / 2))
            if not len(live := live[x[live] != at]):
                break
        for pole, mass, end, inwards in (
            (self._poles[0], below, self._low, 1),
            (self._poles[1], above, self._high, -1),
        ):
            distance = pole.width * (mass / pole.mass) ** (1 / pole.power)
            x = np.where(mass < pole.mass, end + inwards * distance, x)
        return x
