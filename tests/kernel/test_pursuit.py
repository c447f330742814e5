"""One signal in the kernel: against the Python solver, and against NumPy's least squares."""

import copy
import dataclasses
import os
import pickle
import signal
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bmp_cli import BMP, InputError, solve
from bmp_cli.core import validation
from tests.kernel.reference import solve_in_kernel, solve_in_python
from tests.problems import gaussian_problem


def assert_same_answer(ours, usual):
    assert ours.support.tolist() == usual.support.tolist()
    assert (ours.stop_reason, ours.target_met) == (usual.stop_reason, usual.target_met)
    assert [note.kind for note in ours._notes] == [note.kind for note in usual._notes]
    assert_allclose(ours.values, usual.values, rtol=1e-8)
    assert ours.intercept == pytest.approx(usual.intercept)
    assert ours.predicted_error == pytest.approx(usual.predicted_error)


@pytest.mark.usefixtures("build")
@pytest.mark.parametrize("shape", [(64, 256, 8), (131, 509, 35), (800, 1500, 70), (200, 25, 10)])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sparsity": None},
        {"sparsity": None, "noise": 0.055},
        {"sparsity": None, "tol": 0.2},
        {"noise": 0.05, "sparsity": 5},
        {"max_iter": 7},
        {"intercept": True, "prune": 0.05},
        {"ridge": 0.01},
        {"nonnegative": True},
        {"solver": BMP(eta=0.5, kappa=3, tau=1.5)},
        {"solver": "bmp:oracle=full"},
        {"solver": "bmp:oracle=gain"},
        {"solver": "omp"},
    ],
    ids=str,
)
def test_the_kernel_takes_the_python_solvers_steps(shape, options):
    options = {"sparsity": shape[2], "refine": False} | options
    for seed, variant in enumerate(["plain", "weights", "complex", "truth"]):
        A, y, x = gaussian_problem(*shape, 0.05, seed)
        if "nonnegative" in options:
            y, x = y + A @ (abs(x) - x), abs(x)
        elif variant == "complex":
            A, y = A + 1j * A[::-1], y + 1j * (A[::-1] @ x)
        extra = {"weights": {"weights": 1.0 * (np.arange(len(y)) % 9 > 0)}, "truth": {"truth": x}}
        keywords = options | extra.get(variant, {})
        ours, usual = solve_in_kernel(A, y, **keywords), solve_in_python(A, y, **keywords)
        assert_same_answer(ours, usual)
        ours, usual = ours.history, usual.history
        assert (ours.step, ours.n_atoms) == (usual.step, usual.n_atoms)
        assert_allclose(ours.gap, usual.gap, rtol=1e-7)
        assert_allclose(ours.objective, usual.objective, atol=1e-11 * usual.objective[0])
        assert_allclose(ours.nmse or 0, usual.nmse or 0, rtol=1e-7)
        assert len(ours.seconds) == len(ours.step)
        assert (np.diff(ours.seconds) >= 0).all()


LAYOUTS = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "wider rows": lambda A: np.hstack([A, A])[:, : A.shape[1]],
    "every other column": lambda A: np.asfortranarray(A.repeat(2, axis=1))[:, ::2],
    "askew": lambda A: np.frombuffer(b"0" + A.tobytes(), A.dtype, offset=1).reshape(A.shape),
}


@pytest.mark.usefixtures("build")
@pytest.mark.parametrize("dtype", "dfDF")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout_and_precision_gives_the_least_squares_fit(monkeypatch, layout, dtype):
    monkeypatch.setattr(validation, "FEWEST_SINGLE", 1)
    A, y, x = gaussian_problem(403, 1101, 12, 0.01, 0)
    A = LAYOUTS[layout]((A + 3 + (1j * A[::-1] if dtype in "DF" else 0)).astype(dtype))
    y, weights = y + (A - A.real + 3) @ x, np.arange(403) % 5
    result = solve_in_kernel(A, y, sparsity=12, intercept=True, weights=weights)
    assert_array_equal(result.support, np.flatnonzero(x))
    table = np.sqrt(weights)[:, None] * np.column_stack([A[:, result.support], np.ones(403), y])
    expected = np.linalg.lstsq(table[:, :-1], table[:, -1])[0]
    assert_allclose([*result.values, result.intercept], expected, rtol=1e-9)


@pytest.mark.usefixtures("build")
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("mean", "scale"), [(0, 1), (1e4, 1), (0, 1e-50), (0, 1e50)])
def test_a_copy_in_16_bits_changes_no_answer(monkeypatch, order, mean, scale):
    A, y, _ = gaussian_problem(203, 701, 30, 0.05, 0)
    A[:, ::3] = scale * A[:, ::3] + mean
    usual = solve(A, y, sparsity=30, intercept=True)
    monkeypatch.setattr("bmp_cli.strategies.native.UNCACHED_BYTES", 0)
    ours = solve_in_kernel(np.asarray(A, order=order), y, sparsity=30, intercept=True)
    assert_array_equal(ours.support, usual.support)
    assert_allclose(ours.values, usual.values, rtol=1e-9)


