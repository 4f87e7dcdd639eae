"""Studies of different lengths share their programs."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxvariate as jv
from jaxvariate.studies.running import memory
from tests.studies.compilations import compilations

RNG = jv.MRG32k3a.from_seed(33)
SIZES = np.geomspace(700, 30_000, 30).astype(int).tolist()


def square(rng, scale=1.0):
    return jv.Normal(0, scale).sample(rng)[0] ** 2


def coin(rng, p):
    return jv.Bernoulli(p).sample(rng)[0]


@pytest.mark.parametrize(
    "study",
    [
        lambda n: jv.replicate(square, RNG, n, keep=True),
        pytest.param(lambda n: jv.compare(square, square, RNG, n), marks=pytest.mark.slow),
        pytest.param(
            lambda n: jv.replicate_until(square, RNG, 3 / n**0.5, max_n=9 * n),
            marks=pytest.mark.slow,
        ),
        pytest.param(lambda n: jv.expectation(coin, RNG, n, args=(0.3,)), marks=pytest.mark.slow),
    ],
    ids=["replicate", "compare", "replicate_until", "expectation"],
)
def test_thirty_sizes_compile_at_most_eight_programs(study, x32):
    jax.clear_caches()
    with compilations() as seen:
        for n in SIZES:
            study(n)
    assert 1 <= len(seen) <= 8


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_a_gradient_outside_jit_shares_its_programs_and_ignores_the_padding():
    def slope(n):
        return jax.grad(lambda p: jv.expectation(coin, RNG, n, args=(p,))[0])

    slope(700)(0.3)
    with compilations() as seen:
        found = [slope(n)(0.3) for n in (701, 1009, 2500)]
    assert seen == []
    assert found[1] == pytest.approx(float(jax.jit(slope(1009))(0.3)), rel=1e-12)


@pytest.mark.slow
def test_many_small_steps_under_a_derivative():
    def mean(scale):
        return jv.replicate(square, RNG, 211, args=(scale,), batch_size=2)[0].mean

    value, slope = jax.value_and_grad(mean)(2.0)
    assert value == pytest.approx(mean(2.0), rel=1e-13) and slope == pytest.approx(
        float(value), rel=1e-13
    )


@pytest.mark.slow
def test_a_prime_n_inside_expectation_runs_in_whole_batches():
    def outer(rng, p):
        return jv.replicate(coin, rng.fold_in(0), 101, args=(p,), batch_size=50)[0].mean

    slope = jax.grad(lambda p: jv.expectation(outer, RNG, 2000, args=(p,))[0])
    assert "length=101" not in str(jax.make_jaxpr(slope)(0.5))
    # The estimator's standard error is sqrt(2 / 2000); entering a draw twice would add 1 / 101.
    assert slope(0.5) == pytest.approx(1, abs=4 * 0.032)


def test_kept_values_span_several_calls(x32):
    def wide(rng):
        return rng.random(3000)[0]

    estimate, _ = jv.replicate(wide, RNG, 205, keep=True, batch_size=40)
    assert_allclose(estimate.values, jax.vmap(wide)(RNG.stream(jnp.arange(205))))


@pytest.mark.parametrize(
    ("groups", "file"),
    [
        ("0::/jobs/7/step\n", "jobs/7/memory.max"),
        ("5:cpu:/other\n4:memory,hugetlb:/jobs/7\n", "memory/jobs/7/memory.limit_in_bytes"),
    ],
)
def test_a_cluster_jobs_own_limit_is_seen(groups, file, tmp_path, monkeypatch):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("200000000\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "own").write_text(groups)
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    with pytest.raises(ValueError, match=r"room for 0\.2 GB"):
        jv.replicate(square, RNG, 10**8, keep=True)


def test_values_that_stay_on_a_device_must_fit_there(monkeypatch):
    class Card:
        def memory_stats(self):
            return {"bytes_limit": 3 * 10**8, "bytes_in_use": 10**8}

    monkeypatch.setattr(jax, "local_devices", lambda: [Card()])
    with pytest.raises(ValueError, match=r"device memory.*room for 0\.2 GB"):
        jax.eval_shape(lambda: jv.replicate(square, RNG, 2 * 10**7, keep=True))
