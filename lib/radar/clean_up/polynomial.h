#pragma once

// The model of an amplifier.

#include "lanes.h"

#include <gnuradio/isac/radar/clean_up.h>

#include <array>

namespace gr::isac
{

/// Of the powers 0 to 4 of the envelope.
using Polynomial = std::array<Sample, Distortion::amplifier_terms + 1>;

/// Multiplies each sample by a polynomial in (u - 3) / (u + 5), where u is its power over the mean.
/// Like an amplifier, and unlike the powers of u, that levels off on peaks which the fit never saw.
///
/// Both arrays are taken in whole vectors, and may be the same.
inline void distort(const Sample* x, size_t n, float per_power, Polynomial polynomial, Sample* out)
{
    for (size_t i = 0; i < n; i += Samples::size) {
        const Samples values = Samples::load(x + i);
        const Floats u = values.squared() * per_power, v = (u - 3) / (u + 5);
        Samples gain = Samples::all(polynomial.back());
        ISAC_UNROLL
        for (size_t order = polynomial.size() - 1; order--;)
            gain = {gain.re * v + polynomial[order].real(), gain.im * v + polynomial[order].imag()};
        (values * gain).store(out + i);
    }
}

} // namespace gr::isac
