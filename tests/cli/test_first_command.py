"""A raw table with only --A and --y: what is decided, and what undoes each decision."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.cli.conftest import read_log
from tests.cli.test_raw_tables import FIT, raw_table

PREDICT = "predict c.log.json --A t.csv"
RELEASED = Path(__file__).with_name("released")


@pytest.fixture
def fit(bmp):
    """Saves a table and fits it. Returns the model by name, and all that was printed."""

    def run(frame, options="", **how):
        if frame is not None:
            frame.to_csv("t.csv", **{"index": False} | how)
        outcome = bmp(f"{FIT} {options}")
        assert outcome.status == 0, outcome.err
        result = read_log("c.log.json")["result"]
        model = dict(zip(result["names"], result["values"], strict=True))
        return model | {"intercept": result["intercept"]}, outcome.out + outcome.err

    return run


def predictions(bmp, line=PREDICT):
    outcome = bmp(line)
    assert outcome.status == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out), dtype=str, keep_default_na=False)["prediction"]


def with_effect(cells, numbers, slope):
    frame = raw_table(len(cells))
    return frame.assign(it=cells, y=frame["y"] + slope * np.asarray(numbers, float))


def test_an_intercept_is_fitted_where_y_is_a_column_of_the_table(fit, bmp):
    frame = raw_table().drop(columns="site")
    frame["y"] = 50 + 2 * frame["dose"]
    model, said = fit(frame)
    assert model == pytest.approx({"dose": 2, "intercept": 50})
    assert "an intercept (--no-intercept)" in said
    for options in ("--no-intercept", "--nonnegative"):
        assert fit(frame, options)[0]["intercept"] is None
    np.save("y.npy", frame["y"])
    assert fit(frame, "--y y.npy --drop y")[0]["intercept"] is None
    assert "contradict" in bmp(f"{FIT} --intercept --no-intercept").err


@pytest.mark.parametrize(
    "labels", [("01", "02"), ("FALSE", "TRUE"), ("1.1", "1.10"), ("no", "yes"), ("2", "10")]
)
def test_labels_come_back_as_they_were_typed(fit, bmp, labels):
    frame = raw_table(200)
    frame["y"] = np.where(frame["dose"] > 0, *labels[::-1])
    fit(frame, "--loss logistic" * labels[0][0].isdigit())
    assert (predictions(bmp) == frame["y"]).mean() > 0.95


@pytest.mark.parametrize("label", [{"site": "Total"}, {"age": "TOTAL:"}, {}])
def test_a_row_of_totals_is_left_out(fit, label):
    frame = raw_table().round(2)
    totals = pd.DataFrame([dict(frame.sum(numeric_only=True)) | label])
    model, said = fit(pd.concat([frame, totals]), "--sparsity 2")
    assert "left out line 62" in said
    assert model == pytest.approx(fit(frame, "--sparsity 2")[0])


def test_footer_no_keeps_the_last_row(fit):
    frame = raw_table().drop(columns="site")
    fit(pd.concat([frame, frame.sum().to_frame().T]), "--footer no")
    assert read_log("c.log.json")["inputs"]["y"]["shape"] == [61]


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("seq", lambda frame: range(1, 61)),
        ("PatientId", lambda frame: np.random.default_rng(0).permutation(600)[:60]),
        ("who", lambda frame: [f"p{at}" for at in range(60)]),
        ("copy", lambda frame: frame["y"]),
        ("blank", lambda frame: np.nan),
    ],
)
def test_what_is_no_feature_is_left_out_whatever_the_order(fit, name, cells):
    frame = raw_table().sort_values("y")
    expected = fit(frame, "--sparsity 2")[0]
    frame[name] = cells(frame)
    for rows in (frame, frame.sample(frac=1, random_state=0)):
        model, said = fit(rows, "--sparsity 2")
        assert model == pytest.approx(expected)
        assert f"{name} (" in said
    assert f"{name} (" not in fit(frame, f"--sparsity 2 --use {name}")[1].partition("text")[0]


def test_a_year_is_a_feature_though_y_rises_with_it(fit):
    years = np.arange(1950, 1980)
    frame = pd.DataFrame({"year": years, "other": np.sin(years), "y": 1.03 ** (years - 1950)})
    assert "year" in fit(frame)[0]


def test_a_column_that_is_left_out_keeps_its_place(fit):
    fit(
        raw_table().drop(columns="site").assign(y=lambda t: t["age"]),
        "--sparsity 1",
        index=True,
        index_label="id",
    )
    assert read_log("c.log.json")["inputs"]["A"]["columns"] == ["id", "dose", "age", "idle"]


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%Y/%m/%d %H:%M"],
)
def test_dates_are_days_and_later_ones_can_be_predicted(fit, bmp, form):
    dates = pd.date_range("2021-01-01", periods=60, freq="3D")
    frame = with_effect(dates.strftime(form), (dates - dates[0]).days, 0.5)
    assert fit(frame)[0]["it"] == pytest.approx(0.5, rel=1e-3)
    frame[:1].assign(it=pd.Timestamp("2022-02-01").strftime(form)).to_csv("t.csv", index=False)
    assert float(predictions(bmp)[0]) == pytest.approx(frame["y"][0] + 0.5 * 396, abs=0.1)


def test_all_that_is_ambiguous_is_named_at_once(fit, bmp):
    dates = pd.date_range("2021-01-01", periods=60, freq="MS")
    frame = with_effect(dates.strftime("%d/%m/%Y"), (dates - dates[0]).days, 0.5)
    frame.astype(object).assign(age=lambda t: t["age"].mask(t.index == 7, "old")).to_csv("t.csv")
    outcome = bmp(FIT)
    assert outcome.status == 2
    assert "line 9, column 'age': 'old' is not a number" in outcome.err
    assert "day and month could be swapped" in outcome.err
    assert fit(frame, "--date-order dmy")[0]["it"] == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("form", "how", "scale"), [("{}%", {}, 100), ("{} km", {}, 1), ("{} %", {"sep": ";"}, 100)]
)
def test_percentages_and_units_are_numbers(fit, form, how, scale):
    numbers = np.random.default_rng(1).integers(1, 500, 60) / 10
    cells = [form.format(x).replace(".", "," if how else ".") for x in numbers]
    how = how and how | {"decimal": ","}
    model, said = fit(with_effect(cells, numbers, 3), **how)
    assert model["it"] == pytest.approx(3 * scale, rel=1e-3)
    assert "--categorical" in said


@pytest.mark.parametrize(
    ("levels", "options"),
    [
        (["0", "1", "2", "3+"], ""),
        (["1", "7", "X"], ""),
        (["EU", "N/A", "NA"], ""),
        (["paid", ""], ""),
        (["01", "02", "10"], "--categorical it"),
        (["18 - 25", "26 - 40", "41 - 65"], ""),
    ],
)
def test_each_level_is_its_own(fit, bmp, levels, options):
    ranks = np.random.default_rng(1).integers(len(levels), size=90)
    frame = with_effect(np.take(levels, ranks), ranks**3, 1)
    fit(frame, options)
    assert_allclose(predictions(bmp).astype(float), frame["y"], atol=0.05)


def test_text_may_start_after_many_empty_rows(fit):
    late = np.arange(1000) >= 900
    model, _ = fit(with_effect(np.where(late, "late", ""), late, 4))
    assert model["it=(empty)"] == pytest.approx(-4, abs=0.01)


def test_many_levels_are_sparse(fit, bmp):
    ranks = np.random.default_rng(1).integers(500, size=4000)
    frame = with_effect([f"shop {rank}" for rank in ranks], ranks % 7, 1)
    fit(frame, "--sparsity 3")
    assert read_log("c.log.json")["inputs"]["A"]["sparse"]
    assert_allclose(predictions(bmp).astype(float), frame["y"], atol=0.1)


def test_the_log_has_no_level_that_the_model_does_not_use(fit, bmp):
    names = np.resize(["Ada Secret", "ada secret", "Bo Secret"], 60)
    frame = raw_table().assign(patient=names)[["patient", "dose", "site", "y"]]
    fit(frame, "--sparsity 2 --A-test t.csv --y-test t.csv:y")
    bmp("compare --A t.csv --y t.csv:y --sparsity 2 --solvers bmp --log all.json")
    for log in ("c.log.json", "all.json"):
        assert "secret" not in Path(log).read_text().lower()
    assert read_log("c.log.json")["result"]["support"] == [2, 3, 4]
    assert_allclose(predictions(bmp).astype(float), frame["y"], atol=0.05)


def test_control_codes_in_labels_are_shown_as_text(fit, bmp):
    frame = raw_table(200).replace({"west": "w\x1b[2J\nest"})
    frame["y"] = np.where(frame["y"] > 4, "a\x1b[31m", "b\nc")
    said = fit(frame)[1] + bmp(PREDICT).out
    assert "\x1b" not in said
    assert "w\\x1b[2J\\nest" in said
    assert '"b\\nc"' in said


@pytest.mark.parametrize("suffix", [".xlsx", ".ods", ".parquet"])
def test_other_formats_of_a_table_give_the_same_model(fit, suffix):
    dates = pd.date_range("2021-01-01", periods=60, freq="3D")
    frame = with_effect(dates, range(60), 0.5).assign(flag=lambda t: t["age"] > 0)
    frame.loc[4, "dose"] = np.nan
    getattr(frame, "to_parquet" if suffix == ".parquet" else "to_excel")(f"t{suffix}", index=False)
    assert fit(None, f"--A t{suffix} --y t{suffix}:y")[0] == pytest.approx(fit(frame)[0])


@pytest.mark.parametrize("run", json.loads((RELEASED / "predictions.json").read_text()).items())
def test_a_log_of_an_earlier_release_predicts_the_same(bmp, run):
    log, expected = run
    found = predictions(bmp, f"predict {RELEASED / log} --A {RELEASED / 'new.csv'}")
    assert_allclose(found.astype(float), expected)
