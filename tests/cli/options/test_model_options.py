"""The losses, the ridge and the held-out sets, from the command line."""

import re

import numpy as np
import pytest

from tests.cli.conftest import read_log, save


def shown(summary, label):
    return float(re.search(rf"^{label}  +(\S+)", summary, re.MULTILINE)[1])


@pytest.mark.parametrize(
    ("options", "objective"),
    [
        ("--loss huber --huber-delta 1e-6", lambda r, c: 1e-6 * np.sum(np.abs(r) - 5e-7)),
        ("--loss pnorm", lambda r, c: np.linalg.norm(r, 3) ** 5),
        ("--loss pnorm --norm-p 4 --norm-power 2", lambda r, c: np.linalg.norm(r, 4) ** 2),
        ("--loss pnorm:p=4 --norm-p 2", lambda r, c: np.linalg.norm(r, 4) ** 5),
        ("--loss ball --ball-radius 0.25", lambda r, c: (np.linalg.norm(r) - 0.25) ** 2),
        ("--ridge 0.5", lambda r, c: r @ r / 2 + c @ c / 4),
    ],
)
def test_the_objective_is_the_one_asked_for(solve, known, options, objective):
    outcome = solve(f"{options} --sparsity 2")
    coef = np.load("y.coef.npy")
    expected = objective(known.y - known.A @ coef, coef)
    assert shown(outcome.out, "objective") == pytest.approx(expected, rel=1e-3)


def test_held_out_sets(solve, known):
    known.add_noise()
    rows = np.random.default_rng(2).standard_normal((30, 120))
    save(rows=rows, values=(rows @ known.x)[None])
    out = solve("--A-val rows.npy --y-val values.npy --A-test rows.npy --y-test values.npy").out
    error = np.mean((rows @ (np.load("y.coef.npy") - known.x)) ** 2)
    assert shown(out, "test error") == pytest.approx(error, rel=1e-3)
    assert read_log()["result"]["selection"]["rule"] == "validation"


def test_logistic_shows_the_log_loss_and_no_residual(solve, known):
    save(y=known.y > 0)
    out = solve("--loss logistic --sparsity 1 --A-test A.npy --y-test y.npy").out
    margins = np.sign(known.y) * (known.A @ np.load("y.coef.npy"))
    assert shown(out, "test error") == pytest.approx(np.mean(margins < 0), rel=1e-3)
    assert shown(out, "test log-loss") == pytest.approx(np.logaddexp(0, -margins).mean(), rel=1e-3)
    assert "residual" not in out


def test_the_summary_gives_the_rule_and_the_noise(solve, known):
    known.add_noise()
    out = solve().out
    assert read_log()["result"]["selection"]["rule"] in out
    assert shown(out, "noise") == pytest.approx(0.01, rel=0.3)


def test_weights_mask_samples_and_the_intercept_is_shown(solve, known):
    weights = np.arange(60) >= 5
    save(y=np.where(weights, known.y + 7, 1e3), weights=weights[None])
    out = solve("--weights weights.npy --intercept --sparsity 4 --refine").out
    np.testing.assert_allclose(np.load("y.coef.npy"), known.x, atol=1e-9)
    assert shown(out, "intercept") == pytest.approx(7)
    assert read_log()["parameters"]["refine"] is True


def test_select_forces_the_rule(solve, known):
    known.add_noise()
    assert "size rule: cv" in solve("--select cv").out
