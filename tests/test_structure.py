"""The rules of docs/architecture.md."""

import ast
import re
from pathlib import Path

import jaxvariate as jv

LAYERS = [
    *("core", "numerics", "generators", "engine", "tables", "distributions"),
    *("selection", "processes", "studies", "diagnostics", "random", "integrations"),
]
ROOT = Path(jv.__file__).parent
SOURCES = {
    path.relative_to(ROOT).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
    for path in ROOT.rglob("*.py")
    if path != ROOT / "__init__.py"
}


def nodes(*kinds):
    for parts, tree in SOURCES.items():
        yield from ((parts, node) for node in ast.walk(tree) if isinstance(node, kinds))


def test_imports_point_only_downwards():
    crossings = {
        (parts[0], (node.module or node.names[0].name).split(".")[0])
        for parts, node in nodes(ast.ImportFrom)
        if node.level == len(parts)
    }
    assert len(crossings) > 20
    assert [(a, b) for a, b in crossings if LAYERS.index(a) < LAYERS.index(b)] == []


def test_one_file_knows_the_platforms_by_name():
    pattern = (
        r"""^(['"](cpu|gpu|cuda|rocm|tpu)['"]|CPU|GPU|.*\.(default_backend|platform_dependent))$"""
    )
    found = {
        parts
        for parts, node in nodes(ast.Constant, ast.Name, ast.Attribute)
        if re.match(pattern, ast.unparse(node))
    }
    assert found == {("core", "platforms")}


def test_one_folder_touches_the_extension_interfaces():
    found = {
        parts[:2]
        for parts, node in nodes(ast.Import, ast.ImportFrom, ast.Attribute)
        if re.search(r"\bjax(\.| import .*)(extend|interpreters|_src)\b|jaxlib", ast.unparse(node))
    }
    assert found == {("core", "extension")}


def test_the_engine_names_no_generator():
    imported = {node.module for parts, node in nodes(ast.ImportFrom) if parts[0] == "engine"}
    assert {name for name in imported if "generators" in str(name)} == {
        "generators.base",
        "generators.lanes",
    }


def test_each_law_has_a_file_of_its_name():
    laws = [x for x in (getattr(jv, name) for name in jv.__all__) if isinstance(x, type)]
    laws = [law for law in laws if issubclass(law, jv.Distribution)]
    laws = set(laws) - {jv.Distribution, jv.Univariate}
    assert len(laws) > 30
    for law in laws:
        assert law.__module__.split(".")[-1].replace("_", "") == law.__name__.lower()
