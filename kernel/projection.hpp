// A point on the active atoms, and the minimum of a quadratic over them, as they come and go.
#pragma once

#include "descents.hpp"

namespace bmp {

// Row l of the triangular factor M gives the l-th vector of an orthonormal basis of the active
// atoms' span, as a combination of them. So M^T conj(M) is the inverse of their Gram matrix.
// Vectors by position are padded with zeros, and loops go over whole cache lines of them.
template <class T, class G = T> class Projection {
  public:
    Indices active;            // slots, by position
    Descents<G> descents;      // with gains, they follow the minimum; else they move when asked for
    double misfit = 0;         // twice the objective at the minimum
    double amplification = 0;  // of rounding errors: the largest squared norm of a row of M

    Projection() { make_room(1); }

    Size size() const { return count_of(active); }
    T* point() { return lists_[POINT]; }
    T* minimum() { return lists_[MINIMUM]; }
    T* slopes() { return lists_[SLOPES]; }  // the active atoms' descents, for the caller to keep

    // Until then, the Gram matrix has kept half of its digits.
    bool is_well_conditioned() const { return amplification < (is_single<G> ? 1e4 : 1e8); }

    template <class Action> void each_position(const Action& action) const {
        for (Size first = 0, end = size(); first < end; first += LINE)
#pragma omp simd
            for (Size p = 0; p < LINE; ++p) action(first + p);
    }

    void clear() {
        for (Size list = 0; list < LISTS; ++list)
            each_position([row = lists_[list]](Size p) { row[p] = 0; });
        active.clear();
        descents.gram.clear();
        amplification = 0;
        gathered_ = NONE;
    }

    // For the caller to fill with the descents at the point.
    G* new_descents(Size slots) {
        each_position([to = lists_[SETTLED], from = point()](Size p) { to[p] = from[p]; });
        descents.values.resize(padded<G>(slots));
        gathered_ = NONE;
        std::fill(descents.values.begin() + slots, descents.values.end(), G(0));
        return descents.values.data();
    }

    // Along every atom, at the point.
    const G* all_descents() {
        T *falls = lists_[SCRATCH], *from = settled(), *at = point();
        each_position([=](Size p) { falls[p] = from[p] - at[p]; });
        if (has_gains()) aside_ = descents.values;
        else each_position([=](Size p) { from[p] = at[p]; });
        G* moved = has_gains() ? aside_.data() : descents.values.data();
        descents.add_falls(moved, falls);
        return moved;
    }

    // The inner product of each active atom with this one.
    const T* overlaps(Size slot) {
        T* row = lists_[OVERLAPS];
        if (std::exchange(gathered_, slot) != slot)
            for (Size p = 0; p < size(); ++p) row[p] = conj(T(descents.gram[p][slot]));
        return row;
    }

    T descent_at(const T* values, Size slot) {
        T *moves = lists_[SCRATCH], *from = settled();
        if (values == from) return descents.values[slot];
        each_position([=](Size p) { moves[p] = values[p] - from[p]; });
        return T(descents.values[slot]) - inner(overlaps(slot), moves, padded(size()));
    }

    // Adds an atom with this value. At the new minimum its descent is `slope`, and the others
    // keep theirs.
    void add(Size slot, const G* gram_row, T value = 0, T slope = 0) {
        Size k = size();
        make_room(k + 1);
        T *row = factor_[k], excess = descent_at(minimum(), slot) - slope;
        double own = std::real(gram_row[slot]), spanned = solve(overlaps(slot), row);
        double pivot = 1 / std::sqrt(std::max(own - spanned, LEAST_DISTANCE * own));
        if (k % LINE == 0) std::fill_n(row + k, LINE, T(0));
        active.push_back(slot);
        descents.gram.push_back(gram_row);
        each_position([=](Size p) { row[p] = p == k ? pivot : -pivot * row[p]; });
        point()[k] = minimum()[k] = lists_[SETTLED][k] = value;
        lists_[OVERLAPS][k] = own;
        amplification = std::max(amplification, own * energy(row, padded(k + 1)));
        move_minimum(slot, row, excess * pivot, -1);
    }

    // Rotates the atom's share of every basis vector into one, and drops that vector.
    void remove(Size position) {
        Size k = size();
        T* carried = lists_[CARRIED];
        std::copy_n(factor_[position], padded(position + 1), carried);
        for (Size l = position; l + 1 < k; ++l) {
            T *row = factor_[l], *next = factor_[l + 1], a = carried[position], b = next[position];
            double inverse = 1 / std::sqrt(squared(a) + squared(b));
            a *= inverse;
            b *= inverse;
            for (Size p = 0; p < position; ++p) row[p] = a * next[p] - b * carried[p];
            for (Size p = position; p <= l; ++p) row[p] = a * next[p + 1] - b * carried[p + 1];
            for (Size p = 0; p <= l + 1; ++p) carried[p] = conj(a) * carried[p] + conj(b) * next[p];
        }
        move_minimum(active[position], carried, -minimum()[position] / carried[position], 1);
        std::fill_n(carried, k, T(0));
        if (!has_gains()) {
            add_row(descents.values.data(), G(lists_[SETTLED][position]), descents.gram[position],
                    descents.size());
        }
        for (Size list = 0; list < CARRIED; ++list)
            *std::copy(lists_[list] + position + 1, lists_[list] + k, lists_[list] + position) = 0;
        active.erase(active.begin() + position);
        descents.gram.erase(descents.gram.begin() + position);
    }

    // Moves the point to the minimum.
    void project() {
        each_position([to = point(), from = minimum()](Size p) { to[p] = from[p]; });
    }

    // The same, but where a value would cross 0 on the way its atom leaves, as in Lawson and
    // Hanson's NNLS. sign_of(slot) is the sign that it must keep, or 0 if it is free.
    template <class Sign> void project_within(const Sign& sign_of) {
        for (T *from = point(), *to = minimum();;) {
            Best blocking{0, INF};
            for (Size p = 0; p < size(); ++p) {
                if (std::real(to[p]) * sign_of(active[p]) >= 0) continue;
                double share = std::max(0.0, std::real(from[p]) / std::real(from[p] - to[p]));
                if (share < blocking.key) blocking = {p, share};
            }
            if (blocking.key == INF) return project();
            each_position([=](Size p) { from[p] += blocking.key * (to[p] - from[p]); });
            remove(blocking.index);
        }
    }

    // out = G^-1 rhs, over positions. Returns the inner product of the two.
    double solve(const T* rhs, T* out) {
        using R = Register<T>;
        double sum = 0;
        for (Size first = 0; first < size(); first += LINE) {  // these rows have one padded length
            Size count = std::min(LINE, size() - first), end = first + LINE;
            T parts[LINE];
            for (Size l = 0; l < count; ++l) {
                InnerSum<T> sums[LINE / R::STEP];
                for (Size i = 0; i < end; i += LINE) {
                    for (int b = 0; b < LINE / R::STEP; ++b) {
                        sums[b].add(R::load(factor_[first + l] + i + b * R::STEP),
                                    R::load(rhs + i + b * R::STEP));
                    }
                }
                for (int b = 1; b < LINE / R::STEP; ++b) {
                    sums[0].real.lanes += sums[b].real.lanes;
                    sums[0].imag.lanes += sums[b].imag.lanes;
                }
                parts[l] = sums[0].value();
                sum += squared(parts[l]);
            }
            for (Size i = 0; i < end; i += LINE) {
                R sums[LINE / R::STEP] = {};
                for (int b = 0; i < first && b < LINE / R::STEP; ++b)
                    sums[b] = R::load(out + i + b * R::STEP);
                for (Size l = 0; l < count; ++l)
                    for (int b = 0; b < LINE / R::STEP; ++b)
                        sums[b].add(parts[l], R::load(factor_[first + l] + i + b * R::STEP));
                for (int b = 0; b < LINE / R::STEP; ++b) sums[b].store(out + i + b * R::STEP);
            }
        }
        return sum;
    }

    // The diagonal of G^-1. Removing an atom raises the misfit by its squared value over this.
    const double* inflations() {
        inflations_.resize(padded(size()));
        for (Size first = 0; first < size(); first += LINE) {
            double sums[LINE] = {};
            for (Size l = first; l < size(); ++l)
                for (Size p = 0; p < LINE; ++p) sums[p] += squared(factor_[l][first + p]);
            std::copy_n(sums, LINE, &inflations_[first]);
        }
        return inflations_.data();
    }

  private:
    enum List { POINT, MINIMUM, SLOPES, SETTLED, OVERLAPS, SCRATCH, CARRIED, LISTS };
    static constexpr Size NONE = -1;
    // An atom in the span of the others is taken to lie this far from it, squared.
    static constexpr double LEAST_DISTANCE = 1e-11;

    bool has_gains() const { return !descents.distances.empty(); }

    T* settled() { return lists_[has_gains() ? MINIMUM : SETTLED]; }  // where the descents hold

    void move_minimum(Size slot, const T* direction, T length, int sign) {
        misfit += sign * squared(length);
        each_position([=, values = minimum()](Size p) { values[p] += length * direction[p]; });
        if (has_gains()) descents.follow(slot, direction, length, sign);
    }

    void make_room(Size count) {
        if (count <= factor_.rows) return;
        Size capacity = padded(2 * count + 16);
        Table<T> factor(capacity, capacity), lists(LISTS, capacity);
        std::fill(lists.entries.begin(), lists.entries.end(), T(0));
        for (Size l = 0; l < size(); ++l) std::copy_n(factor_[l], padded(l + 1), factor[l]);
        for (Size list = 0; list < lists_.rows; ++list)
            std::copy_n(lists_[list], size(), lists[list]);
        factor_ = std::move(factor);
        lists_ = std::move(lists);
    }

    Table<T> factor_, lists_;
    Size gathered_ = NONE;  // the slot whose OVERLAPS are at hand
    Vector<G> aside_;
    Vector<double> inflations_;
};

}  // namespace bmp
