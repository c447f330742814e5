"""The dictionary `lines`, against the true lines and the Cramer-Rao bound."""

import csv
from pathlib import Path

import numpy as np
import pytest
import soundfile
from numpy.testing import assert_allclose

from bmp_cli import InputError, solve
from bmp_cli.cli import main
from tests.benchmarks.bench_atoms import TONES, tones

rng = np.random.default_rng
FREQUENCIES, VALUES = np.array([0.0731, 0.0902, 0.3317]), np.array([1j, 2 - 1j, 0.5])


def lines(y, **options):
    return solve(None, y, **{"dictionary": "lines"} | options)


def waves(t, frequencies=FREQUENCIES, values=VALUES):
    return np.exp(2j * np.pi * np.outer(t, frequencies)) @ values


@pytest.mark.parametrize("part", [np.real, np.asarray])
@pytest.mark.parametrize("length", [64, 5000])
@pytest.mark.parametrize("has_gaps", [False, True])
def test_clean_lines_are_exact(part, length, has_gaps):
    y, is_known = part(waves(np.arange(length))), rng(0).random(length) > 0.2 * has_gaps
    result = lines(np.where(is_known, y, np.nan), weights=is_known, truth=y)
    assert_allclose(result.frequencies, FREQUENCIES, atol=1e-9)
    assert_allclose(result.values, VALUES, atol=1e-6)
    assert result.nmse < 1e-12
    assert result.coef is result.values


@pytest.mark.parametrize("snr", [5, 40])
def test_close_tones_reach_the_bound_and_know_their_errors(snr):
    g = rng(0)
    runs = [(lines(y), bounds) for y, bounds in (tones(snr, g) for _ in range(60))]
    right = [(result, bounds) for result, bounds in runs if result.n_atoms == 3]
    assert len(right) >= 57
    errors = sum(np.sum((result.frequencies - np.sort(TONES)) ** 2) for result, _ in right)
    stated = sum(np.sum(result.standard_errors[:, 0] ** 2) for result, _ in right)
    bound = sum(bounds.sum() for _, bounds in right)
    assert errors < 1.25**2 * bound
    assert stated == pytest.approx(bound, rel=0.25)


def test_the_errors_of_a_real_line_are_those_of_its_scatter():
    g, t = rng(0), 50 + np.sort(rng(1).uniform(0, 40, 80))
    results = [
        lines(np.cos(2 * t + 1) + 0.1 * g.normal(size=80), times=t, sparsity=1) for _ in range(150)
    ]
    found = [
        [each.frequencies[0], abs(each.values[0]), np.angle(each.values[0])] for each in results
    ]
    assert_allclose(np.mean(found, axis=0), [1 / np.pi, 1, 1], rtol=0.03)
    stated = np.mean([each.standard_errors[0] for each in results], axis=0)
    assert_allclose(stated, np.std(found, axis=0), rtol=0.2)


def test_noise_and_silence_have_no_line():
    assert sum(lines(y).n_atoms for y in rng(0).normal(size=(100, 100))) <= 2
    assert "No line" in lines(np.zeros(20)).notes[0]


def test_many_equal_lines_are_all_found():
    g, frequencies = rng(0), (np.arange(12) + rng(1).random(12) / 2) / 12 - 0.5
    y = waves(np.arange(64), frequencies, np.exp(7j * g.random(12))) + 0.05 * g.normal(size=64)
    assert_allclose(lines(y).frequencies, frequencies, atol=1e-3)


def test_an_offset_is_a_line_at_0_or_the_intercept():
    y = 5 + waves(np.arange(100)).real + 0.01 * rng(0).normal(size=100)
    assert_allclose(lines(y).frequencies, [0, *FREQUENCIES], atol=1e-3)
    assert_allclose(lines(y).values, [5, *VALUES], atol=0.02)
    assert lines(y, intercept=True).intercept == pytest.approx(5, abs=0.01)


