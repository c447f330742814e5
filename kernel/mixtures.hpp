// The few atoms that a signal is a mixture of, where atoms are so alike that a greedy pick is
// wrong. It starts from the best non-negative fit, and exchanges atoms in the most promising sets
// first.
#pragma once

#include <queue>
#include <set>

#include "arrays.hpp"

namespace bmp {

struct Mixture {
    Indices atoms;
    std::vector<double> values;
    double gain = 0;  // what it takes off the signal's energy

    bool operator<(const Mixture& other) const { return gain < other.gain; }
};

class Unmixer {
  public:
    Unmixer(const double* gram, Size atoms, bool nonnegative)
        : gram_(gram), count_(atoms), nonnegative_(nonnegative), diagonal_(atoms) {
        for (Size j = 0; j < atoms; ++j) diagonal_[j] = row(j)[j];
    }

    // Of at most `most` atoms, and of as few as gain `enough`.
    Mixture solve(const double* products, Size most, double enough) {
        products_ = products;
        Mixture whole = nonnegative_ ? best_nonnegative() : Mixture();
        for (Size size = enough < INF ? 1 : most;; ++size) {
            if (nonnegative_ && count_of(whole.atoms) <= size) return whole;
            Mixture best = search(eliminated(whole, size), size);
            if (size >= most || best.gain >= enough) return best;
        }
    }

  private:
    static constexpr double ROUNDING = 1e-13;
    static constexpr Size WORK = 2400, FOLLOWED = 3;  // sets times their size squared; extensions

    const double* row(Size atom) const { return gram_ + atom * count_; }

    // Least squares on its atoms. Leaves the inverse of their Gram matrix.
    void fit(Mixture& mixture) {
        Size size = count_of(mixture.atoms);
        inverse_.clear();
        for (Size i : mixture.atoms)
            for (Size j : mixture.atoms) inverse_.push_back(row(i)[j]);
        for (Size p = 0; p < size; ++p) {
            double *pivot = &inverse_[p * size], scale = 1 / std::exchange(pivot[p], 1.0);
            for (Size j = 0; j < size; ++j) pivot[j] *= scale;
            for (Size i = 0; i < size; ++i) {
                double factor = i == p ? 0 : std::exchange(inverse_[i * size + p], 0.0);
                for (Size j = 0; j < size; ++j) inverse_[i * size + j] -= factor * pivot[j];
            }
        }
        mixture.values.assign(size, 0.0);
        for (int pass = 0; pass < 2; ++pass) {  // the second mends the inverse's rounding
            mixture.gain = 0;
            for (Size j = 0; j < size; ++j) {
                double slope = slope_of(mixture, mixture.atoms[j]);
                mixture.gain += mixture.values[j] * (products_[mixture.atoms[j]] + slope);
                slopes_.resize(size);
                slopes_[j] = slope;
            }
            for (Size i = 0; i < size * size; ++i)
                mixture.values[i / size] += inverse_[i] * slopes_[i % size];
        }
    }

    double slope_of(const Mixture& mixture, Size atom) const {
        double slope = products_[atom];
        for (Size i = 0; i < count_of(mixture.atoms); ++i)
            slope -= mixture.values[i] * row(mixture.atoms[i])[atom];
        return slope;
    }

    // From values of 0 or more toward the fit, dropping those that reach 0 (Lawson and Hanson).
    void fit_within_bounds(Mixture& mixture) {
        for (auto from = mixture.values;;) {
            fit(mixture);
            Size first = -1;
            double share = INF;
            for (Size i = 0; nonnegative_ && i < count_of(from); ++i) {
                double own = from[i] ? from[i] / (from[i] - mixture.values[i]) : 0;
                if (!(mixture.values[i] > 0) && !(own >= share)) share = own, first = i;
            }
            if (first < 0) return;
            for (Size i = 0; i < count_of(from); ++i)
                from[i] += share * (mixture.values[i] - from[i]);
            from.erase(from.begin() + first);
            mixture.atoms.erase(mixture.atoms.begin() + first);
        }
    }

    Mixture best_nonnegative() {
        for (Mixture best;;) {
            Size entering = -1;
            double steepest = ROUNDING * ROUNDING * best.gain;
            for (Size j = 0; j < count_; ++j)
                if (double own = score(slope_of(best, j), true); own > steepest * diagonal_[j])
                    steepest = own / diagonal_[j], entering = j;
            if (entering < 0 || has(best, entering)) return best;
            Mixture next = best;
            next.atoms.push_back(entering);
            next.values.push_back(0);
            fit_within_bounds(next);
            if (!(next.gain > best.gain * (1 + 4 * EPS))) return best;
            best = next;
        }
    }

