"""The operators mri and radon, against independent ones, and their ways into `solve`."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from skimage.transform import radon

from bmp_cli import InputError, solve
from bmp_cli.core.operators.coils import estimated_maps
from bmp_cli.core.operators.convolution import Convolution
from bmp_cli.core.operators.mri import Cartesian, NonCartesian
from bmp_cli.core.operators.radon import Radon
from tests.benchmarks import scans

rng = np.random.default_rng(0)


def waves(*shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j]


def check(operator, x, expected, atol=1e-10):
    assert_allclose(operator.forward(x.ravel()), expected.ravel(), atol=atol)
    probe = waves(operator.shape[0])
    assert np.vdot(operator.adjoint(probe), x) == pytest.approx(
        np.vdot(probe, operator.forward(x.ravel()))
    )
    assert_allclose(
        operator.columns(np.array([5]))[0], operator.forward(np.eye(x.size)[5]), atol=atol
    )


@pytest.mark.parametrize("grid", [(8, 8), (7, 10), (6, 9)])
def test_cartesian_mri_is_the_centred_fft(grid):
    maps, x = waves(3, *grid), waves(*grid)
    shifted = np.fft.fft2(np.fft.ifftshift(maps * x, (1, 2)), norm="ortho")
    expected = np.fft.fftshift(shifted, (1, 2))
    check(Cartesian(maps), x, expected)
    check(Cartesian(maps, True), x, np.moveaxis(expected, 0, -1))


@pytest.mark.parametrize("grid", [(16, 16), (15, 20)])
def test_a_trajectory_is_the_direct_sum(grid):
    maps, x, points = waves(2, *grid), waves(*grid), rng.uniform(-0.5, 0.5, (50, 2)) * grid
    places = (np.indices(grid).reshape(2, -1).T - np.floor_divide(grid, 2)) / grid
    matrix = np.exp(-2j * np.pi * points @ places.T) / np.sqrt(x.size)
    check(NonCartesian(maps, points), x, (maps * x).reshape(2, -1) @ matrix.T, atol=1e-4)


@pytest.mark.parametrize("side", [16, 17])
@pytest.mark.parametrize("is_in_disc", [True, False])
def test_radon_is_that_of_scikit_image(side, is_in_disc):
    x, angles = rng.random((side, side)), rng.uniform(-90, 400, 7)
    x *= Radon(side, side, angles).field_of_view if is_in_disc else 1
    expected = radon(x, angles, circle=is_in_disc)
    check(Radon(side, len(expected), angles), x, expected)


def test_a_kernel_may_have_three_axes():
    x, taps = rng.random((6, 7, 8)), rng.random((3, 2, 5))
    check(Convolution(taps, x.shape), x, signal.convolve(x, taps, "same"))


PICTURE = scans.brain()[::4, ::4]
MAPS = scans.birdcage(4, 64)
LINES = (abs(np.arange(64) - 32) < 8) | (np.arange(64) % 3 == 0)
K_SPACE = scans.spectrum(MAPS * PICTURE) + scans.complex_noise(rng, MAPS.shape)


def error(result):
    return np.linalg.norm(abs(result.signal) - abs(PICTURE)) / np.linalg.norm(PICTURE)


def test_estimated_maps_are_the_true_ones_but_for_a_phase():
    cosines = abs(np.sum(estimated_maps(K_SPACE * LINES) * MAPS.conj(), axis=0))
    assert cosines[abs(PICTURE) > 0.1].min() > 0.98


def test_every_way_to_give_a_scan_gets_one_picture():
    expected = solve("mri", K_SPACE * LINES, coils=MAPS)
    assert (expected.selection["rule"], expected.signal.shape) == ("patches", (64, 64))
    assert error(expected) < 0.06
    by_mask = solve("mri:64x64", K_SPACE, coils=MAPS, weights=LINES, truth=PICTURE)
    assert_allclose(by_mask.signal, expected.signal)
    assert by_mask.nmse < 0.005
    last = solve("mri", np.moveaxis(K_SPACE * LINES, 0, -1), coils=np.moveaxis(MAPS, 0, -1))
    assert max(error(last), error(solve("mri", K_SPACE * LINES))) < 0.07


def test_slices_are_solved_in_turn():
    one, seen = scans.spectrum(PICTURE) * LINES, []
    stack = solve("mri", np.array([one, 0 * one, 2 * one]), coils="none", callback=seen.append)
    assert_allclose(stack.signal, np.multiply.outer([1, 0, 2], solve("mri", one).signal), atol=1e-9)
    assert {each.signals for each in seen} == {3}
    with_coils = solve("mri", np.array([K_SPACE, K_SPACE]), weights=LINES)
    assert_allclose(with_coils.signal[1], solve("mri", K_SPACE * LINES).signal)


@pytest.mark.parametrize("coils", [MAPS, "auto"])
def test_spokes_need_no_density_weights(coils):
    angles, radii = np.pi * np.arange(32) / 32, np.arange(-32, 32, 0.5)
    points = np.stack([np.outer(f(angles), radii) for f in (np.cos, np.sin)], axis=-1)
    y = NonCartesian(MAPS, points.reshape(-1, 2)).forward(PICTURE.ravel()).reshape(4, 32, -1)
    assert error(solve("mri", y, coils=coils, trajectory=points)) < 0.15


@pytest.mark.parametrize(
    ("A", "y", "options", "shapes"),
    [
        ("mri:32x32", K_SPACE, {}, ["32x32", "(4, 64, 64)"]),
        ("mri", K_SPACE, {"coils": MAPS[:3]}, ["(3, 64, 64)", "(4, 64, 64)"]),
        ("mri", K_SPACE, {"weights": LINES[:60]}, ["(60,)", "(4, 64, 64)"]),
        ("mri", K_SPACE, {"truth": PICTURE[1:]}, ["(63, 64)", "(64, 64)"]),
        ("mri", K_SPACE, {"trajectory": np.ones((9, 2))}, ["(9, 2)", "(4, 64, 64)"]),
        ("mri", K_SPACE, {"trajectory": np.full((64, 64, 2), 0.5)}, ["cycles per field of view"]),
        ("mri", K_SPACE * (np.arange(64) % 2), {}, ["central 6x6"]),
        ("mri", np.ones(9), {}, ["(9,)"]),
        ("mri", np.fft.fftshift(K_SPACE), {}, ["corners"]),
        ("radon", np.ones((40, 9)), {"angles": np.linspace(0, 3, 9)}, ["radians"]),
        ("radon:32x32", np.ones((40, 9)), {}, ["32x32", "(40, 9)"]),
        ("radon", np.ones((40, 9)), {"angles": np.arange(8)}, ["(8,)", "(40, 9)"]),
        ("radon", np.ones((40, 9)), {"coils": "auto"}, ["is for `A` mri"]),
        ("radon:big", np.ones((40, 9)), {}, ["radon[:NxN]"]),
    ],
)
def test_what_does_not_fit_is_named(A, y, options, shapes):
    with pytest.raises(InputError) as caught:
        solve(A, y, **options)
    assert all(shape in str(caught.value) for shape in shapes)


def test_an_object_may_fill_the_field():
    picture = scans.photograph("camera")[::4, ::4]
    y = scans.spectrum(MAPS * picture) * (LINES | (abs(np.arange(64) - 32) < 12))
    zero_filled = np.linalg.norm(np.fft.fftshift(np.fft.ifft2(y, norm="ortho"), (1, 2)), axis=0)
    ours, theirs = (scans.psnr(abs(x), picture) for x in (solve("mri", y).signal, zero_filled))
    assert ours > theirs + 2


def test_spokes_may_be_stored_as_by_bart():
    angles, radii = np.pi * np.arange(32) / 32, np.arange(-32, 32, 0.5)
    path = np.array([np.outer(radii, f(angles)) for f in (np.cos, np.sin, np.zeros_like)])
    y = NonCartesian(MAPS, path[:2].reshape(2, -1).T).forward(PICTURE.ravel()).reshape(4, -1, 32)
    for coils in np.moveaxis(MAPS, 0, -1), "auto":
        assert error(solve("mri", np.moveaxis(y, 0, -1), coils=coils, trajectory=path + 0j)) < 0.15


def test_more_threads_than_physical_cores_print_nothing(monkeypatch, capfd):
    monkeypatch.setattr("bmp_cli.core.operators.mri.available_threads", lambda: os.cpu_count() + 1)
    NonCartesian(np.ones((1, 16, 16)), rng.uniform(-8, 8, (30, 2)))
    assert capfd.readouterr() == ("", "")
