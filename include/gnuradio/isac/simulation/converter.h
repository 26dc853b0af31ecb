#pragma once

#include <gnuradio/isac/simulation/oscillator.h>

#include <array>

namespace gr::isac
{

/// What happens to samples between an antenna and the host, in this order. Zeros do nothing.
struct Converter {
    std::array<uint64_t, 2> noise_keys;
    int64_t noise_first; ///< The noise runs on from one run to the next, whatever their clocks
    float noise_power;

    /// The samples turn by `sign` times the sum of the oscillator's phase, of `shared`, and of
    /// phase + rate n at sample n.
    float sign;
    const Oscillator* oscillator;
    const float* shared; ///< [run][shared_pitch]
    size_t shared_pitch;
    double phase, rate;

    Sample image, dc; ///< Adds image conj(y) + dc

    int bits; ///< Scales by `gain`, rounds, and clips at full scale
    float gain;
};

/// Changes the rows of y, which start at `clocks`. Each value rounds alike wherever it lies.
void convert(const Converter& converter, const int64_t* clocks, size_t runs, size_t length,
             Sample* y);

} // namespace gr::isac
