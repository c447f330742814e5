"""A matrix in single precision must give the answer of its cast to double precision."""

import tracemalloc

import numpy as np
import pytest

from bmp_cli import Huber, InputError, load, solve
from bmp_cli.core import validation
from bmp_cli.files import read_array
from bmp_cli.files.options import Request
from bmp_cli.files.reading import read_or_stream

M, N, K = 120, 400, 12


@pytest.fixture(autouse=True)
def small_matrices_stay_single(monkeypatch):
    monkeypatch.setattr(validation, "FEWEST_SINGLE", 1)


def problem(kind="plain", noise=0.05):
    rng = np.random.default_rng(3)
    A = rng.standard_normal((M, N))
    if kind == "complex":
        A = A + 1j * rng.standard_normal((M, N))
    elif kind == "twins":  # they differ by a few roundings
        A[:, N // 2 :] = A[:, : N // 2] * (1 + 3e-7 * rng.standard_normal((M, N // 2)))
    sizes = {"huge": 5e37, "tiny": 1e-42, "mixed": np.logspace(-40, 37, N)}.get(kind, 1.0)
    offsets = {"offsets": 1e6, "one offset": 1e6 * (np.arange(N) == 5)}.get(kind, 0.0)
    A = (A * sizes + offsets).astype(np.complex64 if kind == "complex" else np.float32)
    y = (A / np.float64(sizes))[:, :K] @ rng.uniform(1, 2, K) + noise * rng.standard_normal(M)
    return np.asfortranarray(A) if kind == "by column" else A, y


def assert_as_in_double(A, y, **options):
    ours, double = solve(A, y, **options), solve(A.astype(np.result_type(A, float)), y, **options)
    assert ours.stop_reason == double.stop_reason
    np.testing.assert_allclose(ours.coef, double.coef, rtol=1e-8)


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize(
    "kind",
    ["plain", "by column", "complex", "huge", "tiny", "mixed", "offsets", "one offset", "twins"],
)
def test_awkward_matrices(kind, noise):
    A, y = problem(kind, noise)
    for solver in ("bmp", "omp"):
        assert_as_in_double(A, y, sparsity=K, intercept="offset" in kind, solver=solver)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise": 0.05},
        {"sparsity": K, "ridge": 0.1},
        {"sparsity": K, "nonnegative": True},
        {"sparsity": 3, "groups": np.arange(N) // 4},
        {"sparsity": K, "weights": np.arange(M) % 4},
        {"sparsity": K, "loss": Huber(1.0)},
        {"sparsity": K, "dictionary": "dct"},
        {"sparsity": K, "plain": True},
        {"solver": "lasso", "alpha": 0.1},
        {"solver": "cosamp", "sparsity": K},
    ],
    ids=lambda options: "-".join(options),
)
def test_options(options):
    assert_as_in_double(*problem(), **options)


def test_other_kinds_of_y():
    A, y = problem()
    assert_as_in_double(A, y + 1j * A[:, 50], sparsity=K + 1)
    assert_as_in_double(A, y > 0, loss="logistic", sparsity=5)
    assert_as_in_double(A, y * 1e80, sparsity=K)
    Y = np.column_stack([y, y + A[:, 50]])
    for joint in (True, False):
        ours, double = (solve(B, Y, sparsity=K, joint=joint).coef for B in (A, A.astype(float)))
        assert abs(ours - double).max() < 1e-10


def test_the_matrix_is_not_copied():
    A = np.random.default_rng(0).standard_normal((500, 4000), np.float32)
    tracemalloc.start()
    solve(A, A[:, :5].sum(axis=1), sparsity=5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.5 * A.nbytes


def test_nan_is_named():
    A, y = problem()
    A[7, 9] = np.nan
    with pytest.raises(InputError, match="NaN at row 7, column 9"):
        solve(A, y, sparsity=K)


def test_a_file_stays_single_only_on_request(tmp_path):
    np.save(path := tmp_path / "A.npy", problem()[0])
    assert read_array(str(path), Request(accepts_single=True)).array.dtype == np.float32
    limit = 6 * M * N  # bytes, which only single precision fits in
    assert read_or_stream(str(path), limit, Request(accepts_single=True)).array.dtype == np.float32
    assert load(path).dtype == np.float64
