"""Padding, complex results, rounding, memory and exports."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxvariate as jv

RNG = jv.MRG32k3a.from_seed(25)
pytestmark = pytest.mark.usefixtures("x32")


def test_padding_reaches_no_gradient():
    u = np.array([RNG.stream(i).random()[0] for i in range(6)])

    def model(rng, a):
        return jnp.sqrt(a * jnp.where(rng.random()[0] == u[5], -1, 1))

    assert (
        jax.grad(lambda a: jv.replicate(model, RNG, 5, args=(a,), batch_size=3)[0].mean)(1.0) == 0.5
    )


def test_complex_results_are_refused():
    with pytest.raises(TypeError, match="not complex"):
        jv.replicate(lambda rng: jnp.exp(1j * jv.Normal(1).sample(rng)[0]), RNG, 10)
    with pytest.raises(TypeError, match="not complex"):
        jv.score_function(lambda x: jnp.exp(1j * x), jv.Normal(1), RNG, 10)


@pytest.mark.slow
def test_an_error_bar_covers_the_rounding():
    def model(rng):
        return jnp.exp(jv.Sobol(1).sample(rng, 4096)[0]).mean()

    ends = np.array([jv.replicate(model, RNG.stream(24 * i), 24)[0].interval() for i in range(100)])
    # With a true coverage of 95%, fewer than 85 has a probability under 1e-4.
    assert ((ends[:, 0] <= np.e - 1) & (np.e - 1 <= ends[:, 1])).sum() >= 85
    assert jv.replicate(lambda rng: 3, RNG, 4)[0].stderr == 0


def test_keeping_too_much_is_an_error():
    with pytest.raises(ValueError, match="use quantiles=True"):
        jv.replicate(lambda rng: rng.random(1000)[0], RNG, 10**12, keep=True)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="It caps the address space.")
def test_a_cap_on_memory_is_seen():
    program = (
        "import resource, jaxvariate as jv\n"
        "resource.setrlimit(resource.RLIMIT_AS, (12 * 10**9,) * 2)\n"
        "jv.replicate(lambda rng: rng.random()[0], jv.MRG32k3a.from_seed(1), 15 * 10**8, keep=True)"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, timeout=100
    )
    assert done.returncode == 1 and "ValueError: keep=True needs" in done.stderr


@pytest.mark.slow
def test_the_score_of_a_nearly_singular_wishart():
    def corner(df, scale):
        return jv.score_function(lambda w: w[0, 0], jv.Wishart(df, scale * np.eye(2)), RNG, 2**18)[
            0
        ]

    assert jax.grad(corner, (0, 1))(2.0, 1.0) == pytest.approx((1, 2), 0.03)


def test_nested_streams_are_seen_under_the_next_remat():
    jax.config.update("jax_remat3", True)
    try:
        with pytest.raises(ValueError, match="other replications' streams"):
            jv.replicate(lambda rng: rng.stream(1).random()[0], RNG, 4)
    finally:
        jax.config.update("jax_remat3", False)


@pytest.mark.parametrize("rng", [RNG, jv.LCG.lewis(1)], ids=["MRG32k3a", "LCG"])
def test_generators_and_laws_cross_a_serialised_export(rng):
    def step(law, rng):
        x, rng = law.sample(rng, 3)
        return jv.Bernoulli(logits=x), rng

    law = jv.Mixture([1, 2], [jv.Normal(), jv.Laplace(3)])
    loaded = jax.export.deserialize(jax.export.export(jax.jit(step))(law, rng).serialize())
    (got, later), (wanted, also_later) = loaded.call(law, rng), step(law, rng)
    np.testing.assert_allclose(got.mean(), wanted.mean(), 1e-6)
    assert later.to_json() == also_later.to_json()


def test_a_function_cannot_cross_a_serialised_export():
    exported = jax.export.export(jax.jit(lambda law: law))(jv.InverseTransform(jnp.sqrt))
    with pytest.raises(TypeError, match="pass its args"):
        exported.serialize()
