// A loss's quadratic model on the atoms at hand, in the two forms that coordinate descent takes.
// An atom has `width` values: one for each class or joint signal.
#pragma once

#include "products.hpp"

namespace bmp {

// With its Hessian as a matrix, whose row j holds the products of every atom with atom j.
template <class T> class GramQuadratic {
  public:
    GramQuadratic(const T* hessian, Size stride, const T* descent, Size slots, Size width)
        : hessian_(hessian), stride_(stride), slots_(slots), descent_(width, slots) {
        for (Size slot = 0; slot < slots; ++slot)
            for (Size k = 0; k < width; ++k) descent_[k][slot] = descent[slot * width + k];
    }

    double curvature(Size slot) const { return std::real(hessian_[slot * stride_ + slot]); }

    void descent(Size slot, T* out) const {
        for (Size k = 0; k < descent_.rows; ++k) out[k] = descent_[k][slot];
    }

    void move(Size slot, const T* change) {
        for (Size k = 0; k < descent_.rows; ++k)
            add_row(descent_[k], -change[k], hessian_ + slot * stride_, slots_);
    }

  private:
    const T* hessian_;
    Size stride_, slots_;
    Table<T> descent_;
};

// Atoms as the rows of a CSR matrix; with no `samples`, of a dense one.
struct HeldAtoms {
    const double* entries;
    const std::int32_t* samples;
    const std::int64_t* starts;
    Size slots, rows;

    template <class Visit> void each_entry(Size slot, const Visit& visit) const {
        if (!samples)
            for (Size i = 0; i < rows; ++i) visit(i, entries[slot * rows + i]);
        else
            for (Size e = starts[slot]; e < starts[slot + 1]; ++e)
                visit(Size(samples[e]), entries[e]);
    }

    double times(Size slot, const double* values) const {
        if (!samples) return inner(entries + slot * rows, values, rows);
        double even = 0, odd = 0;
        Size e = starts[slot], end = starts[slot + 1];
        for (; e + 1 < end; e += 2)
            even += entries[e] * values[samples[e]], odd += entries[e + 1] * values[samples[e + 1]];
        return even + odd + (e < end ? entries[e] * values[samples[e]] : 0);
    }
};

// With its Hessian as A^T C A + ridge. A sample's block of C is its `curvature`; for many classes,
// that times diag(p) - p p^T, where p are its `chances`. Otherwise an intercept, whose column is
// `constant`, may follow every move.
class ColumnQuadratic {
  public:
    ColumnQuadratic(const HeldAtoms& atoms, const double* curvature, const double* chances,
                    const double* constant, const double* ridge, const double* descent, Size width)
        : atoms_(atoms), curvature_(curvature), chances_(chances), ridge_(ridge), width_(width),
          descent_(descent, descent + atoms.slots * width), pull_(width * atoms.rows, 0.0),
          diagonal_(atoms.slots), borders_(atoms.slots, 0.0), shift_(width, 0.0) {
        Vector<double> bounds(curvature, curvature + atoms.rows), weighted(atoms.rows, 0.0);
        for (Size i = 0; chances && i < atoms.rows; ++i) {  // on the largest eigenvalue
            double top = *std::max_element(chances + i * width, chances + (i + 1) * width);
            bounds[i] *= std::min(top, 2 * top * (1 - top)) + EPS;
        }
        for (Size i = 0; constant && i < atoms.rows; ++i) weighted[i] = curvature[i] * constant[i];
        double corner = constant ? inner(weighted.data(), constant, atoms.rows) : 1;
        for (Size slot = 0; slot < atoms.slots; ++slot) {
            double square = 0, border = 0;
            atoms.each_entry(slot, [&](Size i, double entry) {
                square += bounds[i] * entry * entry, border += weighted[i] * entry;
            });
            borders_[slot] = border / std::sqrt(corner);
            diagonal_[slot] =
                std::max(square - squared(borders_[slot]), 16 * EPS * square) + ridge[slot];
        }
    }

    double curvature(Size slot) const { return diagonal_[slot]; }

    void descent(Size slot, double* out) const {
        for (Size k = 0; k < width_; ++k)
            out[k] = descent_[slot * width_ + k] + borders_[slot] * shift_[k] -
                     atoms_.times(slot, &pull_[k * atoms_.rows]);
    }

    void move(Size slot, const double* change) {
        for (Size k = 0; k < width_; ++k) {
            descent_[slot * width_ + k] -= ridge_[slot] * change[k];
            shift_[k] += borders_[slot] * change[k];
            if (chances_) continue;
            double *pull = &pull_[k * atoms_.rows], length = change[k];
            atoms_.each_entry(
                slot, [&](Size i, double entry) { pull[i] += length * entry * curvature_[i]; });
        }
        if (!chances_) return;
        atoms_.each_entry(slot, [&](Size i, double entry) {
            const double* chances = chances_ + i * width_;
            double mean = std::inner_product(change, change + width_, chances, 0.0);
            for (Size k = 0; k < width_; ++k)
                pull_[k * atoms_.rows + i] +=
                    entry * curvature_[i] * chances[k] * (change[k] - mean);
        });
    }

  private:
    HeldAtoms atoms_;
    const double *curvature_, *chances_, *ridge_;
    Size width_;
    Vector<double> descent_;  // at the start, less the ridge's part of the moves
    Vector<double> pull_;     // C A times the moves, a class at a time
    Vector<double> diagonal_, borders_, shift_;
};

}  // namespace bmp
