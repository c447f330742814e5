"""The sampled posterior, against classical intervals and its own promises."""

import csv
import json
import pickle

import numpy as np
import pytest
from scipy import sparse

from bmp_cli import InputError, solve
from bmp_cli.cli import main
from tests.benchmarks.bench_posterior import calibration_of

rng = np.random.default_rng


def table(seed=0, rows=400):
    """Columns 0 and 1 are nearly one, and only 0, 2 and 3 matter."""
    g = rng(seed)
    A = g.normal(size=(rows, 12))
    A[:, 1] = A[:, 0] + 0.01 * g.normal(size=rows)
    return A, A[:, [0, 2, 3]] @ [1.0, -0.8, 0.6], g


@pytest.mark.parametrize("options", [{}, {"sparsity": 1}, {"solver": "lasso"}, {"select": "cv"}])
def test_twins_share_their_probability_whatever_gave_the_answer(options):
    A, z, g = table()
    result = solve(A, z + g.normal(size=400), intercept=True, **options)
    assert result.inclusion[2:4].min() > 0.99
    assert result.inclusion[4:].max() < 0.5
    assert 0.3 < result.inclusion[:2].min() <= result.inclusion[:2].max() < 0.9
    assert sorted(each.tolist() for each in result.credible_sets) == [[0, 1], [2], [3]]


@pytest.mark.parametrize("weights", [None, np.linspace(0.5, 2, 2000)])
def test_strong_effects_get_the_intervals_of_least_squares(weights):
    g, roots = rng(1), np.sqrt(np.ones(2000) if weights is None else weights)
    A = g.normal(size=(2000, 3)) * [1, 100, 0.01]
    y = A @ [1, 0.02, -100] + g.normal(size=2000) / roots
    coef, (rss,), *_ = np.linalg.lstsq(A * roots[:, None], y * roots)
    errors = np.sqrt(rss / 1997 * np.linalg.inv(A.T @ (A * roots[:, None] ** 2)).diagonal())
    bounds = (solve(A, y, weights=weights).intervals - coef[:, None]) / errors[:, None]
    np.testing.assert_allclose(bounds, [[-1.96, 1.96]] * 3, atol=0.25)


def test_strong_effects_on_classes_get_the_intervals_of_logistic_regression():
    g = rng(2)
    A = g.normal(size=(1500, 2)) * [1, 10]
    y = g.logistic(size=1500) < A @ [1, -0.1] + 0.5
    best = solve(A, y, loss="logistic", intercept=True, sparsity=2)
    p, X = best.predict(A, probabilities=True)[:, 1], np.c_[A, np.ones(1500)]
    errors = np.sqrt(np.linalg.inv(X.T @ (X * (p * (1 - p))[:, None])).diagonal()[:2])
    bounds = (best.intervals - best.coef[:, None]) / errors[:, None]
    np.testing.assert_allclose(bounds, [[-1.96, 1.96]] * 2, atol=0.35)


@pytest.mark.parametrize("loss", ["ls", "logistic"])
def test_a_group_is_in_or_out_as_one_and_a_kept_column_is_in(loss):
    A, z, g = table(rows=600)
    levels = [np.eye(4)[g.integers(4, size=600)] for _ in range(2)]
    z += levels[0] @ [0, 1.5, -1.5, 0]
    y = z + g.normal(size=600) if loss == "ls" else g.logistic(size=600) < z
    options = {"groups": np.r_[0:12, [12] * 4, [13] * 4], "keep": [7], "intercept": True}
    result = solve(np.c_[A, *levels], y, loss=loss, **options)
    assert result.inclusion[7] == 1
    assert result.intervals[7, 0] < result.intervals[7, 1]
    assert np.ptp(result.inclusion[12:16]) == np.ptp(result.inclusion[16:]) == 0
    assert result.inclusion[12] > 0.99 > 0.3 > result.inclusion[16]
    assert [12, 13, 14, 15] in [each.tolist() for each in result.credible_sets]


def test_it_is_the_same_for_every_storage_and_number_of_threads():
    A, z, g = table()
    y = z + 3 * g.normal(size=400)
    expected = solve(A, y, threads=1).inclusion
    np.testing.assert_array_equal(solve(A, y, threads=2).inclusion, expected)
    np.testing.assert_allclose(solve(sparse.csr_array(A), y).inclusion, expected, atol=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("loss", ["ls", "logistic"])
def test_it_is_calibrated(loss):
    sure, gap, covered, sets = calibration_of(loss, range(1000, 1030))
    assert min(sure, covered, sets) >= 0.88
    assert abs(gap) < 0.15


@pytest.mark.parametrize(
    "options", [{"loss": "poisson"}, {"loss": "huber"}, {"nonnegative": True}, {"ridge": 1.0}]
)
def test_what_it_does_not_model_is_refused(options):
    A, z, g = table()
    result = solve(A, g.poisson(np.exp(z)), **options)
    with pytest.raises(InputError, match="does not cover"):
        _ = result.inclusion


def test_many_signals_and_a_pickled_result_are_refused():
    A, z, _ = table()
    with pytest.raises(InputError, match="one signal"):
        _ = solve(A, np.c_[z, z], sparsity=3).inclusion
    with pytest.raises(InputError, match="which is gone"):
        _ = pickle.loads(pickle.dumps(solve(A, z, sparsity=3))).intervals


def test_chains_that_disagree_say_so(monkeypatch):
    monkeypatch.setattr("bmp_cli.strategies.posterior.chains.AGREED", 0.0)
    monkeypatch.setattr("bmp_cli.strategies.posterior.AGREED", 0.0)
    A, z, g = table()
    result = solve(A, z + g.normal(size=400), sparsity=3)
    assert result.inclusion.max() == 1
    assert "Two runs of the sampler differ" in result.notes[-1]


def test_the_command_shows_writes_and_draws_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    A, z, g = table()
    header = ",".join([*(f"x{i}" for i in range(12)), "y"])
    cells = np.c_[A, z + g.normal(size=400)]
    np.savetxt("t.csv", cells, delimiter=",", header=header, comments="")
    command = ["solve", "--A", "t.csv", "--y", "t.csv:y", "--posterior", "p.csv"]
    assert main([*command, "--plot", "p.svg"]) == 0
    assert "can stand in: x0, x1" in capsys.readouterr().out
    assert "95% interval" in (tmp_path / "p.svg").read_text()
    rows = list(csv.DictReader((tmp_path / "p.csv").read_text().splitlines()))
    assert [row["name"] for row in rows] == header.split(",")[:-1]
    assert float(rows[2]["lower"]) < -0.8 < float(rows[2]["upper"])
    assert rows[0]["credible_set"] == rows[1]["credible_set"] != rows[2]["credible_set"]
    result = json.loads((tmp_path / "t.y.log.json").read_text())["result"]
    assert result["posterior"]["inclusion"] == [
        float(rows[at]["inclusion"]) for at in result["support"]
    ]
    assert main([*command, "--nonnegative"]) == 2
