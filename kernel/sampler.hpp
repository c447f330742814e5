// A Gibbs sampler for a spike at 0 and a normal slab (George and McCulloch, 1993).
// bmp_cli/strategies/posterior states the model.
#pragma once

#include "likelihoods.hpp"

namespace bmp {

// Each group of columns is in the model or out of it as a whole. Most have one column. Group 0 is
// always in, and may have none.
struct SpikeAndSlab {
    Size groups, pairs;
    const Size *starts, *alike;  // of each group's columns; two groups for each pair
    double candidates;           // all the groups that could be in, at hand or not
    double rate_weight;          // their rate has the prior Beta(1, this)
    double usual_slab;           // the slab's variance has one prior observation of this
    double most_slab, fixed_variance;
};

// The distribution of some values, given all others.
struct Conditional {
    Indices columns;
    std::vector<double> precisions;  // of their prior
    std::vector<double> factor;      // Cholesky's, of their precision matrix; or just its diagonal
    std::vector<double> solved;      // the factor's inverse times their slopes at 0
    bool is_diagonal;
    double log_gain;  // the Bayes factor of having them
};

template <class Likelihood> class Chain {
  public:
    // The likelihood stands at `origin`, and the chain starts from `start`.
    Chain(const SpikeAndSlab& model, Likelihood likelihood, const double* origin,
          const double* start, Size seed)
        : model_(model), likelihood_(std::move(likelihood)), random_(seed),
          values_(origin, origin + model.starts[model.groups]) {
        for (Size j = 0; j < count_of(values_); ++j) set(j, start[j]);
    }

    const std::vector<double>& values() const { return values_; }
    double misfit() const { return likelihood_.misfit(); }
    double slab() const { return slab_; }
    double odds() const { return odds_; }

    void sweep() {
        likelihood_.redraw(random_);
        redraw_prior();
        for (Size group = 1; group < model_.groups; ++group) redraw_group(group);
        for (Size pair = 0; pair < model_.pairs; ++pair)
            exchange(model_.alike[2 * pair], model_.alike[2 * pair + 1]);
        redraw_together();
    }

  private:
    static constexpr Size MOST_TOGETHER = 64;  // with more values, their factor takes the most time

    static double bounded_exp(double x) { return std::exp(std::min(x, 600.0)); }
    Size first(Size group) const { return model_.starts[group]; }
    Size width(Size group) const { return first(group + 1) - first(group); }
    bool is_in(Size group) const { return values_[first(group)] != 0; }

    void set(Size j, double value) {
        if (value != values_[j]) likelihood_.move(j, value - values_[j]);
        values_[j] = value;
    }
    void clear(Size group) {
        for (Size j = first(group); j < first(group + 1); ++j) set(j, 0);
    }

    // A group's values share the slab's variance, so a wide one is not expected to explain more.
    void redraw_prior() {
        double groups = 0, columns = 0, squares = model_.usual_slab;
        for (Size group = 1; group < model_.groups; ++group) {
            if (!is_in(group)) continue;
            groups += 1;
            columns += width(group);
            squares += width(group) * energy(&values_[first(group)], width(group));
        }
        slab_ = std::min(squares / random_.chi_squared(1 + columns), model_.most_slab);
        odds_ = random_.gamma(1 + groups);
        odds_ /= random_.gamma(model_.candidates - groups + model_.rate_weight) + EPS;
    }

    void redraw_group(Size group) {
        if (width(group) > 1) {
            condition(own_, group, group);
            if (random_.is_drawn(odds_ * bounded_exp(own_.log_gain))) draw(own_);
            else clear(group);
            return;
        }
        Size j = first(group);  // the same for one column, where nearly all the time goes
        double curvature = likelihood_.curvature(j), chance = random_.uniform();
        double slope = likelihood_.slope(j) + curvature * values_[j];
        // Within two deviations of 0, the Bayes factor is under e^2.
        if (squared(slope) < 4 * curvature && chance > 7.39 * odds_) return set(j, 0);
        double variance = 1 / (curvature + 1 / slab_), mean = variance * slope;
        double odds = odds_ * std::sqrt(variance / slab_) * bounded_exp(mean * slope / 2);
        set(j, chance * (1 + odds) < odds ? mean + std::sqrt(variance) * random_.normal() : 0);
    }

    // Of two alike groups, one is seldom let in while the other is, nor dropped while it is not.
    void exchange(Size in, Size out) {
        if (is_in(in) == is_in(out)) return;
        if (is_in(out)) std::swap(in, out);
        condition(own_, in, in);
        condition(other_, out, in);
        if (!random_.is_drawn(bounded_exp(other_.log_gain - own_.log_gain))) return;
        clear(in);
        draw(other_);
    }

    // One at a time, the values of correlated columns would only creep.
    void redraw_together() {
        own_.columns.clear();
        own_.precisions.clear();
        for (Size group = 0; group < model_.groups; ++group)
            if (!group || is_in(group)) add_columns(own_, group);
        if (count_of(own_.columns) > MOST_TOGETHER) {
            condition(own_, 0, 0);
        } else {
            own_.is_diagonal = false;
            factorise(own_, own_.columns);
        }
        draw(own_);
    }

    void add_columns(Conditional& to, Size group) const {
        for (Size j = first(group); j < first(group + 1); ++j) {
            to.columns.push_back(j);
            to.precisions.push_back(group ? width(group) / slab_ : 1 / model_.fixed_variance);
        }
    }

    // A group's values, as if those of the group `without` were 0.
    void condition(Conditional& to, Size group, Size without) {
        to.columns.clear();
        to.precisions.clear();
        add_columns(to, group);
        to.is_diagonal = Likelihood::HAS_ORTHONORMAL_GROUPS;
        removed_.resize(width(without));
        std::iota(removed_.begin(), removed_.end(), first(without));
        factorise(to, removed_);
    }

    void factorise(Conditional& to, const Indices& removed) const {
        Size count = count_of(to.columns), stride = to.is_diagonal ? 0 : count;
        to.factor.resize(count * stride + count);
        to.solved.resize(count);
        to.log_gain = 0;
        for (Size a = 0; a < count; ++a) {
            Size j = to.columns[a], before = to.is_diagonal ? 0 : a;
            double *row = &to.factor[a * stride], slope = likelihood_.slope(j);
            for (Size i : removed)
                if (values_[i] != 0) slope += likelihood_.curvature(i, j) * values_[i];
            for (Size b = 0; b < before; ++b) {
                const double* above = &to.factor[b * stride];
                row[b] =
                    (likelihood_.curvature(to.columns[b], j) - inner(row, above, b)) / above[b];
            }
            double curvature = likelihood_.curvature(j);
            double rest = std::max(curvature - energy(row, before), 1e3 * EPS * curvature);
            row[a] = std::sqrt(rest + to.precisions[a]);
            to.solved[a] = (slope - inner(row, to.solved.data(), before)) / row[a];
            to.log_gain += (squared(to.solved[a]) - std::log1p(rest / to.precisions[a])) / 2;
        }
    }

    void draw(Conditional& from) {
        Size count = count_of(from.columns), stride = from.is_diagonal ? 0 : count;
        for (double& entry : from.solved) entry += random_.normal();
        for (Size a = count - 1; a >= 0; --a) {
            const double* row = &from.factor[a * stride];
            double value = from.solved[a] / row[a];
            add_row(from.solved.data(), -value, row, from.is_diagonal ? 0 : a);
            set(from.columns[a], value);
        }
    }

    const SpikeAndSlab& model_;
    Likelihood likelihood_;
    Random random_;
    std::vector<double> values_;
    double slab_ = 0, odds_ = 0;
    Conditional own_, other_;
    Indices removed_;
};

}  // namespace bmp
