"""Follows each page of docs/howto/ as a reader would, and checks what it says against the truth.

A `python` or `sh` block runs in a process of its own; a `text` block is what the one before prints.
After changing a page, redraw its picture with `python -m tests.test_howto PAGE...`.
"""

import json
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import pywt
import soundfile
from numpy.testing import assert_allclose
from PIL import Image, ImageFilter
from scipy import ndimage

from tests.manual import ROOT, blocks_of, run_block

DOCS = ROOT / "docs"
DECIMAL = re.compile(r"\d+\.\d+")
BLUR = ImageFilter.GaussianBlur(10)
GALLERIES = {"ct", "deconvolution", "images", "learning", "mri"}


def picture_of(page):
    return DOCS / "images" / f"howto-{page}.png"


def pixels(file):
    with Image.open(file) as image:
        return np.asarray(image, float)


def drawn_for(page, folder):
    """A plot of images is shown in grey, at half its size."""
    with Image.open(Path(folder, f"{page}.png")) as drawn:
        if page not in GALLERIES:
            return drawn.convert("RGB")
        return drawn.convert("L").reduce(2)


def run_blocks(page, folder):
    """Return pairs of what the page says is printed and what was."""
    outputs, printed = [], ""
    for language, code in blocks_of(f"docs/howto/{page}.md"):
        if language == "text":
            outputs.append((code, printed))
        else:
            printed = run_block(language, code, folder)
    return outputs


def assert_same_text(stated, printed):
    """Decimals may be off by 1%, as another BLAS can tip the choice between two atoms."""
    assert DECIMAL.sub("#", printed) == DECIMAL.sub("#", stated)
    actual, desired = (np.array(DECIMAL.findall(text), float) for text in (printed, stated))
    assert_allclose(actual, desired, rtol=0.01)


def assert_same_picture(stored, drawn):
    """Compared blurred, as fonts, ticks and margins shift between versions of Matplotlib."""
    with Image.open(stored) as shown:
        assert shown.size == drawn.size
        blurred = (each.convert("RGB").filter(BLUR) for each in (shown, drawn))
        old, new = (255 - np.asarray(each, float) for each in blurred)
    difference = np.linalg.norm(new - old) / np.linalg.norm(old)
    assert difference < 0.25, f"{stored.name} is not what its page draws"


