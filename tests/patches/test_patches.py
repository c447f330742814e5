"""Pictures and sound with no options, beside simple peers and the input itself."""

from pathlib import Path

import numpy as np
import pytest
import pywt
import soundfile
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import fft, ndimage, signal, sparse
from skimage.restoration import denoise_nl_means, inpaint_biharmonic
from skimage.transform import iradon

from bmp_cli import InputError, solve
from bmp_cli.cli import main
from bmp_cli.core import kernel
from bmp_cli.core.operators.radon import Radon
from tests.benchmarks import scans
from tests.benchmarks.scans import as_picture, psnr, with_noise

CAMERA = scans.photograph("camera")
SMALL = CAMERA[30:126, 80:176]
BELL = np.exp(-0.5 * (np.arange(-4, 5) / 1.5) ** 2)
BLUR = np.outer(BELL, BELL) / BELL.sum() ** 2
rng = np.random.default_rng


def restored(y, **options):
    return solve(**as_picture(y, **options)).signal


def test_denoising_beats_non_local_means_and_finds_the_noise():
    noisy = with_noise(CAMERA, 15)
    result = solve(**as_picture(noisy))
    assert (result.selection["rule"], result.predicted_error, result.notes) == ("patches", None, ())
    assert result.selection["noise"] == pytest.approx(15, rel=0.05)
    peer = denoise_nl_means(noisy, 5, 6, h=9, sigma=15)
    assert psnr(result.signal, CAMERA) > psnr(peer, CAMERA) + 0.2
    assert psnr(restored(noisy, noise=15), CAMERA) > psnr(result.signal, CAMERA) - 0.05
    assert result.residual_norm == pytest.approx(np.linalg.norm(noisy - result.signal))
    bands = pywt.wavedec2(result.signal, "db4", "periodization")
    assert_allclose(pywt.ravel_coeffs(bands)[0][:64], result.coef[:64], atol=1e-6)


def test_colours_are_denoised_together():
    clean = scans.photograph("astronaut")[:96, 64:160]
    noisy = with_noise(clean, 25)
    apart = np.dstack([restored(noisy[..., at]) for at in range(3)])
    assert psnr(restored(noisy), clean) > psnr(apart, clean) + 1


@pytest.mark.parametrize("unit", [1e-40, 1e40])
def test_units_and_threads_change_nothing(unit):
    for problem in as_picture(with_noise(SMALL, 15)), scans.inpainting(SMALL):
        scaled = solve(**problem | {"y": unit * problem["y"]}, threads=1).signal / unit
        assert_allclose(scaled, solve(**problem).signal, atol=0.5)


def test_a_flat_frame_does_not_hide_the_noise():
    noisy = np.pad(with_noise(SMALL, 15), ((60, 0), (0, 60)))
    noisy[:30] = 255
    assert psnr(restored(noisy)[60:, :96], SMALL) > psnr(restored(noisy[60:, :96]), SMALL) - 0.3


@pytest.mark.parametrize(("peak", "gain"), [(5, 11), (200, 6)])
def test_shot_noise_is_removed(peak, gain):
    counts = 1.0 * rng(0).poisson(clean := CAMERA / 255 * peak)
    answer = restored(counts)
    assert psnr(answer, clean) > psnr(counts, clean) + gain
    assert answer.mean() == pytest.approx(clean.mean(), rel=0.02)


def test_grain_gets_a_note():
    grain = 30 * ndimage.gaussian_filter(rng(0).normal(size=CAMERA.shape), 1)
    assert "correlated" in solve(**as_picture(CAMERA + grain)).notes[0]


@pytest.mark.parametrize("name", ["grass", "gravel", "brick"])
def test_textures_come_to_no_harm(name):
    clean = scans.photograph(name)[:128, :128]
    assert psnr(restored(noisy := with_noise(clean, 2)), clean) > psnr(noisy, clean) - 0.3
    problem = scans.inpainting(clean)
    peer = inpaint_biharmonic(problem["y"], ~problem["weights"])
    assert psnr(solve(**problem).signal, clean) > psnr(peer, clean) - 0.3


@pytest.mark.parametrize("hole", [np.s_[20:52, 20:52], np.s_[:, :10]])
def test_a_hole_is_filled_and_known_pixels_stay(hole):
    is_known = np.ones(SMALL.shape, bool)
    is_known[hole] = False
    assert_allclose(restored(128.0 * is_known, weights=is_known), 128, atol=0.01)
    assert_allclose(restored(SMALL * is_known, weights=is_known)[is_known], SMALL[is_known])


@pytest.mark.parametrize("options", [{}, {"nonnegative": True}])
def test_a_blurred_array_is_a_picture_whose_scene_goes_on(options):
    problem, sharp = scans.deblurring(SMALL, "Gaussian")
    result = solve(None, problem["y"], kernel=BLUR, **options)
    assert psnr(result.signal, sharp) > psnr(problem["y"], sharp) + 2.5
    assert_array_equal(result.coef, result.signal.ravel())
    assert not options or result.coef.min() >= 0


