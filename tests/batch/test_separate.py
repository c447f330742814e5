"""Many signals: the kernel against the readable solver, and both against scikit-learn."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import nnls
from sklearn.datasets import load_sample_image
from sklearn.linear_model import orthogonal_mp

import bmp_cli.batch.separate
from bmp_cli import Huber, InputError, solve
from bmp_cli.batch.job import Job
from tests.benchmarks.images import cosine_dictionary, patches
from tests.kernel.reference import solve_in_kernel, solve_in_python
from tests.problems import nmse, unit_columns

rng = np.random.default_rng(0)
COUNT = 60
D = rng.standard_normal((48, 128)) * rng.uniform(0.1, 10, 128)
X = rng.standard_normal((128, COUNT)) * (rng.random((128, COUNT)) < 0.03)
X[:, 7] = 0
Y = D @ X + 0.1 * rng.standard_normal((48, COUNT))
MASKS = 1.0 * (rng.random(Y.shape) < 0.7)


def assert_same_codes(first, second):
    assert_array_equal(first.coef.indptr, second.coef.indptr)
    assert_array_equal(first.coef.indices, second.coef.indices)
    assert_allclose(first.coef.data, second.coef.data, rtol=1e-10, atol=1e-10)
    assert (first.stop_counts, first.target_met) == (second.stop_counts, second.target_met)


@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("weights", [None, np.arange(48) % 4, MASKS, MASKS * rng.random(Y.shape)])
@pytest.mark.parametrize(
    "stop",
    [
        {"sparsity": 5},
        {"sparsity": 0},
        {"noise": 0.15},
        {"tol": 0.02, "noise": 0.1, "sparsity": 4},
        {"sparsity": 9, "max_iter": 6},
        {"sparsity": 5, "solver": "bmp:eta=1.1:kappa=3.1:tau=1.7"},
    ],
    ids=str,
)
def test_the_kernel_takes_the_readable_solvers_steps(monkeypatch, stop, weights, intercept):
    options = {"weights": weights, "intercept": intercept, **stop}
    y = Y if weights is not MASKS else np.where(MASKS, Y, np.nan)
    readable = solve_in_python(D, y, **options)
    monkeypatch.delattr(Job, "one")  # the kernel must manage these alone
    kernel = solve(D, y, **options)
    assert_same_codes(kernel, readable)
    assert kernel.iterations == pytest.approx(readable.iterations, rel=0.01)
    assert kernel.objective == pytest.approx(readable.objective)
    w = np.ones(48) if weights is None else weights
    residuals = Y - D @ kernel.coef - (kernel.intercept if intercept else 0)
    assert kernel.objective == pytest.approx(np.sum(w.reshape(48, -1) * residuals**2) / 2)


PHASES = np.exp(6j * rng.random(X.shape))
COMPLEX_D = D + 1j * D[::-1]
DATA = {
    "real": (D, Y),
    "positive": (abs(D), abs(D) @ abs(X) + Y - D @ X),  # alike, so that atoms often leave
    "complex": (COMPLEX_D, COMPLEX_D @ (X * PHASES) + Y - D @ X),
    "complex y": (D, D @ (X * PHASES) + Y - D @ X),
}


@pytest.mark.parametrize("extra", [{}, {"weights": MASKS[:, :20], "intercept": True}], ids=len)
@pytest.mark.parametrize("stop", [{"sparsity": 5}, {"noise": 0.12, "sparsity": 12}], ids=len)
@pytest.mark.parametrize(
    ("data", "options"),
    [
        ("real", {"ridge": 0.002}),
        ("real", {"solver": "omp"}),
        ("real", {"solver": "omp", "ridge": 0.3}),
        ("real", {"nonnegative": True}),
        ("positive", {"nonnegative": True}),
        ("positive", {"nonnegative": True, "ridge": 0.001}),
        ("positive", {"nonnegative": True, "solver": "omp"}),
        ("complex", {}),
        ("complex", {"solver": "omp"}),
        ("complex y", {}),
    ],
    ids=str,
)
def test_each_option_in_the_kernel(monkeypatch, data, options, stop, extra):
    A, y = DATA[data]
    options = options | stop | extra
    readable = solve_in_python(A, y[:, :20], **options)
    monkeypatch.delattr(Job, "one")
    kernel = solve(A, y[:, :20], threads=2, **options)
    assert_same_codes(kernel, readable)
    assert kernel.iterations == pytest.approx(readable.iterations, rel=0.01)
    assert kernel.objective == pytest.approx(readable.objective)
    assert kernel.intercept == pytest.approx(readable.intercept)


@pytest.mark.parametrize("kind", ["real", "masked", "complex"])
@pytest.mark.parametrize("shape", [(5, 3, 2), (33, 65, 15), (97, 300, 34), (64, 31, 31)], ids=str)
def test_shapes_that_do_not_fill_their_last_tile(monkeypatch, shape, kind):
    (m, n, k), rng = shape, np.random.default_rng(1)
    A, y = rng.standard_normal((m, n)), rng.standard_normal((m, 6))
    if kind == "complex":
        A = A + 1j * rng.standard_normal((m, n))
    options = {"sparsity": k, "weights": 1 + rng.random(y.shape) if kind == "masked" else None}
    readable = solve_in_python(A, y, refine=False, **options)
    monkeypatch.delattr(Job, "one")
    kernel = solve(A, y, refine=False, **options)
    assert_same_codes(kernel, readable)
    assert kernel.objective == pytest.approx(readable.objective, rel=1e-10)


def test_the_kernel_reaches_scipys_nonnegative_minimum(monkeypatch):
    monkeypatch.delattr(Job, "one")
    A, y = abs(D[:, :30]), DATA["positive"][1]
    result = solve(A, y, nonnegative=True, sparsity=30)
    assert_allclose(result.coef.toarray().T, [nnls(A, each)[0] for each in y.T], atol=1e-9)


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("extra", [{}, {"weights": 1 + np.arange(96) % 3, "intercept": True}])
def test_with_no_stop_each_signal_gets_the_size_that_its_rule_picks(noise, extra):
    rng = np.random.default_rng(3)
    A = rng.standard_normal((96, 128)) * rng.uniform(0.5, 2, 128)
    y = A @ np.sign(X[:, 8:38]) + noise * rng.standard_normal((96, 30))
    batch = solve_in_kernel(A, y, **extra)
    own = {"solver": "bmp:oracle=gain", "select": "ebic-r"}
    singles = [solve_in_python(A, each, **own, **extra) for each in y.T]
    assert_allclose(batch.coef.toarray().T, [each.coef for each in singles], atol=1e-9)
    assert batch.selection["rules"] == Counter(each.selection["rule"] for each in singles)
    errors = [each.predicted_error for each in singles]
    assert batch.predicted_error == pytest.approx(np.mean(errors), rel=0.1)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_with_no_stop_signals_that_the_pursuit_loses_get_the_others_noise(monkeypatch, noise):
    rng = np.random.default_rng(0)
    A = unit_columns(rng.standard_normal((64, 256)))
    codes = rng.permuted(rng.standard_normal((256, 600)) * (np.arange(256) < 14)[:, None], axis=0)
    y = A @ codes + noise * rng.standard_normal((64, 600))

    def lost():
        result = solve(A, y, intercept=True)
        assert result.objective == pytest.approx(np.sum((y - result.predict(A)) ** 2) / 2)
        return np.sum(np.sum((result.coef - codes) ** 2, axis=0) > 0.1)

    shared = lost()
    monkeypatch.setattr("bmp_cli.batch.native.MOST_LOST", 0)
    assert shared < lost() / 2


def test_with_no_stop_a_note_counts_the_signals_in_doubt():
    rng = np.random.default_rng(3)
    A = rng.standard_normal((96, 128))
    y = A[:, :20] + 0.01 * rng.standard_normal((96, 20))
    assert not solve_in_kernel(A, y).notes
    y[:, :3] += 2 * rng.standard_normal((96, 3))
    (note,) = solve_in_kernel(A, y).notes
    assert note.startswith("For 3 of 20 signals: The number of atoms is in doubt")


@pytest.mark.parametrize("options", [{}, {"ridge": 0.1, "intercept": True}])
def test_gram_rows_on_demand(monkeypatch, options):
    expected = solve(D, Y, sparsity=5, **options)
    monkeypatch.setattr("bmp_cli.batch.native.MOST_IN_GRAM", 100)
    monkeypatch.delattr(Job, "one")
    assert_same_codes(solve(D, Y, sparsity=5, **options), expected)


@pytest.mark.parametrize("stop", [{"sparsity": 20}, {"tol": 1e-12}])
def test_exact_signals_are_recovered_exactly(stop):
    result = solve(D, D @ X, truth=X, **stop)
    assert_array_equal(result.coef.toarray() != 0, X != 0)
    assert result.nmse < 1e-26
    assert result.coef[:, [7]].nnz == 0


@pytest.mark.parametrize("known", [0.1, 0.5])
@pytest.mark.parametrize("intercept", [False, True])
def test_ties_and_dependent_atoms_under_masks(known, intercept):
    rng = np.random.default_rng(1)
    patches, masks = rng.integers(0, 255, (64, 100)), rng.random((64, 100)) < known
    masks[:, 3] = False
    options = {"weights": masks, "sparsity": 8, "intercept": intercept}
    kernel = solve(cosine_dictionary(), patches, **options)
    readable = solve_in_python(cosine_dictionary(), patches, **options)
    assert kernel.objective == pytest.approx(readable.objective, rel=1e-4)
    assert kernel.coef[:, masks.sum(axis=0) > 12].nnz == 8 * np.sum(masks.sum(axis=0) > 12)
    assert "masked" in kernel.notes[0]


@pytest.mark.parametrize("options", [{"nonnegative": True}, {"ridge": 0.1}, {}], ids=str)
def test_ties_between_removals(options):
    """Signs give equal scores exactly, and the scales give them different rounding."""
    rng = np.random.default_rng(2)
    signs = rng.choice([-1.0, 1.0], (57, 170))
    signals = -signs[:, rng.integers(170, size=400)] * rng.random(400)
    kernel = solve(signs, signals, sparsity=1, **options)
    assert_same_codes(kernel, solve_in_python(signs, signals, sparsity=1, **options))


def test_nearly_dependent_atoms_fall_to_the_readable_solver():
    twins = np.hstack([D[:, :20], D[:, :20] + 1e-7 * D[:, 20:40]])
    signals = twins @ X[:40]
    result = solve(twins, signals, tol=1e-11)
    errors = np.linalg.norm(signals - twins @ result.coef, axis=0)
    assert np.all(errors <= 1e-11 * np.linalg.norm(signals, axis=0))


def test_threads_and_blocks_do_not_matter(monkeypatch):
    many = np.tile(Y, 20)
    expected = solve(D, many, sparsity=6, threads=1)
    monkeypatch.setattr(bmp_cli.batch.separate, "BLOCK_ENTRIES", 7000)
    assert_same_codes(solve(D, many, sparsity=6, threads=3), expected)


def test_patches_are_fitted_as_well_as_by_orthogonal_least_squares():
    picture = load_sample_image("china.jpg")[:400, :400, 1].astype(float)
    atoms, y, objective = unit_columns(cosine_dictionary()), patches(picture)[:, ::50], 0
    for patch in y.T:
        left, residual = atoms, patch
        for _ in range(6):
            units = left / np.linalg.norm(left, axis=0).clip(1e-6)
            best = units[:, np.argmax(abs(residual @ units))]
            left, residual = left - np.outer(best, best @ left), residual - best * (best @ residual)
        objective += residual @ residual / 2
    assert solve(atoms, y, sparsity=6).objective <= 10**0.005 * objective


def test_residuals_are_no_worse_than_scikit_learns():
    atoms, noise = unit_columns(D), np.random.default_rng(2).standard_normal((48, 500))
    peer = np.sum((noise - atoms @ orthogonal_mp(atoms, noise, n_nonzero_coefs=8)) ** 2) / 2
    assert solve(atoms, noise, sparsity=8).objective <= peer


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"solver": "omp", "noise": 0.11},
        {"solver": "sp", "sparsity": 4},
        {"loss": Huber(0.2), "sparsity": 4, "intercept": True},
        {"sparsity": 4, "refine": True, "ridge": 0.01},
    ],
    ids=str,
)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_every_option_gives_what_it_gives_signal_by_signal(options, form):
    batch = solve(form(D), form(Y[:, :5]), weights=MASKS[:, :5], **options)
    if "oracle" in batch.parameters:
        options = options | {"solver": f"bmp:oracle={batch.parameters['oracle']}"}
    singles = [solve(D, Y[:, i], weights=MASKS[:, i], **options) for i in range(5)]
    assert_allclose(batch.coef.toarray().T, [single.coef for single in singles], atol=1e-8)
    assert batch.iterations == sum(single.iterations for single in singles)
    assert (batch.history, batch.support, batch.values) == (None, None, None)


def test_one_column_is_a_batch_of_one():
    result = solve(D, Y[:, :1], truth=X[:, 0], weights=MASKS[:, :1], sparsity=3)
    assert result.coef.shape == (128, 1)
    assert result.nmse == pytest.approx(nmse(result.coef.toarray(), X[:, :1]))


def test_held_out_sets_and_signals():
    held = {"A_val": np.eye(48)[30:], "y_val": Y[30:], "A_test": np.eye(48)[30:], "y_test": Y[30:]}
    result = solve(np.eye(48)[:30], Y[:30], dictionary=D, **held)
    assert_allclose(result.signal, D @ result.coef)
    assert result.test_error == pytest.approx(np.mean((result.signal - Y)[30:] ** 2))


@pytest.mark.parametrize("solver", [solve, solve_in_python])
def test_an_interrupted_batch_keeps_what_it_has(monkeypatch, solver):
    monkeypatch.setattr(bmp_cli.batch.separate, "BLOCK_ENTRIES", 1)
    monkeypatch.setattr("bmp_cli.run.REPORT_INTERVAL", 0)
    many = np.tile(Y, 10)
    result = solver(D, many, noise=0.11, callback=lambda p: p.signals_done > 0)
    done = result.stop_counts["noise"]
    assert (result.stop_reason, result.stop_counts["interrupted"]) == ("interrupted", 600 - done)
    assert result.coef[:, :done].nnz > 0
    assert result.objective == pytest.approx(np.sum((many - D @ result.coef) ** 2) / 2)


def test_bad_entries_are_named():
    spoiled = Y.copy()
    spoiled[3, 41] = np.nan
    for solver in (solve, solve_in_python):
        with pytest.raises(InputError, match="NaN at row 3, column 41"):
            solver(D, spoiled, sparsity=3)
    with pytest.raises(InputError, match="column for each signal"):
        solve(D, Y, weights=MASKS[:, :2], sparsity=3)
