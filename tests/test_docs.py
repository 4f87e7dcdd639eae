"""Every code block in the manual runs, and so does every example."""

import re
import runpy
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from scipy import stats

import jaxvariate as jv
from tests.fit import ALPHA

matplotlib.use("Agg")
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.slow
@pytest.mark.always_in_ci
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_page_runs(page, x32):
    text, scope = page.read_text(encoding="utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(compile(block, str(page), "exec"), scope)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_resolve(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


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
        pytest.param("reinsurance", 2, 0.1, marks=[pytest.mark.slow, pytest.mark.always_in_ci]),
        pytest.param(
            "machine_repair", 12, 0.005, marks=[pytest.mark.slow, pytest.mark.always_in_ci]
        ),
        ("sharded_gradient", 2, 0.005),
    ],
)
def test_example_prints_estimates_near_the_truth(name, rows, tolerance, capsys, monkeypatch, x32):
    table = np.array(printed_by(name, capsys, monkeypatch))
    assert len(table) == rows
    np.testing.assert_allclose(table[:, 0], table[:, 1], tolerance)


@pytest.mark.slow
def test_portfolio_tail_risk(capsys, monkeypatch, x32):
    *risks, ruin = printed_by("portfolio_tail_risk", capsys, monkeypatch)
    np.testing.assert_allclose(*np.transpose(risks)[:2], 0.04)
    assert ruin[0] == pytest.approx(ruin[1], rel=4 * 0.08)


@pytest.mark.slow
def test_numpyro_speedup(capsys, monkeypatch, x32):
    table = np.array(printed_by("numpyro_speedup", capsys, monkeypatch, 200))
    assert len(table) == 4 and (table[::2, 0] != table[1::2, 0]).any()
    np.testing.assert_allclose(table[:, 0], table[:, 1], 0.02)


@pytest.mark.slow
def test_fit_epidemic(tmp_path, capsys, monkeypatch, x32):
    table = np.array(printed_by("fit_epidemic", capsys, monkeypatch, tmp_path / "fit.png"))
    np.testing.assert_allclose(table[:, 0], [0.5, 0.2], 0.05)
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_variational_fit(capsys, monkeypatch):
    ours, theirs = np.array(printed_by("variational_fit", capsys, monkeypatch, 600))[:, 1:]
    assert (ours < 0.15).all()  # In posterior standard deviations.
    np.testing.assert_allclose(ours, theirs, 0.25)


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_call_centre(tmp_path, capsys, monkeypatch, x32):
    table = np.array(printed_by("call_centre", capsys, monkeypatch, tmp_path / "day.png"))
    np.testing.assert_allclose(table[:, 0], table[:, 1], 0.02)
    assert (tmp_path / "day.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_claims(tmp_path, capsys, monkeypatch, x32):
    (wrong, right), (mean, exact, _, extreme) = printed_by(
        "claims", capsys, monkeypatch, tmp_path / "a.png"
    )
    assert wrong == 0.005 and right > 0.05  # No resample of 199 fits as badly as the Weibull.
    assert mean == pytest.approx(exact, 0.002) and extreme > 1.05 * mean


@pytest.mark.slow
def test_staffing(tmp_path, capsys, monkeypatch, x32):
    *waits, (steady, half_width, erlang) = printed_by(
        "staffing", capsys, monkeypatch, tmp_path / "a.png"
    )
    assert (np.diff(np.reshape(waits, (2, 5, 2))[..., 0]) < 0).all()
    assert abs(steady - erlang) < 2 * half_width < 0.2 and (tmp_path / "a.png").exists()


@pytest.mark.slow
def test_multilevel_option(capsys, monkeypatch, x32):
    ((price, error, exact),) = printed_by("multilevel_option", capsys, monkeypatch)
    assert abs(price - exact) < 4 * error + 0.01 and error < 0.012  # Its bias is about 0.007.


@pytest.mark.slow
@pytest.mark.always_in_ci
def test_ten_billion_draws_at_a_smaller_size(capsys, monkeypatch, x32):
    simulated, true = printed_by("ten_billion_draws", capsys, monkeypatch, "1e8")[-1]
    assert simulated == pytest.approx(true, rel=0.08)


@pytest.mark.slow
def test_asian_option(tmp_path, capsys, monkeypatch, x32):
    table = np.array(printed_by("asian_option", capsys, monkeypatch, tmp_path / "errors.png"))
    price, exact, error = table.T
    assert (abs(price - exact) < 5 * error / 32**0.5 + 1e-4).all()
    assert len(error) == 4 and (np.diff(error) < 0).all() and error[0] > 20 * error[-1]
    assert (tmp_path / "errors.png").exists()


ELSEWHERE = re.findall(
    r"^\| `([A-Z]\w*\(.*?)` \| (?:`(.*?)`)? \| (?:`(.*?)`)? \|",
    (ROOT / "docs" / "coming-from.md").read_text(encoding="utf-8"),
    re.MULTILINE,
)


def test_the_table_of_other_libraries_lists_every_family():
    kinds = [x for x in (getattr(jv, name) for name in jv.__all__) if isinstance(x, type)]
    families = {
        x.__name__ for x in kinds if re.search("continuous|discrete|multivariate", x.__module__)
    }
    assert families <= {ours.split("(")[0] for ours, *_ in ELSEWHERE}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ours", "numpy", "scipy"),
    [pytest.param(*row, id=row[0]) for row in ELSEWHERE],
)
def test_the_table_names_the_same_law_in_numpy_and_scipy(ours, numpy, scipy):
    n, generator = 20_000, np.random.default_rng(17)
    given = {"m": np.array([0.6, 0.8]), "S": np.array([[2, 0.5], [0.5, 1]]), "g": generator, "n": n}
    x, others = (
        eval(ours, {name: getattr(jv, name) for name in jv.__all__} | given).sample(
            jv.MRG32k3a.from_seed(17), n
        )[0],
        [],
    )
    if numpy:
        others.append(
            eval("g." + re.sub(r"\)( \+ 1)?$", r", size=n)\1", numpy).replace("(, ", "("), given)
        )
    if scipy:
        others.append(eval(scipy, vars(stats) | given).rvs(size=n, random_state=generator))
    for y in others:
        assert y.shape == x.shape
        for a, b in zip(np.reshape(x, (n, -1)).T, y.reshape(n, -1).T, strict=True):
            assert stats.ks_2samp(a, b, method="asymp").pvalue > ALPHA
