import functools
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxvariate as jv
from jaxvariate.studies.estimates.moments import Moments, to_parts
from jaxvariate.studies.running import resuming
from jaxvariate.studies.running.checkpoint import Entry
from jaxvariate.studies.running.files import sole_writer

RNG = jv.MRG32k3a.from_seed(12)
# Written by the release that introduced each format, part-way through `study`. Never replace one.
OLD_CHECKPOINTS = sorted((Path(__file__).parents[1] / "checkpoints").glob("version_*.npz"))


def model(rng, scale=1.0):
    return {"x": jv.Exponential(scale=scale).sample(rng, 2)[0]}


def study(path, model=model, rng=RNG, n=100, **options):
    return jv.replicate(
        model, rng, n, checkpoint=path, **{"batch_size": 20, "keep": True} | options
    )[0]


PROGRAM = """
import sys, jaxvariate as jv
model = lambda rng: jv.Normal().sample(rng, 2**12)[0].mean()
rng = jv.MRG32k3a.from_seed(1)
estimate, _ = jv.replicate(model, rng, 1500, batch_size=1, keep=True, checkpoint=sys.argv[1])
print(estimate.mean.hex(), estimate.stderr.hex(), estimate.values.tobytes().hex())
"""


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_a_killed_run_resumes_to_the_same_result(tmp_path):
    def command(name):
        return [sys.executable, "-c", PROGRAM, str(tmp_path / name)]

    with subprocess.Popen(command("killed"), stdout=subprocess.DEVNULL) as run:
        while run.poll() is None and not (tmp_path / "killed").exists():
            time.sleep(0.01)
        run.kill()
    with np.load(tmp_path / "killed") as saved:
        assert 0 < saved["moments_0"] < 1500
    assert subprocess.check_output(command("killed")) == subprocess.check_output(command("whole"))


def test_a_checkpoint_from_before_a_default_changed_says_how_to_resume(tmp_path):
    with pytest.raises(ValueError, match=r'NegativeBinomial.*method="inversion"'):
        study(shutil.copy(OLD_CHECKPOINTS[0], tmp_path), lambda rng: model(rng, 2.0))


@pytest.mark.parametrize("old", OLD_CHECKPOINTS, ids=lambda path: path.stem)
def test_every_format_still_resumes(old, tmp_path):
    with np.load(old) as saved:
        assert saved["moments_0"] == 20
    resumed, fresh = study(shutil.copy(old, tmp_path), batch_size=7), study(None)
    np.testing.assert_allclose(resumed.values["x"], fresh.values["x"], 1e-13)
    np.testing.assert_allclose(resumed.interval()[0]["x"], fresh.interval()[0]["x"], 1e-13)


@pytest.mark.parametrize("old", OLD_CHECKPOINTS, ids=lambda path: path.stem)
def test_every_format_grows(old, tmp_path):
    path = shutil.copy(old, tmp_path)
    study(path, n=60)
    np.testing.assert_allclose(
        study(path, n=130).values["x"], study(None, n=130).values["x"], 1e-13
    )


@pytest.mark.smoke
def test_a_study_grows_into_an_unbroken_one(tmp_path, x32):
    def with_failures(rng):
        z = jv.Normal().sample(rng)[0]
        return {"z": z, "log": jax.numpy.log(z)}

    options = {"keep": False, "quantiles": True, "covariance": True, "omit_nonfinite": True}
    for n in (5, 47, 300):
        grown = study(tmp_path / "run", with_failures, n=n, **options)
    whole = study(None, with_failures, n=300, **options)
    assert grown.n == 300 and grown.quantile(0.9) == whole.quantile(0.9)
    assert (grown["log"].nonfinite, grown["z"].nonfinite) == (whole.nonfinite, 0)
    np.testing.assert_allclose(grown.covariance, whole.covariance, 1e-6)


def test_an_old_files_one_count_of_failures_goes_to_the_part_that_failed():
    mean = {"bad": np.array(np.nan), "good": np.array(1.0)}
    old = Moments(np.array(9.0), mean, mean, np.array(4.0), np.array(2.0))
    arrays = {f"moments_{i}": x for i, x in enumerate(jax.tree.leaves(old))}
    found = Entry({}, arrays, 2).moments("moments", Moments.empty(mean))
    estimate = jv.Estimate(to_parts(found, np.dtype(float)), 9, None)
    assert [x.nonfinite for x in (estimate, estimate["bad"], estimate["good"])] == [4, 4, 0]


def rewrite(path, header=None, **arrays):
    with np.load(path) as saved:
        arrays = dict(saved) | arrays
    arrays["header"] = json.dumps(json.loads(str(arrays["header"])) | (header or {}))
    np.savez(path, **arrays)


