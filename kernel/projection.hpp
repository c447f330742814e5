// The minimum of a quadratic over the active atoms, kept up to date as they come and go.
#pragma once

#include "products.hpp"

namespace bmp {

// An atom in the span of the others is taken to lie this far from it, squared.
constexpr double LEAST_DISTANCE = 1e-11;
// Beyond this amplification, the Gram matrix has lost half of the digits.
constexpr double ILL_CONDITIONED = 1e8;

// Row l of the triangular factor M gives the l-th vector of an orthonormal basis of the active
// atoms' span, as a combination of them. So M^T conj(M) is the inverse of their Gram matrix.
template <class T> class Projection {
  public:
    Indices active;              // slots, by position
    std::vector<const T*> gram;  // rows over all slots, by position
    Vector<T> values;            // by position
    Vector<T> descent;           // the negative gradient, by slot and padded
    Vector<double> distances;    // squared, from each slot's atom to the span; empty if not wanted
    double misfit = 0;           // twice the objective
    double amplification = 0;    // of rounding errors: the largest squared norm of a row of M
    bool follows_slots = true;   // if not, `descent` and `distances` are left to go stale

    Size size() const { return count_of(active); }

    void clear() {
        active.clear(), gram.clear(), values.clear(), amplification = 0, follows_slots = true;
    }

    // Adds an atom, and moves it from `start` to where its descent is `slope`, as the others adjust
    // to keep theirs.
    void add(Size slot, const T* gram_row, T start = 0, T slope = 0) {
        Size k = size();
        make_room(k + 1);
        for (Size p = 0; p < k; ++p) scratch_[p] = gram_row[active[p]];
        T* row = factor_[k];
        double spanned = solve(scratch_.data(), row);
        double own = std::real(gram_row[slot]);
        double pivot = 1 / std::sqrt(std::max(own - spanned, LEAST_DISTANCE * own));
        std::fill(row + padded(k), row + padded(k + 1), T(0));
        for (Size p = 0; p < k; ++p) row[p] *= -pivot;
        row[k] = pivot;
        active.push_back(slot), gram.push_back(gram_row), values.push_back(start);
        T length = (descent[slot] - slope) * pivot;
        misfit -= squared(length);
        move(row, length, -1);
        amplification = std::max(amplification, own * energy(row, padded(k + 1)));
    }

    // Rotates the atom's share of every basis vector into one, and drops that vector.
    void remove(Size position) {
        Size k = size();
        T* carried = scratch_.data();
        std::fill(std::copy_n(factor_[position], position + 1, carried), carried + k, T(0));
        for (Size l = position; l + 1 < k; ++l) {
            T *row = factor_[l], *next = factor_[l + 1], a = carried[position], b = next[position];
            double inverse = 1 / std::sqrt(squared(a) + squared(b));
            a *= inverse, b *= inverse;
            for (Size p = 0; p < position; ++p) row[p] = a * next[p] - b * carried[p];
            for (Size p = position; p <= l; ++p) row[p] = a * next[p + 1] - b * carried[p + 1];
            for (Size p = 0; p <= l + 1; ++p) carried[p] = conj(a) * carried[p] + conj(b) * next[p];
        }
        T length = -values[position] / carried[position];
        misfit += squared(length);
        move(carried, length, 1);
        active.erase(active.begin() + position), gram.erase(gram.begin() + position);
        values.erase(values.begin() + position);
    }

    // out = G^-1 rhs, over positions; `out` must be padded. Returns the inner product of the two.
    double solve(const T* rhs, T* out) {
        Size k = size();
        double sum = 0;
        if (rhs != scratch_.data()) std::copy_n(rhs, k, scratch_.data());
        std::fill(scratch_.data() + k, scratch_.data() + padded(k), T(0));
        std::fill_n(out, padded(k), T(0));
        for (Size l = 0; l < k; ++l) {
            T overlap = inner(factor_[l], scratch_.data(), padded(l + 1));
            add_row(out, out, overlap, factor_[l], padded(l + 1));
            sum += squared(overlap);
        }
        return sum;
    }

    // The diagonal of G^-1. Removing an atom raises the misfit by its squared value over this.
    const Vector<double>& inflations() {
        inflations_.assign(padded(size()), 0.0);
        for (Size l = 0; l < size(); ++l)
            for (Size p = 0, end = padded(l + 1); p < end; ++p)
                inflations_[p] += squared(factor_[l][p]);
        return inflations_;
    }

  private:
    void make_room(Size count) {
        if (count <= factor_.rows) return;
        Size capacity = padded(count + count / 2 + 16);
        Table<T> larger(capacity, capacity);
        for (Size l = 0; l < size(); ++l) std::copy_n(factor_[l], padded(l + 1), larger[l]);
        factor_ = std::move(larger);
        scratch_.resize(capacity);
    }

    // Along a unit vector that joins the span (`sign` -1) or leaves it (1).
    void move(const T* direction, T length, double sign) {
        add_row(values.data(), values.data(), length, direction, size());
        if (!follows_slots) return;
        Size slots = count_of(descent);
        overlaps_.assign(slots, T(0));
        add_rows(overlaps_.data(), direction, gram.data(), size(), 0, slots);
        add_row(descent.data(), descent.data(), -length, overlaps_.data(), slots);
        for (Size s = 0; s < count_of(distances); ++s) distances[s] += sign * squared(overlaps_[s]);
    }

    Table<T> factor_;
    Vector<T> scratch_, overlaps_;
    Vector<double> inflations_;
};

// Moves `point` to the projection. Where a value would cross 0 on the way, its atom leaves, as in
// Lawson and Hanson's NNLS. sign_of(slot) is the sign that it must keep, or 0 if it is free.
template <class Sign>
void move_within_signs(Vector<double>& point, Projection<double>& projection, const Sign& sign_of) {
    for (;;) {
        Size blocking = -1;
        double limit = INF;
        for (Size p = 0; p < projection.size(); ++p) {
            double goal = projection.values[p];
            if (goal * sign_of(projection.active[p]) >= 0) continue;
            double share = std::max(0.0, point[p] / (point[p] - goal));
            if (share < limit) limit = share, blocking = p;
        }
        if (blocking < 0) break;
        for (Size p = 0; p < projection.size(); ++p)
            point[p] += limit * (projection.values[p] - point[p]);
        point.erase(point.begin() + blocking);
        projection.remove(blocking);
    }
    point = projection.values;
}

}  // namespace bmp
