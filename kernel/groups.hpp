// Each patch with those most like it, shrunk together by a ridge regression that a pilot estimate
// has fitted (NL-Ridge: Herbreteau and Kervrann, 2022).
#pragma once

#include "cosines.hpp"

namespace bmp {

template <int SIDE> class Groups {
  public:
    // Patches are compared in `guide`, up to `reach` pixels away.
    Groups(const Planes& planes, const float* pilot, const float* guide, Size reach)
        : planes_(planes), pilot_(pilot), reach_(reach), guide_(guide, guide + planes.size()) {
        guide_.resize(planes.size() + RUN, 0.0f);
    }

    void shrink(const Corners& corners, float level) {
        for (Size i = 0; i < corners.row_count; ++i)
            for (Size j = 0; j < corners.column_count; ++j) {
                match(corners.rows[i], corners.columns[j]);
                for (Size plane = 0; plane < planes_.count; ++plane)
                    shrink_group(plane * planes_.size(), SIDE * SIDE * level * level);
            }
    }

  private:
    static constexpr int MOST = 48, RUN = 40;  // patches in a group, and compared at once
    static constexpr float ROUNDING = 2e-6f;   // of a Gram matrix's trace, in single precision
    using Lanes = Line<8>::Lanes;

    // Leaves the nearest patches first in `found_`, as their distance and then their corner.
    void match(Size row, Size column) {
        Size width = planes_.columns, own = row * width + column;
        Size left = std::max<Size>(0, column - reach_),
             right = std::min(width - SIDE, column + reach_), top = std::max<Size>(0, row - reach_),
             height = std::min(planes_.rows - SIDE, row + reach_) + 1 - top;
        found_.assign(1, std::uint64_t(own));
        float bound = std::numeric_limits<float>::max();
        for (Size step = 0; step < height; ++step)
            for (Size first = left; first <= right; first += RUN) {
                // From the patch's own row on, where near ones soon tighten the bound.
                Size start = (top + (row - top + step) % height) * width + first;
                float distances[RUN];
                measure(own, start, distances);
                for (Size k = 0; k < std::min<Size>(RUN, right + 1 - first); ++k) {
                    if (!(distances[k] < bound) || start + k == own) continue;
                    std::uint32_t bits;
                    std::memcpy(&bits, distances + k, sizeof(bits));
                    found_.push_back(std::uint64_t(bits + 1) << 32 | std::uint64_t(start + k));
                }
                if (count_of(found_) >= 3 * MOST) bound = keep_nearest();
            }
        if (count_of(found_) > MOST) keep_nearest();
    }

    void measure(Size own, Size start, float* distances) const {
        Lanes sums[RUN / 8] = {};
        for (int i = 0; i < SIDE; ++i)
            for (Size at = i * planes_.columns, end = at + SIDE; at < end; ++at)
#pragma GCC unroll 8
                for (int k = 0; k < RUN / 8; ++k) {
                    Lanes gaps;
                    std::memcpy(&gaps, &guide_[start + at + 8 * k], sizeof(gaps));
                    gaps -= guide_[own + at];
                    sums[k] += gaps * gaps;
                }
        std::memcpy(distances, sums, sizeof(sums));
    }

    // Returns the largest distance that is left.
    float keep_nearest() {
        std::nth_element(found_.begin(), found_.begin() + MOST - 1, found_.end());
        found_.resize(MOST);
        auto bits = std::uint32_t(found_.back() >> 32) - 1;
        float distance;
        std::memcpy(&distance, &bits, sizeof(distance));
        return distance;
    }

    // With G the Gram matrix of the pilot's patches, the noisy ones get I - ridge (G + ridge I)^-1.
    void shrink_group(Size plane, float ridge) {
        int count = int(found_.size());
        auto corner = [&](int at) { return plane + Size(std::uint32_t(found_[at])); };
        float mean = 0, trace = 0;
        for (int i = 0; i < count; ++i) {
            patches_[i].load(pilot_ + corner(i), planes_.columns);
            mean += patches_[i].sum() / float(count * SIDE * SIDE);
        }
        for (int i = 0; i < count; ++i) patches_[i].shift(-mean);
        make_gram(count);
        for (int i = 0; i < count; ++i) trace += entry(i, i);
        ridge += ROUNDING * trace + 1e-20f;
        for (int i = 0; i < count; ++i) {
            for (Lanes& lanes : matrix_[i]) lanes /= ridge;
            matrix_[i][i / 8][i % 8] += 1;
            patches_[i].load(planes_.noisy + corner(i), planes_.columns);
            patches_[i].shift(-mean);
        }
        invert(count);
        for (int i = 0; i < count; ++i) {
            Patch<SIDE> shrunk{};
            float variance = 1 - 2 * entry(i, i) + 1.0f / float(count);  // of the noise it keeps
            for (int k = 0; k < count; ++k) {
                shrunk.add(-entry(i, k), patches_[k]);
                variance += entry(i, k) * entry(i, k);
            }
            shrunk.add(1, patches_[i]);
            shrunk.shift(mean);
            shrunk.add_to(planes_, corner(i), 1 / variance);
        }
    }

    float entry(int i, int k) const { return matrix_[i][k / 8][k % 8]; }

    void make_gram(int count) {
        float pixels[SIDE * SIDE][MOST] = {};
        for (int i = 0; i < count; ++i)
            for (int at = 0; at < SIDE * SIDE; ++at)
                pixels[at][i] = patches_[i].lines[at / SIDE][at % SIDE];
        for (int i = 0; i < count; i += 2) {
            Lanes sums[2][MOST / 8] = {};
            for (const float* pixel : pixels)
#pragma GCC unroll 8
                for (int k = 0; k < MOST / 8; ++k) {
                    Lanes lanes;
                    std::memcpy(&lanes, pixel + 8 * k, sizeof(lanes));
                    sums[0][k] += pixel[i] * lanes;
                    sums[1][k] += pixel[i + 1] * lanes;
                }
            std::memcpy(matrix_[i], sums, sizeof(sums));
        }
    }

    // In place, by Gauss and Jordan. A positive definite matrix needs no pivoting.
    void invert(int count) {
        for (int p = 0; p < count; ++p) {
            float scale = 1 / entry(p, p);
            Lanes pivot[MOST / 8], unit = {}, others;
            unit[p % 8] = 1;
            others = 1 - unit;
            matrix_[p][p / 8] = matrix_[p][p / 8] * others + unit;
            for (int k = 0; k < MOST / 8; ++k) pivot[k] = matrix_[p][k] * scale;
            for (int i = 0; i < count; ++i) {
                float factor = entry(i, p);
                matrix_[i][p / 8] *= others;
#pragma GCC unroll 8
                for (int k = 0; k < MOST / 8; ++k) matrix_[i][k] -= factor * pivot[k];
            }
            std::memcpy(matrix_[p], pivot, sizeof(pivot));
        }
    }

    const Planes& planes_;
    const float* pilot_;
    Size reach_;
    Vector<float> guide_;
    std::vector<std::uint64_t> found_;
    Patch<SIDE> patches_[MOST];
    Lanes matrix_[MOST][MOST / 8];
};

}  // namespace bmp
