// A as the solvers see it: rows weighted and centred, and every column of norm 1.
#pragma once

#include "matrix.hpp"

namespace bmp {

// Thrown where the kernel's precision will not do. A more careful solver then takes over.
struct Unsuitable {};

// An array with a column for each signal. Both strides count entries, and may be 0.
template <class T> struct Columns {
    const T* entries;
    Size count, down, across;

    T at(Size row, Size column) const { return entries[row * down + column * across]; }
};

template <class T> class Design {
  public:
    const Size rows, atoms;
    Scanner<T> stored;
    Size samples = 0;  // rows of weight above 0
    double total_weight = 0;
    Vector<double> roots;           // of the weights
    Vector<double> norms;           // of the weighted columns, with their means
    Vector<double> inverse_scales;  // 0 for a column that is zero, or constant
    Vector<T> means;                // of the columns, if there is an intercept; else zeros

    Design(const Matrix& matrix, bool intercept, Team& team)
        : rows(matrix.rows), atoms(matrix.columns), stored(matrix, team), roots(rows), norms(atoms),
          inverse_scales(atoms), means(atoms, T(0)), intercept_(intercept) {}

    void set_weights(Columns<double> weights, Size column) {
        samples = 0;
        total_weight = 0;
        for (Size i = 0; i < rows; ++i) {
            double weight = stored.weights[i] = weights.entries ? weights.at(i, column) : 1;
            roots[i] = std::sqrt(weight);
            samples += weight > 0;
            total_weight += weight;
        }
    }

    // Takes the mean out of weighted samples, if there is an intercept, and returns it.
    T centre(T* values) const {
        if (!intercept_) return 0;
        T mean = 0;
        for (Size i = 0; i < rows; ++i) mean += roots[i] * values[i];
        mean /= total_weight;
        for (Size i = 0; i < rows; ++i) values[i] -= roots[i] * mean;
        return mean;
    }

    // Finds the norms, and makes the first scan in the same pass.
    void measure(const T* residual, T* products) {
        Vector<T> squares(atoms);
        for (Size i = 0; i < rows; ++i) stored.probe[i] = roots[i] * residual[i];
        stored.template scan_exactly<true>(products, squares.data());
        if (intercept_) {
            for (Size i = 0; i < rows; ++i) stored.probe[i] = stored.weights[i] / total_weight;
            stored.template scan_exactly<false>(means.data());
        }
        for (Size j = 0; j < atoms; ++j) {
            double square = std::real(squares[j]) + std::imag(squares[j]);
            bool is_tiny = square * DOUBLE_RANGE < 1 && products[j] != T(0);
            if (is_tiny || !(square <= DOUBLE_RANGE)) throw Unsuitable();
            if (square && (square * BRIEF_RANGE < 1 || square > BRIEF_RANGE))
                stored.drop_brief_copy();
            norms[j] = std::sqrt(square);
            double scale = intercept_ ? centred_norm(j, square) : norms[j];
            inverse_scales[j] = scale > 8 * EPS * norms[j] ? 1 / scale : 0;
            products[j] *= inverse_scales[j];
        }
    }

    // The inner product of every atom with `values`, which are centred.
    void scan(const T* values, T* products) {
        for (Size i = 0; i < rows; ++i) stored.probe[i] = roots[i] * values[i];
        stored.scan(products);
        for (Size j = 0; j < atoms; ++j) products[j] *= inverse_scales[j];
    }

    void fetch(const Size* chosen, Size count, T* const* columns) const {
        Runs bands(rows, std::max(LINE, FETCH_ENTRIES / std::max<Size>(1, count)));
        stored.matrix.template with_entries<T>([&](auto* entries) {
            stored.team->share(bands.count, LINE * count * rows, [&](Size band, Size) {
                copy_band(entries, chosen, count, columns, bands.begin(band), bands.end(band));
            });
        });
        if (intercept_)  // once more, for the rounding of a large mean
            stored.team->share(count, count * rows, [&](Size c, Size) { centre(columns[c]); });
    }

  private:
    static constexpr double DOUBLE_RANGE = 1e280, BRIEF_RANGE = 1e40;  // of squared norms
    static constexpr double CANCELLED = 1e-6;  // a smaller centred share is measured again
    static constexpr Size FETCH_ENTRIES = 1 << 13;

    double centred_norm(Size atom, double square) {
        means[atom] = conj(means[atom]);
        double centred = square - total_weight * squared(means[atom]);
        if (centred >= CANCELLED * square) return std::sqrt(centred);
        T* column = stored.probe.data();
        inverse_scales[atom] = 1;
        fetch(&atom, 1, &column);
        return std::sqrt(energy(column, rows));
    }

    // A cache line of each column at a time. In row order, each entry read costs a line of its own.
    template <class Stored>
    void copy_band(const Stored* entries, const Size* chosen, Size count, T* const* columns,
                   Size begin, Size end) const {
        Size down = stored.matrix.down(), across = stored.matrix.across();
        Size in_lines = stored.matrix.is_by_column ? begin : end - (end - begin) % LINE;
        auto copy = [&](Size top, auto height) {
            for (Size c = 0; c < count; ++c) {
                const Stored* column = entries + chosen[c] * across + top * down;
                T mean = means[chosen[c]], *out = columns[c] + top;
                const double scale = inverse_scales[chosen[c]], *root = &roots[top];
#pragma omp simd
                for (Size i = 0; i < Size(height); ++i)
                    out[i] = (T(column[i * down]) - mean) * (root[i] * scale);
            }
        };
        for (Size top = begin; top < in_lines; top += LINE) copy(top, Constant<LINE>());
        if (in_lines < end) copy(in_lines, end - in_lines);
    }

    bool intercept_;
};

}  // namespace bmp
