"""Checkpoint files: a NumPy .npz archive without pickle, described in docs/studies.md."""

import collections
import io
import json
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from ...tracing.types import HostArray, Numeric
from ..estimates import tally
from ..estimates.merging import Record
from ..estimates.moments import NO_INDEX, Moments, spans
from .files import replace_atomically

FORMAT, FORMAT_VERSION = "jaxvariate.checkpoint", 3
_FIELDS = "condition", "study", "build", "program", "words"
# What every study was before the version that could say otherwise.
_ADDED: dict[int, dict[str, Any]] = {
    2: {"quantiles": False, "args": []},
    3: {"covariance": False, "omit_nonfinite": False, "fixed args": []},
}


class Entry(NamedTuple):
    """One study in a file."""

    header: dict[str, Any]
    arrays: dict[str, HostArray]
    version: int = FORMAT_VERSION

    @classmethod
    def of(cls, header: dict[str, Any], probe: Moments, record: Record) -> "Entry":
        """A study's entry, with its moments in float64."""
        # The words that the count needs, so that they do not depend on how far the study will go.
        words = tally.words_for(int(record.moments.count))
        counts = jax.tree.map(lambda x: tally.with_words(np.asarray(x), words), record.tally)
        bins = jax.tree.map(np.flatnonzero, counts)
        parts = {"probe": probe, "moments": record.moments, "values": record.values}
        parts |= {"bins": bins, "counts": jax.tree.map(np.take, counts, bins)}
        arrays = {
            f"{name}_{i}": np.asarray(leaf)
            for name, tree in parts.items()
            for i, leaf in enumerate(jax.tree.leaves(tree))
        }
        return cls(header | {"words": words}, arrays)

    @property
    def done(self) -> int:
        return int(self.arrays["moments_0"])

    def moments(self, name: str, like: Moments) -> Moments:
        found = self._tree(name, like)
        return found if found.nonfinite.ndim else _with_failures_by_part(found)

    def record(self, like: Record, keep: bool) -> Record:
        """The entry as a study's record, shaped as `like`, which is that of the empty study."""

        def filled(empty: HostArray, bins: HostArray, counts: HostArray) -> Numeric:
            found: Any = tally.with_words(np.zeros_like(empty), self.header["words"])
            np.put(found, bins, counts)
            return tally.with_words(found, empty.shape[-2])

        used = (self._tree(name, like.tally) for name in ("bins", "counts"))
        values = self._tree("values", like.moments.mean) if keep else None
        return Record(
            self.moments("moments", like.moments), values, jax.tree.map(filled, like.tally, *used)
        )

    def _tree(self, name: str, like: Any) -> Any:
        leaves, structure = jax.tree.flatten(like)
        return jax.tree.unflatten(
            structure, [self.arrays[f"{name}_{i}"] for i in range(len(leaves))]
        )


def _with_failures_by_part(old: Moments) -> Moments:
    """Old moments, whose one count of failures goes to each part whose mean is spoiled."""
    spoiled = [not np.isfinite(x).all() for x in jax.tree.leaves(old.mean)]
    failed = np.array([any(spoiled[start:end]) for start, end in spans(old.mean)])
    return old._replace(
        nonfinite=np.where(failed, old.nonfinite, 0.0),
        first_nonfinite=np.where(failed, old.first_nonfinite, NO_INDEX),
    )


class Checkpoint:
    """A file's studies, by their conditions. That of `replicate` has the condition ""."""

    def __init__(self, path: Any) -> None:
        self.path = Path(path)
        self.entries: dict[str, Entry] = {}
        if not self.path.exists():
            return
        data = io.BytesIO(self.path.read_bytes())
        try:
            header, arrays = _opened(data)
            if known := header["version"] in range(1, FORMAT_VERSION + 1):
                self.entries = {x.header["condition"]: x for x in _entries(header, arrays)}
        except Exception as error:  # zipfile and NumPy raise a dozen kinds on damaged bytes.
            raise self.damaged(error) from None
        if not known:
            raise self.refusal(
                f"has format version {header['version']}; a newer jaxvariate may read it"
            )

    def refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"the checkpoint {self.path} {reason}. It is untouched; for a new run, use a new path"
        )

    def damaged(self, error: Exception) -> ValueError:
        return self.refusal(f"is damaged or is not a checkpoint ({error!r:.80})")

    def save(self) -> None:
        """Atomically: a kill at any moment leaves the old file or the new one."""
        first, *others = self.entries.values()
        header = {"format": FORMAT, "version": FORMAT_VERSION, **first.header}
        header["others"] = [x.header for x in others]
        arrays: dict[str, Any] = {"header": np.array(json.dumps(header))} | first.arrays
        for number, entry in enumerate(others, 1):
            arrays |= {f"{number}.{name}": x for name, x in entry.arrays.items()}
        replace_atomically(self.path, lambda file: np.savez(file, **arrays))


def _opened(data: io.BytesIO) -> tuple[dict[str, Any], dict[str, HostArray]]:
    if member := zipfile.ZipFile(data).testzip():
        raise ValueError(f"{member} fails its checksum")
    data.seek(0)
    with np.load(data, allow_pickle=False) as archive:
        arrays = dict(archive)
    header = json.loads(str(arrays.pop("header")))
    if header["format"] != FORMAT:
        raise ValueError(f"its format is {header['format']!r}")
    return header, arrays


def _entries(header: dict[str, Any], arrays: dict[str, HostArray]) -> list[Entry]:
    if (version := header["version"]) < 3:
        study = {
            k: x for since, added in _ADDED.items() if version < since for k, x in added.items()
        }
        study |= header["study"]
        words = tally.words_for(study.pop("n"))
        header = header | {"condition": "", "study": study, "words": words, "others": []}
    by_study: dict[int, dict[str, HostArray]] = collections.defaultdict(dict)
    for name, x in arrays.items():
        number, _, own_name = name.rpartition(".")
        by_study[int(number or 0)][own_name] = x
    return [
        Entry({name: own[name] for name in _FIELDS}, by_study[number], version)
        for number, own in enumerate([header, *header["others"]])
    ]
