#pragma once

// Loops that several kernels share, written so that the compiler vectorises them.

#include "lanes.h"

#include <algorithm>
#include <cstdint>
#include <cstring>

namespace gr::isac
{

ISAC_INLINE const float* parts_of(const Sample* x)
{
    return reinterpret_cast<const float*>(x);
}

/// Element by element, with real or complex factors. `out` may be `x`.
template <class Factor>
inline void multiply(const Sample* x, const Factor* factors, size_t n, Sample* out)
{
    map_samples(n, out, [](auto value, auto factor) { return value * factor; }, x, factors);
}

/// conj(x) y. `out` may be either.
inline void multiply_conjugate(const Sample* x, const Sample* y, size_t n, Sample* out)
{
    size_t i = 0;
    for (; i + Samples::size <= n; i += Samples::size)
        (Samples::load(x + i).conj() * Samples::load(y + i)).store(out + i);
    for (; i < n; ++i)
        out[i] = std::conj(x[i]) * y[i];
}

/// The largest |I| or |Q|; NaN if there is one. Magnitudes order as their bits do, NaN on top.
ISAC_INLINE float peak_component(const Sample* x, size_t n)
{
    int32_t peak = 0;
    for (size_t i = 0; i < 2 * n; ++i) {
        int32_t bits;
        std::memcpy(&bits, parts_of(x) + i, sizeof bits);
        peak = std::max(peak, bits & 0x7fffffff);
    }
    float value;
    std::memcpy(&value, &peak, sizeof value);
    return value;
}

/// The sum of term(0) to term(n - 1). Short runs are added in float, and the runs in double.
template <class Term>
ISAC_INLINE double sum_of(size_t n, Term term)
{
    constexpr size_t width = 64, run = 32 * width;
    double total = 0;
    size_t i = 0;
    while (n - i >= width) {
        float sums[width] = {};
        for (const size_t end = std::min(n, i + run); end - i >= width; i += width)
#pragma omp simd
            for (size_t k = 0; k < width; ++k)
                sums[k] += term(i + k);
#pragma omp simd reduction(+ : total)
        for (size_t k = 0; k < width; ++k)
            total += sums[k];
    }
    for (; i < n; ++i)
        total += term(i);
    return total;
}

} // namespace gr::isac
