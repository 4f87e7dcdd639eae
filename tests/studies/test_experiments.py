"""From a table of conditions to a table of results."""

import functools
import re

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pandas as pd
import pytest
from jax import lax

import jaxvariate as jv
from jaxvariate.studies.levels import Tracings
from jaxvariate.studies.running import long_runs, memory
from jaxvariate.studies.running.checkpoint import Checkpoint
from jaxvariate.studies.running.study import Options, Study
from tests.meshes import cpu_mesh
from tests.studies.compilations import compilations

matplotlib.use("Agg")
RNG = jv.MRG32k3a.from_seed(33)
GRID = {"n": [1, 3], "scale": [1.0, 2.0, 0.5]}


def tasks(rng, scale, n=2, join="max"):
    times = jv.Exponential(scale=scale).sample(rng, n)[0]
    return {"time": getattr(times, join)(), "late": times.sum() > 2}


def table(*arguments, **options):
    return pd.DataFrame(jv.experiment(*arguments, **options)[0].to_dict())


def test_each_condition_is_a_study_on_the_same_streams():
    result, later = jv.experiment(tasks, GRID, RNG, 100)
    assert result.conditions[1] == {"n": 1, "scale": 2.0} and len(result) == 6
    alone, same = jv.replicate(lambda rng: tasks(rng, 0.5, 3), RNG, 100)
    assert result[-1].mean == pytest.approx(alone.mean) and later.to_state() == same.to_state()
    frame = pd.DataFrame(result.to_dict())
    assert list(frame) == ["factor_n", "scale", "name", "mean", "stderr", "low", "high", "n"]
    times = frame[frame.name == "time"].pivot(index="factor_n", columns="scale", values="mean")
    np.testing.assert_allclose(times[2.0], 2 * times[1.0])
    assert result["time"].best(minimize=True).tolist() == [False, False, True, False, False, False]

    ax = jv.diagnostics.plot_estimates(result["time"], "scale")
    assert [x.get_text() for x in ax.get_legend().texts] == ["n=1", "n=3"]
    np.testing.assert_allclose(ax.containers[1][0].get_xydata().T, [[0.5, 1, 2], times.loc[3]])

    rows = pd.DataFrame(result.conditions)
    with compilations() as seen:
        assert table(tasks, rows, RNG, 100).equals(frame)
        jv.experiment(
            tasks, {"n": np.array([3]), "scale": jnp.asarray(np.arange(1.0, 30))}, RNG, 90
        )
    assert len([x for x in seen if "run_steps" in x["fun_name"]]) == 0


@pytest.mark.slow
def test_other_levels_and_options(capsys):
    def model(rng, shift, law, f=jnp.abs, weights=1.0):
        return (weights * f(law.sample(rng)[0])).sum() + shift

    rows = [
        {"law": jv.Normal()},
        {"law": jv.Gamma(2), "f": jnp.square, "weights": np.array([1.0, 2.0])},
    ]
    mesh = cpu_mesh((4,), ("devices",))
    result, _ = jv.experiment(
        model, rows, jax.random.key(1), 20_001, args=(1.0,), mesh=mesh, progress=True
    )
    assert "100%" in capsys.readouterr().err and result.to_dict()["f"] == [None, jnp.square]
    for estimate, truth in zip(result, (1 + (2 / np.pi) ** 0.5, 19), strict=True):
        assert abs(estimate.mean - truth) < 4 * estimate.stderr


def test_best_pairs_the_kept_replications_even_after_apply():
    def chosen(**options):
        result, _ = jv.experiment(tasks, {"scale": [1.0, 1.01]}, RNG, 100, **options)
        return result.apply(lambda mean: 1 / mean["time"]).best().tolist()

    assert chosen() == [True, True] and chosen(keep=True) == [True, False]


def test_killed_resumed_and_grown(tmp_path, monkeypatch):
    grid, path = {"n": [1, 2], "scale": np.linspace(1, 2, 50)}, tmp_path / "run"
    saves, advanced = [], []

    def dying(self, save=Checkpoint.save):
        save(self)
        saves.append(len(self.entries))
        if len(self.entries) > 50:
            raise KeyboardInterrupt

    def advance(self, end, advance=Study.advance):
        advanced.append(self)
        advance(self, end)

    def run(grid, n, **options):
        return table(tasks, grid, RNG, n, batch_size=32, **options)

    clock = iter(range(0, 10**9, 1))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(long_runs.time, "monotonic", lambda: next(clock))
        patch.setattr(Checkpoint, "save", dying)
        run(grid, 60, checkpoint=path)
    finished = sum(entry.done == 60 for entry in Checkpoint(path).entries.values())
    assert 50 <= finished < 100
    monkeypatch.setattr(Study, "advance", advance)
    resumed = run(grid, 60, checkpoint=path)
    assert len(set(advanced)) == 100 - finished
    pd.testing.assert_frame_equal(resumed, run(grid, 60), rtol=1e-12)

    grown = {"scale": [0.5, *grid["scale"][::-1]], "n": [2, 1]}
    pd.testing.assert_frame_equal(run(grown, 90, checkpoint=path), run(grown, 90), rtol=1e-12)
    run({"n": [1], "scale": [0.5]}, 95, checkpoint=path)
    assert len(Checkpoint(path).entries) == 102


