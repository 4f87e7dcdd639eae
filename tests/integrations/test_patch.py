"""`patch_jax_random` replaces JAX's slow samplers, and leaves nothing behind."""

import subprocess
import sys
import threading

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import Predictive
from scipy import stats

import jaxvariate as jv
from jaxvariate.integrations.patch import PATCHED
from tests.fit import assert_fits

KEY = jax.random.key(22)
ORIGINAL = dict(vars(jax.random))
pytestmark = pytest.mark.usefixtures("x32")


def changed():
    return {name for name, x in vars(jax.random).items() if x is not ORIGINAL.get(name)}


def test_it_replaces_only_the_slow_samplers_and_undoes_itself_after_an_error():
    with pytest.raises(ZeroDivisionError), jv.patch_jax_random():
        assert changed() == set(PATCHED) >= {"gamma", "poisson"}
        assert jax.random.gamma is jv.random.gamma and "normal" not in changed()
        raise ZeroDivisionError
    assert changed() == set()


@pytest.mark.smoke
def test_patches_nest_in_any_order_and_undo_once():
    first = jv.patch_jax_random()
    with jv.patch_jax_random():
        second = jv.patch_jax_random()
    first.close()
    first.close()
    assert changed() == set(PATCHED)
    second.close()
    assert changed() == set()


def test_another_librarys_patch_is_restored(monkeypatch):
    monkeypatch.setattr(jax.random, "gamma", print)
    jv.patch_jax_random().close()
    assert jax.random.gamma is print


@pytest.mark.slow
def test_no_cached_trace_crosses_the_patch():
    def step(key, _):
        return key, jax.random.t(key, 3.0)

    jitted = jax.jit(lambda key: jax.random.t(key, 3.0))

    def draws():
        found = [jitted(KEY), jax.lax.scan(step, KEY, length=1)[1][0]]
        thread = threading.Thread(target=lambda: found.append(in_32_bits(jitted)))
        thread.start()
        thread.join()
        return np.array(found)

    def in_32_bits(function):
        with jax.enable_x64(False):
            return function(KEY)

    theirs, ours = jax.random.t(KEY, 3.0), jv.random.t(KEY, 3.0)
    assert abs(theirs - ours) > 0.01
    for _ in range(2):
        np.testing.assert_allclose(draws(), [theirs] * 3, 1e-5)
        with jv.patch_jax_random():
            np.testing.assert_allclose(draws(), [ours] * 3, 1e-5)


def test_neither_librarys_functions_recurse_through_it():
    wanted = jax.random.chisquare(KEY, 3.0)
    with jv.patch_jax_random():
        assert ORIGINAL["chisquare"](KEY, 3.0) == wanted
        shape = (2, 2) if jax.__version_info__ < (0, 11) else (2,)
        counts = jax.eval_shape(lambda: jax.random.multinomial(KEY, 5, np.ones(2), shape=shape))
    assert counts.shape == (2, 2)


def test_importing_patches_nothing_and_leaves_numpyro_alone():
    code = (
        "import sys, jax; before = dict(vars(jax.random)); import jaxvariate.random;"
        "assert vars(jax.random) == before and 'numpyro' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.slow
def test_an_unchanged_numpyro_model_gains_the_samplers_and_keeps_its_law():
    def model():
        numpyro.sample("count", dist.Poisson(numpyro.sample("rate", dist.Gamma(3.0, 0.5))))

    predictive = Predictive(model, num_samples=2**14, parallel=True)
    with jv.patch_jax_random():
        assert "jaxvariate" in str(jax.make_jaxpr(predictive)(KEY))
        counts = jax.jit(predictive)(KEY)["count"]
    assert "jaxvariate" not in str(jax.make_jaxpr(predictive)(KEY))
    assert_fits(counts, stats.nbinom(3, 1 / 3))
