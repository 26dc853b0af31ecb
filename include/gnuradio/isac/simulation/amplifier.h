#pragma once

#include <gnuradio/isac/fft.h>

namespace gr::isac
{

constexpr size_t amplifier_taps = 24;

/// Rapp's amplifier with p = 2, at twice the sample rate. `saturation` is a power.
///
/// `taps` interpolate half a sample. Only the distortion goes through them on the way down, so a
/// weak signal passes as it is. The `count` samples of `x` lie in silence, and `y` holds
/// amplifier_taps - 1 more at either end. Each value rounds alike wherever in a call it lies.
void amplify(const Sample* x, const float* taps, float saturation, size_t count, Sample* y);

} // namespace gr::isac