    Mixture eliminated(Mixture mixture, Size size) {
        for (fit(mixture); count_of(mixture.atoms) > size; fit_within_bounds(mixture)) {
            Size count = count_of(mixture.atoms), least = 0;
            auto cost = [&](Size i) {
                return squared(mixture.values[i]) / inverse_[i * count + i];
            };
            for (Size i = 1; i < count; ++i) least = cost(i) < cost(least) ? i : least;
            mixture.atoms.erase(mixture.atoms.begin() + least);
            mixture.values.erase(mixture.values.begin() + least);
        }
        return mixture;
    }

    Mixture search(Mixture best, Size size) {
        std::priority_queue<Mixture> open;
        std::set<Indices> seen;
        auto follow = [&](Indices atoms) {
            std::sort(atoms.begin(), atoms.end());
            if (seen.insert(atoms).second) extend({atoms, {}}, open);
        };
        for (open.push(best); !open.empty();) {
            Mixture top = open.top();
            open.pop();
            fit(top);  // the gain that `extend` forecast has too few digits to settle a near tie
            best = std::max(best, top);
            if (count_of(seen) >= 4 * size + WORK / (size * size)) break;
            if (count_of(top.atoms) < size) follow(top.atoms);
            for (Size i = 0; count_of(top.atoms) == size && i < size; ++i) {
                Indices rest = top.atoms;
                rest.erase(rest.begin() + i);
                follow(rest);
            }
        }
        best.values.assign(best.atoms.size(), 1.0);
        fit_within_bounds(best);
        return best;
    }

    // Adds the best few sets with one atom more, among those that keep their signs.
    void extend(Mixture base, std::priority_queue<Mixture>& open) {
        fit(base);
        Size size = count_of(base.atoms);
        slopes_.assign(products_, products_ + count_);
        gains_ = diagonal_;
        shifts_.assign(size * count_, 0.0);
        double *slopes = slopes_.data(), *gains = gains_.data(), *shifts = shifts_.data();
        for (Size i = 0; i < size; ++i) {
            for (Size k = 0; k < size; ++k)
                add_to(shifts + i * count_, inverse_[i * size + k], row(base.atoms[k]));
            add_to(slopes, -base.values[i], row(base.atoms[i]));
            const double* own = row(base.atoms[i]);
#pragma omp simd
            for (Size j = 0; j < count_; ++j) gains[j] -= own[j] * shifts[i * count_ + j];
        }
#pragma omp simd
        for (Size j = 0; j < count_; ++j) {  // the slopes become the values of the new atoms
            double value = gains[j] > 100 * ROUNDING * diagonal_[j] ? slopes[j] / gains[j] : 0;
            gains[j] = value * slopes[j];
            slopes[j] = value;
        }
        for (Size i = 0; nonnegative_ && i < size; ++i)
#pragma omp simd
            for (Size j = 0; j < count_; ++j)
                gains[j] = base.values[i] > slopes[j] * shifts[i * count_ + j] ? gains[j] : 0;
        for (Size j = 0; nonnegative_ && j < count_; ++j) gains[j] = slopes[j] > 0 ? gains[j] : 0;
        for (Size taken = 0; taken < FOLLOWED; ++taken) {
            Size best = std::max_element(gains, gains + count_) - gains;
            double gain = std::exchange(gains[best], 0.0);
            if (!(gain > ROUNDING * base.gain) || has(base, best)) continue;
            Mixture next{base.atoms, {}, base.gain + gain};
            next.atoms.push_back(best);
            open.push(std::move(next));
        }
    }

    void add_to(double* to, double factor, const double* from) const {
#pragma omp simd
        for (Size j = 0; j < count_; ++j) to[j] += factor * from[j];
    }
    static bool has(const Mixture& mixture, Size atom) {
        return std::count(mixture.atoms.begin(), mixture.atoms.end(), atom);
    }

    const double *gram_, *products_ = nullptr;
    Size count_;
    bool nonnegative_;
    std::vector<double> diagonal_, inverse_, slopes_, gains_, shifts_;
};

}  // namespace bmp
