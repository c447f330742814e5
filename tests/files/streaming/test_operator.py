import os
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
from scipy import sparse

from bmp_cli import Huber, InputError, load, solve
from bmp_cli.files.guards.limits import parse_size
from bmp_cli.files.streaming import stored_matrix
from bmp_cli.files.streaming.operator import StreamedOperator
from bmp_cli.solvers import SOLVERS
from tests.problems import gaussian_problem


def write_npy(order):
    def write(path, A):
        with path.open("wb") as file:
            np.save(file, np.asarray(A, order=order))

    return write


def write_hdf5(**options):
    def write(path, A):
        with h5py.File(path, "w") as file:
            file.create_dataset("A", data=A, **options)

    return write


def write_matlab(**options):
    def write(path, A):
        with h5py.File(path, "w", userblock_size=512) as file:
            file.create_dataset("A", data=A.T, **options).attrs["MATLAB_class"] = b"double"

    return write


LAYOUTS = {
    "rows": write_npy("C"),
    "columns": write_npy("F"),
    "hdf5": write_hdf5(),
    "chunks": write_hdf5(chunks=(7, 11), compression="gzip"),
    "matlab": write_matlab(),
    "matlab chunks": write_matlab(chunks=(5, 30)),
}
each_layout = pytest.mark.parametrize("layout", LAYOUTS)


@pytest.fixture(autouse=True)
def _short_runs(monkeypatch):
    """Small matrices then have as many strips as large ones."""
    monkeypatch.setattr(stored_matrix, "SHORTEST_RUN_BYTES", 64)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "A"


@pytest.fixture
def streamed(path):
    def stream(A, memory_limit, layout="rows"):
        LAYOUTS[layout](path, A)
        operator = load(path, memory_limit=memory_limit)
        assert isinstance(operator, StreamedOperator)
        return operator

    return stream


@pytest.fixture
def A():
    return np.random.default_rng(0).standard_normal((45, 203))


def watch_passes(operator):
    passes = []
    operator.watcher = lambda kind, done: done == 0 and passes.append(kind)
    return passes


def assert_same_answer(ours, expected):
    np.testing.assert_array_equal(ours.support, expected.support)
    np.testing.assert_allclose(ours.coef, expected.coef, rtol=1e-6, atol=1e-9)


@pytest.mark.slow
@each_layout
@pytest.mark.parametrize("memory_limit", ["1K", "8K", "60K"])
def test_every_operation_matches_the_array(streamed, A, layout, memory_limit):
    operator, rng = streamed(A, memory_limit, layout), np.random.default_rng(1)
    weights, values, coef = rng.random(45), rng.random((45, 2)), rng.random(203)
    squares, products = operator.norms_and_adjoint(weights, values[:, 0])
    np.testing.assert_allclose(squares, weights @ A**2)
    np.testing.assert_allclose(products, A.T @ values[:, 0])
    np.testing.assert_allclose(operator.adjoint(values), A.T @ values)
    for vector in (coef, coef * (coef > 0.99), 0 * coef):
        np.testing.assert_allclose(operator.forward(vector), A @ vector)
    for index in ([202, 0, 202], [], range(0, 203, 3), [3, 0, 7], range(203)):
        index = np.array(index, np.intp)
        np.testing.assert_array_equal(operator.columns(index), A.T[index])


@pytest.mark.parametrize("layout", ["rows", "columns", "hdf5", "chunks"])
@pytest.mark.parametrize("dtype", ["u1", "?", ">i4", "f2", ">f8", "longdouble", "c8"])
def test_any_numeric_type_is_cast(streamed, A, layout, dtype):
    stored = (100 * (A > 0) + (1j * A if dtype == "c8" else 0)).astype(dtype)
    expected, operator = stored.astype(complex), streamed(stored, "30K", layout)
    np.testing.assert_allclose(operator.squared_norms(None), (abs(expected) ** 2).sum(axis=0))
    np.testing.assert_allclose(operator.adjoint(A[:, 0]), expected.conj().T @ A[:, 0])


@each_layout
def test_a_nan_is_named_by_its_position(streamed, A, layout):
    A[40, 150] = np.nan
    with pytest.raises(InputError, match="NaN at row 40, column 150"):
        solve(streamed(A, "8K", layout), A[:, 0], sparsity=1)


def test_an_error_in_mid_pass_frees_the_file_and_the_lock(streamed, path, A):
    A[40, 150] = np.nan
    operator = streamed(A, "8K", "hdf5")
    with pytest.raises(InputError, match="NaN") as caught:
        operator.check_finite()
    assert caught.traceback  # which still holds the frames of the pass
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(operator._lock.acquire, blocking=False).result()
    h5py.File(path, "w").close()


def test_a_missing_value_is_named_by_its_position(path, A):
    A[40, 150] = -9999
    with h5py.File(path, "w") as file:
        file.create_dataset("A", data=A).attrs["_FillValue"] = -9999.0
    with pytest.raises(InputError, match=r"missing value at \[40, 150\]"):
        load(path, memory_limit="8K").squared_norms(None)


@pytest.mark.parametrize("layout", ["rows", "hdf5", "chunks"])
@pytest.mark.parametrize("change", ["shrinks", "is overwritten"])
def test_a_file_that_changes_in_mid_pass_is_refused(streamed, path, A, layout, change):
    operator = streamed(A, "30K", layout)

    def spoil(kind, done):
        if done and change == "shrinks":
            os.truncate(path, 4000)
        elif done:
            os.utime(path, ns=(0, 0))

    operator.watcher = spoil
    with pytest.raises(InputError, match="changed while it was in use"):
        operator.adjoint(A[:, 0])


