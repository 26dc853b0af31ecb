#pragma once

// The model of an amplifier.

#include "lanes.h"

#include <gnuradio/isac/radar/impairments.h>

#include <array>

namespace gr::isac
{

/// Of the powers 0 to 4 of the envelope.
using Polynomial = std::array<Sample, Distortion::amplifier_terms + 1>;

/// Multiplies each sample by a polynomial in (u - 3) / (u + 5), where u is its power over the mean.
/// Like an amplifier, and unlike the powers of u, that levels off on peaks which the fit never saw.
template <class L>
ISAC_INLINE L distorted(const L& values, float per_power, const Polynomial& polynomial)
{
    const auto u = values.squared() * per_power, v = (u - 3) / (u + 5);
    L gain = L::all(polynomial.back());
    ISAC_UNROLL
    for (size_t step = 1; step <= Distortion::amplifier_terms; ++step) {
        const Sample coefficient = polynomial[Distortion::amplifier_terms - step];
        gain = {gain.re * v + coefficient.real(), gain.im * v + coefficient.imag()};
    }
    return values * gain;
}

/// Both arrays are taken in whole vectors, and may be the same.
inline void distort(const Sample* x, size_t n, float per_power, Polynomial polynomial, Sample* out)
{
    for (size_t i = 0; i < n; i += Samples::size)
        distorted(Samples::load(x + i), per_power, polynomial).store(out + i);
}

} // namespace gr::isac
