"""Compiled steps must give the interpreter's answer, history and stop reason."""

import subprocess
import sys

import numpy as np
import pytest

from bmp_cli import BMP, solve
from bmp_cli.core import threads, validation
from bmp_cli.core.operators import as_operator, dense
from bmp_cli.strategies import compiled
from tests.problems import gaussian_problem

pytestmark = pytest.mark.slow


@pytest.fixture
def both(monkeypatch):
    """Gives both results, and whether compiled code saw its run through."""

    def solve_both(A, y, **options):
        found, drive = [], compiled._drive
        with monkeypatch.context() as patch:
            patch.setattr(compiled, "_drive", lambda *a: found.append(drive(*a)) or found[-1])
            patch.setattr(compiled.Loading, "is_done", True)
            ours = solve(A, y, **options)
            patch.setattr(compiled, "suits", lambda *_: False)
            return ours, solve(A, y, **options), any(found)

    return solve_both


def assert_same_answer(ours, usual):
    assert ours.support.tolist() == usual.support.tolist()
    assert (ours.stop_reason, ours.target_met) == (usual.stop_reason, usual.target_met)
    assert [note.kind for note in ours._notes] == [note.kind for note in usual._notes]
    np.testing.assert_allclose(ours.values, usual.values, rtol=1e-9)
    np.testing.assert_allclose(ours.predicted_error or 0, usual.predicted_error or 0, rtol=1e-7)


def assert_same_history(ours, usual):
    assert ours.full_scans == usual.full_scans
    ours, usual = ours.history, usual.history
    assert (ours.step, ours.n_atoms) == (usual.step, usual.n_atoms)
    np.testing.assert_allclose(ours.gap, usual.gap, rtol=1e-9)
    np.testing.assert_allclose(ours.objective, usual.objective, atol=1e-11 * usual.objective[0])
    assert len(ours.seconds) == len(ours.step)
    assert (np.diff(ours.seconds) >= 0).all()


@pytest.mark.parametrize("shape", [(64, 256, 8), (128, 512, 35), (300, 900, 90), (200, 25, 10)])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise": 0.05},
        {"tol": 0.2},
        {"noise": 0.05, "sparsity": 5},
        {"intercept": True, "prune": 0.05},
        {"solver": BMP(eta=0.5, kappa=3, tau=1.5)},
    ],
    ids=lambda options: "-".join(options),
)
def test_parity(both, shape, options):
    stop = {} if {"noise", "tol"} & set(options) else {"sparsity": shape[2]}
    for seed in range(3):
        A, y, _ = gaussian_problem(*shape, 0.05, seed)
        weights = np.arange(len(y)) % 9 if seed == 2 else None
        ours, usual, is_compiled = both(A, y, weights=weights, **options, **stop)
        assert is_compiled
        assert_same_answer(ours, usual)
        assert_same_history(ours, usual)


def test_single_precision(both, monkeypatch):
    monkeypatch.setattr(validation, "FEWEST_SINGLE", 1)
    A, y, _ = gaussian_problem(128, 512, 20, 0.05, 0)
    ours, usual, is_compiled = both(A.astype(np.float32), y, sparsity=20)
    assert is_compiled
    assert_same_answer(ours, usual)
    assert_same_history(ours, usual)


@pytest.mark.parametrize("dtype", ["d", "f"])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_fused_sums_are_the_norms_and_the_scan(monkeypatch, dtype, is_weighted):
    monkeypatch.setattr(validation, "FEWEST_SINGLE", 1)
    monkeypatch.setattr(threads, "ENTRIES_PER_THREAD", 1000)
    rng = np.random.default_rng(0)
    A, values = rng.standard_normal((203, 701)).astype(dtype), rng.standard_normal(203)
    weights = rng.random(203) if is_weighted else None
    operator = as_operator(A, "A")
    operator.load_fused_sums()
    monkeypatch.delattr(dense, "column_sums")
    norms, products = operator.norms_and_adjoint(weights, values)
    squares = A.astype(float) ** 2
    np.testing.assert_allclose(norms, weights @ squares if is_weighted else squares.sum(axis=0))
    np.testing.assert_allclose(products, values @ A.astype(float), atol=1e-12)


@pytest.mark.parametrize("dtype", ["d", "f"])
def test_gathered_columns_are_the_matrixs(monkeypatch, dtype):
    monkeypatch.setattr(validation, "FEWEST_SINGLE", 1)
    monkeypatch.setattr(dense, "UNCACHED", 1)
    A = np.random.default_rng(0).standard_normal((203, 701)).astype(dtype)
    operator = as_operator(A, "A")
    operator.load_fused_sums()
    for index in ([], [700], [5, 0, 5, *range(100, 120)]):
        np.testing.assert_array_equal(operator.columns(np.array(index, int)), A.T[index])


