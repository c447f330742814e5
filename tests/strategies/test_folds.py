"""The user's own folds, and what is reported of any folds."""

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.metrics import mean_squared_error
from sklearn.model_selection import KFold, TimeSeriesSplit

from bmp_cli import InputError, solve
from bmp_cli.cli import main


def data():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((120, 12))
    return A, 3 + A[:, [2, 7]] @ [2.0, -1.5] + 0.3 * rng.standard_normal(120)


@pytest.mark.parametrize("splitter", [KFold(4), TimeSeriesSplit(3, gap=5)], ids=["k", "time"])
def test_the_held_out_error_is_that_of_the_given_folds(splitter):
    A, y = data()
    A = A[:, [2, 7]]
    errors = [
        mean_squared_error(y[test], LinearRegression().fit(A[train], y[train]).predict(A[test]))
        for train, test in splitter.split(A)
    ]
    selection = solve(A, y, intercept=True, cv=splitter.split(A)).selection
    assert selection["held_out_error"] == pytest.approx(np.mean(errors))
    assert (selection["rule"], selection["fold_shares"]) == ("cv", [1, 1])


@pytest.mark.parametrize("solver", ["bmp", "lasso"])
def test_a_share_counts_the_folds_that_chose_the_atom(solver):
    A, y = data()
    A[:, 0] = np.arange(120) < 30  # only the first fold never sees it
    result = solve(A, y + 5 * A[:, 0], intercept=True, cv=KFold(4).split(A), solver=solver)
    shares = dict(zip(result.support, result.selection["fold_shares"], strict=True))
    assert (shares[0], shares[2]) == (0.75, 1)


@pytest.mark.parametrize(
    "options",
    [
        {"cv": 5},
        {"cv": []},
        {"cv": [([0, 1], [1, 2])]},
        {"cv": [([0, 1], [120])]},
        {"cv": [(range(100), [])]},
        {"sparsity": 2},
        {"select": "ebic"},
    ],
    ids=str,
)
def test_refusals(options):
    with pytest.raises(InputError, match="`cv`"):
        solve(*data(), **{"cv": [(range(100), range(100, 120))]} | options)


def test_the_summary_gives_them(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    header = ",".join([*(f"x{i}" for i in range(12)), "y"])
    np.savetxt("t.csv", np.column_stack(data()), delimiter=",", header=header, comments="")
    main(["solve", "--A", "t.csv", "--y", "t.csv:y", "--intercept", "--select", "cv"])
    lines = capsys.readouterr().out.splitlines()
    assert next(line for line in lines if "x7" in line).endswith("1.00")
    assert "for predicting the mean" in next(line for line in lines if line.startswith("held-out"))
