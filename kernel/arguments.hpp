// Python's arguments as the kernel takes them. Whatever could be read out of bounds is refused.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include "coder.hpp"
#include "coordinate_descent.hpp"
#include "quadratics.hpp"
#include "sampler.hpp"

namespace bmp {

namespace nb = nanobind;
using AnyArray = nb::ndarray<nb::ro, nb::device::cpu>;

inline void require(bool holds, const char* message) {
    if (!holds) throw nb::value_error(message);
}

template <class T> bool holds(const AnyArray& array) {
    return array.is_valid() && array.dtype() == nb::dtype<T>();
}

// Calls `action` with a number of the type in which this array's figures are worked out.
template <class Action> auto with_type_of(const AnyArray& array, const Action& action) {
    return holds<Complex>(array) || holds<Single<Complex>>(array) ? action(Complex()) : action(0.0);
}

template <class T> Matrix matrix_of(const AnyArray& A) {
    require(holds<T>(A) || holds<Single<T>>(A), "a matrix has the wrong type");
    require(A.ndim() == 2 && A.size() > 0, "a matrix has the wrong shape");
    Size rows = A.shape(0), columns = A.shape(1);
    bool by_column = columns == 1 ? A.stride(0) == 1 : A.stride(1) != 1;
    require(A.shape(!by_column) == 1 || A.stride(!by_column) == 1, "a matrix has gaps both ways");
    return {A.data(), rows, columns, A.stride(by_column), by_column, holds<Single<T>>(A)};
}

template <class T> Matrix hessian_of(const AnyArray& array, Size slots) {
    Matrix matrix = matrix_of<T>(array);
    require(matrix.rows == slots && matrix.columns == slots, "a Hessian has the wrong shape");
    require(!matrix.is_single && (slots == 1 || !matrix.is_by_column), "a Hessian must be in rows");
    return matrix;
}

// A vector stands for each of `count` columns. None gives null entries.
template <class T> Columns<T> columns_of(const AnyArray& array, Size rows, Size count) {
    if (!array.is_valid()) return {nullptr, count, 0, 0};
    bool is_matrix = array.ndim() == 2 && Size(array.shape(1)) == count;
    require(holds<T>(array), "an array has the wrong type");
    require((is_matrix || array.ndim() == 1) && Size(array.shape(0)) == rows, "a shape is wrong");
    auto* entries = static_cast<const T*>(array.data());
    return {entries, count, array.stride(0), is_matrix ? array.stride(1) : 0};
}

// Of a C-ordered array with `count` entries.
template <class T> T* entries_of(nb::handle array, Size count) {
    auto packed = nb::cast<nb::ndarray<T, nb::c_contig, nb::device::cpu>>(array, false);
    require(packed.is_valid() && Size(packed.size()) == count, "an array has the wrong size");
    return packed.data();
}
template <class T> const T* entries_or_null(nb::handle array, Size count) {
    return array.is_none() ? nullptr : entries_of<const T>(array, count);
}

inline Size length_of(nb::handle array) { return nb::len(array); }

template <class Index> const Index* indices_of(nb::handle array, Size count, Size limit) {
    const Index* indices = entries_or_null<Index>(array, count);
    bool is_outside = false;
    for (Size i = 0; indices && i < count; ++i)
        is_outside |= (indices[i] < 0) | (indices[i] >= limit);
    require(!is_outside, "an index is out of range");
    return indices;
}

// Where each of `count` runs begins among `total` entries, and the end.
inline const Size* starts_of(nb::handle array, Size count, Size total) {
    const Size *starts = entries_of<const Size>(array, count + 1), *end = starts + count + 1;
    require(count >= 0 && !*starts && end[-1] == total && std::is_sorted(starts, end),
            "the starts are out of order");
    return starts;
}

// Reads the fields of a named tuple in their order.
struct Fields {
    nb::tuple tuple;
    Size taken = 0;

