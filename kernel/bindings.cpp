// The kernel's functions on NumPy arrays. bmp_cli/core/kernel.py says what each one does.
#include <variant>

#include "arguments.hpp"
#include "batch.hpp"
#include "groups.hpp"
#include "mixtures.hpp"
#include "moments.hpp"
#include "radon.hpp"
#include "sampler.hpp"

namespace bmp {

// Runs `work` without the interpreter's lock. Says whether the data was suitable.
template <class Work> bool unlocked(Size threads, const Work& work) {
    require(threads > 0, "there must be a thread");
    nb::gil_scoped_release released;
    Team team(threads);
    try {
        work(team);
        return true;
    } catch (const Unsuitable&) {
        return false;
    }
}

template <class T> nb::tuple to_bytes(const Codes<T>& codes) {
    return to_bytes(codes.figures, codes.support, codes.values, codes.intercepts, codes.details);
}

nb::object pursue(AnyArray A, AnyArray y, AnyArray weights, nb::tuple fields, Size threads,
                  bool may_copy, nb::tuple clock) {
    Settings settings = settings_of(fields);
    Watch watch = watch_of(clock);
    return with_type_of(A, [&](auto number) -> nb::object {
        using T = decltype(number);
        Matrix matrix = matrix_of<T>(A);
        auto signal = columns_of<T>(y, matrix.rows, 1);
        auto weighing = columns_of<double>(weights, matrix.rows, 1);
        std::optional<Coder<T>> coder;
        Codes<T> codes;
        double outside = 0;
        bool is_solved = unlocked(threads, [&](Team& team) {
            coder.emplace(Design<T>(matrix, settings.intercept, team), settings, team, watch, true,
                          true);
            if (may_copy && !settings.holds_all_atoms()) coder->design.stored.keep_brief_copy();
            coder->code(signal, weighing, 0, codes);
            outside = coder->constant_outside();
        });
        if (!is_solved) return nb::none();
        const Design<T>& design = coder->design;
        coder->fit.residual.resize(design.rows);
        auto vectors =
            to_bytes(coder->fit.residual, design.norms, design.inverse_scales, design.means);
        return nb::make_tuple(to_bytes(codes), to_bytes(watch.steps, watch.points), vectors,
                              outside);
    });
}

struct Prepared {
    AnyArray A;  // which the dictionary goes on reading
    std::variant<Dictionary<double, double>, Dictionary<double, float>,
                 Dictionary<Complex, Complex>>
        dictionary;
};

nb::object prepare(AnyArray A, AnyArray weights, nb::tuple fields, Size threads, bool is_single) {
    Settings settings = settings_of(fields);
    Prepared* prepared = nullptr;
    auto make = [&](auto number, auto in_gram) {
        using T = decltype(number);
        Matrix matrix = matrix_of<T>(A);
        auto weighing = columns_of<double>(weights, matrix.rows, 1);
        return unlocked(threads, [&](Team& team) {
            prepared =
                new Prepared{A, Dictionary<T, decltype(in_gram)>(matrix, weighing, settings, team)};
        });
    };
    if (is_single) make(0.0, 0.0f);
    else with_type_of(A, [&](auto number) { return make(number, number); });
    if (!prepared) return nb::none();
    auto release = [](void* own) noexcept { delete static_cast<Prepared*>(own); };
    return nb::capsule(prepared, "dictionary", release);
}

nb::tuple code(nb::handle source, AnyArray Y, AnyArray weights, nb::tuple fields, Size threads,
               nb::tuple clock) {
    Settings settings = settings_of(fields);
    Watch watch = watch_of(clock);
    require(Y.ndim() == 2, "Y must be a matrix");
    auto on = [&](auto number, const auto& design, const auto* dictionary) {
        auto signals = columns_of<decltype(number)>(Y, design.rows, Y.shape(1));
        auto weighing = columns_of<double>(weights, design.rows, signals.count);
        Codes<decltype(number)> codes;
        unlocked(threads, [&](Team& team) {
            codes = code_batch(design, dictionary, signals, weighing, settings, team, watch);
        });
        return to_bytes(codes);
    };
    if (nb::isinstance<nb::capsule>(source)) {
        require(settings.holds_all_atoms(), "a lazy oracle takes no dictionary");
        auto* prepared = static_cast<Prepared*>(nb::cast<nb::capsule>(source).data("dictionary"));
        auto on_shared = [&](auto& shared) {
            return on(*shared.columns[0], shared.design, &shared);
        };
        return std::visit(on_shared, prepared->dictionary);
    }
    auto A = nb::cast<AnyArray>(source, false);
    return with_type_of(A, [&](auto number) {
        using T = decltype(number);
        Team alone(1);
        const Dictionary<T, T>* none = nullptr;
        return on(number, Design<T>(matrix_of<T>(A), settings.intercept, alone), none);
    });
}

nb::object moments(AnyArray A, nb::handle y, nb::handle origin, nb::handle roots, nb::handle rows,
                   Size threads, nb::tuple clock) {
    TallTable table;
    table.matrix = matrix_of<double>(A);
    table.count = rows.is_none() ? table.matrix.rows : length_of(rows);
    table.rows = indices_of<Size>(rows, table.count, table.matrix.rows);
    table.y = entries_of<const double>(y, table.matrix.rows);
    table.origin = entries_of<const double>(origin, table.matrix.columns + 1);
    table.roots = entries_or_null<double>(roots, table.matrix.rows);
    Watch watch = watch_of(clock);
    Table<double> gram;
    bool is_done = unlocked(threads, [&](Team& team) { gram = upper_gram(table, team, watch); });
    return is_done ? nb::object(nb::make_tuple(to_bytes(gram.entries)[0], gram.stride))
                   : nb::none();
}

void minimise_on_faces(AnyArray hessian, nb::handle descent, nb::handle coef, nb::handle thresholds,
                       bool nonnegative, nb::tuple clock) {
    Size slots = length_of(coef);
    Matrix matrix = hessian_of<double>(hessian, slots);
    auto *slopes = entries_of<const double>(descent, slots),
         *limits = entries_of<const double>(thresholds, slots);
    double* values = entries_of<double>(coef, slots);
    Watch watch = watch_of(clock);
    unlocked(1, [&](Team&) { minimise_from(values, matrix, slopes, limits, nonnegative, watch); });
}

// `hessian` is a matrix, or the parts of a ColumnHessian. Returns whether it has converged.
bool descend(nb::handle hessian, nb::handle descent, nb::handle coef, nb::tuple fields, Size sweeps,
             nb::tuple clock) {
    auto start = nb::cast<AnyArray>(coef, false);
    require(start.is_valid() && start.ndim() == 2 && start.size(), "the values must be a matrix");
    Size slots = start.shape(0), width = start.shape(1);
    Penalty penalty = penalty_of(fields, slots, width);
    Watch watch = watch_of(clock);
    auto on = [&](auto number, const auto& make_quadratic) {
        using T = decltype(number);
        const T* slopes = entries_of<const T>(descent, slots * width);
        T* values = entries_of<T>(coef, slots * width);
        nb::gil_scoped_release released;
        auto quadratic = make_quadratic(slopes);
        return CoordinateDescent(quadratic, penalty, values).minimise(sweeps, watch);
    };
    if (nb::isinstance<nb::tuple>(hessian)) {
        ColumnHessian columns = column_hessian_of(nb::borrow<nb::tuple>(hessian), slots, width);
        return on(0.0, [&](const double* slopes) { return ColumnQuadratic(columns, slopes); });
    }
    return with_type_of(start, [&](auto number) {
        Matrix matrix = hessian_of<decltype(number)>(nb::cast<AnyArray>(hessian, false), slots);
        return on(number, [&](auto* slopes) { return GramQuadratic(matrix, slopes, width); });
    });
}

// Each chain goes on from its row of `starts`, and fills its part of `draws` and of `figures`.
void sample(nb::tuple data, nb::tuple prior, nb::handle origin, nb::handle starts, nb::handle draws,
            nb::handle figures, Size stride, Size seed, Size threads, nb::tuple clock) {
    Size columns = length_of(origin), chains = length_of(starts), count = length_of(draws);
    SpikeAndSlab model = spike_and_slab_of(prior, columns);
    const double* at = entries_of<const double>(origin, columns);
    const double* from = entries_of<const double>(starts, chains * columns);
    double* values = entries_of<double>(draws, count * chains * columns);
    double* records = entries_of<double>(figures, count * chains * 3);
    Watch watch = watch_of(clock);
    auto run = [&](const auto& likelihood) {
        auto run_chain = [&](Size number, Size member) {
            Chain chain(model, likelihood, at, from + number * columns, seed + number);
            for (Size slot = number; slot < count * chains; slot += chains) {
                for (Size sweep = 0; sweep < stride; ++sweep) {
                    if (member ? watch.is_cut() : watch.should_stop()) return;
                    chain.sweep();
                }
                std::copy_n(chain.values().begin(), columns, values + slot * columns);
                double record[] = {chain.misfit(), chain.slab(), chain.odds()};
                std::copy_n(record, 3, records + slot * 3);
            }
        };
        unlocked(threads, [&](Team& team) {
            team.share(chains, 64 * count * stride * columns, run_chain,
                       [&] { watch.should_stop(); });
        });
    };
    if (nb::cast<bool>(data.attr("has_classes"))) run(bernoulli_of(data, columns));
    else run(gaussian_of(data, columns));
}

// With no `pilot` by cosines, and else by groups. `totals` has the sums and then the weights.
void shrink_patches(nb::handle given, nb::handle pilot, nb::handle guide, nb::handle totals,
                    nb::handle rows, nb::handle columns, Size side, Size reach, float level) {
    auto noisy = nb::cast<AnyArray>(given, false);
    require(noisy.ndim() == 3 && (side == 4 || side == 8), "the planes or the side are wrong");
    Size size = noisy.size(), height = noisy.shape(1), width = noisy.shape(2);
    float* sums = entries_of<float>(totals, 2 * size);
    Planes planes{Size(noisy.shape(0)), height, width, entries_of<const float>(given, size), sums,
                  sums + size};
    Corners corners{indices_of<Size>(rows, length_of(rows), height - side + 1),
                    indices_of<Size>(columns, length_of(columns), width - side + 1),
                    length_of(rows), length_of(columns)};
    const float *estimate = entries_or_null<float>(pilot, size),
                *matched = entries_or_null<float>(guide, planes.size());
    require(!estimate == !matched && reach >= 0, "a pilot needs a guide");
    nb::gil_scoped_release released;
    auto on = [&](auto constant) {
        constexpr int SIDE = decltype(constant)::value;
        if (estimate) Groups<SIDE>(planes, estimate, matched, reach).shrink(corners, level);
        else shrink_cosines<SIDE>(planes, corners, level);
    };
    side == 4 ? on(Constant<4>()) : on(Constant<8>());
}

// Adds the projections of `picture` to `sinogram`, or else their adjoint to `picture`.
void project(nb::handle picture, nb::handle sinogram, nb::handle angles, bool is_adjoint) {
    Size side = length_of(picture) - 2 * RIM, views = length_of(angles);
    require(side > 0, "the picture lacks its rim");
    double *pixels = entries_of<double>(picture, squared(side + 2 * RIM)),
           *sums = entries_of<double>(sinogram, views * side);
    const double* radians = entries_of<const double>(angles, views);
    nb::gil_scoped_release released;
    for (Size view = 0; view < views; ++view)
        (is_adjoint ? radon<true> : radon<false>)(pixels, side, radians[view], sums + view * side);
}

// `products` and `coef` have a row for each signal.
void unmix(nb::handle gram, nb::handle products, nb::handle enough, nb::handle coef, Size most,
           bool nonnegative) {
    Size atoms = length_of(gram), count = length_of(enough);
    require(atoms > 0 && most > 0, "there must be an atom");
    Unmixer unmixer(entries_of<const double>(gram, atoms * atoms), atoms, nonnegative);
    const double *slopes = entries_of<const double>(products, count * atoms),
                 *gains = entries_of<const double>(enough, count);
    double* values = entries_of<double>(coef, count * atoms);
    nb::gil_scoped_release released;
    for (Size at = 0; at < count; ++at) {
        Mixture found = unmixer.solve(slopes + at * atoms, most, gains[at]);
        for (Size i = 0; i < count_of(found.atoms); ++i)
            values[at * atoms + found.atoms[i]] = found.values[i];
    }
}

const char* best_instructions() {
#ifdef __x86_64__
    bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (has_avx2) return __builtin_cpu_supports("avx512f") ? "avx512" : "avx2";
#endif
    return "portable";
}

}  // namespace bmp

#define DEFINE_MODULE(name) NB_MODULE(name, module)  // expands the name first
DEFINE_MODULE(INSTRUCTIONS) {
    auto given = nanobind::arg();
    auto optional = nanobind::arg().none();
    module.def("best_instructions", bmp::best_instructions);
    module.def("pursue", bmp::pursue, given, given, optional, given, given, given, given);
    module.def("prepare", bmp::prepare, given, optional, given, given, given);
    module.def("code", bmp::code, given, given, optional, given, given, given);
    module.def("moments", bmp::moments, given, given, given, optional, optional, given, given);
    module.def("minimise_on_faces", bmp::minimise_on_faces);
    module.def("descend", bmp::descend);
    module.def("sample", bmp::sample);
    module.def("shrink_patches", bmp::shrink_patches, given, optional, optional, given, given,
               given, given, given, given);
    module.def("unmix", bmp::unmix);
    module.def("project", bmp::project);
}
