"""The gallery: the draws in each law's own example, under its density."""

import doctest
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import reference
from matplotlib.figure import Figure

import jaxvariate as jv


def _on_both_sides(a: float) -> Any:
    """The density proportional to (1 - x^2)^(a - 1)."""
    return jv.Transformed(jv.Beta(a, a), lambda x: 2 * x - 1, lambda y: (y + 1) / 2)


def _marginals() -> dict[str, tuple[tuple[int, ...], Any]]:
    """For a law that has no density on the line: a component of its example, and that one's law."""
    tilted = jv.Transformed(jv.Exponential(rate=5), lambda x: 1 - x, lambda y: 1 - y)
    return {
        "BrownianMotion": ((2,), jv.Normal(3, 0.5 * jnp.sqrt(3))),
        "Compound": ((), jv.Exponential(scale=20)),
        "Dirichlet": ((0,), jv.Beta(2, 8)),
        "GaussianCopula": ((0,), jv.Exponential()),
        "LKJCholesky": ((1, 0), _on_both_sides(3)),
        "Multinomial": ((0,), jv.Binomial(10, 0.2)),
        "MultivariateHypergeometric": ((0,), jv.Hypergeometric(4, 16, 5)),
        "MultivariateNormal": ((0,), jv.Normal(1)),
        "MultivariateStudentT": ((0,), jv.StudentT(5, 1)),
        "Orthogonal": ((0, 0), jv.Uniform(-1, 1)),
        "RelaxedCategorical": ((0,), jv.RelaxedBernoulli(2, 0.3)),
        "Stable": ((), jv.InverseGamma(0.5, scale=0.5)),
        "StudentTCopula": ((0,), jv.Uniform()),
        "UniformBall": ((0,), _on_both_sides(2)),
        "UniformSphere": ((0,), jv.Uniform(-1, 1)),
        "VonMisesFisher": ((0,), jv.Truncated(tilted, -1, 1)),
        "Wishart": ((0, 0), jv.ChiSquare(4)),
    }


def example_law(kind: type) -> Any:
    """The law that its docstring builds."""
    scope: dict[str, Any] = {}
    for example in doctest.DocTestParser().get_examples(kind.__doc__ or ""):
        exec(example.source, scope)
        if "law" in scope:
            return scope["law"]
    raise ValueError(f"the example of {kind.__name__} must build one called law")


def draw_all(folder: Path) -> None:
    """Pictures that are newer than all that they depend on are kept."""
    sources = [Path(__file__), *Path(jv.__file__).parent.rglob("*.py")]
    changed, marginals = max(path.stat().st_mtime for path in sources), _marginals()
    for name, kind in reference.laws().items():
        if (path := folder / f"{name}.png").exists() and path.stat().st_mtime > changed:
            continue
        law, figure = example_law(kind), Figure((4, 2.8), layout="constrained")
        place, truth = marginals.get(name, ((), law))
        x = law.sample(jv.MRG32k3a.from_seed(1), 20_000)[0][:, *place]
        ax = jv.diagnostics.plot_density(x, truth, bins=40, ax=figure.add_subplot())
        ax.set(title=name, xlabel=f"x{list(place)}" if place else "x")
        ax.get_legend().remove()
        figure.savefig(path)


def page() -> str:
    text = reference.heading("Gallery") + (
        "20,000 draws from the law in each example, under its density or mass in red. For a vector "
        "or a matrix, one component is shown under its marginal law. Each links to its law.\n\n"
    )
    for section, (title, _) in reference.SECTIONS.items():
        names = [
            x for x, kind in reference.laws().items() if reference.section_of(jv, kind) == section
        ]
        if names:
            text += reference.heading(title, "-") + ".. container:: gallery\n\n   "
            text += " ".join(f"|{name}|" for name in names) + "\n\n"
            for name in names:
                text += f".. |{name}| image:: {name}.png\n   :target: jaxvariate.{name}.html\n\n"
    return text