    nb::handle next() {
        require(taken < Size(tuple.size()), "a field is missing");
        return tuple[taken++];
    }
    template <class... T> void read(T&... values) { ((values = nb::cast<T>(next())), ...); }
};

inline Settings settings_of(const nb::tuple& tuple) {
    Settings to;
    Fields{tuple}.read(to.solver, to.oracle, to.size_rule, to.eta, to.kappa, to.tau, to.alpha,
                       to.ridge, to.intercept, to.nonnegative, to.sparsity, to.overshoot,
                       to.max_iter, to.noise, to.tol);
    return to;
}

// Bytes are made far faster than arrays, and much of what is returned is seldom read.
template <class... T> nb::tuple to_bytes(const Vector<T>&... vectors) {
    return nb::make_tuple(nb::bytearray(vectors.data(), vectors.size() * sizeof(T))...);
}

inline Watch watch_of(const nb::tuple& clock) {
    Fields fields{clock};
    auto report = [function = fields.next()](const Watch& watch) {
        nb::gil_scoped_acquire locked;
        if (PyErr_CheckSignals()) throw nb::python_error();
        Size done = watch.signals_done;
        return nb::cast<double>(function(to_bytes(watch.steps, watch.points), done));
    };
    double seconds, wait;
    bool wants_points;
    fields.read(seconds, wait, wants_points);
    return {report, seconds, wait, wants_points};
}

inline Penalty penalty_of(const nb::tuple& tuple, Size slots, Size width) {
    Fields fields{tuple};
    Penalty penalty;
    penalty.slots = slots;
    penalty.width = width;
    penalty.thresholds = entries_of<const double>(fields.next(), slots);
    penalty.tolerances = entries_of<const double>(fields.next(), slots);
    penalty.members = indices_of<Size>(fields.next(), slots, slots);
    nb::handle starts = fields.next();
    penalty.groups = length_of(starts) - 1;
    penalty.starts = starts_of(starts, penalty.groups, slots);
    const Size* end = penalty.starts + penalty.groups + 1;
    require(penalty.members && std::adjacent_find(penalty.starts, end) == end, "a group is empty");
    fields.read(penalty.nonnegative);
    return penalty;
}

inline ColumnHessian column_hessian_of(const nb::tuple& tuple, Size slots, Size width) {
    nb::handle entries, samples, starts, curvature, chances, constant, ridge;
    Fields{tuple}.read(entries, samples, starts, curvature, chances, constant, ridge);
    Size rows = length_of(curvature), count = samples.is_none() ? slots * rows : length_of(samples);
    return {entries_of<const double>(entries, count),
            indices_of<std::int32_t>(samples, count, rows),
            samples.is_none() ? nullptr : starts_of(starts, slots, count),
            entries_of<const double>(curvature, rows),
            entries_or_null<double>(chances, rows * width),
            entries_or_null<double>(constant, rows),
            entries_of<const double>(ridge, slots),
            slots,
            rows,
            width};
}

inline SpikeAndSlab spike_and_slab_of(const nb::tuple& tuple, Size columns) {
    SpikeAndSlab to;
    nb::handle starts, alike;
    Fields{tuple}.read(starts, alike, to.candidates, to.rate_weight, to.usual_slab, to.most_slab,
                       to.fixed_variance);
    to.groups = length_of(starts) - 1;
    to.pairs = length_of(alike);
    to.starts = starts_of(starts, to.groups, columns);
    to.alike = indices_of<Size>(alike, 2 * to.pairs, to.groups);
    const Size* end = to.starts + to.groups + 1;
    require(to.groups > 0 && std::adjacent_find(to.starts + 1, end) == end, "a group is empty");
    require(!std::count(to.alike, to.alike + 2 * to.pairs, 0), "group 0 cannot be exchanged");
    return to;
}

inline Gaussian gaussian_of(const nb::tuple& tuple, Size columns) {
    nb::handle gram, scores;
    double rss, least_rss, freedom;
    Fields{tuple}.read(gram, scores, rss, least_rss, freedom);
    return {entries_of<const double>(gram, columns * columns),
            columns,
            entries_of<const double>(scores, columns),
            rss,
            least_rss,
            freedom};
}

inline Bernoulli bernoulli_of(const nb::tuple& tuple, Size columns) {
    nb::handle entries, signs, weights, log_odds;
    Fields{tuple}.read(entries, signs, weights, log_odds);
    Size rows = length_of(signs);
    return {entries_of<const double>(entries, columns * rows), rows,
            entries_of<const double>(signs, rows), entries_of<const double>(weights, rows),
            entries_of<const double>(log_odds, rows)};
}

}  // namespace bmp
