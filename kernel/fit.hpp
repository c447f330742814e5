// The iterate of a pursuit for least squares. A step works on the Gram matrix, and never on A.
#pragma once

#include "projection.hpp"
#include "settings.hpp"
#include "working_set.hpp"

namespace bmp {

// One y as the design sees it: weighted and centred.
template <class T> struct Signal {
    const T* samples;  // padded with zeros
    T mean;
    double norm, size;  // without and with the mean

    Signal() = default;
    Signal(const Design<T>& design, const T* y, Size stride, T* out) : samples(out) {
        for (Size i = 0; i < design.rows; ++i) out[i] = design.roots[i] * y[i * stride];
        std::fill(out + design.rows, out + padded(design.rows), T(0));
        mean = design.centre(out);
        norm = std::sqrt(energy(out, padded(design.rows)));
        double offset = std::sqrt(design.total_weight * squared(mean));
        if (offset && norm <= EPS * offset) norm = 0, std::fill_n(out, design.rows, T(0));
        size = norm + offset;
        if (!size && std::any_of(out, out + design.rows, [](T sample) { return sample != T(0); }))
            size = INF;
    }
};

// Full steps take the point away from the projection, and a constrained step takes it back.
template <class T> class Fit {
  public:
    Design<T>& design;
    const Settings& settings;
    WorkingSet<T> working;
    Projection<T> projection;
    Signal<T> signal;
    Vector<T> values;                 // by position
    Vector<T> residual;               // as last measured
    double misfit = 0, measured = 0;  // twice the objective, as tracked and as last measured
    bool is_projected = true;

    Fit(Design<T>& on, const Settings& with, Team& team)
        : design(on), settings(with), working(on, with.ridge, team), residual(padded(on.rows)) {}

    Size size() const { return projection.size(); }
    Size atom(Size position) const { return working.atoms[projection.active[position]]; }
    const Vector<T>& descent() const { return is_projected ? projection.descent : descent_; }

    // At c = 0, where `products` are the descents of all atoms.
    void start(const Signal<T>& of, const T* products) {
        if (of.size && !(1e-100 < of.size && of.size < 1e100)) throw Unsuitable();
        signal = of, is_projected = true;
        values.clear(), projection.clear();
        measure();
        projection.misfit = misfit;
        take_descents(products);
        if (settings.oracle == BEST_GAIN)
            projection.distances.assign(projection.descent.size(), 1 + settings.ridge);
    }

    // The squared slope along an inactive atom, in a direction that is allowed.
    template <bool NONNEGATIVE> static double score(T descent) {
        if constexpr (NONNEGATIVE) return squared(std::max(std::real(descent), 0.0));
        else return squared(descent);
    }

    double active_score() const {
        double top = 0;
        if (!is_projected)
            for (Size slot : projection.active) top = std::max(top, squared(descent_[slot]));
        return std::sqrt(top);
    }

    // Minimises along one atom, which becomes active.
    void full_step(Size slot) {
        const Indices& active = projection.active;
        const T* gram_row = working.gram_row(slot);
        Size position = std::find(active.begin(), active.end(), slot) - active.begin();
        bool enters = position == size();
        if (enters) values.push_back(0);
        T slope = descent()[slot], length = slope / std::real(gram_row[slot]);
        bool leaves = settings.nonnegative && std::real(values[position] + length) <= 0;
        if (leaves) length = -values[position];
        values[position] += length;
        misfit -= std::real(conj(length) * (2.0 * slope - length * std::real(gram_row[slot])));
        descent_.resize(projection.descent.size());
        add_row(descent_.data(), descent().data(), -length, gram_row, count_of(descent_));
        is_projected = false;
        if (enters) projection.add(slot, gram_row);
        if (leaves) projection.remove(position), values.erase(values.begin() + position);
        if (!(projection.amplification < ILL_CONDITIONED)) throw Unsuitable();
    }

    // Minimises over the active atoms.
    void constrained_step() {
        keep_signs(values, projection);
        misfit = projection.misfit, is_projected = true;
    }

    void keep_signs(Vector<T>& point, Projection<T>& goal) const {
        if constexpr (!is_complex<T>)
            if (settings.nonnegative) return move_within_signs(point, goal, [](Size) { return 1; });
        point = goal.values;
    }

    // Computes the residual from the columns, which shows what the user will get.
    void measure() {
        columns_.resize(size()), change_.resize(padded(size()));
        for (Size p = 0; p < size(); ++p)
            columns_[p] = working.columns[projection.active[p]], change_[p] = -values[p];
        std::copy_n(signal.samples, residual.size(), residual.data());
        add_rows(residual.data(), change_.data(), columns_.data(), size(), 0, count_of(residual));
        measured = energy(residual.data(), count_of(residual)) + ridge_term(values);
        projection.misfit += measured - misfit;
        misfit = measured;
    }

    // A constrained step, and then one more from the true residual, for the last digits.
    void refit() {
        constrained_step();
        measure();
        slopes_.resize(size());
        for (Size p = 0; p < size(); ++p) slopes_[p] = -settings.ridge * values[p];
        const T* right = residual.data();
        T* out = slopes_.data();
        add_inner_products(columns_.data(), size(), &right, 1, 0, count_of(residual), &out);
        if (projection.solve(slopes_.data(), change_.data()) <= NEGLIGIBLE_GAIN * misfit) return;
        add_row(projection.values.data(), values.data(), T(1), change_.data(), size());
        constrained_step();
        measure();
    }

    // After a renewal of the slots, or a scan: `products` are those of the residual, by atom.
    void take_descents(const T* products) {
        Vector<T>& descent = projection.descent;
        descent.resize(padded(working.size()));
        if (working.size() == design.atoms && settings.holds_all_atoms())
            std::copy_n(products, design.atoms, descent.data());
        else
            for (Size slot = 0; slot < working.size(); ++slot)
                descent[slot] = products[working.atoms[slot]];
        std::fill(descent.begin() + working.size(), descent.end(), T(0));
        for (Size p = 0; p < size(); ++p) {
            projection.gram[p] = working.gram[projection.active[p]];
            descent[projection.active[p]] -= settings.ridge * values[p];
            change_[p] = values[p] - projection.values[p];
        }
        if (is_projected) return;
        descent_ = descent;
        add_rows(descent.data(), change_.data(), projection.gram.data(), size(), 0,
                 count_of(descent));
    }

    double ridge_term(const Vector<T>& point) const {
        return settings.ridge ? settings.ridge * energy(point.data(), count_of(point)) : 0;
    }
    double squared_residual() const { return std::max(0.0, misfit - ridge_term(values)); }

    // The residual norm at which this point is an exact fit.
    double rounding_level() const {
        double terms = 0;
        for (Size p = 0; p < size(); ++p)
            terms += squared(values[p] * (design.norms[atom(p)] * design.inverse_scales[atom(p)]));
        return 16 * EPS * (signal.size + std::sqrt(terms));
    }
    bool is_exact() const { return misfit <= squared(rounding_level()); }

  private:
    static constexpr double NEGLIGIBLE_GAIN = 1e-26;  // of the misfit; the values have 13 digits

    Vector<T> descent_, change_, slopes_;
    std::vector<const T*> columns_;
};

}  // namespace bmp
