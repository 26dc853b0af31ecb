#pragma once

// Small DFTs of whole vectors, for vector_fft.cc. All loops here unroll, so that the indices and
// the roots of unity become constants.

#include "lanes.h"

#include <cmath>

namespace gr::isac
{

/// The forward DFT of x[0], x[stride], ... for a radix that is a power of two or odd.
template <int radix, int stride = 1, class L>
ISAC_INLINE void small_dft(const L* x, L* y)
{
    constexpr int half = radix / 2;
    constexpr double step = 2 * M_PI / radix;
    if constexpr (radix == 1) {
        y[0] = x[0];
    } else if constexpr (radix % 2 == 0) {
        small_dft<half, 2 * stride>(x, y);
        small_dft<half, 2 * stride>(x + stride, y + half);
        ISAC_UNROLL
        for (int k = 0; k < half; ++k) {
            const float c = float(std::cos(step * k)), s = float(-std::sin(step * k));
            const L even = y[k], odd = y[k + half];
            // Written as c (1 + j s / c), so that c fuses with the sums below.
            const L turned = k == 0          ? odd
                             : 2 * k == half ? odd.times_minus_j()
                                             : (odd - odd.times_minus_j() * (s / c)) * c;
            y[k] = even + turned;
            y[k + half] = even - turned;
        }
    } else {
        L sums[half], differences[half];
        y[0] = x[0];
        ISAC_UNROLL
        for (int n = 1; n <= half; ++n) {
            sums[n - 1] = x[n * stride] + x[(radix - n) * stride];
            differences[n - 1] = x[n * stride] - x[(radix - n) * stride];
            y[0] = y[0] + sums[n - 1];
        }
        ISAC_UNROLL
        for (int k = 1; k <= half; ++k) {
            L cosines = x[0], sines{};
            ISAC_UNROLL
            for (int n = 1; n <= half; ++n) {
                cosines = cosines + sums[n - 1] * float(std::cos(step * (n * k % radix)));
                sines = sines + differences[n - 1] * float(std::sin(step * (n * k % radix)));
            }
            y[k] = cosines + sines.times_minus_j();
            y[radix - k] = cosines - sines.times_minus_j();
        }
    }
}

} // namespace gr::isac
