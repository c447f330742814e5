// Many signals on one dictionary, shared among the threads a few at a time.
#pragma once

#include "coder.hpp"

namespace bmp {

// Every atom under weights that all signals share.
template <class T> struct Dictionary {
    Table<T> table;
    std::vector<T*> columns;

    Dictionary(Design<T>& design, const double* weights, Size stride)
        : table(design.atoms, design.rows) {
        Vector<T> ones(design.rows, T(1)), products(design.atoms);
        design.set_weights(weights, stride);
        design.measure(ones.data(), products.data());
        Indices all(design.atoms);
        std::iota(all.begin(), all.end(), 0);
        for (Size atom : all) {
            columns.push_back(table[atom]);
            std::fill(table[atom] + design.rows, table[atom] + padded(design.rows), T(0));
        }
        design.fetch(all.data(), design.atoms, columns.data());
    }

    // A row for each of `vectors`: the inner product of every atom with it.
    void multiply(const std::vector<T*>& vectors, Size length, Table<T>& products,
                  Team& team) const {
        Size atoms = count_of(columns);
        std::vector<T*> rows;
        for (Size row = 0; row < count_of(vectors); ++row) {
            rows.push_back(products[row]);
            std::fill(products[row] + atoms, products[row] + products.stride, T(0));
        }
        multiply_all<T>(columns.data(), atoms, vectors.data(), count_of(vectors), padded(length),
                        rows.data(), &vectors == &columns, team);
    }
};

template <class T>
Table<T> gram_of(const Matrix& matrix, Columns<double> weights, const Settings& settings,
                 Team& team) {
    Design<T> design(matrix, settings.intercept, team);
    Dictionary<T> dictionary(design, weights[0], weights.down);
    Table<T> gram(design.atoms, design.atoms);
    dictionary.multiply(dictionary.columns, design.rows, gram, team);
    for (Size atom = 0; atom < design.atoms; ++atom) gram[atom][atom] += settings.ridge;
    return gram;
}

// With a `gram` from `gram_of`, no step reads A. A signal that is not coded is UNSOLVED.
template <class T>
Codes<T> code_batch(const Matrix& matrix, Columns<T> signals, Columns<double> weights,
                    const T* gram, Size gram_stride, const Settings& settings, Team& team,
                    Watch& watch) {
    constexpr Size MOST_AT_ONCE = 48;  // signals whose first scans make one matrix product
    Design<T> design(matrix, settings.intercept, team);
    std::optional<Dictionary<T>> dictionary;
    if (gram) dictionary.emplace(design, weights[0], weights.down);
    Team alone(1);
    std::vector<std::unique_ptr<Coder<T>>> coders(team.threads());
    Size at_once = std::clamp<Size>(signals.count / (8 * team.threads()), 1, MOST_AT_ONCE);
    std::vector<Codes<T>> parts((signals.count + at_once - 1) / at_once);

    team.share(
        count_of(parts), signals.count * matrix.rows * matrix.columns, [&](Size part, Size member) {
            auto& coder = coders[member];
            if (!coder) {
                coder =
                    std::make_unique<Coder<T>>(design, settings, alone, watch, member == 0, false);
                if (gram) coder->fit.working.borrow(dictionary->table, gram, gram_stride);
            }
            Size first = part * at_once, count = std::min(at_once, signals.count - first);
            Size shared = gram && !watch.is_cut() ? count : 0;
            Table<T> samples(shared, design.rows), products(shared, design.atoms);
            std::vector<Signal<T>> prepared;
            std::vector<T*> vectors;
            for (Size i = 0; i < shared; ++i)
                prepared.emplace_back(design, signals[first + i], signals.down,
                                      vectors.emplace_back(samples[i]));
            if (shared) dictionary->multiply(vectors, design.rows, products, alone);
            for (Size i = 0; i < count; ++i) {
                if (member == 0 && (i == 0 || !gram)) watch.should_stop();
                if (watch.is_cut()) {
                    parts[part].add_unsolved();
                    continue;
                }
                try {
                    coder->design.scans = 1;
                    if (gram) coder->code(prepared[i], products[i], parts[part]);
                    else
                        coder->code(signals[first + i], signals.down, weights[first + i],
                                    weights.down, parts[part]);
                } catch (const Unsuitable&) {
                    parts[part].add_unsolved();
                }
            }
            watch.signals_done += count;
        });
    Codes<T> codes;
    for (const auto& part : parts) codes.append(part);
    return codes;
}

}  // namespace bmp
