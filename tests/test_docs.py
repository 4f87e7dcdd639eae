"""Every code block in the manual runs, and so does every example."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest

import jaxvariate as jv

matplotlib.use("Agg")
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_page_runs_and_its_links_resolve(page, x32):
    text, scope = page.read_text(encoding="utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(block, str(page), "exec"), scope)
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_every_public_name_and_method_is_in_the_manual():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    laws = [getattr(jv, name) for name in jv.__all__]
    methods = [name for law in laws for name in getattr(law, "_methods", ()) if name != "rejection"]
    names = [*jv.__all__, *jv.diagnostics.__all__, *methods]
    assert [name for name in names if not re.search(rf"\b{name}\b", manual)] == []


def printed_by(name, capsys, monkeypatch, *arguments):
    """The decimal numbers on each line that has two or more."""
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    rows = [
        re.findall(r"-?\d+\.\d+(?:e-?\d+)?", line) for line in capsys.readouterr().out.splitlines()
    ]
    return [list(map(float, row)) for row in rows if len(row) > 1]


@pytest.mark.parametrize(
    ("name", "rows", "tolerance"),
    [
        pytest.param("quickstart", 9, 0.003, marks=pytest.mark.slow),
        ("option_greeks", 5, 0.005),
        pytest.param("fit_gamma", 2, 0.03, marks=pytest.mark.slow),
        ("mm1_queue", 3, 0.03),
        ("sharded_gradient", 2, 0.005),
    ],
)
def test_example_prints_estimates_near_the_truth(name, rows, tolerance, capsys, monkeypatch, x32):
    table = np.array(printed_by(name, capsys, monkeypatch))
    assert len(table) == rows
    np.testing.assert_allclose(table[:, 0], table[:, 1], tolerance)


def test_call_centre(tmp_path, capsys, monkeypatch, x32):
    table = np.array(printed_by("call_centre", capsys, monkeypatch, tmp_path / "day.png"))
    np.testing.assert_allclose(table[:, 0], table[:, 1], 0.02)
    assert (tmp_path / "day.png").read_bytes().startswith(b"\x89PNG")


def test_ten_billion_draws_at_a_smaller_size(capsys, monkeypatch, x32):
    simulated, true = printed_by("ten_billion_draws", capsys, monkeypatch, "1e8")[-1]
    assert simulated == pytest.approx(true, rel=0.08)
