"""Meshes of virtual CPU devices, and real processes on loopback."""

import re
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxvariate as jv

RNG = jv.MRG32k3a.from_seed(13)
COLLECTIVE = r"all-gather|all-reduce|all-to-all|collective-permute|reduce-scatter"


def mesh(*shape):
    return jax.make_mesh(
        shape, ("a", "b")[: len(shape)], devices=jax.devices("cpu")[: np.prod(shape)]
    )


@pytest.mark.parametrize(
    "law", [jv.Normal([0, 5]), jv.Gamma(0.5), jv.MultivariateNormal(0, np.eye(3))]
)
def test_a_sharded_draw_has_the_same_values_and_no_collective(law, x32):
    wanted, after = law.sample(RNG, 4000)
    draw = (
        jax.jit(lambda law, rng: jv.sample_sharded(law, rng, 4000, mesh(2, 2)))
        .lower(law, RNG)
        .compile()
    )
    x, rng = draw(law, RNG)
    assert [shard.data.shape[0] for shard in x.addressable_shards] == [1000] * 4
    assert_allclose(x, wanted, 1e-5, 1e-6)
    assert rng.to_state() == after.to_state()
    assert not re.search(COLLECTIVE, draw.as_text())


def test_uneven_shards_keys_and_gradients():
    key = jax.random.key(1)

    def total(scale):
        return jv.sample_sharded(jv.Exponential(scale=scale), key, 1001, mesh(4))[0].sum()

    plain = jv.Exponential().sample(key, 1001)[0].sum()
    assert_allclose(jax.value_and_grad(total)(2.0), [2 * plain, plain], 1e-12)
    assert re.search(COLLECTIVE, jax.jit(total).lower(2.0).compile().as_text())
    with pytest.raises(ValueError, match="cannot be sharded"):
        jv.sample_sharded(jv.Normal(), RNG, 8, mesh(4), method="box_muller")


def test_replications_do_not_depend_on_the_devices(x64):
    def model(rng):
        return jv.Exponential().sample(rng, 3)[0]

    alone, after = jv.replicate(model, RNG, 103, keep=True)
    for devices in (1, 4):
        shared, rng = jv.replicate(model, RNG, 103, keep=True, batch_size=10, mesh=mesh(devices))
        assert_allclose(shared.values, alone.values, 1e-14 if x64 else 1e-6)
        assert_allclose(shared.interval(), alone.interval(), 1e-13 if x64 else 1e-6)
        assert rng.to_state() == after.to_state()


@pytest.mark.slow
def test_gradient_of_a_study_on_a_mesh():
    def mean(scale):
        return jv.replicate(
            lambda rng: jv.Exponential(scale=scale).sample(rng)[0], RNG, 50, mesh=mesh(4)
        )[0].mean

    assert jax.grad(mean)(2.0) == pytest.approx(mean(1.0))


@pytest.mark.slow
def test_two_processes_on_loopback(tmp_path):
    script = Path(__file__).parents[2] / "examples" / "several_processes.py"

    def run(processes, *more):
        command = [sys.executable, script, "--launch", str(processes), *more]
        return re.findall(
            r"Estimate\(.*\)", subprocess.check_output(command, text=True, timeout=300)
        )

    alone = run(1)
    assert len(alone) == 1
    assert run(2, "--checkpoint", tmp_path / "run.npz") == 2 * alone


OWN_STUDIES = """
import sys, jax, numpy as np, jaxvariate as jv
address, rank, folder = sys.argv[1], int(sys.argv[2]), sys.argv[3]
jax.distributed.initialize(
    address, 2, rank, cluster_detection_method="deactivate", coordinator_bind_address=address
)
rng = jv.MRG32k3a.from_seed(1)
jv.replicate(lambda rng: rng.random()[0], rng.stream(rank), 9, checkpoint=f"{folder}/{rank}.npz")
sharding = jax.sharding.NamedSharding(jax.make_mesh((2,), ("d",)), jax.P("d"))
scales = jax.make_array_from_process_local_data(sharding, np.float32([1 + rank]))
own = jv.Exponential(scale=scales).sample(rng)[0].addressable_data(0)
assert np.allclose(own, jv.Exponential(scale=[1, 2]).sample(rng)[0][rank])
"""


@pytest.mark.slow
def test_each_process_saves_its_own_study_and_fetches_no_other_array(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as unused:
        command = [sys.executable, "-c", OWN_STUDIES, f"127.0.0.1:{unused.getsockname()[1]}"]
    workers = [subprocess.Popen([*command, str(rank), tmp_path]) for rank in range(2)]
    assert [worker.wait(300) for worker in workers] == [0, 0]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["0.npz", "1.npz"]
