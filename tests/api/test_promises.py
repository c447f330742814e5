"""What holds for every mix of options: origins, units and storage do not change an answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import nnls
from scipy.sparse.linalg import aslinearoperator

from bmp_cli import Ball, Huber, PNorm, load, solve

M, N = 40, 12
LOSSES = "ls", "ls", "ls", Huber(0.3), PNorm(), Ball(0.1), "logistic"
PURSUITS = ["bmp", "bmp", "bmp", "omp", "gmp", "bmp:oracle=full", "bmp:oracle=gain"]
THRESHOLDING = ["sp", "cosamp", "grahtp", "fast-grahtp", "grades"]
by_seed = pytest.mark.parametrize("seed", range(60))


def random_case(seed, solvers=(*PURSUITS, *PURSUITS, *THRESHOLDING), **fixed):
    """Three strong atoms, and options that the solver supports."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    solver, loss = pick(*solvers), pick(*LOSSES)
    signals = pick((), (), (2,))
    A = rng.standard_normal((M, N)) * (rng.random((M, N)) < pick(0.6, 1))
    y = A[:, rng.choice(N, 3, replace=False)] @ rng.uniform(1, 2, (3, *signals))
    y += 0.1 * rng.standard_normal(y.shape)
    weights = rng.uniform(0.5, 2, pick(y.shape, M))
    weights *= rng.random(weights.shape) < 0.9
    offers = {"intercept": True, "ridge": 0.05, "weights": weights, "refine": True, "prune": 0.05}
    stops = [{"sparsity": 3}, {"sparsity": 5}]
    if solver in PURSUITS:
        offers |= {"nonnegative": True, "groups": np.arange(N) // 2}
        stops += [{}] + [{"tol": 0.2}, {"noise": 0.3}] * (loss != "logistic")
    options = {name: value for name, value in offers.items() if rng.random() < 0.25}
    options |= {"solver": solver, "loss": loss, **pick(*stops), **fixed}
    if signals and solver in PURSUITS and not options.get("intercept"):
        options["joint"] = pick(False, True)
    if loss == "logistic":
        y = 1.0 * (y + 2 * rng.logistic(size=y.shape) > 0)
    if isinstance(loss, PNorm | Ball):
        options.pop("ridge", None)  # it would outweigh a loss that is so near 0
    return A, y, options


def dense(result):
    return result.coef.toarray() if sparse.issparse(result.coef) else result.coef


def assert_same_answer(result, expected, scales=1):
    coef = (dense(result).T * scales).T
    if expected.selection and expected.selection["shrunk"]:  # far within its own error
        assert np.linalg.norm(coef - dense(expected)) <= 0.02 * np.linalg.norm(coef)
    else:
        assert ((coef != 0) == (dense(expected) != 0)).all()
        assert_allclose(coef, dense(expected), rtol=2e-3, atol=2e-4)
    assert result.target_met == expected.target_met
    if np.isscalar(scales):  # the expected error is in the user's units
        notes = [note for note in result.notes if "memory limit" not in note]
        assert len(notes) == len(expected.notes)


@by_seed
def test_with_an_intercept_origins_change_nothing_else(seed):
    A, y, options = random_case(seed, intercept=True)
    origins = 10.0 ** np.random.default_rng(seed).integers(7, size=N)
    expected, result = solve(A, y, **options), solve(A + origins, y + 1e6, **options)
    assert_same_answer(result, expected)
    shift = 0 if options["loss"] == "logistic" else 1e6
    predictions = (A + origins) @ dense(result) + result.intercept - shift
    assert_allclose(predictions, A @ dense(expected) + expected.intercept, rtol=2e-3, atol=2e-3)


@by_seed
def test_a_columns_scale_changes_only_its_coefficient(seed):
    A, y, options = random_case(seed)
    scales = 10 ** np.random.default_rng(seed).uniform(-8, 8, N)
    assert_same_answer(solve(A * scales, y, **options), solve(A, y, **options), scales)


@by_seed
def test_storage_changes_nothing(seed, tmp_path):
    A, y, options = random_case(seed)
    np.save(tmp_path / "A.npy", A)
    forms = sparse.csr_array(A), aslinearoperator(A), load(tmp_path / "A.npy", memory_limit="2K")
    if "ridge" in options and options["solver"] in THRESHOLDING:
        options["column_norms"] = np.linalg.norm(A, axis=0)
        options.pop("weights", None)
    assert_same_answer(solve(forms[seed % 3], y, **options), solve(A, y, **options))


@by_seed
def test_a_batch_gives_each_signal_its_own_answer(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((M, N)) * (rng.random((M, N)) < rng.choice([0.1, 1], N))
    Y = A @ (rng.random((N, 5)) < 0.3) + 0.1 * rng.standard_normal((M, 5))
    W = rng.uniform(0.5, 2, Y.shape) * (rng.random(Y.shape) < 0.7)
    options = [{"sparsity": 3}, {"tol": 0.3}, {"noise": 0.15, "tol": 0.1}][seed % 3]
    if seed % 4:
        options["intercept"] = True
        A, Y = A + 10.0 ** rng.integers(7, size=N) * (rng.random(N) < 0.5), Y + 1e5
        A[0, 0] = 0  # a gap in the data, which some signals mask
    W = W if seed % 5 else W[:, :1].repeat(5, axis=1)
    batch = solve(A, Y, weights=W if seed % 5 else W[:, 0], **options)
    singles = [
        solve(A, y, weights=w, solver="bmp:oracle=gain", refine=False, **options)
        for y, w in zip(Y.T, W.T, strict=True)
    ]
    assert_allclose(dense(batch).T, [each.coef for each in singles], rtol=1e-5, atol=1e-5)
    assert set(batch.stop_counts) == {each.stop_reason for each in singles}
    if "intercept" in options:
        assert_allclose(batch.intercept, [each.intercept for each in singles], rtol=1e-5)


@by_seed
def test_the_reported_residual_is_that_of_the_coefficients(seed, estimated_norms):
    solvers = *PURSUITS, *THRESHOLDING, "pgd", "bcg", "cogent", "accmp:L=1000"
    A, y, options = random_case(seed, solvers, radius=3, max_iter=40, ridge=None)
    options |= {"refine": seed % 2 == 0, "loss": ["ls", Huber(0.3)][seed % 3 == 0]}
    result = solve(aslinearoperator(A), y, **options)
    residual = y - A @ dense(result) - (0 if result.intercept is None else result.intercept)
    expected = np.sqrt(np.sum(options.get("weights", np.ones(M)).T * residual.T**2))
    assert result.residual_norm == pytest.approx(expected, rel=1e-9)


@by_seed
def test_a_warm_start_is_never_worse_than_its_own_refit(seed):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((20, 50)).cumsum(axis=1) if seed % 2 else rng.standard_normal((20, 50))
    y, atoms = A[:, [5, 20, 40]] @ [3, 2, 4] + rng.standard_normal(20), [5, 20, 40 + seed % 3]
    init = np.zeros(50)
    init[atoms] = rng.uniform(0.1, 9, 3)
    solver = [*PURSUITS[2:], *THRESHOLDING][seed % 9]
    nonnegative = solver in PURSUITS and seed % 4 < 2
    best = nnls(A[:, atoms], y)[0] if nonnegative else np.linalg.lstsq(A[:, atoms], y)[0]
    result = solve(A, y, solver=solver, sparsity=3, init=init, nonnegative=nonnegative)
    assert result.residual_norm <= np.linalg.norm(y - A[:, atoms] @ best) * (1 + 1e-9)
