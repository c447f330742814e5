// From signals to their codes in the user's units: one signal on all threads, or many on one each.
#pragma once

#include <memory>

#include "active_set.hpp"
#include "pursuit.hpp"

namespace bmp {

// Consecutive signals' non-zeros, end to end, as in a CSC matrix.
template <class T> struct Codes {
    static constexpr Size FIGURES = 9;

    Vector<Size> support;
    Vector<T> values, intercepts;
    Vector<double> figures;  // of a signal, as `Figure` in bmp_cli/core/kernel.py names them
    Vector<double> details;  // of a value: its variance inflation and its atom's scale, if wanted

    void add_unsolved() {
        intercepts.push_back(0);
        figures.resize(figures.size() + FIGURES, UNSOLVED);
    }

    void append(const Codes& other) {
        auto extend = [](auto& to, const auto& from) {
            to.insert(to.end(), from.begin(), from.end());
        };
        extend(support, other.support);
        extend(values, other.values);
        extend(intercepts, other.intercepts);
        extend(figures, other.figures);
        extend(details, other.details);
    }
};

// What one thread needs to code signal after signal.
template <class T, class G = T> class Coder {
  public:
    Design<T> design;
    Fit<T, G> fit;

    Coder(const Design<T>& of, const Settings& settings, Team& team, Watch& watch, bool may_report,
          bool is_alone)
        : design(of), fit(design, settings, team), settings_(settings), watch_(watch),
          pursuit_(fit, watch, may_report, is_alone),
          is_assessed_(is_alone || settings.size_rule != GIVEN) {
        design.stored.team = &team;
        if constexpr (std::is_same_v<G, double>) lasso_.emplace(fit, settings.nonnegative);
    }

    // With a first pass of its own over A, which finds the norms under these weights.
    void code(Columns<T> y, Columns<double> weights, Size column, Codes<T>& codes) {
        samples_.resize(padded(design.rows));
        products_.resize(design.atoms);
        design.set_weights(weights, column);
        design.stored.scans = 0;
        if (!design.samples) throw Unsuitable();
        Signal<T> signal(design, y, column, samples_.data());
        design.measure(signal.samples, products_.data());
        if (settings_.holds_all_atoms()) fit.working.hold_all();
        else fit.working.renew({}, {});
        code(signal, products_.data(), codes);
    }

    void code(const Signal<T>& signal, const G* products, Codes<T>& codes) {
        fit.start(signal, products);
        bool is_lasso = settings_.solver == LASSO;
        Reason reason = is_lasso ? solve_lasso() : pursuit_.solve(products);
        Size size = write_values(codes);
        double best_left = is_assessed_ && !is_lasso ? pursuit_.best_left() : 0;
        codes.figures.insert(
            codes.figures.end(),
            {double(reason), double(size), double(is_lasso ? lasso_->steps : pursuit_.steps),
             double(design.stored.scans), double(design.samples), fit.point_misfit() / 2,
             fit.squared_residual(), pursuit_.bound, best_left});
    }

    // The squared norm of the intercept's column, had there been one, outside the atoms' span.
    double constant_outside() {
        Vector<T> constant(design.roots.begin(), design.roots.end()),
            overlaps(padded(fit.size()), T(0)), solution = overlaps;
        for (Size p = 0; p < fit.size(); ++p)
            overlaps[p] = inner(fit.working.columns[fit.active[p]], constant.data(), design.rows);
        return design.total_weight - fit.solve(overlaps.data(), solution.data());
    }

  private:
    Reason solve_lasso() {
        if (!lasso_) throw Unsuitable();
        Vector<double>& thresholds = lasso_->thresholds;
        thresholds.assign(padded(design.atoms), 0.0);
        add_row(thresholds.data(), settings_.alpha * design.total_weight,
                design.inverse_scales.data(), design.atoms);
        if constexpr (std::is_same_v<G, double>) {
            auto gram_row = [&](Size slot) { return fit.working.gram_row(slot); };
            bool is_solved = lasso_->minimise(gram_row, [&] { return watch_.is_cut(); });
            if (!is_solved || !fit.is_well_conditioned()) throw Unsuitable();
        }
        fit.measure();
        return CONVERGED;
    }

    Size write_values(Codes<T>& codes) {
        order_.clear();
        for (Size p = 0; p < fit.size(); ++p)
            if (fit.point()[p] != T(0)) order_.emplace_back(fit.atom(p), p);
        std::sort(order_.begin(), order_.end());
        const double* inflations = is_assessed_ ? fit.inflations() : nullptr;
        T intercept = fit.signal.mean;
        for (auto [atom, position] : order_) {
            T value = fit.point()[position] * design.inverse_scales[atom];
            codes.support.push_back(atom);
            codes.values.push_back(value);
            intercept -= design.means[atom] * value;
            if (inflations) {
                codes.details.insert(codes.details.end(),
                                     {inflations[position], 1 / design.inverse_scales[atom]});
            }
        }
        codes.intercepts.push_back(intercept);
        return count_of(order_);
    }

    const Settings& settings_;
    Watch& watch_;
    Pursuit<T, G> pursuit_;
    std::optional<ActiveSet> lasso_;
    bool is_assessed_;
    Vector<T> samples_, products_;
    std::vector<std::pair<Size, Size>> order_;
};

}  // namespace bmp
