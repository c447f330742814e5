"""Thousands of atoms on a fast operator: BMP in blocks, and the shrinking path."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft, ndimage, sparse
from scipy.optimize import nnls
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from bmp_cli import solve
from tests.benchmarks import recipes
from tests.problems import nmse

LENGTH, COUNT = 4096, 200


def cosine_columns(problem, atoms):
    units = np.zeros((LENGTH, len(atoms)))
    units[atoms, np.arange(len(atoms))] = 1
    return fft.idct(units, axis=0, norm="ortho")[problem["weights"]]


def picture(side=96):
    """Discs on a slope: edges, and no texture."""
    rows, columns = np.indices((side, side)) / side
    discs = [(0.3, 0.4, 0.2, 0.5), (0.7, 0.6, 0.25, 0.3), (0.4, 0.5, 0.07, -0.3)]
    image = sum(v * (np.hypot(rows - r, columns - c) < size) for r, c, size, v in discs)
    return ndimage.gaussian_filter(0.2 + 0.2 * rows + image, 0.7)


@pytest.mark.parametrize("stop", [{"noise": 0.011}, {"sparsity": COUNT}, {"tol": 0.05}, {}])
def test_many_atoms_take_few_products_and_get_a_plain_refit(stop):
    problem, truth = recipes.masked_cosines(LENGTH, COUNT, 0.4, seed=0)
    result = solve(**problem, **stop)
    y = problem["y"][problem["weights"]]
    expected = np.linalg.lstsq(cosine_columns(problem, result.support), y)[0]
    assert_allclose(result.values, expected, atol=1e-6)
    assert nmse(result.coef, truth) < 2e-3
    assert result.n_atoms <= COUNT
    assert result.full_scans < 400
    assert (result.stop_reason, result.notes) == (next(iter(stop), "selected"), ())


@pytest.mark.parametrize(
    "options", [{"tol": 1e-11}, {"sparsity": 300}, {}, {"solver": "sp", "sparsity": COUNT}]
)
def test_a_noiseless_signal_is_exact(options):
    problem, truth = recipes.masked_cosines(LENGTH, COUNT, 0.4, seed=1, noise=0)
    result = solve(**problem, **options)
    assert_allclose(result.coef, truth, atol=1e-9)
    assert result.n_atoms == COUNT


def test_blocks_keep_to_a_bound_a_ridge_and_an_intercept():
    problem, truth = recipes.masked_cosines(LENGTH, COUNT, 0.4, seed=2)
    seen = problem["weights"]
    problem["y"] += fft.idct(np.abs(truth) - truth, norm="ortho")
    bounded = solve(**problem, sparsity=COUNT, nonnegative=True)
    expected = nnls(cosine_columns(problem, bounded.support), problem["y"][seen])[0]
    assert_allclose(bounded.values, expected, atol=1e-6)

    result = solve(**problem | {"y": problem["y"] + 7}, sparsity=COUNT, ridge=0.1, intercept=True)
    columns = cosine_columns(problem, result.support)
    columns -= columns.mean(axis=0)
    gram = columns.T @ columns * (1 + 0.1 * np.eye(COUNT))
    assert_allclose(result.values, np.linalg.solve(gram, columns.T @ problem["y"][seen]), atol=1e-6)


def test_a_run_that_outgrows_the_factor_goes_on_in_blocks():
    problem, truth = recipes.masked_cosines(LENGTH, COUNT, 0.4, seed=3)
    truth[9] += 100
    problem["y"] += 100 * fft.idct(np.eye(1, LENGTH, 9)[0], norm="ortho")
    result = solve(**problem, noise=0.011)
    assert result.target_met
    assert np.abs(result.coef - truth).max() < 0.3


def test_a_few_close_spikes_under_a_wide_blur_are_told_apart():
    kernel, spikes = np.exp(-0.5 * (np.arange(-15, 16) / 4) ** 2), [1000, 1004, 3000]
    y = np.convolve(np.isin(range(5000), spikes), kernel, "same")
    assert solve(None, y, kernel=kernel, tol=1e-6).support.tolist() == spikes


@pytest.mark.parametrize("job", [recipes.mri, recipes.inpainting, recipes.deblurring])
def test_a_picture_is_shrunk_and_beats_both_its_input_and_a_refit(job):
    image = picture()
    problem = job(image, seed=0)
    result = solve(**problem)
    naive = fft.ifft2(problem["y"], norm="ortho") if job is recipes.mri else problem["y"]
    refit = solve(**problem, sparsity=1500)
    assert (result.selection["rule"], result.selection["shrunk"]) == ("patches", True)
    assert recipes.psnr(result.signal, image) > recipes.psnr(naive, image) + 3
    assert recipes.psnr(result.signal, image) > recipes.psnr(refit.signal, image)


def test_a_forced_refit_of_a_picture_names_the_better_command():
    (note,) = solve(**recipes.mri(picture(), seed=0), sparsity=500).notes
    assert "Leave out `sparsity`" in note


def test_denoising_shrinks_too():
    image = picture()
    noisy = image + 0.05 * np.random.default_rng(0).standard_normal(image.shape)
    shrunk = solve(None, noisy, dictionary="wavelet:db4:96x96")
    assert recipes.psnr(shrunk.signal, image) > recipes.psnr(noisy, image) + 6


def test_spare_atoms_are_not_taken_for_missing_samples():
    rng = np.random.default_rng(0)
    texture = ndimage.gaussian_filter(rng.standard_normal((75, 90)), 1)
    noisy = texture + 0.1 * rng.standard_normal(texture.shape)
    padded = solve(None, noisy, dictionary="wavelet:db4:75x90")
    assert nmse(padded.signal, texture) < 0.8 * nmse(noisy, texture)


@pytest.mark.parametrize("side", [24, 48])
def test_a_small_picture_is_shrunk_too(side):
    image = picture(side)
    problem = recipes.deblurring(image, seed=0) | {"dictionary": f"wavelet:db4:{side}x{side}"}
    result = solve(**problem)
    assert (result.selection["shrunk"], result.notes) == (True, ())
    assert nmse(result.signal, image) < 0.5 * nmse(problem["y"], image)


@pytest.mark.parametrize("side", [16, 20, 24])
def test_a_tiny_scan_is_not_taken_for_a_sparse_one(side):
    image = picture(side)
    problem = recipes.mri(image, seed=0) | {"dictionary": f"wavelet:db4:{side}x{side}"}
    assert recipes.psnr(solve(**problem).signal, image) > 30


@pytest.mark.parametrize("dictionary", [None, "identity"])
def test_deblurring_pixel_by_pixel_asks_for_a_dictionary(dictionary):
    problem = recipes.deblurring(picture(64), seed=0) | {"dictionary": dictionary}
    assert "Give a `dictionary`" in solve(**problem).notes[0]


@pytest.mark.parametrize("job", [recipes.mri, recipes.inpainting, recipes.deblurring])
def test_a_cut_path_carries_on_from_init(job):
    image = picture(64)
    problem = job(image, seed=0)
    whole = solve(**problem, max_iter=10_000)
    cut = solve(**problem, max_iter=whole.iterations * 2 // 3)
    assert_allclose(solve(**problem, init=cut.coef, max_iter=1).coef, cut.coef)
    resumed = solve(**problem, init=cut.coef)
    assert resumed.iterations < whole.iterations
    assert recipes.psnr(resumed.signal, image) > recipes.psnr(whole.signal, image) - 0.3


def test_the_scale_of_a_users_operator_does_not_matter():
    problem, truth = recipes.spike_train("seismic", seed=0, length=5000)

    def convolved(x):
        return 1e-4 * np.convolve(x, problem["kernel"], "same")

    operator = LinearOperator((5000, 5000), convolved, convolved)  # the kernel is symmetric
    result = solve(operator, problem["y"])
    assert_allclose(1e-4 * result.coef, solve(**problem).coef, atol=1e-8)
    assert recipes.spike_f1(1e-4 * result.coef, truth) > 0.93


def test_a_nonnegative_trace_gets_no_negative_spike():
    problem, truth = recipes.spike_train("calcium", seed=0, length=5000)
    result = solve(**problem, nonnegative=True)
    assert result.coef.min() == 0
    assert recipes.spike_f1(result.coef, truth) > 0.97


@pytest.mark.parametrize("stop", [{}, {"noise": 0.01}])
@pytest.mark.parametrize("calls", [1, 30])
def test_an_interrupted_run_keeps_what_it_has(monkeypatch, stop, calls):
    monkeypatch.setattr("bmp_cli.run.REPORT_INTERVAL", 0)
    problem, reports = recipes.inpainting(picture(), seed=0), []
    result = solve(**problem, **stop, callback=lambda p: reports.append(p) or len(reports) >= calls)
    residual = (problem["y"] - result.signal)[problem["weights"]]
    assert result.stop_reason == "interrupted"
    assert result.residual_norm == pytest.approx(np.linalg.norm(residual))


def test_prune_acts_on_a_long_signal_with_few_atoms():
    problem, _ = recipes.masked_cosines(LENGTH, 0, 0.4, seed=0, noise=0)
    truth = np.zeros(LENGTH)
    truth[[9, 700]] = 1, 0.01
    problem["y"] = fft.idct(truth, norm="ortho")
    assert solve(**problem, tol=1e-6).support.tolist() == [9, 700]
    assert solve(**problem, tol=1e-6, prune=0.1).support.tolist() == [9]


def sparse_problem(samples):
    rng = np.random.default_rng(0)
    values = rng.normal(size=16 * LENGTH)
    places = rng.integers(samples, size=16 * LENGTH), np.arange(LENGTH).repeat(16)
    A = sparse.csc_array((values, places), (samples, LENGTH))
    return A, A[:, :COUNT] @ rng.normal(size=COUNT) + 0.05 * rng.normal(size=samples)


@pytest.mark.parametrize("init", [None, np.ones(LENGTH) * (np.arange(LENGTH) < 50)])
def test_a_ridge_on_an_operator_is_on_the_true_norms(init):
    A, y = sparse_problem(1024)
    result = solve(aslinearoperator(A), y, sparsity=130, ridge=1.0, init=init)
    columns = A[:, result.support].toarray()
    gram = columns.T @ columns * (1 + np.eye(130))
    assert_allclose(result.values, np.linalg.solve(gram, columns.T @ y), atol=1e-5)


def test_a_general_operator_gets_the_answer_of_its_matrix():
    A, y = sparse_problem(1024)
    assert_allclose(solve(aslinearoperator(A), y).coef, solve(A, y).coef, atol=1e-8)


def test_a_general_operator_too_large_for_that_says_so(monkeypatch):
    monkeypatch.setattr("bmp_cli.strategies.long_signals.MOST_AS_MATRIX", 0)
    A, y = sparse_problem(1024)
    assert "as an array" in solve(aslinearoperator(A), y).notes[0]


@pytest.mark.parametrize("size", [0, 1])
def test_a_blurred_picture_of_nothing_gets_no_atom(size):
    y = size * np.random.default_rng(1).standard_normal((32, 32))
    assert solve(None, y, kernel=np.ones((3, 3)) / 9, dictionary="dct").n_atoms == 0


@pytest.mark.parametrize("option", [{"ridge": 1e-9}, {"select": "cv"}, {"prune": 1e-3}])
def test_an_option_that_rules_out_shrinking_is_named(option):
    problem = recipes.inpainting(picture(24), seed=0) | {"dictionary": "wavelet:db2:2:24x24"}
    assert f"Leave out `{next(iter(option))}`" in solve(**problem, **option).notes[0]


def test_prune_refits_a_long_signal_with_many_atoms():
    problem, _ = recipes.masked_cosines(LENGTH, 300, 0.4, seed=0)
    result = solve(**problem, sparsity=300, prune=0.02)
    y = problem["y"][problem["weights"]]
    assert 128 < result.n_atoms < 270
    expected = np.linalg.lstsq(cosine_columns(problem, result.support), y)[0]
    assert_allclose(result.values, expected, atol=1e-6)
