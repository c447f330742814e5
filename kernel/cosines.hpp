// A picture's overlapping patches, each thresholded in the cosine basis.
#pragma once

#include "arrays.hpp"

namespace bmp {

// Planes of one picture, such as its colours, and the weighted sums of their shrunk patches.
struct Planes {
    Size count, rows, columns;
    const float* noisy;
    float *sums, *weights;

    Size size() const { return rows * columns; }
};

// The top left corners of the patches: each of these rows with each of these columns.
struct Corners {
    const Size *rows, *columns;
    Size row_count, column_count;
};

template <int SIDE> struct Line;
template <> struct Line<4> {
    typedef float Lanes __attribute__((vector_size(16)));
};
template <> struct Line<8> {
    typedef float Lanes __attribute__((vector_size(32)));
};

template <int SIDE> struct Patch {
    typename Line<SIDE>::Lanes lines[SIDE];

    void load(const float* corner, Size stride) {
        for (int i = 0; i < SIDE; ++i) std::memcpy(&lines[i], corner + i * stride, 4 * SIDE);
    }
    void store(float* corner, Size stride) const {
        for (int i = 0; i < SIDE; ++i) std::memcpy(corner + i * stride, &lines[i], 4 * SIDE);
    }
    void add_to(const Planes& planes, Size corner, float weight) const {
        Patch sums, weights;
        sums.load(planes.sums + corner, planes.columns);
        weights.load(planes.weights + corner, planes.columns);
        sums.add(weight, *this);
        weights.shift(weight);
        sums.store(planes.sums + corner, planes.columns);
        weights.store(planes.weights + corner, planes.columns);
    }
    void add(float factor, const Patch& other) {
#pragma GCC unroll 8
        for (int i = 0; i < SIDE; ++i) lines[i] += factor * other.lines[i];
    }
    void shift(float amount) {
        for (auto& line : lines) line += amount;
    }
    float sum() const {
        auto sums = lines[0];
        for (int i = 1; i < SIDE; ++i) sums += lines[i];
        float total = 0;
        for (int j = 0; j < SIDE; ++j) total += sums[j];
        return total;
    }
    Patch operator*(const Patch& other) const {
        Patch product{};
        for (int k = 0; k < SIDE; ++k)
#pragma GCC unroll 8
            for (int i = 0; i < SIDE; ++i) product.lines[i] += lines[i][k] * other.lines[k];
        return product;
    }
};

// A patch counts by 1 over the number of its cosines that are kept. Its mean always is.
template <int SIDE>
void shrink_cosines(const Planes& planes, const Corners& corners, float threshold) {
    Patch<SIDE> basis{}, inverse{}, patch;
    for (int k = 0; k < SIDE; ++k)
        for (int t = 0; t < SIDE; ++t)
            basis.lines[k][t] = inverse.lines[t][k] = float(
                std::sqrt((k ? 2.0 : 1.0) / SIDE) * std::cos(std::acos(-1) * k * (t + 0.5) / SIDE));
    for (Size plane = 0; plane < planes.count; ++plane)
        for (Size i = 0; i < corners.row_count; ++i)
            for (Size j = 0; j < corners.column_count; ++j) {
                Size corner =
                    plane * planes.size() + corners.rows[i] * planes.columns + corners.columns[j];
                patch.load(planes.noisy + corner, planes.columns);
                patch = basis * patch * inverse;
                float mean = patch.lines[0][0];
                patch.lines[0][0] = 0;
                Patch<SIDE> kept{};
                for (int k = 0; k < SIDE; ++k) {
                    auto is_large = patch.lines[k] * patch.lines[k] > threshold * threshold;
                    kept.lines[k] = is_large ? kept.lines[k] + 1 : kept.lines[k];
                    patch.lines[k] *= kept.lines[k];
                }
                patch.lines[0][0] = mean;
                (inverse * patch * basis).add_to(planes, corner, 1 / (1 + kept.sum()));
            }
}

}  // namespace bmp
