"""Learning a dictionary, and coding a picture's patches with it."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from sklearn.feature_extraction.image import extract_patches_2d, reconstruct_from_patches_2d

from bmp_cli import InputError, learn, load, solve
from bmp_cli.cli import main
from tests.benchmarks import scans
from tests.benchmarks.bench_atoms import planted, share_found

D, Y = planted(0)
PICTURE = scans.photograph("astronaut")[20:60, 90:140]


@pytest.mark.parametrize("options", [{}, {"sparsity": 3}])
def test_planted_atoms_are_found(options):
    learned = learn(Y, atoms=60, **options).dictionary
    assert share_found(D, learned) >= 0.95
    assert_allclose(np.linalg.norm(learned, axis=0), 1)


def test_parts_are_found_with_no_negative_entry():
    g = np.random.default_rng(0)
    parts = g.random((30, 10)) * (g.random((30, 10)) < 0.3)
    parts /= np.linalg.norm(parts, axis=0)
    signals = parts @ (g.random((10, 2000)) * (g.random((10, 2000)) < 0.25))
    learned = learn(signals, 10, nonnegative=True).dictionary
    assert learned.min() >= 0
    assert share_found(parts, learned) >= 0.9


def test_only_the_seed_changes_the_atoms(tmp_path):
    np.save(tmp_path / "Y.npy", few := Y[:, :900])
    expected = learn(few, 20).dictionary
    assert_array_equal(learn(few, 20, threads=1).dictionary, expected)
    assert_allclose(
        learn(load(tmp_path / "Y.npy", memory_limit="100K"), 20).dictionary, expected, atol=1e-6
    )
    assert_allclose(learn(1e9 * few, 20).dictionary, expected, atol=1e-6)
    assert not np.allclose(learn(few, 20, seed=1).dictionary, expected)


def test_an_interrupt_keeps_the_work(monkeypatch):
    monkeypatch.setattr("bmp_cli.run.REPORT_INTERVAL", 0)
    learned = learn(Y, 60, callback=lambda progress: progress.signals_done == 40)
    assert (learned.stop_reason, learned.batches) == ("interrupted", 40)
    assert share_found(D, learned.dictionary) > 0.7


@pytest.mark.parametrize(
    ("examples", "options", "words"),
    [
        (Y[:, :5], {}, "5 signals, one in each column, which is too few"),
        (0 * Y, {}, "all zero"),
        (np.where(Y > 2, np.nan, Y), {}, "NaN"),
        (1j * Y, {}, "complex"),
        (np.full((20, 20), 0.1), {"patch": 4}, "all flat"),
        (np.ones((3, 20)), {"patch": 4}, "sides of at least"),
    ],
)
def test_bad_input_is_named(examples, options, words):
    with pytest.raises(InputError, match=words):
        learn(examples, 10, **options)


def test_patches_are_cut_and_averaged_as_by_scikit_learn():
    grey = PICTURE[..., 0]
    columns = extract_patches_2d(grey, (5, 5)).reshape(-1, 25).T
    batch = solve(None, columns, dictionary="dct:5x5", sparsity=3, intercept=True)
    expected = reconstruct_from_patches_2d(
        (batch.signal + batch.intercept).T.reshape(-1, 5, 5), grey.shape
    )
    result = solve(None, PICTURE, dictionary="dct", sparsity=3, patch=5, truth=PICTURE)
    assert_allclose(result.signal[..., 0], expected)
    assert result.nmse == pytest.approx(np.sum((result.signal - PICTURE) ** 2) / np.sum(PICTURE**2))


def test_patches_fill_in_masked_pixels():
    is_known = np.random.default_rng(0).random(PICTURE.shape[:2]) < 0.7
    options = {"dictionary": "dct", "sparsity": 4, "patch": 6, "weights": is_known}
    assert solve(None, PICTURE * is_known[..., None], truth=PICTURE, **options).nmse < 0.01


def test_the_command_writes_what_solve_reads(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("photos").mkdir()
    for name, pixels in ("a", PICTURE), ("b", PICTURE[::-1, :30, 0]):
        Image.fromarray(pixels.astype("u1")).save(f"photos/{name}.png")
    learning = ["learn", "--atoms", "30", "--out", "D.csv", "--plot", "D.png", "--y"]
    assert main([*learning, "photos", "--patch", "4"]) == 0
    coding = "solve --y photos/a.png --dictionary D.csv --patch 4 --sparsity 4 --plot p.png"
    assert main([*coding.split(), "--signal-out", "x.png"]) == 0
    assert scans.psnr(load("x.png"), PICTURE) > 32
    assert main([*learning, "photos/b.png"]) == 2
    assert "--patch 8" in capsys.readouterr().err
    np.save("Y.npy", Y)
    assert main([*learning, "Y.npy"]) == 0
    assert load("D.csv").shape == (20, 30)