def test_an_even_kernel_does_not_shift_the_picture():
    taps = np.pad(BLUR[1:-1, 1:-1], ((1, 0), (1, 0)))
    blurred = with_noise(ndimage.convolve(SMALL, BLUR[1:-1, 1:-1]), 1)
    assert psnr(restored(blurred, kernel=taps), SMALL) > psnr(blurred, SMALL) + 2


def test_a_volume_is_deblurred():
    clean = np.dstack([SMALL[at : at + 32, 30:62] for at in range(12)])
    taps = np.einsum("i,j,k", *[[0.25, 0.5, 0.25]] * 3)
    blurred = with_noise(ndimage.convolve(clean, taps), 1)
    assert psnr(solve(None, blurred, kernel=taps).signal, clean) > psnr(blurred, clean) + 2


@pytest.mark.parametrize("shape", [(20, 20), (5, 90)])
def test_a_small_picture_is_restored(shape):
    clean = SMALL[40 : 40 + shape[0], : shape[1]]
    assert psnr(restored(noisy := with_noise(clean, 20)), clean) > psnr(noisy, clean) + 1.5


def test_beads_and_exactly_sparse_pictures_keep_their_sparse_answers():
    g = rng(0)
    beads = (g.random((96, 96)) < 0.004) * g.uniform(1, 2, (96, 96))
    y = signal.convolve(beads, BLUR, "same") + 1e-3 * g.normal(size=beads.shape)
    result = solve(None, y, kernel=BLUR)
    assert result.selection["rule"] != "patches"
    assert result.n_atoms < 3 * np.count_nonzero(beads)
    coef, is_known = (g.random((96, 96)) < 0.03) * g.normal(size=(96, 96)), g.random((96, 96)) < 0.5
    for weights in None, is_known:
        found = solve(None, fft.idctn(coef, norm="ortho"), dictionary="dct:96x96", weights=weights)
        assert_allclose(found.coef, coef.ravel(), atol=1e-6)


def test_tomography_beats_back_projection_as_an_operator_or_a_matrix():
    clean = scans.slice_in_disc("phantom")[::2, ::2]
    y = scans.tomography(clean, 20)["y"]
    answer, peer = solve("radon", y).signal, iradon(y)
    assert psnr(answer, clean, 1) > psnr(peer, clean, 1) + 5
    matrix = sparse.csr_array(Radon(64, 64, 9.0 * np.arange(20)).columns(np.arange(4096)).T)
    stored = solve(matrix, y.ravel(), dictionary="wavelet:db4:64x64").signal
    assert psnr(stored.reshape(64, 64), clean, 1) > psnr(answer, clean, 1) - 1.5


@pytest.mark.parametrize("copies", [(), (3,)])
@pytest.mark.parametrize("name", ["Blocks", "Doppler", "Piece-Regular"])
def test_missing_samples_on_wavelets_are_filled_about_as_by_interpolation(name, copies):
    clean, rng = pywt.data.demo_signal(name, 1024), np.random.default_rng(0)
    is_seen = rng.random(1024) < 0.5
    y = is_seen * (clean + 0.01 * clean.std() * rng.standard_normal(1024))
    peer = np.interp(np.arange(1024), np.flatnonzero(is_seen), y[is_seen])
    y = np.multiply.outer(y, np.ones(copies))
    answer = solve(None, y, weights=is_seen, dictionary="wavelet:db4").signal
    assert np.mean((answer.T - clean) ** 2) < 2.5 * np.mean((peer - clean) ** 2)


def test_a_few_wavelets_are_still_found_exactly_through_gaps():
    coef, is_seen = np.zeros(1024), np.random.default_rng(0).random(1024) < 0.7
    coef[[20, 41, 77, 100]] = 1, -2, 3, 1.5
    y = is_seen * pywt.waverec(np.split(coef, 2 ** np.arange(3, 10)), "db4", "periodization")
    result = solve(None, y, weights=is_seen, dictionary="wavelet:db4:7")
    assert_allclose(result.coef, coef, atol=1e-10)


def test_tiles_leave_no_seams(monkeypatch):
    for problem in as_picture(with_noise(SMALL, 15)), scans.inpainting(SMALL):
        whole = solve(**problem).signal
        with monkeypatch.context() as patch:
            patch.setattr("bmp_cli.patches.TILES", {2: (40, 6)})
            assert psnr(solve(**problem).signal, SMALL) > psnr(whole, SMALL) - 0.6


def test_an_interrupt_leaves_a_picture():
    result = solve(**scans.inpainting(SMALL), solver="patches", callback=lambda _: True)
    assert result.stop_reason == "interrupted"
    assert psnr(result.signal, SMALL) > 20


def test_each_page_of_a_stack_is_restored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clean = np.array([SMALL[at : at + 48, :48] for at in range(12)])
    tifffile.imwrite("in.tif", (noisy := with_noise(clean, 15)).astype("u1"))
    assert main(["solve", "--y", "in.tif", "--signal-out", "out.tif"]) == 0
    assert psnr(tifffile.imread("out.tif"), clean) > psnr(noisy, clean) + 4