@pytest.mark.slow
@each_layout
def test_the_candidates_of_a_scan_cost_no_second_pass(streamed, layout):
    A, y, _ = gaussian_problem(150, 3000, 15, 0.01, 0)
    A *= np.random.default_rng(0).uniform(0.1, 10, 3000)
    expected, result = solve(A, y, noise=0.011), solve(streamed(A, "2M", layout), y, noise=0.011)
    assert_same_answer(result, expected)
    assert result.full_scans <= expected.full_scans


def test_gathers_are_counted_and_come_at_most_once_a_scan(streamed):
    A, y, _ = gaussian_problem(150, 600, 15, 0.01, 0)
    operator = streamed(A, "30K")
    passes = watch_passes(operator)
    expected, result = solve(A, y, noise=0.011), solve(operator, y, noise=0.011)
    assert_same_answer(result, expected)
    assert passes.count("scan") < result.full_scans <= len(passes)
    assert passes.count("gather") <= passes.count("scan") + 1  # the last is for the refit


@pytest.mark.slow
def test_memory_stays_within_the_limit(path):
    A, y, _ = gaussian_problem(300, 10000, 15, 0.01, 0)
    LAYOUTS["rows"](path, A)
    tracemalloc.start()
    try:
        solve(load(path, memory_limit="5M"), y, noise=0.011)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 5 * 2**20 < A.nbytes / 4


@pytest.mark.slow
@pytest.mark.parametrize("solver", [name for name in SOLVERS if name not in ("vamp", "patches")])
def test_every_solver_gives_its_answer(streamed, solver):
    A, y, x = gaussian_problem(40, 100, 3, 0.01, 0)
    options = {"solver": solver, "sparsity": 3, "radius": abs(x).sum(), "max_iter": 30}
    assert_same_answer(solve(streamed(A, "30K"), y, **options), solve(A, y, **options))


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"select": "cv"},
        {"sparsity": 4, "loss": Huber(0.1)},
        {"sparsity": 4, "loss": "logistic"},
        {"sparsity": 4, "intercept": True, "weights": np.arange(60) % 4},
    ],
    ids=str,
)
def test_models_give_their_answers(streamed, options, monkeypatch):
    # The limit rules out reweighting, which holds all of A; compare like with like.
    monkeypatch.setattr("bmp_cli.strategies.refine.reweighting.MAX_ENTRIES", 0)
    A, y, _ = gaussian_problem(60, 150, 4, 0.01, 0)
    y = np.sign(y) if options.get("loss") == "logistic" else y
    assert_same_answer(solve(streamed(A, "60K"), y, **options), solve(A, y, **options))


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["rows", "columns", "chunks"])
@pytest.mark.parametrize(("n", "density"), [(20, 1), (400, 1), (400, 0.01)])
def test_a_dictionary_takes_few_passes(streamed, layout, n, density):
    A = np.random.default_rng(0).standard_normal((400, 203))
    D = sparse.random_array((203, n), density=density, random_state=0, format="csc")
    D = D.toarray() - 0.5 if density == 1 else D + sparse.eye_array(203, n)
    y, operator = A @ (D @ (np.arange(n) % (n // 2) == 3)), streamed(A, "600K", layout)
    options = {"dictionary": D, "sparsity": 2, "weights": 1 + np.arange(400) % 2}
    passes = watch_passes(operator)
    assert_same_answer(solve(operator, y, **options), solve(A, y, **options))
    assert len(passes) <= (1 if n == 20 else 12)


def test_many_signals_give_their_answers(streamed, A):
    Y = A[:, :5] - 2 * A[:, 100:105]
    ours, expected = (solve(each, Y, sparsity=2).coef for each in (streamed(A, "30K"), A))
    np.testing.assert_allclose(ours.toarray(), expected.toarray())


def test_threads_and_copies_get_the_same_products(streamed, A):
    operator = streamed(A, "30K")
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_allclose(list(pool.map(operator.adjoint, A.T[:16])), A.T[:16] @ A)
    copy = pickle.loads(pickle.dumps(operator))
    np.testing.assert_allclose(copy.adjoint(A[:, 0]), A[:, 0] @ A)


def test_what_fits_is_an_array(path, A):
    LAYOUTS["hdf5"](path, A)
    for memory_limit in (None, A.nbytes):
        np.testing.assert_array_equal(load(f"{path}:A", memory_limit=memory_limit), A)


def test_what_neither_fits_nor_streams_is_refused(tmp_path, A):
    np.savez(tmp_path / "A.npz", A)
    with pytest.raises(InputError, match=r"over the memory limit.*\.npy or HDF5"):
        load(tmp_path / "A.npz", memory_limit="8K")


def test_sizes():
    sizes = ["512M", "2g", "1.5 GiB", "64kB", "4096", 5000]
    assert list(map(parse_size, sizes)) == [2**29, 2**31, 3 * 2**29, 2**16, 4096, 5000]
    for size in ("", "512", "-1G", "1X", "nan", 0, True):
        with pytest.raises(InputError, match="such as 512M"):
            parse_size(size)
