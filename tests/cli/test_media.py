"""Pictures, sounds and cubes through the commands; Pillow and SciPy make and read the files."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import fft, ndimage, signal
from scipy.io import savemat, wavfile

from tests.cli.conftest import folder_contents, read_log, save

RNG = np.random.default_rng(0)
MASK = RNG.random((16, 24)) < 0.6
BLOCKS = np.kron(RNG.integers(20, 235, (2, 3, 3)), np.ones((8, 8, 1))).astype(np.uint8)
GREY = BLOCKS[..., 0]
FILL = "--weights mask.png --dictionary wavelet:haar:3 --tol 1e-9 --signal-out x.png"


def pixels(path):
    with Image.open(path) as image:
        return np.asarray(image)


def shown(figure):
    return {axes.get_title(): axes.images[0].get_array() for axes in figure.axes if axes.images}


def test_inpainting_keeps_the_colours_and_the_alpha(bmp, drawn):
    alpha = np.arange(MASK.size).reshape(MASK.shape).astype(np.uint8)
    Image.fromarray(np.dstack([BLOCKS * MASK[..., None], alpha])).save("y.png")
    Image.fromarray(MASK * (1 + alpha // 2)).save("mask.png")
    outcome = bmp(f"solve --y y.png {FILL} --plot p.png")
    assert (outcome.status, outcome.err) == (0, "")
    assert_array_equal(pixels("x.png"), np.dstack([BLOCKS, alpha]))
    assert "16 x 24 x 3, uint8, colour image with alpha" in outcome.out
    media = {"kind": "image", "depth": 8, "channels": 3, "rate": None, "alpha": True}
    assert read_log()["inputs"]["y"]["media"] == media
    assert_allclose(shown(drawn[0])["Answer"], BLOCKS / 255)


def test_a_mask_is_0_or_not_and_the_depth_is_kept(bmp):
    deep = GREY.astype(np.uint16) * 200
    Image.fromarray(deep * MASK).save("y.png")
    Image.fromarray(MASK.astype(np.uint8) * 255).convert("RGB").save("mask.png")
    save(mask=MASK)
    assert bmp(f"solve --y y.png {FILL}").status == 0
    assert_array_equal(pixels("x.png"), deep)
    for mask in ("png", "npy"):
        bmp(f"solve --y y.png --weights mask.{mask} --sparsity 2 --log {mask}.json")
    first, second = (read_log(f"{mask}.json") for mask in ("png", "npy"))
    assert first["result"]["residual_norm"] == second["result"]["residual_norm"]
    assert first["inputs"]["dictionary"] == {"built_in": "wavelet:db4"}


@pytest.mark.parametrize("command", ["solve", "compare --solvers bmp"])
def test_k_space_is_drawn_beside_zero_filling(bmp, drawn, command):
    y = fft.fft2(GREY * 1j, norm="ortho")
    mask = MASK | (np.abs(y) > 200)
    save(y=fft.fftshift(y), mask=fft.fftshift(mask), x=GREY * 1j)
    options = "--A fft:16x24:centred --dictionary wavelet:haar:3 --sparsity 6 --plot p.png"
    assert bmp(f"{command} --y y.npy --weights mask.npy --truth x.npy {options}").status == 0
    filled, answer, truth = shown(drawn[0]).values()
    assert_allclose(answer, truth, atol=1e-9)
    expected = np.abs(fft.ifft2(y * mask, norm="ortho"))
    assert_allclose(filled, ((expected - GREY.min()) / np.ptp(GREY)).clip(0, 1), atol=1e-9)


@pytest.mark.parametrize("shape", [(16, 24), (-1,)])
def test_a_complex_answer_is_written_as_its_magnitude(bmp, shape):
    save(y=fft.fft2(GREY * 1j, norm="ortho").reshape(shape))
    options = "--A fft:16x24 --y y.npy --dictionary wavelet:haar:3 --sparsity 6"
    assert "magnitudes" in bmp(f"solve {options} --signal-out x.png").err
    assert_allclose(pixels("x.png") / pixels("x.png").max(), GREY / GREY.max(), atol=1e-4)


def test_a_kernel_in_a_picture_has_sum_1(bmp):
    x, kernel = np.zeros((9, 9)), np.array([[10, 20], [30, 40]], np.uint8)
    x[4, 6] = 200
    Image.fromarray(kernel).save("k.png")
    Image.fromarray(signal.convolve(x, kernel / 100)[1:, :9].round().astype(np.uint8)).save("y.png")
    outcome = bmp(
        "solve --y y.png --kernel k.png --kernel-origin 1,0 --dictionary identity --sparsity 1 "
        "--signal-out x.png"
    )
    assert "divided by its sum, 100" in outcome.err
    assert_array_equal(pixels("x.png"), x)


@pytest.mark.slow
@pytest.mark.parametrize("beyond", ["constant", "reflect"])
def test_deblurring_a_colour_picture_beats_its_input(bmp, beyond):
    sharp = np.dstack([pywt.data.camera()[60:240:4, at : at + 172 : 4] for at in (150, 170, 190)])
    sharp = sharp.astype(float)
    kernel = np.outer([1, 4, 6, 4, 1], [1, 4, 6, 4, 1]) / 256
    blurred = ndimage.convolve(sharp, kernel[..., None], mode=beyond).round()
    Image.fromarray(blurred.astype(np.uint8)).save("y.png")
    save(k=kernel)
    outcome = bmp("solve --y y.png --kernel k.npy --signal-out x.png")
    assert "patches" in outcome.out
    assert "shrunk toward 0" in outcome.out
    assert read_log()["result"]["selection"]["shrunk"]
    assert np.linalg.norm(pixels("x.png") - sharp) < 0.9 * np.linalg.norm(blurred - sharp)


def test_a_sound_is_denoised_in_cosines(bmp):
    tone = 8000 * np.sin(0.3 * np.arange(5000))
    noisy = tone + np.random.default_rng(0).normal(0, 500, 5000)
    wavfile.write("y.wav", 8000, noisy.astype(np.int16))
    bmp("solve --y y.wav --signal-out x.wav")
    assert np.std(wavfile.read("x.wav")[1] - tone) < 300


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ("16x24 --y plain.npy --weights mask.npy", ""),
        ("16x24:centred --y full.npy", ""),
        ("16x24 --y plain.npy", "mask them with --weights"),
        ("16x24 --y full.npy", "add :centred"),
        ("16x24:centred --y plain.npy --weights mask.npy", "leave out :centred"),
    ],
)
def test_slips_in_describing_k_space_get_a_warning(bmp, options, warning):
    rng = np.random.default_rng(0)
    k_space, mask = fft.fft2(GREY + rng.random(GREY.shape)), MASK.copy()
    mask[0, 0] = True
    save(plain=k_space * mask, full=fft.fftshift(k_space), mask=mask)
    err = bmp(f"solve --A fft:{options} --sparsity 2").err
    assert warning in err
    assert err.count("--weights") + err.count(":centred") == bool(warning)


def test_a_stereo_sound(bmp):
    x = np.zeros((300, 2), np.int16)
    x[[10, 200], [0, 1]] = 8000, -16000
    savemat("k.mat", {"k": [1, 0.5, 0.25]})
    wavfile.write("y.wav", 8000, signal.lfilter([1, 0.5, 0.25], 1, x, axis=0).astype(np.int16))
    outcome = bmp("solve --y y.wav --kernel k.mat --kernel-origin 0 --tol 1e-9 --signal-out x.wav")
    assert "sound at 8000 Hz" in outcome.out
    rate, found = wavfile.read("x.wav")
    assert (rate, found.dtype) == (8000, np.int16)
    assert_array_equal(found, x)


@pytest.mark.parametrize("source", ["y.npy", "y.mat", "y.h5"])
def test_a_cube(bmp, source):
    rng = np.random.default_rng(1)
    D, coef = rng.standard_normal((10, 7)), np.eye(7)[rng.integers(7, size=(2, 3))]
    save(D=D, y=np.asfortranarray(coef @ D.T))
    savemat("y.mat", {"y": coef @ D.T})
    with h5py.File("y.h5", "w") as file:
        file["y"] = coef @ D.T
    line = f"solve --dictionary D.npy --y {source} --sparsity 1"
    assert "a signal in each pixel" in bmp(f"{line} --out c.npy --signal-out x.npy").out
    assert_allclose(np.load("c.npy"), coef)
    assert_allclose(np.load("x.npy"), coef @ D.T)
    assert bmp(f"{line} --init c.npy --out c.h5").status == 0
    with h5py.File("c.h5") as file:
        assert_allclose(file["coef"][()], coef)


def test_the_log_of_a_large_picture_is_small_and_its_plot_spares_the_picture(bmp, drawn):
    Image.fromarray(np.random.default_rng(2).integers(256, size=(128, 128), dtype="u1")).save(
        "y.png"
    )
    assert bmp("solve --y y.png --dictionary dct --sparsity 9000").status == 0
    assert np.count_nonzero(np.load("y.coef.npy")) == read_log()["result"]["n_atoms"] == 9000
    assert Path("y.log.json").stat().st_size < 20_000
    assert bmp("plot y.log.json").out == "wrote y.plot.png\n"
    assert "would overwrite the input" in bmp("plot y.log.json --out y.png").err


def test_backticks_in_a_files_name_stay_as_they_are(bmp):
    np.save("`out`.npy", np.arange(8.0))
    outcome = bmp("solve --y `out`.npy --dictionary dct --out `out`.npy")
    assert "would overwrite the input `out`.npy" in outcome.err


def test_a_file_named_fft_comes_first(bmp):
    save(y=np.ones(2))
    Path("fft").write_text("2 0\n0 4\n")
    assert bmp("solve --A fft --y y.npy --sparsity 2").status == 0
    assert_allclose(np.load("y.coef.npy"), [0.5, 0.25])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--y y.png --signal-out x.wav", "needs a sample rate"),
        ("--y y.png --signal-out y.png", "would overwrite"),
        ("--y y.png --out c.png", "no array format"),
        ("--y y.png --dictionary dct:8x8", "is an image of 16x24"),
        ("--y y.png --kernel v.npy", "is 1-D"),
        ("--y y.png --weights cube.npy", "is an image of shape"),
        ("--y v.npy --signal-out x.png", "holds a picture"),
        ("--y v.npy --kernel v.npy --kernel-origin middle", "whole number"),
        ("--y cube.npy --signal-out x.csv", "cannot hold"),
        ("--y cube.npy --plot p.png", "many signals"),
        ("--y v.npy --A cube.npy", "must be a matrix"),
    ],
)
def test_refusals_write_nothing(bmp, options, cause):
    Image.fromarray(GREY).save("y.png")
    save(v=np.ones(5), cube=np.ones((2, 3, 5)))
    before = folder_contents()
    outcome = bmp(f"solve {options}")
    assert outcome.status == 2
    assert cause in outcome.err
    assert folder_contents() == before


@pytest.fixture
def clicks():
    x, taps = np.zeros(200), np.array([0.25, 0.5, 0.25])
    x[[20, 90, 150]] = 9000, -7000, 5000
    wavfile.write("y.wav", 8000, np.convolve(x, taps, "same").astype("i2"))
    return x, taps


@pytest.mark.parametrize("rate", [8000, 44100])
def test_a_recorded_impulse_response_is_scaled_and_its_rate_checked(bmp, clicks, rate):
    x, taps = clicks
    wavfile.write("k.wav", rate, (taps * 2**15).astype("i2"))
    outcome = bmp("solve --y y.wav --kernel k.wav --sparsity 3 --signal-out x.wav")
    assert_array_equal(wavfile.read("x.wav")[1], x)
    assert "divided by its full scale, 32768" in outcome.err
    assert ("has 44100 samples a second" in outcome.err) == (rate != 8000)


def test_a_signal_that_rounds_to_silence_is_noted(bmp, clicks):
    save(k=clicks[1] * 2**15)
    outcome = bmp("solve --y y.wav --kernel k.npy --sparsity 3 --signal-out x.wav")
    assert "x.wav: is all zeros" in outcome.err


@pytest.mark.parametrize(
    ("mask", "options", "note"),
    [
        (np.dstack([MASK | True, MASK]) * 255, "", "its transparency was ignored"),
        (1 + MASK * 254, "", "masks nothing"),
    ],
)
def test_a_mask_that_can_fill_nothing_in_is_noted(bmp, mask, options, note):
    Image.fromarray(GREY * MASK).save("y.png")
    Image.fromarray(mask.astype(np.uint8)).save("mask.png")
    assert note in bmp(f"solve --y y.png --weights mask.png --sparsity 3 {options}").err


@pytest.mark.parametrize("stop", ["", "--noise 5"])
def test_joint_colours_are_warned_of_where_shrinking_would_do_better(bmp, stop):
    Image.fromarray(BLOCKS).save("y.png")
    assert ("Leave --joint out" in bmp(f"solve --y y.png --joint {stop}").err) == (not stop)
