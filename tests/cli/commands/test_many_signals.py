"""A matrix y through the commands."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from tests.cli.conftest import read_log, save, strict_json


@pytest.fixture
def X():
    rng = np.random.default_rng(0)
    A, X = rng.standard_normal((40, 80)), np.zeros((80, 6))
    X[rng.choice(80, 12, replace=False), np.arange(12) // 2] = rng.uniform(1, 2, 12)
    mask = rng.random((40, 6)) < 0.8
    save(A=A, y=np.where(mask, A @ X, np.nan), mask=mask, x=X, clean=A @ X)
    return X


def test_outputs_and_log(bmp, X):
    outcome = bmp(
        "solve --A A.npy --y y.npy --weights mask.npy --truth x.npy --tol 1e-9 --threads 2"
    )
    log = read_log()
    assert outcome.status == 0
    assert "12 in 6 signals" in outcome.out
    assert_allclose(sparse.load_npz("y.coef.npz").toarray(), X, atol=1e-9)
    assert log["result"]["stop_counts"] == {"tol": 6}
    assert log["history"] is log["result"]["support"] is log["result"]["values"] is None


def test_one_missed_target_sets_the_status(bmp, X):
    outcome = bmp("solve --A A.npy --y clean.npy --tol 1e-9 --sparsity 1 --intercept --out c.npy")
    assert outcome.status == 3
    assert "6 of 6 signals" in outcome.err
    assert np.load("c.npy").shape == X.shape


def test_compare(bmp, X):
    outcome = bmp("compare --A A.npy --y clean.npy --solvers bmp,omp,sp --truth x.npy --json")
    assert [run["result"]["n_atoms"] for run in strict_json(outcome.out)["runs"]] == [12] * 3


@pytest.mark.parametrize("command", ["solve", "compare"])
def test_there_is_nothing_to_draw(bmp, X, command):
    outcome = bmp(f"{command} --A A.npy --y clean.npy --plot p.png")
    assert (outcome.status, "no history" in outcome.err) == (2, True)


def test_a_log_of_many_signals_cannot_be_drawn(bmp, X):
    bmp("solve --A A.npy --y clean.npy")
    outcome = bmp("plot clean.log.json")
    assert (outcome.status, "no history" in outcome.err) == (2, True)
