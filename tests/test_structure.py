"""The rules of docs/architecture.md."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import jaxvariate as jv
from jaxvariate.distributions.bases.hooks import STABLE_HOOKS

pytestmark = pytest.mark.smoke

LAYERS = [
    *(
        "tracing",
        "arrays",
        "loops",
        "compiler",
        "inputs",
        "numerics",
        "generators",
        "engine",
        "tables",
    ),
    *("bases", "extend", "distributions"),
    *("selection", "processes", "studies", "diagnostics", "random", "integrations"),
]
ROOT, DOCS = Path(jv.__file__).parent, Path(__file__).parents[1] / "docs"
SOURCES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
    for path in ROOT.rglob("*.py")
    if path != ROOT / "__init__.py"
}


def nodes(*kinds):
    for parts, tree in SOURCES.items():
        yield from ((parts, node) for node in ast.walk(tree) if isinstance(node, kinds))


def imports():
    """(importer, imported) for the package's own modules, wherever the statement stands.

    Those that only name a type are left out.
    """
    for_types = [x for _, x in nodes(ast.If) if ast.unparse(x.test) == "TYPE_CHECKING"]
    for parts, node in nodes(ast.ImportFrom):
        if node.level and not any(node in x.body for x in for_types):
            module = parts[: -node.level] + tuple(filter(None, (node.module or "").split(".")))
            for name in node.names:
                found = [(*module, name.name), module, (*module, "__init__")]
                yield parts, next(filter(SOURCES.get, [(*module, name.name, "__init__"), *found]))


def room(parts):
    return "bases" if "bases" in parts else parts[0]


def test_imports_point_only_downwards():
    crossings = {(room(a), room(b)) for a, b in imports()}
    assert len(crossings) > 20
    assert [(a, b) for a, b in crossings if LAYERS.index(a) < LAYERS.index(b)] == []


def test_no_modules_import_each_other():
    order = graphlib.TopologicalSorter()
    for importer, imported in imports():
        order.add(importer, imported)
    assert len(list(order.static_order())) > 200


def test_nothing_comes_from_the_private_part_of_jax():
    assert [path for path in ROOT.rglob("*.py") if "jax._src" in path.read_text("utf-8")] == []


def test_every_cache_is_bounded():
    found = [ast.unparse(node) for _, node in nodes(ast.Attribute, ast.Call)]
    caches = {x for x in found if re.match(r"functools\.(cache$|lru_cache\()", x)}
    assert caches and all(re.search(r"maxsize=\d", x) for x in caches)


def hooks_of(law):
    """The library's underscored names that a class defines again."""
    shared = {name for kind in jv.Univariate.__mro__ for name in vars(kind)}
    written = {name for name in vars(law) if name in shared and re.match("_[a-z]", name)}
    return written - vars(Bare).keys()


class Bare(jv.Univariate):
    """A law that holds only what the library puts into every class."""

    size = jv.extend.parameter()


def laws_below(kind):
    for child in kind.__subclasses__():
        if child.__module__.startswith("jaxvariate."):
            yield from (child, *laws_below(child))


@pytest.mark.parametrize("law", [jv.Skellam, jv.Zipfian])
def test_the_model_laws_are_written_as_a_user_would(law):
    used = {b for a, b in imports() if a[-1] == law.__name__.lower() and room(b) != "numerics"}
    assert used <= {("extend", "__init__"), ("distributions", "discrete", "poisson")}
    assert law.__bases__ == (jv.extend.Discrete,)
    assert {"_log_density"} < hooks_of(law) <= set(STABLE_HOOKS)


def test_the_hooks_that_a_user_may_define_are_those_in_the_manual():
    for text in jv.extend.__doc__, (DOCS / "new-laws.md").read_text("utf-8"):
        assert [hook for hook in STABLE_HOOKS if f"`{hook}" not in text] == []
    assert set(re.findall(r"`(_\w+)", jv.extend.__doc__)) == {*STABLE_HOOKS, "_replace"}


def test_the_private_hooks_are_listed_in_one_place():
    page = (DOCS / "architecture.md").read_text("utf-8").split("## Private hooks")[1]
    laws = set(laws_below(jv.Distribution)) - {jv.Univariate}
    assert set(re.findall(r"`(_\w+)`", page)) == set().union(*map(hooks_of, laws)) - {*STABLE_HOOKS}


def test_every_law_is_a_class_that_was_written_and_its_hooks_run_on_that_class():
    written = {(parts[-1], node.name) for parts, node in nodes(ast.ClassDef)}
    laws = {(x.__module__.split(".")[-1], x.__name__) for x in laws_below(jv.Distribution)}
    assert laws - written == set()
    seen = []

    class Own(jv.Normal):
        def _mean(self):
            seen.append(type(self))
            return self.loc

    Own().mean()
    assert set(seen) == {Own}


def test_nothing_reads_a_callers_frame():
    used = {node.attr for _, node in nodes(ast.Attribute)}
    assert not used & {"_getframe", "currentframe", "f_back", "f_locals", "extract_stack"}


def test_one_file_knows_the_platforms_by_name():
    pattern = (
        r"""^(['"](cpu|gpu|cuda|rocm|tpu)['"]|CPU|GPU|.*\.(default_backend|platform_dependent))$"""
    )
    found = {
        parts
        for parts, node in nodes(ast.Constant, ast.Name, ast.Attribute)
        if re.match(pattern, ast.unparse(node))
    }
    assert found == {("tracing", "platforms")}


def test_one_folder_and_one_primitive_touch_the_extension_interfaces():
    found = {
        parts[:2]
        for parts, node in nodes(ast.Import, ast.ImportFrom, ast.Attribute)
        if re.search(r"\bjax(\.| import .*)(extend|interpreters)\b|jaxlib", ast.unparse(node))
    }
    assert found == {("tracing", "extension"), ("compiler", "threads")}


def test_the_engine_names_only_the_generator_with_lanes():
    imported = {node.module for parts, node in nodes(ast.ImportFrom) if parts[0] == "engine"}
    assert {name for name in imported if "generators" in str(name)} == {
        "generators.base",
        "generators.keys",
        "generators.mrg32k3a",
        "generators.threads",
    }


def test_each_law_has_a_file_of_its_name():
    laws = [x for x in (getattr(jv, name) for name in jv.__all__) if isinstance(x, type)]
    laws = [law for law in laws if issubclass(law, jv.Distribution)]
    laws = set(laws) - {jv.Distribution, jv.Univariate}
    assert len(laws) > 30
    for law in laws:
        assert law.__module__.split(".")[-1].replace("_", "") == law.__name__.lower()
