"""What makes compiling slow, counted in the program and never timed."""

import jax
import jax.numpy as jnp
import pytest

import jaxvariate as jv

RNG = jv.MRG32k3a.from_seed(31)


@pytest.mark.skipif(jax.__version_info__ < (0, 12), reason="Its XLA fuses through a barrier.")
def test_a_compiled_model_grows_in_proportion_to_its_draws(x32, on_a_cpu):
    def lines(count):
        def model(a, rng):
            for _ in range(count):
                a, rng = jv.Exponential(scale=1 + jnp.tanh(a)).sample(rng)
            return a

        return jax.jit(model).lower(1.0, RNG).compile().as_text().count(" = ")

    assert lines(30) < 5.5 * lines(6)


@pytest.mark.parametrize(
    "build",
    [
        jv.Gamma,
        lambda a: jv.Beta(a, 2 * a),
        pytest.param(jv.Dirichlet, marks=pytest.mark.slow),
        pytest.param(lambda a: jv.Transformed(jv.Gamma(a), jnp.sqrt), marks=pytest.mark.slow),
    ],
    ids=["gamma", "beta", "dirichlet", "transformed"],
)
def test_the_gradient_of_a_draw_and_its_density_has_one_loop(build, x32):
    def total(a, rng):
        x, logs = build(a).sample_and_log_prob(rng)[0]
        return (x * x).sum() + logs.sum()

    text = jax.jit(jax.value_and_grad(total)).lower(jnp.ones(4), RNG).as_text()
    assert text.count("stablehlo.while") == 1
