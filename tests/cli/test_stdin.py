import io
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from tests.cli.conftest import read_log
from tests.files.helpers import SUFFIXES, save


@pytest.fixture
def pipe(monkeypatch, tmp_path):
    spool = tmp_path / "spool"
    spool.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(spool))
    yield lambda data: monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert not list(spool.iterdir())


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_y_in_any_format(solve, known, pipe, suffix):
    pipe(save(Path(f"data{suffix}"), known.y, sparse=False).read_bytes())
    assert solve("--y - --sparsity 4").status == 0
    assert np.load("stdin.coef.npy") == pytest.approx(known.x)
    assert read_log("stdin.log.json")["inputs"]["y"]["file"] == "-"


@pytest.mark.parametrize("options", ["--A -", "--A - --memory-limit 16K", "--dictionary -"])
def test_a_matrix(bmp, known, pipe, options):
    pipe(Path("A.npy").read_bytes())
    assert bmp(f"solve --y y.npy --sparsity 4 {options}").status == 0
    assert np.load("y.coef.npy") == pytest.approx(known.x)


def test_names(bmp, solve, known, pipe):
    np.savez("both.npz", y=known.y, x=known.x)
    pipe(Path("both.npz").read_bytes())
    assert "as in -:y" in solve("--y -").err
    pipe(Path("both.npz").read_bytes())
    assert bmp("inspect -").out.startswith("- (npz)")
    pipe(Path("both.npz").read_bytes())
    assert solve("--y -:y").status == 0
    assert Path("stdin.y.coef.npy").exists()


@pytest.mark.slow
def test_a_log_to_plot(bmp, solve, known, pipe, drawn):
    solve("--sparsity 4")
    pipe(Path("y.log.json").read_bytes())
    assert bmp("plot -").out == "wrote stdin.png\n"


def test_refusals(solve, known, pipe, monkeypatch):
    pipe(b"")
    assert "--A and --y each ask for standard input" in solve("--A - --y -:y").err
    assert "standard input is empty" in solve("--y -").err
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    assert "standard input is a terminal" in solve("--y -").err
    monkeypatch.setattr(sys, "stdin", None)
    assert "standard input is closed" in solve("--y -").err


def test_a_file_named_like_it(solve, known):
    Path("y.npy").rename("-")
    assert solve("--y ./- --out c.npy").status == 0


@pytest.mark.slow
def test_a_redirected_file_is_not_overwritten(known):
    command = [sys.executable, "-m", "bmp_cli", "solve", "--A", "A.npy", "--y", "-"]
    with open("y.npy") as y:
        run = subprocess.run([*command, "--out", "y.npy"], stdin=y, capture_output=True)
    assert b"would overwrite the input" in run.stderr
