// Seeded random numbers for the sampler.
#pragma once

#include <random>

#include "arrays.hpp"

namespace bmp {

class Random {
  public:
    explicit Random(Size seed) : engine_(seed) {}

    double uniform() { return double(engine_() >> 11) * 0x1p-53; }
    double normal() { return normal_(engine_); }
    double gamma(double shape) { return gamma_(engine_, Gamma::param_type(shape)); }
    double chi_squared(double freedom) { return 2 * gamma(freedom / 2); }
    bool is_drawn(double odds) { return uniform() * (1 + odds) >= 1; }

    // Polya-Gamma(b, z) is an endless weighted sum of gamma numbers (Polson, Scott and Windle,
    // 2013). All but its first terms are drawn as one, with their mean and variance.
    double polya_gamma(double b, double z) {
        constexpr double PI = 3.141592653589793;
        z = std::max(std::abs(z), 1e-2);  // nearer 0, the variance would cancel
        double t = std::tanh(z / 2), sum = 0;
        double mean = t / (2 * z), variance = (2 * t - z * (1 - t * t)) / (4 * z * z * z);
        for (double k : {0.5, 1.5}) {
            double weight = 2 / (squared(2 * PI * k) + z * z);
            sum += weight * gamma(b);
            mean -= weight;
            variance -= weight * weight;
        }
        return sum + variance / mean * gamma(b * mean * mean / variance);
    }

  private:
    using Gamma = std::gamma_distribution<double>;

    std::mt19937_64 engine_;
    std::normal_distribution<double> normal_;
    Gamma gamma_;
};

}  // namespace bmp
