"""Atoms that are always in the model."""

import json

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.linalg import aslinearoperator
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor

from bmp_cli import InputError, solve
from bmp_cli.cli import main
from bmp_cli.tables.keep import kept_atoms

TRUE, KEPT = [3, 11, 30], [0, 20]
PEERS = {
    "ls": LinearRegression(),
    "logistic": LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-10),
    "poisson": PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-10),
}


def data(loss="ls"):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((400, 40))
    z = 1 + A[:, TRUE] @ [1.0, -1.0, 0.8]
    y = {
        "ls": z + 0.1 * rng.standard_normal(400),
        "logistic": z > rng.logistic(size=400),
        "poisson": rng.poisson(np.exp(z)),
    }[loss]
    return A, y.astype(float)


@pytest.mark.filterwarnings("ignore:Setting penalty")
@pytest.mark.parametrize("loss", PEERS)
@pytest.mark.parametrize(
    "options",
    [{}, {"sparsity": 3}, {"sparsity": 3, "refine": True}, {"sparsity": 3, "solver": "omp"}],
    ids=str,
)
def test_useless_atoms_stay_and_are_not_counted(loss, options):
    A, y = data(loss)
    result = solve(A, y, loss=loss, intercept=True, keep=KEPT, **options)
    assert result.support.tolist() == sorted(TRUE + KEPT)
    peer = PEERS[loss].fit(A[:, result.support], y)
    np.testing.assert_allclose(result.values, peer.coef_.ravel(), atol=1e-5)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array, aslinearoperator])
@pytest.mark.parametrize(
    "options",
    [
        {"noise": 0.11},
        {"tol": 0.08, "refine": True},
        {"sparsity": 6, "prune": 0.05},
        {"sparsity": 3, "solver": "gmp"},
        {"sparsity": 3, "init": np.eye(40)[5]},
    ],
    ids=lambda options: "-".join(options),
)
def test_with_other_stops_and_steps(form, options):
    A, y = data()
    result = solve(form(A), y, intercept=True, keep=np.isin(range(40), KEPT), **options)
    assert result.support.tolist() == sorted(TRUE + KEPT)


def test_only_kept_atoms():
    A, y = data()
    assert solve(A, y, keep=KEPT, sparsity=0).support.tolist() == KEPT
    assert solve(A[:, :4], y, keep=range(4)).n_atoms == 4
    result = solve(A, y, keep=TRUE, intercept=True)
    assert result.support.tolist() == TRUE
    assert not result.notes


def test_a_kept_atom_displaces_its_copy_and_brings_its_group():
    A, y = data()
    A[:, 39] = A[:, 3]
    assert solve(A, y, keep=[39], sparsity=2, intercept=True).support.tolist() == [11, 30, 39]
    result = solve(A, y, keep=[39], sparsity=1, groups=np.arange(40) // 2, intercept=True)
    assert result.support.tolist() == [10, 11, 38, 39]


def test_signs_and_many_signals():
    A, y = data()
    result = solve(A, y, keep=[11, 3, 0], sparsity=1, nonnegative=True)
    np.testing.assert_allclose(result.coef[[0, 3, 11, 30]], nnls(A[:, [0, 3, 11, 30]], y)[0])
    many = solve(A, np.c_[y, -y], keep=KEPT, sparsity=3, intercept=True)
    assert many.coef.indices.tolist() == sorted(TRUE + KEPT) * 2


@pytest.mark.parametrize(
    "options",
    [{"keep": [40]}, {"keep": [1.5]}, {"keep": [True]}, {"solver": "sp"}, {"plain": True}],
    ids=str,
)
def test_refusals(options):
    with pytest.raises(InputError, match="keep"):
        solve(*data(), **{"keep": [1], "sparsity": 2} | options)


def test_names_and_numbers():
    names = ["age", "site=east", "site=west", "a,b"]
    assert kept_atoms("site, 1", names, 4) == [0, 1, 2]
    assert kept_atoms("a,b", names, 4) == [3]
    for text in ("0", "5", "ages"):
        with pytest.raises(InputError, match="keep"):
            kept_atoms(text, names, 4)


def test_from_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    header = ",".join([*(f"x{i}" for i in range(40)), "y"])
    np.savetxt("t.csv", np.column_stack(data()), delimiter=",", header=header, comments="")
    line = "solve --A t.csv --y t.csv:y --intercept --keep x20,1 --sparsity 1 --log l.json"
    main(line.split())
    assert {"x0", "x20"} < set(json.loads((tmp_path / "l.json").read_text())["result"]["names"])
