"""Data frames with text, dates and gaps go the same way as the command's files."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold, cross_val_score

from bmp_cli import InputError, compare, solve
from bmp_cli.cli import main
from bmp_cli.estimators import BMPClassifier, BMPRegressor
from tests.cli.test_raw_tables import raw_table


@pytest.fixture
def table():
    frame = raw_table(120)
    frame["seen"] = pd.date_range("2021-01-01", periods=120)
    frame["share"] = [f"{at % 9}%" for at in range(120)]
    frame["who"] = [f"p{at}" for at in range(120)]
    frame["y"] += np.arange(120) / 10
    frame.loc[5, "y"] = frame.loc[7, "age"] = np.nan
    return frame.drop(columns="y"), frame["y"]


def test_the_command_solve_and_the_estimator_agree(table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    X, y = table
    X.assign(y=y).to_csv("t.csv", index=False)
    main(["solve", "--A", "t.csv", "--y", "t.csv:y", "--json"])
    logged, result = json.loads(capsys.readouterr().out), solve(X, y)
    model = BMPRegressor().fit(X, y)
    assert [result.names[at] for at in result.support] == logged["names"]
    assert logged["names"] == ["dose", "site=north", "site=west", "seen"]
    assert_allclose(result.values, logged["values"])
    assert_allclose(model.coef_, result.coef)
    assert list(X.columns[model.support_]) == ["dose", "site", "seen"]
    for predicted in (result.predict(X.iloc[:, ::-1]), model.predict(X)):
        assert_allclose(np.delete(predicted, 5), y.dropna(), atol=0.05)
    assert result.path[-1]["size"] >= 3
    assert any("'who'" in note for note in (*result.notes, *model.notes_))


@pytest.mark.parametrize("convert", [pa.Table.from_pandas, pd.DataFrame.convert_dtypes])
def test_other_kinds_of_frame(table, convert):
    X, y = table
    assert_allclose(solve(convert(X), y).coef, solve(X, y).coef)


def test_keep_takes_names(table):
    result = solve(*table, keep=["idle", "site"], sparsity=1)
    assert [result.names[at] for at in result.support][:3] == ["site=north", "site=west", "idle"]
    assert BMPRegressor(keep=["idle"]).fit(*table).support_[3]
    with pytest.raises(InputError, match="Did you mean 'idle'"):
        solve(*table, keep="idel")


def test_a_category_of_numbers_has_levels(table):
    X, y = table
    codes = X["site"].map({"east": 1, "north": 2, "west": 3})
    for result in (
        solve(X.assign(site=codes.astype("category")), y),
        solve(X.assign(site=codes), y, categorical="site"),
    ):
        assert_allclose(result.coef, solve(X, y).coef)
        assert_allclose(result.predict(X.assign(site=codes * 1.0)), solve(X, y).predict(X))


@pytest.mark.parametrize("labels", [("low", "high"), (False, True)])
def test_labels_are_the_users_own(table, labels):
    X, _ = table
    y = pd.Series(np.where(X["dose"] > 0, *labels[::-1]))
    for model in (solve(X, y), BMPClassifier().fit(X, y)):
        assert (model.predict(X) == y).mean() > 0.95


def test_rows_that_leave_take_their_weights_and_folds_along(table):
    X, y = table
    weights, folds = np.arange(120) % 3 + 1.0, list(KFold(3).split(X))
    kept = y.notna().to_numpy()
    own = [[np.isin(np.flatnonzero(kept), rows) for rows in fold] for fold in folds]
    expected = solve(X[kept], y[kept], weights=weights[kept], cv=own)
    assert_allclose(solve(X, y, weights=weights, cv=folds).coef, expected.coef)


def test_a_row_of_totals_leaves_a_frame_too():
    frame = raw_table()
    whole = pd.concat([frame, frame.sum(numeric_only=True).to_frame().T])
    assert_allclose(*(solve(each.drop(columns="y"), each["y"]).coef for each in (whole, frame)))


def test_nan_in_an_array_is_still_an_error(table):
    X, y = table
    numbers = X[["dose", "age"]].to_numpy()
    for A, target in ((numbers, y.fillna(0)), (X, y.to_numpy())):
        with pytest.raises(InputError, match="has NaN"):
            solve(A, target)
    assert solve(numbers, y.to_numpy(), missing="drop", sparsity=1).intercept is None


def test_compare_and_cross_validation_take_frames(table):
    X, y = table
    assert [len(entry.result.names) for entry in compare(X, y, solvers="bmp,omp")] == [7, 7]
    assert cross_val_score(BMPRegressor(), X.drop(5), y.drop(5), cv=3).min() > 0.999


@pytest.mark.parametrize("class_weight", ["balanced", {0: 1, 1: 5}])
def test_class_weight_is_scikit_learns(class_weight):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 2))
    y = (rng.logistic(size=300) < X @ [1, -1] - 1.5).astype(int)
    model = BMPClassifier(n_nonzero_coefs=2, class_weight=class_weight).fit(X, y)
    peer = LogisticRegression(C=1e9, tol=1e-9, class_weight=class_weight).fit(X, y)
    assert_allclose(model.predict_proba(X), peer.predict_proba(X), atol=1e-4)