def test_threads_change_no_digit():
    A, y, _ = gaussian_problem(700, 1500, 60, 0.05, 0)
    one, two = (solve(A, y, sparsity=60, intercept=True, threads=count) for count in (1, 2))
    assert_array_equal(one.coef, two.coef)


@pytest.mark.parametrize("stop", [{"sparsity": 12}, {"tol": 0}, {"tol": 1e-9}, {"sparsity": 0}])
@pytest.mark.parametrize("scale", [0, 1e-90, 1, 1e90])
def test_exact_fits(stop, scale):
    A, y, _ = gaussian_problem(64, 256, 8, 0, 0)
    assert_same_answer(solve(A, scale * y, **stop), solve_in_python(A, scale * y, **stop))


@pytest.mark.parametrize("distance", [0, 1e-5])
def test_twins_are_fitted_as_well_as_by_numpy(distance):
    A, y, _ = gaussian_problem(60, 10, 10, 0.05, 0)
    A = np.hstack([A, A + distance * np.random.default_rng(0).standard_normal(A.shape)])
    result = solve(A, y, sparsity=20, refine=False)
    assert_allclose(A @ result.coef, A @ np.linalg.lstsq(A, y)[0], atol=1e-8)


def test_a_run_that_could_zigzag_among_like_atoms_ends():
    A, y, _ = gaussian_problem(60, 10, 10, 0.05, 0)
    result = solve(A + 30, y, tol=0, solver=BMP(eta=1e-9), refine=False)
    assert_allclose(result.coef, np.linalg.lstsq(A + 30, y)[0])


@pytest.mark.parametrize(
    ("option", "reason"),
    [({"callback": lambda _: True}, "interrupted"), ({"max_time": 1e-9}, "max_time")],
)
def test_a_run_that_is_cut_keeps_its_best_so_far(option, reason):
    A, y, _ = gaussian_problem(300, 900, 90, 0.05, 0)
    result = solve_in_kernel(A, y, sparsity=90, **option)
    assert result.stop_reason == reason
    assert 0 < result.n_atoms < 90
    assert_allclose(result.values, np.linalg.lstsq(A[:, result.support], y)[0])


def test_progress_is_told_of_each_step(monkeypatch):
    monkeypatch.setattr("bmp_cli.run.REPORT_INTERVAL", 0)
    A, y, _ = gaussian_problem(64, 256, 8, 0.05, 0)
    told = []
    history = solve_in_kernel(A, y, sparsity=8, callback=told.append).history
    assert [progress.objective for progress in told] == history.objective


def test_ctrl_c_reaches_a_run_that_lets_other_threads_work(request):
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, earlier))
    A, y, _ = gaussian_problem(64, 256, 8, 0.05, 0)
    started = threading.Event()
    sender = threading.Thread(target=lambda: started.wait() and os.kill(os.getpid(), signal.SIGINT))
    sender.start()
    endless = np.broadcast_to(y[:, None], (64, 10**7))
    with pytest.raises(KeyboardInterrupt):
        solve(A, endless, sparsity=30, callback=lambda _: started.set())
    sender.join()


def fields(result):
    names = (field.name for field in dataclasses.fields(result))
    return {name: getattr(result, name) for name in names if name[0] != "_" and name != "seconds"}


@pytest.mark.parametrize(
    "read", [lambda r: r, copy.copy, dataclasses.replace, lambda r: pickle.loads(pickle.dumps(r))]
)
def test_what_a_result_puts_off_is_not_changed_by_later_changes_to_the_data(read):
    A, y, _ = gaussian_problem(64, 256, 8, 0.5, 0)
    y += 5
    expected, result = fields(solve(A, y, sparsity=8, max_iter=999)), solve(A, y, sparsity=8)
    A[:], y[:] = np.nan, 0
    found = fields(read(result))
    assert found["notes"]
    assert found.pop("history").objective == expected.pop("history").objective
    assert found.pop("parameters") == expected.pop("parameters") | {"max_iter": None}
    for name, value in found.items():
        assert value == pytest.approx(expected[name]), name


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e200])
@pytest.mark.parametrize("name", ["A", "y"])
def test_bad_values_are_refused_at_once(name, value):
    arrays = dict(zip("Ay", gaussian_problem(64, 256, 8, 0.05, 0), strict=False))
    arrays[name].flat[40] = value
    with pytest.raises(InputError, match=f"`{name}`|column 40"):
        solve(**arrays, sparsity=8)
