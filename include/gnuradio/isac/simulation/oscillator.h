#pragma once

#include <gnuradio/isac/fft.h>

#include <cstdint>

namespace gr::isac
{

/// Values `first` on of an endless sequence that `key` picks. They are independent, and uniform
/// between -0.5 and 0.5 in 65,536 steps.
void uniform_noise(uint64_t key, int64_t first, size_t count, float* out);

/// Each band of phase noise runs this many times as fast as the next.
constexpr size_t band_ratio = 4;

/// Bands of filtered uniform noise, the fastest first.
struct NoiseBands {
    size_t count;
    const uint64_t* keys;
    const float* filters; ///< [band][filter_len]
    size_t filter_len;
    const float* interpolators; ///< [band_ratio][interpolator_len]
    size_t interpolator_len;
};

/// The sum of the bands, at the fastest one's samples from `first` on.
///
/// It writes a row of `count` values for each of `firsts`.
void phase_noise(const NoiseBands& bands, const std::vector<int64_t>& firsts, size_t count,
                 float* out);

/// Multiplies x by exp(j scale phase). Each value rounds alike wherever in a call it lies.
void rotate(Sample* x, const float* phase, float scale, size_t count);

} // namespace gr::isac
