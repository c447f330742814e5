"""The examples of the README and of the guides. A `text` block holds lines of the last output."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import pywt
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose
from scipy import sparse

from bmp_cli import load
from tests.manual import ROOT, blocks_of, run_block

# .ci/run installs the package and runs the tests; what follows the installation is run here.
INSTALL = re.compile(r"python3 -m venv .* && \.venv/bin/")
CLEAN = pywt.data.camera()[60:252, 150:342].astype(float)


def lines_of(text):
    """Without the bounds of intervals, whose last digit another processor may sample otherwise."""
    return set(re.sub(r"-?[\d.]+ to -?[\d.]+ +", "", text).splitlines())


@pytest.fixture
def follow(tmp_path, monkeypatch, capsys):
    """Python blocks share their names, which are returned. Blocks that hold `skip` are left out."""
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)

    def follow_page(page, skip=None):
        names, printed = {}, ""
        for language, code in blocks_of(page):
            if skip and skip in code:
                continue
            if language == "text":
                assert lines_of(code) <= lines_of(printed), printed
            elif language == "python":
                exec(code, names)
                printed = capsys.readouterr().out
            else:
                printed = run_block(language, INSTALL.sub("", code), tmp_path)
        return names

    return follow_page


@pytest.mark.slow
def test_readme(follow):
    result = follow("README.md", skip=".venv/bin/pytest")["result"]
    x = np.load("sample_data/x.npy")
    assert result.support.tolist() == np.flatnonzero(x).tolist()
    assert_allclose(np.load("y.coef.npy"), x, atol=0.01)
    assert_allclose(np.load("x.npy"), load("sample_data/cosines.h5:x"), atol=0.01)
    noisy, denoised = load("sample_data/noisy.png"), load("denoised.png")
    assert np.std(denoised - CLEAN) < 0.7 * np.std(noisy - CLEAN)
    fits = np.load("sample_data/A.npy") @ scipy.sparse.load_npz("signals.coef.npz")
    assert_allclose(fits, np.load("sample_data/signals.npy"), atol=0.05)


@pytest.mark.parametrize("page", ["python", "estimators", "dictionaries"])
def test_a_guide_prints_what_it_shows(follow, page):
    assert follow(f"docs/{page}.md")


@pytest.mark.slow
@pytest.mark.parametrize("page", ["size", "solvers", "paper"])
def test_the_commands_of_a_page_print_what_it_shows(follow, page):
    follow(f"docs/{page}.md")


@pytest.mark.slow
def test_batches(follow):
    follow("docs/batches.md")
    assert sparse.load_npz("signals.coef.npz").nnz == 100


@pytest.mark.slow
def test_large_problems(follow):
    assert not isinstance(follow("docs/large.md", skip="tcp://")["A"], np.ndarray)
    assert_allclose(np.load("y.coef.npy"), np.load("demo/x.npy"), atol=0.02)


@pytest.mark.slow
def test_from_matlab(follow):
    A, y, x = (np.load(Path("sample_data", f"{name}.npy")) for name in "Ayx")
    scipy.io.savemat("problem.mat", {"A": A, "y": y[:, None]})
    follow("docs/migrating.md")
    assert_allclose(scipy.io.loadmat("answer.mat")["coef"].toarray()[:, 0], x, atol=0.01)
