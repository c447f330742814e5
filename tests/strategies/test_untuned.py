"""With no options, one step away from a plain matrix: no cliff in the answer."""

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import odeint
from scipy.sparse.linalg import aslinearoperator
from sklearn.datasets import load_digits, load_wine
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import PolynomialFeatures

from bmp_cli import solve
from tests.problems import nmse

rng = np.random.default_rng


def fit(A, y, **options):
    return solve(A, y, intercept=True, **options)


def ten_ones(seed):
    g, x = rng(seed), np.r_[np.ones(10), np.zeros(190)]
    A = g.normal(size=(100, 200))
    return A, A @ x + 5**0.5 * g.normal(size=100), x, g


def indicators(g, levels, rows):
    return np.eye(levels)[g.integers(levels, size=rows)][:, 1:]


@pytest.mark.slow
def test_a_useless_column_or_group_or_a_kept_one_changes_little():
    errors = []
    for A, y, x, g in map(ten_ones, range(5)):
        results = (
            fit(A, y),
            fit(np.c_[A, g.normal(size=100)], y),
            fit(np.c_[A, indicators(g, 3, 100)], y, groups=np.r_[0:200, 200, 200]),
            fit(A, y, keep=[50]),
            fit(A, y, weights=np.full(100, 3.0)),
        )
        errors.append([nmse(each.coef[:200], x) for each in results])
    plain, *others = np.mean(errors, axis=0)
    assert plain < 0.3
    assert max(others) < 1.1 * plain


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("shape", [(100, 200), (150, 30)])
def test_the_order_of_rows_moves_the_answer_far_less_than_its_error(shape, seed):
    g = rng(seed)
    A, x = g.normal(size=shape), np.r_[g.normal(0, 0.6, 10), np.zeros(shape[1] - 10)]
    y, order = A @ x + g.normal(size=len(A)), g.permutation(len(A))
    given, permuted = fit(A, y).coef, fit(A[order], y[order]).coef
    assert np.sum((given - permuted) ** 2) < 0.15 * np.sum((given - x) ** 2)


@pytest.mark.parametrize("seed", range(4))
def test_sorted_rows_lose_no_weak_feature(seed):
    g = rng(seed)
    A = g.normal(size=(2000, 10))
    A = A[A[:, 0].argsort()]
    y = A[:, :3] @ [30, -20, 0.4] + 0.4 * (A[:, 0] ** 2 - 1) + g.normal(size=2000)
    assert fit(A, y).support.tolist() == [0, 1, 2]


@pytest.mark.slow
def test_a_large_operator_is_solved_as_well_as_its_matrix():
    g = rng(0)
    A, x = g.normal(size=(1500, 12000)), np.r_[g.normal(size=300), np.zeros(11700)]
    y = A @ x + 0.05 * g.normal(size=1500)
    assert nmse(fit(aslinearoperator(A), y).coef, x) < 1.5 * nmse(fit(A, y).coef, x) < 1e-5


@pytest.mark.slow
def test_a_wide_matrix_gets_one_answer_dense_or_sparse():
    g = rng(0)
    A = sparse.random_array((400, 43000), density=0.1, rng=g, data_sampler=g.standard_normal)
    x = np.r_[g.normal(size=30), np.zeros(42970)]
    y = A @ x + 0.3 * np.std(A @ x) * g.normal(size=400)
    as_sparse, as_dense = (nmse(fit(each, y).coef, x) for each in (A.tocsc(), A.toarray()))
    assert as_dense == pytest.approx(as_sparse, rel=0.05)
    assert as_dense < 0.05


def test_empty_columns_change_nothing():
    g = rng(0)
    A = sparse.random_array((80, 60), density=0.3, rng=g).tocoo()
    y, places = A @ np.r_[np.full(8, 2.0), np.zeros(52)] + g.normal(size=80), 9973 * np.arange(60)
    wide = sparse.coo_array((A.data, (A.row, places[A.col])), (80, 1 << 20))
    narrow, spread = fit(A, y, keep=[20]), fit(wide, y, keep=[places[20]])
    np.testing.assert_array_equal(spread.support, places[narrow.support])
    np.testing.assert_allclose(spread.values, narrow.values)


def few_rows_of_five_classes():
    y, A = np.arange(5).repeat(112), rng(0).normal(size=(560, 1000))
    A[:, :25] += 2 * np.eye(5).repeat(5, axis=1)[y]
    return A, y


@pytest.mark.slow
@pytest.mark.parametrize(
    ("data", "rows", "accuracy"),
    [
        (lambda: load_digits(return_X_y=True), 400, 0.93),
        (lambda: load_wine(return_X_y=True), 124, 0.98),
        (few_rows_of_five_classes, 60, 0.94),
    ],
)
def test_many_classes_are_predicted_as_by_a_cross_validated_model(data, rows, accuracy):
    A, y = data()
    A, A_new, y, y_new = train_test_split(A, y, train_size=rows, stratify=y, random_state=0)
    assert np.mean(fit(A, y, loss="logistic").predict(A_new) == y_new) >= accuracy


