// How many atoms to take where no stop was given.
// bmp_cli/strategies/size is the reference, and explains the constants.
#pragma once

#include "arrays.hpp"

namespace bmp {

struct Criteria {
    static constexpr Size MIN_SAMPLES = 8;

    Size samples, atoms;
    double copies;  // real numbers in a sample

    Size largest_size() const { return atoms <= 0.7 * samples ? atoms : (samples + 1) / 2; }

    // The atoms that the noise test looks at while much is unexplained, and those between tests.
    Size window() const { return std::clamp<Size>(samples / 16, 4, 256); }
    Size stride() const { return std::min<Size>(window(), 24); }

    // EBIC-R, for a fit that leaves this share of the misfit.
    double score(Size size, double share) const {
        constexpr double TWO_PI = 6.283185307179586;
        double per_atom = copies * std::log(samples / TWO_PI) + 2 * std::log(atoms);
        return (copies * (samples - size) - 2) * std::log(share) + size * per_atom;
    }

    // Whether the latest atoms explained no more than the best would of pure noise. `misfits` has
    // an entry for each stride so far.
    bool has_reached_noise(const std::vector<double>& misfits) const {
        Size size = (count_of(misfits) - 1) * stride();
        Size span = misfits.back() < 0.05 * misfits[0] ? stride() : window();
        if (size < span) return false;
        Size start = (size - span) / stride() * stride();
        double extra = size - start, t = std::log(std::max(1.0, (atoms - start) / extra));
        double gain = 1.25 * extra * (copies + 2 * std::sqrt((copies - 1) * t) + 2 * t);
        double freedom = copies * (samples - start - extra / 2);
        return misfits[start / stride()] < misfits.back() * std::exp(gain / freedom);
    }
};

}  // namespace bmp
