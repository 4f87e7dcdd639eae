"""Spread work over the devices of a mesh."""

import math
from collections.abc import Callable
from typing import Any

import jax
from jax import lax
from jax.sharding import AxisType, Mesh, PartitionSpec

from ..distributions.bases.distribution import Distribution
from ..engine.laws.law import Law
from ..engine.likelihoods.counting import counted_draw
from ..engine.sampling.requests import Request
from ..generators.base import Generator
from ..generators.keys import Rng, RngLike, kept, using
from ..inputs.arguments import as_shape
from ..tracing.compiling import always_compiled
from ..tracing.extension.x64 import in_x64
from ..tracing.meshes import gathered
from ..tracing.types import Array, DTypeLike, ShapeLike


def as_mesh(mesh: Any) -> Mesh:
    if not isinstance(mesh, Mesh):
        raise TypeError(
            f"mesh must be a jax.sharding.Mesh, as from jax.make_mesh, got {mesh!r:.80}"
        )
    if not jax.sharding.get_abstract_mesh().empty:
        return mesh
    # Outside `jax.set_mesh`, arrays typed by explicit axes cannot be indexed or differentiated.
    return Mesh(mesh.devices, mesh.axis_names, (AxisType.Auto,) * len(mesh.axis_names))


def check_streams(rng: RngLike, what: str) -> None:
    if isinstance(rng, Generator) and not rng._has_lanes:
        raise TypeError(f"{what} needs MRG32k3a or a JAX key, got {type(rng).__name__}")


def on_each_device(
    function: Callable[..., Any], mesh: Mesh, results: PartitionSpec
) -> Callable[..., Any]:
    """`function(device number, *args)`, where all devices get the same arguments."""

    def local(*args: Any) -> Any:
        return function(lax.axis_index(mesh.axis_names), *args)

    return jax.shard_map(
        local, mesh=mesh, in_specs=PartitionSpec(), out_specs=results, check_vma=False
    )


def sample_sharded(
    dist: Distribution,
    rng: Rng,
    shape: ShapeLike,
    mesh: Mesh,
    *,
    dtype: DTypeLike = None,
    method: str | None = None,
) -> tuple[jax.Array, Rng]:
    """The values of `dist.sample`, with the first axis spread over all of a mesh.

    Each device makes only its own part, with no communication. JAX cannot hold unequal parts, so if
    the devices do not divide the first axis, the parts are gathered at the end.

    Args:
        dist: Any law.
        rng: An `MRG32k3a` or a JAX key.
        shape: As for `Distribution.sample`, with at least one axis.
        mesh: A `jax.sharding.Mesh`.
        dtype: As for `Distribution.sample`.
        method: Likewise.

    Returns:
        `(values, rng)`, as from `Distribution.sample`.

    Raises:
        ValueError: For an empty shape, or a method whose values depend on their neighbours.
        TypeError: For another generator, or a bad mesh.

    Example:
        >>> import jax, jaxvariate as jv
        >>> rng = jv.MRG32k3a.from_seed(1)
        >>> mesh = jax.make_mesh((jax.device_count(),), ("devices",))
        >>> jv.sample_sharded(jv.Normal(), rng, (64, 3), mesh)[0].shape
        (64, 3)
    """
    mesh = as_mesh(mesh)
    check_streams(rng, "a sharded draw")
    if not as_shape(shape):
        raise ValueError("shape must have an axis to shard, got ()")
    law = dist._working()
    request = Request.checked(law, rng, shape, dtype, dist._method(method))
    if request.method.positions(law) is None:
        raise ValueError(
            f"the values of {method!r} depend on their neighbours, so it cannot be sharded"
        )
    again = kept(rng)
    values, later = counted_draw(
        lambda law: _sample_sharded(law, rng, request, mesh), law, rng, request
    )
    request.verify(law, values, again)
    return values, later


@always_compiled(2, 3)
def _sample_sharded(law: Law, rng: RngLike, request: Request, mesh: Mesh) -> Any:
    shape, positions = request.shape, request.method.positions(law) or 0
    part = (-(-shape[0] // mesh.size), *shape[1:])

    def local(device: Array, law: Law, generator: Any) -> Array:
        stride = math.prod(part) * positions
        own = in_x64(
            lambda generator, device: generator._strided(device, stride), generator, device
        )
        return request._replace(shape=part).draw(law, own)[0]

    def whole(*args: Any) -> Array:
        return lax.all_gather(local(*args), mesh.axis_names, tiled=True)[: shape[0]]

    def draw(generator: Any) -> tuple[Array, Any]:
        if shape[0] % mesh.size:
            each = on_each_device(whole, mesh, PartitionSpec())
        else:
            each = on_each_device(local, mesh, PartitionSpec(mesh.axis_names))
        return each(jax.tree.map(gathered, law), generator), generator.advance(
            math.prod(shape) * positions
        )

    return using(rng, draw)