@pytest.mark.slow
def test_a_finished_experiment_compiles_no_study(tmp_path):
    first = table(tasks, GRID, RNG, 50, checkpoint=tmp_path / "run", keep=True)
    jax.clear_caches()
    with compilations() as seen:
        assert table(tasks, GRID, RNG, 50, checkpoint=tmp_path / "run", keep=True).equals(first)
    assert seen and not [x for x in seen if "run_steps" in x["fun_name"]]


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (lambda **x: jv.experiment(tasks, GRID, RNG.stream(1), 100, **x), "generator state"),
        (lambda **x: jv.experiment(tasks, {"scale": [1.0]}, RNG, 100, **x), "other conditions"),
        (lambda **x: jv.replicate(tasks, RNG, 100, args=(1.0,), **x), "an experiment"),
        (lambda **x: jv.experiment(tasks, GRID, RNG, 99, **x), "can only grow"),
        (
            lambda **x: jv.experiment(
                lambda rng, n, scale: tasks(rng, scale, n, "min"),
                GRID | {"n": [5, 3]},
                RNG,
                100,
                **x,
            ),
            r"at \(n=3, scale=1.0\): the model has changed",
        ),
    ],
)
def test_another_studys_checkpoint_is_left_alone(study, message, tmp_path):
    jv.experiment(tasks, GRID, RNG, 100, checkpoint=(path := tmp_path / "run"))
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        study(checkpoint=path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("conditions", "error", "message"),
    [
        ({"scale": [1.0], "speed": [2.0]}, TypeError, "unexpected keyword argument 'speed'"),
        ({"sacle": [1.0]}, TypeError, "'sacle'"),
        ({"n": [1]}, TypeError, "missing.*'scale'"),
        ({"scale": []}, ValueError, "'scale' has no levels"),
        ([], ValueError, "empty"),
        ([1.0, 2.0], TypeError, "a list of dicts"),
    ],
)
def test_bad_conditions_touch_no_file(conditions, error, message, tmp_path):
    with pytest.raises(error, match=message):
        jv.experiment(tasks, conditions, RNG, 10, checkpoint=tmp_path / "run")
    assert list(tmp_path.iterdir()) == []


def test_a_bad_level_is_named():
    with pytest.warns(RuntimeWarning) as seen:
        jv.experiment(tasks, {"scale": [1.0, -1.0]}, RNG, 100)
    assert re.search(r"\(scale=-1.0\).*scale must be non-negative", str(seen[0].message))
    assert "1 of 2 conditions" in str(seen[0].message)


def _by_type(rng, k):
    if isinstance(k, int):
        return k * rng.random()[0]
    return rng.random()[0]


@pytest.mark.parametrize(
    ("model", "programs"),
    [
        (lambda rng, k: jv.Binomial(k, 0.5).sample(rng)[0] * (k // 2 + 1), 1),
        *(
            pytest.param(*case, marks=[pytest.mark.slow, pytest.mark.always_in_ci])
            for case in [
                (lambda rng, k: lax.fori_loop(0, k, lambda _, x: x * 0.9, rng.random()[0]), 1),
                (lambda rng, k: rng.random(k)[0].sum(), 3),
                (lambda rng, k: rng.random()[0] * (2 if k > 2 else 3), 3),
                (lambda rng, k: rng.random()[0] * 10**-k, 3),
                (lambda rng, k: rng.random()[0] * 2**k, 3),
                (lambda rng, k: rng.random()[0] * (k * 10**8 / 7), 2),
                (lambda rng, k: lax.cond(rng.random()[0] < 2, lambda: k**7 / 2, lambda: 0.0), 2),
                (lambda rng, k: rng.random()[0] * k.bit_length(), 3),
                (_by_type, 3),
            ]
        ),
    ],
)
def test_integer_levels_are_traced_only_if_that_changes_nothing(model, programs, x32):
    conditions = [{"k": k} for k in (2, 5, 30)]
    tracings = Tracings(model, RNG, (), Options())
    assert len({id(tracings.under(x).replication.trace) for x in conditions}) == programs
    for condition, found in zip(
        conditions, jv.experiment(model, conditions, RNG, 50)[0], strict=True
    ):
        wanted = jv.replicate(functools.partial(model, **condition), RNG, 50)[0]
        np.testing.assert_allclose(found.mean, wanted.mean, 1e-6)


def test_one_integer_factor_is_fixed_and_another_traced():
    def model(rng, size, limit):
        return (rng.random(size)[0] * 10 < limit).sum()

    tracings = Tracings(model, RNG, (), Options())
    grid = [{"size": size, "limit": limit} for size in (2, 3) for limit in range(6)]
    assert len({id(tracings.under(x).replication.trace) for x in grid}) == 2


def test_experiments_that_are_too_large_are_refused_at_once(x32, monkeypatch):
    def model(rng, a, b=0, c=0):
        return rng.random(50)[0] * a

    monkeypatch.setattr(memory, "_room", lambda: 16e9)
    with pytest.raises(ValueError, match="500 conditions, quantiles=True needs"):
        jv.experiment(model, {"a": np.arange(500.0)}, RNG, 10, quantiles=True)
    for grid in (dict.fromkeys("abc", range(1000)), {"a": range(10**9)}):
        with pytest.raises(ValueError, match="1,000,000,000 conditions"):
            jv.experiment(model, grid, RNG, 10)
