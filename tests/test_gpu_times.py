"""The command for someone who has a card, run small on the CPU."""

import dataclasses
import importlib
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import jaxvariate as jv
from jaxvariate.tracing.platforms import GPU, platform

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


@pytest.mark.always_in_ci
@pytest.mark.slow
def test_it_runs_to_the_end_and_prints_one_table():
    small = (
        "8",
        "--streams=64",
        "--checked=64",
        "--budget=0.001",
        "--only=^Gamma$|^Gamma.2|^Uniform$|diffusion",
    )
    command = [sys.executable, BENCHMARKS / "gpu_times.py", *small]
    heading, _, *table = subprocess.check_output(command, text=True).splitlines()
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in table]
    assert ("No GPU was found" in heading) == (jax.default_backend() == "cpu")
    assert {len(row) for row in rows} == {10}
    agreeing = [row[2].split(" of ") for row in rows if row[0].startswith("Samplers")]
    assert len(agreeing) == 2 and all(int(x) == int(total) >= 2 for x, total in agreeing)
    timed = {row[0]: [cell.endswith(" ms") for cell in row[2:]] for row in rows}
    assert timed["Gamma(2.5), 2^6 values"][:3] == [True, True, True]
    assert timed["square_root_diffusion, 64 streams"] == [*[True] * 2, *[False] * 4, *[True] * 2]


@pytest.mark.slow
def test_a_mismatch_names_its_law_and_stops_nothing(monkeypatch, capsys):
    monkeypatch.syspath_prepend(BENCHMARKS)
    gpu_times = importlib.import_module("gpu_times")
    right = next(row for row in gpu_times.SAMPLERS if row.name == "Exponential")

    def slightly_off(*_):
        return jv.Exponential(scale=1.001 if platform() == GPU else 1)

    def broken(*_):
        raise RuntimeError("out of registers")

    wrong = [dataclasses.replace(right, name=f.__name__, build=f) for f in (slightly_off, broken)]
    assert not gpu_times.check([*wrong, right], 64, ["float32"])
    first, second, total = capsys.readouterr().out.splitlines()
    assert "MISMATCH in slightly_off" in first and "of 64 values differ" in first
    assert "MISMATCH in broken" in second and "out of registers" in second
    assert "1 of 3" in total
