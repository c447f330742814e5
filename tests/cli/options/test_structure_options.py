"""Built-in dictionaries, constraints, joint supports and complex data, through the commands."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose
from scipy import io, optimize, sparse

from tests.cli.conftest import folder_contents, read_log, save, strict_json

N = 128


def cosines(length, count=None):
    count = count or length
    atoms = np.cos(np.pi * np.outer(2 * np.arange(length) + 1, np.arange(count)) / (2 * count))
    return atoms / np.linalg.norm(atoms, axis=0)


def exponentials(length, count=None):
    count = count or length
    return np.exp(2j * np.pi * np.outer(np.arange(length), np.arange(count)) / count) / length**0.5


def wavelets():
    return np.array(
        [np.concatenate(pywt.wavedec(spike, "db4", "periodization")) for spike in np.eye(N)]
    )


def image_wavelets():
    def analyse(spike):
        coarse, details = pywt.dwt2(spike.reshape(8, 16), "db2", "periodization")
        return np.ravel([coarse, *details])

    return np.array([analyse(spike) for spike in np.eye(N)])


# Each spec's matrix, and atoms that are wide enough to show through a mask.
DICTIONARIES = {
    "dct": (cosines(N), [3, 20, 77]),
    "dct:2": (cosines(N, 2 * N), [7, 41, 200]),
    "fourier": (exponentials(N), [3, 20, 77]),
    "wavelet:db4": (wavelets(), [2, 11, 25]),
    "dct+identity": (np.hstack([cosines(N), np.eye(N)]), [3, 20, N + 41]),
    "dct:8x16": (np.kron(cosines(8), cosines(16)), [3, 20, 77]),
    "fourier:8x16": (np.kron(exponentials(8), exponentials(16)), [3, 20, 77]),
    "wavelet:db2:1:8x16": (image_wavelets(), [3, 45, 77]),
}


def gaussian(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def complex_gaussian(*shape, seed=0):
    return gaussian(*shape, 2, seed=seed) @ [1, 1j]


def from_pairs(pairs):
    return np.array(pairs) @ [1, 1j]


def result_of(outcome):
    assert outcome.status == 0, outcome.err
    return strict_json(outcome.out)


def planted(spec):
    D, support = DICTIONARIES[spec]
    c = np.zeros(D.shape[1])
    c[support] = 3, -2, 1.5
    return c, D @ c


def points(figure, y_label, label):
    axes = next(axes for axes in figure.axes if axes.get_ylabel().startswith(y_label))
    return next(line for line in axes.lines if line.get_label() == label).get_xydata()


@pytest.fixture
def complex_x():
    """A noiseless complex problem, saved as A.npy, y.npy and x.npy."""
    A, x = complex_gaussian(40, 80), np.zeros(80, complex)
    x[[5, 30, 61]] = 1 + 2j, -3j, 2 - 0.5j
    save(A=A, y=A @ x, x=x)
    return x


@pytest.fixture
def joint_x(known):
    """Three signals on the atoms of `known`."""
    X = np.outer(known.x, [1, -1, 2]) * np.random.default_rng(2).uniform(1, 2, (120, 3))
    save(y=known.A @ X, x=X)
    return X


@pytest.mark.parametrize("sensing", ["none", "mask", "dense", "sparse", "dense and mask"])
@pytest.mark.parametrize("spec", DICTIONARIES)
def test_a_built_in_dictionary_is_its_matrix(bmp, spec, sensing):
    c, x = planted(spec)
    y, options = x, f"--dictionary {spec} --tol 1e-9 --truth x.npy --signal-out found.npy --json"
    if sensing == "sparse":
        A = gaussian(80, N) * (gaussian(80, N, seed=1) > 0.5)
        sparse.save_npz("A.npz", sparse.csr_array(A))
        y, options = A @ x, f"{options} --A A.npz"
    if "dense" in sensing:
        save(A=gaussian(80, N))
        y, options = gaussian(80, N) @ x, f"{options} --A A.npy"
    if "mask" in sensing:
        mask = np.arange(len(y)) % 7 % 3 != 1
        save(mask=mask)
        y, options = np.where(mask, y, np.nan), f"{options} --weights mask.npy"
    save(y=y, x=x)
    result = result_of(bmp(f"solve --y y.npy {options}"))
    assert result["support"] == DICTIONARIES[spec][1]
    assert result["nmse"] < 1e-16
    assert_allclose(np.load("y.coef.npy"), c, atol=1e-8)
    assert_allclose(np.load("found.npy"), x, atol=1e-8)


@pytest.mark.parametrize("spec", ["dct", "fourier", "wavelet:db4", "dct+identity", "dct:8x16"])
def test_the_size_is_chosen_and_the_fit_is_weighted_least_squares(bmp, spec):
    D, support = DICTIONARIES[spec]
    weights = np.random.default_rng(3).uniform(0.5, 2, N) * (np.arange(N) % 5 != 0)
    y = planted(spec)[1] + 0.01 * gaussian(N)
    save(y=y, w=weights)
    result = result_of(bmp(f"solve --y y.npy --weights w.npy --dictionary {spec} --json"))
    assert (result["stop_reason"], result["support"]) == ("selected", support)
    root = np.sqrt(weights)
    expected = np.linalg.lstsq(root[:, None] * D[:, support], root * y)[0]
    assert_allclose(np.load("y.coef.npy")[support], expected)


def test_the_summary_and_the_log_name_the_dictionary(bmp):
    save(y=planted("dct")[1])
    assert "dct (built in)" in bmp("solve --y y.npy --dictionary dct").out
    assert read_log()["inputs"]["dictionary"] == {"built_in": "dct"}


def test_a_file_named_like_a_built_in_is_read_by_its_path(bmp):
    save(y=planted("wavelet:db4")[1], D=wavelets())
    Path("D.npy").rename("dct")
    assert result_of(bmp("solve --y y.npy --dictionary ./dct --json"))["support"] == [2, 11, 25]


def test_an_image_of_another_shape_is_told_so(bmp):
    save(y=np.ones((8, 9)))
    outcome = bmp("solve --y y.npy --dictionary dct:8x8")
    assert (outcome.status, "the rows and columns of --y" in outcome.err) == (2, True)


def test_nonnegative_leaves_out_what_it_cannot_fit(solve):
    save(A=np.eye(2), y=[1.0, -3.0])
    assert solve("--nonnegative --sparsity 2").status == 0
    assert_allclose(np.load("y.coef.npy"), [1, 0])


@pytest.mark.parametrize("options", ["--sparsity 10", "--sparsity 10 --refine", "--tol 0.6"])
@pytest.mark.parametrize("spec", ["identity", "dct"])
def test_nonnegative_is_nnls_on_its_support(solve, known, spec, options):
    y = gaussian(60, seed=5)
    save(y=y)
    support = result_of(solve(f"--nonnegative --dictionary {spec} {options} --json"))["support"]
    atoms = known.A @ cosines(120) if spec == "dct" else known.A
    assert len(support) > 3
    assert_allclose(np.load("y.coef.npy")[support], optimize.nnls(atoms[:, support], y)[0])


@pytest.mark.parametrize("options", ["--sparsity 2", "--noise 0.012", ""])
@pytest.mark.parametrize("matrix", ["A.npy", "A.npz"])
def test_whole_groups_enter(bmp, known, matrix, options):
    known.add_noise()
    sparse.save_npz("A.npz", sparse.csc_array(known.A))
    save(groups=100 - 3 * (np.arange(120) // 4))
    result = result_of(bmp(f"solve --A {matrix} --y y.npy --groups groups.npy {options} --json"))
    support = [4, 5, 6, 7, 48, 49, 50, 51]
    assert result["support"] == support
    assert_allclose(result["values"], np.linalg.lstsq(known.A[:, support], np.load("y.npy"))[0])


def test_groups_label_the_atoms_of_a_dictionary(bmp):
    y = np.cos(2 * np.pi * 9 * np.arange(N) / N + 1)
    save(y=y, pairs=np.abs(np.fft.fftfreq(N, 1 / N)))
    assert bmp("solve --y y.npy --dictionary fourier --groups pairs.npy --sparsity 1").status == 0
    assert_allclose(np.load("y.coef.npy"), np.fft.fft(y, norm="ortho"), atol=1e-9)


@pytest.mark.parametrize("options", ["--sparsity 4", "--tol 1e-9", "", "--solver gmp --tol 1e-9"])
def test_joint_signals_share_their_rows(solve, known, joint_x, options):
    result = result_of(solve(f"--joint {options} --prune 1e-6 --json"))
    assert (result["support"], result["n_atoms"], result["values"]) == (known.support, 12, None)
    assert_allclose(sparse.load_npz("y.coef.npz").toarray(), joint_x, atol=1e-7)


def test_joint_takes_the_atom_that_is_best_for_all(bmp):
    c = np.zeros((N, 2))
    c[[3, 20, 77]] = [[4, 0], [0, 4], [3, 3]]
    save(y=cosines(N) @ c)
    result = result_of(bmp("solve --y y.npy --dictionary dct --joint --sparsity 1 --json"))
    assert result["support"] == [77]
    assert result["residual_norm"] == pytest.approx(32**0.5)


def test_joint_with_a_mask_for_each_complex_signal(bmp):
    c = np.zeros((N, 3), complex)
    c[[3, 20, 77]] = complex_gaussian(3, 3)
    mask = gaussian(N, 3, seed=1) > 0
    save(y=np.where(mask, exponentials(N) @ c, np.nan), mask=mask)
    options = "--dictionary fourier --joint --sparsity 3 --out c.npy"
    assert bmp(f"solve --y y.npy --weights mask.npy {options}").status == 0
    assert_allclose(np.load("c.npy"), c, atol=1e-9)


def test_one_column_of_the_dft_gives_one_complex_coefficient(solve):
    A = np.fft.fft(np.eye(128))[:, :32]
    save(A=A, y=(10 + 5j) * A[:, 20])
    result = result_of(solve("--json"))
    assert result["support"] == [20]
    assert_allclose(result["values"], [[10, 5]])


def read_coefficients(path):
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            group = file["coef"]
            parts = tuple(group[name][:] for name in ("data", "indices", "indptr"))
            return sparse.csc_array(parts, shape=tuple(group.attrs["shape"])).toarray()
    if path.suffix == ".npy":
        return np.load(path)
    return (sparse.load_npz if path.suffix == ".npz" else io.mmread)(path).toarray()


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".h5", ".mtx"])
def test_complex_answers_are_written_logged_and_read_back(bmp, solve, complex_x, suffix):
    assert solve(f"--out c{suffix} --signal-out s{suffix}").status == 0
    assert_allclose(read_coefficients(Path(f"c{suffix}")).ravel(), complex_x, atol=1e-9)
    assert_allclose(
        read_log("c.log.json")["result"]["values"], [[1, 2], [0, -3], [2, -0.5]], atol=1e-9
    )
    for name in "cs":
        again = result_of(bmp(f"solve --y {name}{suffix} --sparsity 3 --json"))
        assert_allclose(from_pairs(again["values"]), complex_x[[5, 30, 61]])


@pytest.mark.parametrize("matrix", ["A.h5:A", "dense.mtx", "sparse.mtx", "sparse.npz"])
def test_a_complex_matrix_is_read_from_each_format(bmp, complex_x, matrix):
    A = np.load("A.npy")
    with h5py.File("A.h5", "w") as file:
        file["A"] = A
    io.mmwrite("dense.mtx", A)
    io.mmwrite("sparse.mtx", sparse.coo_array(A))
    sparse.save_npz("sparse.npz", sparse.csr_array(A))
    assert bmp(f"solve --A {matrix} --y y.npy").status == 0
    assert_allclose(np.load("y.coef.npy"), complex_x, atol=1e-9)


def test_a_real_matrix_keeps_the_imaginary_part_of_y_and_of_the_intercept(solve, known):
    save(y=(1 - 2j) * known.y + (3 + 4j))
    assert re.search(r"intercept +3\+4j", solve("--intercept").out)
    assert_allclose(read_log()["result"]["intercept"], [3, 4])
    assert_allclose(np.load("y.coef.npy"), (1 - 2j) * known.x, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "mention"),
    [
        ("--dictionary wavelet:db99", "db99"),
        ("--dictionary dct:8x8", "120"),
        ("--dictionary dct+noise", "fourier"),
        ("--groups short.npy", "--groups"),
        ("--nonnegative --solver sp --sparsity 4", "omp"),
        ("--groups groups.npy --solver sp --sparsity 4", "omp"),
        ("--dictionary fourier --nonnegative", "complex"),
        ("--dictionary fourier --loss huber --huber-delta 1", "complex"),
        ("--dictionary fourier --solver pgd --radius 1", "complex"),
    ],
)
def test_what_cannot_work_is_refused_and_writes_nothing(solve, known, options, mention):
    save(groups=np.arange(120) // 4, short=np.arange(60))
    before = folder_contents()
    outcome = solve(options)
    assert (outcome.status, folder_contents()) == (2, before)
    assert mention in outcome.err


def test_complex_coefficients_are_drawn_by_modulus(bmp, solve, complex_x, drawn):
    assert solve("--truth x.npy --plot run.png").status == 0
    assert bmp("plot y.log.json").status == 0
    expected = [[k, abs(complex_x[k])] for k in (5, 30, 61)]
    assert len(drawn) == 2
    for figure in drawn:
        assert_allclose(points(figure, "Modulus", "Found"), expected)
        assert_allclose(points(figure, "Modulus", "True"), expected)


def test_a_complex_signal_is_drawn_beside_its_truth(bmp, drawn):
    x = planted("fourier")[1]
    save(y=x)
    bmp("solve --y y.npy --truth y.npy --dictionary fourier --sparsity 1")
    assert bmp("plot y.log.json").status == 0
    assert_allclose(points(drawn[0], "Signal, real", "True")[:, 1], x.real)
    found = 3 * exponentials(N)[:, 3].real
    assert_allclose(points(drawn[0], "Signal, real", "Found")[:, 1], found, atol=1e-9)


@pytest.mark.parametrize("values", ["[[1, 2], 3, [4, 5]]", "[[1], [2], [3]]", '[[1, "i"]]'])
def test_damaged_pairs_are_refused(bmp, solve, complex_x, values):
    solve()
    log = Path("y.log.json")
    log.write_text(re.sub(r'"values": .*', f'"values": {values},', log.read_text()))
    outcome = bmp("plot y.log.json")
    assert (outcome.status, "values is not a list of numbers" in outcome.err) == (2, True)


@pytest.mark.parametrize("options", ["", "--joint"])
def test_many_signals_are_not_drawn_and_the_message_says_why(bmp, solve, joint_x, options):
    assert solve(f"{options} --sparsity 4").status == 0
    for outcome in (solve(f"{options} --plot run.png"), bmp("plot y.log.json")):
        assert (outcome.status, "many signals" in outcome.err) == (2, True)
    assert not list(Path().glob("*.png"))


def solvers_that_support(bmp, feature):
    table = bmp("list").out.split("What each needs and supports\n")[1].split("\n\n")[0]
    headings, *rows = (re.split(r" {2,}", line.strip()) for line in table.splitlines())
    return [row[0] for row in rows if row[headings.index(feature)] == "yes" and row[0] != "patches"]


def compared(bmp, options):
    runs = result_of(bmp(f"compare --A A.npy --y y.npy {options} --json"))["runs"]
    return {run["solver"]: run["result"] for run in runs}


@pytest.mark.slow
def test_compare_on_complex_data_runs_the_listed_solvers(bmp, complex_x, drawn):
    results = compared(bmp, "--truth x.npy --tol 1e-6 --log all.json")
    assert list(results) == solvers_that_support(bmp, "complex")
    for name in ("bmp", "omp", "gmp", "grahtp", "cosamp", "sp"):
        assert results[name]["nmse"] < 1e-10
    assert_allclose(from_pairs(results["sp"]["values"]), complex_x[[5, 30, 61]])
    assert bmp("plot all.json").status == 0
    assert [text.get_text() for text in drawn[0].legends[0].texts] == list(results)


@pytest.mark.parametrize(
    ("feature", "options"),
    [
        ("nonnegative", "--nonnegative"),
        ("groups", "--groups pairs.npy"),
        ("joint", "--joint --y three.npy"),
    ],
)
def test_compare_under_a_constraint_runs_the_listed_solvers(bmp, known, feature, options):
    save(pairs=np.arange(120) // 2, three=np.outer(known.y, [1, 2, -1]))
    results = compared(bmp, f"{options} --tol 1e-8 --prune 1e-5")
    able = ["bmp", "gmp", "omp", "lasso"] + ["vamp"] * (feature == "nonnegative")
    assert list(results) == solvers_that_support(bmp, feature) == able
    assert [result["support"] for result in results.values()] == [known.support] * len(able)


def test_compare_with_a_dictionary_takes_k_from_bmp_and_not_from_the_dense_truth(bmp):
    x = planted("dct")[1]
    save(A=gaussian(60, N), y=gaussian(60, N) @ x, x=x)
    results = compared(bmp, "--dictionary dct --truth x.npy --tol 1e-9 --solvers omp,sp")
    assert [result["support"] for result in results.values()] == [[3, 20, 77]] * 2


def test_list_shows_how_to_write_each_dictionary(bmp):
    section = bmp("list").out.split("\nDictionaries")[1]
    names = re.findall(r"^  (\w+)", section, re.MULTILINE)
    assert names == ["identity", "dct", "fourier", "wavelet", "lines"]
    assert "wavelet:FAMILY[:LEVEL]" in section
