// The widest vectors that this build may use. Nothing else depends on the instructions.
#pragma once

#include "arrays.hpp"

namespace bmp {

#if defined(__AVX512F__)
constexpr int VECTOR_BYTES = 64;
#elif defined(__AVX2__)
constexpr int VECTOR_BYTES = 32;
#else
constexpr int VECTOR_BYTES = 16;
#endif

// A register of numbers of type T. A complex one takes two lanes.
template <class T> struct Register {
    using Real = decltype(std::real(T()));
    typedef Real Lanes __attribute__((vector_size(VECTOR_BYTES)));
    static constexpr int LANES = VECTOR_BYTES / sizeof(Real), STEP = VECTOR_BYTES / sizeof(T);

    Lanes lanes;

    static Register load(const T* from) {
        Register loaded;
        std::memcpy(&loaded, from, VECTOR_BYTES);
        return loaded;
    }
    template <class Stored> static Register load(const Stored* from) {  // in single precision
        Register loaded;
        for (int lane = 0; lane < LANES; ++lane)
            loaded.lanes[lane] = reinterpret_cast<const float*>(from)[lane];
        return loaded;
    }
    static Register load(const Brief* from) {
        typedef std::uint32_t Words __attribute__((vector_size(VECTOR_BYTES / 2)));
        Words words;
        for (int lane = 0; lane < LANES; ++lane) words[lane] = from[lane].bits;
        words <<= 16;
        float singles[LANES];
        std::memcpy(singles, &words, sizeof(singles));
        return load(singles);
    }
    void store(T* to) const {
        typedef Real Unaligned __attribute__((vector_size(VECTOR_BYTES), aligned(sizeof(Real))));
        *reinterpret_cast<Unaligned*>(to) = lanes;
    }

    static Register filled(Real value) { return {Lanes{} + value}; }
    static T in_all_parts(Real value) {
        if constexpr (is_complex<T>) return {value, value};
        else return value;
    }

    // Each lane takes the value of the one whose number differs in these bits.
    Lanes exchanged(int bits) const {
        Lanes others;
        for (int lane = 0; lane < LANES; ++lane) others[lane] = lanes[lane ^ bits];
        return others;
    }
    Lanes times_i() const {
        Lanes signs;
        for (int lane = 0; lane < LANES; ++lane) signs[lane] = lane % 2 ? 1 : -1;
        return exchanged(1) * signs;
    }
    Register squares() const {  // in both lanes of a complex number
        Register parts{lanes * lanes};
        return is_complex<T> ? Register{parts.lanes + parts.exchanged(1)} : parts;
    }
    Register at_least(Register other) const { return {lanes > other.lanes ? lanes : other.lanes}; }
    void add(T factor, Register other) {
        lanes += std::real(factor) * other.lanes;
        if constexpr (is_complex<T>) lanes += std::imag(factor) * other.times_i();
    }
    Real total() const {
        Register sums = *this;
#pragma GCC unroll 4
        for (int bits = LANES / 2; bits; bits /= 2) sums.lanes += sums.exchanged(bits);
        return sums.lanes[0];
    }
    Real top() const {
        Register tops = *this;
#pragma GCC unroll 4
        for (int bits = LANES / 2; bits; bits /= 2) tops = tops.at_least({tops.exchanged(bits)});
        return tops.lanes[0];
    }
};

}  // namespace bmp
