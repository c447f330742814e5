"""`bmp predict`, against the fit's own figures and against scikit-learn."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import dump_svmlight_file
from sklearn.linear_model import LinearRegression, LogisticRegression, PoissonRegressor

from tests.cli.conftest import read_log, save
from tests.cli.test_raw_tables import FIT, indicators, raw_table

PREDICT = "predict c.log.json --A new.csv"
USED = ["dose", "site=north", "site=west"]


def printed(outcome):
    assert outcome.status == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out))


@pytest.fixture
def frame(bmp):
    frame = raw_table()
    frame.to_csv("t.csv", index=False)
    assert bmp(f"{FIT} --sparsity 2").status == 0
    return frame


def test_only_the_used_columns_are_needed_in_any_order(bmp, frame):
    X = indicators(frame)[USED]
    expected = LinearRegression().fit(X, frame["y"]).predict(X)
    frame[["site", "dose"]].assign(who=[f"p{at}" for at in range(60)]).to_csv("new.csv")
    assert_allclose(printed(bmp(PREDICT))["prediction"], expected)
    frame.iloc[[7]].to_csv("new.csv", index=False, sep=";", decimal=",")
    assert bmp(f"{PREDICT} --out p.npy").status == 0
    assert_allclose(np.load("p.npy"), expected[[7]])
    frame.drop(columns="y").to_csv("new.csv", index=False, header=False)
    assert_allclose(printed(bmp(PREDICT))["prediction"], expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,age\nwest,1\n", "lacks the column 'dose'"),
        ("a,b,c,d\n1,2,3,4\n", "lacks the columns 'dose', 'site'"),
        ("site,dose\nwest,1\neast,high\n", "line 3, column 'dose': 'high' is not a number"),
        ("1.5,west\n2.5,east\n", "has 2 columns, but the model was fitted on 4"),
    ],
)
def test_rows_that_do_not_fit_are_refused(bmp, frame, text, message):
    Path("new.csv").write_text(text)
    outcome = bmp(PREDICT)
    assert outcome.status == 2
    assert message in outcome.err


def test_empty_cells_get_the_training_means_or_keep_their_rows(bmp, frame):
    Path("new.csv").write_text("site,dose,age\neast,1,1\nNA,NA,2\nwest,0,\n")
    assert "line 3, column 'dose': the value is missing" in bmp(f"{PREDICT} --missing error").err
    assert_allclose(printed(bmp(PREDICT))["prediction"], [7, frame["y"].mean(), 2], atol=0.02)
    outcome = bmp(f"{PREDICT} --missing drop")
    assert_allclose(printed(outcome)["prediction"], [7, np.nan, 2], atol=0.02)
    assert "1 of 3 rows" in outcome.err


def test_a_new_level_is_an_average_one_and_another_letter_case_is_matched(bmp, frame):
    Path("new.csv").write_text("site,dose\nsouth,0\n WEST ,0\n3,0\n")
    average, outcome = (frame["y"] - 2 * frame["dose"]).mean(), bmp(PREDICT)
    assert_allclose(printed(outcome)["prediction"], [average, 2, average], atol=0.02)
    assert "2 of 3 rows have a new level of 'site'" in outcome.err


def test_nan_in_an_array_is_named_by_its_own_column(bmp, solve, known):
    solve("--sparsity 4")
    known.A[2, 50] = known.A[0, 0] = np.nan
    save(new=known.A)
    assert "row 2 (counting from 0), column '51'" in bmp("predict y.log.json --A new.npy").err


def test_an_intercept_alone_predicts_the_mean(bmp, frame):
    bmp(f"{FIT} --tol 1")
    assert read_log("c.log.json")["result"]["n_atoms"] == 0
    assert_allclose(printed(bmp(f"{PREDICT} --A t.csv"))["prediction"], [frame["y"].mean()] * 60)


def test_counts_are_predicted_as_their_mean(bmp):
    frame = raw_table(200)
    frame["y"] = np.random.default_rng(1).poisson(np.exp(frame["y"] / 4))
    frame.to_csv("t.csv", index=False)
    bmp(f"{FIT} --sparsity 2 --loss poisson")
    X = indicators(frame)[USED]
    peer = PoissonRegressor(alpha=0, tol=1e-9).fit(X, frame["y"])
    assert_allclose(printed(bmp(f"{PREDICT} --A t.csv"))["prediction"], peer.predict(X), rtol=1e-3)


@pytest.mark.parametrize("labels", [["=low", "high"], ["low", "mid", "high"]])
def test_classes_come_with_their_probabilities(bmp, labels):
    frame = raw_table(300)
    noisy = frame["y"] + 3 * np.random.default_rng(1).standard_normal(300)
    frame["y"] = pd.qcut(noisy, len(labels), labels).astype(str)
    frame.to_csv("t.csv", index=False)
    bmp(f"{FIT} --sparsity 2 --loss logistic")
    X = indicators(frame)[USED]
    peer = LogisticRegression(C=1e9, tol=1e-9).fit(X, frame["y"])
    table = printed(bmp(f"{PREDICT} --A t.csv"))
    assert list(table) == ["prediction", *(f"probability_{label}" for label in peer.classes_)]
    assert_allclose(table.iloc[:, 1:], peer.predict_proba(X), atol=1e-3)
    assert list(table["prediction"]) == [each.replace("=", "'=") for each in peer.predict(X)]
    assert "cannot hold classes" in bmp(f"{PREDICT} --A t.csv --out p.npy").err


@pytest.mark.parametrize("unit", [1, 1 + 2j])
def test_a_log_without_the_newer_fields_predicts(bmp, solve, known, unit):
    save(y=unit * (known.y + 3))
    solve("--intercept --sparsity 4")
    log = read_log()
    released = ["support", "values", "intercept"]
    log["result"] = {name: log["result"][name] for name in released}
    Path("y.log.json").write_text(json.dumps(log))
    assert bmp("predict y.log.json --A A.npy --out p.npy").status == 0
    assert_allclose(np.load("p.npy"), unit * (known.y + 3))


def test_a_libsvm_file_gets_the_training_width_and_base(bmp, known):
    dump_svmlight_file(known.A, known.y, "train.svm", zero_based=True)
    bmp("solve --A train.svm:A --y train.svm:y --sparsity 4 --out c.npy")
    Path("new.svm").write_text("0 4:1 5:10\n")
    assert_allclose(printed(bmp("predict c.log.json --A new.svm:A"))["prediction"], [21])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve --A A.npy --y y.npy --dictionary dct", "had a dictionary"),
        ("solve --A A.npy --y many.npy", "many signals"),
        ("solve --y y.npy", "no matrix"),
        ("compare --A A.npy --y y.npy --solvers omp", "a comparison"),
    ],
)
def test_a_log_with_no_whole_model_is_refused(bmp, known, line, message):
    save(many=np.column_stack([known.y, known.y]))
    bmp(f"{line} --sparsity 2 --log run.json")
    outcome = bmp("predict run.json --A A.npy")
    assert outcome.status == 2
    assert message in outcome.err


def test_no_input_is_overwritten_and_damage_is_named(bmp, frame):
    frame.to_csv("new.csv")
    assert "would overwrite" in bmp(f"{PREDICT} --out t.csv").err
    log = read_log("c.log.json")
    log["result"]["support"][0] = 99
    Path("c.log.json").write_text(json.dumps(log))
    assert "damaged" in bmp(PREDICT).err


LEVELS = [("None", "small", "large"), ("true", "false", "maybe"), ("-", "+", "++")]


def fit_on_levels(bmp, levels, options=""):
    """y is twice x, plus 10 times the place of the level."""
    rows = (f"{at % 7},{levels[at % 3]},{2 * (at % 7) + 10 * (at % 3)}\n" for at in range(30))
    Path("t.csv").write_text("x,kind,y\n" + "".join(rows))
    assert bmp(f"{FIT} --sparsity 2 {options}").status == 0


@pytest.mark.parametrize("levels", LEVELS)
@pytest.mark.parametrize("missing", ["error", "mean"])
def test_a_level_needs_no_other_rows_to_show_that_it_is_text(bmp, levels, missing):
    fit_on_levels(bmp, levels, f"--missing {missing}")
    new = pd.DataFrame({"kind": [levels[0]] * 301 + [levels[1]], "x": 1.5})
    new[:1].to_csv("new.csv", index=False)
    new[:1].to_excel("new.xlsx", index=False)
    new[["x", "kind"]][:1].to_csv("bare.csv", index=False, header=False)
    for name in ("new.csv", "new.xlsx", "bare.csv"):
        assert_allclose(printed(bmp(f"predict c.log.json --A {name}"))["prediction"], [3])
    new.to_csv("new.csv", index=False)
    assert_allclose(printed(bmp(PREDICT))["prediction"][-2:], [3, 13])


@pytest.mark.parametrize("levels", LEVELS)
def test_held_out_rows_take_their_kinds_from_the_training_table(bmp, levels):
    Path("u.csv").write_text(f"y,kind,x\n2,{levels[0]},1\n4,{levels[0]},2\n")
    fit_on_levels(bmp, levels, "--missing mean --A-test u.csv --y-test u.csv:y")
    assert read_log("c.log.json")["result"]["test_error"] < 1e-20
    classify = "--A t.csv --y t.csv:kind --A-test u.csv --y-test u.csv:kind --loss logistic"
    assert bmp(f"solve {classify} --intercept --sparsity 2 --out c.npy").status == 0
    assert read_log("c.log.json")["result"]["test_error"] == 0


def test_filled_cells_are_counted(bmp):
    fit_on_levels(bmp, LEVELS[0], "--missing mean")
    Path("new.csv").write_text("x,kind\n1,\n,small\n2,large\n")
    assert "Filled 2 empty cells" in bmp(PREDICT).err
