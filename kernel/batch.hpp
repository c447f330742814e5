// Many signals on one dictionary, shared among the threads a few at a time.
#pragma once

#include "coder.hpp"

namespace bmp {

constexpr Size MOST_AT_ONCE = 48;  // vectors whose products with the atoms are found together

// Every atom and their Gram matrix, under weights that all signals share.
template <class T, class G> struct Dictionary {
    Design<T> design;
    Table<T> columns;
    Table<G> adjoint_rows, gram;  // the first by sample

    Dictionary(const Matrix& matrix, Columns<double> weights, const Settings& settings, Team& team)
        : design(matrix, settings.intercept, team), columns(design.atoms, design.rows),
          adjoint_rows(design.rows, design.atoms), gram(design.atoms, design.atoms) {
        fetch_all(weights, team);
        Runs runs(design.atoms, MOST_AT_ONCE);
        team.share(runs.count, design.rows * squared(design.atoms) / 16, [&](Size run, Size) {
            Size begin = runs.begin(runs.count - 1 - run), end = runs.end(runs.count - 1 - run);
            multiply(columns, gram, begin, end - begin, end);
        });
        team.share(runs.count, squared(design.atoms), [&](Size run, Size) {
            for (Size other = runs.begin(run); other < gram.stride; ++other)
                for (Size atom = runs.begin(run); atom < std::min(other, runs.end(run)); ++atom)
                    gram[atom][other] = other < design.atoms ? conj(gram[other][atom]) : G(0);
        });
        for (Size atom = 0; atom < design.atoms; ++atom)
            gram[atom][atom] = G((design.inverse_scales[atom] > 0) + settings.ridge);
    }

    void fetch_all(Columns<double> weights, Team& team) {
        Vector<T> ones(design.rows, T(1)), products(design.atoms);
        design.set_weights(weights, 0);
        design.measure(ones.data(), products.data());
        Indices all(design.atoms);
        std::vector<T*> rows;
        for (Size atom = 0; atom < design.atoms; ++atom) {
            all[atom] = atom;
            rows.push_back(columns[atom]);
            std::fill(columns[atom] + design.rows, columns[atom + 1], T(0));
        }
        design.fetch(all.data(), design.atoms, rows.data());
        Runs bands(design.rows, LINE);
        team.share(bands.count, design.rows * design.atoms, [&](Size band, Size) {
            for (Size atom = 0; atom < adjoint_rows.stride; ++atom)
                for (Size i = bands.begin(band); i < bands.end(band); ++i)
                    adjoint_rows[i][atom] = atom < design.atoms ? G(conj(columns[atom][i])) : G(0);
        });
    }

    // For `count` rows of `vectors` from `first` on: that of `products` gets the inner product of
    // each of the first `atoms` with it.
    void multiply(const Table<T>& vectors, Table<G>& products, Size first, Size count,
                  Size atoms) const {
        constexpr int BLOCK = is_complex<T> ? 2 : 4, STEP = Register<G>::STEP;
        Table<G> factors(count, adjoint_rows.rows);
        for (Size v = 0; v < count; ++v)
            std::copy_n(vectors[first + v], adjoint_rows.rows, factors[v]);
        for (Size at = 0, end = padded<G>(atoms), block; at < end; at += block * STEP) {
            block = at + BLOCK * STEP <= end ? BLOCK : 1;
            for (Size v = 0; v < count; v += 3) {
                Size second = std::min(v + 1, count - 1), third = std::min(v + 2, count - 1);
                const G* three[] = {factors[v], factors[second], factors[third]};
                G* out[] = {products[first + v], products[first + second], products[first + third]};
                (block == 1 ? combine_rows<1, false, G>
                            : combine_rows<BLOCK, false, G>)(out, three, 1, adjoint_rows, at);
            }
        }
    }
};

// With a `dictionary`, no step reads A. A signal that is not coded is UNSOLVED.
template <class T, class G>
Codes<T> code_batch(const Design<T>& design, const Dictionary<T, G>* dictionary, Columns<T> signals,
                    Columns<double> weights, const Settings& settings, Team& team, Watch& watch) {
    Team alone(1);
    std::vector<std::unique_ptr<Coder<T, G>>> coders(team.threads());
    Size at_once = std::clamp<Size>(signals.count / (8 * team.threads()), 1, MOST_AT_ONCE);
    std::vector<Codes<T>> parts((signals.count + at_once - 1) / at_once);

    auto code_part = [&](Size part, Size member) {
        auto& coder = coders[member];
        if (!coder) {
            coder =
                std::make_unique<Coder<T, G>>(design, settings, alone, watch, member == 0, false);
            if (dictionary) coder->fit.working.borrow(dictionary->columns, dictionary->gram);
        }
        Size first = part * at_once, count = std::min(at_once, signals.count - first);
        Size shared = dictionary && !watch.is_cut() ? count : 0;
        Table<T> samples(shared, design.rows);
        Table<G> products(shared, design.atoms);
        Signal<T> prepared[MOST_AT_ONCE];
        for (Size i = 0; i < shared; ++i) prepared[i] = {design, signals, first + i, samples[i]};
        if (shared) dictionary->multiply(samples, products, 0, shared, design.atoms);
        for (Size i = 0; i < count; ++i) {
            if (member == 0 && (i == 0 || !dictionary)) watch.should_stop();
            try {
                coder->design.stored.scans = 1;
                if (watch.is_cut()) parts[part].add_unsolved();
                else if (dictionary) coder->code(prepared[i], products[i], parts[part]);
                else if constexpr (!is_single<G>)
                    coder->code(signals, weights, first + i, parts[part]);
            } catch (const Unsuitable&) {
                parts[part].add_unsolved();
            }
        }
        watch.signals_done += count;
    };
    team.share(count_of(parts), signals.count * design.rows * design.atoms, code_part,
               [&] { watch.should_stop(); });

    Codes<T> codes;
    for (const auto& part : parts) codes.append(part);
    return codes;
}

}  // namespace bmp
