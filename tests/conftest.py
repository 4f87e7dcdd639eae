import os
import zlib

import jax
import pytest
from hypothesis import HealthCheck, settings

import jaxvariate as jv

# The suite's time is nearly all compilation, which these halve. Set XLA_FLAGS, even to nothing, to
# test under a user's optimisations.
CHEAP = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
OLDER_EMITTERS = " --xla_cpu_use_fusion_emitters=false" if jax.__version_info__ < (0, 11) else ""
os.environ.setdefault("XLA_FLAGS", CHEAP + OLDER_EMITTERS)
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 4)

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=25,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(params=[False, True], ids=["x32", "x64"])
def x64(request):
    """Runs a test with JAX's 64-bit mode off and on. Other tests have it on."""
    with jax.enable_x64(request.param):
        yield request.param


@pytest.fixture
def x32():
    with jax.enable_x64(False):
        yield


@pytest.fixture
def on_a_cpu():
    """For a test of what XLA compiles for a CPU, on a machine that has a card too."""
    with jax.default_device(jax.devices("cpu")[0]):
        yield


@pytest.fixture(autouse=True)
def _stay_under_the_limit_on_memory_maps():
    # Every compiled kernel maps a few pages, and Linux allows a process about 65,000 maps.
    yield
    try:
        with open("/proc/self/maps") as maps:
            crowded = sum(1 for _ in maps) > 40_000
    except OSError:
        return
    if crowded:
        jax.clear_caches()


def pytest_make_parametrize_id(val):
    return repr(val).replace(" ", "")[:60] if isinstance(val, jv.Distribution) else None


def pytest_addoption(parser):
    parser.addoption(
        "--share",
        metavar="K/N",
        help="of the slow tests, run only share K of N (K may be any integer)",
    )


def pytest_collection_modifyitems(config, items):
    if not (share := config.getoption("--share")):
        return
    chosen, shares = map(int, share.split("/"))

    def is_chosen(item):
        # Tests that share compilations stay together.
        group = item.get_closest_marker("xdist_group")
        name = f"{item.path.name} {group.args[0] if group else item.name}"
        return (
            not item.get_closest_marker("slow")
            or zlib.crc32(name.encode()) % shares == chosen % shares
        )

    config.hook.pytest_deselected(items=[item for item in items if not is_chosen(item)])
    items[:] = filter(is_chosen, items)