def test_a_file_and_its_array_get_one_answer_and_a_plot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray((noisy := with_noise(SMALL, 15)).astype("u1")).save("in.png")
    assert main(["solve", "--y", "in.png", "--signal-out", "x.npy", "--plot", "p.png"]) == 0
    assert_allclose(np.load("x.npy"), restored(noisy))
    assert main(["solve", "--y", "in.png", "--signal-out", "x.npy", "--nonnegative"]) == 0
    assert_allclose(np.load("x.npy"), restored(noisy), atol=3)
    np.save("k.npy", scans.spectrum(scans.birdcage(3, 96) * SMALL))
    assert (
        main(["solve", "--A", "mri", "--y", "k.npy", "--signal-out", "x.png", "--plot", "p.png"])
        == 0
    )
    with Image.open("x.png") as picture:
        assert picture.size == (96, 96)
    assert Path("p.png").exists()


def melody():
    t, pitches = np.arange(8000), rng(0).uniform(0.01, 0.04, 4)
    notes = (sum(np.sin(2 * np.pi * k * f * t) / k for k in range(1, 6)) for f in pitches)
    return np.concatenate([0.3 * np.hanning(8000) * note for note in notes])


@pytest.mark.parametrize(("kind", "decibels"), [("noise", 22), ("gaps", 15), ("clipping", 15)])
def test_a_sound_is_mended(kind, decibels):
    problem, is_damaged = scans.damaged(clean := melody(), kind)
    errors = (solve(**problem).signal - clean)[is_damaged]
    assert np.sum(clean[is_damaged] ** 2) > 10 ** (decibels / 10) * np.sum(errors**2)


def test_a_sound_file_needs_no_option(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    noisy = scans.damaged(melody(), "noise")[0]["y"]
    soundfile.write("in.wav", np.c_[noisy, noisy / 2], 8000, "DOUBLE")
    assert main(["solve", "--y", "in.wav", "--signal-out", "out.wav"]) == 0
    expected = solve(None, noisy, solver="patches", dictionary="dct").signal
    assert_allclose(soundfile.read("out.wav")[0], np.c_[expected, expected / 2], atol=1e-3)
    soundfile.write("in.wav", noisy, 8000)
    assert main(["solve", "--y", "in.wav", "--declip", "--plot", "p.png"]) == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"solver": "patches", "sparsity": 3}, "`sparsity`"),
        ({"declip": True, "solver": "omp"}, "needs the solver patches"),
        ({"solver": "patches", "dictionary": "dct:2x8"}, "sides of at least 4"),
    ],
)
def test_what_patches_cannot_do_is_refused(options, words):
    with pytest.raises(InputError, match=words):
        solve(None, np.arange(16.0), **options)


def test_the_kernel_thresholds_cosines_as_scipy_does_and_checks_its_corners():
    patch, corner = rng(0).normal(size=(1, 8, 8)).astype("f4"), np.array([0])
    totals, spectrum = np.zeros((2, 1, 8, 8), "f4"), fft.dctn(patch[0], norm="ortho")
    kernel.native.shrink_patches(patch, None, None, totals, corner, corner, 8, 0, 1.0)
    is_kept = (abs(spectrum) > 1) | (np.arange(64).reshape(8, 8) == 0)
    assert_allclose(
        totals[0, 0] * is_kept.sum(), fft.idctn(spectrum * is_kept, norm="ortho"), atol=1e-5
    )
    with pytest.raises(ValueError, match="out of range"):
        kernel.native.shrink_patches(patch, None, None, totals, corner + 1, corner, 8, 0, 1.0)


def test_a_pedestal_changes_nothing_else():
    problem, sharp = scans.deblurring(SMALL, "Gaussian")
    raised = solve(**problem | {"y": problem["y"] + 25_000}).signal - 25_000
    assert psnr(raised, sharp) > psnr(solve(**problem).signal, sharp) - 0.3


def test_each_channel_is_clipped_at_its_own_level(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clean = melody()
    np.save("y.npy", np.c_[clean.clip(-0.3, 0.3), clean.clip(-0.2, 0.2)])
    assert (
        main(["solve", "--y", "y.npy", "--solver", "patches", "--declip", "--signal-out", "x.npy"])
        == 0
    )
    assert_allclose(np.load("x.npy").max(axis=0), clean.max(), rtol=0.15)


def test_a_gap_does_not_stop_the_denoising():
    problem, _ = scans.damaged(clean := melody(), "noise")
    answer = solve(**problem, weights=abs(np.arange(len(clean)) - 5000) > 25).signal
    assert np.std(answer - clean) < 0.4 * np.std(problem["y"] - clean)


def test_a_cut_before_any_round_leaves_the_input():
    problem, sharp = scans.deblurring(SMALL, "Gaussian")
    assert psnr(solve(**problem, max_time=1e-6).signal, sharp) > psnr(problem["y"], sharp) - 0.5
