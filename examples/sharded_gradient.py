"""A simulation and its gradient under shard_map: the mean of the longest of ten tasks."""

import jax
from jax import lax
from jax.sharding import PartitionSpec

import jaxvariate as jv

# Without accelerators, JAX_NUM_CPU_DEVICES=4 gives four devices.
mesh = jax.make_mesh((jax.device_count(),), ("devices",))


@jax.shard_map(mesh=mesh, in_specs=PartitionSpec(), out_specs=PartitionSpec())
def longest(scale, rng):
    own = rng.stream(lax.axis_index("devices"))
    tasks, _ = jv.Exponential(scale=scale).sample(own, (100_000, 10))
    return lax.pmean(tasks.max(1).mean(), "devices")


with jax.set_mesh(mesh):
    mean, slope = jax.jit(jax.value_and_grad(longest))(2.0, jv.MRG32k3a.from_seed(1))

harmonic = sum(1 / k for k in range(1, 11))
print(f"on {mesh.size} devices  simulated  formula")
print(f"mean          {mean:9.4f} {2 * harmonic:8.4f}")
print(f"d / d scale   {slope:9.4f} {harmonic:8.4f}")