def test_a_refit_spares_scans_when_the_atoms_are_few(both, monkeypatch):
    problems = [gaussian_problem(300, 900, 5, 0.05, seed)[:2] for seed in range(8)]
    runs = [both(A, y, sparsity=5) for A, y in problems]
    for ours, usual, _ in runs:
        assert_same_history(ours, usual)
    monkeypatch.setattr("bmp_cli.solvers.oracle.LazyOracle.refit_spares_scan", lambda *_: False)
    without = sum(solve(A, y, sparsity=5).full_scans for A, y in problems)
    assert sum(ours.full_scans for ours, _, _ in runs) < without


@pytest.mark.parametrize("stop", [{"sparsity": 90}, {"noise": 0.05}], ids=str)
def test_unusable_candidates_are_not_fetched(both, monkeypatch, stop):
    problems = [gaussian_problem(1600, 3000, 90, 0.05, seed)[:2] for seed in range(4)]
    for A, y in problems:
        ours, usual, is_compiled = both(A, y, **stop)
        assert is_compiled
        assert_same_answer(ours, usual)
        assert_same_history(ours, usual)
    fetched, columns = [], dense.DenseOperator.columns
    monkeypatch.setattr(compiled, "suits", lambda *_: False)
    monkeypatch.setattr(
        dense.DenseOperator, "columns", lambda *a: fetched.append(len(a[1])) or columns(*a)
    )
    answers, few = [solve(A, y, **stop).coef for A, y in problems], sum(fetched)
    monkeypatch.setattr("bmp_cli.solvers.oracle.usable", lambda block, *_: block)
    np.testing.assert_allclose([solve(A, y, **stop).coef for A, y in problems], answers, rtol=1e-9)
    assert few < 0.9 * (sum(fetched) - few)


def test_refining_goes_on_from_the_compiled_fit(both):
    A, y, _ = gaussian_problem(40, 100, 14, 0.05, 1)
    ours, usual, is_compiled = both(A, y, sparsity=14, refine=True)
    assert is_compiled
    assert_same_answer(ours, usual)


@pytest.mark.parametrize("stop", [{"sparsity": 12}, {"tol": 0}, {"tol": 1e-9}, {"sparsity": 0}])
@pytest.mark.parametrize("scale", [0, 1e-90, 1, 1e90])
def test_exact_fits(both, stop, scale):
    A, y, _ = gaussian_problem(64, 256, 8, 0, 0)
    assert_same_answer(*both(A, scale * y, **stop)[:2])


@pytest.mark.parametrize("distance", [0, 1e-5])
def test_twins_are_left_to_the_interpreter(both, distance):
    A, y, _ = gaussian_problem(60, 10, 10, 0.05, 0)
    twins = A + distance * np.random.default_rng(0).standard_normal(A.shape)
    ours, usual, is_compiled = both(np.hstack([A, twins]), y, sparsity=20)
    assert not is_compiled
    assert_same_answer(ours, usual)
    assert_same_history(ours, usual)


def test_a_run_that_could_zigzag_among_like_atoms_ends(both):
    A, y, _ = gaussian_problem(60, 10, 10, 0.05, 0)
    ours, usual, _ = both(A + 30, y, tol=0, solver=BMP(eta=1e-9), refine=False)
    assert ours.iterations < 500
    assert_same_answer(ours, usual)
    np.testing.assert_allclose(ours.coef, np.linalg.lstsq(A + 30, y)[0])


def test_an_interruption_keeps_the_best_so_far(both):
    A, y, _ = gaussian_problem(300, 900, 90, 0.05, 0)
    ours, _, is_compiled = both(A, y, sparsity=90, callback=lambda progress: True)
    assert is_compiled
    assert ours.stop_reason == "interrupted"
    assert 0 < ours.n_atoms < 90
    np.testing.assert_allclose(ours.values, np.linalg.lstsq(A[:, ours.support], y)[0])


def test_numba_is_loaded_only_once_it_is_repaid():
    script = """
import sys, numpy as np
from bmp_cli import solve
from bmp_cli.strategies import compiled
compiled.LOAD_TIME, steps = 100 * compiled.STEP_SAVING, 0
A = np.random.default_rng(0).standard_normal((40, 90))
while "numba" not in sys.modules and steps < 1000:
    before, steps = steps, steps + solve(A, A[:, 0] ** 2, sparsity=5).iterations
assert 98 <= before < 150, before
"""
    subprocess.run([sys.executable, "-c", script], check=True)
