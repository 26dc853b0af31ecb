#pragma once

#include <gnuradio/isac/fft.h>

#include <array>
#include <cstdint>

namespace gr::isac
{

/// Values `first` on of an endless sequence that `key` picks. They are independent, and uniform
/// between -0.5 and 0.5 in 65,536 steps.
void uniform_noise(uint64_t key, int64_t first, size_t count, float* out);

/// Adds values `first` on of complex white noise: Box and Muller's method on two keys' sequences.
void add_gaussian_noise(const std::array<uint64_t, 2>& keys, int64_t first, float power,
                        size_t count, Sample* y);

} // namespace gr::isac
