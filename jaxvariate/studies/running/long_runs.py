"""Run studies a little at a time, with a progress bar and a checkpoint."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from ...tracing.concrete import is_traced
from ...tracing.extension.labels import being_compiled
from ...tracing.platforms import platform
from .checkpoint import Checkpoint
from .files import sole_writer
from .mapping import FULL_CARD
from .resuming import Resumable
from .study import Study

_SECONDS_BETWEEN_SAVES, _SECONDS_IN_A_CALL = 2.0, 0.1


def refuse_tracing(study: Study, what: str) -> None:
    if being_compiled() or is_traced((study.model, study.rng)):
        raise TypeError(f"{what} cannot be used inside jit, grad or vmap")


@contextlib.contextmanager
def progress_bar(
    shown: bool, done: int, total: int, unit: str = "rep"
) -> Iterator[Callable[[int], Any]]:
    """Gives a function that adds to the count."""
    if not shown:
        yield lambda count: None
        return
    try:
        from tqdm.auto import tqdm
    except ImportError:
        raise ImportError("progress=True needs tqdm, which the 'progress' extra installs") from None
    with tqdm(total=total, initial=done, unit=unit, unit_scale=True) as bar:
        yield bar.update


def _processes(study: Study) -> set[int]:
    """The processes that share the study. Without a mesh, each has a study of its own."""
    mesh = study.layout.mesh
    return {jax.process_index()} if mesh is None else {x.process_index for x in mesh.devices.flat}


def _pieces(study: Study) -> Iterator[int]:
    """Advances it for a moment at a time, and yields how far."""
    steps = 1 if platform().cheap_control else -(-FULL_CARD // study.layout.batch)
    while (before := study.done) < study.n:
        start = time.monotonic()
        study.advance(min(before + steps * study.layout.per_step, study.n))
        jax.block_until_ready(study.state)
        # Processes must all make the same calls, so they cannot go by their own clocks.
        if time.monotonic() - start < _SECONDS_IN_A_CALL and len(_processes(study)) == 1:
            steps *= 2
        yield study.done - before


def _resumed(runs: Sequence[Resumable], path: Any) -> Checkpoint:
    """Every study is checked before anything is written."""
    checkpoint = Checkpoint(path)
    saved = [run for run in runs if run.condition in checkpoint.entries]
    if checkpoint.entries and not saved:
        first = next(iter(checkpoint.entries))
        kind = (
            f"an experiment with other conditions, such as {first}" if first else "one of replicate"
        )
        raise checkpoint.refusal(f"is from another study: it is {kind}")
    for run in saved:
        run.resume(checkpoint)
    if len(_processes(runs[0].study)) == jax.process_count() > 1:
        from jax.experimental import multihost_utils

        done = np.array([divmod(run.study.done, 2**20) for run in runs], np.int32)
        multihost_utils.assert_equal(done, "every process must see the same checkpoint file")
    return checkpoint


def run_to_the_end(runs: Sequence[Resumable], progress: bool, path: Any) -> None:
    studies = [run.study for run in runs]
    if not progress and path is None:
        for study in studies:
            study.advance(study.n)
        return
    for study in studies:
        refuse_tracing(study, "progress" if path is None else "a checkpoint")
    leader, due = jax.process_index() == min(_processes(studies[0])), 0.0
    with contextlib.ExitStack() as stack:
        if path is not None and leader:
            stack.enter_context(sole_writer(path))
        checkpoint = None if path is None else _resumed(runs, path)
        done, total = sum(x.done for x in studies), sum(x.n for x in studies)
        show = stack.enter_context(progress_bar(progress and leader, done, total))
        for run in (run for run in runs if run.study.done < run.study.n):
            if checkpoint:
                run.begin()
            for count in _pieces(run.study):
                show(count)
                done, start = done + count, time.monotonic()
                saving = start >= due or done == total
                if checkpoint and leader and (saving or run.study.done == run.study.n):
                    checkpoint.entries[run.condition] = run.entry()
                if checkpoint and leader and saving:
                    checkpoint.save()
                    due = start + max(_SECONDS_BETWEEN_SAVES, 20 * (time.monotonic() - start))
