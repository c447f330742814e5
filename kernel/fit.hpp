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
    Signal(const Design<T>& design, Columns<T> y, Size column, T* out) : samples(out) {
        for (Size i = 0; i < design.rows; ++i) out[i] = design.roots[i] * y.at(i, column);
        std::fill(out + design.rows, out + padded(design.rows), T(0));
        mean = design.centre(out);
        mean += design.centre(out);  // the rounding of a large mean
        norm = std::sqrt(energy(out, padded(design.rows)));
        double offset = std::sqrt(design.total_weight * squared(mean));
        if (offset && norm <= EPS * offset) {
            norm = 0;
            std::fill_n(out, design.rows, T(0));
        }
        size = norm + offset;
        if (!size && std::count(out, out + design.rows, T(0)) < design.rows) size = INF;  // tiny
    }
};

// Full steps take the point away from the minimum over its atoms, and a constrained step takes it
// there.
template <class T, class G> class Fit : public Projection<T, G> {
    using Base = Projection<T, G>;

  public:
    using Base::active, Base::descents, Base::minimum, Base::point, Base::size, Base::slopes;

    Design<T>& design;
    const Settings& settings;
    WorkingSet<T, G> working;
    Signal<T> signal;
    Vector<T> residual;                // as last measured
    double measured = 0, scanned = 0;  // the misfit then, and when the descents were taken
    double excess = 0;                 // of the point's misfit over the minimum's

    Fit(Design<T>& on, const Settings& with, Team& team)
        : design(on), settings(with), working(on, with.ridge, team), residual(padded(on.rows)) {
        descents.nonnegative = with.nonnegative;
        descents.last_size = with.overshoot;
    }

    Size atom(Size position) const { return working.atoms[active[position]]; }
    double point_misfit() const { return this->misfit + excess; }

    // At c = 0, where `products` are the descents of all atoms.
    template <class Product> void start(const Signal<T>& of, const Product* products) {
        constexpr double RANGE = is_single<G> ? 1e12 : 1e100;
        if (of.size && !(of.size < RANGE && (!of.norm || of.norm * RANGE > 1))) throw Unsuitable();
        signal = of;
        excess = 0;
        this->clear();
        this->misfit = measured = squared(of.norm);
        take_descents(products);
        if (settings.oracle == BEST_GAIN) {
            descents.distances.assign(
                descents.size(),
                Register<G>::in_all_parts(1 + settings.ridge + descents.ADDED_DISTANCE));
        }
    }

    T descent(Size slot) { return this->descent_at(excess ? point() : minimum(), slot); }

    double active_score() {
        if (!excess) return 0;
        Register<T> tops{};
        for (Size p = 0; p < size(); p += tops.STEP)
            tops = tops.at_least(tops.load(slopes() + p).squares());
        return std::sqrt(tops.top());
    }

    // Minimises along one atom, which becomes active.
    void full_step(Size slot) {
        const G* gram_row = working.gram_row(slot);
        Size position = std::find(active.begin(), active.end(), slot) - active.begin();
        double own = std::real(gram_row[slot]), before = point_misfit();
        T slope = descent(slot), length = slope / own;
        if (position == size()) this->add(slot, gram_row);
        if (!this->is_well_conditioned()) throw Unsuitable();
        bool leaves = settings.nonnegative && std::real(point()[position] + length) <= 0;
        if (leaves) length = -point()[position];
        point()[position] += length;
        slopes()[position] = slope;
        this->each_position(
            [=, to = slopes(), by = this->overlaps(slot)](Size p) { to[p] -= length * by[p]; });
        if (leaves) this->remove(position);
        excess = before - std::real(conj(length) * (2.0 * slope - length * own)) - this->misfit;
    }

    // Minimises over the active atoms.
    void constrained_step() {
        if (settings.nonnegative) this->project_within([](Size) { return 1; });
        else this->project();
        this->each_position([to = slopes()](Size p) { to[p] = 0; });
        excess = 0;
    }

    // Computes the residual from the columns, which shows what the user will get.
    void measure() {
        columns_.resize(size());
        change_.resize(padded(size()));
        for (Size p = 0; p < size(); ++p) {
            columns_[p] = working.columns[active[p]];
            change_[p] = -point()[p];
        }
        std::copy_n(signal.samples, residual.size(), residual.data());
        add_rows(residual.data(), change_.data(), columns_.data(), size(), 0, count_of(residual));
        measured = energy(residual.data(), count_of(residual)) + ridge_term(*this);
        this->misfit = measured - excess;
    }

    // A constrained step, and then more from the true residual, for the last digits.
    void refit() {
        constrained_step();
        measure();
        double error =
            this->amplification * std::numeric_limits<typename Register<G>::Real>::epsilon();
        for (int round = 0; round < MOST_REFINEMENTS; ++round) {
            T* out = slopes();
            this->each_position(
                [=, values = point()](Size p) { out[p] = -settings.ridge * values[p]; });
            add_inner_products(columns_.data(), size(), residual.data(), count_of(residual), out);
            double gain = this->solve(slopes(), change_.data());
            add_row(minimum(), T(1), change_.data(), padded(size()));
            constrained_step();
            bool is_done = gain * squared(error) <= squared(ACCURACY * signal.norm);
            if (is_done && gain <= ACCURACY * measured) break;
            measure();
            if (is_done) break;
        }
    }

    // After a renewal of the slots, or a scan: `products` are those of the residual, by atom.
    template <class Product> void take_descents(const Product* products) {
        G* values = this->new_descents(working.size());
        if (settings.holds_all_atoms()) std::copy_n(products, design.atoms, values);
        else
            for (Size slot = 0; slot < working.size(); ++slot)
                values[slot] = G(products[working.atoms[slot]]);
        for (Size p = 0; p < size(); ++p) {
            descents.gram[p] = working.gram[active[p]];
            values[active[p]] -= G(settings.ridge * point()[p]);
        }
        scanned = measured;
        descents.gains.clear();
    }

    double ridge_term(Base& of) const {
        return settings.ridge ? settings.ridge * energy(of.point(), of.size()) : 0;
    }
    double squared_residual() { return std::max(0.0, point_misfit() - ridge_term(*this)); }

    // The residual norm at which this point is an exact fit.
    double rounding_level() {
        double terms = 0;
        for (Size p = 0; p < size(); ++p)
            terms += squared(point()[p] * (design.norms[atom(p)] * design.inverse_scales[atom(p)]));
        return 16 * EPS * (signal.size + std::sqrt(terms));
    }
    bool is_exact() { return point_misfit() <= squared(rounding_level()); }

  private:
    static constexpr int MOST_REFINEMENTS = 6;  // each wins at least three digits
    static constexpr double ACCURACY = 1e-12;   // of the values, beside y

    Vector<T> change_;
    std::vector<const T*> columns_;
};

}  // namespace bmp
