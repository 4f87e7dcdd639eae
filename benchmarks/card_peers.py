"""The draws of cuRAND, CuPy and PyTorch, by NumPy's names, for those that are installed."""

import importlib
from types import ModuleType
from typing import Any

import jax
import numpy as np

COLUMNS = "cuRAND", "CuPy", "PyTorch"


def optional(module: str) -> ModuleType | None:
    try:
        return importlib.import_module(module)
    except ImportError:
        return None


def in_torch(torch: Any, name: str, n: int, dtype: np.dtype, parameters: Any) -> Any:
    on_a_card = jax.default_backend() == "gpu"
    like = {"device": "cuda" if on_a_card else "cpu", "dtype": getattr(torch, dtype.name)}
    given = [torch.as_tensor(p, **like) for p in parameters]
    laws = torch.distributions
    draw = {
        "random": lambda: torch.rand(n, **like),
        "standard_normal": lambda: torch.randn(n, **like),
        "standard_exponential": lambda: torch.empty(n, **like).exponential_(),
        "standard_gamma": lambda a: torch._standard_gamma(a.expand(n)),
        "standard_t": lambda df: laws.StudentT(df, validate_args=False).sample((n,)),
        "beta": lambda a, b: laws.Beta(a, b, validate_args=False).sample((n,)),
        "bernoulli": lambda _: torch.empty(n, **like).bernoulli_(parameters[0]),
        "poisson": lambda rate: torch.poisson(rate.expand(n)),
        "binomial": lambda count, p: torch.binomial(count.expand(n), p.expand(n)),
        "choice": lambda weights: torch.multinomial(weights, n, replacement=True),
        "permutation": lambda: torch.randperm(n, device=like["device"]),
    }[name]

    def call() -> None:
        draw(*given)
        if on_a_card:
            torch.cuda.synchronize()

    return call


def in_cupy(cupy: Any, name: str, n: int, dtype: np.dtype, parameters: Any) -> dict[str, Any]:
    """Its `RandomState` calls cuRAND's MRG32k3a, and its `Generator` has kernels of its own."""
    curand = cupy.random.RandomState(1, cupy.cuda.curand.CURAND_RNG_PSEUDO_MRG32K3A)
    given, calls = [cupy.asarray(p) for p in parameters], {}
    legacy = {"random": "random_sample", "choice": "", "permutation": ""}.get(name, name)
    narrow = name in ("random", "standard_normal", "standard_exponential", "standard_gamma")
    options = {"dtype": dtype} if narrow else {}
    for label, owner, method in (
        ("cuRAND", curand, legacy),
        ("CuPy", cupy.random.default_rng(1), legacy and name),
    ):
        if draw := getattr(owner, method, None):

            def call(draw: Any = draw) -> None:
                draw(*given, size=n, **options)
                cupy.cuda.Device().synchronize()

            calls[label] = call
    return calls


def card_peers(name: str, n: int, dtype: np.dtype, *parameters: Any) -> dict[str, Any]:
    """Each call waits for its values. Counts are drawn in floats of the dtype's width."""
    torch, cupy, dtype = optional("torch"), optional("cupy"), np.dtype(f"f{dtype.itemsize}")
    calls = in_cupy(cupy, name, n, dtype, parameters) if cupy else {}
    return calls | ({"PyTorch": in_torch(torch, name, n, dtype, parameters)} if torch else {})
