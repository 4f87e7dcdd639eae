"""Compile for an H100 with no card present. It needs the "gpu-compile" extra and JAX 0.12."""

from pathlib import Path

import jax
from jax.experimental import topologies

# From NVIDIA's data sheet for the H100 SXM.
CARD = {
    "core_count": 132,
    "fpus_per_core": 128,
    "clock_rate_ghz": 1.98,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 227 * 2**10,
    "shared_memory_per_core": 228 * 2**10,
    "l2_cache_size": 50 * 2**20,
    "device_memory_size": 80 * 2**30,
    "memory_bandwidth": 3352 * 10**9,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 9 }",
}


def placement(cards=1):
    fields = " ".join(f"{name}: {value}" for name, value in CARD.items())
    config = f'gpu_device_info {{ {fields} }} platform_name: "CUDA"'
    config += ' device_description_str: "NVIDIA H100 80GB HBM3"'
    topology = topologies.get_topology_desc(
        "h100",
        "cuda",
        target_config=config + " dnn_version_info { major: 9 }",
        topology=f"1x1x{cards}",
    )
    return jax.NamedSharding(jax.sharding.Mesh(topology.devices, ["card"]), jax.P())


def lowered(function, *arguments, where=None):
    where = where or placement()

    def placed(x):
        like = jax.typeof(x)
        return jax.ShapeDtypeStruct(
            like.shape, like.dtype, sharding=where, weak_type=like.weak_type
        )

    return jax.jit(function).lower(*jax.tree.map(placed, arguments))


def compiled(program, folder):
    """XLA's sequence of launches for a lowered program. Its PTX is left in the folder."""
    options = {
        "xla_dump_to": str(folder),
        "xla_dump_emitter_re": "ptx",
        "xla_gpu_autotune_level": 0,
    }
    program.compile(options)
    return next(Path(folder).glob("*thunk_sequence.txt")).read_text()
