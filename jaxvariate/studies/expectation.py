"""The mean of a simulation, with a gradient that counts every draw."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..engine.likelihoods.counting import USE_PATHWISE
from ..generators.keys import Rng, using
from ..generators.mrg32k3a import MAX_STREAMS, STREAM, MRG32k3a
from ..inputs.arguments import as_flag, as_index
from ..tracing.concrete import fetched, is_traced
from ..tracing.derivatives import moving, no_tangent, undifferentiable
from ..tracing.extension.ledger import Mode, recording
from ..tracing.extension.scope import outside_tracing, standard_promotion
from ..tracing.extension.zeroed import zeroed
from ..tracing.substitution import with_some
from ..tracing.types import Array, default_float
from .estimates.moments import Judged, as_float
from .likelihoods.reuse import entries_sharing_a_state
from .likelihoods.steps import parameters_at_steps
from .likelihoods.totals import SHARED_STATE, Totals, with_totals
from .replicate import check_source, replicate, warn_of, warn_of_nonfinite
from .running.models import Model, Replication, traced_model
from .running.study import Options, Study
from .running.threads import Consecutive

# A parameter may round onto an edge, as 1 - exp(-x) does, and keep a slope that is not worth a
# refusal. This is the most that is ignored, in roundings for each relative change of an input.
_ROUNDINGS = 1000
# What a replication reports if its draws share a state, and if a density jumps. The second is so
# large that the mean of the reports tells them apart.
_SHARED, _JUMPED = 1.0, 2.0 * MAX_STREAMS
_A_JUMP = (
    "a parameter moves the support of a draw or a jump in its density, or the law has no density, "
    "as a singular normal has none. So a likelihood ratio would be biased",
    USE_PATHWISE,
)
_A_STEP = (
    "a result is a step function of a parameter and a random number, as u < p is, and expectation "
    "can count only the parameters of jaxvariate's draws",
    "Draw with jaxvariate.random or to_numpyro in place of another library; write Bernoulli(p) for "
    "u < p, and Normal(-a) and x > 0 for x > a, without pathwise=True",
)


def expectation(
    model: Model,
    rng: Rng,
    n: int,
    *,
    args: Sequence[Any] = (),
    pathwise: bool = False,
    batch_size: int | None = None,
) -> tuple[Any, Rng]:
    """The mean of a simulation, with derivatives that are unbiased through every draw.

    Each replication is weighted by the likelihood of its draws, with the mean of the others as its
    baseline. The model's direct dependence on the parameters is added. A gradient that would be
    biased is refused, or under `jit` may be NaN. :doc:`/gradients` lists what cannot be seen.

    The gradient is NaN in an input that moves a parameter off the edge of its range.

    Args:
        model: A JAX function `model(rng, *args)` that returns a real number, an array or a pytree.
            It may use `substream`, `spawn` and `fold_in`, but streams belong to other replications.
        rng: An `MRG32k3a` or a JAX key.
        n: The number of replications, up to 2^40.
        args: As for `replicate`. The model may close over parameters too.
        pathwise: Whether to differentiate continuous draws along their paths, and only discrete
            ones by likelihood. That is less noisy and serves a support that moves, but the model
            must be continuous in those draws.
        batch_size: The most replications that a device maps at once. Memory follows it, and no
            value depends on it.

    Returns:
        `(mean, rng)`. The mean is `replicate`'s, as floats, with the structure and shapes of one
        result. The generator is past the n streams.

    Raises:
        TypeError: For a derivative that it cannot count, such as one that moves a support, passes
            through two draws from one state, or meets a step such as `u < p`;
            and as for `replicate`.

    Example:
        >>> import jax, jaxvariate as jv
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> def both_heads(rng, p):
        ...     return jv.Bernoulli(p).sample(rng, 2)[0].all()
        >>> def chance(p):
        ...     return jv.expectation(both_heads, rng, 100_000, args=(p,))[0]
        >>> print(f"{jax.grad(chance)(0.4):.1f}")
        0.8
    """
    n, pathwise = as_index("n", n, 1, MAX_STREAMS), as_flag("pathwise", pathwise)
    mode = Mode.PATHWISE if pathwise and recording.value is not Mode.LIKELIHOOD else Mode.LIKELIHOOD
    # Outside tracing there is no derivative, and inside another model, that one counts the draws.
    if outside_tracing() or recording.value:
        with recording(recording.value and mode):
            estimate, rng = replicate(model, rng, n, args=args, batch_size=batch_size)
        return estimate.mean, rng
    check_source(rng)

    def run(generator: MRG32k3a) -> tuple[Any, MRG32k3a]:
        with recording(mode):
            traced = traced_model(model, generator, args)
        warn_of(traced.warnings, depth=2)
        weighted = weighted_model(traced.replication, n, model, generator)
        study = Study(weighted, generator, n, Options(batch_size).checked())
        steps = _at_steps(traced.replication)
        if guards := study.jump_guards(len(jax.tree.leaves(steps)) + 1, last_spoils_all=True):
            steps = jax.tree.map(jnp.add, steps, traced.replication.results(guards))
        study.advance(n)
        warn_of_nonfinite(estimate := study.estimate(), study)
        return (estimate, steps), generator.advance(n * STREAM)

    (estimate, steps), rng = using(rng, run)
    means, weighted, excess = estimate.mean
    _refuse_what_was_reported(excess)

    @standard_promotion
    def with_baseline(mean: Array, weighted: Array, step: Array) -> Array:
        mean = lax.stop_gradient(jnp.asarray(mean, default_float()))
        return mean + zeroed(weighted - excess * mean * (n / (n - 1) if n > 1 else 0) + step)

    return jax.tree.map(with_baseline, means, weighted, steps), rng


@standard_promotion
def _at_steps(model: Replication) -> Any:
    """A number for each result, whose slope is NaN in the inputs in which that has a step.

    If they all have one, that is an error. Otherwise the others may be all that is differentiated.
    """
    places = parameters_at_steps(model)
    undifferentiable([model.constants[i] for i in set.intersection(*places)], *_A_STEP)
    return model.results(
        [
            sum((jnp.nan * model.constants[i]).sum().astype(default_float()) for i in x)
            for x in places
        ]
    )


def _refuse_what_was_reported(excess: Array) -> None:
    """Raise for a fault that the run reported. Under `jit` or `vmap` that cannot be read."""
    report = fetched(lax.stop_gradient(excess))
    if not is_traced(report) and report > 0:
        undifferentiable(excess, *(_A_JUMP if report > _SHARED else SHARED_STATE))


class _Weighted(Replication):
    """A model whose draws are counted.

    A call gives what has derivatives, (the results as floats, the log likelihood, the distance from
    the edges), and then what has none, (the results, the `Witness`).
    """

    _children = (*Replication._children, "own_share")
    # 1 / (n - 1). It is a leaf, so that every n has the same program.
    own_share: Array
    wants_spread = is_plain = False
    own_results = property(lambda self: slice(len(jax.tree.leaves(self.result_types()[0][0]))))

    @standard_promotion
    def over(self, streams: MRG32k3a | Consecutive, distinct: Array | None = None) -> Any:
        """The results, and two more columns from whose means the estimator is put together.

        With w = 1 + excess as the likelihood ratio, that is the mean of f + excess (f - baseline)
        (Foerster and others, 2018). The baseline is the mean of the other replications, which is
        (n mean - f) / (n - 1), and so the study needs only one pass.

        Only the derivatives of the excess are used, so its value is free to carry the reports.
        """
        reals, log_likelihood, (results, failed), report = _flagging_bias(self, streams, distinct)
        excess = jnp.expm1(log_likelihood)

        def weighted(f: Array) -> Array:
            own_share = lax.stop_gradient(f * self.own_share)
            return f + excess.reshape(excess.shape + (1,) * (f.ndim - excess.ndim)) * (
                f + own_share
            )

        return Judged((results, jax.tree.map(weighted, reals), excess + report), failed)


def weighted_model(recorded: Replication, n: int, model: Model, like: MRG32k3a) -> _Weighted:
    shared, dtype = entries_sharing_a_state(recorded), default_float()

    def totalled(rng: MRG32k3a, recorded: Replication) -> Any:
        start = Totals.of_nothing(dtype)
        leaves, totals = with_totals(recorded.trace.jaxpr, recorded.inputs(rng), start, shared)
        results = recorded.results(leaves)
        reals = jax.tree.map(partial(as_float, dtype=dtype), results)
        return (reals, totals.log_likelihood, totals.off_edges), (results, totals.witness)

    own_share = np.asarray(1 / (n - 1) if n > 1 else 0, dtype)
    return _Weighted(totalled, like, (recorded,), model)._replace(own_share=own_share)


@jax.custom_jvp
def _flagging_bias(model: _Weighted, streams: MRG32k3a | Consecutive, distinct: Array) -> Any:
    """The results as floats, the log likelihood, the results and the reports of some replications.

    The slope is NaN in any input that moves a parameter off an edge, and in all after a report.
    """
    ((reals, log_likelihood, _), (results, _)), failed = Replication.over(model, streams, distinct)
    return reals, log_likelihood, (results, failed), jnp.zeros_like(log_likelihood)


@standard_promotion
def _flagging_bias_jvp(primals: Any, tangents: Any) -> Any:
    (leaves, structure), directions = jax.tree.flatten(primals), jax.tree.leaves(tangents)
    chosen = moving(directions)
    inputs, directions = [leaves[i] for i in chosen], [directions[i] for i in chosen]

    def run(leaves: list[Array]) -> Any:
        (smooth, others), failed = Replication.over(*jax.tree.unflatten(structure, leaves))
        return smooth, ((others[0], failed), others[1])

    function = with_some(run, leaves, chosen)
    smooth, linear, others = jax.linearize(function, *inputs, has_aux=True)
    (reals, log_likelihood, off_edges), (results, witness) = smooth, lax.stop_gradient(others)
    report = jnp.where(witness.jumps, _JUMPED, _SHARED * witness.shares_a_state)
    report, sound = report.astype(default_float()), ~(report > 0).any()
    transposed = jax.linear_transpose(lambda *x: linear(*x)[2].mean(), *inputs)
    leaving = transposed(jnp.ones_like(off_edges.mean()))
    of_reals, score, _ = linear(*directions)
    for x, slope, direction in zip(inputs, leaving, directions, strict=True):
        ignored = (slope == 0) | (x != 0) & (
            abs(slope * x) < _ROUNDINGS * jnp.finfo(slope.dtype).eps
        )
        flags = (jnp.where(ignored & sound, 0, jnp.nan).astype(x.dtype) * direction).sum()
        score += flags.astype(default_float())
    found = reals, log_likelihood, results, report
    return found, (of_reals, score, *no_tangent(found[2:]))


_flagging_bias.defjvp(_flagging_bias_jvp, symbolic_zeros=True)
