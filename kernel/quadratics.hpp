// A loss's quadratic model on the atoms at hand, in the two forms that coordinate descent takes.
// An atom has `width` values: one for each class or joint signal.
#pragma once

#include "matrix.hpp"

namespace bmp {

// With its Hessian as a matrix, whose row j holds the products of every atom with atom j.
template <class T> class GramQuadratic {
  public:
    GramQuadratic(const Matrix& hessian, const T* descent, Size width)
        : hessian_(hessian), descent_(width, hessian.rows) {
        for (Size slot = 0; slot < hessian.rows; ++slot)
            for (Size k = 0; k < width; ++k) descent_[k][slot] = descent[slot * width + k];
    }

    double curvature(Size slot, Size) const { return std::real(row(slot)[slot]); }

    void descent(Size slot, T* out) const {
        for (Size k = 0; k < descent_.rows; ++k) out[k] = descent_[k][slot];
    }

    void move(Size slot, const T* change) {
        for (Size k = 0; k < descent_.rows; ++k)
            add_row(descent_[k], -change[k], row(slot), hessian_.rows);
    }

  private:
    const T* row(Size slot) const {
        return static_cast<const T*>(hessian_.entries) + slot * hessian_.stride;
    }

    Matrix hessian_;
    Table<T> descent_;
};

// A^T C A + ridge. The atoms are the rows of a CSR matrix; with no `samples`, of a dense one.
// A sample's block of C is its `curvature`; for many classes, that times diag(p) - p p^T, where p
// are its `chances`. Otherwise an intercept, whose column is `constant`, may follow every move.
struct ColumnHessian {
    const double* entries;
    const std::int32_t* samples;
    const Size* starts;
    const double *curvature, *chances, *constant, *ridge;
    Size slots, rows, width;

    template <class Visit> void each_entry(Size slot, const Visit& visit) const {
        if (!samples)
            for (Size i = 0; i < rows; ++i) visit(i, entries[slot * rows + i]);
        else
            for (Size e = starts[slot]; e < starts[slot + 1]; ++e) visit(samples[e], entries[e]);
    }

    double times(Size slot, const double* values) const {
        if (!samples) return inner(entries + slot * rows, values, rows);
        double sums[2] = {};  // one alone would wait for each addition
        Size e = starts[slot], end = starts[slot + 1];
        for (; e + 1 < end; e += 2)
            for (int i = 0; i < 2; ++i) sums[i] += entries[e + i] * values[samples[e + i]];
        return sums[0] + sums[1] + (e < end ? entries[e] * values[samples[e]] : 0);
    }
};

class ColumnQuadratic {
  public:
    ColumnQuadratic(const ColumnHessian& of, const double* descent)
        : of_(of), descent_(descent, descent + of.slots * of.width), pull_(of.width * of.rows, 0.0),
          diagonal_(of.slots * curvatures()), borders_(of.slots), shift_(of.width, 0.0),
          means_(of.rows) {
        Vector<double> bounds = diagonal_bounds(), weighted(of.rows, 0.0);
        for (Size i = 0; of.constant && i < of.rows; ++i) weighted[i] = bounds[i] * of.constant[i];
        double corner = of.constant ? inner(weighted.data(), of.constant, of.rows) : 1;
        for (Size slot = 0; slot < of.slots; ++slot) {
            borders_[slot] = of.times(slot, weighted.data()) / std::sqrt(corner);
            for (Size k = 0; k < curvatures(); ++k) {
                const double* bound = &bounds[k * of.rows];
                double square = 0;
                of.each_entry(slot, [&](Size i, double a) { square += bound[i] * a * a; });
                double centred = std::max(square - squared(borders_[slot]), 16 * EPS * square);
                diagonal_[slot * curvatures() + k] = centred + of.ridge[slot];
            }
        }
    }

    double curvature(Size slot, Size k) const {
        return diagonal_[of_.chances ? slot * of_.width + k : slot];
    }

    void descent(Size slot, double* out) const {
        for (Size k = 0; k < of_.width; ++k) {
            double pull = of_.times(slot, &pull_[k * of_.rows]) - borders_[slot] * shift_[k];
            out[k] = descent_[slot * of_.width + k] - pull;
        }
    }

    void move(Size slot, const double* change) {
        const double* curvature = of_.curvature;
        double* means = means_.data();  // of the change, under each sample's chances
        if (of_.chances) of_.each_entry(slot, [=](Size i, double) { means[i] = 0; });
        for (Size k = 0; of_.chances && k < of_.width; ++k) {
            const double *chances = &chances_[k * of_.rows], length = change[k];
            of_.each_entry(slot, [=](Size i, double) { means[i] += length * chances[i]; });
        }
        for (Size k = 0; k < of_.width; ++k) {
            double *pull = &pull_[k * of_.rows], length = change[k];
            descent_[slot * of_.width + k] -= of_.ridge[slot] * length;
            shift_[k] += borders_[slot] * length;
            const double* chances = of_.chances ? &chances_[k * of_.rows] : nullptr;
            of_.each_entry(slot, [=](Size i, double a) {
                pull[i] += a * curvature[i] * (chances ? chances[i] * (length - means[i]) : length);
            });
        }
    }

  private:
    // Of an atom. Each class has its own, but joint signals share one.
    Size curvatures() const { return of_.chances ? of_.width : 1; }

    // A diagonal matrix that is at least C, a class at a time. Both diag(p) and 2 diag(p (1 - p))
    // bound diag(p) - p p^T, and the second is the closer once one class has most of the chance.
    Vector<double> diagonal_bounds() {
        if (!of_.chances) return {of_.curvature, of_.curvature + of_.rows};
        Vector<double> bounds(pull_.size());
        chances_.resize(pull_.size());
        for (Size i = 0; i < of_.rows; ++i) {
            const double* p = of_.chances + i * of_.width;
            bool is_decided = *std::max_element(p, p + of_.width) > 0.5;
            for (Size k = 0; k < of_.width; ++k) {
                double bound = is_decided ? 2 * p[k] * (1 - p[k]) : p[k];
                bounds[k * of_.rows + i] = of_.curvature[i] * (bound + EPS);
                chances_[k * of_.rows + i] = p[k];
            }
        }
        return bounds;
    }

    ColumnHessian of_;
    Vector<double> descent_;                     // at the start, less the ridge's part of the moves
    Vector<double> pull_;                        // C A times the moves, a class at a time
    Vector<double> diagonal_, borders_, shift_;  // the last two are the intercept's part
    Vector<double> chances_, means_;
};

}  // namespace bmp
