// The exact minimiser of a real quadratic plus an l1 norm. With the signs fixed the norm is linear,
// so the minimum on such a face is a projection (Osborne, Presnell and Turlach, 2000).
#pragma once

#include "matrix.hpp"
#include "projection.hpp"
#include "watch.hpp"

namespace bmp {

class ActiveSet {
  public:
    Vector<double> thresholds;  // by slot and padded; 0 for an atom that is not penalised
    Size steps = 0;

    // `face` starts with no atom, and with the descents at the starting point.
    ActiveSet(Projection<double>& face, bool nonnegative)
        : face_(face), nonnegative_(nonnegative) {}

    // For each atom that is not 0 at the start, and for each one that enters.
    void hold(Size slot, const double* gram_row, double value) {
        double sign = std::copysign(1.0, value ? value : face_.descent_at(face_.point(), slot));
        signs_.resize(thresholds.size());
        signs_[slot] = thresholds[slot] || nonnegative_ ? sign : 0;
        face_.add(slot, gram_row, value, sign * thresholds[slot]);
    }

    // The atom whose slope is furthest over its threshold enters, until none is over it. Returns
    // whether it came to that.
    template <class GramRow, class Stop>
    bool minimise(const GramRow& gram_row, const Stop& should_stop) {
        auto sign_of = [&](Size slot) { return signs_[slot]; };
        face_.project_within(sign_of);
        for (steps = 0; steps < MOST_VISITS * count_of(thresholds) && !should_stop(); ++steps) {
            auto [slot, excess] = steepest();
            if (!excess) return true;
            hold(slot, gram_row(slot), 0);
            face_.project_within(sign_of);
            if (face_.active.empty() || face_.active.back() != slot) break;  // only by rounding
        }
        return false;
    }

  private:
    static constexpr double TIE =
        1 + 1e-11;                           // a slope within this factor of its threshold is on it
    static constexpr Size MOST_VISITS = 10;  // for each atom; only rounding could need more

    Best steepest() {
        excess_.resize(thresholds.size());
        const double *descents = face_.all_descents(), *limits = thresholds.data();
        double *excess = excess_.data(), against = nonnegative_ ? 0 : -1;
        for (Size s = 0, count = count_of(excess_); s < count; ++s) {
            excess[s] =
                std::max(std::max(descents[s], against * descents[s]) - TIE * limits[s], 0.0);
        }
        for (Size slot : face_.active) excess[slot] = 0;
        return first_best(excess_);
    }

    Projection<double>& face_;
    Vector<double> signs_, excess_;
    bool nonnegative_;
};

// Moves `values` to the minimum, from where they have these descents.
inline void minimise_from(double* values, const Matrix& hessian, const double* descents,
                          const double* thresholds, bool nonnegative, Watch& watch) {
    Size slots = hessian.rows;
    Projection<double> face;
    ActiveSet solver(face, nonnegative);
    solver.thresholds.assign(thresholds, thresholds + slots);
    solver.thresholds.resize(padded(slots), 0.0);
    std::copy_n(descents, slots, face.new_descents(slots));
    std::vector<Vector<double>> rows(slots);
    auto padded_row = [&](Size slot) {
        auto* row = static_cast<const double*>(hessian.entries) + slot * hessian.stride;
        rows[slot].resize(padded(slots), 0.0);
        std::copy_n(row, slots, rows[slot].data());
        return rows[slot].data();
    };
    for (Size slot = 0; slot < slots; ++slot) {
        if (values[slot]) solver.hold(slot, padded_row(slot), values[slot]);
        if (watch.should_stop()) return;
    }
    solver.minimise(padded_row, [&] { return watch.should_stop(); });
    std::fill_n(values, slots, 0.0);
    for (Size p = 0; p < face.size(); ++p) values[face.active[p]] = face.point()[p];
}

}  // namespace bmp
