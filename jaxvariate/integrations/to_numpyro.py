"""The way into NumPyro, which is imported only when it is taken."""

from typing import Any

from ..distributions.bases.distribution import Distribution


def to_numpyro(law: Distribution) -> Any:
    """A law as a NumPyro distribution, with its support, shapes and gradients.

    It can stand as a latent or an observed site, or in a guide. :doc:`/switching` has its limits.

    Args:
        law: Any `Distribution`.

    Returns:
        A `numpyro.distributions.Distribution`.

    Raises:
        ImportError: Without the `numpyro` extra.
        TypeError: If it is not a law.

    Example:
        >>> import jax, jaxvariate as jv
        >>> prior = jv.to_numpyro(jv.Truncated(jv.Normal(), 0, 2))
        >>> prior.sample(jax.random.key(0), (3,)).shape
        (3,)
    """
    if not isinstance(law, Distribution):
        raise TypeError(f"law must be a jaxvariate law, got {law!r:.80}")
    try:
        from .numpyro.law import as_numpyro
    except ModuleNotFoundError as error:
        if not (error.name or "").startswith("numpyro"):
            raise
        raise ModuleNotFoundError(
            "to_numpyro needs NumPyro: pip install numpyro, or this package's numpyro extra"
        ) from error
    return as_numpyro(law)
