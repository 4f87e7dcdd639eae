"""A law as a NumPyro distribution."""

import copy
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpyro.distributions
from numpyro.distributions import batch_util, constraints
from numpyro.primitives import _PYRO_STACK as HANDLERS

from ...distributions.bases.distribution import Distribution
from ...distributions.continuous.cauchy import Cauchy
from ...distributions.continuous.generalized_normal import GeneralizedNormal
from ...distributions.continuous.gumbel import Gumbel
from ...distributions.continuous.laplace import Laplace
from ...distributions.continuous.logistic import Logistic
from ...distributions.continuous.normal import Normal
from ...distributions.continuous.skew_normal import SkewNormal
from ...distributions.continuous.student_t import StudentT
from ...distributions.continuous.von_mises import VonMises
from ...tracing.concrete import is_traced
from ...tracing.extension.ledger import held_unless_recording
from ...tracing.types import Array, Shape
from . import angles
from .divergences import register_divergences
from .enumeration import values_of
from .supports import fixed_support, off_the_ends, support_of


class NumPyroLaw(numpyro.distributions.Distribution):
    """The law is its one child, so its parameters stay leaves."""

    pytree_data_fields = ("law",)
    pytree_aux_fields = ("_expanded",)
    _expanded = _in_a_model = False

    def __init__(self, law: Any) -> None:
        self.law, self._expanded, self._in_a_model = law, False, bool(HANDLERS)
        super().__init__(law.batch_shape, law.event_shape)

    def __getattr__(self, name: str) -> Any:
        """The law's parameters, which reparameterisers read."""
        if name[0] != "_" and name in getattr(law := vars(self).get("law"), "_parameters", ()):
            return getattr(law, name)
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    @property
    def batch_shape(self) -> Shape:
        """The batch shape follows the leaves, which `vmap` and `scan` change.

        But inside a plate, NumPyro finds the axes that `scan` added by comparing the shape before
        and after `promote_batch_shape`. So there it stays as it was until that is called.
        """
        shape: Shape = self._batch_shape if self._expanded else self.law.batch_shape
        return shape

    def expand(self, batch_shape: Shape) -> Any:
        if tuple(batch_shape) == self.batch_shape:
            return self
        base = _promoted(self)
        base._expanded, base._in_a_model = True, self._in_a_model or bool(HANDLERS)
        return numpyro.distributions.ExpandedDistribution(base, tuple(batch_shape))

    support = property(lambda self: support_of(self.law))
    is_discrete = property(lambda self: self.law._discrete)
    has_rsample = property(lambda self: not self.law._discrete)
    has_enumerate_support = property(lambda self: self._values() is not None)
    mean = property(lambda self: self.law.mean())
    variance = property(lambda self: self.law.variance())

    def sample(self, key: Any, sample_shape: Shape = ()) -> Array:
        self._in_a_model |= bool(HANDLERS)
        if not self.is_discrete:
            return off_the_ends(self.law, self.law.sample(key, sample_shape)[0])
        # NumPyro holds a discrete draw fixed, and weighs it by its score instead.
        law = held_unless_recording(self.law) if is_traced(self.law) else self.law
        return law.sample(key, sample_shape)[0]

    def log_prob(self, value: Array, intermediates: Any = None) -> Array:
        return self.law.log_prob(value)

    def entropy(self) -> Array:
        return self.law.entropy()

    def cdf(self, value: Array) -> Array:
        return self.law.cdf(value)

    def icdf(self, q: Array) -> Array:
        return self.law.icdf(q)

    def enumerate_support(self, expand: bool = True) -> jax.Array:
        if (found := self._values()) is None:
            raise NotImplementedError(f"the values of {self.law!r:.80} cannot be listed")
        values = jnp.asarray(found).reshape(-1, *[1] * len(self.batch_shape))
        return jnp.broadcast_to(values, (len(values), *self.batch_shape)) if expand else values

    def _values(self) -> Array | None:
        # NumPyro's inference asks only how many there are, and takes them to be 0, 1, 2 and so on.
        # So in a model the list starts from 0, even if the first few have no mass.
        return values_of(self.law, from_zero=self._in_a_model or bool(HANDLERS))

    def __repr__(self) -> str:
        return f"to_numpyro({self.law!r})"


class _Circular(NumPyroLaw):
    """A von Mises law, or a mixture of them, on the interval from -pi to pi."""

    mean = property(lambda self: angles.wrapped(self._single().mean()))
    variance = property(lambda self: angles.circular_variance(self._single()))

    def sample(self, key: Any, sample_shape: Shape = ()) -> Array:
        return angles.wrapped(self.law.sample(key, sample_shape)[0])

    def log_prob(self, value: Array, intermediates: Any = None) -> Array:
        return angles.log_prob_of_angle(self.law, jnp.asarray(value))

    def cdf(self, value: Array) -> Array:
        return angles.cdf_of_angle(self._single(), value)

    def icdf(self, q: Array) -> Array:
        return angles.icdf_of_angle(self._single(), q)

    def _single(self) -> VonMises:
        if not isinstance(self.law, VonMises):
            raise NotImplementedError("a mixture of angles has only draws and log_prob in NumPyro")
        return self.law


class _LocationScale(NumPyroLaw):
    """`LocScaleReparam` builds a site anew as `type(site)(loc=..., scale=...)`, so each such family
    needs a class that knows it."""

    family: ClassVar[type]

    def __init__(self, law: Any = None, **parameters: Array) -> None:
        super().__init__(self.family(**parameters) if law is None else law)


class _Cauchy(_LocationScale):
    family = Cauchy


class _GeneralizedNormal(_LocationScale):
    family = GeneralizedNormal


class _Gumbel(_LocationScale):
    family = Gumbel


class _Laplace(_LocationScale):
    family = Laplace


class _Logistic(_LocationScale):
    family = Logistic


class _Normal(_LocationScale):
    family = Normal


class _SkewNormal(_LocationScale):
    family = SkewNormal


class _StudentT(_LocationScale):
    family = StudentT


def as_numpyro(law: Distribution) -> NumPyroLaw:
    if fixed_support(law) is constraints.circular:
        return _Circular(law)
    kinds = {kind.family: kind for kind in _LocationScale.__subclasses__()}
    return kinds.get(type(law), NumPyroLaw)(law)


@batch_util.promote_batch_shape.register
def _promoted(site: NumPyroLaw) -> NumPyroLaw:
    site = copy.copy(site)
    site._batch_shape = site.law.batch_shape
    return site


@batch_util.vmap_over.register
def _axes_for_vmap(site: NumPyroLaw, **axes: int | None) -> NumPyroLaw:
    """A like pytree of the axes of the named parameters, for `in_axes` or `out_axes`."""
    site = copy.copy(site)
    site.law = jax.tree.map_with_path(lambda path, _: axes.get(path[0].name), site.law)
    return site


register_divergences(NumPyroLaw)
