// One view of the Radon transform: the column sums of a square picture that has been turned about
// its middle pixel, with bilinear interpolation.
#pragma once

#include "arrays.hpp"

namespace bmp {

constexpr Size RIM = 2;  // pixels of zeros around the picture, which spare the tests at its edges

template <bool IS_ADJOINT> void radon(double* picture, Size side, double angle, double* sums) {
    double cosine = std::cos(angle), sine = std::sin(angle), middle = double(side / 2);
    double low = RIM - 1, high = double(side + RIM);
    Size stride = side + 2 * RIM;
    for (Size row = 0; row < side; ++row) {
        double x = RIM + middle + sine * (double(row) - middle) - cosine * middle;
        double y = RIM + middle + cosine * (double(row) - middle) + sine * middle;
        for (Size column = 0; column < side; ++column, x += cosine, y -= sine) {
            if (!(x > low && x < high && y > low && y < high)) continue;
            Size left = Size(x), top = Size(y);
            double across = x - double(left), down = y - double(top);
            double *upper = picture + top * stride + left, *lower = upper + stride;
            if constexpr (IS_ADJOINT) {
                double below = down * sums[column], above = sums[column] - below;
                upper[0] += above - across * above;
                upper[1] += across * above;
                lower[0] += below - across * below;
                lower[1] += across * below;
            } else {
                double above = upper[0] + across * (upper[1] - upper[0]);
                sums[column] += above + down * (lower[0] + across * (lower[1] - lower[0]) - above);
            }
        }
    }
}

}  // namespace bmp