def test_snapshots_share_their_lines_even_from_coherent_sources():
    g = rng(0)
    sources = np.outer([1, 0.7j], g.normal(size=(50, 2)) @ [1, 1j])
    y = waves(np.arange(16), [0.1, 0.15], sources) + 0.1 * g.normal(size=(16, 50, 2)) @ [1, 1j]
    result = lines(y, joint=True)
    assert_allclose(result.frequencies, [0.1, 0.15], atol=1e-3)
    assert_allclose(result.values, sources, atol=0.15)


def test_a_stop_sets_the_count():
    y = waves(np.arange(64))
    assert (lines(y, sparsity=1).stop_reason, lines(y, sparsity=1).n_atoms) == ("sparsity", 1)
    assert (lines(y, noise=0.6).n_atoms, lines(y, noise=0.6).target_met) == (2, True)


@pytest.mark.parametrize(
    ("y", "options", "words"),
    [
        (np.ones(9), {"times": np.arange(8)}, "shape \\(8,\\), but `y` has 9"),
        (np.ones(9), {"times": np.zeros(9)}, "different values"),
        (np.ones(9), {"times": np.r_[0:8, 1e12]}, "too many to search"),
        (np.ones(9), {"times": np.r_[0:8, np.nan]}, "NaN"),
        (np.r_[1:9, np.nan], {}, "NaN"),
        (np.ones(3), {}, "at least 4"),
        (np.ones((9, 2)), {}, "give `joint`"),
        (np.ones(9), {"nonnegative": True}, "`nonnegative`"),
        (np.ones(9), {"dictionary": "lines:max=0"}, "lines\\[:max=F\\]"),
        (np.ones(9), {"dictionary": "dct", "times": np.arange(9)}, "is for `dictionary` lines"),
    ],
)
def test_bad_input_is_named(y, options, words):
    with pytest.raises(InputError, match=words):
        lines(y, **options)


@pytest.mark.parametrize("channels", [1, 2])
def test_a_sound_gets_hertz(channels, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    y = 0.4 * np.cos(2 * np.pi * 440.3 * np.arange(8000) / 8000)[:, None]
    soundfile.write("a.wav", y + 0.01 * rng(0).normal(size=(8000, channels)), 8000, "FLOAT")
    command = ["solve", "--y", "a.wav", "--dictionary", "lines", "--signal-out", "x.wav"]
    assert main([*command, "--out", "c.csv", "--plot", "p.png"]) == 0
    assert "frequency (Hz)" in capsys.readouterr().out
    rows = list(csv.DictReader(Path("c.csv").read_text().splitlines()))
    assert [float(row["frequency"]) for row in rows] == pytest.approx([440.3] * channels, abs=0.01)
    assert_allclose(soundfile.read("x.wav", always_2d=True)[0] - y, 0, atol=2e-3)
    assert main(command) == main(["plot", "a.log.json"]) == 0


@pytest.mark.parametrize("origin", [np.datetime64("1970-01-01", "ns"), np.timedelta64(0, "m")])
def test_dates_and_durations_count_in_days(origin):
    minutes = 18_000 * 1440 + np.sort(rng(0).integers(0, 200 * 1440, 150))
    y = np.cos(2 * np.pi * minutes / (7 * 1440) + 1)
    result = lines(y, times=origin + minutes.astype("m8[m]"))
    assert_allclose(result.frequencies, [1 / 7])
    assert_allclose(result.values, [np.exp(1j)], atol=1e-4)


def test_periodic_gaps_hide_no_tone():
    t = np.arange(5000)
    y = np.cos(2 * np.pi * 0.0137 * t) + 0.1 * rng(0).normal(size=5000)
    assert_allclose(lines(y, weights=t % 24 < 8).frequencies, [0.0137], atol=1e-5)


def test_a_decay_gets_no_huge_values_but_a_note():
    t = np.arange(128)
    result = lines(np.cos(0.775 * t) * np.exp(-t / 30) + 0.01 * rng(0).normal(size=128))
    assert abs(result.values).max() < 3
    assert "fades or drifts" in result.notes[0]


def test_a_line_at_the_highest_frequency_has_its_own_size():
    for noise in 0.1 * rng(0).normal(size=(20, 100)):
        assert_allclose(abs(lines((-1.0) ** np.arange(100) + noise).values), [1], atol=0.15)
