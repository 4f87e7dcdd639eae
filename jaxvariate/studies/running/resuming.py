"""Whether a checkpoint's entry is of this study, and taking it up from there."""

import functools
import hashlib
import json
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ...tracing.concrete import fetched
from ...tracing.extension.digest import description, digest_of_arrays
from ...tracing.platforms import HAS_THE_CUDA_EXTRA
from ..estimates.merging import Record
from ..estimates.moments import Moments, from_parts
from .checkpoint import Checkpoint, Entry
from .models import Arguments
from .study import Study

_PROBED = 16
# A program that is not known is run again for so many numbers, which take about a second; or for so
# many replications, if it has callbacks.
_WORK, _WITH_CALLBACKS = 2**31, 2**10
_RESTORE = "To resume it, restore the model"
_CHANGED_SINCE_VERSION_1 = (
    '; if that draws from a NegativeBinomial, give it method="inversion", which was the default '
    "when this file was written"
)


@functools.lru_cache(maxsize=1)
def _build() -> str:
    digest = hashlib.sha256(f"{jax.__version__} {HAS_THE_CUDA_EXTRA}".encode())
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _moments_of(study: Study) -> Moments:
    moments: Moments = from_parts(fetched(study.state))
    return moments


class Resumable:
    """A study that is known by its settings, its first few results and its traced program.

    Programs are compared only within one build of JAX and this library, since they change with
    either, and with the `cuda` extra. Past that, or if a callback may read other data, it is known
    by the mean of many results.
    """

    def __init__(self, study: Study, arguments: Arguments, condition: str = "") -> None:
        self.study, self.condition, self._arguments = study, condition, arguments
        self._probe: Moments | None = None

    @functools.cached_property
    def _header(self) -> dict[str, Any]:
        study, options = self.study, self.study.options
        results = jax.tree.leaves_with_path(study.result)
        settings = {
            "generator state": study.rng.to_state(),
            "results": [[jax.tree_util.keystr(k), x.shape, str(x.dtype)] for k, x in results],
            "antithetic": [options.antithetic, bool(study.rng._antithetic)],
            **{
                k: getattr(options, k)
                for k in ("keep", "quantiles", "covariance", "omit_nonfinite")
            },
            "args": digest_of_arrays(self._arguments.arrays),
            "fixed args": [description(x) for x in self._arguments.fixed if x is not None],
        }
        header = {"condition": self.condition, "study": json.loads(json.dumps(settings))}
        return header | {"build": _build(), "program": study.model.digest()}

    def _first_results(self, count: int) -> Moments:
        """Call it before the study has begun."""
        self.study.advance(count)
        found = _moments_of(self.study)._replace(products=None)
        self.study.restart()
        return found

    def begin(self) -> None:
        if self._probe is None:
            self._probe = self._first_results(min(self.study.n, _PROBED))

    def entry(self) -> Entry:
        assert self._probe is not None
        record = Record(_moments_of(self.study), self.study.values(), self.study.tally)
        return Entry.of(self._header, self._probe, record)

    def resume(self, checkpoint: Checkpoint) -> None:
        entry, study = checkpoint.entries[self.condition], self.study
        empty = Record(_moments_of(study), None, study.tally)
        try:
            if not (difference := self._difference(entry)):
                self._probe = entry.moments("probe", empty.moments._replace(products=None))
                record = entry.record(empty, study.options.keep)
        except (KeyError, IndexError, TypeError, ValueError) as error:
            raise checkpoint.damaged(error) from None
        # Finished by this very program, it need not even be compiled.
        is_known = (
            entry.header["program"] == self._header["program"]
            and not study.model.trace.has_callbacks
        )
        if not difference and not (
            is_known and entry.done == study.n and entry.header["build"] == _build()
        ):
            difference = self._difference_in_results(entry)
        if not (difference or is_known):
            difference = self._difference_in_means(record.moments)
        if difference:
            where = f" at {self.condition}" if self.condition else ""
            raise checkpoint.refusal(f"is from another study{where}: {difference}")
        if entry.done > study.n:
            raise checkpoint.refusal(
                f"holds {entry.done} replications already, and n is {study.n}; "
                "a study can only grow"
            )
        study.restart(record)

    def _difference(self, entry: Entry) -> str:
        saved = entry.header
        for name, value in self._header["study"].items():
            if saved["study"][name] != value:
                return (
                    f"its {name} is {saved['study'][name]}, not {value}. To resume it, restore that"
                )
        if saved["build"] == _build() and saved["program"] != self._header["program"]:
            return "the model has changed, in its code or in an array that it reads. " + _RESTORE
        return ""

    def _difference_in_results(self, entry: Entry) -> str:
        assert self._probe is not None
        old, new = self._probe, self._first_results(int(self._probe.count))
        for x, y, spread in zip(
            *map(jax.tree.leaves, (old.mean, new.mean, old.spread)), strict=True
        ):
            if not np.isclose(x, y, 1e-5, 1e-5 * np.nan_to_num(spread), equal_nan=True).all():
                hint = _CHANGED_SINCE_VERSION_1 if entry.version == 1 else ""
                return f"the model's first results have changed. {_RESTORE}{hint}"
        return ""

    def _difference_in_means(self, saved: Moments) -> str:
        """The first few results may miss a change in a rare one, so many more are run again."""
        trace, done = self.study.model.trace, int(saved.count)
        count = _WITH_CALLBACKS if trace.has_callbacks else _WORK // max(trace.workload.numbers, 1)
        if (count := min(done, count)) <= _PROBED:
            return ""
        new = self._first_results(count)
        # A third of the saved error allows for runs that rounding tips on another machine.
        allowed = 6 * (1 / count - 1 / done) ** 0.5 + 0.3 * done**-0.5
        for x, y, *spreads in zip(
            *map(jax.tree.leaves, (saved.mean, new.mean, saved.spread, new.spread)), strict=True
        ):
            same = np.isclose(
                x, y, 1e-5, allowed * np.nan_to_num(np.fmax(*spreads)), equal_nan=True
            )
            if not (same | (~np.isfinite(x) & (count < done))).all():
                return f"the mean of the model's first {count} results is another. {_RESTORE}"
        return ""