def test_the_unit_of_exposure_changes_nothing():
    g = rng(0)
    A, years = g.normal(size=(1000, 20)), g.uniform(0.5, 3, 1000)
    counts = g.poisson(years * np.exp(A[:, :3] @ [0.3, -0.3, 0.2] - 1))
    by_year, by_month = (fit(A, counts / t, weights=t, loss="poisson") for t in (years, 12 * years))
    assert by_year.support.tolist() == by_month.support.tolist() == [0, 1, 2]
    np.testing.assert_allclose(by_month.values, by_year.values, rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_counts_over_many_decades_give_the_true_atoms(seed):
    g = rng(seed)
    A = g.normal(size=(200, 1000))
    result = fit(A, g.poisson(np.exp(A[:, :10].sum(axis=1))), loss="poisson")
    assert result.support.tolist() == list(range(10))


def test_the_expected_error_of_counts_follows_their_dispersion():
    errors, x = [], np.r_[0.5, -0.5, 0.3, np.zeros(17)]
    for g in map(rng, range(5)):
        A = g.normal(size=(500, 20))
        result = fit(A, g.poisson(np.exp(4 + A @ x) * g.gamma(2, 0.5, 500)), loss="poisson")
        errors.append((nmse(result.coef, x), result.predicted_error))
    actual, predicted = np.mean(errors, axis=0)
    assert actual / 3 < predicted < 3 * actual


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_rare_columns_do_not_fit_a_skewed_y(seed):
    g = rng(seed)
    result = fit(1.0 * (g.random((1000, 2000)) < 0.01), y := g.lognormal(size=1000))
    assert result.n_atoms == 0
    assert result.intercept == pytest.approx(y.mean(), rel=0.05)


def slips():
    g = rng(0)
    A = g.normal(size=(300, 20))
    y = A[:, :4] @ [2, -1, 1, 0.5] + g.normal(size=300)
    return A, np.r_[999, 999, 999, y[3:]]


def test_slips_in_y_are_left_out_and_named():
    A, y = slips()
    result, clean = fit(A, y), fit(A[3:], y[3:])
    np.testing.assert_allclose(result.coef, clean.coef, atol=0.02)
    assert "3 in all: 1, 2, 3 " in result.notes[0]
    np.testing.assert_allclose(result.intervals, clean.intervals, atol=0.05)


def test_slips_are_named_by_their_rows_in_the_table():
    pandas = pytest.importorskip("pandas")
    A, y = slips()
    y[0] = np.nan
    notes = solve(pandas.DataFrame(A).add_prefix("x"), pandas.Series(y)).notes
    assert any("2 in all: 2, 3 " in note for note in notes)


def test_least_squares_if_asked_for_fits_every_row():
    A, y = slips()
    assert fit(A, y, loss="ls").intercept == pytest.approx(y.mean(), rel=0.05)


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_the_huber_loss_finds_its_own_delta(unit):
    A, y = slips()
    result = fit(A, unit * y, loss="huber")
    assert result.parameters["huber_delta"] == pytest.approx(1.345 * unit, rel=0.2)
    np.testing.assert_allclose(result.coef / unit, fit(A[3:], y[3:]).coef, atol=0.1)


@pytest.mark.slow
def test_a_text_column_of_noise_is_almost_never_chosen():
    chosen = 0
    for seed in range(30):
        g, levels, rows = rng(seed), [30, 60, 100][seed % 3], [200, 400][seed % 2]
        A = np.c_[g.normal(size=(rows, 5)), indicators(g, levels, rows)]
        y = A[:, :2] @ [1, 0.5] + g.normal(size=rows)
        chosen += fit(A, y, groups=np.r_[0:5, [5] * (levels - 1)]).support.max() > 4
    assert chosen <= 1


@pytest.mark.parametrize("noise", [0, 0.001, 0.01])
def test_the_errors_of_finite_differences_add_no_terms(noise):
    def lorenz(u, _):
        return [10 * (u[1] - u[0]), u[0] * (28 - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]]

    g = rng(0)
    X = odeint(lorenz, g.normal([-8, 8, 27]), 0.01 * np.arange(2000))
    X += noise * g.normal(size=X.shape)
    order = g.permutation(1998)
    A, slopes = PolynomialFeatures(5).fit_transform(X[1:-1]), (X[2:] - X[:-2]).T / 0.02
    supports = [solve(A[order], each[order]).support.tolist() for each in slopes]
    assert supports == [[1, 2], [1, 2, 6], [3, 5]]


def test_a_smooth_curve_keeps_the_monomials_that_it_needs():
    t = np.linspace(0, 1, 500)
    y = np.exp(t) + 1e-7 * rng(0).normal(size=500)
    assert solve(np.vander(t, 12), y).residual_norm < 1e-4


def test_clear_effects_seldom_bring_a_false_one():
    wrong = 0
    for g in map(rng, range(30)):
        A = g.normal(size=(3000, 9))
        wrong += fit(A, A[:, :4] @ [1, -0.5, 0.3, 0.2] + g.normal(size=3000)).n_atoms != 4
    assert wrong <= 1


def test_ebic_keeps_many_effects_of_a_narrow_table():
    for g in map(rng, range(8)):
        A = g.normal(size=(200, 20))
        y = 0.4 * A[:, :12].sum(axis=1) + g.normal(size=200)
        assert 11 <= fit(A, y, select="ebic").n_atoms <= 14


def test_a_noisy_table_gets_its_held_out_error_and_no_warning():
    g = rng(0)
    A = g.normal(size=(20_300, 30))
    y = A[:, :8] @ g.normal(0, 0.4, 8) + g.normal(size=len(A))
    result = fit(A[:300], y[:300], A_test=A[300:], y_test=y[300:])
    assert result.notes == ()
    assert result.selection["held_out_error"] == pytest.approx(result.test_error, rel=0.2)
    assert result.selection["null_error"] == pytest.approx(y.var(), rel=0.2)


@pytest.mark.parametrize("count", [2, 40])
def test_a_batch_with_too_small_a_sparsity_says_so(count):
    g = rng(0)
    A = g.normal(size=(100, 200))
    Y = A[:, :8] @ g.choice([-1.0, 1.0], (8, count)) + 0.01 * g.normal(size=(100, count))
    assert "Raise `sparsity`" in solve(A, Y, sparsity=6).notes[0]
    assert solve(A, Y, sparsity=8).notes == ()
