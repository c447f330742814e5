// What the sampler needs of a loss: given some latent numbers, which `redraw` renews, its log
// likelihood is a quadratic in the values, with these slopes and curvatures.
#pragma once

#include "products.hpp"
#include "random.hpp"

namespace bmp {

// Least squares, on the Gram matrix. The latent number is the noise's variance. It starts from a
// fit whose scores and residual were measured, so that a small residual keeps its digits.
class Gaussian {
  public:
    static constexpr bool HAS_ORTHONORMAL_GROUPS = true;

    Gaussian(const double* gram, Size columns, const double* scores, double rss, double least_rss,
             double freedom)
        : gram_(gram), scores_(scores, scores + columns), rss_(rss), least_rss_(least_rss),
          freedom_(freedom) {}

    void redraw(Random& random) { precision_ = random.chi_squared(freedom_) / misfit(); }
    double slope(Size j) const { return precision_ * scores_[j]; }
    double curvature(Size) const { return precision_; }
    double curvature(Size i, Size j) const { return precision_ * row(j)[i]; }
    void move(Size j, double change) {
        rss_ -= change * (2 * scores_[j] - change);
        add_row(scores_.data(), -change, row(j), count_of(scores_));
    }
    double misfit() const { return std::max(rss_, least_rss_); }

  private:
    const double* row(Size j) const { return gram_ + j * count_of(scores_); }

    const double* gram_;
    Vector<double> scores_;
    double rss_, least_rss_, freedom_, precision_ = 0;
};

// Two classes, on the columns themselves. Each sample has a latent Polya-Gamma weight.
class Bernoulli {
  public:
    static constexpr bool HAS_ORTHONORMAL_GROUPS = false;

    Bernoulli(const double* columns, Size rows, const double* signs, const double* weights,
              const double* log_odds)
        : columns_(columns), rows_(rows), signs_(signs), weights_(weights),
          log_odds_(log_odds, log_odds + rows), latent_(rows, 0.0), residual_(rows, 0.0) {}

    void redraw(Random& random) {
        for (Size i = 0; i < rows_; ++i) {
            latent_[i] = random.polya_gamma(weights_[i], log_odds_[i]);
            residual_[i] = weights_[i] * signs_[i] / 2 - latent_[i] * log_odds_[i];
        }
    }
    double slope(Size j) const { return weighted_inner(column(j), residual_.data(), nullptr); }
    double curvature(Size j) const { return curvature(j, j); }
    double curvature(Size i, Size j) const {
        return weighted_inner(column(i), column(j), latent_.data());
    }
    void move(Size j, double change) {
        const double* entries = column(j);
        add_row(log_odds_.data(), change, entries, rows_);
        for (Size i = 0; i < rows_; ++i) residual_[i] -= change * latent_[i] * entries[i];
    }
    double misfit() const {
        double deviance = 0;
        for (Size i = 0; i < rows_; ++i) {
            double margin = signs_[i] * log_odds_[i];
            deviance +=
                2 * weights_[i] * (std::log1p(std::exp(-std::abs(margin))) - std::min(margin, 0.0));
        }
        return deviance;
    }

  private:
    const double* column(Size j) const { return columns_ + j * rows_; }

    double weighted_inner(const double* left, const double* right, const double* weights) const {
        double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(16)
        for (Size i = 0; i < rows_; ++i) sum += left[i] * right[i] * (weights ? weights[i] : 1.0);
        return sum;
    }

    const double* columns_;
    Size rows_;
    const double *signs_, *weights_;
    Vector<double> log_odds_, latent_, residual_;
};

}  // namespace bmp