@pytest.fixture
def follow(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def follow_page(page):
        outputs = run_blocks(page, tmp_path)
        assert outputs, "the page states no outcome"
        for stated, printed in outputs:
            assert_same_text(stated, printed)
        assert_same_picture(picture_of(page), drawn_for(page, tmp_path))

    return follow_page


def test_every_page_has_a_test_and_shows_its_picture():
    for path in (DOCS / "howto").glob("*.md"):
        assert f"test_{path.stem.replace('-', '_')}" in globals()
        assert f"(../images/{picture_of(path.stem).name})" in path.read_text()


@pytest.mark.slow
def test_ecg(follow):
    follow("ecg")
    x, recovered, c = pywt.data.ecg(), np.load("recovered.npy"), np.load("ecg.y.coef.npy")
    bands = np.split(c, [32, 64, 128, 256, 512])
    assert_allclose(recovered, pywt.waverec(bands, "db4", "periodization"), atol=1e-8)
    assert np.linalg.norm(recovered - x) < 0.05 * np.linalg.norm(x)
    assert np.count_nonzero(c) < 0.6 * 384


@pytest.mark.slow
def test_images(follow):
    follow("images")
    clean, noisy, denoised, holed, filled, mask = (
        pixels(f"{name}.png") for name in ("clean", "noisy", "denoised", "holed", "filled", "mask")
    )
    assert np.std(denoised - clean) < 0.7 * np.std(noisy - clean)
    local_means = ndimage.uniform_filter(holed, 5) / ndimage.uniform_filter(mask / 255, 5)
    assert np.std((filled - clean)[mask == 0]) < np.std((local_means - clean)[mask == 0])


@pytest.mark.slow
def test_mri(follow):
    follow("mri")
    brain, answer = (np.load(f"{name}.npy") for name in ("brain", "answer"))
    assert np.linalg.norm(abs(answer) - brain) < 0.1 * np.linalg.norm(brain)


@pytest.mark.slow
def test_ct(follow):
    follow("ct")
    assert np.std(np.load("answer.npy") - np.load("phantom.npy")) < 0.015


@pytest.mark.slow
def test_sound(follow):
    follow("sound")
    clean, mended = (soundfile.read(f"{name}.wav")[0] for name in ("clean", "clipped.mended"))
    assert mended.max() == pytest.approx(clean.max(), rel=0.1)


@pytest.mark.slow
def test_deconvolution(follow):
    follow("deconvolution")
    spikes = np.load("calcium.npz")["spikes"]
    assert np.linalg.norm(np.load("found.npy") - spikes) < 0.2 * np.linalg.norm(spikes)
    sharp, blurred, answer = (pixels(f"{name}.png") for name in ("sharp", "blurred", "answer"))
    assert np.std(answer - sharp) < 0.85 * np.std(blurred - sharp)


@pytest.mark.slow
def test_spectral_lines(follow):
    follow("spectral-lines")
    lines = pd.read_csv("lines.csv")
    true = {"frequency": [3.17, 3.25, 14.6], "amplitude": [1, 0.7, 0.3], "phase": [0.3, 1, 2]}
    for name, values in true.items():
        assert (abs(lines[name] - values) < 3.5 * lines[f"{name}_error"]).all()


@pytest.mark.slow
def test_learning(follow):
    follow("learning")
    learned, cosines = (np.load(f"{x}.npy") - pixels("camera.png") for x in ("learned", "cosines"))
    assert learned.std() < 0.95 * cosines.std()


@pytest.mark.slow
def test_unmixing(follow):
    follow("unmixing")
    assert_allclose(np.load("found.npy").sum(axis=2), 1)
    assert np.std(np.load("found.npy")[..., :3] - np.load("shares.npy")) < 0.03


@pytest.mark.slow
def test_feature_selection(follow):
    follow("feature-selection")
    new = pd.read_csv("new.csv")
    result = json.loads(Path("model.log.json").read_text())["result"]
    assert sum(atom >= 30 for atom in result["support"]) <= 4  # of 470 that are noise
    odds = np.exp(new[result["names"]] @ result["values"] + result["intercept"])
    assert_allclose(pd.read_csv("predictions.csv")["probability_malignant"], odds / (1 + odds))
    chances = pd.read_csv("posterior.csv")["inclusion"]
    assert chances[:30].max() > 0.95 > chances[30:].max()


@pytest.mark.slow
def test_shell_loop(follow):
    follow("shell-loop")
    runs = [json.loads(line) for line in Path("results.jsonl").read_text().splitlines()]
    assert [run["status"] for run in runs] == [0, 0, 0, 3, 2]
    assert not Path("fits/day5.npy").exists()
    for day, run in enumerate(runs[:4], start=1):
        pulses = np.load(f"truth{day}.npy")
        assert run["result"]["support"] == np.flatnonzero(pulses).tolist()
        assert_allclose(np.load(f"fits/day{day}.npy"), pulses, atol=0.25)


@pytest.mark.slow
def test_own_solver(follow):
    follow("own-solver")
    rows = np.genfromtxt("trials.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    # At m / n = 0.4, basis pursuit's phase transition lies near k = 14 (Donoho and Tanner).
    own = rows[rows["solver"] != "bmp"]
    assert (own["nmse"][own["sparsity"] == 4] < 1e-12).all()
    assert (own["nmse"][own["sparsity"] == 28] > 1e-3).all()


@pytest.mark.slow
def test_polynomials(follow):
    follow("polynomials")
    first, second, joint = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    total = np.array([first + joint, second, joint]) / (first + second + joint)
    assert_allclose(np.load("chaos.npz")["total"], total, atol=1e-4)
    coef = np.load("lorenz.npz")["coef"]
    assert_allclose(coef[coef != 0], [-10, 10, 28, -1, -1, -8 / 3, 1], rtol=0.05)


def redraw(page):
    with tempfile.TemporaryDirectory() as folder:
        for _, printed in run_blocks(page, folder):
            print(printed)
        # A palette makes the file a third of the size.
        colours = 64 if page in GALLERIES else 256
        palette = drawn_for(page, folder).quantize(colours, Image.Quantize.MAXCOVERAGE)
        palette.save(picture_of(page), optimize=True)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        redraw(name)
