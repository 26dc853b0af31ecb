#pragma once

#include <gnuradio/isac/fft.h>

#include <cstdint>

namespace gr::isac
{

/// One reflection: y[n] = amplitude exp(2 pi j doppler n) x(n - delay - drift n), in samples.
struct Echo {
    std::complex<double> amplitude;
    double delay;
    double drift;
    double doppler;
};

/// How far the fractional-delay filter looks to either side. It is a Kaiser-windowed sinc whose
/// error stays below -90 dB over the middle 90% of the band.
constexpr size_t echo_reach = 32;

/// Adds an echo's samples n = first to first + count - 1 to `y`.
///
/// `x` points at input sample `first`. It must be readable from ceil(max_delay) + echo_reach
/// samples before that, to echo_reach samples after the last. A delay that drifts out of 0 to
/// max_delay comes back in at the other end. The result does not depend on how a stream is cut into
/// calls.
void add_echo(const Echo& echo, double max_delay, const Sample* x, int64_t first, size_t count,
              Sample* y);

} // namespace gr::isac