def test_a_finished_checkpoint_is_read_and_not_run_again(tmp_path):
    study(path := tmp_path / "run.npz")
    rewrite(path, moments_1=np.array([7.0, 8.0]))
    assert study(path).mean["x"].tolist() == [7, 8]
    assert [file.name for file in tmp_path.iterdir()] == ["run.npz"]


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[data.index(b"values_0") + 400] ^= 1
    path.write_bytes(data)


def other_scale(rng):
    return model(rng, 2.0)


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (flip_a_bit, {}, "is damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:900]), {}, "is damaged"),
        (lambda path: path.write_bytes(b""), {}, "is damaged"),
        (lambda path: path.write_text("my notes"), {}, "is not a checkpoint"),
        (lambda path: rewrite(path, {"version": 99}), {}, "format version 99"),
        (None, {"n": 99}, "holds 100 replications already, and n is 99"),
        (None, {"covariance": True}, "its covariance is"),
        (None, {"rng": RNG.stream(1)}, "its generator state is"),
        (None, {"antithetic": True}, "its antithetic is"),
        (None, {"model": other_scale}, "the model has changed"),
        (lambda path: rewrite(path, {"build": "older"}), {"model": other_scale}, "first results"),
    ],
)
def test_a_wrong_checkpoint_is_refused_and_left_alone(spoil, options, message, tmp_path):
    study(path := tmp_path / "run.npz")
    if spoil:
        spoil(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        study(path, **options)
    assert path.read_bytes() == before


def test_a_missing_folder_is_found_before_the_run(tmp_path):
    with pytest.raises(FileNotFoundError, match="does not exist"):
        study(tmp_path / "nowhere" / "run.npz")


def test_a_study_that_differs_only_in_a_jitted_models_array_is_refused(tmp_path):
    def exceeding(thresholds):
        return jax.jit(lambda rng: (rng.random(50)[0] > thresholds).sum())

    study(path := tmp_path / "run.npz", exceeding(np.full(50, 1 - 1e-9)))
    study(path, exceeding(np.full(50, 1 - 1e-9)))
    with pytest.raises(ValueError, match="the model has changed"):
        study(path, exceeding(np.full(50, 1 - 2e-9)))


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes and links")
def test_the_umask_and_symbolic_links_are_respected(tmp_path):
    (link := tmp_path / "link.npz").symlink_to(target := tmp_path / "target.npz")
    before = os.umask(0o027)
    try:
        study(link)
    finally:
        os.umask(before)
    assert link.is_symlink()
    assert target.stat().st_mode & 0o777 == 0o640


def test_a_second_live_writer_is_refused(tmp_path):
    path = tmp_path / "run.npz"
    with sole_writer(path), pytest.raises(RuntimeError, match="another live run"):
        study(path)
    assert study(path).n == 100


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_after_an_upgrade_a_change_in_a_rare_result_is_seen(tmp_path, monkeypatch):
    def study(limit, n, same=lambda x: x):
        def model(rng):
            return same(jv.Normal().sample(rng)[0]) > limit

        return jv.replicate(model, RNG, n, checkpoint=tmp_path / "run")[0]

    saved = study(3, 100_000)
    monkeypatch.setattr(resuming, "_build", lambda: "another")
    for work in (2**31, 2**20):
        monkeypatch.setattr(resuming, "_WORK", work)
        with pytest.raises(ValueError, match="mean of the model's first"):
            study(4, 200_000)
        assert study(3, 100_000, lambda x: 2 * x / 2).mean == saved.mean


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_a_finished_study_whose_callback_reads_other_data(tmp_path):
    data = [1.0]

    def model(rng):
        u = rng.random()[0]
        return jax.pure_callback(lambda u: u * data[0], u, u, vmap_method="expand_dims")

    study = functools.partial(jv.replicate, model, RNG, 100, checkpoint=tmp_path / "run")
    assert study()[0].mean == study()[0].mean
    data[0] = 2.0
    with pytest.raises(ValueError, match="results have changed"):
        study()


FORKS_AND_DIES = """
import os, sys
from jaxvariate.studies.running.files import sole_writer
with sole_writer(sys.argv[1]):
    if os.fork() == 0:
        sys.stdin.read()
    os._exit(0)
"""


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_a_child_does_not_keep_its_dead_parents_lock(tmp_path):
    command = [sys.executable, "-W", "ignore", "-c", FORKS_AND_DIES, tmp_path / "run"]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as parent:
        assert parent.wait() == 0 and (tmp_path / "run.lock").exists()
        assert (
            jv.replicate(lambda rng: rng.random()[0], RNG, 9, checkpoint=tmp_path / "run")[0].n == 9
        )
